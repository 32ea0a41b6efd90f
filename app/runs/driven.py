"""A run that is driven from outside, a step at a time.

Whatever comes from outside becomes an entry of the scenario, with the time at which it came. So
the run's folder needs nothing more to replay, and its variants meet the same.
"""

import copy
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO, Self

from pydantic import TypeAdapter, ValidationError

from gridmote.errors import InputError, quote
from gridmote.runs.execution import Execution, check_fit, recording, write_reports
from gridmote.runs.folder import RunFolder
from gridmote.runs.outages import Outages
from gridmote.runs.result import Result
from gridmote.runs.scenes import scene_of
from gridmote.runs.variants import Variant, build_variants, one_by_one, wanted_by
from gridmote.runtime.api.messages import Message
from gridmote.runtime.engine.coordinator import End
from gridmote.runtime.faults.injection import Aimed
from gridmote.runtime.hosting.garbage import rare_collections
from gridmote.runtime.hosting.placement import Placement
from gridmote.runtime.settings import Duration
from gridmote.runtime.ticks import round_up, to_seconds, to_ticks
from gridmote.scenarios.injecting import add_entry, list_for
from gridmote.scenarios.messages import table_of
from gridmote.scenarios.resolve import Setup
from gridmote.scenarios.scenario import INJECTIONS, Table, as_toml
from gridmote.scenarios.simulation import Simulation, build
from gridmote.studies.base import Scene


@dataclass(frozen=True)
class Order:
    """What `start` was asked for."""

    read: Callable[..., Setup]
    overrides: Mapping[str, Any]
    placement: Placement
    path: Path | None
    baseline: bool
    progress: bool


