"""The journal's open page, and the checksum that an entry keeps of a payload."""

import struct
import zlib

from gridmote.runtime.accounts.journal import ENTRY

_pack = struct.Struct("<qd7I").pack


class Page:
    __slots__ = ("_packed", "count")

    def __init__(self) -> None:
        self._packed = bytearray()
        self.count = 0

    def write(
        self,
        time: int,
        cost: float,
        rank: int,
        peer: int,
        serial: int,
        kind: int,
        size: int,
        extra: int,
        what: int,
    ) -> None:
        self._packed += _pack(time, cost, rank, peer, serial, kind, size, extra, what)
        self.count += 1

    def read(self, first: int) -> bytes:
        """The entries from this one on."""
        return bytes(self._packed[first * ENTRY.itemsize :])

    def clear(self) -> None:
        self._packed.clear()
        self.count = 0


def checksum(payload: bytes, so_far: int) -> int:
    return zlib.crc32(payload, so_far)
