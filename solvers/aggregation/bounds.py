"""Lower bounds on the cost of any plan, each with the sites that its relaxation opens."""

import math
from dataclasses import replace

import numpy as np

from gridmote.solvers.aggregation.assignment import ahead_in_group
from gridmote.solvers.aggregation.model import Model
from gridmote.solvers.aggregation.problem import Clock, Problem
from gridmote.solvers.arrays import Flags, Floats, Ints

_STEPS, _PATIENCE = 600, 12
_MEMORY = 0.9  # of the running averages


def knapsacks(problem: Problem, prices: Floats) -> tuple[Floats, Ints, Ints, Floats]:
    """Each site's net cost if it takes the homes that pay it best, and who takes what share."""
    demand, capacity = problem.demand, problem.capacity
    site, home = np.nonzero(problem.link < prices)
    profit, weight = prices[home] - problem.link[site, home], demand[home].clip(1e-30)
    order = np.lexsort((-profit / weight, site))
    site, home, profit, weight = site[order], home[order], profit[order], weight[order]
    share = ((capacity[site] - ahead_in_group(weight, site)) / weight).clip(0, 1)
    net = problem.opening - np.bincount(site, share * profit, len(capacity))
    return net, site, home, share


def _at_prices(problem: Problem, prices: Floats) -> tuple[float, Floats, Floats]:
    """The least cost if each home pays its price to whoever serves it, and need not be served.

    Also how far each site is then open, and each home served. Any prices give a lower bound.
    """
    demand, capacity = problem.demand, problem.capacity
    net, site, home, share = knapsacks(problem, prices)
    # Sites that profit open, and then the cheapest for their size until they hold the demand.
    order = np.argsort(net / capacity)
    missing = demand.sum() - (np.cumsum(capacity[order]) - capacity[order])
    opening = np.empty(len(capacity))
    opening[order] = np.where(net[order] < 0, 1, (missing / capacity[order]).clip(0, 1))
    served = np.bincount(home, share * opening[site], len(demand)).astype(float)
    return float(prices.sum() + net @ opening), opening, served


def lagrangian(problem: Problem, upper: float, clock: Clock) -> tuple[float, Floats]:
    """Climb towards the linear relaxation's value along averaged subgradients.

    `upper` is the cost of some plan. Also returns how much each site was open of late.
    """
    per_unit = problem.opening / problem.capacity
    prices = (problem.link + np.outer(per_unit, problem.demand)).min(axis=0)
    bound, favour, served = _at_prices(problem, prices)
    pace, failures = 0.1, 0
    for _ in range(_STEPS):
        slope = 1 - served
        if not clock.left or pace < 1e-5 or bound >= upper or slope @ slope < 1e-12:
            break
        trial = prices + pace * (upper - bound) / (slope @ slope) * slope
        value, opening, now_served = _at_prices(problem, trial)
        favour = _MEMORY * favour + (1 - _MEMORY) * opening
        served = _MEMORY * served + (1 - _MEMORY) * now_served
        if value > bound:
            bound, prices, pace, failures = value, trial, min(1.1 * pace, 2), 0
        elif (failures := failures + 1) % _PATIENCE == 0:
            pace /= 2
    return bound, favour


def with_nearest(
    problem: Problem, count: int, clock: Clock, start: Floats, gap: float = 0.0
) -> tuple[float, Flags | None]:
    """Whole sites and split homes, with only each home's `count` cheapest links.

    A home may go elsewhere for the cost of the cheapest link left out, so this is a relaxation.
    With no links at all it is a knapsack: the cheapest sites that hold the total demand.
    """
    links = problem.cheapest_links(count)
    outside = np.where(links, np.inf, problem.link).min(axis=0)
    answer = Model(replace(problem, split=True), links, outside).integer(clock, start, gap=gap)
    return (answer.bound, answer.opening > 0.5) if answer else (0.0, None)


def rounded_up(problem: Problem, bound: float) -> float:
    """Where all sites cost the same and links nothing, every plan costs a multiple of that."""
    each = float(problem.opening[0])
    if each and problem.free_links and (problem.opening == each).all():
        return each * math.ceil(bound / each - 1e-6)
    return bound
