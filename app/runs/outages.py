"""What faults have left of the network, at any time of a run."""

from collections.abc import Collection, Sequence
from typing import Any

from gridmote.runtime.faults.injection import Aimed
from gridmote.runtime.faults.kinds import Crash, LinkFault


class Outages:
    """The network as faults have left it. The graph is made anew only when it has changed."""

    def __init__(self, network: Any, injections: Sequence[Aimed]) -> None:
        self._network = self._survivors = network
        self._injections, self._sorted = injections, 0  # a driven run adds to them
        self._severing: list[Aimed] = []
        self._crashes: list[Aimed] = []
        self._state: tuple[set[str], list[Aimed]] = (set(), [])

    def _sort(self) -> None:
        if self._sorted == len(self._injections):
            return
        injections, self._sorted = self._injections, len(self._injections)
        self._severing = [
            aimed
            for aimed in injections
            if (isinstance(aimed.entry, LinkFault) and aimed.entry.severs and not aimed.follows)
            or (aimed.cuts and not aimed.mendable)
        ]
        self._crashes = [a for a in injections if isinstance(a.entry, Crash) and not a.mendable]

    def survivors(self, now: int, down: Collection[str]) -> Any:
        """A link that is severed in either direction is gone."""
        self._sort()
        state = set(down), [aimed for aimed in self._severing if aimed.active(now)]
        if state != self._state:
            self._state = state
            self._survivors = _without(self._network, *state)
        return self._survivors

    def was_out(self, a: str, b: str, since: int, until: int) -> bool:
        """Whether a fault had severed this link, or crashed one of its ends, within that time."""
        self._sort()
        causes = [crash for crash in self._crashes if a in crash.targets or b in crash.targets]
        causes += [fault for fault in self._severing if _severs(fault, a, b)]
        return any(cause.start <= until and since < cause.end for cause in causes)


def _without(network: Any, down: set[str], faults: list[Aimed]) -> Any:
    """It shares the links' attributes with the network, for `copy` takes five times as long."""
    graph = network.__class__()
    graph.graph.update(network.graph)
    graph.add_nodes_from((a, data) for a, data in network.nodes(data=True) if a not in down)
    links = graph._adj
    for a, own in links.items():
        for b, link in network._adj[a].items():
            if b not in own and b in links:
                own[b] = links[b][a] = link
    for fault in faults:
        ends = [a for a in fault.cuts or fault.targets if a in links]  # each severed link has one
        graph.remove_edges_from([(a, b) for a in ends for b in links[a] if _severs(fault, a, b)])
    return graph


def _severs(fault: Aimed, a: str, b: str) -> bool:
    if fault.cuts:
        return b in fault.cuts.get(a, ())
    return bool(fault.entry.covers(fault.targets, a, b) or fault.entry.covers(fault.targets, b, a))
