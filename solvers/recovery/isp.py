"""Iterative Split and Prune (Ciavarella 2017, §1.2), and its progressive form (§2.4.2).

A planner here yields the parts to repair, one at a time. Whoever runs it takes each out of
`belief.out` before asking for the next, and may add whatever else has been learnt meanwhile.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

from gridmote.solvers.recovery.flows import Shifts, cheapest_flow, most_flow, routable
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

WORKING_LENGTH = 0.1  # the paper's `const`, as a share of the mean cost of a repair
_LEAST = 100 * TINY  # that is worth splitting


def isp(
    supply: Supply, demands: Sequence[Demand], broken: Collection[int], *, early: bool = True
) -> set[int]:
    """The parts to repair. The whole network must be able to carry the demands."""
    belief = Belief(set(broken))
    for part in split_and_prune(supply, demands, belief, early=early):
        belief.out.remove(part)
    return set(broken) - belief.out


def split_and_prune(
    supply: Supply,
    demands: Sequence[Demand],
    belief: Belief,
    *,
    early: bool,
    progressive: bool = False,
) -> Iterator[int]:
    """With `early`, flows whose paths already work are split, and so pruned, before any other.

    That is not in the paper. It keeps later splits from counting on the capacity which they take.
    """
    yield from (end for end in endpoints(demands) if end in belief.out)
    left = _Instance(supply, demands, belief)
    while not routable(supply, left.working(), left.demands):
        if left.prune():
            continue
        if links := left.repairable_links():
            yield from (link for link in links if link in belief.out)
        elif split := left.best_split(early):
            which, node, amount = split
            if node in belief.out:
                yield node
                if progressive:
                    continue  # what its monitor sees may change the best candidate
            left.split(which, node, amount)
        else:
            # The paper has no rule for demands that fit one by one, but not together.
            yield from completion(supply, left.room, left.demands, belief.out)
            return


def completion(
    supply: Supply, room: ByLink, demands: Sequence[Demand], out: Collection[int]
) -> Iterator[int]:
    """The parts that are out on a routing of all the demands which avoids such parts."""
    for route in cheapest_flow(supply, room, demands, supply.repair_lengths(out)).routes:
        parts = supply.walk(demands[route.demand].source, route.path)
        yield from (part for part in parts if part in out)


def centrality(supply: Supply, routes: list[Route]) -> dict[int, float]:
    """Demand-based centrality (1.3): the flow at each node, on each demand's first paths.

    A flow counts half at its ends. Were it whole, each split would raise its node's centrality and
    draw yet more flows there.
    """
    score: defaultdict[int, float] = defaultdict(float)
    for _, path, flow in routes:
        for link in path:
            for node in supply.ends[link]:
                score[node] += flow / 2
    return {node: round(flow, 6) for node, flow in score.items()}


def bubble(supply: Supply, room: ByLink, demand: Demand, others: Collection[int]) -> set[int]:
    """The links by the demand's source that none of `others` reach without passing its ends."""
    ends = {demand.source, demand.target}
    inside, outside = set[int](), set(others) - ends
    for first, link in supply.adjacent[demand.source].items():
        if link not in room or link in inside or first in outside:
            continue
        pocket, links, queue = {first}, {link}, [first] * (first not in ends)
        for node in queue:
            onward = {other: k for other, k in supply.adjacent[node].items() if k in room}
            if not outside.isdisjoint(onward):
                outside |= pocket
                break
            links.update(onward.values())
            queue += [other for other in onward if other not in pocket and other not in ends]
            pocket.update(onward.keys() - ends)
        else:
            inside |= links
    return inside


