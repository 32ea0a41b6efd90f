"""What became of every packet and every route in a simulated `metering` run. No agent reads it."""

import bisect
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from gridmote.runtime.plant import Action, Plant


@dataclass(slots=True)
class Journey:
    traffic: str
    meter: str
    made: float
    took: float | None = None


class Change(NamedTuple):
    time: float
    parent: str | None
    collector: str | None


class Logbook(Plant):
    """It outlives the agents' own memory, which a crash can wipe."""

    def __init__(self) -> None:
        self.journeys: dict[tuple[str, int], Journey] = {}
        self.routes: dict[str, list[Change]] = defaultdict(list)
        self.routing: list[float] = []  # when each message of the routing protocol was queued

    def step(self, now: float, actions: Sequence[Action]) -> dict[str, Any]:
        for agent, what, value in actions:
            if what == "made":
                self.journeys[agent, value[1]] = Journey(value[0], value[2], now)
            elif what == "arrived":
                journey = self.journeys.get(tuple(value))
                if journey and journey.took is None:
                    journey.took = now - journey.made
            elif what == "route":
                self.routes[agent].append(Change(now, *value, *[None] * (value[0] is None)))
            elif what == "routing":
                self.routing.append(now)
        return {}

    def reroutes(self, outages: Mapping[str, float]) -> Iterator[dict[str, Any]]:
        """A row for each meter whose collector went down at one of these times."""
        for meter, changes in self.routes.items():
            for collector, at in outages.items():
                split = bisect.bisect(changes, at, key=lambda change: change.time)
                if not split or changes[split - 1].collector != collector:
                    continue
                # A route to another collector that was down by then is no way out.
                way_out = (
                    change
                    for change in changes[split:]
                    if change.collector
                    and outages.get(change.collector, change.time + 1) > change.time
                )
                found = next(way_out, None)
                yield {
                    "id": meter,
                    "lost": collector,
                    "lost_at_s": at,
                    "after_s": found and found.time - at,
                    "collector": found and found.collector,
                    "parent": found and found.parent,
                }

    def routing_between(self, start: float, end: float) -> int:
        return bisect.bisect(self.routing, end) - bisect.bisect(self.routing, start)
