"""Running a scenario, from its source to its result."""

import functools
import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from gridmote.runs.execution import check_fit, choose_placement, run_in
from gridmote.runs.folder import RunFolder
from gridmote.runs.result import Result
from gridmote.runs.variants import (
    build_variants,
    fit_as_tasks,
    one_by_one,
    side_by_side,
    tasks_pay,
    wanted_by,
)
from gridmote.runtime.hosting.garbage import rare_collections
from gridmote.runtime.hosting.placement import DoesNotFit, Placement, PlacementName
from gridmote.runtime.hosting.ray_session import ray_in_advance
from gridmote.scenarios.catalog import Plugin, several
from gridmote.scenarios.resolve import Setup, read_scenario
from gridmote.scenarios.scenario import Source
from gridmote.scenarios.simulation import build


def run(
    scenario: Source,
    *,
    network: Any = None,
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    placement: PlacementName = "shards",
    shards: int | None = None,
    address: str | None = None,
    speed: float | None = None,
    plugins: Iterable[Plugin] = (),
    out: str | os.PathLike[str] | None = None,
    baseline: bool = False,
    progress: bool = False,
) -> Result:
    """Run a scenario: a TOML file, the name of a bundled one, or a dict.

    `network` is a NetworkX graph to use in place of the scenario's source, and `overrides` maps
    dotted keys to values. A run folder is written only if `out` is given. The scenario's variants
    are run too, and with `baseline` one that has no faults or attacks. Raises `InputError` for bad
    input, and `RunError` if the machinery or an agent's code fails.

    >>> run({"study": "spanning-tree"}, placement="inline").metrics["weight"]
    240.0
    """
    where = choose_placement(placement, shards, address, speed)
    if where.name == "live":
        from gridmote.runs.start import start

        with start(
            scenario,
            network=network,
            overrides=overrides,
            seed=seed,
            placement="live",
            address=address,
            speed=speed,
            plugins=plugins,
            out=out,
            baseline=baseline,
            progress=progress,
        ) as live:
            return live.finish()
    read = functools.partial(
        read_scenario,
        scenario,
        network=network,
        overrides=overrides,
        seed=seed,
        plugins=several(plugins),
    )
    path = None if out is None else Path(out)
    with rare_collections(), ExitStack() as stack:
        setup = read()
        wanted = wanted_by(setup, baseline=baseline)
        as_tasks = bool(wanted) and tasks_pay(where, setup)
        needs_ray = as_tasks or _starts_ray_for_shards(where, setup)
        keeper = stack.enter_context(ray_in_advance()) if needs_ray else None
        simulation = build(setup)
        check_fit(where, simulation)
        variants = build_variants(wanted, read, simulation, path)
        folder = RunFolder.create(path, simulation, where, list(variants)) if path else None
        if keeper and as_tasks and fit_as_tasks(where, simulation, variants):
            wait = stack.enter_context(side_by_side(variants, keeper))
            return run_in(folder, simulation, Placement("inline"), progress, wait)
        results = one_by_one(variants, where, progress)
        return run_in(folder, simulation, where, progress, lambda: results)


def _starts_ray_for_shards(placement: Placement, setup: Setup) -> bool:
    """As far as is known before the study has made its plan."""
    agents = len(setup.study.network)
    try:
        placement.check(agents)
    except DoesNotFit:
        return False
    is_on_ray = setup.study.simulates and placement.for_world(agents).name != "inline"
    return is_on_ray and placement.is_embedded
