"""Going on with a run that was killed."""

import os
from collections.abc import Iterable
from pathlib import Path

from gridmote.errors import InputError
from gridmote.runs.execution import check_fit, choose_placement, run_in
from gridmote.runs.folder import RunFolder, read_result, rebuild
from gridmote.runs.result import Result
from gridmote.runtime.hosting.garbage import rare_collections
from gridmote.runtime.hosting.placement import PlacementName
from gridmote.scenarios.catalog import Plugin


def resume(
    folder: str | os.PathLike[str],
    *,
    placement: PlacementName | None = None,
    shards: int | None = None,
    address: str | None = None,
    plugins: Iterable[Plugin] = (),
    progress: bool = False,
) -> Result:
    """Bring an interrupted run to its end, in its own folder and by default its own placement.

    It goes on from this machine's last checkpoint, or else starts over. The history is the same.
    """
    path = Path(folder)
    recorded = read_result(path)
    if "digest" in recorded:
        raise InputError(f"{path}: that run has ended; to check it, use: gridmote replay {path}")
    if "live" in (placement, recorded.get("placement")):
        raise InputError(f"{path}: a live run has no checkpoints, and its moment has passed")
    if any(file.is_symlink() for file in path.iterdir()):
        raise InputError(f"{path}: has a symbolic link in it, through which nothing is written")
    if placement is None:
        placement = "shards" if shards or address else recorded.get("placement", "shards")
        shards = shards or recorded.get("shards")
    where = choose_placement(placement, shards, address)
    with rare_collections():
        simulation = rebuild(path, recorded, plugins)
        check_fit(where, simulation)
        return run_in(RunFolder(path, simulation, where), simulation, where, progress)
