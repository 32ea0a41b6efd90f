"""Li (2011), chapter 2, against brute force and against the algorithms as they are written."""

import itertools
import math
from random import Random
from statistics import fmean

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridmote.solvers.power_tree.exact import exact_tree
from gridmote.solvers.power_tree.exchange import improved_tree
from gridmote.solvers.power_tree.rounds import rounds_to_converge
from gridmote.solvers.power_tree.sdp import flow_model, flow_model_tree, relax, sdp_tree
from gridmote.solvers.power_tree.trees import (
    augmented_links,
    augmented_size,
    flow_bound,
    flow_tree,
    links_of,
    mst_tree,
    total_power,
    trim,
)

from support import graphs


@st.composite
def tables(draw, most=7):
    """Asymmetric powers, with ties and zeros."""
    graph = draw(graphs(most, connected=True))
    power = st.sampled_from([0.0, 1.0, 1.0, 2.0, 3.5, 4.0, 9.0, 30.0])
    return {a: {b: draw(power) for b in graph[a]} for a in graph}


def scattered(sensors, seed, limit=20, skew=0.0):
    """§2.4, drawn until it is connected. With `skew`, the two directions differ."""
    draw = Random(seed)
    while True:
        places = {str(n): (draw.uniform(0, 10), draw.uniform(0, 10)) for n in range(sensors)}
        powers = {a: {} for a in places}
        for a, b in itertools.permutations(places, 2):
            if (power := math.dist(places[a], places[b]) ** 2) <= limit:
                powers[a][b] = power * (1 + skew * draw.random())
        if nx.is_connected(nx.from_dict_of_lists(powers)):
            return powers


def power_of(powers, tree):
    graph = nx.Graph(tree)
    assert nx.is_tree(graph) and set(graph) == set(powers)
    return math.fsum(max(powers[a][b] for b in graph[a]) for a in graph)


def brute_force(powers):
    """Over every choice of a parent for each sensor but the first."""
    root, *others = powers
    best = math.inf
    for parents in itertools.product(*(powers[sensor] for sensor in others)):
        power = dict.fromkeys(powers, 0.0)
        for a, b in zip(others, parents, strict=True):
            power[a], power[b] = max(power[a], powers[a][b]), max(power[b], powers[b][a])
        if (total := math.fsum(power.values())) < best:
            graph = nx.Graph(zip(others, parents, strict=True))
            if root in graph and nx.is_connected(graph):
                best = total
    return best


def algorithm_2_2(powers, w):
    """Word for word: an artificial node (i, j) for each neighbour, and every link."""
    graph = nx.Graph()
    tags = [(i, j) for i in powers for j in powers[i]]
    graph.add_weighted_edges_from((i, (i, j), powers[i][j]) for i, j in tags)
    for (i, j), (k, m) in itertools.combinations(tags, 2):
        if k in powers[i] and powers[i][j] >= powers[i][k] and powers[k][m] >= powers[k][i]:
            graph.add_edge((i, j), (k, m), weight=w * (powers[i][j] + powers[k][m]))
    return graph


def tree_of_hosts(powers, paths):
    hosts = ([n if isinstance(n, str) else n[0] for n in path] for path in paths)
    used = nx.Graph()
    for a, b in itertools.chain.from_iterable(map(itertools.pairwise, hosts)):
        if a != b:
            used.add_edge(a, b, weight=powers[a][b] + powers[b][a])
    return sorted(tuple(sorted(link)) for link in nx.minimum_spanning_tree(used).edges)


@settings(max_examples=25)
@given(tables())
def test_every_tree_spans_and_every_bound_is_below_the_optimum(powers):
    optimum = brute_force(powers)
    exact, rounded = exact_tree(powers, 60), sdp_tree(powers, Random(1))
    assert power_of(powers, exact.tree) == exact.lower_bound == optimum
    assert max(flow_bound(powers), rounded.lower_bound) <= optimum
    for tree in (rounded.tree, flow_tree(powers, "0"), mst_tree(powers), improved_tree(powers)):
        assert power_of(powers, tree) == total_power(powers, tree) >= optimum


