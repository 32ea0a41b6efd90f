"""Spanning trees of low transmit power, worked out centrally (Li 2011, §2.3).

`powers[a][b]` is what sensor a needs to reach b. It lists a link in both directions or not at all.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import networkx as nx

from gridmote.solvers.forests import Link, lightest_forest, ordered
from gridmote.solvers.power_tree.levels import (
    grain_for,
    levels_of,
    links_between,
    links_within,
    node_name,
    reaching,
    split_name,
)

Powers = Mapping[str, Mapping[str, float]]


def links_of(powers: Powers) -> list[Link]:
    return [(a, b) for a, needs in powers.items() for b in needs if a < b]


def grain_of(powers: Powers) -> float:
    return grain_for(max(max(needs.values(), default=0.0) for needs in powers.values()))


def settings(powers: Powers, links: Iterable[Link]) -> dict[str, float]:
    """The power at which each sensor keeps up its part of these links."""
    chosen = dict.fromkeys(powers, 0.0)
    for a, b in links:
        chosen[a], chosen[b] = max(chosen[a], powers[a][b]), max(chosen[b], powers[b][a])
    return chosen


def total_power(powers: Powers, links: Iterable[Link]) -> float:
    """The objective (2.1).

    >>> total_power({"a": {"b": 1}, "b": {"a": 2, "c": 4}, "c": {"b": 3}}, [("a", "b"), ("b", "c")])
    8.0
    """
    return math.fsum(settings(powers, links).values())


def flow_bound(powers: Powers) -> float:
    """The lower bound of Theorem 2.2, which comes to the sum of each sensor's least power.

    As w tends to 0, a path pays only to leave its source and to enter its goal, each by the
    weakest artificial node. Over all sources, every sensor is such an end 2 (N - 1) times.
    """
    return math.fsum(min(needs.values(), default=0.0) for needs in powers.values())


def trim(powers: Powers, links: Iterable[Link]) -> list[Link]:
    """Step 2 of Algorithm 2.3: drop the dearest links that the rest can do without."""
    return lightest_forest((powers[a][b] + powers[b][a], a, b) for a, b in links)


def augmented_size(powers: Powers, *, for_paths: bool) -> int:
    """How many links join the artificial nodes of different sensors."""
    above = {}
    for sensor, needs in powers.items():
        levels = levels_of(needs)
        above[sensor] = {power: len(levels) - number + 1 for number, power in levels}
    counts = ((above[a][powers[a][b]], above[b][powers[b][a]]) for a, b in links_of(powers))
    return sum(mine * yours if for_paths else mine + yours - 1 for mine, yours in counts)


def augmented_links(powers: Powers, *, for_paths: bool) -> list[tuple[float, str, str]]:
    """Algorithm 2.2."""
    grain = grain_of(powers)
    levels = {sensor: levels_of(needs) for sensor, needs in powers.items()}
    names = {a: [node_name(a, n) for n in range(len(own) + 1)] for a, own in levels.items()}
    links = [
        (weight, names[sensor][a], names[sensor][b])
        for sensor, own in levels.items()
        for a, b, weight in links_within(own, grain)
    ]
    for i, j in links_of(powers):
        mine, yours = reaching(levels[i], powers[i][j]), reaching(levels[j], powers[j][i])
        between = links_between(mine, yours, grain, for_paths=for_paths)
        links += [(weight, names[i][a], names[j][b]) for a, b, weight in between]
    return links


def flow_tree(powers: Powers, source: str) -> list[Link]:
    """Algorithm 2.3. Of equally short ways into a node, that from the least name is taken."""
    graph = nx.Graph()
    graph.add_node(start := node_name(source, 0))
    graph.add_weighted_edges_from((a, b, w) for w, a, b in augmented_links(powers, for_paths=True))
    before, _ = nx.dijkstra_predecessor_and_distance(graph, start)
    paths = nx.Graph((node, min(others)) for node, others in before.items() if others)
    return _on_real_sensors(powers, paths)


def mst_tree(powers: Powers) -> list[Link]:
    """Algorithm 2.4."""
    tree = nx.Graph(lightest_forest(augmented_links(powers, for_paths=False)))
    return _on_real_sensors(powers, tree)


def _on_real_sensors(powers: Powers, tree: Any) -> list[Link]:
    """Cut artificial leaves until none is left, and trim the links that the rest stand for."""
    doubtful = list(tree)
    for node in doubtful:
        if node in tree and tree.degree(node) == 1 and split_name(node)[1]:
            doubtful += tree[node]
            tree.remove_node(node)
    hosts = ((split_name(a)[0], split_name(b)[0]) for a, b in tree.edges)
    return trim(powers, {ordered(a, b) for a, b in hosts if a != b})
