"""Running a stored run again, and finding where the two part if they do."""

import itertools
import json
import os
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from gridmote.catalog import Plugin
from gridmote.errors import InputError, quote, some
from gridmote.folder import read_agent_digests, read_result, rebuild
from gridmote.result import TRACE, Result, as_json
from gridmote.running import check_fit, choose_placement, execute
from gridmote.runtime.hosting.collector import rare_collections
from gridmote.runtime.hosting.placement import PlacementName
from gridmote.runtime.trace import DamagedTrace, TraceReader

_FIGURES = ("status", "time_s", "messages", "energy", "injections", "checks", "metrics")


@dataclass(frozen=True)
class Replay:
    result: Result
    recorded_digest: str
    divergence: str | None
    """Where the replay first differs from the record, and what may be the cause."""

    @property
    def matches(self) -> bool:
        return self.divergence is None


def replay(
    folder: str | os.PathLike[str],
    *,
    placement: PlacementName = "inline",
    shards: int | None = None,
    address: str | None = None,
    plugins: Iterable[Plugin] = (),
    progress: bool = False,
) -> Replay:
    """Run a stored run again, and compare its history and its figures. The folder is not changed.

    Code in a run folder is never run unasked: pass the run's `plugins` again.
    """
    path, where = Path(folder), choose_placement(placement, shards, address)
    recorded = read_result(path)
    if not isinstance(recorded.get("digest"), str):
        raise InputError(
            f"{path}: its status is {quote(recorded.get('status'))}, so there is no history to "
            f"compare; to bring it to its end, use: gridmote resume {path}"
        )
    with rare_collections(), tempfile.TemporaryFile() as trace:
        experiment = rebuild(path, recorded, plugins)
        check_fit(where, experiment)
        traced = (path / TRACE).is_file() and experiment.world.rules.trace != "off"
        result = execute(experiment, where, trace if traced else None, progress)
        if result.digest == recorded["digest"]:
            now = result.to_dict()
            found = (_first_figure(key, recorded.get(key), now[key]) for key in _FIGURES)
            difference = next(filter(None, found), None)
        else:
            event = _first_event(path / TRACE, trace) if traced else None
            difference = event or _differing_agents(path, result)
    divergence = difference and f"{difference}\n{_causes(recorded, result)}"
    return Replay(result, recorded["digest"], divergence)


def _first_event(recorded: Path, replayed: BinaryIO) -> str | None:
    replayed.seek(0)
    try:
        with recorded.open("rb") as file:
            pairs = itertools.zip_longest(TraceReader(file), TraceReader(replayed))
            for number, (then, now) in enumerate(pairs, start=1):
                # As text, because a NaN differs from itself.
                if then != now and repr(then) != repr(now):
                    then, now = (json.dumps(as_json(e)) if e else "no more" for e in (then, now))
                    return (
                        f"the first event that differs is number {number:,}\n"
                        f"  recorded: {then}\n  replayed: {now}"
                    )
    except DamagedTrace:
        pass  # the agents' own digests still narrow it down
    return None


def _differing_agents(path: Path, result: Result) -> str:
    pairs = zip(read_agent_digests(path), result.tables.agents, strict=False)
    if agents := [row["id"] for digest, row in pairs if digest != row["digest"]]:
        return f"the trace shows no difference; deliveries or final state differ at {some(agents)}"
    return "the digests differ, though neither the trace nor agents.csv shows where"


def _first_figure(key: str, then: Any, now: Any) -> str | None:
    """Keys that the record lacks are passed over, since a later version may have added them."""
    if isinstance(then, dict) and isinstance(now, dict):
        parts = [(f"{key}.{name}", then[name], now.get(name)) for name in then]
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        parts = [(f"{key}[{n}]", then[n], now[n]) for n in range(len(then))]
    elif then == now:
        return None
    else:
        return f"the history is the same, but {key} was {quote(then)} and is now {quote(now)}"
    return next(filter(None, itertools.starmap(_first_figure, parts)), None)


def _causes(recorded: dict[str, Any], result: Result) -> str:
    then = recorded.get("versions")
    then = then if isinstance(then, dict) else {}
    changed = [
        f"{name} was {then.get(name)} and is {now}"
        for name, now in result.versions.items()
        if then.get(name) != now
    ]
    if changed:
        return f"The platform or the libraries differ: {'; '.join(changed)}."
    return (
        "The platform and the library versions are the same. Was the folder or a plug-in edited? "
        "Or does a protocol use the wall clock, a global variable or generator, or a set's order?"
    )
