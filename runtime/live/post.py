"""What passes between the parts of a live run, and the record of when it arrived.

An agent's history follows from its inputs, and from the time at which it took each one in. The
inputs follow from the histories of their senders. So those times are all that must be recorded.
"""

import heapq
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import msgspec

from gridmote.runtime.engine.event import Event
from gridmote.runtime.engine.status import News
from gridmote.runtime.faults.injection import Aimed
from gridmote.runtime.ticks import NEVER

PLANT, COORDINATOR = -1, -2  # as sources and addressees, beside the agents' ranks


class Parcel(NamedTuple):
    """What one part has made for another within one window."""

    source: int
    made_by: int  # the end of that window
    copies: Sequence[Event] = ()
    news: Sequence[News] = ()
    actions: Sequence[tuple[int, int, str, Any]] = ()
    readings: dict[str, Any] | None = None
    alerts: bool = False
    injections: Sequence[Aimed] = ()


class Arrival(NamedTuple):
    """At this time, a part took in all that the source had made by that one."""

    at: int
    source: int
    made_by: int


class Arrivals(msgspec.Struct):
    """The record of a live run. Its keys are ranks, and its times are ticks."""

    speed: float
    by_part: dict[int, list[Arrival]] = {}
    killed: dict[int, int] = {}  # up to when each had reported
    stop: int = NEVER


class Mailbox:
    def __init__(self) -> None:
        self._parcels: defaultdict[int, deque[Parcel]] = defaultdict(deque)
        self._arrivals: list[Arrival] = []  # a heap

    def put(self, parcel: Parcel) -> None:
        self._parcels[parcel.source].append(parcel)

    def expect(self, arrival: Arrival) -> None:
        heapq.heappush(self._arrivals, arrival)

    @property
    def next_at(self) -> int:
        return self._arrivals[0].at if self._arrivals else NEVER

    def take(self, latest: int) -> Iterator[tuple[int, Parcel]]:
        """Those that have arrived by then, each with its time."""
        while self.next_at <= latest:
            at, source, made_by = heapq.heappop(self._arrivals)
            parcels = self._parcels[source]
            while parcels and parcels[0].made_by <= made_by:
                yield at, parcels.popleft()

    def waiting(self) -> list[Parcel]:
        return [parcel for parcels in self._parcels.values() for parcel in parcels]
