"""The solvers of facility location, against enumeration, NetworkX and a plain linear program."""

import itertools
import math
from dataclasses import replace
from typing import get_args

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

from gridmote.solvers.aggregation import baselines as facility_baselines
from gridmote.solvers.aggregation import search as facility_search
from gridmote.solvers.aggregation.assignment import admit, complete
from gridmote.solvers.aggregation.bounds import lagrangian, with_nearest
from gridmote.solvers.aggregation.exchange import exchange
from gridmote.solvers.aggregation.flow import Supply, greedy
from gridmote.solvers.aggregation.methods import Method, solve
from gridmote.solvers.aggregation.model import Answer
from gridmote.solvers.aggregation.problem import Clock, Problem
from gridmote.solvers.aggregation.rounding import cluster, relax, round_clusters


def drawn(seed, sites=4, homes=6, *, split=False, reach=1.0, free=False, room=2.0):
    """Whole numbers, so that ties, zeros and exact fits are common."""
    random = np.random.default_rng(seed)
    distance = random.integers(0, 20, (sites, homes)).astype(float)
    link = np.where(random.random((sites, homes)) < reach, distance * (not free), np.inf)
    demand = random.integers(0, 9, homes).astype(float)
    capacity = random.integers(0, 2 * room * 4 * homes / sites, sites).astype(float)
    return Problem(random.integers(0, 30, sites) * 1.0, capacity, demand, link, distance, split)


def subsets(count):
    return map(np.array, itertools.product([False, True], repeat=count))


def plain_program(problem, sites=None):
    """The relaxation of (1), written out in full; or with `sites`, the best split over them."""
    n, m = problem.link.shape
    usable = problem.reach & (problem.capacity[:, None] > 0)
    holds = np.hstack([-np.diag(problem.capacity), np.kron(np.eye(n), problem.demand)])
    only_if_open = np.hstack([-np.repeat(np.eye(n), m, axis=0), np.eye(n * m)])
    opening = [(0, 1)] * n if sites is None else [(int(each), int(each)) for each in sites]
    answer = linprog(
        np.r_[problem.opening, np.where(usable, problem.link, 0).ravel()],
        np.vstack([holds, only_if_open]),
        np.zeros(n + n * m),
        np.hstack([np.zeros((m, n)), np.tile(np.eye(m), n)]),
        np.ones(m),
        opening + [(0, int(each)) for each in usable.ravel()],
    )
    return answer.fun if answer.success else math.inf


def optimum(problem):
    n, m = problem.link.shape
    if problem.split:
        return min(plain_program(problem, sites) for sites in subsets(n))
    choices = np.array(list(itertools.product(range(n), repeat=m)))
    at = choices[:, :, None] == np.arange(n)
    used = at.any(axis=1)
    fits = (problem.demand @ at <= problem.capacity) & (~used | (problem.capacity > 0))
    costs = used @ problem.opening + problem.link[choices, np.arange(m)].sum(axis=1)
    return costs[fits.all(axis=1)].min(initial=math.inf)


def assert_sound(problem, shares):
    assert shares.sum(axis=0) == pytest.approx(1)
    assert (shares @ problem.demand <= problem.capacity + 1e-6).all()
    assert np.isfinite(problem.link[shares != 0]).all()
    assert problem.split or np.isin(shares, (0, 1)).all()


