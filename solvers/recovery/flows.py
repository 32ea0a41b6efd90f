"""Flows of several demands that share links: the routability conditions (1.2), and their kin.

The linear program has a variable for each path, and paths are added while one can improve it. That
is exact, and far smaller than a variable for each demand and link. Most questions never reach it,
because routing the demands one by one already shows that they all fit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from gridmote.solvers.highs import Options, is_optimal, solver
from gridmote.solvers.recovery.network import TINY, ByLink, Demand, Path, Route, Supply, occupy

_GAIN = 1e-8  # what a new path must gain for each unit of flow
_HOP = 1e-12  # makes the shorter of two equally good paths win
_OPTIONS: Options = {
    "presolve": "off",
    "dual_feasibility_tolerance": _GAIN / 10,
    "primal_feasibility_tolerance": TINY / 100,
}


@dataclass(frozen=True)
class Flow:
    routes: list[Route]
    prices: dict[int, float] = field(default_factory=dict)
    """The shadow price of each link that has one: the flow that a unit of capacity would add."""

    @property
    def total(self) -> float:
        return math.fsum(route.flow for route in self.routes)

    def carries(self, demands: Sequence[Demand]) -> bool:
        return self.total >= total(demands) - TINY * len(demands)

    def carried(self, demands: Sequence[Demand]) -> list[Demand]:
        """The demands, each cut down to what it gets."""
        flows = [0.0] * len(demands)
        for route in self.routes:
            flows[route.demand] += route.flow
        return [
            demand if flow >= demand.flow - TINY else demand._replace(flow=flow)
            for demand, flow in zip(demands, flows, strict=True)
        ]


def total(demands: Sequence[Demand]) -> float:
    return math.fsum(demand.flow for demand in demands)


def most_flow(
    supply: Supply, room: ByLink, demands: Sequence[Demand], hint: Sequence[Route] = ()
) -> Flow:
    """The largest total flow in which no demand gets more than it asks for.

    `hint` holds routes of a like problem, which make this one quicker to solve.
    """
    flow = Flow(list(hint)) if hint else _one_by_one(supply, room, demands)
    if not hint and (flow.carries(demands) or not flow.routes):
        return flow
    return _Program(supply, room, demands, flow.routes).least_shortfall()


def routable(supply: Supply, room: ByLink, demands: Sequence[Demand]) -> bool:
    reached: set[int] = set()
    for source, target, _ in demands:
        reached = reached if source in reached else supply.component(source, room)
        if target not in reached:
            return False
    return most_flow(supply, room, demands).carries(demands)


def carriable(supply: Supply, demands: Sequence[Demand]) -> list[Demand]:
    """What the whole network can carry of the demands. Those that get nothing are left out."""
    carried = most_flow(supply, supply.capacity, demands).carried(demands)
    return [demand for demand in carried if demand.flow > TINY]


def cheapest_flow(supply: Supply, room: ByLink, demands: Sequence[Demand], length: ByLink) -> Flow:
    """As much flow as fits, with the least sum of flow times length."""
    if not demands:
        return Flow([])
    program = _Program(supply, room, demands, _one_by_one(supply, room, demands).routes)
    program.least_shortfall()
    program.hold_shortfall()
    longest = max((length[link] for link in room), default=0.0) or 1.0
    return Flow(program.least_length({link: length[link] / longest for link in room}).routes)


class Shifts:
    """How much of one demand can be bound to a node or a path, with all demands still routable.

    Each question differs little from the last, so the routes that answered that are tried first.
    """

    def __init__(self, supply: Supply) -> None:
        self._supply = supply
        self._routes: dict[frozenset[int], list[Route]] = {}  # by their ends

    def via(
        self, room: ByLink, demands: Sequence[Demand], which: int, node: int, most: float
    ) -> float:
        """The amount of a split (§1.2.3)."""
        source, target, _ = demands[which]
        rates = [-float(number == which) for number in range(len(demands))]
        halves = [Demand(source, node, 0.0), Demand(node, target, 0.0)]
        return self._shift(room, [*demands, *halves], [*rates, 1.0, 1.0], (), most)

    def onto(self, room: ByLink, demands: Sequence[Demand], which: int, path: Path) -> float:
        """The amount of a feasible pruning (Definition 2.2.4)."""
        rates = [-float(number == which) for number in range(len(demands))]
        most = min(demands[which].flow, *(room[link] for link in path))
        return self._shift(room, demands, rates, path, most)

    def _shift(
        self, room: ByLink, demands: Sequence[Demand], rates: list[float], path: Path, most: float
    ) -> float:
        """Each unit changes each demand by its rate, and takes room on the path."""
        left = dict(room)
        occupy(left, path, most)
        shifted = [d._replace(flow=d.flow + r * most) for d, r in zip(demands, rates, strict=True)]
        tried = [
            route._replace(demand=number)
            for number, demand in enumerate(demands)
            for route in self._routes.get(frozenset(demand[:2]), ())
        ]
        flow = _one_by_one(self._supply, left, shifted, tried)
        if not flow.carries(shifted):
            program = _Program(self._supply, room, demands, [*tried, *flow.routes])
            program.least_shortfall()
            program.hold_shortfall()
            most, flow = program.most_shift(rates, path, most)
        self._routes = {}
        for route in flow.routes:
            self._routes.setdefault(frozenset(demands[route.demand][:2]), []).append(route)
        return most


def _one_by_one(
    supply: Supply, room: ByLink, demands: Sequence[Demand], first: Sequence[Route] = ()
) -> Flow:
    """Take the routes in `first` as far as they fit, and then paths with the fewest hops."""
    routes, left, hops = [], dict(room), dict.fromkeys(room, 1.0)
    wanted = [demand.flow for demand in demands]

    def take(number: int, path: Path, most: float) -> None:
        if (flow := min(most, wanted[number], *(left.get(link, 0.0) for link in path))) > TINY:
            routes.append(Route(number, path, flow))
            wanted[number] -= flow
            occupy(left, path, flow)
            for link in path:
                if link not in left:
                    del hops[link]

    for route in first:
        take(*route)
    for number, (source, target, _) in enumerate(demands):
        while wanted[number] > TINY and (path := supply.shortest_path(source, target, hops)):
            take(number, path, math.inf)
    return Flow(routes)


class _Program:
    """Row and column h are demand h and its shortfall. A link gets a row once a path uses it."""

    def __init__(
        self, supply: Supply, room: ByLink, demands: Sequence[Demand], start: Sequence[Route]
    ) -> None:
        self._supply, self._room, self._demands = supply, room, demands
        self._rows: dict[int, int] = {}
        self._columns: dict[tuple[int, Path], int] = {}
        self._length: ByLink = dict.fromkeys(room, 0.0)
        self._highs = highs = solver(_OPTIONS)
        for row, demand in enumerate(demands):
            highs.addRow(demand.flow, demand.flow, 0, [], [])
            highs.addCol(1.0, 0.0, math.inf, 1, [row], [1.0])
        for route in start:
            if all(link in room for link in route.path):
                self._add_path(route.demand, route.path)

    def least_shortfall(self) -> Flow:
        return self._solve()

    def hold_shortfall(self) -> None:
        """From now on no demand may get less than it has, and the shortfall costs nothing."""
        for column, short in enumerate(self._highs.getSolution().col_value[: len(self._demands)]):
            self._highs.changeColBounds(column, 0.0, max(short, 0.0))
            self._highs.changeColCost(column, 0.0)

    def least_length(self, length: ByLink) -> Flow:
        self._length = length
        for (_, path), column in self._columns.items():
            self._highs.changeColCost(column, sum(length[link] for link in path))
        return self._solve()

    def most_shift(self, rates: Sequence[float], onto: Path, limit: float) -> tuple[float, Flow]:
        entries = {row: -rate for row, rate in enumerate(rates) if rate}
        entries |= {self._row(link): 1.0 for link in onto}
        column = self._highs.getNumCol()
        self._highs.addCol(-1.0, 0.0, limit, len(entries), list(entries), list(entries.values()))
        flow = self._solve()
        return float(self._highs.getSolution().col_value[column]), flow

    def _row(self, link: int) -> int:
        if link not in self._rows:
            self._rows[link] = self._highs.getNumRow()
            self._highs.addRow(-math.inf, self._room[link], 0, [], [])
        return self._rows[link]

    def _add_path(self, demand: int, path: Path) -> None:
        if (demand, path) in self._columns:
            return
        rows = [demand, *map(self._row, path)]
        self._columns[demand, path] = self._highs.getNumCol()
        cost = sum(self._length[link] for link in path)
        self._highs.addCol(cost, 0.0, math.inf, len(rows), rows, [1.0] * len(rows))

    def _solve(self) -> Flow:
        plain = {link: length + _HOP for link, length in self._length.items()}
        while True:
            self._highs.run()
            if not is_optimal(self._highs):
                status = self._highs.getModelStatus()
                raise ArithmeticError(f"HiGHS could not solve a flow problem: {status}")
            solution = self._highs.getSolution()
            duals, known = solution.row_dual, len(self._columns)
            prices = {link: -duals[row] for link, row in self._rows.items() if duals[row] < -_GAIN}
            length = plain | {link: plain[link] + price for link, price in prices.items()}
            dear = [number for number in range(len(self._demands)) if duals[number] > _GAIN]
            paths = self._supply.shortest_paths([self._demands[n] for n in dear], length)
            for number, path in zip(dear, paths, strict=True):
                if path and sum(length[link] for link in path) < duals[number] - _GAIN:
                    self._add_path(number, path)
            if len(self._columns) == known:
                flows = solution.col_value
                routes = [Route(*key, flows[at]) for key, at in self._columns.items()]
                return Flow([route for route in routes if route.flow > TINY / 100], prices)
