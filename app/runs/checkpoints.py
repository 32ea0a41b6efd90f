"""Saving a run as it goes, so that it can go on after its workers or its driver have died.

A checkpoint is a pickle, and loading one runs code. So it lives in the user's own cache and never
in a run folder, under a name made from the folder's place and content.
"""

import hashlib
import os
import pickle
import time
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from gridmote.corrections import REVISION
from gridmote.runs.verdict import versions
from gridmote.runtime.compiled import engine
from gridmote.runtime.engine.coordinator import Coordinator
from gridmote.runtime.engine.host import Host
from gridmote.runtime.errors import RunError
from gridmote.runtime.hosting.private import cache_folder, is_private
from gridmote.scenarios.simulation import Simulation

EVERY_S = 30.0  # at least
_RARITY = 20  # times as long as a checkpoint takes, between two
_KEPT_S = 14 * 86_400
_SOURCES = ".py", ".pxd", ".pyx"


def _stamp_of_source() -> int:
    """From the files' sizes and times, as Python tells that its bytecode is stale."""
    files = []
    for folder, _, names in os.walk(Path(__file__).parents[1]):
        for name in names:
            if name.endswith(_SOURCES):
                with suppress(OSError):  # a link that leads nowhere, as an editor's lock does
                    files.append(Path(folder, name).stat())
    return zlib.crc32(ascii(sorted((each.st_size, each.st_mtime_ns) for each in files)).encode())


# Two installs from git can differ, and yet have one version number. It is taken as the code is
# loaded, for gridmote may be upgraded while a run goes on.
_CODE = _stamp_of_source()


class Checkpoint(NamedTuple):
    trace_size: int
    trace_sum: int
    driver: bytes  # the coordinator and the study
    shards: list[bytes]


class Checkpoints:
    """With no folder there is nothing to resume, and only the host keeps what is saved."""

    def __init__(self, simulation: Simulation, folder: Path | None, trace: BinaryIO | None) -> None:
        self._simulation, self._trace = simulation, trace
        self._file = folder and cache_folder() / _name(simulation, folder)
        self._summed = 0, 0  # how much of the trace, and its checksum
        self._rest(simulation.world.seconds_to_save)

    def _rest(self, seconds_to_save: float) -> None:
        self._due = time.monotonic() + max(EVERY_S, _RARITY * seconds_to_save)

    def keep(self, coordinator: Coordinator, host: Host) -> None:
        """Called between windows. A run that cannot be saved goes on, and would start over."""
        if (start := time.monotonic()) < self._due:
            return
        try:
            shards = host.save()
            if self._file:
                self._write(self._file, coordinator, shards)
        except (RunError, OSError) as error:
            self._due, host.hosting.unsaved = float("inf"), str(error)
        else:
            self._rest(time.monotonic() - start)

    def _write(self, file: Path, coordinator: Coordinator, shards: list[bytes]) -> None:
        from gridmote.runtime.hosting.shipping import pack

        setup = self._simulation
        state = coordinator.snapshot(), vars(setup.study), setup.inputs.warnings
        size = self._trace.tell() if self._trace else 0
        checkpoint = size, self._sum_to(size), pack(state, self._rebuilt), shards
        file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        for other in file.parent.iterdir():
            with suppress(OSError):  # another run has deleted it or, on Windows, is reading it
                if other.stat().st_mtime < time.time() - _KEPT_S:
                    other.unlink()
        draft = file.with_suffix(".part")
        try:
            with open(draft, "wb", opener=lambda path, flags: os.open(path, flags, 0o600)) as out:
                pickle.dump(checkpoint, out)
            draft.replace(file)
        finally:
            draft.unlink(missing_ok=True)

    @property
    def _rebuilt(self) -> list[Any]:
        """What the scenario gives again, and so need not be saved."""
        study = self._simulation.study
        return [study, study.network, self._simulation.inputs]

    def _sum_to(self, size: int) -> int:
        done, checksum = self._summed
        if self._trace:
            end = self._trace.tell()
            try:
                self._trace.seek(done)
                while done < size:
                    if not (part := self._trace.read(min(size - done, 2**24))):
                        return -1
                    done, checksum = done + len(part), zlib.crc32(part, checksum)
            finally:
                self._trace.seek(end)
        self._summed = done, checksum
        return checksum

    def restore(self) -> tuple[dict[str, Any] | None, list[bytes]]:
        """Put the study and the trace back as they were, or else empty the trace.

        Returns the coordinator's snapshot and the shards, if there is a checkpoint that fits.
        """
        checkpoint = self._read()
        if checkpoint and self._sum_to(checkpoint.trace_size) != checkpoint.trace_sum:
            checkpoint, self._summed = None, (0, 0)
        if self._trace:
            self._trace.seek(checkpoint.trace_size if checkpoint else 0)
            self._trace.truncate()
        if checkpoint is None:
            return None, []
        from gridmote.runtime.hosting.shipping import unpack

        snapshot, study, warnings = unpack(checkpoint.driver, self._rebuilt)
        vars(self._simulation.study).update(study)
        self._simulation.inputs.warnings[:] = warnings
        return snapshot, checkpoint.shards

    def _read(self) -> Checkpoint | None:
        if self._file is None:
            return None
        try:
            with self._file.open("rb") as file:
                private = is_private(self._file, os.fstat(file.fileno()))
                return Checkpoint(*pickle.load(file)) if private else None
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def discard(self) -> None:
        if self._file:
            with suppress(OSError):
                self._file.unlink()


def _name(simulation: Simulation, folder: Path) -> str:
    code = versions(), REVISION, _CODE, engine().name  # neither engine reads the other's shards
    about = ascii((folder.resolve(), code, simulation.fingerprint, simulation.plan))
    return hashlib.blake2b(about.encode(), digest_size=16).hexdigest()
