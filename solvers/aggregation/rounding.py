"""The wired algorithm of Huang, Wang and Wang: linear relaxation, clustering and rounding."""

import math

import numpy as np

from gridmote.solvers.aggregation.model import Answer, Model, priced_out
from gridmote.solvers.aggregation.problem import Clock, Problem
from gridmote.solvers.arrays import Flags, Floats, Ints

_FIRST_SITES = 4  # a home starts with enough links to see about this many open sites
_WHOLE = 1 - 1e-7


def relax(problem: Problem, start: Floats, clock: Clock) -> tuple[Answer | None, bool]:
    """The linear relaxation of (1), and whether it was solved to the end. `start` is any plan."""
    needed = max(problem.demand.sum() / problem.capacity.mean(), 1)
    links = problem.cheapest_links(math.ceil(_FIRST_SITES * len(start) / needed)) | (start > 0)
    return priced_out(Model(problem, links), clock)


def cluster(problem: Problem, relaxed: Answer) -> dict[int, Ints]:
    """Table II: the sites that are at all open, grouped around homes that the duals rank."""
    owner = np.full(len(problem.opening), -1)
    nearest, to_nearest = owner.copy(), np.full(len(owner), np.inf)
    for home in np.argsort(relaxed.home_prices, kind="stable"):
        distance = problem.distance[:, home]
        free = (relaxed.shares[:, home] > 0) & (owner < 0) & (distance <= to_nearest)
        if free.any():
            owner[free] = home
            nearest[distance < to_nearest] = home
            to_nearest = np.minimum(to_nearest, distance)
    left_over = (owner < 0) & relaxed.shares.any(axis=1)
    owner[left_over] = nearest[left_over]
    return {int(home): np.flatnonzero(owner == home) for home in np.unique(owner[owner >= 0])}


def round_clusters(problem: Problem, relaxed: Answer) -> Flags:
    """Tables I and III: in each cluster, the cheapest sites take over what the partial ones had."""
    sites = relaxed.opening >= _WHOLE
    load = relaxed.shares @ problem.demand
    for centre, members in cluster(problem, relaxed).items():
        partial = members[~sites[members]]
        capacity = problem.capacity[partial]
        per_unit = problem.link[partial, centre] / max(problem.demand[centre], 1e-30)
        order = np.argsort(problem.opening[partial] / capacity + per_unit, kind="stable")
        before = np.cumsum(capacity[order]) - capacity[order]
        sites[partial[order][before < _WHOLE * load[partial].sum()]] = True
    return sites
