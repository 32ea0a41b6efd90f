"""How another process of the same user reaches a live run.

The run listens on a socket in a folder that only its owner can enter, never on a network. A caller
must also prove that it has the token, which lies in the run's folder for the owner's eyes alone.
Only JSON passes, so neither side ever runs the other's code.
"""

import json
import os
import queue
import secrets
import shutil
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import AuthenticationError
from multiprocessing.connection import Client, Listener
from pathlib import Path
from typing import Any, Self

from gridmote.errors import InputError, writing
from gridmote.runtime.errors import RunError
from gridmote.runtime.hosting.private import is_private, scratch_folder, write_private

CONTROL = ".control"
_PATIENCE_S = 30.0
_LARGEST_REQUEST = 2**22

Answer = Callable[[dict[str, Any]], Any]


class Control:
    def __init__(self, folder: Path) -> None:
        self._file, self._token = folder / CONTROL, secrets.token_hex(32)
        self._callers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._scratch = scratch_folder()
        address = None if sys.platform == "win32" else str(self._scratch / "control")
        self._listener = Listener(address, backlog=16, authkey=self._token.encode())
        self._is_open = True
        self._usher = threading.Thread(target=self._admit, daemon=True)

    def __enter__(self) -> Self:
        self._usher.start()
        about = {"address": self._listener.address, "token": self._token}
        with writing(self._file.parent):
            write_private(self._file, json.dumps(about))
        return self

    def __exit__(self, *_: object) -> None:
        self._is_open = False
        with suppress(OSError):
            self._file.unlink()
        with suppress(OSError):  # it wakes the thread, which closing would not
            Client(self._listener.address).close()
        self._usher.join(1)
        self._listener.close()
        while not self._callers.empty():
            self._callers.get().close()
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _admit(self) -> None:
        while self._is_open:
            with suppress(OSError, EOFError, AuthenticationError):
                self._callers.put(self._listener.accept())

    def serve(self, answer: Answer) -> None:
        """Those who are waiting, in the caller's own thread."""
        while not self._callers.empty():
            with self._callers.get() as caller, suppress(OSError, EOFError, ValueError):
                request = (
                    json.loads(caller.recv_bytes(_LARGEST_REQUEST)) if caller.poll(1) else None
                )
                caller.send_bytes(b"{}")  # this fails if the caller has given up
                try:
                    reply = {"answer": answer(request)} if isinstance(request, dict) else {}
                except InputError as error:
                    reply = {"error": str(error)}
                caller.send_bytes(json.dumps(reply).encode())


def ask(folder: Path, request: dict[str, Any]) -> Any:
    """The answer of the live run in this folder."""
    file = folder / CONTROL
    gone = InputError(f"{folder}: no live run is going there; `gridmote launch` starts one")
    try:
        with file.open("rb") as opened:
            if not is_private(file, os.fstat(opened.fileno())):
                raise PermissionError
            about = json.load(opened)
        with Client(about["address"], authkey=about["token"].encode()) as run:
            run.send_bytes(json.dumps(request).encode())
            if not run.poll(_PATIENCE_S):
                raise RunError(f"{folder}: the run does not answer; does its program wait?")
            run.recv_bytes()
            reply = json.loads(run.recv_bytes())
    except (PermissionError, AuthenticationError):
        raise InputError(
            f"{folder}: only the run's owner, who has its token, can reach it"
        ) from None
    except (OSError, EOFError, ValueError, LookupError, TypeError, AttributeError):
        raise gone from None
    if "answer" not in reply:
        raise InputError(reply.get("error", "the run did not understand that"))
    return reply["answer"]
