"""Running a scenario, from its source to its result."""

import functools
import gc
import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, get_args

from gridmote.aiming import Wreckage
from gridmote.catalog import Catalog, Plugin, several
from gridmote.checkpoints import Checkpoints
from gridmote.errors import InputError, quote, unknown
from gridmote.experiment import Experiment, Setup, build, settle
from gridmote.folder import BASELINE, COMPARISON, REPORT, RunFolder, read_record, writing
from gridmote.judging import judge, watcher
from gridmote.progress import progress_bar
from gridmote.result import Result
from gridmote.runtime.coordinator import Coordinator
from gridmote.runtime.failure import RunError
from gridmote.runtime.hosting.collector import rare_collections
from gridmote.runtime.hosting.placement import DoesNotFit, Placement, PlacementName
from gridmote.runtime.trace import TraceWriter
from gridmote.scenario import Draft, Source, open_scenario

_WORTH_COLLECTING = 2e9  # bytes


def run(
    scenario: Source,
    *,
    network: Any = None,
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    placement: PlacementName = "shards",
    shards: int | None = None,
    address: str | None = None,
    plugins: Iterable[Plugin] = (),
    out: str | os.PathLike[str] | None = None,
    baseline: bool = False,
    progress: bool = False,
) -> Result:
    """Run a scenario: a TOML file, the name of a bundled one, or a dict.

    `network` is a NetworkX graph to use in place of the scenario's source, and `overrides` maps
    dotted keys to values. A run folder is written only if `out` is given. With `baseline`, the
    scenario is also run with no faults or attacks, into `Result.baseline`. Raises `InputError`
    for bad input, and `RunError` if the machinery or an agent's code fails.

    >>> run({"study": "spanning-tree"}, placement="inline").metrics["weight"]
    240.0
    """
    where = choose_placement(placement, shards, address)
    given = functools.partial(
        read_scenario, scenario, network=network, seed=seed, plugins=several(plugins)
    )
    path = None if out is None else Path(out)
    with rare_collections():
        experiment = build(given(overrides=overrides))
        check_fit(where, experiment)
        if not baseline:
            return _run_and_keep(experiment, where, path, progress)
        unharmed = {**(overrides or {}), "faults": [], "attacks": []}
        calm = build(given(overrides=unharmed), experiment.plan)
        result = _run_and_keep(experiment, where, path, progress)
        result = replace(
            result, baseline=_run_and_keep(calm, where, path and path / BASELINE, progress)
        )
    if path and experiment.resolved["output"]["report"]:
        from gridmote.reports import write_comparison

        records = [read_record(path / BASELINE, "baseline"), read_record(path, "this run")]
        write_comparison(records, path / COMPARISON)
    return result


def _run_and_keep(
    experiment: Experiment, placement: Placement, path: Path | None, progress: bool
) -> Result:
    if path is None:
        return execute(experiment, placement, progress=progress)
    return run_in(RunFolder.create(path, experiment, placement), experiment, placement, progress)


def run_in(
    folder: RunFolder, experiment: Experiment, placement: Placement, progress: bool
) -> Result:
    path = folder.path
    with folder.locked():
        try:
            with writing(path), ExitStack() as stack:
                traced = experiment.world.rules.trace != "off"
                trace = stack.enter_context(folder.open_trace()) if traced else None
                checkpoints = Checkpoints(experiment, path, trace)
                result = execute(experiment, placement, trace, progress, checkpoints)
        except (RunError, InputError) as error:
            folder.fail(error)
            raise
        record = folder.finish(result)
    checkpoints.discard()
    if experiment.resolved["output"]["report"]:
        from gridmote.reports import write_report  # Matplotlib is slow to import

        write_report(record, path / REPORT)
    return replace(result, folder=path)


def read_scenario(
    scenario: Source | Draft,
    *,
    network: Any = None,
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    plugins: Iterable[Plugin] = (),
) -> Setup:
    draft = open_scenario(scenario)
    for key, value in {**(overrides or {}), **({} if seed is None else {"seed": seed})}.items():
        draft.set(key, value)
    if network is not None:
        if not hasattr(network, "is_directed"):
            raise InputError(f"network: must be a NetworkX graph, not {quote(network)}")
        draft.graph = network
    return settle(draft, Catalog(plugins))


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


def check_fit(placement: Placement, experiment: Experiment) -> None:
    try:
        if experiment.study.simulates:
            placement.check(len(experiment.world.rules.ids))
    except DoesNotFit as error:
        raise InputError(str(error)) from None


def execute(
    experiment: Experiment,
    placement: Placement,
    trace: BinaryIO | None = None,
    progress: bool = False,
    checkpoints: Checkpoints | None = None,
) -> Result:
    world, study = experiment.world, experiment.study
    if not study.simulates:
        placement = Placement("inline")
    if checkpoints is None and placement.name != "inline":  # for the loss of a worker
        checkpoints = Checkpoints(experiment, None, None)
    snapshot, saved = checkpoints.restore() if checkpoints else (None, [])
    if trace is None:
        world = replace(world, rules=replace(world.rules, trace="off"))
    rules = world.rules
    wreckage = Wreckage(study.network, rules.injections)
    try:
        with progress_bar(study.name, progress) as bar, placement.host(world, saved) as host:
            history = Coordinator(
                world,
                host,
                interval=study.interval,
                watch=watcher(experiment, wreckage),
                plant=study.plant,
                trace=TraceWriter(trace, rules) if trace else None,
                progress=bar,
                between=checkpoints.keep if checkpoints else None,
            ).run(snapshot)
    except DoesNotFit as error:
        raise InputError(str(error)) from None
    if world.bytes_to_hold > _WORTH_COLLECTING:
        gc.collect()  # the agents, which makes room for the result's tables
    return judge(experiment, placement.name, host.hosting, history, wreckage)
