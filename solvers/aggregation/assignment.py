"""From a set of open sites to a plan that respects their capacity."""

from dataclasses import replace

import numpy as np

from gridmote.solvers.aggregation.flow import greedy
from gridmote.solvers.aggregation.model import Answer, Model, priced_out
from gridmote.solvers.aggregation.problem import Clock, Problem, serves_all
from gridmote.solvers.arrays import Flags, Floats, Ints

_FIRST_LINKS = 5  # of each home, before any is priced
_REPAIRS = 150  # for each site
_PARTNERS, _MOST_SWAPS = 200, 200_000  # weighed in one step


def by_regret(problem: Problem, sites: Flags) -> Floats:
    """A quick assignment, which may leave homes out.

    In each round every waiting home asks its best site that has room, and a site takes first
    those that would lose the most by going to their second best.
    """
    shares = np.zeros(problem.link.shape)
    rows, demand = np.flatnonzero(sites), problem.demand
    effort, room = problem.effort[rows], problem.capacity[rows]
    wanting, homes = np.ones(len(demand)), np.arange(len(demand))
    while len(homes) and len(rows):
        has_room = room[:, None] > 0 if problem.split else room[:, None] >= demand[homes]
        offers = np.where(has_room, effort[:, homes], np.inf)
        site, each = offers.argmin(axis=0), np.arange(len(homes))
        best = offers[site, each]
        offers[site, each] = np.inf
        hopeful = np.isfinite(best)
        homes, site = homes[hopeful], site[hopeful]
        regret = offers.min(axis=0)[hopeful] - best[hopeful]
        order = np.lexsort((-regret / demand[homes].clip(1e-30), site))
        homes, site = homes[order], site[order]
        need = wanting[homes] * demand[homes]
        left = room[site] - ahead_in_group(need, site)
        granted = (need <= left).astype(float)
        if problem.split:
            np.divide(left, need, out=granted, where=(need > left) & (left > 0))
        shares[rows[site], homes] += granted * wanting[homes]
        room = room - np.bincount(site, granted * need, len(rows))
        if problem.split:
            room[site[granted < 1]] = 0
        wanting[homes] *= 1 - granted
        homes = homes[granted < 1]
    return shares


def ahead_in_group(amounts: Floats, groups: Ints) -> Floats:
    """For each item, the sum of those before it in its group. `groups` is sorted.

    >>> ahead_in_group(np.array([1.0, 2.0, 4.0, 8.0]), np.array([0, 0, 3, 3])).tolist()
    [0.0, 1.0, 0.0, 4.0]
    """
    before = np.cumsum(amounts) - amounts
    ahead: Floats = before - before[np.searchsorted(groups, groups)]
    return ahead


def transport(problem: Problem) -> Answer | None:
    """The best split assignment to all of the problem's sites, if they suffice."""
    problem = replace(problem, link=problem.effort, split=True)
    quick = by_regret(problem, np.ones(len(problem.opening), bool))
    links = problem.cheapest_links(_FIRST_LINKS) | (quick > 0)
    for first in (links, problem.reach):  # the few may hold no solution where all links do
        if answer := priced_out(Model(problem, first, all_open=True))[0]:
            return answer if serves_all(answer.shares) else None
    return None


