"""How long a run waits for its faults and attacks to come, and to be noticed."""

from collections.abc import Sequence

from gridmote.runtime.api.attack import Attack
from gridmote.runtime.faults.injection import Aimed
from gridmote.runtime.faults.kinds import Fault
from gridmote.runtime.ticks import to_ticks


class Waiting:
    def __init__(self, linger_s: float, interval: int, time_limit: int) -> None:
        self._linger_s, self._interval, self._time_limit = linger_s, interval, time_limit
        self._last_upset: int | None = None
        self.linger = to_ticks(linger_s)  # that background work takes to notice a change
        self.last_change = 0  # the last start or end of an injection
        self.calm_at = 0

    @property
    def grace(self) -> int:
        """Within which the agents are taken to have noticed a change."""
        return self.linger + 10 * self._interval

    def expect(self, injections: Sequence[Aimed]) -> None:
        for aimed in injections:
            entry = aimed.entry
            is_outage = isinstance(entry, Fault) and entry.severs
            if self._linger_s and isinstance(entry, Fault):
                self._linger_s = entry.prolong(self._linger_s)
            self.last_change = self._latest(self.last_change, aimed.start, aimed.end)
            upset = self._latest(aimed.start, aimed.end if is_outage else 0)
            if upset or is_outage or isinstance(entry, Attack):
                self._last_upset = max(upset, self._last_upset or 0)
        self.linger = to_ticks(self._linger_s)
        if self._last_upset is not None:
            self.upset(self._last_upset)

    def upset(self, time: int) -> None:
        self.calm_at = max(self.calm_at, time + self.grace)

    def _latest(self, *times: int) -> int:
        return max((time for time in times if time <= self._time_limit), default=0)
