"""Starting a run that its caller drives."""

import functools
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from gridmote.runs.driven import Order, Run
from gridmote.runs.execution import choose_placement
from gridmote.runs.live import LiveRun
from gridmote.runtime.hosting.placement import PlacementName
from gridmote.scenarios.catalog import Plugin, several
from gridmote.scenarios.resolve import read_scenario
from gridmote.scenarios.scenario import Source, open_scenario


def start(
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
) -> Run:
    """Make a scenario's world, and hand it over at time 0. The arguments are those of `run`.

    >>> with start({"study": "spanning-tree"}, placement="inline") as run:
    ...     run.run_until("3s")
    ...     run.inject({"kind": "crash", "count": 1})
    ...     result = run.finish()
    >>> result.down, result.passed
    (1, True)
    """
    where = choose_placement(placement, shards, address, speed)
    draft = open_scenario(scenario)  # now, for its file may be edited while the run waits
    read = functools.partial(
        read_scenario, draft, network=network, seed=seed, plugins=several(plugins)
    )
    path = None if out is None else Path(out)
    order = Order(read, dict(overrides or {}), where, path, baseline, progress)
    return LiveRun(order) if where.name == "live" else Run(order)
