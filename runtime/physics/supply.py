"""An agent's source of energy: a battery or the mains, and the steady draws on it."""

import math

from gridmote.runtime.ticks import NEVER, PER_SECOND, to_seconds


class Supply:
    """Steady draws are booked only when their rate changes, so looking never changes a total."""

    __slots__ = ("_drained", "_idle", "_idle_rate", "_paid", "_since", "capacity", "drain_rate")

    def __init__(self, capacity: float, idle_rate: float) -> None:
        self.capacity = capacity
        self._paid = 0.0  # for messages; kept only for a battery
        self._since = 0
        self._idle = 0.0
        self._idle_rate = idle_rate
        self._drained = 0.0
        self.drain_rate = 0.0

    def idle(self, now: int) -> float:
        return self._idle + self._idle_rate * to_seconds(now - self._since)

    def drained(self, now: int) -> float:
        return self._drained + self.drain_rate * to_seconds(now - self._since)

    def left(self, now: int) -> float:
        return max(0.0, self.capacity - self._paid - self.idle(now) - self.drained(now))

    def empty_at(self, now: int) -> int:
        """When the steady draws alone will have emptied the battery."""
        left, rate = self.left(now), self._idle_rate + self.drain_rate
        if left == 0:
            return now
        ticks = left / rate * PER_SECOND if rate else math.inf
        return now + round(ticks) if now + ticks < float(NEVER) else NEVER

    def pay(self, now: int, cost: float) -> float:
        """Take `cost`, or what is left if that is less. Returns what was taken."""
        taken = min(cost, self.left(now))
        self._paid += taken
        return taken

    def drain(self, now: int, amount: float) -> None:
        self._drained += min(amount, self.left(now))

    def set_rates(self, now: int, idle: float, drain: float) -> None:
        self._idle, self._drained, self._since = self.idle(now), self.drained(now), now
        self._idle_rate, self.drain_rate = idle, drain
