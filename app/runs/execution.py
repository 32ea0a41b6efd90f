"""Running one world in its placement, and filling its folder."""

import gc
import numbers
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, BinaryIO, TypeVar, get_args

from gridmote.errors import InputError, quote, unknown, writing
from gridmote.reporting.record import Record
from gridmote.runs.checkpoints import Checkpoints
from gridmote.runs.folder import COMPARISON, REPORT, RunFolder, with_variants
from gridmote.runs.outages import Outages
from gridmote.runs.progress import progress_bar
from gridmote.runs.result import Result
from gridmote.runs.scenes import answer_check, guarded_plant, invariants_check, watcher
from gridmote.runs.verdict import judge
from gridmote.runtime.accounts.trace import TraceWriter
from gridmote.runtime.engine.coordinator import Coordinator, History
from gridmote.runtime.engine.host import Host
from gridmote.runtime.errors import RunError
from gridmote.runtime.hosting.placement import DoesNotFit, Placement, PlacementName
from gridmote.scenarios.simulation import Simulation

_WORTH_COLLECTING = 2e9  # bytes

AnyCoordinator = TypeVar("AnyCoordinator", bound=Coordinator)


def run_in(
    folder: RunFolder | None,
    simulation: Simulation,
    placement: Placement,
    progress: bool,
    variants: Callable[[], dict[str, Result]] = dict,
) -> Result:
    """`variants` waits for those of this run, which its report shows."""
    if folder is None:
        return replace(execute(simulation, placement, progress=progress), variants=variants())
    with folder.locked():
        with recording(folder, simulation) as trace:
            checkpoints = Checkpoints(simulation, folder.path, trace)
            result = execute(simulation, placement, trace, progress, checkpoints)
        record = folder.finish(result)
    checkpoints.discard()
    beside = variants()
    write_reports(folder, simulation, record)
    return replace(result, folder=folder.path, variants=beside)


@contextmanager
def recording(folder: RunFolder, simulation: Simulation) -> Iterator[BinaryIO | None]:
    """Yields the file of the trace, if there is one. The folder tells of a failure."""
    try:
        with writing(folder.path), ExitStack() as stack:
            traced = simulation.world.rules.trace != "off"
            yield stack.enter_context(folder.open_trace()) if traced else None
    except (RunError, InputError) as error:
        folder.fail(error)
        raise


def write_reports(folder: RunFolder, simulation: Simulation, record: Record) -> None:
    if simulation.resolved["output"]["report"]:
        from gridmote.reporting import reports  # it is slow to import

        runs = with_variants(record, folder.path)
        reports.write_report(record, folder.path / REPORT, runs)
        if runs:
            reports.write_comparison(runs, folder.path / COMPARISON)


def choose_placement(
    name: Any, shards: int | None, address: str | None, speed: Any = None
) -> Placement:
    if name not in get_args(PlacementName):
        raise unknown("placement", str(name), get_args(PlacementName))
    if speed is not None and name != "live":
        raise InputError(f"--speed goes with --placement live, not {name}")
    if speed is not None and not (isinstance(speed, numbers.Real) and 1e-3 <= float(speed) <= 1e6):
        raise InputError(f"--speed must be a number from 0.001 to a million, not {quote(speed)}")
    if shards is not None and name != "shards":
        raise InputError(f"--shards goes with --placement shards, not {name}")
    if shards is not None and (not isinstance(shards, int) or shards < 1):
        raise InputError(f"--shards must be a whole number from 1 up, not {shards!r}")
    if address is not None and name == "inline":
        raise InputError("--address needs Ray, and --placement inline runs without it")
    return Placement(name, shards, address, float(speed or 1))


@contextmanager
def fitting() -> Iterator[None]:
    try:
        yield
    except DoesNotFit as error:
        raise InputError(str(error)) from None


def check_fit(placement: Placement, simulation: Simulation) -> None:
    if simulation.study.simulates:
        with fitting():
            placement.check(len(simulation.world.rules.ids))


def execute(
    simulation: Simulation,
    placement: Placement,
    trace: BinaryIO | None = None,
    progress: bool = False,
    checkpoints: Checkpoints | None = None,
) -> Result:
    with ExitStack() as stack:
        execution = Execution(simulation, placement, trace)
        snapshot = execution.open(stack, progress, checkpoints)
        history = execution.coordinator.run(snapshot)
    return execution.judge(history)


class Execution:
    """A world in its placement, with its coordinator."""

    coordinator: Coordinator

    def __init__(
        self, simulation: Simulation, placement: Placement, trace: BinaryIO | None
    ) -> None:
        world, study = simulation.world, simulation.study
        self.simulation, self._trace = simulation, trace
        self.placement = (
            placement.for_world(len(world.rules.ids)) if study.simulates else Placement("inline")
        )
        self.world = world if trace else replace(world, rules=replace(world.rules, trace="off"))
        self._outages = Outages(study.network, world.rules.injections)

    def open(
        self, stack: ExitStack, progress: bool, checkpoints: Checkpoints | None = None
    ) -> dict[str, Any] | None:
        """The agents live until the stack is closed. Returns the snapshot to go on from, if any."""
        if checkpoints is None and self.placement.name != "inline":  # for the loss of a worker
            checkpoints = Checkpoints(self.simulation, None, None)
        snapshot, saved = checkpoints.restore() if checkpoints else (None, [])
        study = self.simulation.study
        bar = stack.enter_context(progress_bar(study.name, progress))
        with fitting():
            host = stack.enter_context(self.placement.host(self.world, saved))
        between = checkpoints.keep if checkpoints else None
        self.coordinate(
            Coordinator, host, plant=guarded_plant(study), progress=bar, between=between
        )
        return snapshot

    def coordinate(self, make: type[AnyCoordinator], host: Host, **options: Any) -> AnyCoordinator:
        simulation, study = self.simulation, self.simulation.study
        self.hosting = host.hosting
        self.coordinator = made = make(
            self.world,
            host,
            interval=study.interval,
            watch=watcher(simulation, self._outages),
            is_right=answer_check(simulation, self._outages),
            invariants=invariants_check(simulation),
            read_at_answer=study.read_at_answer,
            trace=TraceWriter(self._trace, self.world.rules) if self._trace else None,
            **options,
        )
        return made

    def judge(self, history: History) -> Result:
        del self.coordinator
        if self.world.bytes_to_hold > _WORTH_COLLECTING:
            gc.collect()  # what is left of the agents, which makes room for the result's tables
        return judge(self.simulation, self.placement.name, self.hosting, history, self._outages)