class Run:
    """What `start` returns. Leave it through `with` or `close`, which free its agents."""

    def __init__(self, order: Order) -> None:
        self._order = order
        self._files, self._agents = ExitStack(), ExitStack()
        self._is_open, self._now = True, 0
        self._end: End | None = None
        self._result: Result | None = None
        self._folder: RunFolder | None = None
        self._trace: BinaryIO | None = None
        with self._working():
            setup = order.read(overrides=order.overrides)
            self._simulation = simulation = build(setup, driven=True)
            self._outages = Outages(simulation.study.network, simulation.world.rules.injections)
            self._check(simulation)
            self._wanted = wanted_by(setup, baseline=order.baseline)
            self._variants(self._wanted)  # so that a mistake in one shows now
            if order.path:
                names = list(self._wanted)
                self._folder = RunFolder.create(order.path, simulation, order.placement, names)
                self._files.enter_context(self._folder.locked())
                self._trace = self._files.enter_context(recording(self._folder, simulation))
            self._execution = Execution(simulation, order.placement, self._trace)
            self._open()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """The folder of a run that was not finished says `interrupted`."""
        self._is_open = False
        with self._files:
            self._agents.close()

    @property
    def time_s(self) -> float:
        """Where `run_until` has brought it."""
        return to_seconds(self._now)

    @property
    def has_ended(self) -> bool:
        """A plain run would have ended by now. An injection may give it more to do."""
        return self._end is not None

    @property
    def scene(self) -> Scene:
        """The true state now, or as the run ended. It is a copy, and yours to change."""
        self._require_open()
        view = self._execution.coordinator.view_at(self._now)
        scene = scene_of(view, self._simulation.world.rules.injections, self._outages)
        return replace(
            scene,
            survivors=scene.survivors.copy(),
            notes={name: copy.deepcopy(dict(own)) for name, own in scene.notes.items()},
            goals=dict(scene.goals),
            curves=dict(scene.curves),
        )

    def run_until(self, time: float | str) -> None:
        """Handle every event before this time, rounded up to a multiple of the links' latency."""
        self._require_open()
        pause = round_up(_ticks_of(time, "run_until"), self._simulation.world.rules.window)
        if pause < self._now:
            raise InputError(f"run_until: the run is already at {self.time_s:g} s")
        if pause > self._now:
            with self._working():
                self._go_to(pause)

    def inject(self, entry: Mapping[str, Any]) -> None:
        """A fault or an attack, with the keys that it has in a scenario. `at` defaults to now."""
        self._require_open()
        self._inject(entry)

    def send(self, to: str | Iterable[str], message: Message, *, sender: str = "outside") -> None:
        """Hand a message to the protocol of one agent, or of several. It costs them nothing."""
        agents = list(to) if isinstance(to, Iterable) and not isinstance(to, str) else to
        users = [type(self._simulation.study), *self._simulation.catalog.own]
        entry = {"kind": "message", "agents": agents, "sender": sender}
        self.inject(entry | table_of(message, users))

    def finish(self) -> Result:
        """Let it run to its end, and then its variants. They meet all that was injected."""
        if self._result is None:
            self._require_open()
            with self._working():
                result, variants = self._conclude(), dict[str, Variant]()
                for name, keys in self._wanted.items():
                    try:
                        variants |= self._variants({name: keys})
                    except InputError as error:
                        result.warnings.append(f"a variant cannot meet what was injected: {error}")
                if self._trace:
                    self._trace.flush()
                record = self._folder and self._folder.finish(result)
            self.close()
            self._result = replace(result, folder=self._order.path)
            with rare_collections():
                beside = one_by_one(variants, self._beside, self._order.progress)
            self._result = replace(self._result, variants=beside)
            if self._folder and record:
                write_reports(self._folder, self._simulation, record)
        return self._result

    # What a live run does in its own way.

    def _check(self, simulation: Simulation) -> None:
        check_fit(self._order.placement, simulation)

    def _open(self) -> None:
        self._execution.open(self._agents, self._order.progress)
        self._execution.coordinator.start()

    def _go_to(self, pause: int) -> None:
        self._end, self._now = self._execution.coordinator.run_until(pause), pause

    def _inject(self, entry: Mapping[str, Any]) -> Aimed:
        aimed = self._add(entry, self._now)
        self._end = None
        return aimed

    def _conclude(self) -> Result:
        history = self._execution.coordinator.finish()
        self._agents.close()
        return self._execution.judge(history)

    @property
    def _beside(self) -> Placement:
        """That of the variants."""
        return self._order.placement

    def _variants(self, wanted: Mapping[str, Mapping[str, Any]]) -> dict[str, Variant]:
        """They know of every entry from their start, for their windows may be other ones."""
        order, resolved = self._order, self._simulation.resolved
        entries = {
            key: [table | {"injected_at": None} for table in resolved[key]]
            for key in INJECTIONS
            if key in resolved
        }
        others = {key: value for key, value in order.overrides.items() if key not in entries}
        read = functools.partial(order.read, overrides=others | entries)
        return build_variants(wanted, read, self._simulation, order.path)

    def _add(self, entry: Mapping[str, Any], known_at: int) -> Aimed:
        simulation, coordinator = self._simulation, self._execution.coordinator
        key, table = list_for(simulation, entry), dict[str, Any](as_toml(entry))
        if not coordinator.takes_injections_at(known_at):
            raise InputError(f"nothing can join the run, which was ended by {self._its_limit()}")
        if "injected_at" in table:
            raise InputError("inject: leave out `injected_at`, which the run sets")
        now = to_seconds(known_at)
        table = _with_end({"at": now} | table | {"injected_at": now})
        aimed = add_entry(simulation, key, table, coordinator.obstacle_to)
        if self._folder:
            self._folder.amend(simulation)
        return aimed

    def _its_limit(self) -> str:
        if self._end and self._end.ending == "limit":
            return self._end.reason or "a limit of its study"
        limits = self._simulation.limits
        return "limits.duration" if limits.duration == limits.end else "limits.time"

    def _require_open(self) -> None:
        if not self._is_open:
            raise InputError("this run is closed; start another")

    @contextmanager
    def _working(self) -> Iterator[None]:
        """A run that fails within a window cannot go on."""
        try:
            with rare_collections():
                yield
        except BaseException:
            self._is_open = False
            with self._files, self._agents:
                raise


def _with_end(table: Table) -> Table:
    """`for` is how long it lasts, for a caller who cannot know when it will begin."""
    if "for" in table:
        if "until" in table:
            raise InputError("inject: give `for` or `until`, not both")
        table["until"] = to_seconds(
            _ticks_of(table["at"], "at") + _ticks_of(table.pop("for"), "for")
        )
    return table


@functools.cache
def _durations() -> TypeAdapter[float]:
    return TypeAdapter(Duration)


def _ticks_of(time: Any, where: str) -> int:
    try:
        return to_ticks(_durations().validate_python(as_toml(time)))
    except ValidationError:
        raise InputError(f'{where}: {quote(time)} is no time such as "3s" or 3.0') from None
