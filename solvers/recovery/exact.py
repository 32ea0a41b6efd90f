"""The cheapest repairs, by the integer program MinR (Ciavarella 1.1), and a bound on their cost.

It has rows that the paper's does not: each demand by itself may use a link or pass a node only as
far as that is repaired. They cut off no solution, and make the relaxation far tighter.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from itertools import accumulate

from gridmote.solvers.highs import (
    configure,
    has_solution,
    is_optimal,
    make_whole,
    solver,
    start_from,
)
from gridmote.solvers.recovery.flows import routable
from gridmote.solvers.recovery.isp import completion
from gridmote.solvers.recovery.network import Demand, Supply, endpoints


def cheapest_repairs(
    supply: Supply,
    demands: Sequence[Demand],
    broken: Collection[int],
    start: Collection[int],
    seconds: float,
) -> tuple[set[int], float]:
    """The best repairs found in that time, no dearer than `start`, and a bound on their cost."""
    model, repaired = _minimum_recovery(supply, demands, broken, whole=True)
    guess = {column: float(part in start) for part, column in repaired.items()}
    values, bound = model.solve(guess, time_limit=seconds)
    best = set(start)
    if values:
        out = {part for part in broken if values[repaired[part]] < 0.5}
        if not routable(supply, supply.working(out), demands):  # by the solver's tolerance
            out -= set(completion(supply, supply.capacity, demands, out))
        best = min(set(broken) - out, best, key=supply.price)
    return best, min(_tightened(supply, demands, broken, bound), supply.price(best))


def lower_bound(
    supply: Supply, demands: Sequence[Demand], broken: Collection[int], seconds: float
) -> float:
    """No repairs that carry the demands cost less. It is weaker if the time runs out."""
    model, _ = _minimum_recovery(supply, demands, broken, whole=False)
    # The simplex method takes minutes on a thousand links.
    _, bound = model.solve(solver="ipm", run_crossover="off", time_limit=seconds)
    return _tightened(supply, demands, broken, bound * (1 - 1e-7))


def _tightened(
    supply: Supply, demands: Sequence[Demand], broken: Collection[int], bound: float
) -> float:
    """The solver's bound, or the dearest of the demands' cheapest paths; whole if costs are."""
    ends = set(endpoints(demands))
    costs = supply.repair_costs(set(broken) - ends)
    length = {link: costs[link] for link in supply.capacity}
    paths = [supply.explore(source, length, target)[0][target] for source, target, _ in demands]
    simple = supply.price(ends.intersection(broken)) + max(paths, default=0.0)
    bound = max(bound * supply.usual_cost, simple)
    if all(float(supply.cost[part]).is_integer() for part in broken):
        return float(math.ceil(bound * (1 - 1e-6)))
    return bound


def _minimum_recovery(
    supply: Supply, demands: Sequence[Demand], broken: Collection[int], *, whole: bool
) -> tuple["_Model", dict[int, int]]:
    model = _Model()
    repaired = {
        part: model.column(supply.cost[part] / supply.usual_cost, whole=whole)
        for part in sorted(broken)
    }
    _add_flows(model, supply, demands, repaired)
    return model, repaired


def _add_flows(
    model: "_Model", supply: Supply, demands: Sequence[Demand], repaired: Mapping[int, int]
) -> None:
    """A variable is the share of one demand that crosses one link in one direction."""
    loads: dict[int, dict[int, float]] = {link: {} for link in supply.capacity}
    for source, target, flow in demands:
        leaving: list[list[int]] = [[] for _ in range(supply.nodes)]
        entering: list[list[int]] = [[] for _ in range(supply.nodes)]
        everything = model.column(least=1.0)  # as if it flowed back from the target
        leaving[target].append(everything)
        entering[source].append(everything)
        for link, capacity in supply.capacity.items():
            arcs = []
            for tail, head in (supply.ends[link], supply.ends[link][::-1]):
                if head != source and tail != target:
                    arcs.append(model.column())
                    leaving[tail].append(arcs[-1])
                    entering[head].append(arcs[-1])
            loads[link] |= dict.fromkeys(arcs, flow)
            if link in repaired:
                model.row(dict.fromkeys(arcs, 1.0) | {repaired[link]: -min(1.0, capacity / flow)})
        for node in range(supply.nodes):
            inflow = dict.fromkeys(entering[node], 1.0)
            model.row(inflow | dict.fromkeys(leaving[node], -1.0), least=0.0)
            if node in repaired:
                model.row(inflow | {repaired[node]: -1.0})
    whole = sum(demand.flow for demand in demands)
    for link, capacity in supply.capacity.items():
        if capacity < whole and link in repaired:
            model.row(loads[link] | {repaired[link]: -capacity})
        elif capacity < whole:
            model.row(loads[link], most=capacity)


class _Model:
    """A program for HiGHS to minimise, with every variable between 0 and 1."""

    def __init__(self) -> None:
        self._highs = solver({})
        self._whole: list[int] = []
        self._rows: list[tuple[Mapping[int, float], float, float]] = []

    def column(self, cost: float = 0.0, *, least: float = 0.0, whole: bool = False) -> int:
        column: int = self._highs.getNumCol()
        self._highs.addCol(cost, least, 1.0, 0, [], [])
        if whole:
            self._whole.append(column)
        return column

    def row(self, terms: Mapping[int, float], least: float = -math.inf, most: float = 0.0) -> None:
        self._rows.append((terms, least, most))

    def solve(
        self, guess: Mapping[int, float] | None = None, **options: float | str
    ) -> tuple[list[float], float]:
        """The best values found, if any, and a bound on the objective."""
        highs = self._highs
        starts = [0, *accumulate(len(terms) for terms, _, _ in self._rows)]
        highs.addRows(
            len(self._rows),
            [least for _, least, _ in self._rows],
            [most for _, _, most in self._rows],
            starts[-1],
            starts[:-1],
            [column for terms, _, _ in self._rows for column in terms],
            [value for terms, _, _ in self._rows for value in terms.values()],
        )
        make_whole(highs, self._whole)
        if guess:
            start_from(highs, guess)
        configure(highs, options)
        highs.run()
        info = highs.getInfo()
        relaxed = info.objective_function_value if is_optimal(highs) else -math.inf
        bound = info.mip_dual_bound if self._whole else relaxed
        return list(highs.getSolution().col_value) if has_solution(highs) else [], bound
