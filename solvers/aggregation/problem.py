"""Capacitated facility location: which sites to open, and which of them serves each home.

Every matrix has a row for each site and a column for each home. A plan is such a matrix of
shares, whose columns sum to one, and a site is open if it has a share of any home.
"""

import time
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridmote.solvers.arrays import Flags, Floats, Ints

TOLERANCE = 1e-7  # relative, on capacities and on costs


@dataclass(frozen=True)
class Problem:
    """Models (1) to (3) of Huang, Wang and Wang, which differ only in `link` and `split`."""

    opening: Floats
    capacity: Floats
    demand: Floats
    link: Floats  # the cost of serving all of a home; infinite if it is out of reach
    distance: Floats  # only guides searches and breaks ties
    split: bool

    @cached_property
    def reach(self) -> Flags:
        return np.isfinite(self.link)

    @cached_property
    def free_links(self) -> bool:
        return not self.link[self.reach].any()

    @cached_property
    def effort(self) -> Floats:
        """What an assignment minimises: the links' cost, or their length if they are all free."""
        if self.free_links:
            return np.where(self.reach, self.distance, np.inf)
        nudge = 1e-10 * self.link[self.reach].mean() / (self.distance.max() or 1.0)
        effort: Floats = self.link + nudge * self.distance
        return effort

    def part(self, sites: Flags | Ints | slice, homes: Flags | Ints | slice) -> "Problem":
        link, distance = self.link[sites][:, homes], self.distance[sites][:, homes]
        opening, capacity = self.opening[sites], self.capacity[sites]
        return Problem(opening, capacity, self.demand[homes], link, distance, self.split)

    def tightened(self) -> "Problem":
        """The same problem, without the links and the capacity that no plan can use."""
        usable = self.capacity[:, None] >= (0 if self.split else self.demand)
        usable = usable & (self.capacity[:, None] > 0)
        capacity = np.minimum(self.capacity, self.demand.sum() or 1.0)
        link = np.where(usable, self.link, np.inf)
        return replace(self, capacity=np.where(capacity > 0, capacity, 1.0), link=link)

    def merged(self) -> tuple["Problem", Ints]:
        """With homes that the same sites reach as one, and each home's place in that problem.

        Nothing is lost by it if links are free and homes may be split.
        """
        patterns = np.ascontiguousarray(np.packbits(self.reach, axis=0).T)
        keys = patterns.view(f"V{patterns.shape[1]}").ravel()
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        demand = np.bincount(group, self.demand).astype(float)
        return replace(self.part(slice(None), first), demand=demand, split=True), group

    def cheapest_links(self, count: int) -> Flags:
        """Of each home, as far as it has that many."""
        links = np.zeros_like(self.reach)
        np.put_along_axis(links, np.argsort(self.effort, axis=0)[:count], True, axis=0)
        return links & self.reach

    def cost(self, shares: Floats) -> float:
        used = shares > 0
        return float(self.opening[used.any(axis=1)].sum() + self.link[used] @ shares[used])

    def fits(self, shares: Floats) -> bool:
        return bool((shares @ self.demand <= self.capacity * (1 + TOLERANCE)).all())

    def cheapest(self, *plans: Floats | None) -> Floats:
        return min((plan for plan in plans if plan is not None), key=self.cost)


def opened(shares: Floats) -> Flags:
    return np.asarray(shares.any(axis=1))


def serves_all(shares: Floats) -> bool:
    return bool((np.abs(shares.sum(axis=0) - 1) <= TOLERANCE).all())


class Clock:
    """A time limit."""

    def __init__(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds

    @property
    def left(self) -> float:
        return max(0.0, self._end - time.monotonic())

    def share(self, fraction: float) -> "Clock":
        return Clock(fraction * self.left)
