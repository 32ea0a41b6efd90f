"""The one place where Ray is started.

With its defaults, Ray listens on the machine's outside address, aims a socket at a public DNS
server to learn that address, and asks cloud metadata addresses which cloud it is on, even with
usage statistics off. The settings here keep an embedded Ray on loopback. After changing them, run
`tests/runtime/hosting/test_loopback.py`, which traces every socket in a namespace with no way out.
"""

import logging
import os
import re
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from gridmote.runtime.errors import RunError
from gridmote.runtime.hosting.node_notes import NodeNote
from gridmote.runtime.hosting.private import scratch_folder

Start = Callable[..., None]

_CLUSTER_FLAG = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"
_TOKEN, _TOKEN_FILE = "RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"
_OWN_TOKEN = {_TOKEN: secrets.token_hex(32)}  # of every embedded Ray of this process
_NO_LOOKUPS = {
    # Despite its name, this has Ray take 127.0.0.1 on Linux too, unless it is given an address.
    _CLUSTER_FLAG: "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    # Other users of the machine cannot submit code.
    "RAY_AUTH_MODE": "token",
    # Under `uv run`, Ray would otherwise ship the folder and rebuild the environment.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",  # else older Rays warn of a coming change
}
_OBJECT_STORE_BYTES = 512 * 2**20
_JOB = "RAY_JOB_CONFIG_JSON_ENV_VAR"  # is set for the command that `ray job submit` runs


def ray_is_running() -> bool:
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


def would_embed(address: str | None) -> bool:
    return address is None and not ray_is_running() and not _address_of_job()


def _address_of_job() -> str | None:
    return os.environ.get("RAY_ADDRESS") if _JOB in os.environ else None


@contextmanager
def ray_session(address: str | None = None, start: Start | None = None) -> Iterator[None]:
    """Ray, for the length of the block: the caller's own, the one at `address`, or an embedded one.

    An embedded Ray is gone afterwards, with its files, and the environment is as it was. A test
    can `start` one of several nodes, under the same settings.
    """
    if ray_is_running():
        _check_is_running_at(address)
        yield
        return
    address = address or _address_of_job()
    with ExitStack() as stack:
        with _keeping_sigterm(stack):
            if address is None and _keepers:
                _join(stack, _keepers[-1].address())
            elif address is None or address == "local":
                _embed(stack, start or _start_one_node, _OWN_TOKEN)
            else:
                _connect(stack, address)
        yield


@contextmanager
def node_session(start: Start, token_file: Path) -> Iterator[None]:
    """A node of a cluster, with the settings of an embedded Ray but for its address and token."""
    with ExitStack() as stack:
        with _keeping_sigterm(stack):
            _embed(stack, start, {_TOKEN_FILE: str(token_file)})
        yield


@contextmanager
def _keeping_sigterm(stack: ExitStack) -> Iterator[None]:
    """Ray replaces its handler, and would leave its own behind."""
    in_main = threading.current_thread() is threading.main_thread()
    handler = signal.getsignal(signal.SIGTERM) if in_main else None
    if handler is not None:
        stack.callback(signal.signal, signal.SIGTERM, handler)
    yield
    if callable(handler):
        signal.signal(signal.SIGTERM, handler)


def _check_is_running_at(address: str | None) -> None:
    ray = sys.modules["ray"]
    if address in (None, "auto", "local") or ray.util.client.ray.is_connected():
        return
    running = ray.get_runtime_context().gcs_address
    if address != running and not _sockets_of(address) & _sockets_of(running):
        raise RunError(
            f"this process is already connected to the Ray at {running}, and so cannot use "
            f"{address}; call ray.shutdown() first, or give no address"
        )


def host_and_port(address: str) -> tuple[str, int] | None:
    place = re.fullmatch(r"(?:\w+://)?\[?(.+?)\]?:(\d{1,5})", address)
    return (place[1], int(place[2])) if place else None


def _sockets_of(address: str) -> set[Any]:
    with suppress(OSError, OverflowError, ValueError):
        if place := host_and_port(address):
            return {each[4][:2] for each in socket.getaddrinfo(*place)}
    return set()


class Keeper:
    """A process that starts an embedded Ray, and stops it when this one closes its input."""

    def __init__(self) -> None:
        self._address = ""
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__} as session; session._keep()"],
            env=os.environ | {"PYTHONPATH": _search_path()} | _OWN_TOKEN,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            encoding="utf-8",
            start_new_session=True,  # Ctrl-C is for this process, which then dismisses it
        )

    def address(self) -> str:
        """Waits until Ray is up."""
        assert self._process.stdout
        while not self._address:
            word, _, text = (self._process.stdout.readline() or "failed it ended").partition(" ")
            if word == "failed":
                raise RunError(f"Ray did not start: {text.strip()}")
            self._address = text.strip() if word == "listening" else ""
        return self._address

    def dismiss(self) -> None:
        """Ray begins to stop."""
        assert self._process.stdin
        self._process.stdin.close()

    def wait(self) -> None:
        assert self._process.stdout
        self._process.stdout.read()
        self._process.stdout.close()
        self._process.wait()


_keepers: list[Keeper] = []


