"""The rollout policy for a short horizon: Algorithm 3.2 of Li (2011).

Each link is weighed by one trial, followed by the better of two heuristics: finishing with the
cheapest tree, or with the fastest. A trial changes either tree by at most one link, so each tree
is built once for a decision, and not twice for every link.
"""

import functools
import math
from collections.abc import Callable
from itertools import accumulate
from typing import Any, NamedTuple

from gridmote.solvers.link_schedule.trials import (
    Link,
    Problem,
    State,
    added,
    mean_trials,
    next_chance,
    trial_odds,
)

Rank = Callable[[Link, int], tuple[float, float, int]]


def _by_cost(link: Link, number: int) -> tuple[float, float, int]:
    trials = mean_trials(link.probability, link.most)
    return link.cost * trials, trials, number


def _by_time(link: Link, number: int) -> tuple[float, float, int]:
    trials = mean_trials(link.probability, link.most)
    return trials, link.cost * trials, number


def _expected_cost(link: Link) -> float:
    return link.cost * mean_trials(link.probability, link.most)


def _odds(link: Link) -> tuple[float, ...]:
    return 0.0, *trial_odds(link.probability, link.most)


class _Rest(NamedTuple):
    """A tree without one of its links."""

    cost: float
    overrun: list[float]  # entry y: the chance of missing the horizon if y more steps are needed


class _Heuristic:
    """The cost to go (3.12) of one tree, after a trial. `links` join parts, numbered from 0."""

    def __init__(
        self, parts: int, links: dict[int, Link], rank: Rank, left: int, penalty: float
    ) -> None:
        self.links, self.rank, self.penalty = links, rank, penalty
        self.tree, self.heaviest = self._span(parts)
        costs = [_expected_cost(links[k]) for k in self.tree]
        overruns = self._overruns(left)
        self.rests = [
            _Rest(math.fsum(costs[:place] + costs[place + 1 :]), overrun)
            for place, overrun in enumerate(overruns)
        ]

    def _span(self, parts: int) -> tuple[list[int], list[list[int]]]:
        """Kruskal's tree, and for two parts the place in it of the heaviest link between them."""
        tree: list[int] = []
        heaviest = [[0] * parts for _ in range(parts)]
        groups = [[part] for part in range(parts)]
        for k in sorted(self.links, key=lambda k: self.rank(self.links[k], k)):
            one, other = groups[self.links[k].a], groups[self.links[k].b]
            if one is not other:
                for b in other:
                    groups[b] = one
                    for a in one:
                        heaviest[a][b] = heaviest[b][a] = len(tree)
                one += other
                tree.append(k)
        return tree, heaviest

    def _overruns(self, left: int) -> list[list[float]]:
        import numpy as np

        longest = max(link.most for link in self.links.values())
        if sum(self.links[k].most for k in self.tree) + longest <= left:
            return [[0.0] * (longest + 1)] * len(self.tree)
        odds = [_odds(self.links[k]) for k in self.tree]
        add: Any = functools.partial(added, limit=left)
        before = list(accumulate(odds[:-1], add, initial=(1.0,)))
        after = list(accumulate(odds[:0:-1], add, initial=(1.0,)))[::-1]
        overruns = []
        for steps in map(add, before, after):
            at_least = np.append(steps[::-1].cumsum()[::-1], 0.0)
            too_many = (left + 1 - np.arange(longest + 1)).clip(0, len(steps))
            overruns.append(at_least[too_many].tolist())
        return overruns

    def after_success(self, link: Link) -> float:
        rest = self.rests[self.heaviest[link.a][link.b]]
        return rest.cost + self.penalty * rest.overrun[0]

    def after_failure(self, link: Link, number: int) -> float:
        """The link has a trial fewer to go, and may now displace the heaviest of its cycle."""
        place = self.heaviest[link.a][link.b]
        rest, rival = self.rests[place], self.tree[place]
        link = link._replace(most=link.most - 1)
        if rival != number and self.rank(self.links[rival], rival) < self.rank(link, number):
            link = self.links[rival]
        miss = math.fsum(map(float.__mul__, _odds(link), rest.overrun))
        return rest.cost + _expected_cost(link) + self.penalty * miss


def weigh(problem: Problem, state: State) -> dict[int, float]:
    """What (3.13) minimises, for each link between two parts."""
    number = {part: place for place, part in enumerate(sorted(set(state.parts)))}
    parts, failures = [number[part] for part in state.parts], dict(state.failures)
    links = {
        k: Link(parts[a], parts[b], cost, probability, most - failures.get(k, 0))
        for k, (a, b, cost, probability, most) in enumerate(problem.links)
        if parts[a] != parts[b]
    }
    left, penalty = state.left - 1, problem.penalty
    trees = [_Heuristic(len(number), links, rank, left, penalty) for rank in (_by_cost, _by_time)]
    costs = {}
    for k, link in links.items():
        good = next_chance(link.probability, link.most, 0)
        won, lost = penalty * (len(number) > 2), penalty
        if left:
            won = min(tree.after_success(link) for tree in trees)
            if good < 1:
                lost = min(tree.after_failure(link, k) for tree in trees)
        costs[k] = link.cost + good * won + (1 - good) * lost
    return costs


@functools.lru_cache(maxsize=1)
def rollout(problem: Problem) -> Callable[[State], int | None]:
    """The policy. It gives a block up if no trial promises less than the penalty."""

    @functools.lru_cache(maxsize=50_000)
    def choose(state: State) -> int | None:
        costs = weigh(problem, state)
        best = min(costs, key=costs.__getitem__)
        return best if costs[best] < problem.penalty else None

    return choose


def cost_bound(problem: Problem) -> float:
    """The policy is expected to cost no more than its first decision promises."""
    start = problem.start()
    return 0.0 if start.connected else min(problem.penalty, *weigh(problem, start).values())
