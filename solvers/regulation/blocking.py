"""What static prices yield when arrivals that do not fit are refused (Li 2011, §4.3).

The chain is a loss network, whose stationary law is a product of Poisson terms cut off by the two
limits. Kaufman and Roberts' recursion sums those terms by the room that they take. They are kept
as logarithms, since they reach e to the power of the number of loads.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridmote.solvers.regulation.prices import Building, solve_program


@dataclass(frozen=True)
class Stationary:
    mean_active: tuple[float, ...]
    blocked: tuple[float, ...]
    """The chance that an arrival of each kind is refused."""
    mean_kw: float
    welfare: float


def levels(building: Building) -> int:
    """Steps of capacity, in the largest unit that divides every load. The work grows with them."""
    return building.capacity_watts // _unit(building)


def _unit(building: Building) -> int:
    return math.gcd(*(each.watts for each in building.kinds))


def stationary(building: Building, prices: Sequence[float]) -> Stationary:
    """The exact long-run means, and the welfare (4.5)."""
    kinds, room, unit = building.kinds, levels(building), _unit(building)
    offered = [each.demand.rate(at) * each.stay for each, at in zip(kinds, prices, strict=True)]
    *sizes, hold_size = (each.watts // unit for each in kinds)
    loads_within = np.logaddexp.accumulate(_log_weights(offered[:-1], sizes, room))
    holds = np.array(_log_weights(offered[-1:], [1], building.most_holds))

    def log_weight(room: int, most_holds: int) -> float:
        """Of all the states within these two limits."""
        counts = np.arange(min(most_holds, room // hold_size) + 1)
        return float(np.logaddexp.reduce(holds[counts] + loads_within[room - counts * hold_size]))

    fits = [log_weight(room - size, building.most_holds) for size in sizes]
    fits.append(log_weight(room - hold_size, building.most_holds - 1))
    whole = log_weight(room, building.most_holds)
    admitted = [math.exp(weight - whole) for weight in fits]
    active = tuple(load * share for load, share in zip(offered, admitted, strict=True))
    mean_kw = sum(each.kw * count for each, count in zip(kinds, active, strict=True))
    utility = sum(
        each.demand.utility(at) * share
        for each, at, share in zip(kinds, prices, admitted, strict=True)
    )
    welfare = utility - building.penalty * (building.capacity_kw - mean_kw)
    return Stationary(active, tuple(1 - share for share in admitted), mean_kw, welfare)


def _log_weights(offered: Sequence[float], sizes: Sequence[int], room: int) -> list[float]:
    """For each level up to `room`, the weight of the states that take just that much."""
    flows = [
        (size, math.log(load * size)) for load, size in zip(offered, sizes, strict=True) if load
    ]
    weights = [0.0]
    for level in range(1, room + 1):
        terms = [flow + weights[level - size] for size, flow in flows if size <= level]
        if (top := max(terms, default=-math.inf)) > -math.inf:
            top += math.log(sum(math.exp(term - top) for term in terms) / level)
        weights.append(top)
    return weights


def best_static_prices(building: Building) -> tuple[float, ...]:
    """The prices that maximise (4.5), by a local search from those of the concave program."""
    from scipy.optimize import minimize

    found = minimize(
        lambda prices: -stationary(building, prices).welfare,
        solve_program(building).prices,
        bounds=[(0, each.demand.prices[-1]) for each in building.kinds],
    )
    return tuple(found.x.tolist())
