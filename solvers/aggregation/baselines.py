"""A genetic algorithm and a tabu search over sets of open sites.

The paper compares itself with both and describes neither. They share one estimate of a set's
cost and one budget of estimates, and each ends with the few best sets that it saw.
"""

import numpy as np

from gridmote.solvers.aggregation.assignment import by_regret
from gridmote.solvers.aggregation.flow import Supply
from gridmote.solvers.aggregation.problem import Clock, Problem
from gridmote.solvers.arrays import Flags

ESTIMATES = 4000
_FINALISTS = 3


class Search:
    """The sets seen so far, and what is left of the budget."""

    def __init__(self, problem: Problem, seed: int, clock: Clock) -> None:
        self.problem, self.clock, self.random = problem, clock, np.random.default_rng(seed)
        self.supply, self.count = Supply(problem), len(problem.opening)
        self.seen: dict[bytes, float] = {}
        self.asked = 0
        # Leaving a home out costs more than opening a site for it would.
        self.fine = 1.1 * float((problem.opening[:, None] + problem.link).min(axis=0).max())
        # Where only capacity counts many sets tie, and a roomier one is nearer to shedding a site.
        only_capacity = problem.free_links and bool(problem.reach.all())
        self.per_capacity = only_capacity * 1e-6 * self.fine / problem.capacity.sum()

    @property
    def spent(self) -> bool:
        """Sets seen before are nearly free, but a small problem has no others."""
        return len(self.seen) >= min(ESTIMATES, 2**self.count) or self.asked >= 5 * ESTIMATES

    @property
    def goes_on(self) -> bool:
        return not self.spent and self.clock.left > 0

    def estimate(self, sites: Flags) -> float:
        self.asked += 1
        if (key := sites.tobytes()) not in self.seen:
            self.seen[key] = self._estimate(sites)
        return self.seen[key]

    def _estimate(self, sites: Flags) -> float:
        problem, supply = self.problem, self.supply
        if problem.free_links and problem.split:
            links, left_out = 0.0, len(problem.demand) * (1 - supply(sites) / (supply.total or 1))
        else:
            shares = by_regret(problem, sites)
            used = shares > 0
            links = float(problem.link[used] @ shares[used])
            left_out = len(problem.demand) - float(shares.sum())
        fines = self.fine * (1 + left_out) if left_out > 1e-9 else 0.0
        bonus = self.per_capacity * problem.capacity[sites].sum()
        return float(problem.opening[sites].sum() + links + fines - bonus)

    def random_set(self) -> Flags:
        """Sites in a random order, until they hold the demand and reach every home."""
        problem, order = self.problem, self.random.permutation(self.count)
        enough = np.searchsorted(np.cumsum(problem.capacity[order]), problem.demand.sum())
        sites = np.zeros(self.count, bool)
        sites[order[: max(enough, problem.reach[order].argmax(axis=0).max()) + 1]] = True
        return sites

    def finalists(self) -> list[Flags]:
        best = sorted(self.seen, key=self.seen.__getitem__)[:_FINALISTS]
        return [np.frombuffer(key, bool).copy() for key in best]


def genetic(search: Search, population: int = 40, flips: float = 1.5) -> None:
    """Steady state: binary tournaments, uniform crossover, and a new child replaces the worst."""
    random = search.random
    members = [search.random_set()]
    costs = [search.estimate(members[0])]
    while search.goes_on and len(members) < population:
        members.append(search.random_set())
        costs.append(search.estimate(members[-1]))
    while search.goes_on:
        pairs = random.integers(population, size=(2, 2)).tolist()
        mother, father = (members[min(pair, key=costs.__getitem__)] for pair in pairs)
        child = np.where(random.random(search.count) < 0.5, mother, father)
        child ^= random.random(search.count) < flips / max(search.count, 2 * flips)
        is_new = child.tobytes() not in search.seen
        cost, worst = search.estimate(child), int(np.argmax(costs))
        if is_new and cost <= costs[worst]:
            members[worst], costs[worst] = child, cost


def tabu(search: Search, tenure: int = 2, sample: int = 100) -> None:
    """Make the best of a sample of moves, even uphill, and leave its sites alone for a while.

    A move opens a site, closes one, or does both. One that sets a record is never barred.
    """
    sites = search.random_set()
    record, free_from, turn = search.estimate(sites), np.zeros(search.count), 0
    while search.goes_on:
        turn += 1
        allowed = []
        for move in _moves(search, sites, sample):
            trial = sites.copy()
            trial[move] ^= True
            cost = search.estimate(trial)
            if cost < record or (free_from[move] <= turn).all():
                allowed.append((cost, move))
            if not search.goes_on:
                break
        if allowed:
            cost, move = min(allowed)
            sites[move] ^= True
            record = min(record, cost)
            free_from[move] = turn + 1 + search.random.integers(1, tenure + 1)


def _moves(search: Search, sites: Flags, sample: int) -> list[list[int]]:
    random = search.random
    moves = [[site] for site in random.permutation(search.count)[: sample // 2].tolist()]
    if sites.any() and not sites.all():
        ends = [random.choice(np.flatnonzero(side), sample // 2) for side in (sites, ~sites)]
        moves += np.column_stack(ends).tolist()
    return moves