@pytest.mark.parametrize("seed", range(6))
def test_both_exact_models_equal_brute_force_on_seven_sensors(seed):
    powers = scattered(7, seed, limit=(40, 200)[seed % 2], skew=seed // 2)
    optimum = pytest.approx(brute_force(powers), rel=1e-9)
    assert power_of(powers, exact_tree(powers, 60).tree) == optimum
    assert power_of(powers, flow_model_tree(powers)) == optimum


@pytest.mark.slow
def test_the_search_beats_its_first_tree_and_agrees_with_the_flow_model():
    beaten = 0
    for seed in range(20):
        powers = scattered(11, seed, limit=30, skew=3)
        optimum = power_of(powers, exact_tree(powers, 60).tree)
        assert optimum == pytest.approx(power_of(powers, flow_model_tree(powers)), rel=1e-7)
        beaten += optimum < power_of(powers, improved_tree(powers))
    assert beaten


@pytest.mark.parametrize("seconds", [0, 0.05, 0.3])
def test_a_search_that_is_cut_short_still_brackets_the_optimum(seconds):
    powers = scattered(18, 2, limit=40, skew=1)
    short, optimum = exact_tree(powers, seconds), exact_tree(powers, 60).lower_bound
    assert flow_bound(powers) <= short.lower_bound <= optimum <= power_of(powers, short.tree)
    assert seconds or not short.is_optimal(powers)


@pytest.mark.parametrize("seed", range(6))
def test_algorithms_2_3_and_2_4_on_the_whole_augmented_graph(seed):
    powers = scattered(9, seed, limit=35, skew=seed % 2 * 3)
    graph = algorithm_2_2(powers, 1e-6)
    assert len(augmented_links(powers, for_paths=True)) == graph.number_of_edges()
    for for_paths in (True, False):
        size = augmented_size(powers, for_paths=for_paths) + 2 * len(links_of(powers))
        assert size == len(augmented_links(powers, for_paths=for_paths))
    for within, tree in (
        (graph, flow_tree(powers, "0")),
        (nx.minimum_spanning_tree(graph), mst_tree(powers)),
    ):
        paths = nx.single_source_dijkstra_path(within, "0")
        assert tree == tree_of_hosts(powers, [paths[sensor] for sensor in powers])


@pytest.mark.parametrize("seed", range(3))
def test_with_symmetric_powers_algorithm_2_4_gives_the_plain_minimum_spanning_tree(seed):
    powers = scattered(20, seed)
    assert mst_tree(powers) == trim(powers, links_of(powers))


@pytest.mark.parametrize("seed", range(3))
def test_theorem_2_2_is_the_sum_of_least_powers(seed):
    powers = scattered(8, seed, skew=2)
    graph = algorithm_2_2(powers, 1e-12)
    lengths = (nx.single_source_dijkstra_path_length(graph, source) for source in powers)
    costs = [sum(length[sensor] for sensor in powers) for length in lengths]
    assert flow_bound(powers) == pytest.approx(sum(costs) / (2 * (len(powers) - 1)), rel=1e-9)


def test_the_relaxation_by_blocks_is_that_by_the_whole_matrix_and_the_linear_one():
    import cvxpy as cp

    powers = scattered(7, 1, limit=30)
    count = len(links_of(powers))
    matrix = cp.Variable((count + 1, count + 1), PSD=True)
    objective, rows, unit = flow_model(powers, matrix[:-1, -1])
    rows += [cp.diag(matrix)[:-1] == matrix[:-1, -1], matrix[-1, -1] == 1]
    whole = cp.Problem(objective, rows).solve(solver="CLARABEL") * unit
    objective, rows, _ = flow_model(powers, cp.Variable(count, bounds=[0, 1]))
    linear = cp.Problem(objective, rows).solve(solver="HIGHS") * unit
    assert [whole, linear] == pytest.approx([relax(powers)[0]] * 2, rel=1e-6)

    means = matrix.value[:-1, -1]
    covariance = matrix.value[:-1, :-1] - np.outer(means, means)
    assert covariance.max() > 0.1
    assert covariance == pytest.approx(np.diag(means - means**2), abs=0.02)


@settings(max_examples=30)
@given(tables(10))
def test_no_single_exchange_lowers_an_improved_tree(powers):
    tree = improved_tree(powers)
    power = power_of(powers, tree)
    assert power <= power_of(powers, trim(powers, links_of(powers)))
    for added in set(links_of(powers)) - set(tree):
        for dropped in itertools.pairwise(nx.shortest_path(nx.Graph(tree), *added)):
            assert power_of(powers, {added, *tree} - {tuple(sorted(dropped))}) >= power


@pytest.mark.slow
def test_improved_is_within_2_percent_over_20_seeds_at_30_sensors():
    networks = [scattered(30, seed) for seed in range(20)]
    ratios = [power_of(p, improved_tree(p)) / exact_tree(p, 60).lower_bound for p in networks]
    assert min(ratios) >= 1 and fmean(ratios) <= 1.02


def test_rounds_to_converge_against_algorithm_1_1():
    graph = nx.relabel_nodes(nx.lollipop_graph(4, 5), str)
    readings = {node: float(int(node) ** 2) for node in graph}
    links = nx.to_numpy_array(graph) + np.eye(len(graph))
    degrees = links.sum(axis=1)
    x, y, rounds = list(readings.values()) / degrees, 1 / degrees, 0
    while max(abs(x / y - fmean(readings.values()))) > 1e-4:
        x, y, rounds = links @ x / degrees, links @ y / degrees, rounds + 1
    assert rounds_to_converge(readings, graph.edges, 1e-4) == rounds > 100
    assert rounds_to_converge({"a": 0.0, "b": 1.0}, [], 0.1) is None
