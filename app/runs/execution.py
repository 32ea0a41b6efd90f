"""Running one world in its placement, and filling its folder."""

import gc
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, BinaryIO, get_args

from gridmote.errors import InputError, unknown, writing
from gridmote.runs.checkpoints import Checkpoints
from gridmote.runs.folder import COMPARISON, REPORT, RunFolder, with_variants
from gridmote.runs.outages import Outages
from gridmote.runs.progress import progress_bar
from gridmote.runs.result import Result
from gridmote.runs.scenes import answer_check, guarded_plant, invariants_check, watcher
from gridmote.runs.verdict import judge
from gridmote.runtime.accounts.trace import TraceWriter
from gridmote.runtime.engine.coordinator import Coordinator
from gridmote.runtime.errors import RunError
from gridmote.runtime.hosting.placement import DoesNotFit, Placement, PlacementName
from gridmote.scenarios.simulation import Simulation

_WORTH_COLLECTING = 2e9  # bytes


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
    path = folder.path
    with folder.locked():
        try:
            with writing(path), ExitStack() as stack:
                traced = simulation.world.rules.trace != "off"
                trace = stack.enter_context(folder.open_trace()) if traced else None
                checkpoints = Checkpoints(simulation, path, trace)
                result = execute(simulation, placement, trace, progress, checkpoints)
        except (RunError, InputError) as error:
            folder.fail(error)
            raise
        record = folder.finish(result)
    checkpoints.discard()
    beside = variants()
    if simulation.resolved["output"]["report"]:
        from gridmote.reporting import reports  # Matplotlib is slow to import

        runs = with_variants(record, path)
        reports.write_report(record, path / REPORT, runs)
        if runs:
            reports.write_comparison(runs, path / COMPARISON)
    return replace(result, folder=path, variants=beside)


def choose_placement(name: Any, shards: int | None, address: str | None) -> Placement:
    if name not in get_args(PlacementName):
        raise unknown("placement", str(name), get_args(PlacementName))
    if shards is not None and name != "shards":
        raise InputError(f"--shards goes with --placement shards, not {name}")
    if shards is not None and (not isinstance(shards, int) or shards < 1):
        raise InputError(f"--shards must be a whole number from 1 up, not {shards!r}")
    if address is not None and name == "inline":
        raise InputError("--address needs Ray, and --placement inline runs without it")
    return Placement(name, shards, address)


def check_fit(placement: Placement, simulation: Simulation) -> None:
    try:
        if simulation.study.simulates:
            placement.check(len(simulation.world.rules.ids))
    except DoesNotFit as error:
        raise InputError(str(error)) from None


def execute(
    simulation: Simulation,
    placement: Placement,
    trace: BinaryIO | None = None,
    progress: bool = False,
    checkpoints: Checkpoints | None = None,
) -> Result:
    world, study = simulation.world, simulation.study
    placement = (
        placement.for_world(len(world.rules.ids)) if study.simulates else Placement("inline")
    )
    if checkpoints is None and placement.name != "inline":  # for the loss of a worker
        checkpoints = Checkpoints(simulation, None, None)
    snapshot, saved = checkpoints.restore() if checkpoints else (None, [])
    if trace is None:
        world = replace(world, rules=replace(world.rules, trace="off"))
    rules = world.rules
    outages = Outages(study.network, rules.injections)
    try:
        with progress_bar(study.name, progress) as bar, placement.host(world, saved) as host:
            history = Coordinator(
                world,
                host,
                interval=study.interval,
                watch=watcher(simulation, outages),
                is_right=answer_check(simulation, outages),
                invariants=invariants_check(simulation),
                read_at_answer=study.read_at_answer,
                plant=guarded_plant(study),
                trace=TraceWriter(trace, rules) if trace else None,
                progress=bar,
                between=checkpoints.keep if checkpoints else None,
            ).run(snapshot)
    except DoesNotFit as error:
        raise InputError(str(error)) from None
    if world.bytes_to_hold > _WORTH_COLLECTING:
        gc.collect()  # what is left of the agents, which makes room for the result's tables
    return judge(simulation, placement.name, host.hosting, history, outages)
