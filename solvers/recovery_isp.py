"""Iterative Split and Prune (Ciavarella 2017, §1.2), and its progressive form (§2.4.2).

A planner here yields the parts to repair, one at a time. Whoever runs it takes each out of
`belief.out` before asking for the next, and may add whatever else has been learnt meanwhile.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from gridmote.solvers.recovery_flows import cheapest_flow, most_flow, most_shift, routable
from gridmote.solvers.recovery_network import (
    TINY,
    Belief,
    ByLink,
    Demand,
    Supply,
    endpoints,
    occupy,
)

WORKING_LENGTH = 0.1  # the paper's `const`, as a share of the mean cost of a repair


def isp(supply: Supply, demands: Sequence[Demand], broken: Collection[int]) -> set[int]:
    """The parts to repair. The whole network must be able to carry the demands."""
    belief = Belief(set(broken))
    for part in split_and_prune(supply, demands, belief):
        belief.out.remove(part)
    return set(broken) - belief.out


def split_and_prune(
    supply: Supply, demands: Sequence[Demand], belief: Belief, *, progressive: bool = False
) -> Iterator[int]:
    yield from (end for end in endpoints(demands) if end in belief.out)
    left = _Instance(supply, demands, belief)
    while not routable(supply, left.working(), left.demands):
        if left.prune():
            continue
        if links := left.repairable_links():
            yield from (link for link in links if link in belief.out)
        elif split := left.best_split():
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


@dataclass(frozen=True)
class Centrality:
    score: dict[int, float]
    through: dict[int, dict[int, float]]
    """For each node, the flow on each demand's paths that pass it and do not end there."""


def centrality(
    supply: Supply, room: ByLink, demands: Sequence[Demand], length: ByLink
) -> Centrality:
    """Demand-based centrality (1.3), on the estimated sets of paths."""
    score: defaultdict[int, float] = defaultdict(float)
    through: defaultdict[int, dict[int, float]] = defaultdict(dict)
    for number, demand in enumerate(demands):
        for path, width in supply.first_paths(demand, room, length):
            nodes = supply.walk(demand.source, path)[::2]
            for node in nodes:
                score[node] += width
            for node in nodes[1:-1]:
                through[node][number] = through[node].get(number, 0.0) + width
    return Centrality({node: round(value, 6) for node, value in score.items()}, dict(through))


def bubble(supply: Supply, room: ByLink, demand: Demand, others: Collection[int]) -> set[int]:
    """The demand's ends, and the nodes that none of `others` reach without passing them."""
    ends = {demand.source, demand.target}
    outside: set[int] = set()
    for node in others:
        if node not in ends and node not in outside:
            outside |= supply.component(node, room, walls=ends)
    return set(range(supply.nodes)) - outside


class _Instance:
    """The demands and capacities that splitting and pruning have left."""

    def __init__(self, supply: Supply, demands: Sequence[Demand], belief: Belief) -> None:
        self.supply, self.belief = supply, belief
        self.room = dict(supply.capacity)
        self._flows: dict[tuple[int, int], float] = {}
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
        for demand in demands:
            if demand.target not in supply.component(demand.source, working):
                continue
            inside = bubble(supply, self.room, demand, endpoints(demands))
            own = {k: free for k, free in working.items() if inside.issuperset(supply.ends[k])}
            if routes := most_flow(supply, own, [demand]).routes:
                for _, path, flow in routes:
                    occupy(self.room, path, flow)
                    self._add(demand.source, demand.target, -flow)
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

    def best_split(self) -> tuple[int, int, float] | None:
        """The demand, the most central node on which one can be split, and the amount (§1.2.3)."""
        supply, room, demands = self.supply, self.room, self.demands
        costs, const = supply.repair_costs(self.belief.out), WORKING_LENGTH * supply.usual_cost
        length = {link: (const + costs[link]) / free for link, free in room.items()}  # §1.2.4
        central = centrality(supply, room, demands, length)
        for node in sorted(central.through, key=lambda node: (-central.score[node], node)):
            for which in self._least_avoidable(central.through[node]):
                if (*demands[which][:2], node) not in self._tried:
                    fits = most_shift(supply, room, demands, which, via=node)
                    amount = min(fits, central.through[node][which])
                    if amount > 100 * TINY:
                        return which, node, amount
                    self._tried.add((*demands[which][:2], node))
        return None

    def _least_avoidable(self, through: dict[int, float]) -> list[int]:
        """Demands by the share of their maximum flow that would pass the node (1.8)."""
        if len(through) == 1:
            return list(through)
        demands = self.demands
        share = {
            which: flow / self._maximum_flow(demands[which]) for which, flow in through.items()
        }
        return sorted(through, key=lambda which: -share[which])

    def _maximum_flow(self, demand: Demand) -> float:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import maximum_flow

        supply, room = self.supply, self.room
        most = min(
            sum(room.get(k, 0.0) for k in supply.adjacent[end].values()) for end in demand[:2]
        )
        grain = most / 2**24  # SciPy takes whole numbers, and this is only to rank by
        widths = [round(min(free, most) / grain) for free in room.values()]
        tails, heads = zip(*(supply.ends[link] for link in room), strict=True)
        shape = supply.nodes, supply.nodes
        graph = csr_array((widths * 2, (tails + heads, heads + tails)), shape, dtype="int32")
        return max(int(maximum_flow(graph, demand.source, demand.target).flow_value), 1) * grain

    def split(self, which: int, node: int, amount: float) -> None:
        source, target, _ = self.demands[which]
        self._tried.add((source, target, node))  # never twice, so that splits cannot go in circles
        self._add(source, target, -amount)
        self._add(source, node, amount)
        self._add(node, target, amount)
