"""Holding a study's invariants after every event that notes something, or switches an agent.

Events are taken by time, then by the agent's index, then as that agent handled them. Nothing that
one agent does reaches another within a window, so this is an order in which they could have
happened, and it is the same in every placement. All that happens at time 0 takes effect at once.

The world also changes with no agent's event: a link is severed, an attack begins, the plant steps,
or time just passes until the end. The invariants are held at those moments too.
"""

import difflib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gridmote.runtime.api.attack import Attack
from gridmote.runtime.engine.event_log import Cause
from gridmote.runtime.engine.host import Host
from gridmote.runtime.engine.status import Change, Status
from gridmote.runtime.faults.injection import Aimed
from gridmote.runtime.faults.kinds import LinkFault
from gridmote.runtime.ticks import NEVER, to_seconds

_LONGEST_CHAIN = 12


@dataclass(frozen=True)
class Step:
    time_s: float
    agent: str
    event: str


@dataclass(frozen=True)
class Violation:
    """The first breach of an invariant. It has no agent if no agent's event brought it about."""

    time_s: float
    agent: str | None
    event: str
    chain: list[Step]
    """It ends with that event. Each step sent the message that the next one handled."""


class Noted(dict[str, Any]):
    """It remembers the names that it was asked for in vain, which may be misspelt."""

    def __init__(self) -> None:
        super().__init__()
        self.missed: dict[str, None] = {}

    def get(self, name: str, default: Any = None) -> Any:
        if name not in self:
            self.missed[name] = None
        return super().get(name, default)


class Notes(Noted):
    """A name that nobody has noted yet reads as empty."""

    def __missing__(self, name: str) -> dict[str, Any]:
        self.missed[name] = None
        return {}


@dataclass
class State:
    """The world just after one event."""

    time_s: float = 0.0
    agent: str | None = None
    noted: Noted = field(default_factory=Noted)
    notes: Notes = field(default_factory=Notes)
    down: set[str] = field(default_factory=set)


Invariants = Callable[[State], Mapping[str, bool]]


def _moments_of(aimed: Aimed) -> list[tuple[int, str]]:
    """When a fault or an attack changes what the invariants see."""
    entry = aimed.entry
    if isinstance(entry, Attack) or (isinstance(entry, LinkFault) and entry.severs) or aimed.cuts:
        moments = {aimed.start: "began", aimed.end: "ended"}
        return [(time, f"as the {entry.kind} {did}") for time, did in moments.items() if time]
    return []


@dataclass
class Monitor:
    moments: list[tuple[int, str]] = field(default_factory=list)  # to come, the last first
    state: State = field(default_factory=State)
    checks: dict[str, bool] = field(default_factory=dict)
    violations: dict[str, Violation] = field(default_factory=dict)
    has_begun: bool = False

    def expect(self, injections: Sequence[Aimed]) -> None:
        self.moments += [moment for aimed in injections for moment in _moments_of(aimed)]
        self.moments.sort(reverse=True)

    def follow(
        self, statuses: Sequence[Status], invariants: Invariants, host: Host, ids: Sequence[str]
    ) -> None:
        """Go through the events of the window that has just been run."""
        changes = sorted(change for status in statuses for change in status.changes)
        if not self.has_begun:
            self.has_begun = True
            for change in changes:
                if change.time == 0:
                    self._apply(change, ids[change.agent])
            self.hold(0, "at the start", invariants)
        for change in changes:
            self.catch_up(change.time, invariants)
            if change.time:
                self._apply(change, ids[change.agent])
            self._turn_to(change.time, ids[change.agent], change.notes)
            for name in self._newly_broken(invariants):
                chain = _chain(change, host, ids)
                self.violations[name] = Violation(**vars(chain[-1]), chain=chain)

    @property
    def next_due(self) -> int:
        return self.moments[-1][0] if self.moments else NEVER

    def catch_up(self, now: int, invariants: Invariants) -> None:
        while self.moments and self.moments[-1][0] <= now:
            self._hold(*self.moments.pop(), invariants)

    def hold(self, now: int, event: str, invariants: Invariants) -> None:
        """At a moment that is no agent's, after those of the faults and attacks before it."""
        self.catch_up(now, invariants)
        self._hold(now, event, invariants)

    def _hold(self, now: int, event: str, invariants: Invariants) -> None:
        self._turn_to(now, None, {})
        for name in self._newly_broken(invariants):
            self.violations[name] = Violation(self.state.time_s, None, event, [])

    def _turn_to(self, now: int, agent: str | None, noted: Mapping[str, Any]) -> None:
        state = self.state
        state.time_s, state.agent = max(state.time_s, to_seconds(now)), agent
        missed, state.noted = state.noted.missed, Noted()
        state.noted.missed = missed
        state.noted.update(noted)

    def _apply(self, change: Change, agent: str) -> None:
        state = self.state
        for name, value in change.notes.items():
            state.notes.setdefault(name, {})[agent] = value
        for up in change.switches:
            (state.down.discard if up else state.down.add)(agent)

    def _newly_broken(self, invariants: Invariants) -> list[str]:
        broken = []
        for name, holds in invariants(self.state).items():
            if self.checks.setdefault(name, True) and not holds:
                self.checks[name] = False
                broken.append(name)
        return broken

    @property
    def never_noted(self) -> list[str]:
        """The names that the invariants asked for in vain.

        One event's notes are often asked for a name that a sound run never has. So such a name
        counts only if it is much like one that was noted.
        """
        notes = self.state.notes
        alike = [n for n in self.state.noted.missed if difflib.get_close_matches(n, notes, 1, 0.75)]
        return [name for name in notes.missed | dict.fromkeys(alike) if name not in notes]


def _chain(change: Change, host: Host, ids: Sequence[str]) -> list[Step]:
    def ask(question: str, agent: int, number: int) -> Cause | None:
        return next(filter(None, host.ask(question, agent, number)), None)

    steps: list[Step] = []
    agent, cause = change.agent, ask("cause_of_change", change.agent, change.number)
    while cause and len(steps) < _LONGEST_CHAIN:
        steps.insert(0, Step(to_seconds(cause.time), ids[agent], cause.event))
        if cause.sent_as is None:
            break
        agent, cause = cause.sent_as[0], ask("cause_of_message", *cause.sent_as)
    return steps
