"""Dividing a budget of watts among homes that have told of their appliances.

Each method returns whole watts for each home's flexible appliances, in all at most the budget.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gridmote.solvers.arrays import Floats
from gridmote.solvers.curtailment import knapsack

_LEVELS = np.linspace(0.1, 1.0, 10)  # the paper's alpha_k


class Wishes(NamedTuple):
    watts: tuple[int, ...]
    importance: tuple[float, ...]


def even(fixed: Sequence[int], flexible: Sequence[int], budget: int) -> list[int]:
    """One total for all homes, but never below a home's fixed load or above its whole."""
    floor, most = np.array(fixed, dtype=float), np.array(flexible, dtype=float)
    top = float((floor + most).max(initial=0.0)) + 1
    return _fill(lambda level: np.clip(level - floor, 0.0, most), 0.0, top, budget)


def exact(homes: Sequence[Wishes], budget: int) -> list[int]:
    """Ciavarella (2017), problem (4.9). The allowances are free, so it is a single knapsack."""
    watts = np.fromiter(itertools.chain.from_iterable(home.watts for home in homes), np.intp)
    values = np.fromiter(itertools.chain.from_iterable(home.importance for home in homes), float)
    owner = np.repeat(np.arange(len(homes)), [len(home.watts) for home in homes])
    taken = knapsack.solve(watts, values, budget)
    return [round(total) for total in np.bincount(owner, watts * taken, len(homes)).tolist()]


def regression(homes: Sequence[Wishes], budget: int) -> list[int]:
    """Problem (4.11): each home's utility as a power law of its allowance, at equal slopes."""
    most = np.array([max(sum(home.watts), 1) for home in homes], dtype=float)
    scale, exponent = np.array([_power_law(home) for home in homes]).reshape(-1, 2).T
    log_slope_at_most = np.log(scale * exponent / most)

    def allowances(thrift: float) -> Floats:
        """Where each home's slope has fallen to exp(-thrift)."""
        return np.asarray(
            most * np.exp(np.minimum((log_slope_at_most + thrift) / (1 - exponent), 0))
        )

    return _fill(allowances, -100.0, 100.0, budget)


@functools.lru_cache(maxsize=256)
def _power_law(home: Wishes) -> tuple[float, float]:
    """Utility is about scale * share^exponent, by least squares on the logarithms."""
    utility = np.array([knapsack.best_value(*home, level * sum(home.watts)) for level in _LEVELS])
    x, y = np.log(_LEVELS[utility > 0]), np.log(utility[utility > 0])
    if not len(x):
        return 1e-12, 0.5  # it wants nothing, and so comes last
    across = x - x.mean()
    slope = across @ y / (across @ across) if len(x) > 1 else 1.0
    exponent = min(max(float(slope), 0.01), 0.99)  # strictly concave, and rising
    return float(np.exp(y.mean() - exponent * x.mean())), exponent


def _fill(shares: Callable[[float], Floats], low: float, high: float, budget: int) -> list[int]:
    """The shares at the highest level at which they fit the budget. They rise with the level."""
    for _ in range(80):
        middle = (low + high) / 2
        low, high = (middle, high) if shares(middle).sum() <= budget else (low, middle)
    return [int(share) for share in shares(low).tolist()]
