"""The run folder: claiming one, filling it, and opening it again."""

import csv
import itertools
import json
import re
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from datetime import datetime
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
import tomli_w

from gridmote.corrections import REVISION
from gridmote.errors import InputError, blame, quote, writing
from gridmote.readers.files import read_bytes
from gridmote.reporting.panels import Panels
from gridmote.reporting.record import Record, Rows
from gridmote.runs.labelling import labels_of
from gridmote.runs.lock import locked
from gridmote.runs.result import FORMAT, TRACE, Figures, Result, record_of
from gridmote.runtime.hosting.placement import Placement
from gridmote.scenarios.catalog import Catalog, Plugin
from gridmote.scenarios.resolve import Setup, resolve
from gridmote.scenarios.scenario import open_scenario
from gridmote.scenarios.simulation import Simulation, build
from gridmote.scenarios.variants import in_order, is_name
from gridmote.serialization import as_json

RESULT, SCENARIO, INPUTS, PLAN = "result.json", "scenario.toml", "inputs", "plan.json"
PANELS, REPORT, COMPARISON = "panels.json", "report.html", "compare.html"
HOSTING, VARIANTS = "hosting.json", "variants.json"
_TEXT_COLUMNS = ("id", "role", "type", "digest")
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r']")
_LARGEST_RESULT = 2**30
_ROWS_AT_A_TIME = 500  # so that they stay in the processor's cache
_PAUSES_S = (0.01, 0.05, 0.25)
_COUNTS = ("sent", "dropped", "bytes", "energy")
_COLUMNS = {
    "agents": ("id", "role", "captured", "died_at_s", "received", *_COUNTS),
    "agent_messages": ("id", "type", "received", *_COUNTS),
    "timeline": ("time_s", "delivered", *_COUNTS),
}
_DAMAGE = (OSError, ValueError, KeyError, AttributeError, csv.Error)


def fresh_path(scenario: str, suffix: str = "") -> Path:
    """A place under `runs/` that is not taken."""
    stem = f"{Path(scenario).stem}-{datetime.now():%Y%m%d-%H%M%S}"
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(path for name in names if not (path := Path("runs", name + suffix)).exists())


