"""Running a stored run again, and finding where the two part if they do."""

import itertools
import json
import math
import os
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from gridmote.corrections import GENERAL, REVISION, Correction
from gridmote.errors import InputError, quote, some
from gridmote.runs.arrivals import read_arrivals, repeat
from gridmote.runs.execution import check_fit, choose_placement, execute
from gridmote.runs.folder import read_agent_digests, read_result, rebuild
from gridmote.runs.result import TRACE, Result
from gridmote.runtime.accounts.trace import DamagedTrace, TraceReader
from gridmote.runtime.hosting.garbage import rare_collections
from gridmote.runtime.hosting.placement import PlacementName
from gridmote.scenarios.catalog import Plugin
from gridmote.serialization import as_json

_FIGURES = (
    *("status", "time_s", "messages", "energy", "radio", "answer", "false_alarms"),
    *("injections", "checks", "violations", "metrics"),
)
_MOST_CHANGES = 4  # that are shown for one correction

Change = tuple[str, Any, Any]  # a figure's dotted name, what it was, and what it is


@dataclass(frozen=True)
class Replay:
    result: Result
    recorded_digest: str
    divergence: str | None
    """Where the replay first differs from the record, and what may be the cause."""
    corrections: tuple[str, ...] = ()
    """The corrections to gridmote, since the run was made, that account for the divergence."""
    added_failures: tuple[str, ...] = ()
    """Checks that the record does not have, and that the run fails. They are no divergence."""

    @property
    def matches(self) -> bool:
        return self.divergence is None


def replay(
    folder: str | os.PathLike[str],
    *,
    placement: PlacementName | None = None,
    shards: int | None = None,
    address: str | None = None,
    plugins: Iterable[Plugin] = (),
    progress: bool = False,
) -> Replay:
    """Run a stored run again, and compare its history and its figures. The folder is not changed.

    Code in a run folder is never run unasked: pass the run's `plugins` again.
    """
    placement = placement or ("inline" if shards is None and address is None else "shards")
    path, where = Path(folder), choose_placement(placement, shards, address)
    recorded = read_result(path)
    was_live = recorded.get("placement") == "live"
    if not isinstance(recorded.get("digest"), str):
        mend = "" if was_live else f"; to bring it to its end, use: gridmote resume {path}"
        raise InputError(
            f"{path}: its status is {quote(recorded.get('status'))}, so there is no history to "
            f"compare{mend}"
        )
    if where.name == "live" or (was_live and where.name != "inline"):
        raise InputError(
            f"{path}: a live run is replayed inline" if was_live else "a replay cannot be live"
        )
    with rare_collections(), tempfile.TemporaryFile() as trace:
        simulation = rebuild(path, recorded, plugins)
        check_fit(where, simulation)
        traced = (path / TRACE).is_file() and simulation.world.rules.trace != "off"
        if was_live:
            result = repeat(simulation, read_arrivals(path, simulation), trace if traced else None)
        else:
            result = execute(simulation, where, trace if traced else None, progress)
        revision = recorded.get("revision", 0)
        revision = revision if isinstance(revision, int) else REVISION
        known = (*simulation.inputs.corrections.values(), *simulation.study.corrections, *GENERAL)
        since = [c for c in known if c.revision > revision]
        if result.digest == recorded["digest"]:
            exactly = revision == REVISION and recorded.get("versions") == result.versions
            return _compare_figures(recorded, result, since, exactly=exactly)
        if causes := [c for c in since if c.history and c.history(simulation.resolved)]:
            return _corrected(recorded, result, causes, "so the history differs")
        event = _first_event(path / TRACE, trace) if traced else None
        difference = event or _differing_agents(path, result)
    return Replay(result, recorded["digest"], f"{difference}\n{_causes(recorded, result)}")


def _compare_figures(
    recorded: dict[str, Any], result: Result, since: list[Correction], *, exactly: bool
) -> Replay:
    changes = _changed_figures(recorded, result, exactly=exactly)
    for change in changes:
        if not any(correction.covers(change[0]) for correction in since):
            divergence = f"the history is the same, but {_worded(change)}"
            return Replay(result, recorded["digest"], f"{divergence}\n{_causes(recorded, result)}")
    if causes := [c for c in since if any(c.covers(change[0]) for change in changes)]:
        return _corrected(recorded, result, causes, "so figures differ over the same history")
    then = recorded.get("checks") or {}
    failures = (name for name, holds in result.checks.items() if not holds and name not in then)
    return Replay(result, recorded["digest"], None, added_failures=tuple(failures))


def _corrected(
    recorded: dict[str, Any], result: Result, causes: list[Correction], effect: str
) -> Replay:
    changes = _changed_figures(recorded, result, exactly=False)
    lines = [f"gridmote has been corrected since this run was made, {effect}"]
    for correction in causes:
        own = [change for change in changes if correction.covers(change[0])]
        lines += [f"  {correction.text}", *(f"    {_worded(c)}" for c in own[:_MOST_CHANGES])]
    texts = tuple(correction.text for correction in causes)
    return Replay(result, recorded["digest"], "\n".join(lines), texts)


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


def _changed_figures(recorded: dict[str, Any], result: Result, *, exactly: bool) -> list[Change]:
    """Another revision, library or processor may round differently."""
    now = result.to_dict()
    return [
        (name, was, value)
        for key in _FIGURES
        if key in recorded
        for name, was, value in _changes(key, recorded[key], now[key])
        if exactly or not _is_rounding(was, value)
    ]


def _is_rounding(was: Any, value: Any) -> bool:
    """The metering model's inverse transform magnifies the last bit a hundred million times."""
    both_floats = type(was) is type(value) is float
    return both_floats and math.isclose(was, value, rel_tol=1e-7, abs_tol=1e-15)


def _changes(key: str, then: Any, now: Any) -> Iterator[Change]:
    """Keys that the record lacks are passed over, since a later version may have added them."""
    if isinstance(then, dict) and isinstance(now, dict):
        for name in then:
            yield from _changes(f"{key}.{name}", then[name], now.get(name))
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for number, pair in enumerate(zip(then, now, strict=True)):
            yield from _changes(f"{key}[{number}]", *pair)
    elif then != now:
        yield key, then, now


def _worded(change: Change) -> str:
    return f"{change[0]} was {quote(change[1])} and is now {quote(change[2])}"


def _causes(recorded: dict[str, Any], result: Result) -> str:
    then = recorded.get("versions")
    then = then if isinstance(then, dict) else {}
    changed = [
        f"{name} was {then.get(name)} and is {now}"
        for name, now in result.versions.items()
        if then.get(name, now if name == "processor" else None) != now
    ]
    if changed:
        return f"The platform or the libraries differ: {'; '.join(changed)}."
    if "processor" not in then:
        return (
            "The library versions are the same, but the run does not record its processor. One "
            "with other vector instructions can change a solver's last bit, and so a history."
        )
    return (
        "The platform and the library versions are the same. Was the folder or a plug-in edited? "
        "Or does a protocol use the wall clock, a global variable or generator, or a set's order?"
    )