@contextmanager
def ray_in_advance() -> Iterator[Keeper]:
    """Ray starts while the block goes on, and every embedded session within the block uses it.

    Ray changes the environment and forks as it starts, so a thread would not do.
    """
    _keepers.append(keeper := Keeper())
    try:
        yield keeper
    finally:
        _keepers.remove(keeper)
        keeper.dismiss()
        keeper.wait()


def _keep() -> None:
    _OWN_TOKEN[_TOKEN] = os.environ[_TOKEN]
    try:
        with ray_session():
            import ray

            print("\nlistening", ray.get_runtime_context().gcs_address, flush=True)
            sys.stdin.read()
    except Exception as error:
        print("\nfailed", why(error), flush=True)


def _join(stack: ExitStack, address: str) -> None:
    """An embedded Ray that another process keeps."""
    _import_ray(stack, _NO_LOOKUPS | _OWN_TOKEN).init(address=address, logging_level=logging.ERROR)


def _connect(stack: ExitStack, address: str) -> None:
    """A cluster's own settings hold, unless gridmote has started its node on this machine."""
    check_answers(address)
    note, options = NodeNote.find(address), {}
    settings = _NO_LOOKUPS | {_TOKEN_FILE: note.token_file} if note else {}
    if note:
        address, options = note.head, {"_node_ip_address": note.ip}
    ray = _import_ray(stack, settings)
    try:
        ray.init(address=address, logging_level=logging.ERROR, **options)
    except Exception as error:
        raise RunError(f"could not join the Ray cluster at {address}: {why(error)}") from error


def check_answers(address: str) -> None:
    """Ray itself would go on trying for minutes."""
    if place := host_and_port(address):
        try:
            socket.create_connection(place, timeout=10).close()
        except (OSError, OverflowError, ValueError) as error:
            raise RunError(
                f"could not join the Ray cluster at {address}: nothing answers there ({error})"
            ) from None


def why(error: Exception) -> str:
    text = " ".join(str(error).split())
    if "version mismatch" in text.lower():
        return f"every node needs the same Python and Ray as this machine. {text}"
    if "token" in text.lower() or "auth" in type(error).__name__.lower():
        return "it wants its token; set RAY_AUTH_MODE=token, and RAY_AUTH_TOKEN to the cluster's"
    return text


def _embed(stack: ExitStack, start: Start, token: dict[str, str]) -> None:
    scratch = scratch_folder()
    stack.callback(shutil.rmtree, scratch, ignore_errors=True)
    stack.callback(_end_stragglers, scratch)
    # Ray looks up cloud metadata only where this file is missing from its home.
    (scratch / "ray_bootstrap_config.yaml").write_text("max_workers: 0\n", encoding="utf-8")

    _import_ray(stack, _NO_LOOKUPS | token)
    # Ray warns of every few workers beyond the count of cores, and `actors` wants many.
    quiet = {"RAY_worker_maximum_startup_concurrency": "1024"}
    home = dict.fromkeys(("HOME", "USERPROFILE"), str(scratch))  # Windows reads only the second
    findable = {"SPT_NOENV": "1"}  # else a worker's title overwrites what `_end_stragglers` reads
    with _environment(home | {"PYTHONPATH": _search_path()} | quiet | findable):
        start(
            stack,
            include_dashboard=False,
            object_store_memory=_OBJECT_STORE_BYTES,
            temp_dir=str(scratch),
        )


def _import_ray(stack: ExitStack, settings: Mapping[str, str]) -> Any:
    stack.callback(_read_settings_again)
    stack.enter_context(_environment(settings))
    if _TOKEN_FILE in settings:
        os.environ.pop(_TOKEN, None)  # which Ray would prefer
    import ray

    _read_settings_again()
    stack.callback(ray.shutdown)
    return ray


def _search_path() -> str:
    """Packages installed under the real home must stay in the workers' reach."""
    return os.pathsep.join(entry or str(Path.cwd()) for entry in sys.path)


def _start_one_node(stack: ExitStack, temp_dir: str, **options: Any) -> None:
    import ray

    ray.init(address="local", logging_level=logging.ERROR, _temp_dir=temp_dir, **options)


def _read_settings_again() -> None:
    """Ray reads two flags when it is imported, and its token once in a process."""
    if core := sys.modules.get("ray._raylet"):
        core.Config.initialize("")
        core.AuthenticationTokenLoader.instance().reset_cache()
    constants = sys.modules.get("ray._private.ray_constants")
    if constants is not None:
        vars(constants).update(
            ENABLE_RAY_CLUSTER=constants.env_bool(_CLUSTER_FLAG, sys.platform == "linux"),
            RAY_ENABLE_UV_RUN_RUNTIME_ENV=constants.env_bool("RAY_ENABLE_UV_RUN_RUNTIME_ENV", True),
        )


@contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    """Afterwards the whole environment is as it was, whatever Ray has added to it."""
    before = dict(os.environ)
    os.environ.update(values)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


def _end_stragglers(scratch: Path) -> None:
    """End what `ray.shutdown` missed, as it does when Ctrl-C comes while Ray is starting.

    This Ray's processes, and no others, have the scratch folder as their home.
    """
    ours = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.environ().get("HOME") == str(scratch):
                process.kill()
                ours.append(process)
    psutil.wait_procs(ours, timeout=5)
