"""The linear and integer programs of facility location, solved by HiGHS on one thread."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridmote.solvers.aggregation.problem import TOLERANCE, Clock, Problem, opened, serves_all
from gridmote.solvers.arrays import Flags, Floats
from gridmote.solvers.highs import (
    PLAIN_BRANCHING,
    Highs,
    Options,
    has_solution,
    is_optimal,
    load,
    make_whole,
    solver,
    start_from,
)

_NEW_LINKS = 10  # for each home, in a round of pricing
_NOISE = 1e-9  # a share below this is the solver's rounding
_STRICT = {"threads": 1, "primal_feasibility_tolerance": 1e-8, "mip_feasibility_tolerance": 1e-8}
# For a short search from a good plan.
_BRIEF = {**PLAIN_BRANCHING, "mip_max_nodes": 40, "mip_heuristic_run_feasibility_jump": False}


@dataclass(frozen=True)
class Answer:
    opening: Floats  # how far each site is open
    shares: Floats
    bound: float  # on an integer program's cost
    home_prices: Floats  # a linear program's duals, for a whole home
    site_prices: Floats  # and for a unit of capacity


@dataclass(frozen=True)
class Model:
    """The problem over some of its `links`. At the cost `outside`, a home may do without them."""

    problem: Problem
    links: Flags
    outside: Floats | None = None
    all_open: bool = False
    """Only the assignment is sought, and sites cost nothing."""
    all_or_nothing: bool = False
    """No home is partly outside."""

    def linear(self, clock: Clock | None = None) -> Answer | None:
        """The linear relaxation's optimum, if it has one and there was time."""
        return self._solve(False, {"time_limit": clock.left if clock else math.inf}, None)

    def integer(
        self, clock: Clock, start: Floats | None = None, *, gap: float = 0.0, brief: bool = False
    ) -> Answer | None:
        """The best solution found within the limits, if any."""
        limits = {"time_limit": clock.left, "mip_rel_gap": gap, "mip_abs_gap": 0.0}
        options = {**limits, **(_BRIEF if brief else {})}
        return self._solve(True, options, start) if clock.left else None

    def _rows(self, integer: bool) -> tuple[Any, Floats, Floats]:
        """Over the columns: sites, then links, then each home's share outside."""
        from scipy import sparse

        problem, (site, home) = self.problem, np.nonzero(self.links)
        sites, homes = self.links.shape
        each, ones = np.arange(len(site)), np.ones(len(site))
        of_home = sparse.coo_array((ones, (home, each)), shape=(homes, len(site)))
        of_site = sparse.coo_array((ones, (each, site)), shape=(len(site), sites))
        fill = problem.demand[home] / problem.capacity[site]
        filled = sparse.coo_array((fill, (site, each)), shape=(sites, len(site)))
        blocks = [
            ([None, of_home, sparse.eye_array(homes)], homes, 1.0, 1.0),
            ([-sparse.eye_array(sites), filled, None], sites, -np.inf, 0.0),
        ]
        if not self.all_open:
            blocks.append(([-of_site, sparse.eye_array(len(site)), None], len(site), -np.inf, 0.0))
        if integer and not self.all_open and (total := problem.demand.sum()):
            # The open sites hold all the demand. HiGHS derives its best cuts from this row.
            enough = sparse.coo_array(problem.capacity[None, :] / total)
            blocks.append(([enough, None, None], 1, 1.0, np.inf))
        rows, counts, least, most = zip(*blocks, strict=True)
        matrix = sparse.block_array(list(rows), format="csc")
        return matrix, np.repeat(least, counts), np.repeat(most, counts)

    def _program(self, integer: bool, options: Options) -> tuple[Highs, float]:
        """The solver, and the unit in which it counts costs."""
        problem, (sites, homes) = self.problem, self.links.shape
        counts = sites, int(self.links.sum()), homes
        outside = np.full(homes, np.inf) if self.outside is None else self.outside
        may_leave = np.isfinite(outside)
        opening = problem.opening * (not self.all_open)
        costs = np.r_[opening, problem.link[self.links], np.where(may_leave, outside, 0)]
        unit = float(np.median(costs[costs > 0])) if costs.any() else 1.0
        lower = np.repeat([float(self.all_open), 0, 0], counts)
        # A bound on a share would take over part of its home's dual, so only the rows bound it.
        most = 1.0 if integer else np.inf
        upper = np.r_[np.repeat([1, most], counts[:2]), np.where(may_leave, most, 0)]
        matrix, least_sums, most_sums = self._rows(integer)

        highs = solver({**_STRICT, **options})
        load(highs, costs / unit, matrix, columns=(lower, upper), rows=(least_sums, most_sums))
        if integer:
            whole = np.repeat([True, not problem.split, self.all_or_nothing], counts)
            make_whole(highs, np.flatnonzero(whole).tolist())
        return highs, unit

    def _solve(self, integer: bool, options: Options, start: Floats | None) -> Answer | None:
        problem, (sites, homes) = self.problem, self.links.shape
        highs, unit = self._program(integer, options)
        if start is not None:
            left = 1 - (start * self.links).sum(axis=0)
            known = np.r_[opened(start) | self.all_open, start[self.links], left.clip(0)]
            start_from(highs, dict(enumerate(known.tolist())))
        highs.resetGlobalScheduler(True)  # HiGHS refuses to run on a pool of another size
        highs.run()
        if not (is_optimal(highs) or (integer and has_solution(highs))):
            return None

        solution = highs.getSolution()
        values, duals = np.array(solution.col_value), unit * np.array(solution.row_dual)
        shares = np.zeros(self.links.shape)
        shares[self.links] = values[sites:-homes]
        if integer:
            values[:sites] = values[:sites].round()
            shares = (shares if problem.split else shares.round()) * values[:sites, None]
        shares[shares < _NOISE] = 0
        served = np.abs(shares.sum(axis=0) - 1) < TOLERANCE
        shares[:, served] /= shares[:, served].sum(axis=0)
        site_prices = -duals[homes : homes + sites] / problem.capacity
        bound = unit * highs.getInfo().mip_dual_bound if integer else -math.inf
        return Answer(values[:sites], shares, bound, duals[:homes], site_prices)


def branch_and_cut(
    model: Model, start: Floats, clock: Clock, *, gap: float = 0.0, brief: bool = False
) -> tuple[Floats, float]:
    """A plan no worse than `start`, and a lower bound on those that use the model's links."""
    problem, answer = model.problem, model.integer(clock, start, gap=gap, brief=brief)
    if answer is None or not (serves_all(answer.shares) and problem.fits(answer.shares)):
        return start, 0.0
    return problem.cheapest(start, answer.shares), answer.bound


def priced_out(model: Model, clock: Clock | None = None) -> tuple[Answer | None, bool]:
    """The linear relaxation over all links, of which only those that pay are ever added.

    The flag says that the answer is the optimum, and was not cut short by the clock.
    """
    problem, links, answer = model.problem, model.links.copy(), None
    homes = np.arange(len(problem.demand))
    while found := Model(problem, links, model.outside, model.all_open).linear(clock):
        answer = found
        saving = answer.home_prices - problem.link - np.outer(answer.site_prices, problem.demand)
        saving[links] = 0
        pays = saving > 1e-9 * np.abs(answer.home_prices).max()
        if not pays.any():
            return answer, True
        for best in np.argsort(-saving, axis=0)[:_NEW_LINKS]:
            links[best, homes] |= pays[best, homes]
    return answer, False
