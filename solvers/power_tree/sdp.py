"""Li's flow model (2.1), its semidefinite relaxation (2.38), and the rounding of Algorithm 2.1.

The relaxation's rows touch only the diagonal and the last column of its matrix X. That pattern is
chordal, so the rest can be filled in to make X semidefinite exactly if each link's block
[[x, x], [x, 1]] is, and the blocks are what the solver is given. An interior-point method fills in
the X of largest determinant, whose covariance is diagonal with the entries x - x².
"""

import math
import warnings
from collections.abc import Collection
from random import Random
from typing import Any

from gridmote.solvers.forests import Link
from gridmote.solvers.power_tree.exact import Solution
from gridmote.solvers.power_tree.trees import Powers, links_of, total_power, trim

# As in Li's experiments.
THRESHOLD = 0.5
SHRINK = 0.9
ITERATIONS = 4

_ACCURACY = 1e-6  # of the solver, with room to spare; it is taken off the bound


def _cvxpy() -> Any:
    """It takes a second to import, and hides its functions from a type checker."""
    import cvxpy

    return cvxpy


def _scale(powers: Powers) -> float:
    return total_power(powers, trim(powers, links_of(powers))) or 1.0


def flow_model(powers: Powers, chosen: Any) -> tuple[Any, list[Any], float]:
    """The objective and the rows (2.2) to (2.9) and (2.21), and the objective's unit of power.

    `chosen` is a CVXPY expression with an entry for each of `links_of(powers)`.
    """
    import numpy as np
    from scipy.sparse import csr_array

    cp = _cvxpy()
    links, others = links_of(powers), len(powers) - 1
    place = {sensor: number for number, sensor in enumerate(powers)}
    rows, shape = np.arange(len(links)), (len(links), len(powers))
    tails, heads = (
        csr_array((np.ones(len(links)), (rows, [place[link[end]] for link in links])), shape=shape)
        for end in (0, 1)
    )
    unit = _scale(powers) / len(powers)
    there = np.array([powers[a][b] for a, b in links]) / unit
    back = np.array([powers[b][a] for a, b in links]) / unit

    power = cp.Variable(len(powers), nonneg=True)
    forward, backward = (cp.Variable(len(links), nonneg=True) for _ in range(2))
    inflow = heads.T @ forward + tails.T @ backward
    outflow = tails.T @ forward + heads.T @ backward
    constraints = [
        outflow[0] == others,
        inflow[0] == 0,
        (inflow - outflow)[1:] == 1,
        forward <= others * chosen,
        backward <= others * chosen,
        tails @ power >= cp.multiply(there, chosen),
        heads @ power >= cp.multiply(back, chosen),
        cp.sum(chosen) == others,
        (tails + heads).T @ chosen >= 1,
    ]
    return cp.Minimize(cp.sum(power)), constraints, unit


def flow_model_tree(powers: Powers) -> list[Link]:
    """The optimum by the model as published. It is weak, and of use up to about 15 sensors."""
    cp, links = _cvxpy(), links_of(powers)
    chosen = cp.Variable(len(links), boolean=True)
    objective, constraints, _ = flow_model(powers, chosen)
    _solve(objective, constraints, solver="HIGHS", mip_rel_gap=0.0)
    return sorted(link for link, x in zip(links, chosen.value, strict=True) if x > 0.5)


def relax(powers: Powers, fixed: Collection[Link] = ()) -> tuple[float, dict[Link, float]] | None:
    """The relaxation's value and each link's mean, or None if it cannot have the `fixed` links."""
    cp, links = _cvxpy(), links_of(powers)
    means = cp.Variable(len(links))
    objective, constraints, unit = flow_model(powers, means)
    if ones := [number for number, link in enumerate(links) if link in fixed]:
        constraints.append(means[ones] == 1)
    if free := [number for number, link in enumerate(links) if link not in fixed]:
        constraints.append(cp.square(means[free]) <= means[free])  # each block's determinant
    value = _solve(objective, constraints, solver="CLARABEL")
    if value is None:
        return None
    return value * unit, dict(zip(links, means.value.clip(0, 1).tolist(), strict=True))


def _solve(objective: Any, constraints: list[Any], **options: Any) -> float | None:
    cp = _cvxpy()
    problem = cp.Problem(objective, constraints)
    try:
        with warnings.catch_warnings(action="ignore"):  # of inaccuracy, which the status tells
            problem.solve(**options)
    except cp.SolverError:
        return None
    return float(problem.value) if problem.status == cp.OPTIMAL else None


def sdp_tree(powers: Powers, random: Random) -> Solution | None:
    """Algorithm 2.1, with the relaxation's value as the bound. None if the solver fails."""
    if (relaxed := relax(powers)) is None:
        return None
    bound, means = relaxed
    chosen: set[Link] = set()

    def connected_after(values: dict[Link, float], threshold: float) -> bool:
        chosen.update(link for link, value in values.items() if value > threshold)
        return len(trim(powers, chosen)) == len(powers) - 1

    def sample() -> dict[Link, float]:
        return {link: random.gauss(x, math.sqrt(x - x * x)) for link, x in means.items()}

    threshold, done = THRESHOLD, False
    for iteration in range(1, ITERATIONS + 1):
        done = connected_after(means, threshold) or connected_after(sample(), threshold)
        # Links that close cycles can use up the N - 1 of (2.9). Step 6 then has to finish.
        if done or iteration == ITERATIONS or (relaxed := relax(powers, chosen)) is None:
            break
        _, means = relaxed
    while not done:
        threshold *= SHRINK
        done = connected_after(sample(), threshold)
    return Solution(trim(powers, chosen), max(0.0, bound - _ACCURACY * _scale(powers)))