def check_every_method(seed):
    kind = {"split": seed % 2 == 1, "reach": (1, 0.6)[seed // 2 % 2], "free": seed // 4 % 2 == 1}
    problem = drawn(seed, **kind, room=(2, 1.2)[seed // 8 % 2])
    solutions = {method: solve(problem, method) for method in get_args(Method)}
    served = solutions["exact"].shares.any(axis=0)
    if not served.all():
        assert optimum(problem) == math.inf
    if not served.any():
        return
    part = problem.part(slice(None), served)
    least = optimum(part)
    for method, solution in solutions.items():
        assert not solution.shares[:, ~served].any()
        assert_sound(part, solution.shares[:, served])
        assert solution.lower_bound <= least + 1e-6, method
        assert solution.finished, method
        if method in ("exact", "best"):
            assert problem.cost(solution.shares) == pytest.approx(least), method
            assert solution.lower_bound == pytest.approx(least), method


@pytest.mark.parametrize("seed", range(8))
def test_every_method_against_enumeration(seed):
    check_every_method(seed)


@pytest.mark.slow
def test_every_method_against_enumeration_at_length():
    for seed in range(8, 100):
        check_every_method(seed)


@pytest.mark.parametrize("seed", range(8))
def test_the_searches_for_large_problems_keep_plan_and_bound_true(seed, monkeypatch):
    monkeypatch.setattr(facility_search, "_FEW_LINKS", 0)
    monkeypatch.setattr(facility_search, "_MOST_LINKS", 0 if seed < 4 else 1000)
    monkeypatch.setattr(facility_search, "_DISTRICT", 2)
    problem = drawn(seed, 8, 20, split=seed % 2 == 1, free=seed % 4 > 1, reach=0.8, room=3)
    found, least = solve(problem), problem.cost(solve(problem, "exact").shares)
    assert_sound(problem, found.shares)
    assert found.lower_bound - 1e-6 <= least <= problem.cost(found.shares) + 1e-6 <= 1.03 * least


@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_units_do_not_matter(scale):
    problem = drawn(3, 6, 14)
    scaled = Problem(
        *(scale * each for each in (problem.opening, problem.capacity, problem.demand)),
        scale * problem.link,
        problem.distance,
        split=False,
    )
    plain, other = solve(problem, "exact"), solve(scaled, "exact")
    assert scaled.cost(other.shares) / scale == pytest.approx(problem.cost(plain.shares))
    assert other.lower_bound / scale == pytest.approx(plain.lower_bound)


@pytest.mark.parametrize("seed", range(4))
def test_bounds_against_the_plain_linear_program(seed):
    problem = drawn(seed, 12, 25, split=True).tightened()
    first, value = admit(problem, Clock(60)), plain_program(problem)
    relaxed, finished = relax(problem, first, Clock(60))
    used = relaxed.shares > 0
    assert finished
    assert problem.opening @ relaxed.opening + problem.link[used] @ relaxed.shares[used] == (
        pytest.approx(value)
    )
    assert 0.98 * value <= lagrangian(problem, problem.cost(first), Clock(60))[0] <= value + 1e-6
    bounds = [with_nearest(problem, count, Clock(60), first)[0] for count in (0, 2, 12)]
    assert bounds[0] - 1e-6 <= bounds[1] <= bounds[2] + 1e-6
    assert bounds[2] == pytest.approx(problem.cost(solve(problem, "exact").shares))


@pytest.mark.parametrize("seed", range(3))
def test_no_single_change_improves_on_an_exchange(seed):
    problem = drawn(seed, 6, 12, split=True, room=3).tightened()
    sites = exchange(problem, np.ones(6, bool), Clock(60))
    near = [s for s in subsets(6) if (s & ~sites).sum() <= 1 and (sites & ~s).sum() <= 1]
    least = min(plain_program(problem, each) for each in near)
    assert problem.cost(complete(problem, sites)) <= least + 1e-6


def flow(problem, sites):
    graph = nx.DiGraph()
    graph.add_nodes_from(["source", "sink"])
    for site in np.flatnonzero(sites).tolist():
        graph.add_edge("source", ("site", site), capacity=problem.capacity[site])
        homes = np.flatnonzero(problem.reach[site]).tolist()
        graph.add_edges_from((("site", site), home) for home in homes)
    for home, demand in enumerate(problem.demand):
        graph.add_edge(home, "sink", capacity=demand)
    return nx.maximum_flow_value(graph, "source", "sink")


@pytest.mark.parametrize("seed", range(6))
def test_greedy_is_table_iv_over_networkx_flows(seed):
    problem = drawn(seed, 9, 20, split=True, reach=0.6, free=True, room=3)
    opening = np.random.default_rng(seed).uniform(1, 9, 9)
    problem = replace(problem, opening=opening, demand=problem.demand + 1).tightened()
    supply, sites = Supply(problem), np.zeros(9, bool)
    while (carried := flow(problem, sites)) < problem.demand.sum():
        assert supply(sites) * supply.unit == pytest.approx(carried, abs=1e-5)
        gains = [flow(problem, sites | (np.arange(9) == site)) - carried for site in range(9)]
        assert max(gains) > 0
        sites[np.argmax(gains / opening)] = True
    assert greedy(problem).tolist() == sites.tolist()


def test_clustering_and_rounding_by_hand():
    """Sites at 0, 1, 10 and 11 on a line, each half open, and homes at 0, 11 and 2."""
    distance = np.abs(np.subtract.outer([0.0, 1, 10, 11], [0, 11, 2]))
    opening, demand = np.array([9.0, 1, 5, 5]), np.array([6.0, 6, 2])
    problem = Problem(opening, np.full(4, 10.0), demand, distance, distance, split=True)
    shares = np.array([[1, 0, 1], [1, 0, 1], [0, 1, 0], [0, 1, 0]]) / 2
    relaxed = Answer(np.full(4, 0.5), shares, 0, np.array([1.0, 2, 3]), np.zeros(4))
    clusters = {home: sites.tolist() for home, sites in cluster(problem, relaxed).items()}
    assert clusters == {0: [0, 1], 1: [2, 3]}
    assert round_clusters(problem, relaxed).tolist() == [False, True, False, True]


@pytest.mark.parametrize("seed", range(5))
def test_rounding_is_within_five_times_the_relaxation(seed):
    """The guarantee needs split demand, equal sites and a metric."""
    random = np.random.default_rng(seed)
    metres = np.linalg.norm(random.random((10, 1, 2)) - random.random((30, 2)), axis=2)
    problem = Problem(np.ones(10), random.uniform(4, 9, 10), np.ones(30), metres, metres, True)
    assert problem.cost(solve(problem, "rounding").shares) <= 5 * plain_program(problem)


def test_more_sites_open_where_whole_homes_do_not_pack():
    free = np.zeros((3, 3))
    problem = Problem(np.ones(3), np.full(3, 9.0), np.full(3, 6.0), free, free, split=False)
    assert greedy(problem).sum() == 2
    assert problem.cost(solve(problem, "greedy").shares) == 3


@pytest.mark.parametrize("split", [False, True])
def test_a_full_site_keeps_as_many_homes_as_it_can(split):
    link = np.array([[0, 0, 0, np.inf], [np.inf, np.inf, np.inf, 0]])
    demand, distance = np.array([8.0, 5, 5, 1]), np.ones((2, 4))
    problem = Problem(np.ones(2), np.array([10.0, 99]), demand, link, distance, split)
    assert solve(problem).shares.sum(axis=0).tolist() == [0, 1, 1, 1]


@pytest.mark.parametrize("method", ["genetic", "tabu"])
def test_a_baseline_beats_as_many_random_sets(method, monkeypatch):
    monkeypatch.setattr(facility_baselines, "ESTIMATES", 600)
    problem = drawn(1, 30, 40, room=4).tightened()
    search, blind = (facility_baselines.Search(problem, 1, Clock(600)) for _ in range(2))
    getattr(facility_baselines, method)(search)
    luck = min(blind.estimate(blind.random_set()) for _ in range(600))
    assert search.estimate(search.finalists()[0]) < luck


@pytest.mark.parametrize("method", get_args(Method))
def test_with_no_time_there_is_still_a_plan_and_a_bound(method):
    problem = drawn(2, 8, 20)
    found = solve(problem, method, seconds=0)
    assert_sound(problem, found.shares)
    assert 0 < found.lower_bound <= problem.cost(solve(problem, "exact").shares) + 1e-6
