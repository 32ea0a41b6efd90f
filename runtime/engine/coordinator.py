"""The coordinator: it moves all shards through time together, and says when the run is over.

Time is cut into windows of one link latency, or of a radio's turnaround. They are the same in
every placement. Whatever the coordinator decides, it decides between windows from totals over all
shards. So no decision depends on how the agents are divided.
"""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from hashlib import blake2b
from typing import Any, Literal, NamedTuple

from gridmote.runtime.accounts.answer import AnswerLog, Cost, Probe, Reports
from gridmote.runtime.accounts.books import Books, Reading
from gridmote.runtime.accounts.trace import TraceWriter
from gridmote.runtime.api.encoding import encode, plain
from gridmote.runtime.engine.host import Host
from gridmote.runtime.engine.invariants import Invariants, Monitor
from gridmote.runtime.engine.leeway import Leeway, window_end
from gridmote.runtime.engine.notes import LatestNotes
from gridmote.runtime.engine.status import Act, Status
from gridmote.runtime.engine.waiting import Waiting
from gridmote.runtime.errors import AgentError, RunError
from gridmote.runtime.faults.injection import Aimed
from gridmote.runtime.physics.plant import Action, Plant
from gridmote.runtime.physics.space import Leg, Point
from gridmote.runtime.ticks import NEVER, to_seconds, to_ticks
from gridmote.runtime.world import World

Ending = Literal["finished", "stalled", "limit"]
Progress = Callable[[float, int], None]  # is told the virtual seconds and the events so far

_EVENTS_IN_A_SLICE = 50_000  # of the trace; bounds the memory of writer and reader
_CROWD = 100  # links that an agent who moves is reckoned to have, for the backlog's limit
_when_and_who = operator.itemgetter(0, 1)
_GIVEN = (
    *("_between", "_host", "_invariants", "_plant", "_probe", "_progress", "_rules", "_trace"),
    "_watch",
)
_COUNTS = "sent", "delivered", "dropped", "bytes", "up"
_TOTALS = "time_s", *_COUNTS, "energy"  # the timeline's own columns
_ROW_SPACING = 0.02  # of the time so far, at least: a long run's timeline stays short


@dataclass
class View:
    """What a study sees of a run in progress."""

    time_s: float = 0.0
    notes: dict[str, LatestNotes] = field(default_factory=dict)
    """For each name, the value that each agent last noted under it."""
    down: set[str] = field(default_factory=set)
    goals: dict[str, Point] = field(default_factory=dict)
    """Where each agent that has moved is, or is heading."""
    calm: bool = False
    """Every fault and attack has begun and had time to be noticed; no outage is still to end."""
    curves: dict[str, float | None] = field(default_factory=dict)
    """Put values here to have them in the timeline."""


Watch = Callable[[View], Ending | None]


class End(NamedTuple):
    ending: Ending | Literal["quiet"]
    reason: str  # which limit was reached
    time: int


@dataclass
class History:
    ending: Ending | Literal["quiet"]
    reason: str
    end: int
    busy_until: int
    books: Books
    timeline: list[dict[str, Any]]
    digest: str
    answers: AnswerLog | None
    grace: int  # within which the agents are taken to have noticed a change
    monitor: Monitor  # of the invariants

    @property
    def timeline_for_study(self) -> list[dict[str, Any]]:
        """It finds each curve under the name that it chose, even that of a total."""
        return [
            row | {name: row[key] for name in _TOTALS if (key := f"curves.{name}") in row}
            for row in self.timeline
        ]


