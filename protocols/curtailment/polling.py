"""Asking many peers one question, again and again, until all have answered or time is up."""

from collections.abc import Iterable, Mapping
from typing import Any

from gridmote.protocols.curtailment.messages import Numbered
from gridmote.runtime.protocol import Node

_TIMER = "poll"
_MOST_TRIES = 100  # with no deadline; after that it waits in silence, and the run can stall


class Poll:
    """`on_message` and `on_timer` return True at the moment when the poll is over."""

    def __init__(
        self,
        questions: Mapping[str, Numbered],
        answer: type[Numbered],
        retry: float,
        deadline: float | None,
    ) -> None:
        self.answers: dict[str, Any] = {}
        self.pending = dict(questions)
        self._answer = answer
        self._retry = retry
        self._has_deadline = deadline is not None
        self._tries = _MOST_TRIES if deadline is None else max(1, round(deadline / retry))

    def ask(self, node: Node) -> None:
        if len(self.pending) > 1 and _all_same(self.pending.values()):
            node.broadcast(next(iter(self.pending.values())), self.pending)
        else:
            for peer, question in self.pending.items():
                node.send(peer, question)
        self._tries -= 1
        node.set_timer(self._retry if self.pending else 0.0, _TIMER)

    def on_message(self, node: Node, sender: str, message: Any) -> bool:
        question = self.pending.get(sender)
        if not (question and type(message) is self._answer and message.serial == question.serial):
            return False
        self.answers[sender] = message
        del self.pending[sender]
        if not self.pending:
            node.cancel_timer(_TIMER)
        return not self.pending

    def on_timer(self, node: Node) -> bool:
        if self.pending and self._tries:
            self.ask(node)
            return False
        return self._has_deadline or not self.pending

    def waiting(self) -> str:
        first, more = next(iter(self.pending), "nobody"), len(self.pending) - 1
        return f"a {self._answer.__name__} from {first}" + f" and {more:,} more" * (more > 0)


def _all_same(questions: Iterable[Numbered]) -> bool:
    first, *others = questions
    return all(other is first for other in others)
