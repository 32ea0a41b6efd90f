"""The minimum spanning tree by Gallager, Humblet and Spira (ACM TOPLAS 5(1), 1983).

Fragments of the tree find their lightest outgoing link and merge over it. The algorithm needs
reliable FIFO links and distinct weights, so ties are broken by the ids of a link's ends. Every
agent wakes by itself. It sends at most 5 N log2 N + 2 E messages of its seven types.

In the paper only the two ends of the last core learn that the tree is complete. Here they tell
the others with `Halt`, which takes N - 2 more messages.
"""

import math
from typing import Any, Literal

from gridmote.runtime.api.messages import Message
from gridmote.runtime.api.protocol import Node, Protocol

Rank = tuple[float, str, str]  # a link's weight, then its ends in order
NO_LINK: Rank = (math.inf, "", "")


class Connect(Message, frozen=True):
    level: int


class Initiate(Message, frozen=True):
    level: int
    fragment: Rank  # of the fragment's core link
    searching: bool


class Test(Message, frozen=True):
    level: int
    fragment: Rank


class Accept(Message, frozen=True):
    pass


class Reject(Message, frozen=True):
    pass


class Report(Message, frozen=True):
    weight: float
    low_end: str
    high_end: str


class ChangeRoot(Message, frozen=True):
    pass


class Halt(Message, frozen=True):
    pass


SEVEN_TYPES = (Connect, Initiate, Test, Accept, Reject, Report, ChangeRoot)

Edge = Literal["basic", "branch", "rejected"]


class GHS(Protocol):
    def __init__(self) -> None:
        self.edges: dict[str, Edge] = {}  # by neighbour, lightest first
        self.level = 0
        self.fragment = NO_LINK
        self.searching = False
        self.parent: str | None = None  # toward the core; when done, toward the root
        self.best: Rank = NO_LINK
        self.best_via: str | None = None
        self.testing: str | None = None
        self.unreported: list[str] = []
        self.deferred: list[tuple[str, Message]] = []
        self.done = False

    @property
    def branches(self) -> list[str]:
        return [other for other, edge in self.edges.items() if edge == "branch"]

    @property
    def children(self) -> list[str]:
        return [other for other in self.branches if other != self.parent]

    def on_start(self, node: Node) -> None:
        lightest_first = sorted(node.neighbours, key=lambda other: rank_of(node, other))
        self.edges = dict.fromkeys(lightest_first, "basic")
        if lightest_first:
            self._connect(node, lightest_first[0])
        else:
            self.done = True
            node.note("branches", [], traced=False)

    def on_message(self, node: Node, sender: str, message: Any) -> None:
        if sender not in self.edges or self.done:
            return
        if not self._ready(sender, message):  # the paper puts it back in the queue
            self.deferred.append((sender, message))
            return
        self._handle(node, sender, message)
        while self.deferred and (ready := next(filter(self._is_due, self.deferred), None)):
            self.deferred.remove(ready)
            self._handle(node, *ready)

    def _is_due(self, deferred: tuple[str, Message]) -> bool:
        return self._ready(*deferred)

    def _ready(self, sender: str, message: Message) -> bool:
        if isinstance(message, Test):
            return message.level <= self.level
        if isinstance(message, Report):
            return sender != self.parent or not self.searching
        if isinstance(message, Connect):
            return message.level < self.level or self.edges[sender] != "basic"
        return True

    def _handle(self, node: Node, sender: str, message: Message) -> None:
        if isinstance(message, Test):
            self._answer_test(node, sender, message.fragment)
        elif isinstance(message, Initiate):
            if message.level > self.level:  # else a lie has closed a cycle
                self._join(node, sender, message)
        elif isinstance(message, Report):
            self._on_report(node, sender, (message.weight, message.low_end, message.high_end))
        elif isinstance(message, Accept) and sender == self.testing:
            self.testing = None
            self._consider(node, rank_of(node, sender), sender)
        elif isinstance(message, Reject) and sender == self.testing:
            self._reject(sender)
            self._test_next(node)
        elif isinstance(message, Connect):
            if message.level < self.level:
                self._absorb(node, sender)
            else:
                node.send(sender, Initiate(self.level + 1, rank_of(node, sender), searching=True))
        elif isinstance(message, ChangeRoot):
            self._change_root(node)
        elif isinstance(message, Halt):
            self._halt(node)

    def _branch(self, node: Node, other: str) -> None:
        self.edges[other] = "branch"
        node.note("branches", self.branches, traced=False)

    def _connect(self, node: Node, other: str) -> None:
        self._branch(node, other)
        node.send(other, Connect(self.level))

    def _absorb(self, node: Node, other: str) -> None:
        self._branch(node, other)
        node.send(other, Initiate(self.level, self.fragment, self.searching))
        if self.searching:
            self.unreported.append(other)

    def _join(self, node: Node, parent: str, order: Initiate) -> None:
        self.level, self.fragment, self.searching = order.level, order.fragment, order.searching
        self.parent, self.best, self.best_via = parent, NO_LINK, None
        children = self.children
        for child in children:
            node.send(child, order)
        if self.searching:
            self.unreported = children
            self._test_next(node)

    def _test_next(self, node: Node) -> None:
        for other, edge in self.edges.items():
            if edge == "basic":
                self.testing = other
                node.send(other, Test(self.level, self.fragment))
                return
        self.testing = None
        self._report_if_complete(node)

    def _answer_test(self, node: Node, sender: str, fragment: Rank) -> None:
        if fragment != self.fragment:
            node.send(sender, Accept())
            return
        self._reject(sender)
        if self.testing == sender:  # the tests crossed, and each serves as the other's answer
            self._test_next(node)
        else:
            node.send(sender, Reject())

    def _reject(self, other: str) -> None:
        if self.edges[other] == "basic":
            self.edges[other] = "rejected"

    def _consider(self, node: Node, rank: Rank, via: str) -> None:
        if rank < self.best:
            self.best, self.best_via = rank, via
        self._report_if_complete(node)

    def _report_if_complete(self, node: Node) -> None:
        if not self.unreported and self.testing is None and self.parent is not None:
            self.searching = False
            node.send(self.parent, Report(*self.best))

    def _on_report(self, node: Node, sender: str, rank: Rank) -> None:
        if sender in self.unreported:
            self.unreported.remove(sender)
            self._consider(node, rank, sender)
        elif sender == self.parent and rank > self.best:  # from the other end of the core
            self._change_root(node)
        elif sender == self.parent and rank == self.best == NO_LINK:
            self._halt(node)
            if node.id < sender:
                self.parent = None

    def _change_root(self, node: Node) -> None:
        via, self.best_via = self.best_via, None
        if via is None:
            return
        if self.edges[via] == "branch":
            node.send(via, ChangeRoot())
        else:
            self._connect(node, via)

    def _halt(self, node: Node) -> None:
        self.done = True
        for child in self.children:
            node.send(child, Halt())

    def report(self) -> dict[str, Any]:
        return {"branches": self.branches, "level": self.level, "done": self.done}

    def waiting(self) -> str | None:
        if self.done:
            return None
        if self.testing is not None:
            return f"an answer to its Test from {self.testing}"
        if self.unreported:
            return f"a Report from {', '.join(self.unreported)}"
        if self.parent is None:
            return f"an answer to its Connect from {', '.join(self.branches)}"
        return "its fragment to merge"


def rank_of(node: Node, other: str) -> Rank:
    weight, own = node.neighbours[other], node.id
    return (weight, own, other) if own < other else (weight, other, own)
