"""The prices for each state that maximise average welfare (Li 2011, §4.2), by policy iteration.

A state counts the active loads of each kind. In Bellman's equation (4.4) the best price for an
arrival is the relative value that the building loses by admitting it, whatever the demand curve.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridmote.solvers.regulation.prices import Building, solve_program

MOST_STATES = 10_000
_MOST_ROUNDS = 100  # it converges as Newton's method does, in under 20
_SETTLED = 1e-7  # of the highest price

State = tuple[int, ...]


class TooManyStates(ValueError):
    pass


@dataclass(frozen=True)
class DynamicPolicy:
    prices: Mapping[State, tuple[float, ...]]
    """A kind that does not fit has its highest price, at which nothing arrives."""
    welfare: float


def list_states(building: Building) -> list[State]:
    """All that keep both limits, the empty one first. Gives up at once on too many."""
    kinds, partial = building.kinds, [(building.capacity_watts, State())]
    for number, each in enumerate(kinds, 1):
        most = building.most_holds if number == len(kinds) else building.capacity_watts
        counts = [min(most, room // each.watts) + 1 for room, _ in partial]
        if sum(counts) > MOST_STATES:
            raise TooManyStates
        partial = [
            (room - active * each.watts, (*state, active))
            for (room, state), count in zip(partial, counts, strict=True)
            for active in range(count)
        ]
    return [state for _, state in partial]


@functools.lru_cache(maxsize=16)
def solve_dynamic(building: Building) -> DynamicPolicy:
    states, kinds = list_states(building), building.kinds
    index = {state: number for number, state in enumerate(states)}
    # For each kind and state: the state after an arrival, or the same one if there is no room.
    above = np.array(
        [
            [index.get((*s[:kind], s[kind] + 1, *s[kind + 1 :]), n) for s, n in index.items()]
            for kind in range(len(kinds))
        ]
    )
    fits = above != np.arange(len(states))
    highest = np.array([[each.demand.prices[-1]] for each in kinds])
    prices = np.where(fits, np.array(solve_program(building).prices)[:, None], highest)
    for _ in range(_MOST_ROUNDS):
        welfare, values = _evaluate(building, np.array(states).T, above, prices)
        before, prices = prices, np.where(fits, (values - values[above]).clip(0, highest), highest)
        if np.abs(prices - before).max() <= _SETTLED * highest.max():
            break
    # The last bits depend on how the linear algebra was threaded, and must not reach a message.
    rounded = np.where(prices < highest, prices.astype(np.float32), highest).T.tolist()
    return DynamicPolicy(dict(zip(states, map(tuple, rounded), strict=True)), welfare)


def _evaluate(building: Building, counts: Any, above: Any, prices: Any) -> tuple[float, Any]:
    """A policy's welfare, and the value of each state relative to the empty one."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    size = counts.shape[1]
    here = np.arange(size)
    reward = np.full(size, -building.penalty * building.capacity_kw, dtype=float)
    moves = sparse.csc_array((size, size))
    for each, active, up, price in zip(building.kinds, counts, above, prices, strict=True):
        reward += building.penalty * each.kw * active
        reward += list(map(each.demand.utility, price.tolist()))
        arrivals = list(map(each.demand.rate, price.tolist()))
        departures = (active + 1) / each.stay * (up != here)
        moves += sparse.csc_array((arrivals, (here, up)), shape=(size, size))
        moves += sparse.csc_array((departures, (up, here)), shape=(size, size))
    balance = sparse.diags_array(moves.sum(axis=1)) - moves
    # The empty state's value is 0, which frees its column for the welfare.
    system = sparse.hstack([np.ones((size, 1)), balance.tocsc()[:, 1:]], format="csc")
    values = np.atleast_1d(spsolve(system, reward, permc_spec="MMD_AT_PLUS_A"))
    welfare, values[0] = float(values[0]), 0.0
    return welfare, values
