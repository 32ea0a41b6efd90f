"""Exact 0-1 knapsacks: of a dozen items for every capacity, and of a million for one."""

import bisect
import functools
from collections.abc import Sequence

import numpy as np

from gridmote.solvers.arrays import Flags, Floats, Ints

Choice = tuple[int, float, int]  # weight, minus the value, and the items as bits


@functools.lru_cache(maxsize=256)
def frontier(weights: tuple[int, ...], values: tuple[float, ...]) -> list[Choice]:
    """The sets that no lighter one equals in value, lightest first (Nemhauser and Ullmann)."""
    choices: list[Choice] = [(0, 0.0, 0)]
    for item, (weight, value) in enumerate(zip(weights, values, strict=True)):
        merged = choices + [(w + weight, v - value, bits | 1 << item) for w, v, bits in choices]
        merged.sort()
        choices, best = [], 1.0
        for choice in merged:
            if choice[1] < best:
                choices.append(choice)
                best = choice[1]
    return choices


def best_value(weights: tuple[int, ...], values: tuple[float, ...], capacity: float) -> float:
    return -_best(frontier(weights, values), capacity)[1]


def best_set(weights: tuple[int, ...], values: tuple[float, ...], capacity: int) -> list[bool]:
    """The most valuable set that fits, filled up with whatever worthless items still do.

    >>> best_set((5, 4, 3, 1), (0.5, 0.3, 0.3, 0.0), 7)
    [False, True, True, False]
    """
    if capacity >= sum(weights):
        return [True] * len(weights)
    used, _, bits = _best(frontier(weights, values), capacity)
    taken = [bool(bits >> item & 1) for item in range(len(weights))]
    for item, weight in enumerate(weights):
        if not taken[item] and used + weight <= capacity:
            taken[item], used = True, used + weight
    return taken


def _best(choices: Sequence[Choice], capacity: float) -> Choice:
    return choices[bisect.bisect(choices, (max(capacity, 0), np.inf, 0)) - 1]


def solve(weights: Ints, values: Floats, capacity: int) -> Flags:
    """The most valuable set that fits, to within 1e-12 of a value. Weights are positive.

    It starts from the greedy set. Flipping an item then costs its distance from the value for
    weight at which the greedy set broke off, so only the cheapest few flips need be tried.
    """
    order = np.argsort(-values / weights, kind="stable")
    fitting = int(np.searchsorted(np.cumsum(weights[order]), capacity, side="right"))
    taken = np.zeros(len(weights), dtype=bool)
    taken[order[:fitting]] = True
    if fitting == len(weights):
        return taken
    rate = values[order[fitting]] / weights[order[fitting]]
    spare = capacity - int(weights[taken].sum())
    penalty = np.abs(values - rate * weights)
    near = np.flatnonzero(penalty < rate * spare)
    change = np.where(taken, -weights, weights)
    for items in _best_flips(_bundles(near, penalty, change), spare, rate):
        taken[items] ^= True
    return taken


Bundle = tuple[float, int, Ints]  # its penalty, its change of weight, and its items


def _bundles(items: Ints, penalty: Floats, change: Ints) -> list[Bundle]:
    """Like items in bundles of 1, 2, 4 and so on, from which any number of them can be made."""
    items = items[np.lexsort((change[items], penalty[items]))]
    breaks = np.flatnonzero((np.diff(penalty[items]) != 0) | (np.diff(change[items]) != 0))
    bundles = []
    for alike in np.split(items, breaks + 1):
        for power in range(len(alike).bit_length()):
            part = alike[2**power - 1 : 2 ** (power + 1) - 1]
            bundles.append((len(part) * penalty[part[0]], len(part) * change[part[0]], part))
    return sorted(bundles, key=lambda bundle: bundle[0])


def _best_flips(bundles: list[Bundle], spare: int, rate: float) -> list[Ints]:
    """The flips that lose least against the linear bound: their penalties, and the unused room."""
    change, lost = np.zeros(1, dtype=np.intp), np.zeros(1)
    least, best = rate * spare, (0, 0)  # the best state, by its step and its place then
    steps: list[tuple[Ints, int]] = []  # each state's place in the doubled list; half that list
    for penalty, weight, _ in bundles:
        if penalty >= least - 1e-12:
            break
        change, lost = np.append(change, change + weight), np.append(lost, lost + penalty)
        kept = np.lexsort((lost, change))
        kept = kept[lost[kept] < least]
        gain = rate * change[kept] - lost[kept]
        kept = kept[np.append(True, gain[1:] > np.maximum.accumulate(gain)[:-1])]
        steps.append((kept, len(change) // 2))
        change, lost = change[kept], lost[kept]
        place = int(np.searchsorted(change, spare, side="right")) - 1
        if (loss := lost[place] + rate * (spare - change[place])) < least:
            least, best = loss, (len(steps), place)

    flips = []
    step, place = best
    for (kept, half), bundle in reversed(list(zip(steps[:step], bundles, strict=False))):
        flipped, place = divmod(int(kept[place]), half)
        flips += [bundle[2]] * flipped
    return flips
