"""The optimal schedule of links, by the dynamic program (3.6) of Li (2011).

Which links are up matters only through the parts that they form. For each such partition, an array
holds the cost to go, with an axis for each link's failures. The axis of a link within a part has
length 1, so broadcasting forgets its failures when a success merges two parts.
"""

import functools
import math
from typing import Any

from gridmote.solvers.link_schedule.trials import Problem, State, joined, long_horizon, next_chance

MOST_STATES = 200_000_000  # over all steps; each keeps a byte
_LEAST_STEPS = 16  # are counted, for the working arrays take the memory of so many
_MOST_LINKS = 32  # the axes that NumPy can broadcast
_LEAST_COUNTED = 5_000  # an array takes the time of so many states, however small it is
_GIVE_UP = -1

Parts = tuple[int, ...]


def shapes(problem: Problem) -> dict[Parts, tuple[int, ...]] | None:
    """The shape of the array for each partition, or None if the problem is too large."""
    if len(problem.links) > _MOST_LINKS:
        return None
    found: dict[Parts, tuple[int, ...]] = {}
    trials = [link.most for link in problem.links]
    # The costs settle once any tree has time to come up, so further steps are not counted.
    steps = max(min(problem.horizon, long_horizon(problem.nodes, trials)), _LEAST_STEPS)
    waiting, states = [problem.start().parts], 0
    for parts in waiting:
        if parts not in found:
            found[parts] = tuple(1 if parts[k.a] == parts[k.b] else k.most for k in problem.links)
            states += steps * max(math.prod(found[parts]), _LEAST_COUNTED)
            if states > MOST_STATES:
                return None
            waiting += [joined(parts, link) for link in problem.links]
    return found


class Optimum:
    """A `Policy`, and in `cost` what it is expected to cost."""

    def __init__(self, problem: Problem) -> None:
        import numpy as np

        sizes = shapes(problem)
        if sizes is None:
            raise ValueError(f"the dynamic program has over {MOST_STATES:,} states")
        self.problem = problem
        self.choices: list[dict[Parts, Any]] = []  # with 1, 2, ... steps left
        to_go = {p: np.full(shape, problem.penalty * any(p)) for p, shape in sizes.items()}  # (3.7)
        for _ in range(problem.horizon):
            best = {parts: self._best(parts, to_go) for parts in sizes if any(parts)}
            self.choices.append({parts: choice for parts, (_, choice) in best.items()})
            if all(np.array_equal(cost, to_go[parts]) for parts, (cost, _) in best.items()):
                break  # this step changed nothing, so no further one will
            to_go |= {parts: cost for parts, (cost, _) in best.items()}
        self.cost = float(to_go[problem.start().parts].flat[0])

    def _best(self, parts: Parts, to_go: dict[Parts, Any]) -> tuple[Any, Any]:
        import numpy as np

        links, here = self.problem.links, to_go[parts]
        # Idling for a step never beats acting at once, so it is chosen only to the end.
        best = np.full(here.shape, self.problem.penalty)
        choice = np.full(here.shape, _GIVE_UP, dtype=np.int8)
        for k, link in enumerate(links):
            if parts[link.a] != parts[link.b]:
                counts = range(link.most)
                good = np.array([next_chance(link.probability, link.most, m) for m in counts])
                good = good.reshape([-1 if axis == k else 1 for axis in range(len(links))])
                cost = here.take([min(m + 1, link.most - 1) for m in counts], axis=k)
                cost *= 1 - good
                cost += link.cost + good * to_go[joined(parts, link)]
                better = cost < best
                np.copyto(best, cost, where=better)
                np.copyto(choice, k, where=better)
        return best, choice

    def __call__(self, state: State) -> int | None:
        table = self.choices[min(state.left, len(self.choices)) - 1][state.parts]
        failures = dict(state.failures)
        tried = int(table[tuple(failures.get(k, 0) for k in range(table.ndim))])
        return None if tried == _GIVE_UP else tried


@functools.lru_cache(maxsize=1)
def optimum(problem: Problem) -> Optimum:
    return Optimum(problem)
