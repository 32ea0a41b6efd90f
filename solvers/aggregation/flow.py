"""How much demand a set of sites can carry, and the greedy choice of sites that rests on it."""

import heapq
import math

import numpy as np

from gridmote.solvers.aggregation.problem import Problem
from gridmote.solvers.arrays import Flags

_UNITS = 2**30  # SciPy's flows are 32-bit integers


class Supply:
    """The paper's f(N), a maximum flow. Rounding to whole units errs on the hopeful side."""

    def __init__(self, problem: Problem) -> None:
        self.unit = (float(problem.demand.sum()) or 1.0) / _UNITS
        self.capacity = np.ceil(problem.capacity / self.unit).clip(max=_UNITS).astype(np.int64)
        merged, _ = problem.merged()
        self.reach, self.demand = merged.reach, (merged.demand / self.unit).astype(np.int64)
        self.total = int(self.demand.sum())

    def __call__(self, sites: Flags) -> int:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import maximum_flow

        reach, capacity = self.reach[sites], self.capacity[sites]
        if reach.all():
            return min(int(capacity.sum()), self.total)
        site, group = np.nonzero(reach)
        count, groups = reach.shape
        source, sink = count + groups, count + groups + 1
        tails = np.r_[np.full(count, source), site, count + np.arange(groups)].astype(np.int32)
        heads = np.r_[np.arange(count), count + group, np.full(groups, sink)].astype(np.int32)
        limits = np.r_[capacity, self.demand[group], self.demand].astype(np.int32)
        network = csr_array((limits, (tails, heads)), shape=(sink + 1, sink + 1))
        return int(maximum_flow(network, source, sink).flow_value)


def greedy(problem: Problem, already: Flags | None = None) -> Flags:
    """Table IV: open the site that adds the most flow for its cost, until all demand flows.

    A site's gain never grows as others open, so a stale one is recomputed only when it leads.
    """
    supply = Supply(problem)
    sites = np.zeros(len(problem.opening), bool) if already is None else already.copy()
    carried = supply(sites)

    def entry(site: int, gain: int, as_of: int) -> tuple[float, int, int, int]:
        cost = problem.opening[site]
        return -gain / cost if cost else -math.inf, site, gain, as_of

    alone = np.minimum(supply.capacity, supply.reach @ supply.demand)
    queue = sorted(entry(site, alone[site], -1) for site in np.flatnonzero(~sites).tolist())
    while queue and carried < supply.total:
        _, site, gain, as_of = heapq.heappop(queue)
        sites[site] = True
        if as_of == carried:
            carried += gain
            continue
        if gain := supply(sites) - carried:
            heapq.heappush(queue, entry(site, gain, carried))
        sites[site] = False
    for home in np.flatnonzero(~problem.reach[sites].any(axis=0)):  # it has no demand to flow
        if not problem.reach[sites, home].any():
            sites[np.argmin(problem.opening + problem.link[:, home])] = True
    return sites
