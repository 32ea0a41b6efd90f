"""The network that is to be recovered, on plain numbers, and the paths through it.

Nodes and links are both *parts*, and share one numbering: the nodes come first. Flows are to be
scaled so that the largest demand is of the order of 10 to 100, for `TINY` is absolute.

An operator agent plans with these modules, so they do without NetworkX.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from heapq import heappop, heappush
from typing import NamedTuple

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

    def first_paths(self, demand: Demand, room: ByLink, length: ByLink) -> list[tuple[Path, float]]:
        """Shortest paths, each with the flow that it takes once those before it are full (§1.2.2).

        They stop when they suffice for the demand, or when no path is left.
        """
        paths, wanted = list[tuple[Path, float]](), demand.flow
        while path := self.shortest_path(demand.source, demand.target, length):
            width = min(wanted, *(room[link] for link in path))
            paths.append((path, width))
            wanted -= width
            if wanted <= TINY:
                break
            room = dict(room)
            occupy(room, path, width)
            length = {link: each for link, each in length.items() if link in room}
        return paths

    def component(
        self, start: int, links: Collection[int], walls: Collection[int] = ()
    ) -> set[int]:
        """The nodes that `links` join to `start`, without passing `walls`."""
        reached, queue = {start}, [start]
        for node in queue:
            for other, link in self.adjacent[node].items():
                if link in links and other not in reached and other not in walls:
                    reached.add(other)
                    queue.append(other)
        return reached


def occupy(room: dict[int, float], path: Path, flow: float) -> None:
    """Take a flow out of the room on a path. A link that is full is shut."""
    for link in path:
        if (free := room.pop(link, 0.0) - flow) > TINY:
            room[link] = free


def endpoints(demands: Iterable[Demand]) -> list[int]:
    return list(dict.fromkeys(end for demand in demands for end in demand[:2]))
