"""Events that wait for their time, in a bucket for each window of one link latency.

An event is `(seat, time, origin, serial, kind, content, detail)`. Nothing that an agent does
reaches another within a window, so a window is handled agent by agent, in the order of the first
four. None of them depends on when or where the event was filed.

A delivery has the sender's index as its origin, the payload as its content, and the id that the
sender claims as its detail. Any other event has no kind, and stands for `content(device, detail)`.
"""

from collections.abc import Iterator
from heapq import heappop, heappush
from operator import itemgetter
from typing import Any

from gridmote.runtime.ticks import NEVER

Event = tuple[int, int, int, int, Any, Any, Any]

# Origins below every agent's index: at one instant, these come before deliveries, in this order.
BATTERY, FAULT, START, TIMER = range(-4, 0)

_seat = itemgetter(0)


class Bucket:
    """It keeps the span of its times, since each pass over many events misses the cache."""

    __slots__ = ("events", "first", "last")

    def __init__(self) -> None:
        self.events: list[Event] = []
        self.first, self.last = NEVER, 0


Batch = dict[int, Bucket]


class Calendar:
    __slots__ = ("_windows", "buckets", "width")

    def __init__(self, width: int) -> None:
        self.width = width
        self.buckets: Batch = {}
        self._windows: list[int] = []

    def open(self, window: int) -> Bucket:
        heappush(self._windows, window)
        bucket = self.buckets[window] = Bucket()
        return bucket

    def file(self, event: Event) -> None:
        time = event[1]
        bucket = self.buckets.get(time // self.width) or self.open(time // self.width)
        bucket.events.append(event)
        if time < bucket.first:
            bucket.first = time
        if time > bucket.last:
            bucket.last = time

    def next_time(self) -> int:
        return self.buckets[self._windows[0]].first if self._windows else NEVER

    def take(self, until: int) -> list[Event]:
        """The events of the first window that come before `until`, in order."""
        if self.next_time() >= until:
            return []
        bucket = self.buckets.pop(heappop(self._windows))
        events = bucket.events
        if bucket.last >= until:
            for event in events:
                if event[1] >= until:
                    self.file(event)
            events = [event for event in events if event[1] < until]
        if len(events) > 1:
            # Small integers sort far faster than tuples, and leave the second sort little to do.
            events.sort(key=_seat)
            events.sort()
        return events

    def take_all(self) -> Batch:
        batch, self.buckets, self._windows = self.buckets, {}, []
        return batch

    def add(self, batch: Batch) -> None:
        for window, theirs in batch.items():
            ours = self.buckets.get(window) or self.open(window)
            ours.events += theirs.events
            ours.first, ours.last = min(ours.first, theirs.first), max(ours.last, theirs.last)

    def events(self) -> Iterator[Event]:
        for bucket in self.buckets.values():
            yield from bucket.events
