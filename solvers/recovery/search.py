"""Making a plan of repairs cheaper, by dropping and exchanging repairs, and putting it in order."""

from collections.abc import Callable, Collection, Sequence
from random import Random

from gridmote.solvers.recovery.flows import cheapest_flow, routable
from gridmote.solvers.recovery.network import TINY, Demand, Route, Supply, endpoints, occupy

PATIENCE = 400  # exchanges in a row that gain nothing
_DETOUR = 0.04  # by how much an exchange may be dearer than the best plan, and still be kept


def improve(
    supply: Supply,
    demands: Sequence[Demand],
    broken: Collection[int],
    repairs: Collection[int],
    random: Random,
    bound: float = 0.0,
    has_time: Callable[[], bool] = lambda: True,
) -> set[int]:
    """Repairs that carry the demands and cost no more than those given. None can be left out.

    An exchange gives up one repair, takes the flows that used it and some others off the network,
    and routes them again where they need the cheapest repairs. It stops early at `bound`.
    """
    broken = frozenset(broken)
    best = drop_needless(supply, demands, broken, repairs)
    routes, idle = routing(supply, demands, broken - best), 0
    while idle < PATIENCE and supply.price(best) > bound * (1 + 1e-9) and has_time():
        idle += 1
        other = _exchange(supply, demands, broken, routes, random)
        if other is None:
            continue
        needed = supply.parts_of(other) & broken
        if supply.price(needed) < supply.price(best) * (1 - 1e-9):
            best, idle = drop_needless(supply, demands, broken, needed), 0
            routes = routing(supply, demands, broken - best)
        elif supply.price(needed) <= supply.price(best) * (1 + _DETOUR):
            routes = other
    return best


def drop_needless(
    supply: Supply, demands: Sequence[Demand], broken: Collection[int], repairs: Collection[int]
) -> set[int]:
    """Leave out each repair that the demands can do without, the dearest first."""
    out = set(broken).difference(repairs)
    for part in sorted(set(repairs) - set(endpoints(demands)), key=lambda p: (-supply.cost[p], p)):
        if routable(supply, supply.working(out | {part}), demands):
            out.add(part)
    return set(broken) - out


def routing(supply: Supply, demands: Sequence[Demand], out: Collection[int]) -> list[Route]:
    """As much flow as the working parts carry, over few hops."""
    room = supply.working(out)
    return cheapest_flow(supply, room, demands, dict.fromkeys(room, 1.0)).routes


def _exchange(
    supply: Supply,
    demands: Sequence[Demand],
    broken: frozenset[int],
    routes: list[Route],
    random: Random,
) -> list[Route] | None:
    given_up = random.choice(sorted(supply.parts_of(routes) & broken))
    moved = {route.demand for route in routes if given_up in supply.parts_of([route])}
    also = random.random() ** 2
    moved.update(number for number in range(len(demands)) if random.random() < also)
    routes = [route for route in routes if route.demand not in moved]
    room = dict(supply.capacity)
    for route in routes:
        occupy(room, route.path, route.flow)
    if given_up not in endpoints(demands) and random.random() < 0.5:
        room = supply.working({given_up}, room)
    # Noise lets a flow take a path that is dearer for itself, and that others can share.
    spread = random.random()
    noise = {link: 1 + spread * random.random() for link in room}
    for number in random.sample(sorted(moved), len(moved)):
        source, target, wanted = demands[number]
        while wanted > TINY:
            costs = supply.repair_lengths(broken - supply.parts_of(routes))
            length = {
                link: costs[link] * noise[link] * max(1.0, wanted / free) ** spread
                for link, free in room.items()
            }
            if not (path := supply.shortest_path(source, target, length)):
                return None
            flow = min(wanted, *(room[link] for link in path))
            routes.append(Route(number, path, flow))
            occupy(room, path, flow)
            wanted -= flow
    return routes


def in_order(
    supply: Supply, demands: Sequence[Demand], broken: Collection[int], repairs: Collection[int]
) -> list[int]:
    """The repairs route by route, taking next the route with the most flow for each repair."""
    routes = routing(supply, demands, set(broken).difference(repairs))
    order, to_do = list[int](), set(repairs)

    def missing(route: Route) -> list[int]:
        return [p for p in supply.walk(demands[route.demand].source, route.path) if p in to_do]

    while routes:
        route = min(routes, key=lambda route: len(missing(route)) / route.flow)
        routes.remove(route)
        order += missing(route)
        to_do.difference_update(order)
    return order + sorted(to_do)
