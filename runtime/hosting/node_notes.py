"""What a cluster's node leaves in its owner's cache, so that `--address` alone finds it."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from gridmote.runtime.hosting.private import cache_folder, is_private, write_private


class NodeNote(NamedTuple):
    head: str  # the cluster's address
    ip: str  # of this machine
    token_file: str
    pid: int  # of the command that keeps the node

    @contextmanager
    def posted(self) -> Iterator[None]:
        name = re.sub(r"\W", "-", f"{self.head}-{self.ip}")
        _folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        write_private(file := _folder() / f"{name}.json", json.dumps(self))
        try:
            yield
        finally:
            file.unlink(missing_ok=True)

    @classmethod
    def find(cls, address: str) -> "NodeNote | None":
        """With "auto", that of any cluster. That of a node that was killed is passed over."""
        for file in sorted(_folder().glob("*.json")):
            with suppress(OSError, ValueError, TypeError), file.open("rb") as opened:
                note = cls(*json.load(opened))
                is_sound = is_private(file, os.fstat(opened.fileno())) and psutil.pid_exists(
                    note.pid
                )
                if is_sound and address in (note.head, "auto"):
                    return note
        return None


def _folder() -> Path:
    return cache_folder().with_name("gridmote-nodes")  # old checkpoints are swept from the other