class _Packing:
    """Whole homes at sites, improved by moving one home or swapping two."""

    def __init__(self, problem: Problem, shares: Floats) -> None:
        self.effort, self.demand = problem.effort, problem.demand
        self.site = shares.argmax(axis=0)
        self.homes = np.arange(len(self.site))
        sites = len(problem.capacity)
        self.excess = np.bincount(self.site, self.demand, sites) - problem.capacity * (1 + 1e-12)
        self.typical = float(self.effort[self.site, self.homes].mean()) or 1.0
        self.random = np.random.default_rng(0)

    def repair(self) -> bool:
        """Overload is fined, and more at a site that cannot shed it, so it travels to room."""
        fines = np.full(len(self.excess), 0.1 * self.typical / (self.demand.mean() or 1.0))
        stuck = 1e9 * fines[0]
        for _ in range(_REPAIRS * len(fines)):
            if self.excess.max() <= 0:
                break
            site = int(self.random.choice(np.flatnonzero(self.excess > 0)))
            if not self._step(site, fines):
                fines[site] *= 1.5
                if fines[site] > stuck:
                    break
        return bool(self.excess.max() <= 0)

    def improve(self) -> None:
        while sum(self._step(site, None) for site in range(len(self.excess))):
            pass

    def _step(self, site: int, fines: Floats | None) -> bool:
        """Make the best change for a home of this site. With no `fines`, overload is barred."""
        ours, others = np.flatnonzero(self.site == site), np.flatnonzero(self.site != site)
        if not len(ours):
            return False
        coming = self.effort[site, others] - self.effort[self.site[others], others]
        most = min(np.isfinite(coming).sum(), _PARTNERS, _MOST_SWAPS // len(ours))
        likely = np.argsort(coming)[:most]
        others, nobody = others[likely], np.zeros(len(self.excess))
        # A move is a swap with nobody, so the columns are the other homes and then the sites.
        target = np.r_[self.site[others], np.arange(len(nobody))]
        shift = self.demand[ours, None] - np.r_[self.demand[others], nobody]
        going = self.effort[:, ours][target].T - self.effort[site, ours, None]
        change = going + np.r_[coming[likely], nobody]
        for at, after in ((site, self.excess[site] - shift), (target, self.excess[target] + shift)):
            if fines is None:
                change[after > 0] = np.inf
            else:
                change += fines[at] * (after.clip(0) - np.maximum(self.excess[at], 0))
        change[:, target == site] = np.inf
        row, column = np.unravel_index(change.argmin(), change.shape)
        if change[row, column] >= -1e-9 * self.typical:
            return False
        self.site[ours[row]] = target[column]
        if column < len(others):
            self.site[others[column]] = site
        self.excess[site] -= shift[row, column]
        self.excess[target[column]] += shift[row, column]
        return True


def _assign(problem: Problem, sites: Flags) -> tuple[Floats | None, Flags]:
    """A plan on just these sites; or none, and the homes at the sites that stayed overloaded."""
    part = problem.part(sites, slice(None))
    answer, crowded = transport(part), np.ones(len(problem.demand), bool)
    if answer is None:
        return None, crowded
    shares = answer.shares
    if not problem.split:
        packing = _Packing(part, shares)
        if not packing.repair():
            return None, packing.excess[packing.site] > 0
        packing.improve()
        shares = np.zeros_like(shares)
        shares[packing.site, packing.homes] = 1
    plan = np.zeros(problem.link.shape)
    plan[sites] = shares
    return plan if problem.fits(plan) else None, crowded


def complete(problem: Problem, sites: Flags, known: Floats | None = None) -> Floats | None:
    """A plan on these sites, and on more where they do not suffice.

    Where homes are packed too tightly for that, those around them go where `known` has them.
    """
    sites = greedy(problem, sites)
    while True:
        plan, crowded = _assign(problem, sites)
        if plan is not None:
            return plan
        helpful = ~sites & problem.reach[:, crowded].any(axis=1)
        if not helpful.any():
            return None if known is None else _around(problem, sites, crowded, known)
        nearest = problem.link[:, crowded].min(axis=1)
        sites[np.argmin(np.where(helpful, problem.opening + nearest, np.inf))] = True


def _around(problem: Problem, sites: Flags, crowded: Flags, known: Floats) -> Floats | None:
    kept = np.asarray(known[:, crowded].any(axis=1))
    rest = np.asarray(~known[kept].any(axis=0))
    if problem.split or not rest.any():
        return known
    plan, block = known.copy(), np.ix_(~kept, rest)
    plan[block] = complete(problem.part(~kept, rest), sites[~kept], known[block])
    return plan


def admit(problem: Problem, clock: Clock) -> Floats:
    """A first plan, whatever it costs. If not all homes fit, it holds as many as it can whole."""
    everywhere = np.ones(len(problem.opening), bool)
    quick = by_regret(problem, everywhere)
    if serves_all(quick):
        return quick
    if (plan := _assign(problem, everywhere)[0]) is not None:
        return plan
    quick[:, quick.sum(axis=0) < 1 - 1e-9] = 0
    free = replace(problem, link=np.where(problem.reach, 0.0, np.inf))
    model = Model(free, free.reach, np.ones(len(free.demand)), all_open=True, all_or_nothing=True)
    answer = model.integer(clock, quick)
    return answer.shares if answer and problem.fits(answer.shares) else quick
