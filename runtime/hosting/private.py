"""Files and folders that are this user's alone."""

import os
import sys
import tempfile
from pathlib import Path

_LONGEST_SCRATCH = 20  # sockets lie below it, and a socket's path has at most 107 bytes


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "gridmote")


def scratch_folder() -> Path:
    # Windows has no /tmp, and its sockets have no paths.
    short = sys.platform == "win32" or len(tempfile.gettempdir()) <= _LONGEST_SCRATCH
    return Path(tempfile.mkdtemp(prefix="gm-", dir=None if short else "/tmp"))


def write_private(file: Path, text: str) -> None:
    """It is never seen half written, or by another user."""
    handle, draft = tempfile.mkstemp(dir=file.parent, prefix=file.name, suffix=".part")
    with os.fdopen(handle, "w", encoding="utf-8") as out:
        out.write(text)
    Path(draft).replace(file)


def is_private(file: Path, about: os.stat_result) -> bool:
    """Whether nobody else could have written it."""
    if hasattr(os, "getuid"):
        return about.st_uid == os.getuid() and not about.st_mode & 0o022
    # Windows shows no owner and no true mode here, but keeps other users out of a profile.
    return file.resolve().is_relative_to(Path.home().resolve())
