import itertools
import math
import random

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridmote.runtime.engine.notes import LatestNotes
from gridmote.studies.spanning_tree import _Target

from support import detectors, faults, graphs, link_tables, repairs, run, what_is_left, zoo

ROUGH = {"jitter": "10ms", "loss": 0.2}


def least_weight(graph, weight="weight"):
    return nx.minimum_spanning_tree(graph, weight).size(weight)


def test_bell_canada():
    result = run("spanning-tree", "topohub:topozoo/Bellcanada", links=ROUGH)
    assert result.passed
    assert result.metrics["weight"] == pytest.approx(18613.85)
    assert len(result.metrics["tree"]) == 47


@pytest.mark.slow
def test_every_topology_zoo_network_within_the_message_bound():
    count = 0
    for source, graph in zoo():
        result = run("spanning-tree", source, links=ROUGH)
        nodes, links = len(graph), graph.number_of_edges()
        assert result.passed, source
        assert result.metrics["weight"] == pytest.approx(least_weight(graph, "dist")), source
        assert result.metrics["protocol_messages"] <= 5 * nodes * math.log2(nodes) + 2 * links
        assert result.messages.by_type["Retry"].sent > 0 or links < 6
        count += 1
    assert count > 200


def test_two_agents_as_in_the_paper():
    """Each connects, initiates and reports once. No link is left to test. One tells its size."""
    result = run("spanning-tree", "line:2", channel={"heartbeat": "off"})
    sent = {name: traffic.sent for name, traffic in result.messages.by_type.items()}
    assert sent == {"Connect": 2, "Initiate": 2, "Report": 2, "Subtree": 1, "Ack": 7}
    assert result.metrics["protocol_messages"] == 6


def test_protocol_messages_leave_out_retries():
    result = run("spanning-tree", "line:2", links={"loss": 0.5})
    assert result.messages.by_type["Retry"].sent > 0
    assert result.metrics["protocol_messages"] == 6


def test_one_agent_alone():
    result = run("spanning-tree", "line:1")
    assert result.passed
    assert result.metrics["tree"] == []


@given(graphs(most=16), link_tables, st.integers(0, 99))
def test_ties_and_forests(graph, links, seed):
    result = run("spanning-tree", graph, links=links, seed=seed)
    assert result.passed
    assert result.checks["within_message_bound"]
    assert result.metrics["weight"] == least_weight(graph)


@given(st.data(), graphs(), link_tables, detectors, repairs)
def test_right_after_any_faults(data, graph, links, channel, repair):
    entries = data.draw(faults(graph))
    tables = {"links": links, "channel": channel, "params": {"repair": repair}}
    result = run("spanning-tree", graph, faults=entries, **tables)
    left = what_is_left(graph, entries)
    assert result.passed or not left
    assert result.metrics["weight"] == least_weight(left)
    assert all(left.has_edge(*link) for link in result.metrics["tree"])
    assert len(result.metrics["tree"]) == len(left) - nx.number_connected_components(left)


def test_without_heartbeats_a_late_crash_goes_unnoticed_and_the_checks_say_so():
    crash = {"kind": "crash", "agents": ["1"], "at": "5s"}
    result = run("spanning-tree", "ring:6", faults=[crash], channel={"heartbeat": "off"})
    assert not result.checks["spans_network"]


def test_a_black_hole_stalls_it_and_the_result_says_who_waits():
    result = run("spanning-tree", "line:3", attacks=[{"kind": "black-hole", "agents": ["2"]}])
    assert result.status == "stalled"
    assert not result.checks["termination_detected"]
    assert result.waiting["1"] == "an answer to its Test from 2"


def test_forged_frames_are_not_the_protocols_messages():
    sybil = {"kind": "sybil", "agents": ["4"], "invented": 30}
    calm, attacked = (run("spanning-tree", "grid:3x3", attacks=each) for each in ([], [sybil]))
    assert attacked.passed and attacked.injections[0].hits > 100
    assert attacked.metrics["protocol_messages"] == calm.metrics["protocol_messages"]


@pytest.mark.parametrize("seed", range(20))
def test_every_least_tree_meets_the_target_and_no_other_does(seed):
    draw, graph = random.Random(seed), nx.complete_graph("abcde")
    for a, b in graph.edges:
        graph[a][b]["weight"] = draw.randint(1, 1 + seed)  # from all tied to hardly any
    target, claims = _Target(graph), list(itertools.combinations(graph.edges, 4))
    draw.shuffle(claims)
    met, notes, followers = [], LatestNotes(), [_Target(graph), _Target(graph)]
    for links in claims:
        tree = graph.edge_subgraph(links)
        is_least = (
            len(tree) == 5 and nx.is_tree(tree) and tree.size("weight") == least_weight(graph)
        )
        met.append(target.is_met_by({agent: list(tree[agent]) for agent in tree}))
        assert met[-1] == is_least
        for agent in graph:  # as in a run, where only a change is noted
            if (branches := sorted(tree.adj.get(agent, ()))) != notes.get(agent):
                notes.enter(agent, branches)
        for follower in draw.sample(followers, draw.randint(0, 2)):  # each may miss some turns
            assert follower.is_met_by(notes) == is_least
    assert any(met)
