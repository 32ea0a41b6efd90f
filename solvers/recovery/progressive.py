"""Planners for damage that is only partly known (Ciavarella 2017, chapter 2).

Each yields the parts that a crew should visit, as `isp` describes. A visit repairs the
part if it is broken. At a node it also tests the node's links, and leaves a monitor there.
"""

import math
from collections.abc import Iterator, Sequence
from random import Random
from typing import Literal

from gridmote.solvers.recovery.flows import Flow, Shifts, cheapest_flow, most_flow, routable
from gridmote.solvers.recovery.isp import centrality, completion, split_and_prune
from gridmote.solvers.recovery.network import (
    TINY,
    Belief,
    ByLink,
    Demand,
    Route,
    Supply,
    endpoints,
    occupy,
)
from gridmote.solvers.recovery.schedule import best_schedule

Progressive = Literal["cedar", "progressive-isp", "shadow-price", "exact-schedule"]

REPAIR_WEIGHT = 100.0  # the mean cost of a repair in CeDAR's lengths, where it must be far above 1
TRICKLE = 1e-3  # the most that a broken link carries for shadow prices, of the least demand


class Planner:
    """One of the progressive methods. The whole of `supply` must be able to carry the demands."""

    def __init__(self, method: Progressive, crews: int, *, prune_early: bool) -> None:
        self.method, self.crews, self.early = method, crews, prune_early
        self.proven = True  # no exact schedule was cut short

    def visits(
        self, supply: Supply, demands: Sequence[Demand], belief: Belief, random: Random
    ) -> Iterator[int]:
        """Every method begins with a monitor at each end of each demand."""
        visits = 0
        for end in endpoints(demands):
            if end in belief.out or end not in belief.monitors:
                visits += 1
                yield end
        match self.method:
            case "cedar":
                yield from cedar(supply, demands, belief)
            case "progressive-isp":
                yield from split_and_prune(
                    supply, demands, belief, early=self.early, progressive=True
                )
            case "shadow-price":
                yield from shadow_price(supply, demands, belief, random)
            case "exact-schedule":
                yield from self._stage_by_stage(supply, demands, belief, visits)
        if not routable(supply, supply.working(belief.out), demands):  # by a rounding error
            yield from completion(supply, supply.capacity, demands, belief.out)

    def _stage_by_stage(
        self, supply: Supply, demands: Sequence[Demand], belief: Belief, visits: int
    ) -> Iterator[int]:
        """PDAR (§2.1.1): follow the best schedule for what may be broken, until there is news."""
        while not routable(supply, supply.working(belief.out), demands):
            expected = set(belief.out)
            order, proven = best_schedule(
                supply, demands, expected, self.crews, visits % self.crews
            )
            self.proven &= proven
            if not order:
                return
            for part in order:
                if belief.out != expected:
                    break
                expected.remove(part)
                visits += 1
                yield part


def cedar(supply: Supply, demands: Sequence[Demand], belief: Belief) -> Iterator[int]:
    """Algorithm 1 of §2.2.2: repair a path once all of it is known, and else place a monitor."""
    room, left = dict(supply.capacity), list(demands)
    shifts = Shifts(supply)
    while not routable(supply, supply.working(belief.out, room), left):
        length = _cost_based_lengths(supply, room, belief)
        routes = _feasible_paths(supply, room, left, length, shifts)
        if not routes:
            return
        known = [route for route in routes if belief.unknown.isdisjoint(supply.parts_of([route]))]
        if not known:
            score = centrality(supply, supply.first_paths(left, room, length))
            yield _best_monitor(supply, belief, score, supply.parts_of(routes))
            continue
        which, path, flow = max(
            known,
            key=lambda route: (
                min(room[k] for k in route.path),
                -sum(length[k] for k in route.path),
            ),
        )
        yield from (part for part in supply.walk(left[which].source, path) if part in belief.out)
        occupy(room, path, flow)
        left[which] = left[which]._replace(flow=left[which].flow - flow)
        left = [demand for demand in left if demand.flow > TINY]