def claim(path: Path, name: str, content: Any) -> None:
    """Take a new or empty folder, by writing its first file."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        if any(path.iterdir()):
            raise FileExistsError
        with (path / name).open("x", encoding="utf-8") as file:  # of two that race, one fails here
            json.dump(content, file)
    except FileExistsError:
        raise InputError(
            f"{path}: is there already, and nothing is overwritten; choose another --out"
        ) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be made: {error.strerror}") from None


def store_scenario(setup: Setup, path: Path) -> None:
    """The resolved scenario, with a copy of its inputs beside it."""
    folder = path.parent / INPUTS

    def keep(name: str, content: bytes) -> None:
        folder.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)

    path.write_bytes(_as_stored(setup, keep))


def _as_stored(setup: Setup, keep: Callable[[str, bytes], None]) -> bytes:
    taken: set[str] = set()

    def store(name: str, content: bytes) -> str:
        while name.lower() in taken:
            name = f"_{name}"
        taken.add(name.lower())
        keep(name, content)
        return f"{INPUTS}/{name}"

    for name, content in setup.plugins.items():
        store(name, content)
    return tomli_w.dumps(setup.with_inputs_as(store)).encode()


def replace_json(path: Path, data: Any) -> None:
    replace_bytes(path, json.dumps(data, indent=1).encode() + b"\n")


def replace_bytes(path: Path, content: bytes) -> None:
    """At no moment is the file half written."""
    draft = path.with_name(f"{path.name}.part")
    draft.write_bytes(content)
    _put_in_place(draft, path)


def _put_in_place(draft: Path, path: Path) -> None:
    """Windows moves no file that is open, as a new one is for a moment in a virus scanner."""
    for pause in _PAUSES_S:
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(pause)
    draft.replace(path)


class RunFolder:
    """It says `interrupted` from its first moment, and so still does if the process is killed."""

    def __init__(self, path: Path, simulation: Simulation, placement: Placement) -> None:
        self.path = path
        self._stub = {"format": FORMAT, "study": simulation.study.name, "status": "interrupted"}
        self._stub |= {"placement": placement.name, "shards": placement.shards}
        self._stub["plugins"] = list(simulation.plugins)

    @classmethod
    def create(
        cls, path: Path, simulation: Simulation, placement: Placement, variants: Sequence[str] = ()
    ) -> "RunFolder":
        folder = cls(path, simulation, placement)
        claim(path, RESULT, folder._stub)
        with writing(path):
            if simulation.plan is not None:
                (path / PLAN).write_bytes(simulation.plan)
            if variants:
                replace_json(path / VARIANTS, variants)
            store_scenario(simulation, path / SCENARIO)
        return folder

    def amend(self, simulation: Simulation) -> None:
        """The scenario has a new entry."""
        with writing(self.path):
            replace_bytes(self.path / SCENARIO, _as_stored(simulation, lambda *_: None))

    def locked(self) -> AbstractContextManager[None]:
        return locked(self.path, "that run is still going")

    def open_trace(self) -> BinaryIO:
        """What is in it stays, for a checkpoint to go on from."""
        (self.path / TRACE).touch()
        return (self.path / TRACE).open("r+b")

    def finish(self, result: Result) -> Record:
        record = record_of(result, self.path)
        with writing(self.path):
            for name, rows in record.tables.items():
                write_csv(self.path / f"{name}.csv", rows)
            for name, content in result.exports.items():
                (write_csv if name.endswith(".csv") else replace_json)(self.path / name, content)
            (self.path / PANELS).write_bytes(msgspec.json.encode(record.panels))
            replace_json(self.path / HOSTING, vars(result.hosting))
            replace_json(self.path / RESULT, record.result)
        return record

    def fail(self, error: Exception) -> None:
        with suppress(OSError):  # on a full disk it stays `interrupted`, and the first error counts
            replace_json(self.path / RESULT, self._stub | {"status": "failed", "error": str(error)})


def write_csv(path: Path, rows: Rows) -> None:
    columns = list(dict.fromkeys(chain.from_iterable(rows))) or ["type"]
    as_text = lru_cache(1024)(_as_text)  # most texts come again and again
    draft = path.with_name(f"{path.name}.part")
    with draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_as_text, columns))
        for first in range(0, len(rows), _ROWS_AT_A_TIME):
            part = rows[first : first + _ROWS_AT_A_TIME]
            writer.writerows(zip(*(_cells(part, each, as_text) for each in columns), strict=True))
    _put_in_place(draft, path)


def _cells(rows: Rows, column: str, as_text: Callable[[str], str]) -> list[Any]:
    """Most columns have no text, and no Python then runs for each of their cells."""
    cells = list(map(dict.get, rows, itertools.repeat(column)))
    if any(issubclass(kind, str) for kind in set(map(type, cells))):
        return [as_text(cell) if isinstance(cell, str) else cell for cell in cells]
    return cells


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run text that begins like a formula, unless an apostrophe comes first."""
    risky = isinstance(cell, str) and _FORMULA.match(cell)
    return f"'{cell}" if risky and not re.fullmatch(r"-\d+", cell) else cell


def read_result(path: Path) -> dict[str, Any]:
    if not (path / RESULT).is_file():
        raise InputError(f"{path}: is not a run folder, for it has no {RESULT}")
    with blame(str(path / RESULT)):
        content = read_bytes(path / RESULT, _LARGEST_RESULT)
        try:
            data = json.loads(content)
        except (ValueError, RecursionError) as error:
            raise InputError(f"is damaged or cut short ({error})") from None
        if not isinstance(data, dict) or data.get("format") != FORMAT:
            found = data.get("format") if isinstance(data, dict) else None
            raise InputError(f"has format {quote(found)}, and this version reads {FORMAT}")
    return data


