"""The method `best`: plans from relaxations, improved by local searches, and then a proof."""

import math
from dataclasses import replace

import numpy as np

from gridmote.solvers.aggregation.assignment import complete
from gridmote.solvers.aggregation.bounds import rounded_up, with_nearest
from gridmote.solvers.aggregation.exchange import exchange, recentre
from gridmote.solvers.aggregation.model import Model, branch_and_cut
from gridmote.solvers.aggregation.problem import TOLERANCE, Clock, Problem, opened
from gridmote.solvers.arrays import Flags, Floats

_DISTRICT = 5  # open sites, and as many closed ones
_DISTRICT_LINKS = 5  # of each home
_MOST_LINKS = 40_000  # beyond this, HiGHS gets nowhere in minutes
_FEW_LINKS = 5_000
_LEAST_S = 0.2


class Best:
    """Holds the cheapest plan and the highest bound so far."""

    def __init__(self, problem: Problem, plan: Floats, bound: float, gap: float) -> None:
        self.problem, self.plan, self.bound, self.gap = problem, plan, bound, gap

    @property
    def proven(self) -> bool:
        cost = self.problem.cost(self.plan)
        return cost - self.bound <= max(self.gap, TOLERANCE) * cost

    def begin(self, starts: list[Flags], clock: Clock) -> None:
        """The first start is tried even if there is no time."""
        for number, sites in enumerate(starts):
            if (clock.left or not number) and not self.proven:
                free = self.problem.free_links
                self._try(sites if free else recentre(self.problem, sites, clock))

    def improve(self, starts: list[Flags], seed: int, clock: Clock) -> None:
        problem, random = self.problem, np.random.default_rng(seed)
        links = int(problem.reach.sum())
        if links > _FEW_LINKS and problem.free_links:
            self._relax(clock.share(0.7))
            self._by_districts(random, clock.share(0.6))
        elif links > _FEW_LINKS:
            self._exchange(starts, clock.share(0.6))
            self._by_districts(random, clock.share(0.6))
            self._relax(clock.share(0.7))
        if links <= _MOST_LINKS:
            self.prove(clock)
        else:
            self._by_districts(random, clock)

    def prove(self, clock: Clock) -> None:
        """The whole integer program."""
        if not self.proven:
            model = Model(self.problem, self.problem.reach)
            self.plan, bound = branch_and_cut(model, self.plan, clock, gap=self.gap)
            self._raise(bound)

    def _try(self, sites: Flags | None) -> None:
        if sites is not None and not self.proven:
            self.plan = self.problem.cheapest(self.plan, complete(self.problem, sites, self.plan))

    def _raise(self, bound: float) -> None:
        self.bound = max(self.bound, rounded_up(self.problem, bound))

    def _relax(self, clock: Clock) -> None:
        """With split homes the integer program is far easier, and chooses nearly the same sites."""
        if self.proven or clock.left < _LEAST_S:
            return
        problem, start, count = self.problem, self.plan, len(self.plan)
        if problem.free_links:
            problem, group = problem.merged()
            start = np.zeros(problem.link.shape)
            np.add.at(start.T, group, (self.plan * self.problem.demand.clip(1e-30)).T)
            start /= start.sum(axis=0)
        else:
            count = math.ceil(4 * count / opened(start).sum())  # a home sees about four open sites
        if np.minimum(problem.reach.sum(axis=0), count).sum() <= _MOST_LINKS:
            bound, sites = with_nearest(problem, count, clock, start, self.gap / 2)
            self._raise(bound)
            self._try(sites)

    def _exchange(self, starts: list[Flags], clock: Clock) -> None:
        """From the sites of the best plan, and then from the other starts."""
        ends = {opened(self.plan).tobytes()}
        for start in {each.tobytes(): each for each in (opened(self.plan), *starts)}.values():
            if self.proven or not clock.left:
                return
            sites = exchange(self.problem, start, clock)
            if sites.tobytes() not in ends:
                ends.add(sites.tobytes())
                self._try(sites)

    def _by_districts(self, random: np.random.Generator, clock: Clock) -> None:
        """Plan the homes of a few neighbouring sites anew. Districts grow when none improves."""
        size = _DISTRICT
        while True:
            before = self.problem.cost(self.plan)
            for site in random.permutation(np.flatnonzero(opened(self.plan))):
                if self.proven or clock.left < _LEAST_S:
                    return
                if self.plan[site].any():
                    self._replan(self._district(site, size), clock)
            if self.problem.cost(self.plan) > before * (1 - 1e-5):
                if size >= opened(self.plan).sum():
                    return
                size += 3

    def _district(self, site: int, size: int) -> Flags:
        is_open = opened(self.plan)
        order = np.argsort(self.problem.distance[:, self.plan[site] > 0].mean(axis=1))
        district = np.zeros_like(is_open)
        district[order[is_open[order]][:size]] = district[order[~is_open[order]][:size]] = True
        return district

    def _replan(self, district: Flags, clock: Clock) -> None:
        """What a split home gets from outside the district stays as it is."""
        inside = self.plan[district].sum(axis=0)
        homes = inside > 0
        if not homes.any():
            return
        part, weight = self.problem.part(district, homes), inside[homes]
        part = replace(part, demand=part.demand * weight, link=part.link * weight)
        block = np.ix_(district, homes)
        start = self.plan[block] / weight
        model = Model(part, part.cheapest_links(_DISTRICT_LINKS) | (start > 0))
        plan, _ = branch_and_cut(model, start, clock.share(0.25), gap=1e-3, brief=True)
        self.plan = self.plan.copy()
        self.plan[block] = plan * weight


def favourites(problem: Problem, favour: Floats) -> list[Flags]:
    """The sites that a relaxation opens most: just enough for the demand, and a few more."""
    order = np.argsort(-favour, kind="stable")
    enough = int(np.searchsorted(np.cumsum(problem.capacity[order]), problem.demand.sum())) + 1
    counts = {enough, enough + 1, max(enough, round(favour.sum()))}
    return [np.argsort(order) < count for count in sorted(counts, reverse=True)]