def _cost_based_lengths(supply: Supply, room: ByLink, belief: Belief) -> dict[int, float]:
    """Definition 2.2.6."""
    weight = REPAIR_WEIGHT / supply.usual_cost
    due = {part: weight * supply.cost[part] for part in belief.out}
    return {
        link: max(due.get(link, 0.0), 1.0) / free
        + sum(due.get(end, 0.0) for end in supply.ends[link]) / 2
        for link, free in room.items()
    }


def _feasible_paths(
    supply: Supply, room: ByLink, demands: Sequence[Demand], length: ByLink, shifts: Shifts
) -> list[Route]:
    """Lines 8 to 11: a short path for each demand, with the flow that can be pruned on it."""
    shortest = dict(enumerate(supply.shortest_paths(demands, length)))

    def prunable() -> list[Route]:
        routes = [
            Route(which, path, shifts.onto(room, demands, which, path))
            for which, path in shortest.items()
            if path
        ]
        return [route for route in routes if route.flow > TINY]

    if routes := prunable():
        return routes
    feasible = cheapest_flow(supply, room, demands, length).routes
    feasible.sort(key=lambda route: -sum(length[link] for link in route.path))
    shortest = {route.demand: route.path for route in feasible if route.flow > TINY}
    return prunable()


def _best_monitor(supply: Supply, belief: Belief, score: dict[int, float], wanted: set[int]) -> int:
    """Line 18. Of equally central nodes, the one that shows the most of the `wanted` parts."""
    hidden = wanted & belief.unknown

    def shows(node: int) -> set[int]:
        return belief.unknown & {node, *supply.adjacent[node].values()}

    nodes = [
        node
        for node in sorted(score.keys() | {part for part in wanted if part < supply.nodes})
        if node in belief.unknown or (node not in belief.monitors and shows(node))
    ]
    if not nodes:  # a link between two monitors, whose reports are still to come
        return min(hidden)
    return max(nodes, key=lambda node: (score.get(node, 0.0), len(shows(node) & hidden)))


def shadow_price(
    supply: Supply, demands: Sequence[Demand], belief: Belief, random: Random
) -> Iterator[int]:
    """§2.4.1: repair the link whose capacity is worth the most flow for its cost, and its ends."""
    least = min((demand.flow for demand in demands), default=0.0)
    trickle = {
        link: min(capacity, TRICKLE * least) * random.uniform(0.1, 0.9)
        for link, capacity in supply.capacity.items()
    }
    flow = Flow([])
    while not routable(supply, working := supply.working(belief.out), demands):
        flow = most_flow(supply, trickle | working, demands, hint=flow.routes)
        worth = {
            link: round(price * supply.usual_cost / max(supply.cost[link], TINY), 6)
            for link, price in flow.prices.items()
            if link not in working
        }
        if not worth:  # trickles make up what is missing
            return
        top = max(worth.values())
        short = [d for d, got in zip(demands, flow.carried(demands), strict=True) if got != d]
        link = _on_cheapest_path(supply, short, belief, [k for k in worth if worth[k] == top])
        yield from (part for part in (*supply.ends[link], link) if part in belief.out)


def _on_cheapest_path(
    supply: Supply, demands: Sequence[Demand], belief: Belief, links: list[int]
) -> int:
    """All links of a cut have one price. This picks that through which a demand is nearest."""
    length = supply.repair_lengths(belief.out)
    far = {end: supply.explore(end, length)[0] for end in endpoints(demands)}

    def through(link: int) -> float:
        ways = [
            far[source].get(a, math.inf) + length[link] + far[target].get(b, math.inf)
            for source, target, _ in demands
            for a, b in (supply.ends[link], supply.ends[link][::-1])
        ]
        return min(ways, default=0.0)

    return min(links, key=through)
