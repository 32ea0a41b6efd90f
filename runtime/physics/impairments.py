"""The loss, the jitter and the queue of one link: when a copy comes out at the other end."""

from gridmote.runtime.physics.links import Links
from gridmote.runtime.streams import Stream
from gridmote.runtime.ticks import PER_SECOND, to_ticks

LOST = -1


class Impairments(Stream):
    __slots__ = ("_after", "_free_at", "_jitter", "_loss", "_lost", "_ticks_per_byte")

    def __init__(self, links: Links, length: float, seed: int, *ends: str) -> None:
        super().__init__(seed, "link", *ends)
        self._jitter = float(to_ticks(links.jitter))
        self._ticks_per_byte = 8.0 * PER_SECOND / links.bandwidth if links.bandwidth else 0.0
        self._free_at = 0
        self._lost: bool | None = None  # the fate of the last copy
        self.set_length(links, length)

    def set_length(self, links: Links, length: float) -> None:
        loss = links.loss_at(length)
        self._after = links.loss_chain(loss)
        self._loss = loss if self._lost is None else self._after[self._lost]

    def carry(self, now: int, size: int) -> int:
        """When a copy sent now would arrive were there no latency, or `LOST`."""
        if self._ticks_per_byte:
            now = self._free_at = max(now, self._free_at) + round(size * self._ticks_per_byte)
        if self._jitter:
            jitter = int(self.random() * self._jitter)
            now += jitter
        if self._loss:
            lost = self._lost = self.random() < self._loss
            self._loss = self._after[lost]
            if lost:
                return LOST
        return now
