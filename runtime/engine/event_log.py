"""What a shard keeps for a study with invariants: each event that noted something, and its causes.

Each agent's latest events that sent anything are remembered. So the message that an event handled
leads back to the event that sent it, and so on to a timer or a start.
"""

from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

from gridmote.runtime.engine.event import Event
from gridmote.runtime.engine.event_words import describe
from gridmote.runtime.engine.status import Change, Updates

_REMEMBERED, _FEWEST, _MOST = 500_000, 16, 1000  # events: in a whole run, and for one agent


class Cause(NamedTuple):
    time: int
    event: str
    sent_as: tuple[int, int] | None  # for a delivery: the sender's index, and its serial


class EventLog(Updates):
    __slots__ = ("_change", "_changes", "_depth", "_event", "_events", "_senders", "_taken")

    def __init__(self, agents: int) -> None:
        super().__init__()
        self._depth = min(max(_REMEMBERED // agents, _FEWEST), _MOST)
        self._senders: dict[int, deque[tuple[int, Event]]] = {}  # by index, with the serial before
        self._event: Any = None  # the one in hand
        self._change: Change | None = None  # that it has made
        self._changes: list[Change] = []
        self._events: dict[tuple[int, int], Event] = {}  # that made them, by agent and number
        self._taken: dict[tuple[int, int], Event] = {}  # those of the last window

    def begin(self, event: Event) -> None:
        self._event, self._change = event, None

    def remember(self, event: Event, agent: int, serial: int) -> None:
        """The agent sent something as it handled the event. `serial` was its latest before."""
        past = self._senders.get(agent)
        if past is None:
            past = self._senders[agent] = deque(maxlen=self._depth)
        past.append((serial, event))

    def note(self, now: int, agent: int, name: str, value: Any) -> None:
        Updates.note(self, now, agent, name, value)
        (self._change or self._open(now, agent)).notes[name] = value

    def switch(self, now: int, agent: int, *, up: bool) -> None:
        super().switch(now, agent, up=up)
        (self._change or self._open(now, agent)).switches.append(up)

    def _open(self, now: int, agent: int) -> Change:
        change = self._change = Change(now, agent, len(self._changes), {}, [])
        self._changes.append(change)
        self._events[agent, change.number] = self._event
        return change

    def _take_changes(self) -> Sequence[Change]:
        changes = self._changes
        self._taken, self._events, self._changes = self._events, {}, []
        return changes

    def cause_of_change(self, agent: int, number: int) -> Cause | None:
        return _cause(event) if (event := self._taken.get((agent, number))) else None

    def cause_of_message(self, sender: int, serial: int) -> Cause | None:
        past = reversed(self._senders.get(sender, ()))
        return next((_cause(event) for before, event in past if before < serial), None)

    def absorb(self, other: "EventLog") -> None:
        self._senders |= other._senders


def _cause(event: Event) -> Cause:
    sent_as = None if event.kind is None else (event.origin, event.serial)
    return Cause(event.time, describe(event), sent_as)
