"""Links that wait in arrays are those that NetworkX would have held from the start."""

import copy
import math
import pickle

import networkx as nx
import pytest

import gridmote
from gridmote.readers.files import Inputs
from gridmote.readers.generators import range_for
from gridmote.readers.graphs.deferred import table_of
from gridmote.readers.network import NetworkSettings, load_network

from support import Pinger, figures, run


def geometric(degree=4):
    settings = NetworkSettings(source="geometric:60", degree=degree)
    return load_network(settings, 1, Inputs(None, set(), [], {}))


def by_brute_force(network, degree=4):
    graph, places = nx.Graph(), dict(network.nodes(data="position"))
    graph.add_nodes_from(network.nodes(data=True))
    for a in places:
        for b in places:
            if int(a) < int(b) and (apart := math.dist(places[a], places[b])) <= range_for(degree):
                graph.add_edge(a, b, weight=apart, length=apart)
    return graph


def in_order(graph):
    return [(a, list(links.items())) for a, links in graph.adjacency()]


@pytest.mark.parametrize(
    "use",
    [
        lambda g: g,
        nx.Graph,
        lambda g: g.copy(),
        copy.deepcopy,
        lambda g: pickle.loads(pickle.dumps(g)),
    ],
)
def test_the_graph_is_as_if_its_links_had_been_added_one_by_one(use):
    network = geometric()
    expected = by_brute_force(network)
    assert network.number_of_edges() == expected.number_of_edges() > 50
    assert table_of(network).count_parts() == nx.number_connected_components(expected) > 1
    used = use(network)
    assert in_order(used) == in_order(use(expected)) and type(used) is nx.Graph


def test_a_graph_with_no_link_in_range():
    assert geometric(1e-6).number_of_edges() == 0 == len(geometric(1e-6).edges)


def test_agents_get_the_same_links_either_way_and_see_a_change():
    class Pings(gridmote.Study):
        name = "pings"

        class Params(gridmote.Settings):
            does: str

        def prepare(self):
            if self.params.does == "look":
                nx.is_connected(self.network)
            elif self.params.does == "cut":
                self.network.remove_edges_from(list(self.network.edges("0")))

        def agent(self, id):
            assert bool(table_of(self.network)) == (self.params.does == "nothing")
            return Pinger(1)

    untouched, seen, cut = (
        run("pings", "geometric:40", plugins=[Pings], params={"does": does})
        for does in ("nothing", "look", "cut")
    )
    assert figures(untouched) == figures(seen)
    assert untouched.metrics["heard"]["0"] and not cut.metrics["heard"]["0"]
