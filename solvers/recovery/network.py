"""The network that is to be recovered, on plain numbers, and the paths through it.

Nodes and links are both *parts*, and share one numbering: the nodes come first. Flows are to be
scaled so that the largest demand is of the order of 10 to 100, for `TINY` is absolute.

An operator agent plans with these modules, so they do without NetworkX.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from heapq import heappop, heappush
from itertools import accumulate
from typing import Any, NamedTuple

TINY = 1e-6  # a flow below this is none

Path = tuple[int, ...]  # links, from the source on
ByLink = Mapping[int, float]  # a length, or the room for flow; a link that is missing is shut


class Demand(NamedTuple):
    source: int
    target: int
    flow: float


class Route(NamedTuple):
    demand: int  # its place in the list of demands
    path: Path
    flow: float


@dataclass
class Belief:
    """What a planner takes the damage to be."""

    out: set[int]  # the parts that are not known to work
    unknown: set[int] = field(default_factory=set)  # those of them not known to be broken either
    monitors: set[int] = field(default_factory=set)

    def visit(self, part: int, *, is_node: bool) -> None:
        """A crew is on its way, so the part will work."""
        self.out.discard(part)
        self.unknown.discard(part)
        if is_node:
            self.monitors.add(part)


@dataclass(frozen=True)
class Supply:
    nodes: int
    ends: Mapping[int, tuple[int, int]]  # of each link
    capacity: ByLink
    cost: Sequence[float]  # of repairing each part

    @cached_property
    def adjacent(self) -> list[dict[int, int]]:
        """For each node, the link to each of its neighbours."""
        adjacent: list[dict[int, int]] = [{} for _ in range(self.nodes)]
        for link, (a, b) in self.ends.items():
            adjacent[a][b] = adjacent[b][a] = link
        return adjacent

    @cached_property
    def usual_cost(self) -> float:
        return math.fsum(self.cost) / len(self.cost) or 1.0

    def price(self, parts: Iterable[int]) -> float:
        return math.fsum(self.cost[part] for part in parts)

    def working(self, out: Collection[int], room: ByLink | None = None) -> dict[int, float]:
        """The room on the links that work, and whose ends do."""
        ends = self.ends
        return {
            link: free
            for link, free in (self.capacity if room is None else room).items()
            if not (link in out or ends[link][0] in out or ends[link][1] in out)
        }

    def repair_costs(self, out: Collection[int]) -> dict[int, float]:
        """What it costs to cross each link. A path pays half of a node on either side of it."""
        due = [cost if part in out else 0.0 for part, cost in enumerate(self.cost)]
        return {link: due[link] + (due[a] + due[b]) / 2 for link, (a, b) in self.ends.items()}

    def repair_lengths(self, out: Collection[int]) -> dict[int, float]:
        """Lengths by which the shortest path is the cheapest to repair, and then has few hops."""
        hop, costs = 1e-4 * self.usual_cost, self.repair_costs(out)
        return {link: hop + costs[link] for link in self.capacity}

    def walk(self, source: int, path: Path) -> list[int]:
        """The parts of a path in order: a node, a link, a node and so on."""
        parts = [source]
        for link in path:
            parts += (link, sum(self.ends[link]) - parts[-1])
        return parts

    def parts_of(self, routes: Iterable[Route]) -> set[int]:
        links = {link for route in routes for link in route.path}
        return links.union(*(self.ends[link] for link in links))

    def explore(
        self, source: int, length: ByLink, target: int | None = None
    ) -> tuple[dict[int, float], dict[int, int]]:
        """Dijkstra's search, up to `target`: the distance of each node, and the link into it."""
        distance, entry, queue = {source: 0.0}, dict[int, int](), [(0.0, source)]
        adjacent = self.adjacent
        while queue:
            so_far, node = heappop(queue)
            if node == target:
                break
            if so_far > distance[node]:
                continue
            for other, link in adjacent[node].items():
                if link in length and (far := so_far + length[link]) < distance.get(other, 1e300):
                    distance[other], entry[other] = far, link
                    heappush(queue, (far, other))
        return distance, entry

    def shortest_path(self, source: int, target: int, length: ByLink) -> Path | None:
        _, entry = self.explore(source, length, target)
        if target not in entry:
            return None
        path, node = [], target
        while node != source:
            path.append(entry[node])
            node = sum(self.ends[entry[node]]) - node
        return tuple(reversed(path))

    def matrix(self, values: ByLink) -> Any:
        """For SciPy: the value of each link in both directions, or infinity if it is shut."""
        from scipy.sparse import csr_array

        links, heads, starts = self._sparse
        row = [values.get(link, math.inf) for link in self.ends]
        return csr_array((_array(row)[links], heads, starts), shape=(self.nodes, self.nodes))

    @cached_property
    def _sparse(self) -> tuple[Any, Any, Any]:
        place = {link: number for number, link in enumerate(self.ends)}
        links = [place[link] for each in self.adjacent for link in each.values()]
        heads = [other for each in self.adjacent for other in each]
        starts = [0, *accumulate(map(len, self.adjacent))]
        return _array(links, "int32"), _array(heads, "int32"), _array(starts, "int32")

    def shortest_paths(self, demands: Sequence[Demand], length: ByLink) -> list[Path | None]:
        """For many searches by one length, SciPy is ten times as fast as `shortest_path`."""
        from scipy.sparse.csgraph import dijkstra

        if not demands:
            return []
        # Splitting makes hubs, and one search from a hub serves all its demands.
        uses = Counter(end for demand in demands for end in demand[:2])
        roots = [max(demand[:2], key=uses.__getitem__) for demand in demands]
        starts = sorted(set(roots))
        _, found = dijkstra(self.matrix(length), indices=starts, return_predecessors=True)
        trees = dict(zip(starts, found, strict=True))
        paths: list[Path | None] = []
        for (source, target, _), root in zip(demands, roots, strict=True):
            path, node = [], source + target - root
            while (before := int(trees[root][node])) >= 0:
                path.append(self.adjacent[node][before])
                node = before
            paths.append(tuple(path[::-1] if root == source else path) or None)
        return paths

    def first_paths(self, demands: Sequence[Demand], room: ByLink, length: ByLink) -> list[Route]:
        """For each demand as if it were alone: shortest paths, each filled in turn (§1.2.2)."""
        routes = []
        for number, path in enumerate(self.shortest_paths(demands, length)):
            (source, target, wanted), left, open_links = demands[number], room, length
            while path:
                routes.append(Route(number, path, min(wanted, *(left[link] for link in path))))
                if (wanted := wanted - routes[-1].flow) <= TINY:
                    break
                left = dict(left)
                occupy(left, path, routes[-1].flow)
                open_links = {link: each for link, each in open_links.items() if link in left}
                path = self.shortest_path(source, target, open_links)
        return routes

    def component(self, start: int, links: Collection[int]) -> set[int]:
        """The nodes that `links` join to `start`."""
        reached, queue = {start}, [start]
        for node in queue:
            for other, link in self.adjacent[node].items():
                if link in links and other not in reached:
                    reached.add(other)
                    queue.append(other)
        return reached


def _array(values: Sequence[float], kind: str = "float64") -> Any:
    import numpy

    return numpy.array(values, dtype=kind)


def occupy(room: dict[int, float], path: Path, flow: float) -> None:
    """Take a flow out of the room on a path. A link that is full is shut."""
    for link in path:
        if (free := room.pop(link, 0.0) - flow) > TINY:
            room[link] = free


def endpoints(demands: Iterable[Demand]) -> list[int]:
    return list(dict.fromkeys(end for demand in demands for end in demand[:2]))
