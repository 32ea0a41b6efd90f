"""The result of a run. A field with a default is one that format 1 did not always have."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from gridmote.reporting.labels import Failure, Metric
from gridmote.reporting.panels import Panels
from gridmote.reporting.record import Record, Rows, passed
from gridmote.runtime.accounts.answer import Cost
from gridmote.runtime.accounts.books import JammerCost
from gridmote.runtime.engine.coordinator import Ending
from gridmote.runtime.engine.host import Hosting
from gridmote.runtime.engine.invariants import Violation
from gridmote.scenarios.variants import BASELINE
from gridmote.serialization import as_json

FORMAT = 1
TRACE = "trace.msgpack"


@dataclass(frozen=True)
class Traffic:
    """`copies` = `delivered` + `dropped` + `in_flight`. A broadcast is sent once."""

    sent: int
    copies: int
    delivered: int
    dropped: int
    in_flight: int
    bytes: int


@dataclass(frozen=True)
class TypeTraffic(Traffic):
    energy: float


@dataclass(frozen=True)
class Messages(Traffic):
    dropped_by_cause: dict[str, int]
    by_type: dict[str, TypeTraffic]
    by_purpose: dict[str, TypeTraffic] = field(default_factory=dict)


@dataclass(frozen=True)
class Lifetime:
    first_death_s: float | None
    dead: int
    projected_s: float | None
    """When the first battery would be empty, if each went on at its steady use."""


@dataclass(frozen=True)
class Energy:
    unit: str
    total: float
    by_cause: dict[str, float]
    lifetime: Lifetime | None
    by_supply: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class RadioUse:
    """What the MACs did with the messages, and the radios with their time."""

    profile: str
    mac: str
    frames: int
    """All that went on the air. The next three are parts of it."""
    acknowledgements: int
    retries: int
    repeats: int
    collisions: int
    """Frames that an addressee lost to another frame."""
    access_failures: int
    unacknowledged: int
    seconds: dict[str, float]
    """In each state, summed over the agents."""
    duty_cycle: float
    """The share of that time in which they did not sleep."""


@dataclass(frozen=True)
class Hits:
    kind: str
    attack: bool
    hits: int
    at_s: float
    until_s: float | None
    agents: list[str] | None
    repair: Cost | None = None
    """What was spent while the answer was wrong after it began. None if it stayed wrong, or had
    yet to be right for the first time."""
    jammer: JammerCost | None = None
    """What a jammer spent itself, which is no part of the agents' energy."""


@dataclass(frozen=True)
class Tables:
    """Lists of rows, as `pandas.DataFrame` takes them."""

    agents: Rows
    messages: Rows
    agent_messages: Rows
    timeline: Rows
    purposes: Rows = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Figures:
    """What `result.json` holds."""

    format: int = FORMAT
    revision: int = field(default=0, repr=False)
    study: str
    seed: int
    placement: str
    shards: int = field(repr=False)
    status: Ending
    digest: str
    network: str = field(repr=False)
    agents: int
    links: int = field(repr=False)
    down: int = field(default=0, repr=False)
    captured: int = field(default=0, repr=False)
    time_s: float
    busy_s: float = field(repr=False)
    messages: Messages = field(repr=False)
    energy: Energy = field(repr=False)
    radio: RadioUse | None = field(default=None, repr=False)
    tracks_answer: bool = field(default=False, repr=False)
    answer_label: str = field(default="", repr=False)
    answer: Cost | None = None
    """What was spent up to the moment from which the agents' answer stayed right."""
    right_spans: list[tuple[float, float | None]] = field(default_factory=list, repr=False)
    """From when to when the answer was right. The last has no end if it stayed so."""
    false_alarms: int = field(default=0, repr=False)
    """How often an agent gave up a link that was alive."""
    injections: list[Hits] = field(repr=False)
    checks: dict[str, bool]
    violations: dict[str, Violation] = field(default_factory=dict, repr=False)
    """The first breach of each invariant that did not hold."""
    failures: dict[str, Failure] = field(default_factory=dict, repr=False)
    """Why each check failed, where its study says."""
    metrics: dict[str, Any] = field(repr=False)
    summary: str = field(default="", repr=False)
    labels: dict[str, Metric] = field(default_factory=dict, repr=False)
    check_labels: dict[str, str] = field(default_factory=dict, repr=False)
    waiting: dict[str, str] = field(repr=False)
    warnings: list[str] = field(repr=False)
    plugins: list[str] = field(repr=False)
    versions: dict[str, str] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Result(Figures):
    tables: Tables = field(repr=False)
    exports: dict[str, Any] = field(repr=False)
    """The study's own files, by name: rows for a CSV file, and else what the JSON holds."""
    hosting: Hosting = field(repr=False, compare=False)
    _panels: Callable[[], Panels] = field(repr=False, compare=False)  # laid out only if drawn
    folder: Path | None = None
    variants: dict[str, "Result"] = field(default_factory=dict, repr=False)

    @property
    def baseline(self) -> "Result | None":
        return self.variants.get(BASELINE)

    @property
    def passed(self) -> bool:
        """The run finished, and every check holds."""
        return passed(vars(self))

    def to_dict(self) -> dict[str, Any]:
        data: dict[str, Any] = as_json(
            {key.name: getattr(self, key.name) for key in fields(Figures)}
        )
        return data

    def _repr_html_(self) -> str:
        from gridmote.reporting.reports import notebook_view

        return notebook_view(record_of(self, self.folder))


def record_of(result: Result, folder: Path | None) -> Record:
    trace = folder / TRACE if folder and (folder / TRACE).is_file() else None
    name = folder.name if folder else result.study
    return Record(name, result.to_dict(), vars(result.tables), result._panels(), trace)
