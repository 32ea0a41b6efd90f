"""The commands that make machines a cluster."""

import ipaddress
import os
import secrets
import shlex
import socket
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from gridmote.cli.options import app, say
from gridmote.errors import InputError, quote, writing

_SHORTEST_TOKEN = 32
_TOKEN_FILE = Path("~/.config/gridmote/token")

cluster = typer.Typer(help="Make machines a Ray cluster.", rich_markup_mode=None)
app.add_typer(cluster, name="cluster")

TokenFile = Annotated[Path, Option(metavar="FILE", help="It holds the cluster's secret.")]
Cpus = Annotated[int | None, Option(metavar="N", min=0, help="To offer.  [default: all]")]


@cluster.command()
def start(
    bind: Annotated[str, Option(metavar="IP", help="The address of this machine to listen on.")],
    port: Annotated[int, Option(metavar="N", min=1, max=65535, help="Of the head.")] = 6379,
    token_file: TokenFile = _TOKEN_FILE,
    cpus: Cpus = None,
) -> None:
    """Be the head of a new cluster, until Ctrl-C. The token file is made if it is missing."""
    from gridmote.runtime.hosting.node import ClusterNode
    from gridmote.runtime.hosting.private import write_private

    _check_own(bind, port)
    if not (file := token_file.expanduser()).exists():
        with writing(file):
            file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_private(file, secrets.token_hex(32))
    node = ClusterNode(bind, port, None, cpus)
    with node.running(_checked(file)), suppress(KeyboardInterrupt):
        flag = "" if token_file == _TOKEN_FILE else f" --token-file {shlex.quote(str(token_file))}"
        say(f"The head listens at {node.address}. Ctrl-C stops it.")
        say(f"Copy {token_file} to each other machine, for example with scp -p, and run there:")
        say(f"  gridmote cluster join {node.address}{flag}")
        say("Then, on any of the machines:")
        say(f"  gridmote run SCENARIO --address {node.address}")
        _keep(node)


@cluster.command()
def join(
    head: Annotated[str, Argument(metavar="IP:PORT", help="The address of the head.")],
    bind: Annotated[
        str | None,
        Option(metavar="IP", help="To listen on.  [default: the one that leads to the head]"),
    ] = None,
    token_file: TokenFile = _TOKEN_FILE,
    cpus: Cpus = None,
) -> None:
    """Be a node of a cluster, until Ctrl-C or until the head is gone."""
    from gridmote.runtime.hosting.node import ClusterNode
    from gridmote.runtime.hosting.ray_session import check_answers, host_and_port

    if (place := host_and_port(head)) is None:
        raise InputError(f"{quote(head)} is no address such as 192.0.2.1:6379")
    _check_ip(place[0])
    file = _checked(token_file.expanduser())
    if bind is None:
        check_answers(head)
        with socket.create_connection(place, timeout=10) as way:
            bind = str(way.getsockname()[0])
    _check_own(bind, 0)
    node = ClusterNode(bind, 0, head, cpus)
    with node.running(file), suppress(KeyboardInterrupt):
        say(f"{bind} has joined the cluster at {head}. Ctrl-C takes it out.")
        _keep(node)


def _keep(node: Any) -> None:
    from gridmote.runtime.hosting.node import BIND_ONE

    if not BIND_ONE:
        say(
            "warning: Ray listens on every address of this machine, with the token as its only "
            "guard; on Linux, an install with a C compiler keeps it to the one given"
        )
    sys.stdout.flush()
    node.wait()


def _check_ip(given: str) -> None:
    """A name would have to be looked up."""
    with suppress(ValueError):
        if not ipaddress.IPv4Address(given).is_unspecified:
            return
    raise InputError(f"{quote(given)} is not one IPv4 address, such as 192.0.2.1")


def _check_own(ip: str, port: int) -> None:
    _check_ip(ip)
    try:
        socket.create_server((ip, port)).close()
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise InputError(f"cannot listen at {ip}{f':{port}' * bool(port)}: {reason}") from None


def _checked(file: Path) -> Path:
    try:
        token, mode = file.read_bytes().strip(), file.stat().st_mode
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}; copy the head's token file there") from None
    if len(token) < _SHORTEST_TOKEN or not (token.isascii() and token.decode().isprintable()):
        raise InputError(f"{file}: a token is one line of at least {_SHORTEST_TOKEN} characters")
    if sys.platform != "win32" and mode & 0o077:
        raise InputError(f"{file}: others can read it; run chmod 600 on it")
    return file
