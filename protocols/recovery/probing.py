"""How a monitor learns its working component: a wave of probes, and its echo.

A router takes the sender of the first probe of a survey as its parent, and probes its other
neighbours. When each has answered or stayed silent, it tells its parent whom it heard, with what
its children told it. Each router signs its own statement, so no monitor can make one up.
"""

from typing import Any, NamedTuple

from gridmote.protocols.recovery.calls import Calls, Patience, Redial, Ticketed, Wait
from gridmote.runtime.protocol import Node, Protocol


class Statement(NamedTuple):
    router: str
    heard: tuple[str, ...]
    signature: int


def wording(ticket: int, heard: tuple[str, ...]) -> str:
    """What a router signs. The ticket keeps it from being used in a later survey."""
    return ascii((ticket, heard))


class Survey(Ticketed, frozen=True):
    """From the operator to a monitor. A later survey has a higher ticket."""


class Probe(Ticketed, frozen=True):
    pass


class Echo(Ticketed, frozen=True):
    """The answer to a probe. It is empty unless it goes to the parent."""

    statements: tuple[Statement, ...] = ()


class Report(Ticketed, frozen=True):
    """From a monitor to the operator."""

    statements: tuple[Statement, ...]


class Prober(Protocol):
    def __init__(self, lines: tuple[str, ...], operator: str, patience: Patience) -> None:
        """`lines` holds the routers at the far ends of this one's links."""
        self.lines, self.operator = lines, operator
        self.calls = Calls(patience)
        self.ticket = -1
        self.parent = ""
        self.heard: set[str] = set()
        self.gathered: list[Statement] = []
        self.answer: Ticketed = Wait(self.ticket)

    def on_message(self, node: Node, sender: str, message: Any) -> None:
        if isinstance(message, Survey) and sender == self.operator:
            self._on_request(node, sender, message.ticket)
        elif sender in self.lines:
            if isinstance(message, Probe):
                self._on_request(node, sender, message.ticket)
            elif isinstance(message, Echo | Wait):
                if message.ticket == self.ticket:
                    self.heard.add(sender)
                self.calls.hear(node, sender, message)

    def on_timer(self, node: Node, tag: Redial) -> None:
        self.calls.redial(node, tag.peer)

    def _on_request(self, node: Node, sender: str, ticket: int) -> None:
        if ticket > self.ticket:
            self._join(node, sender, ticket)
        if ticket == self.ticket:
            self.heard.add(sender)
            node.send(sender, self.answer if sender == self.parent else Echo(ticket))

    def _join(self, node: Node, parent: str, ticket: int) -> None:
        self.calls.hang_up(node)
        heard_last, self.heard = self.heard, {parent}
        self.ticket, self.parent, self.gathered, self.answer = ticket, parent, [], Wait(ticket)
        for other in self.lines:
            if other != parent:
                self.calls.ask(
                    node, other, Probe(ticket), self._on_echo, expected=other in heard_last
                )
        if not self.calls.open:
            self._conclude(node)

    def _on_echo(self, node: Node, sender: str, echo: Echo | None) -> None:
        if echo is None:
            self.heard.discard(sender)  # whatever lies behind it is missing too
        else:
            self.gathered += echo.statements
        if not self.calls.open:
            self._conclude(node)
            node.send(self.parent, self.answer)

    def _conclude(self, node: Node) -> None:
        heard = tuple(other for other in self.lines if other in self.heard)
        own = Statement(node.id, heard, node.sign(wording(self.ticket, heard)))
        kind = Report if self.parent == self.operator else Echo
        self.answer = kind(self.ticket, (own, *self.gathered))
