"""The attack `lying-monitor`. Its hits are the reports that it changed."""

from typing import Any, ClassVar, Literal

from gridmote.protocols.recovery.probing import Probe, Report, Statement, wording
from gridmote.runtime.attack import Attack, Captive
from gridmote.runtime.messages import Message


class LyingMonitor(Attack):
    """A captured router probes and answers as it should, but as a monitor misleads the operator.

    It claims that all its links and neighbours are `working`, or that all its links are `broken`.
    """

    kind: ClassVar[str] = "lying-monitor"
    study: ClassVar[str | None] = "recovery"

    claims: Literal["working", "broken"] = "working"

    def outgoing(self, agent: Captive, to: str | None, message: Any) -> Message:
        lines = agent.memory.setdefault("lines", set())
        if isinstance(message, Probe):
            lines.add(to)
        if not isinstance(message, Report):
            assert isinstance(message, Message)
            return message
        me, ticket = agent.node.id, message.ticket
        true = {statement.router: statement for statement in message.statements}

        def statement(router: str, heard: set[str]) -> Statement:
            if router in true and set(true[router].heard) == heard:
                return true[router]
            signer = router if router in agent.accomplices else me  # which is then a forgery
            names = tuple(sorted(heard))
            return Statement(router, names, agent.sign_as(signer, wording(ticket, names)))

        if self.claims == "broken":
            false = {me: statement(me, set())}
        else:
            false = true | {me: statement(me, lines.union(true[me].heard))}
            for other in sorted(lines):
                false[other] = statement(other, {me, *(true[other].heard if other in true else ())})
        if false != true:
            agent.hit()
        return Report(ticket, tuple(false.values()))
