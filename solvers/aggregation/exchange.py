"""Local searches over the set of open sites."""

from collections.abc import Iterator

import numpy as np

from gridmote.solvers.aggregation.assignment import by_regret, transport
from gridmote.solvers.aggregation.bounds import knapsacks
from gridmote.solvers.aggregation.problem import Clock, Problem
from gridmote.solvers.arrays import Flags, Floats

_ROUNDS = 8
_TRIES = 40  # in a row without a gain


def recentre(problem: Problem, sites: Flags, clock: Clock) -> Flags:
    """As in k-medoids, move each site to the candidate that serves its homes most cheaply."""
    for _ in range(_ROUNDS):
        if not clock.left:
            break
        shares, moved = by_regret(problem, sites), sites.copy()
        for site in np.flatnonzero(shares.any(axis=1)):
            homes = np.flatnonzero(shares[site])
            costs = problem.opening + problem.link[:, homes] @ shares[site, homes]
            too_small = problem.capacity < shares[site] @ problem.demand
            best = np.argmin(np.where(moved | too_small, np.inf, costs))
            if not (moved[best] or too_small[best]) and costs[best] < costs[site]:
                moved[[site, best]] = False, True
        if (moved == sites).all():
            break
        sites = moved
    return sites


def exchange(problem: Problem, sites: Flags, clock: Clock) -> Flags:
    """Open a site, close one, or do both, for as long as that pays with split homes."""
    cost, prices = _priced(problem, sites)
    seen = {sites.tobytes()}
    while clock.left and np.isfinite(cost):
        hopes = sorted(_changes(problem, sites, prices, cost), key=lambda change: change[0])
        for trial in [trial for _, trial in hopes if trial.tobytes() not in seen][:_TRIES]:
            seen.add(trial.tobytes())
            new_cost, new_prices = _priced(problem, trial)
            if new_cost < cost * (1 - 1e-9):
                sites, cost, prices = trial, new_cost, new_prices
                break
            if not clock.left:
                break
        else:
            break
    return sites


def _priced(problem: Problem, sites: Flags) -> tuple[float, Floats]:
    """The cost with these sites, and what one more unit of capacity would save at each."""
    part, prices = problem.part(sites, slice(None)), np.zeros(len(sites))
    answer = transport(part) if part.reach.any(axis=0).all() else None
    if answer is None:
        return np.inf, prices
    prices[sites] = answer.site_prices.clip(0)
    return part.cost(answer.shares), prices


def _changes(
    problem: Problem, sites: Flags, prices: Floats, cost: float
) -> Iterator[tuple[float, Flags]]:
    """Each change that may pay, with a lower bound on its cost: the dual at today's prices."""
    rows, total = np.flatnonzero(sites), problem.demand.sum()
    offers = problem.link[rows] + np.outer(prices[rows], problem.demand)
    first, second = np.sort(np.vstack([offers, np.full(offers.shape[1], cost)]), axis=0)[:2]
    favourite = rows[offers.argmin(axis=0)]
    for closed in (None, *rows):
        kept = sites & (np.arange(len(sites)) != closed)
        paid = np.asarray(np.where(kept[favourite], first, second), dtype=float)
        least = paid.sum() + (problem.opening - prices * problem.capacity)[kept].sum()
        missing = total - problem.capacity[kept].sum()
        if closed is not None and missing <= 0 and least < cost:
            yield least, kept
        with_site = least + knapsacks(problem, paid)[0]
        hopeful = np.flatnonzero(~sites & (problem.capacity >= missing) & (with_site < cost))
        for site in hopeful[np.argsort(with_site[hopeful])][:_TRIES]:
            yield with_site[site], kept | (np.arange(len(sites)) == site)