def rebuild(path: Path, recorded: dict[str, Any], plugins: Iterable[Plugin]) -> Simulation:
    """A stored run as it was at its start. Code in a run folder is never run unasked."""
    catalog = Catalog(plugins)
    try:
        return build(resolve(open_scenario(path / SCENARIO), catalog), _read_plan(path))
    except InputError:
        if recorded.get("plugins") and not catalog.files:
            flags = " ".join(f"--plugin {path / INPUTS / str(n)}" for n in recorded["plugins"])
            raise InputError(
                f"{path}: the run used a plug-in, and code in a run folder is never run "
                f"unasked; if you trust it, add {flags}"
            ) from None
        raise


def _read_plan(path: Path) -> bytes | None:
    with blame(str(path / PLAN)):
        return read_bytes(path / PLAN, _LARGEST_RESULT) if (path / PLAN).exists() else None


def read_csv(path: Path) -> Rows:
    """One of a run's own tables, as it was before it was written."""
    with path.open(newline="", encoding="utf-8") as file:
        return [{key: _from_text(key, row[key]) for key in row} for row in csv.DictReader(file)]


def _from_text(column: str, cell: str) -> Any:
    if column in _TEXT_COLUMNS:
        return cell.removeprefix("'")
    if cell in ("", "True", "False"):
        return cell == "True" if cell else None
    return int(cell) if cell.lstrip("-").isdecimal() else float(cell)


def read_agent_digests(path: Path) -> list[str]:
    """In the order of the agents; empty if the table is gone or unreadable."""
    try:
        return [row["digest"] for row in read_csv(path / "agents.csv")]
    except _DAMAGE:
        return []


def read_record(path: Path, name: str) -> Record:
    result = read_result(path)
    if "digest" not in result:
        status = quote(result.get("status"))
        raise InputError(f"{path}: its status is {status}, so it has no result to show")
    try:
        tables = {name: read_csv(path / f"{name}.csv") for name in ("messages", *_COLUMNS)}
        panels = msgspec.json.decode((path / PANELS).read_bytes(), type=Panels)
        msgspec.convert(result, Figures)
        if len(tables["agents"]) != result["agents"] or not tables["timeline"]:
            raise ValueError("a table has lost rows")
        for table, columns in _COLUMNS.items():
            if tables[table] and (lost := set(columns) - tables[table][0].keys()):
                raise ValueError(f"{table}.csv has no column {min(lost)}")
    except _DAMAGE as error:
        raise InputError(f"{path}: a file of the run is missing or damaged ({error})") from None
    if "labels" not in result:
        result |= _as_known_today(result)
    return Record(name, result, tables, panels, path / TRACE if (path / TRACE).is_file() else None)


def _as_known_today(result: dict[str, Any]) -> dict[str, Any]:
    """An older run of a bundled study gets its labels, and word of any correction since."""
    study = None if result["plugins"] else Catalog().studies.get(result["study"])
    given = result["metrics"], result["checks"], result["energy"]["unit"]
    known = dict(as_json(labels_of(study, *given))) if study else {}
    if result.get("revision", 0) < REVISION:
        doubt = (
            "gridmote has been corrected since this run was made, and this is its verdict of that "
            "time; gridmote replay tells whether it still stands"
        )
        known["warnings"] = [doubt, *result["warnings"]]
    return known


def with_variants(record: Record, path: Path) -> list[Record]:
    """The run among those of its variants that have ended, or nothing if there is none."""
    try:
        names = list(filter(is_name, json.loads((path / VARIANTS).read_bytes())))
    except (OSError, ValueError, TypeError):
        return []
    variants = {}
    for name in names:
        with suppress(InputError):
            variants[name] = read_record(path / name, name)
    runs = in_order(record, variants) if variants else {}
    return [replace(run, name=name) for name, run in runs.items()]
