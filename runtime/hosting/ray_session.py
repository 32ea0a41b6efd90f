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
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from gridmote.runtime.errors import RunError

Start = Callable[..., None]

_CLUSTER_FLAG = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"
_TOKEN = "RAY_AUTH_TOKEN"
_LOOPBACK_ONLY = {
    # Despite its name, this binds and advertises 127.0.0.1 on Linux too.
    _CLUSTER_FLAG: "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    # Other users of the machine cannot submit code. Ray reads the token once in a process.
    "RAY_AUTH_MODE": "token",
    _TOKEN: secrets.token_hex(32),
    # Under `uv run`, Ray would otherwise ship the folder and rebuild the environment.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_OBJECT_STORE_BYTES = 512 * 2**20
_LONGEST_SCRATCH = 20  # Ray's sockets lie below it, and a socket's path has at most 107 bytes


def ray_is_running() -> bool:
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


@contextmanager
def ray_session(address: str | None = None, start: Start | None = None) -> Iterator[None]:
    """Ray, for the length of the block: the caller's own, the one at `address`, or an embedded one.

    An embedded Ray is gone afterwards, with its files, and the environment is as it was. A test
    can `start` one of several nodes, under the same settings.
    """
    if ray_is_running():
        yield
        return
    with ExitStack() as stack:
        # Ray replaces the handler of SIGTERM, and would leave its own behind.
        in_main = threading.current_thread() is threading.main_thread()
        handler = signal.getsignal(signal.SIGTERM) if in_main else None
        if handler is not None:
            stack.callback(signal.signal, signal.SIGTERM, handler)
        if address is None and _keepers:
            _join(stack, _keepers[-1].address())
        elif address is None or address == "local":
            _embed(stack, start or _start_one_node)
        else:
            _connect(stack, address)
        if callable(handler):
            signal.signal(signal.SIGTERM, handler)
        yield


class Keeper:
    """A process that starts an embedded Ray, and stops it when this one closes its input."""

    def __init__(self) -> None:
        self._address = ""
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__} as session; session._keep()"],
            env=os.environ | {"PYTHONPATH": _search_path(), _TOKEN: _LOOPBACK_ONLY[_TOKEN]},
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
    _LOOPBACK_ONLY[_TOKEN] = os.environ[_TOKEN]
    try:
        with ray_session():
            import ray

            print("\nlistening", ray.get_runtime_context().gcs_address, flush=True)
            sys.stdin.read()
    except Exception as error:
        print("\nfailed", _why(error), flush=True)


def _join(stack: ExitStack, address: str) -> None:
    """An embedded Ray that another process keeps."""
    _import_for_loopback(stack).init(address=address, logging_level=logging.ERROR)


def _connect(stack: ExitStack, address: str) -> None:
    failed = f"could not join the Ray cluster at {address}"
    if place := re.fullmatch(r"(?:\w+://)?\[?(.+?)\]?:(\d{1,5})", address):
        try:  # Ray itself would go on trying for minutes
            socket.create_connection((place[1], int(place[2])), timeout=10).close()
        except (OSError, OverflowError, ValueError) as error:
            raise RunError(f"{failed}: nothing answers there ({error})") from None
    stack.enter_context(_environment({}))
    import ray

    stack.callback(ray.shutdown)
    try:
        ray.init(address=address, logging_level=logging.ERROR)
    except Exception as error:
        raise RunError(f"{failed}: {_why(error)}") from error


def _why(error: Exception) -> str:
    text = " ".join(str(error).split())
    if "version mismatch" in text.lower():
        return f"every node needs the same Python and Ray as this machine. {text}"
    if "token" in text.lower() or "auth" in type(error).__name__.lower():
        return "it wants its token; set RAY_AUTH_MODE=token, and RAY_AUTH_TOKEN to the cluster's"
    return text


def _embed(stack: ExitStack, start: Start) -> None:
    # Windows has no /tmp, and Ray's sockets have no paths there.
    short = sys.platform == "win32" or len(tempfile.gettempdir()) <= _LONGEST_SCRATCH
    scratch = Path(tempfile.mkdtemp(prefix="gm-", dir=None if short else "/tmp"))
    stack.callback(shutil.rmtree, scratch, ignore_errors=True)
    stack.callback(_end_stragglers, scratch)
    # Ray looks up cloud metadata only where this file is missing from its home.
    (scratch / "ray_bootstrap_config.yaml").write_text("max_workers: 0\n", encoding="utf-8")

    _import_for_loopback(stack)
    # Ray warns of every few workers beyond the count of cores, and `actors` wants many.
    quiet = {"RAY_worker_maximum_startup_concurrency": "1024"}
    home = dict.fromkeys(("HOME", "USERPROFILE"), str(scratch))  # Windows reads only the second
    with _environment(home | {"PYTHONPATH": _search_path()} | quiet):
        start(
            stack,
            include_dashboard=False,
            object_store_memory=_OBJECT_STORE_BYTES,
            temp_dir=str(scratch),
        )


def _import_for_loopback(stack: ExitStack) -> Any:
    stack.callback(_read_flags_again)
    stack.enter_context(_environment(_LOOPBACK_ONLY))
    import ray

    _read_flags_again()
    stack.callback(ray.shutdown)
    return ray


def _search_path() -> str:
    """Packages installed under the real home must stay in the workers' reach."""
    return os.pathsep.join(entry or str(Path.cwd()) for entry in sys.path)


def _start_one_node(stack: ExitStack, temp_dir: str, **options: Any) -> None:
    import ray

    ray.init(address="local", logging_level=logging.ERROR, _temp_dir=temp_dir, **options)


def _read_flags_again() -> None:
    """Ray reads two flags when it is imported, and the caller may have imported it already."""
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
