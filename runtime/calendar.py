"""Events that wait for their time, in a bucket for each window of one link latency.

An event is `(agent, time, origin, serial, kind, content, detail)`. Nothing that an agent does
reaches another within a window, so a window is handled agent by agent, in the order of the first
four. None of them depends on when or where the event was filed.

A delivery has the sender's index as its origin, the payload as its content, and the id that the
sender claims as its detail. Any other event has no kind, and stands for `content(device, detail)`.
"""

from heapq import heappop, heappush
from operator import itemgetter
from typing import Any

from gridmote.runtime.ticks import NEVER

Event = tuple[int, int, int, int, Any, Any, Any]
Batch = dict[int, list[Event]]

# Origins below every agent's index: at one instant, these come before deliveries, in this order.
BATTERY, FAULT, START, TIMER = range(-4, 0)

_agent, _time = itemgetter(0), itemgetter(1)


class Calendar(dict[int, list[Event]]):
    """File an event with `calendar[time // width].append(event)`."""

    __slots__ = ("_windows", "width")

    def __init__(self, width: int) -> None:
        self.width = width
        self._windows: list[int] = []

    def __missing__(self, window: int) -> list[Event]:
        heappush(self._windows, window)
        bucket = self[window] = []
        return bucket

    def next_time(self) -> int:
        return min(map(_time, self[self._windows[0]])) if self._windows else NEVER

    def take(self, until: int) -> list[Event]:
        """The events of the first window that come before `until`, in order."""
        if not self._windows or self._windows[0] * self.width >= until:
            return []
        window = heappop(self._windows)
        events = self.pop(window)
        cut_short = until < (window + 1) * self.width
        if cut_short and (later := [event for event in events if event[1] >= until]):
            self[window] += later
            events = [event for event in events if event[1] < until]
        if len(events) > 1:
            # Small integers sort far faster than tuples, and leave the second sort little to do.
            events.sort(key=_agent)
            events.sort()
        return events

    def take_all(self) -> Batch:
        batch = dict(self)
        self.clear()
        self._windows = []
        return batch

    def add(self, batch: Batch) -> None:
        for window, events in batch.items():
            self[window] += events
