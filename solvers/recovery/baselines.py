"""What ISP is compared with (Ciavarella 2017, §1.4). Each gives the parts to repair."""

from collections.abc import Collection, Sequence
from itertools import islice, pairwise

import networkx as nx

from gridmote.solvers.recovery.flows import Flow, cheapest_flow, most_flow, routable, total
from gridmote.solvers.recovery.isp import completion
from gridmote.solvers.recovery.network import TINY, ByLink, Demand, Route, Supply, occupy


def shortest_paths(supply: Supply, demands: Sequence[Demand], broken: Collection[int]) -> set[int]:
    """SRT: for each demand as if it were alone, enough of its paths with the fewest hops."""
    hops, routes = dict.fromkeys(supply.capacity, 1.0), list[Route]()
    for demand in demands:
        first = supply.first_paths([demand], supply.capacity, hops)
        if Flow(first).carries([demand]):
            routes += first
        else:  # the first paths have blocked the others
            routes += cheapest_flow(supply, supply.capacity, [demand], hops).routes
    return supply.parts_of(routes).intersection(broken)


def multicommodity(supply: Supply, demands: Sequence[Demand], broken: Collection[int]) -> set[int]:
    """What one optimum of (1.9) uses: the least flow over broken links, weighed by their cost."""
    length = {link: supply.cost[link] * (link in broken) for link in supply.capacity}
    routes = cheapest_flow(supply, supply.capacity, demands, length).routes
    return supply.parts_of(routes).intersection(broken)


def greedy_commit(
    supply: Supply, demands: Sequence[Demand], broken: Collection[int], most_paths: int
) -> tuple[set[int], float]:
    """GRD-COM: flow stays on the path that it is given. Also returns the flow that got a path."""
    out, room, left = set(broken), dict(supply.capacity), list(demands)

    def assign(which: int, route: Route) -> None:
        occupy(room, route.path, route.flow)
        left[which] = left[which]._replace(flow=left[which].flow - route.flow)

    def commit(route: Route) -> None:
        out.difference_update(supply.parts_of([route]))
        assign(route.demand, route)
        for other in range(len(left)):
            if other != route.demand:
                for more in most_flow(supply, supply.working(out, room), [left[other]]).routes:
                    assign(other, more)

    # All the listed paths may cross one full link, so the list is made again without such links.
    while routes := _ranked_paths(supply, room, left, broken, most_paths):
        for route in routes:
            flow = min(left[route.demand].flow, *(room.get(link, 0.0) for link in route.path))
            if flow > TINY:
                commit(route._replace(flow=flow))
    return set(broken) - out, total(demands) - total(left)


def greedy_no_commit(
    supply: Supply, demands: Sequence[Demand], broken: Collection[int], most_paths: int
) -> set[int]:
    """GRD-NC: repair path after path until the demands are routable."""
    out = set(broken)
    for route in _ranked_paths(supply, supply.capacity, demands, broken, most_paths):
        if needed := out & supply.parts_of([route]):
            if routable(supply, supply.working(out), demands):
                break
            out -= needed
    if not routable(supply, supply.working(out), demands):  # the list was cut too short
        out -= set(completion(supply, supply.capacity, demands, out))
    return set(broken) - out


def _ranked_paths(
    supply: Supply, room: ByLink, demands: Sequence[Demand], broken: Collection[int], most: int
) -> list[Route]:
    """The `most` cheapest simple paths with room for each demand, by cost over capacity."""
    graph = nx.Graph()
    for link, length in supply.repair_lengths(broken).items():
        if link in room:
            graph.add_edge(*supply.ends[link], weight=length)
    routes = []
    for number, (source, target, flow) in enumerate(demands):
        if flow <= TINY or target not in supply.component(source, room):
            continue
        for nodes in islice(nx.shortest_simple_paths(graph, source, target, "weight"), most):
            path = tuple(supply.adjacent[a][b] for a, b in pairwise(nodes))
            routes.append(Route(number, path, min(supply.capacity[link] for link in path)))
    return sorted(
        routes,
        key=lambda route: (
            supply.price(p for p in supply.parts_of([route]) if p in broken) / route.flow
        ),
    )
