"""The result of a run, and the sums that make it from the ledger."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import msgspec

from gridmote.panels import Panels
from gridmote.reporting.record import Record, Rows, passed
from gridmote.runtime.coordinator import Ending
from gridmote.runtime.hosting import Hosting
from gridmote.runtime.ledger import Account, Books, Tally
from gridmote.runtime.ticks import to_seconds
from gridmote.variants import BASELINE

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


@dataclass(frozen=True)
class Lifetime:
    first_death_s: float | None
    dead: int
    projected_s: float | None
    """When the first battery would be empty, if each went on at its mean rate so far."""


@dataclass(frozen=True)
class Energy:
    unit: str
    total: float
    by_cause: dict[str, float]
    lifetime: Lifetime | None


@dataclass(frozen=True)
class Hits:
    kind: str
    attack: bool
    hits: int
    at_s: float
    until_s: float | None
    agents: list[str] | None


@dataclass(frozen=True)
class Tables:
    """Lists of rows, as `pandas.DataFrame` takes them."""

    agents: Rows
    messages: Rows
    agent_messages: Rows
    timeline: Rows


@dataclass(frozen=True, kw_only=True)
class Figures:
    """What `result.json` holds."""

    format: int = FORMAT
    study: str
    seed: int
    placement: str
    shards: int = field(repr=False)
    status: Ending
    digest: str
    network: str = field(repr=False)
    agents: int
    links: int = field(repr=False)
    time_s: float
    busy_s: float = field(repr=False)
    messages: Messages = field(repr=False)
    energy: Energy = field(repr=False)
    injections: list[Hits] = field(repr=False)
    checks: dict[str, bool]
    metrics: dict[str, Any] = field(repr=False)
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
        from gridmote.reporting.html import notebook_view

        return notebook_view(record_of(self, self.folder))


def record_of(result: Result, folder: Path | None) -> Record:
    trace = folder / TRACE if folder and (folder / TRACE).is_file() else None
    name = folder.name if folder else result.study
    return Record(name, result.to_dict(), vars(result.tables), result._panels(), trace)


def as_json(value: Any) -> Any:
    """`value` as it reads back from JSON. NaN and infinity become None."""
    return msgspec.json.decode(encode_json(value))


def encode_json(value: Any) -> bytes:
    return msgspec.json.encode(value, enc_hook=_listed)


def _listed(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} cannot be written as JSON")


def count_messages(books: Books) -> Messages:
    tallies: dict[str, list[Tally]] = defaultdict(list)
    for account in books.accounts:
        for name, tally in account.tallies.items():
            tallies[name].append(tally)
    dropped: Counter[str] = Counter()
    causes: Counter[str] = Counter()
    for drop, count in books.drops.items():
        dropped[drop.type] += count
        causes[drop.cause] += count
    by_type = {
        name: TypeTraffic(
            sent=sum(tally.sent for tally in of_type),
            copies=sum(tally.copies for tally in of_type),
            delivered=sum(tally.received for tally in of_type),
            dropped=dropped[name],
            in_flight=books.in_flight[name],
            bytes=sum(tally.bytes for tally in of_type),
            energy=math.fsum(tally.transmit + tally.receive for tally in of_type),
        )
        for name, of_type in sorted(tallies.items())
    }
    totals = {
        each.name: sum(getattr(traffic, each.name) for traffic in by_type.values())
        for each in fields(Traffic)
    }
    return Messages(**totals, dropped_by_cause=dict(sorted(causes.items())), by_type=by_type)


def _spent(account: Account) -> dict[str, float]:
    tallies = account.tallies.values()
    return {
        "transmit": math.fsum(tally.transmit for tally in tallies),
        "receive": math.fsum(tally.receive for tally in tallies),
        "idle": account.idle,
        "move": account.moving,
        "drain": account.drained,
    }


def count_energy(books: Books, unit: str, end: int) -> Energy:
    spent = [_spent(account) for account in books.accounts]
    by_cause = {cause: math.fsum(each[cause] for each in spent) for cause in spent[0]}
    batteries = [
        (account, math.fsum(each.values()))
        for account, each in zip(books.accounts, spent, strict=True)
        if account.capacity < math.inf
    ]
    lifetime = None
    if batteries:
        deaths = [to_seconds(a.died_at) for a, _ in batteries if a.died_at is not None]
        ends = [to_seconds(end) * account.capacity / used for account, used in batteries if used]
        lifetime = Lifetime(
            min(deaths, default=None), len(deaths), min(deaths or ends, default=None)
        )
    return Energy(unit, math.fsum(by_cause.values()), by_cause, lifetime)


def tabulate(
    books: Books,
    messages: Messages,
    roles: Mapping[str, str],
    captured: frozenset[str],
    timeline: Rows,
) -> Tables:
    dropped: Counter[tuple[int, str]] = Counter()
    for drop, count in books.drops.items():
        dropped[drop.sender, drop.type] += count
    agents, agent_messages = [], []
    for account, (agent, role) in zip(books.accounts, roles.items(), strict=True):
        rows: Rows = [
            {
                "id": agent,
                "type": name,
                "sent": tally.sent,
                "received": tally.received,
                "dropped": dropped[account.index, name],
                "bytes": tally.bytes,
                "energy": tally.transmit + tally.receive,
            }
            for name, tally in sorted(account.tallies.items())
        ]
        agent_messages += rows
        spent = _spent(account)
        total = math.fsum(spent.values())
        row = {"id": agent, "role": role, "up": account.up, "captured": agent in captured}
        row |= {k: sum(each[k] for each in rows) for k in ("sent", "received", "dropped", "bytes")}
        row |= {"energy": total} | {f"energy_{cause}": used for cause, used in spent.items()}
        row["battery"] = max(0.0, account.capacity - total) if account.capacity < math.inf else None
        row["died_at_s"] = None if account.died_at is None else to_seconds(account.died_at)
        if account.travel:
            (x, y), distance, moves = account.travel
            row |= {"x": x, "y": y, "distance": distance, "moves": moves}
        agents.append(row | {"digest": account.digest.hex()})
    by_type = [{"type": name} | vars(traffic) for name, traffic in messages.by_type.items()]
    return Tables(agents, by_type, agent_messages, timeline)
