"""Lowering a tree's power by link exchanges: the central counterpart of `link_exchange`.

An exchange adds a link and drops another of the cycle that this closes. The cycle's *apex* is its
sensor nearest to the root. In each round, every apex puts up its best exchange among those that
gain more than any put up lower on their cycle. From the root down, each of these is made unless
its apex lies on the cycle of one that was. So the cycles of one round share no sensor.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import networkx as nx

from gridmote.solvers.forests import Link, ordered
from gridmote.solvers.power_tree.trees import Powers, grain_of, links_of, trim

Needs = dict[str, dict[str, int]]  # in grains, so that no rounding can pass for a gain


class Exchange(NamedTuple):
    gain: int
    added: Link
    below_cut: str  # the link from this sensor to its parent is dropped
    cycle: list[str]


def improved_tree(powers: Powers) -> list[Link]:
    """From the minimum spanning tree, rooted at the least id, until no exchange gains."""
    grain, links = grain_of(powers), links_of(powers)
    needs = {a: {b: round(power / grain) for b, power in powers[a].items()} for a in powers}
    tree = nx.Graph(trim(powers, links))
    while tree and _exchange_once(needs, links, tree):
        pass
    return sorted(ordered(a, b) for a, b in tree.edges)


def _exchange_once(needs: Needs, links: list[Link], tree: Any) -> bool:
    root = min(tree)
    parent, depth = dict(nx.bfs_predecessors(tree, root)), nx.shortest_path_length(tree, root)
    at_apex: defaultdict[str, list[Exchange]] = defaultdict(list)
    for link in links:
        if not tree.has_edge(*link):
            apex, others = _cycle(link, parent, depth)
            gain, cut = max((_gain(needs, tree, link, (c, parent[c])), c) for c in others)
            at_apex[apex].append(Exchange(gain, link, cut, others))

    put_up: dict[str, Exchange] = {}
    for apex in sorted(at_apex, key=depth.get, reverse=True):
        for exchange in sorted(at_apex[apex], reverse=True):
            rivals = [put_up[sensor].gain for sensor in exchange.cycle if sensor in put_up]
            if exchange.gain > max(rivals, default=0):
                put_up[apex] = exchange
                break

    busy: set[str] = set()
    for apex, exchange in reversed(put_up.items()):
        if apex not in busy:
            busy.update(exchange.cycle)
            tree.remove_edge(exchange.below_cut, parent[exchange.below_cut])
            tree.add_edge(*exchange.added)
    return bool(put_up)


def _cycle(link: Link, parent: dict[str, str], depth: dict[str, int]) -> tuple[str, list[str]]:
    """The apex of the cycle that a link closes, and its other sensors."""
    (a, b), others = link, []
    while a != b:
        if depth[a] < depth[b]:
            a, b = b, a
        others.append(a)
        a = parent[a]
    return a, others


def _gain(needs: Needs, tree: Any, added: Link, dropped: Link) -> int:
    gain = 0
    for sensor in {*added, *dropped}:
        need, before = needs[sensor], list(tree.neighbors(sensor))
        after = [b for b in before if sensor not in dropped or b not in dropped]
        after += [b for b in added if sensor in added and b != sensor]
        gain += max(map(need.__getitem__, before)) - max(map(need.__getitem__, after))
    return gain