class Coordinator:
    def __init__(
        self,
        world: World,
        host: Host,
        *,
        interval: float,
        watch: Watch | None = None,
        is_right: Callable[[View], bool] | None = None,
        invariants: Invariants | None = None,
        read_at_answer: Sequence[str] = (),
        plant: Plant | None = None,
        trace: TraceWriter | None = None,
        progress: Progress | None = None,
        between: Callable[["Coordinator", Host], None] | None = None,
    ) -> None:
        """Every `interval` seconds in which something happened, `watch` may end the run."""
        self._rules = rules = world.rules
        self._host = host
        self._watch = watch
        self._invariants, self._monitor = invariants, Monitor()
        self._idle_control: str | None = None  # one that was worked, though there is no plant
        self._plant, self._plant_due = plant, 0
        self._trace = trace
        self._progress = progress
        self._between = between
        self._look_at: int | None = None  # the end of an interval in which something happened
        self._interval = to_ticks(interval)
        self._time_limit = to_ticks(rules.limits.end)
        self._lasts_its_time = rules.limits.duration is not None
        links = world.wires
        if rules.mobility:
            links = _CROWD * len(rules.ids)
        self._backlog_limit = rules.limits.backlog or 1_000_000 + 8 * (links + len(rules.ids))
        self._view = View()
        self._timeline: list[dict[str, Any]] = []
        self._next_row = self._sliced = 0
        self._next_time = self._busy_until = self._timers = self._handled = self._backlog = 0
        self._is_unsure = True  # of those counts: before the first window, and after an alert
        self._answers = AnswerLog(rules.window, self._interval)
        self._probe = self._probe_for(is_right, read_at_answer) if is_right else None
        self._is_watched = bool(watch or is_right or rules.is_driven)
        self._waiting = Waiting(max(host.ask("linger")), self._interval, self._time_limit)
        self._known: set[str] = set()  # the labels of the injections
        self._end: End | None = None  # unless an injection gives the run more to do
        self._expect(rules.foreseen)

    def _expect(self, injections: Sequence[Aimed]) -> None:
        self._known.update(aimed.label for aimed in injections)
        for part in (self._answers, self._monitor, self._waiting):
            part.expect(injections)

    def _probe_for(self, is_right: Callable[[View], bool], keys: Sequence[str]) -> Probe:
        def judged(now: int) -> bool:
            self._view.time_s, self._view.calm = to_seconds(now), now >= self._waiting.calm_at
            return is_right(self._view)

        def cost(now: int, last: int) -> Cost:
            sent, size, energy, frames = zip(*self._host.ask("cost", now, last), strict=True)
            terms = (term for own in energy for term in own)
            return Cost(to_seconds(now), sum(sent), sum(size), math.fsum(terms), sum(frames))

        def reports() -> Reports:
            parts = self._host.ask("reports", keys) if keys else []
            return {agent: report for part in parts for agent, report in part.items()}

        return Probe(judged, cost, reports)

    def _judge_answer(self, now: int, *, last: bool = False) -> None:
        if self._probe:
            self._answers.catch_up(now, self._probe, last=last)

    def snapshot(self) -> dict[str, Any]:
        """All that it has learnt, for `between` to save."""
        return {name: value for name, value in vars(self).items() if name not in _GIVEN}

    def run(self, snapshot: dict[str, Any] | None = None) -> History:
        self.start(snapshot)
        return self.finish()

    def start(self, snapshot: dict[str, Any] | None = None) -> None:
        if snapshot:
            vars(self).update(snapshot)
            self._host.hosting.resumed_at_s = to_seconds(self._next_time)
        else:
            self._step_plant(0, ())

    def run_until(self, pause: int) -> End | None:
        """Handle every event before `pause`, unless the run ends sooner.

        A pause lies where one window meets the next, so it leaves no mark on the history. An
        injection joins the run as that goes on from the pause at which it became known.
        """
        try:
            while True:
                late = [a for a in self._rules.injections if a.label not in self._known]
                stop = min([pause, *(aimed.known_at or 0 for aimed in late)])
                self._end = self._end or self._run_windows(stop)
                if stop == pause or not self.takes_injections_at(stop):
                    return self._end
                self._take_in([aimed for aimed in late if aimed.known_at == stop])
        except AgentError:
            self._close_trace()  # it holds the events that led up to the failure
            raise

    def takes_injections_at(self, time: int) -> bool:
        """A run that ended by itself goes on with one. A run that reached a limit does not."""
        return time <= self._time_limit and not (self._end and self._end.ending == "limit")

    def obstacle_to(self, aimed: Aimed) -> str | None:
        return next(filter(None, self._host.ask("obstacle_to", aimed)), None)

    def _take_in(self, injections: Sequence[Aimed]) -> None:
        for aimed in injections:
            if why := self.obstacle_to(aimed):
                raise RunError(f"the {aimed.entry.kind} cannot join the run: {why}")
        self._next_time = min(self._next_time, self._host.inject(injections))
        self._expect(injections)
        self._end, self._is_unsure = None, True

    def view_at(self, time: int) -> View:
        """Of a run that is paused there."""
        now = min(time, self._end.time) if self._end else time
        return replace(self._view, time_s=to_seconds(now), calm=now >= self._waiting.calm_at)

    def finish(self) -> History:
        ended = self.run_until(NEVER)
        assert ended
        ending, reason, end = ended
        self._judge_answer(end + 1, last=True)  # a plant is stepped just after its window
        if self._invariants:
            self._monitor.hold(end, "at the end", self._invariants)
        if self._timeline and self._timeline[-1]["time_s"] == to_seconds(end):
            self._timeline.pop()  # it was taken before the events of that instant
        self._add_row(end)
        self._close_trace()
        books, *others = self._host.ask("books", end)
        for other in others:
            books.absorb(other)
        books.accounts.sort(key=operator.attrgetter("index"))
        digests = [account.digest for account in books.accounts]
        digest = blake2b(encode((self._rules.ids, digests)), digest_size=16).hexdigest()
        busy_until, answers = min(self._busy_until, end), self._answers if self._probe else None
        if self._idle_control is not None:
            books.warnings.add(
                f"an agent called actuate({self._idle_control!r}, ...), which did nothing, for the "
                "study has no plant; set self.plant in its prepare"
            )
        timeline, grace, monitor = self._timeline, self._waiting.grace, self._monitor
        return History(
            ending, reason, end, busy_until, books, timeline, digest, answers, grace, monitor
        )

    def _run_windows(self, pause: int) -> End | None:
        window, interval, waiting = self._rules.window, self._interval, self._waiting
        while True:
            now, look_at = self._next_time, self._look_at
            quiet_at = max(self._busy_until, waiting.last_change) + waiting.linger
            quiet = now > quiet_at and not self._timers and quiet_at <= self._time_limit
            if self._lasts_its_time:
                quiet, quiet_at = False, self._time_limit
            stop_at = quiet_at if quiet else self._time_limit
            if look_at is not None and look_at <= min(now, stop_at, pause):
                self._judge_answer(look_at)
                if ending := self._look(look_at):
                    return End(ending, "", look_at)  # an injection has the study look again
                self._look_at = None
            if min(now, stop_at) >= pause:
                return None
            if quiet:
                return End(self._show(quiet_at, calm=True) or "quiet", "", quiet_at)
            if now > self._time_limit:
                return self._at_the_time_limit()

            look_at = self._look_at = (now // interval + 1) * interval
            quiet_at = min(quiet_at, self._time_limit)
            self._judge_answer(now)
            if self._invariants:
                self._monitor.catch_up(now, self._invariants)
            until = window_end(now, window, look_at, quiet_at, self._time_limit)
            until = self._advance(until, self._leeway(look_at, quiet_at, pause))
            if self._handled >= self._rules.limits.events:
                return End("limit", "limits.events", until - 1)
            if self._backlog > self._backlog_limit:
                storm = f"over {self._backlog_limit:,} events were waiting, as in a message storm"
                return End("limit", f"limits.backlog: {storm}", until - 1)
            if self._between:
                self._between(self, self._host)

    def _at_the_time_limit(self) -> End:
        limits, end = self._rules.limits, self._time_limit
        if limits.duration != limits.end:
            return End("limit", "limits.time", end)
        is_quiet = not self._timers and self._busy_until + self._waiting.linger <= end
        ending = self._show(end, calm=end >= self._waiting.calm_at)
        return End(ending or ("quiet" if is_quiet else "finished"), "", end)

    def _leeway(self, look_at: int, quiet_at: int, pause: int) -> Leeway | None:
        if self._is_unsure:
            return None
        horizon = min(look_at, self._time_limit + 1, pause)
        if self._plant:
            horizon = min(horizon, self._plant_due - 1)
        if self._probe:
            horizon = min(horizon, self._answers.next_due)
        if self._invariants:
            horizon = min(horizon, self._monitor.next_due)
        events = min(self._rules.limits.events, self._sliced + _EVENTS_IN_A_SLICE) - self._handled
        backlog = min(self._backlog_limit - self._backlog, NEVER // 2)
        linger = min(self._waiting.linger, self._time_limit)
        times = horizon, look_at, quiet_at, linger, self._time_limit
        only_records = bool(self._plant and self._plant.only_records)
        return Leeway(*times, self._timers, events, backlog, only_records)

    def _advance(self, until: int, leeway: Leeway | None) -> int:
        """Returns the end of the last window that was run."""
        statuses = self._host.advance(until, leeway)
        self._is_unsure = False
        ids, view = self._rules.ids, self._view
        self._next_time = statuses[0].next_time
        self._timers = self._handled = filed = 0
        for status in statuses:
            until = max(until, status.until)
        for status in statuses:
            self._next_time = min(self._next_time, status.next_time)
            self._busy_until = max(self._busy_until, status.busy_until)
            self._timers += status.timers
            self._handled += status.handled
            filed += status.filed
            if self._probe and status.changed_at >= 0:
                self._answers.changed(status.changed_at)
            if self._is_watched:
                for item in status.news:
                    if type(item) is Leg:
                        view.goals[ids[item.agent]] = item.goal
                for index, up in status.switched.items():
                    (view.down.discard if up else view.down.add)(ids[index])
                    self._waiting.upset(until)  # a battery, perhaps
        if self._is_watched:
            notes = [note for status in statuses for note in status.notes.items()]
            for (index, name), value in sorted(notes, key=lambda note: note[0][0]):
                if name not in view.notes:
                    view.notes[name] = LatestNotes()
                view.notes[name].enter(ids[index], value)
        self._backlog = filed - self._handled
        has_moved = self._step_plant(until, statuses)
        if self._invariants:
            self._monitor.follow(statuses, self._invariants, self._host, ids)
            if has_moved or statuses[-1].plant_moved:
                self._monitor.hold(until, "as the plant stepped", self._invariants)
        if self._handled - self._sliced >= _EVENTS_IN_A_SLICE:
            self._write_slice()
        if self._progress:
            self._progress(to_seconds(until), self._handled)
        return until

    def _step_plant(self, now: int, statuses: Sequence[Status]) -> bool:
        """Whether the physical world may have changed."""
        if self._plant is None:
            for status in statuses:
                for *_, control, _ in status.actions:
                    self._idle_control = min(str(control), self._idle_control or str(control))
            return False
        for status in statuses:  # only one has any, for it alone had work
            for until, acted in status.put_off:
                self._plant.step(to_seconds(until), self._in_order(acted))
        acted = [each for status in statuses for each in status.actions]
        steps = bool(acted) or self._plant_due <= now
        if steps:
            if readings := self._plant.step(to_seconds(now), self._in_order(acted)):
                self._host.ask("sense", plain(readings))
            if self._plant.to_interrupt and now:
                self._host.alert(sorted(self._plant.to_interrupt), now)
                self._next_time, self._timers = min(self._next_time, now), self._timers + 1
                self._is_unsure = True
            if self._plant.only_records:
                self._plant_due = NEVER
                return False
            if self._probe and now:
                self._answers.changed(now, by_plant=True)
            due = self._plant.due
            self._plant_due = NEVER if due is None else max(to_ticks(due), now + 1)
            self._busy_until = max(self._busy_until, now)
        if self._plant_due < NEVER:
            self._timers += self._plant.is_awaited
            self._next_time = min(self._next_time, self._plant_due - 1)
        return steps

    def _in_order(self, acted: list[Act]) -> list[Action]:
        ids, acted = self._rules.ids, sorted(acted, key=_when_and_who)
        return [Action(ids[index], control, value) for _, index, control, value in acted]

    def _look(self, now: int) -> Ending | None:
        ending = self._show(now, calm=now >= self._waiting.calm_at)
        if now >= self._next_row and not ending:
            self._add_row(now)
        return ending

    def _show(self, now: int, *, calm: bool) -> Ending | None:
        if self._watch is None:
            return None
        self._view.time_s, self._view.calm = to_seconds(now), calm
        return self._watch(self._view)

    def _add_row(self, now: int) -> None:
        readings: list[Reading] = self._host.ask("reading", now)
        row: dict[str, Any] = {"time_s": to_seconds(now)}
        for name in _COUNTS:
            row[name] = sum(getattr(reading, name) for reading in readings)
        row["energy"] = math.fsum(energy for reading in readings for energy in reading.energy)
        for name, value in self._view.curves.items():
            row[f"curves.{name}" if name in _TOTALS else name] = value
        self._timeline.append(row)
        self._next_row = now + int(now * _ROW_SPACING)

    def _write_slice(self) -> None:
        self._sliced = self._handled
        if self._trace:
            self._trace.add([block for own in self._host.ask("trace_blocks") for block in own])

    def _close_trace(self) -> None:
        self._write_slice()
        if self._trace:
            self._trace.close()
