"""Minimum spanning forests, worked out centrally to hold a protocol's against."""

from collections.abc import Iterable

import networkx as nx

Link = tuple[str, str]  # its ends in order


def ordered(a: str, b: str) -> Link:
    return (a, b) if a < b else (b, a)


def lightest_forest(links: Iterable[tuple[float, str, str]]) -> list[Link]:
    """Kruskal's algorithm on (weight, end, end), with ties broken by the ends as GHS does.

    >>> lightest_forest([(1, "c", "b"), (1, "c", "a"), (1, "b", "a")])
    [('a', 'b'), ('a', 'c')]
    """
    parts, forest = nx.utils.UnionFind(), []
    for _, a, b in sorted((weight, *ordered(a, b)) for weight, a, b in links):
        if parts[a] != parts[b]:
            parts.union(a, b)
            forest.append((a, b))
    return sorted(forest)
