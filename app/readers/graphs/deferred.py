"""A NetworkX graph whose links stay in arrays until something asks NetworkX for one.

As dicts, a link takes 300 bytes, and the agents need none of those. Whatever reads or changes the
graph's links turns it into a plain `networkx.Graph`, just as if they had been added at first.
"""

from collections.abc import Callable, Iterator
from typing import Any

import networkx as nx
import numpy as np


class LinkTable:
    """Links that weigh their length. A pair is two places in `ids`, and the pairs are sorted."""

    def __init__(self, ids: list[str], pairs: np.ndarray, lengths: np.ndarray) -> None:
        self.ids, self.pairs, self.lengths = ids, pairs.astype(np.int32), lengths

    def by_node(self) -> Callable[[int], Iterator[tuple[int, float]]]:
        """For a node, each neighbour's place in `ids`, in order, and the length of the link."""
        lows, highs = self.pairs.T
        own = np.concatenate([highs, lows])
        order = np.argsort(own, kind="stable")
        starts = np.concatenate([[0], np.cumsum(np.bincount(own, minlength=len(self.ids)))])
        others = np.concatenate([lows, highs])[order]
        lengths = np.tile(self.lengths.astype(object), 2)[order]  # both ends hold the same float

        def of(node: int) -> Iterator[tuple[int, float]]:
            part = slice(starts[node], starts[node + 1])
            return zip(others[part].tolist(), lengths[part].tolist(), strict=True)

        return of

    def count_parts(self) -> int:
        from scipy.sparse import coo_array, csgraph

        size, ones = len(self.ids), np.ones(len(self.pairs), bool)
        links = coo_array((ones, tuple(self.pairs.T)), shape=(size, size))
        return int(csgraph.connected_components(links, directed=False)[0])


class _Deferred(nx.Graph):  # type: ignore[misc]
    """NetworkX reaches all links through `_adj`."""

    _table: LinkTable

    @property
    def _adj(self) -> Any:
        table = self._table
        ids = table.ids
        links: dict[str, Any] = {node: {} for node in ids}
        for a, b, length in zip(*table.pairs.T.tolist(), table.lengths.tolist(), strict=True):
            links[ids[a]][ids[b]] = links[ids[b]][ids[a]] = {"weight": length, "length": length}
        self._adj = links
        return links

    @_adj.setter
    def _adj(self, links: Any) -> None:
        self.__dict__.pop("_table", None)
        self.__class__ = nx.Graph
        self._adj = links

    def number_of_edges(self, u: Any = None, v: Any = None) -> int:
        return len(self._table.pairs) if u is None else int(v in self._adj[u])


def defer_links(graph: Any, table: LinkTable) -> None:
    """Give a graph with no links those of the table."""
    for name in ("_adj", "adj", "edges", "degree"):  # the last three are views of the first
        vars(graph).pop(name, None)
    graph.__class__, graph._table = _Deferred, table


def table_of(graph: Any) -> LinkTable | None:
    """None once the links are NetworkX's, and so may have been changed."""
    return graph._table if isinstance(graph, _Deferred) else None
