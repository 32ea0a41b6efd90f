import itertools
from random import Random

import networkx as nx
import pytest
from hypothesis import given, settings
from recovery_oracle import cases, most_carried

from gridmote.solvers.recovery.flows import Shifts, cheapest_flow, most_flow, routable
from gridmote.solvers.recovery.isp import bubble, centrality, isp
from gridmote.solvers.recovery.network import Demand, Supply
from gridmote.solvers.recovery.search import improve


def numbered(graph, demands=()):
    number = {node: place for place, node in enumerate(graph)}
    links = dict(enumerate(graph.edges(data="capacity", default=10), start=len(graph)))
    supply = Supply(
        len(graph),
        {link: (number[a], number[b]) for link, (a, b, _) in links.items()},
        {link: capacity for link, (*_, capacity) in links.items()},
        [1.0] * (len(graph) + len(links)),
    )
    return supply, [Demand(number[a], number[b], flow) for a, b, flow in demands]


@settings(max_examples=30)
@given(cases())
def test_paths_give_the_flow_that_the_textbook_program_does(case):
    graph, _, demands = case
    demands = [(a, b, 3 * flow) for a, b, flow in demands]
    supply, wanted = numbered(graph, demands)
    expected = most_carried(graph, demands)
    assert most_flow(supply, supply.capacity, wanted).total == pytest.approx(expected)
    hops = dict.fromkeys(supply.capacity, 1.0)
    assert cheapest_flow(supply, supply.capacity, wanted, hops).total == pytest.approx(expected)


@settings(max_examples=20)
@given(cases())
def test_the_cheapest_flow_of_one_demand_is_that_of_networkx(case):
    graph, _, ((source, target, _), *_) = case
    doubled = nx.DiGraph()
    for a, b, link in graph.to_directed().edges(data=True):
        doubled.add_edge(a, b, capacity=int(2 * link["capacity"]), weight=int(2 * link["cost"]))
    expected = nx.cost_of_flow(doubled, nx.max_flow_min_cost(doubled, source, target)) / 4
    supply, wanted = numbered(graph, [(source, target, 100)])
    length = dict(zip(supply.ends, (cost for *_, cost in graph.edges(data="cost")), strict=True))
    routes = cheapest_flow(supply, supply.capacity, wanted, length).routes
    found = sum(flow * length[link] for _, path, flow in routes for link in path)
    assert found == pytest.approx(expected)


@settings(max_examples=20)
@given(cases())
def test_a_split_is_the_largest_that_leaves_the_demands_routable(case):
    graph, _, demands = case
    (source, target, flow), *others = demands
    supply, wanted = numbered(graph, demands)
    shifts = Shifts(supply)

    def fits(node, amount):
        split = [(source, target, flow - amount), (source, node, amount), (node, target, amount)]
        every = [*split, *others]
        return most_carried(graph, every) > sum(each for *_, each in every) - 1e-6

    for place, node in enumerate(graph):
        if node not in (source, target):
            amount = shifts.via(supply.capacity, wanted, 0, place, flow)
            assert fits(node, min(amount, flow))
            assert amount > flow - 0.01 or not fits(node, amount + 0.01)


def test_the_cut_condition_is_not_enough():
    """Section 1.2.1: on K(2,3), every cut has room for these demands, and still they do not fit."""
    graph = nx.complete_bipartite_graph(2, 3)
    nx.set_edge_attributes(graph, 1, "capacity")
    supply, demands = numbered(graph, [(0, 1, 1), (2, 3, 1), (3, 4, 1), (2, 4, 1)])
    for side in (set(s) for size in (1, 2) for s in itertools.combinations(graph, size)):
        assert nx.cut_size(graph, side) >= sum((a in side) != (b in side) for a, b, _ in demands)
    assert not routable(supply, supply.capacity, demands)


def test_centrality_shares_a_demand_among_the_paths_that_it_needs():
    supply, demands = numbered(nx.cycle_graph(5), [(0, 2, 14), (1, 2, 1)])
    routes = supply.first_paths(demands, supply.capacity, dict.fromkeys(supply.capacity, 1.0))
    assert centrality(supply, routes) == {0: 7, 1: 10.5, 2: 7.5, 3: 4, 4: 4}


def test_a_bubble_leaves_out_what_another_demand_can_reach():
    graph = nx.empty_graph(7)
    for path in ([0, 1], [0, 2, 3, 1], [0, 4, 5, 1], [5, 6]):
        nx.add_path(graph, path)
    supply, (demand,) = numbered(graph, [(0, 1, 1)])
    links = bubble(supply, supply.capacity, demand, others={0, 1, 6})
    assert sorted(supply.ends[link] for link in links) == [(0, 1), (0, 2), (1, 3), (2, 3)]


def test_the_dynamic_metric_draws_a_flow_to_what_is_repaired_for_another():
    graph = nx.Graph()
    for path in ("abcde", "pb", "dq", "pxyq"):
        nx.add_path(graph, path)
    supply, demands = numbered(graph, [("a", "e", 5), ("p", "q", 1)])
    broken = set(range(len(supply.cost))) - {list(graph).index(node) for node in "bcd"}
    assert not isp(supply, demands, broken) & {list(graph).index(node) for node in "xy"}


def test_exchanges_find_a_shared_trunk_that_no_single_flow_would_take():
    graph = nx.Graph()
    for pair in range(4):
        nx.add_path(graph, [f"s{pair}", *(f"{pair}.{n}" for n in range(2)), f"t{pair}"])
        nx.add_path(graph, [f"s{pair}", "u", "v", "w", f"t{pair}"])
    supply, demands = numbered(graph, [(f"s{pair}", f"t{pair}", 1) for pair in range(4)])
    everything = set(range(len(supply.cost)))
    trunk = {list(graph).index(node) for node in "uvw"}
    apart = everything - trunk - {k for k, ends in supply.ends.items() if trunk.intersection(ends)}
    assert (len(apart), len(improve(supply, demands, everything, apart, Random(1)))) == (28, 21)
