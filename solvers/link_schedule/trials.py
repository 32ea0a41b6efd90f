"""Links that come up after a truncated geometric number of trials (Li 2011, §3.1).

In a block, one link is tried in each step, until the links that are up connect the network. If
the horizon comes first, a penalty is due. A *policy* chooses the link, or gives the block up.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple


class Link(NamedTuple):
    a: int
    b: int
    cost: float  # of a trial
    probability: float
    most: int  # trials


@functools.lru_cache(maxsize=2**16)
def trial_odds(probability: float, most: int) -> tuple[float, ...]:
    """The chance that the first, second, ... trial is the one that succeeds: (3.1).

    After m failures, the rest are distributed as with `most` - m: (3.4).

    >>> trial_odds(0.75, 2)
    (0.8, 0.2)
    """
    weights = [(1 - probability) ** failures for failures in range(most)]
    total = math.fsum(weights)
    return tuple(weight / total for weight in weights)


@functools.lru_cache(maxsize=2**16)
def mean_trials(probability: float, most: int) -> float:
    """(3.2), as a sum, which loses no digits when the probability is small."""
    return math.fsum(y * odds for y, odds in enumerate(trial_odds(probability, most), start=1))


def next_chance(probability: float, most: int, failures: int) -> float:
    return trial_odds(probability, min(max(most - failures, 1), most))[0]


def long_horizon(nodes: int, most_trials: Iterable[int]) -> int:
    """Steps within which any spanning tree comes up."""
    return sum(sorted(most_trials, reverse=True)[: nodes - 1])


class State(NamedTuple):
    """What matters of a block so far. Links within one part never do."""

    parts: tuple[int, ...]  # for each node, the least node of its part
    failures: tuple[tuple[int, int], ...]  # links between parts that have failed, and how often
    left: int  # steps

    @property
    def connected(self) -> bool:
        return not any(self.parts)


class Problem(NamedTuple):
    nodes: int
    links: tuple[Link, ...]
    horizon: int
    penalty: float

    def start(self) -> State:
        return State(tuple(range(self.nodes)), (), self.horizon)

    def after(self, state: State, tried: int, *, success: bool) -> State:
        """(3.5)."""
        parts, failures = state.parts, dict(state.failures)
        if success:
            parts = joined(parts, self.links[tried])
        else:
            failures[tried] = failures.get(tried, 0) + 1
        apart = [k for k in sorted(failures) if parts[self.links[k].a] != parts[self.links[k].b]]
        return State(parts, tuple((k, failures[k]) for k in apart), state.left - 1)


def joined(parts: tuple[int, ...], link: Link) -> tuple[int, ...]:
    low, high = sorted((parts[link.a], parts[link.b]))
    return tuple([low if part == high else part for part in parts])


Policy = Callable[[State], int | None]


class Outlook(NamedTuple):
    """The exact means of a block."""

    spent: float  # on trials
    steps: float
    miss: float  # the chance of not connecting

    def cost(self, penalty: float) -> float:
        return self.spent + penalty * self.miss


def follow(problem: Problem, policy: Policy, most_states: float = math.inf) -> Outlook | None:
    """Carry the chances through every state that the policy reaches, unless there are too many."""
    spent = steps = miss = 0.0
    states = {problem.start(): 1.0}
    while states:
        if (most_states := most_states - len(states)) < 0:
            return None
        later: defaultdict[State, float] = defaultdict(float)
        for state, chance in states.items():
            if state.connected:
                continue
            if not state.left or (tried := policy(state)) is None:
                miss += chance
                continue
            link = problem.links[tried]
            spent, steps = spent + chance * link.cost, steps + chance
            good = next_chance(link.probability, link.most, dict(state.failures).get(tried, 0))
            later[problem.after(state, tried, success=True)] += chance * good
            if good < 1:
                later[problem.after(state, tried, success=False)] += chance * (1 - good)
        states = later
    return Outlook(spent, steps, miss)


def added(first: Any, second: Any, limit: int) -> Any:
    """The distribution of the sum of two numbers of steps, as the product (3.11) gives it.

    Entry n is the chance of n steps. All beyond `limit` are lumped into one, and not taken as
    what is left of 1, for a penalty multiplies even the smallest chance.
    """
    import numpy as np

    total = np.convolve(first, second)
    if len(total) > limit + 2:
        total[limit + 1] = total[limit + 1 :].sum()
    return total[: limit + 2]


def one_by_one(links: Sequence[Link], horizon: int) -> Outlook:
    """The policy of §3.2.1: each link in turn is tried until it is up."""
    import numpy as np

    if sum(link.most for link in links) <= horizon:
        trials = [mean_trials(link.probability, link.most) for link in links]
        costs = [link.cost * mean for link, mean in zip(links, trials, strict=True)]
        return Outlook(math.fsum(costs), math.fsum(trials), 0.0)
    spent = steps = 0.0
    elapsed = np.ones(1)
    for link in links:
        odds = np.array([0.0, *trial_odds(link.probability, link.most)])
        comes_to = odds[::-1].cumsum()[::-1][1:]  # the chance of a first, second, ... trial
        made = float(np.convolve(elapsed, comes_to)[:horizon].sum())
        spent, steps = spent + link.cost * made, steps + made
        elapsed = added(elapsed, odds, horizon)
    return Outlook(spent, steps, float(elapsed[horizon + 1 :].sum()))