class _Instance:
    """The demands and capacities that splitting and pruning have left."""

    def __init__(self, supply: Supply, demands: Sequence[Demand], belief: Belief) -> None:
        self.supply, self.belief = supply, belief
        self.room = dict(supply.capacity)
        self._flows: dict[tuple[int, int], float] = {}
        self._shifts = Shifts(supply)
        self._maximum_flows: dict[tuple[int, int], float] = {}  # until a pruning changes them
        self._tried: set[tuple[int, int, int]] = set()
        for demand in demands:
            self._add(*demand)

    @property
    def demands(self) -> list[Demand]:
        return [Demand(*pair, flow) for pair, flow in self._flows.items()]

    def working(self) -> dict[int, float]:
        return self.supply.working(self.belief.out, self.room)

    def _add(self, a: int, b: int, flow: float) -> None:
        pair = min(a, b), max(a, b)
        self._flows[pair] = self._flows.get(pair, 0.0) + flow
        if self._flows[pair] <= TINY:
            del self._flows[pair]

    def prune(self) -> bool:
        """Route a demand over the working paths of its bubble (Theorem 1.2.2), if any has some."""
        supply, working, demands = self.supply, self.working(), self.demands
        others = set(endpoints(demands))
        for demand in demands:
            own = {k: working[k] for k in bubble(supply, self.room, demand, others) if k in working}
            if own and (routes := most_flow(supply, own, [demand]).routes):
                for _, path, flow in routes:
                    occupy(self.room, path, flow)
                    self._add(demand.source, demand.target, -flow)
                self._maximum_flows.clear()
                return True
        return False

    def repairable_links(self) -> list[int]:
        """Broken links between the ends of a demand that working paths cannot carry (§1.2.5)."""
        working = self.working()
        return [
            link
            for demand in self.demands
            if (link := self.supply.adjacent[demand.source].get(demand.target, -1)) in self.room
            and link in self.belief.out
            and not routable(self.supply, working, [demand])
        ]

    def best_split(self, early: bool) -> tuple[int, int, float] | None:
        """The demand, the most central node on which one can be split, and the amount (§1.2.3)."""
        supply, demands, out = self.supply, self.demands, self.belief.out
        costs, const = supply.repair_costs(out), WORKING_LENGTH * supply.usual_cost
        length = {link: (const + costs[link]) / free for link, free in self.room.items()}  # §1.2.4
        routes = supply.first_paths(demands, self.room, length)
        score = centrality(supply, routes)
        working = [route for route in routes if early and out.isdisjoint(supply.parts_of([route]))]
        return self._split_among(working, score) or self._split_among(routes, score)

    def _split_among(
        self, routes: list[Route], score: dict[int, float]
    ) -> tuple[int, int, float] | None:
        demands = self.demands
        through: defaultdict[int, dict[int, float]] = defaultdict(dict)  # each demand's flow
        for which, path, flow in routes:
            for node in self.supply.walk(demands[which].source, path)[2:-1:2]:
                if (*demands[which][:2], node) not in self._tried:
                    through[node][which] = through[node].get(which, 0.0) + flow
        for node in sorted(through, key=lambda node: (-score[node], node)):
            for which in self._least_avoidable(through[node]):
                amount = self._shifts.via(self.room, demands, which, node, through[node][which])
                if amount > _LEAST:
                    return which, node, amount
                self._tried.add((*demands[which][:2], node))
        return None

    def _least_avoidable(self, through: dict[int, float]) -> list[int]:
        """Demands by the share of their maximum flow that would pass the node (1.8)."""
        if len(through) == 1:
            return list(through)
        demands = self.demands
        return sorted(through, key=lambda k: self._maximum_flow(*demands[k][:2]) / through[k])

    def _maximum_flow(self, source: int, target: int) -> float:
        from scipy.sparse.csgraph import maximum_flow

        if (source, target) not in self._maximum_flows:
            supply, room = self.supply, self.room
            most = sum(room.get(link, 0.0) for link in supply.adjacent[source].values())
            grain = most / 2**24  # SciPy takes whole numbers, which do for a ranking
            whole = {link: min(room.get(link, 0.0), most) // grain for link in supply.ends}
            found = maximum_flow(supply.matrix(whole).astype("int32"), source, target)
            self._maximum_flows[source, target] = int(found.flow_value) * grain
        return self._maximum_flows[source, target]

    def split(self, which: int, node: int, amount: float) -> None:
        source, target, _ = self.demands[which]
        self._tried.add((source, target, node))  # never twice, so that splits cannot go in circles
        self._add(source, target, -amount)
        self._add(source, node, amount)
        self._add(node, target, amount)
