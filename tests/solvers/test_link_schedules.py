"""Li (2011), chapter 3, against the recursions as they are written."""

import functools
import itertools
import math
from collections import Counter

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridmote.solvers.link_schedule.dp import Optimum, shapes
from gridmote.solvers.link_schedule.rollout import cost_bound, rollout, weigh
from gridmote.solvers.link_schedule.trials import Link, Problem, follow, mean_trials, one_by_one

from support import graphs


@st.composite
def problems(draw, most=4, trials=3, spare=(0, 1, 2, 4)):
    graph = draw(graphs(most, connected=True))
    terms = st.tuples(
        st.sampled_from([0.0, 1.0, 1.0, 2.5, 7.0, 20.0]),
        st.sampled_from([0.1, 0.5, 0.8, 1.0]),
        st.integers(1, trials),
    )
    links = tuple(Link(int(a), int(b), *draw(terms)) for a, b in graph.edges)
    horizon = len(graph) - 1 + draw(st.sampled_from(spare))
    return Problem(len(graph), links, horizon, draw(st.sampled_from([15.0, 1e4])))


def chance(link, failures):
    return link.probability / (1 - (1 - link.probability) ** (link.most - failures))


def recursion_3_6(problem):
    """With idling, with links inside parts, and with every link's failures in the state."""

    @functools.cache
    def to_go(up, failures, left):
        graph = nx.empty_graph(problem.nodes)
        graph.add_edges_from(problem.links[k][:2] for k in up)
        if nx.is_connected(graph):
            return 0.0
        if not left:
            return problem.penalty
        costs = [to_go(up, failures, left - 1)]
        for k, link in enumerate(problem.links):
            if k not in up:
                good = chance(link, failures[k])
                cost = link.cost + good * to_go(up | {k}, failures, left - 1)
                if failures[k] + 1 < link.most:
                    more = tuple(m + (n == k) for n, m in enumerate(failures))
                    cost += (1 - good) * to_go(up, more, left - 1)
                costs.append(cost)
        return min(costs)

    return to_go(frozenset(), (0,) * len(problem.links), problem.horizon)


def heuristic_3_12(problem, state, fastest):
    """A new tree for every state, and its time by multiplying out the polynomials."""
    if state.connected or not state.left:
        return problem.penalty * (not state.connected)
    failures, rest = dict(state.failures), {}
    for k, link in enumerate(problem.links):
        trials = mean_trials(link.probability, link.most - failures.get(k, 0))
        rest[k] = (trials, link.cost * trials) if fastest else (link.cost * trials, trials)
    graph = nx.MultiGraph()
    for rank, k in enumerate(sorted(rest, key=rest.get)):
        graph.add_edge(*(state.parts[end] for end in problem.links[k][:2]), key=k, weight=rank)
    cost, times = 0.0, {0: 1.0}
    for *_, k in nx.minimum_spanning_edges(graph, data=False):
        p, most = problem.links[k].probability, problem.links[k].most - failures.get(k, 0)
        cost, later = cost + rest[k][fastest], Counter()
        for time, y in itertools.product(times, range(1, most + 1)):
            later[time + y] += times[time] * p * (1 - p) ** (y - 1) / (1 - (1 - p) ** most)
        times = later
    return cost + problem.penalty * sum(odds for t, odds in times.items() if t > state.left)


def cheapest_tree(problem):
    graph = nx.Graph()
    for link in problem.links:
        weight = link.cost * mean_trials(link.probability, link.most)
        graph.add_edge(link.a, link.b, weight=weight, link=link)
    return [link for *_, link in nx.minimum_spanning_tree(graph).edges(data="link")]


@pytest.mark.parametrize(("p", "most"), [(0.1, 10), (0.5, 3), (0.9, 1), (1.0, 4)])
def test_mean_trials_is_formula_3_2(p, most):
    q = 1 - p
    formula = (1 - (most + 1) * q**most + most * q ** (most + 1)) / (p * (1 - q**most))
    assert mean_trials(p, most) == pytest.approx(formula, rel=1e-12)


@settings(max_examples=30)
@given(problems())
def test_the_dynamic_program_and_its_policy_cost_what_recursion_3_6_says(problem):
    best, expected = Optimum(problem), pytest.approx(recursion_3_6(problem), rel=1e-9, abs=1e-9)
    assert best.cost == expected
    assert follow(problem, best).cost(problem.penalty) == expected


@settings(max_examples=30)
@given(problems(most=5, trials=4, spare=[1000]))
def test_proposition_3_1_with_a_long_horizon_the_tree_is_optimal(problem):
    problem = problem._replace(penalty=1e4)
    tree = pytest.approx(one_by_one(cheapest_tree(problem), problem.horizon).spent, abs=1e-9)
    assert Optimum(problem).cost == tree
    assert follow(problem, rollout(problem)).cost(problem.penalty) == tree


@settings(max_examples=30)
@given(problems(most=7, trials=5), st.randoms(use_true_random=False))
def test_the_rollout_weighs_links_as_algorithm_3_2_does(problem, random):
    state = problem.start()
    while state.left and not state.connected:
        costs, failures = weigh(problem, state), dict(state.failures)
        for k, cost in costs.items():
            link = problem.links[k]
            good = chance(link, failures.get(k, 0))
            expected = link.cost
            for success, odds in ((True, good), (False, 1 - good)):
                if odds > 1e-12:
                    after = problem.after(state, k, success=success)
                    expected += odds * min(heuristic_3_12(problem, after, f) for f in (0, 1))
            assert cost == pytest.approx(expected, rel=1e-9, abs=1e-9)
        k = random.choice(list(costs))
        last = failures.get(k, 0) + 1 == problem.links[k].most
        state = problem.after(state, k, success=last or random.random() < 0.5)


@settings(max_examples=40)
@given(problems(most=5))
def test_the_rollout_lies_between_the_optimum_and_its_bound(problem):
    cost = follow(problem, rollout(problem)).cost(problem.penalty)
    first = min(heuristic_3_12(problem, problem.start(), fastest) for fastest in (0, 1))
    assert Optimum(problem).cost - 1e-9 <= cost <= cost_bound(problem) + 1e-9 <= first + 2e-9


@given(problems(most=7, trials=5))
def test_the_closed_form_for_a_tree_is_what_following_it_gives(problem):
    tree = tuple(cheapest_tree(problem))
    followed = follow(problem._replace(links=tree), lambda s: problem.nodes - len(set(s.parts)))
    assert one_by_one(tree, problem.horizon) == pytest.approx(followed, abs=1e-12)


def test_a_tiny_chance_of_missing_is_not_lost_to_rounding():
    links = [Link(n, n + 1, 1.0, 0.99, 2) for n in range(12)]
    assert math.isclose(one_by_one(links, 23).miss, (0.01 / 1.01) ** 12, rel_tol=1e-9)


@pytest.mark.parametrize("graph", [nx.complete_graph(7), nx.path_graph(30), nx.path_graph(500)])
def test_a_dynamic_program_that_is_too_large_is_not_begun(graph):
    problem = Problem(len(graph), tuple(Link(a, b, 1.0, 0.5, 3) for a, b in graph.edges), 999, 9.0)
    assert shapes(problem) is None
    with pytest.raises(ValueError, match="states"):
        Optimum(problem)
