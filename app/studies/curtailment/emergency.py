"""A grid in trouble, with its operator, LSEs and homes, whatever carries their messages."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, get_args

import numpy as np
from pydantic import BeforeValidator, Field

from gridmote.agents.grid_operator import Contract, GridOperator, Method
from gridmote.agents.home import Appliance, Habits, Home
from gridmote.agents.lse import LSE, Allocation
from gridmote.errors import InputError, blame, some, unknown
from gridmote.protocols.curtailment.messages import Conduct, Defence
from gridmote.readers import matpower
from gridmote.readers.usage import USAGE, Trace, from_rows, from_tracebase
from gridmote.runtime.settings import Names, Period, Settings, listed
from gridmote.runtime.streams import derive
from gridmote.runtime.ticks import to_seconds, to_ticks
from gridmote.solvers.curtailment.cascade import LiveGrid
from gridmote.solvers.curtailment.grid import Grid, Singular
from gridmote.solvers.curtailment.prediction import Predictor
from gridmote.studies.curtailment import homes
from gridmote.studies.curtailment.grid import (
    OPERATOR,
    Connection,
    Dispatch,
    GridPlant,
    Starter,
    closed_after,
)
from gridmote.studies.curtailment.verdict import Customers, judge_run
from gridmote.study import Outcome, Study, Verdict

_MOST_RECORDS = 200_000_000  # of use, in all homes: 1.6 GB


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, str) and value.isdecimal() else value


def _pairs(value: Any) -> Any:
    """Let one outage stand for a list of one."""
    flat = isinstance(value, list) and value and not isinstance(value[0], list | tuple)
    items = [value] if flat else listed(value)
    return [list(item) if isinstance(item, tuple) else item for item in items]


Outage = Annotated[list[Annotated[int, BeforeValidator(_whole)]], Field(min_length=2, max_length=3)]


class EmergencyParams(Settings):
    case: Annotated[str, Field(min_length=1)] = "case39"
    outages: Annotated[list[Outage], BeforeValidator(_pairs)] | None = None
    dispatch: Dispatch = "after-outage"
    margin: Annotated[float, Field(ge=0, lt=1)] = 0.1
    trip_delay: Period = 60.0
    operator: Method = "least-shed"
    allocation: Allocation = "price"
    usage: Annotated[str, Field(min_length=1)] | None = None
    critical: Names | None = None
    alike: bool = False
    predictor: Predictor = "wrap"
    days: Annotated[int, Field(ge=0, le=366)] = 15
    hour: Annotated[int, Field(ge=0, le=23)] = 11
    defences: Annotated[list[Defence], BeforeValidator(listed)] = list(get_args(Defence))  # noqa: RUF012
    deadline: Period | None = None
    round_deadline: Period | None = None


class Emergency:
    """It reads the study's `EmergencyParams`, and fills in those that follow from others."""

    def __init__(self, study: Study, outages_in_case39: list[list[int]]) -> None:
        self._study = study
        self.grid = self._read_grid()
        self._traces = self._read_usage()
        ratings = {name: trace.watts for name, trace in self._traces.items()} or homes.RATINGS
        study.derive_params(
            outages=outages_in_case39 if study.params.case.lower() == "case39" else [],
            critical=[name for name in ratings if name.lower() == "refrigerator"],
            deadline=to_seconds(to_ticks(10 * study.channel.retry)),
            round_deadline=to_seconds(to_ticks(study.params.trip_delay / 3)),
        )
        self.params = params = study.params
        self.appliances = self._appliances(ratings)
        self.limit = 1 - params.margin
        with blame("params.outages"):
            self.closed = closed_after(self.grid, params.outages)
        self.starter = Starter(self.grid, params.dispatch, params.trip_delay)
        self.conduct = Conduct(
            study.channel.retry, params.deadline, params.round_deadline, frozenset(params.defences)
        )

    def _read_grid(self) -> Grid:
        if re.fullmatch(r"\w+", case := self._study.params.case):
            with blame("params.case"):
                return matpower.named_case(case)
        return self._study.read_file("case", matpower.read_case)

    def _read_usage(self) -> dict[str, Trace]:
        if (name := self._study.params.usage) is None:
            return {}
        table = self._study.read_table("usage", USAGE, from_folder=from_tracebase)
        with blame(f"params.usage: {name}"):
            return from_rows(table)

    def _appliances(self, ratings: dict[str, int]) -> tuple[Appliance, ...]:
        critical = {name.lower() for name in self.params.critical}
        for name in sorted(critical - {name.lower() for name in ratings}):
            raise InputError(f"params.critical: {unknown('appliance', name, ratings)}")
        return tuple(Appliance(name, w, name.lower() in critical) for name, w in ratings.items())

    def loaded_buses(self, key: str, names: Sequence[str] | None) -> list[int]:
        """The places of the buses that `params.<key>` names, or else of all that have load."""
        buses = self.grid.buses
        loaded = {str(buses.number[bus]): int(bus) for bus in np.flatnonzero(buses.load > 0)}
        if not loaded:
            raise InputError("params.case: no bus has any load")
        for name in names or ():
            if name not in loaded:
                raise InputError(f"params.{key}: {unknown('bus with load', name, loaded)}")
        return sorted({loaded[name] for name in names or loaded})

    def flexible_mw(self, bus: int) -> float:
        flexible = sum(each.watts for each in self.appliances if not each.critical)
        return float(self.grid.buses.load[bus]) * flexible / sum(e.watts for e in self.appliances)

    def lse_of(self, bus: int) -> str:
        return f"lse-{self.grid.buses.number[bus]}"

    def populate(self, homes: Mapping[int, list[str]], begins: float = 0.0) -> GridPlant:
        """The homes at each bus share its load. The branches fail at `begins`."""
        self._homes = homes
        self.lses = {self.lse_of(bus): bus for bus in homes}
        self.connections: dict[str, Connection] = {}
        watts = sum(each.watts for each in self.appliances)
        for bus, ids in homes.items():
            scale = float(self.grid.buses.load[bus]) / (len(ids) * watts)
            self.connections |= dict.fromkeys(ids, Connection(bus, scale, watts))
        self._rows = {home: n * (not self.params.alike) for n, home in enumerate(self.connections)}
        self._usage = self._draw_usage(1 if self.params.alike else len(self.connections))
        self.plant = GridPlant(self._start_grid(), self.connections, begins)
        return self.plant

    def check_size(self, key: str, count: int) -> None:
        flexible = sum(not each.critical for each in self.appliances)
        if not self.params.alike and count * flexible * (self.params.days + 13) > _MOST_RECORDS:
            raise InputError(
                f"params.{key}: that many homes would hold over {_MOST_RECORDS:,} records of use; "
                "lower it, or params.days"
            )

    def _draw_usage(self, count: int) -> homes.Usage:
        params = self.params
        flexible = [each.name for each in self.appliances if not each.critical]
        random = np.random.default_rng(derive(self._study.seed, "usage"))
        if not self._traces:
            return homes.generate(random, count, len(flexible), params.days)
        with blame("params.usage"):
            chosen = {name: self._traces[name] for name in flexible}
            usage = homes.resample(random, count, chosen, params.days, params.hour)
        if names := [name for n, name in enumerate(flexible) if np.isnan(usage.days[..., n]).all()]:
            self._study.warn(f"with no earlier day on record, the last hour predicts {some(names)}")
        return usage

    def _start_grid(self) -> LiveGrid:
        warn = self._study.warn
        try:
            live, dispatch = self.starter.start(self.closed)
        except Singular:
            raise InputError(
                "params.case: its reactances cancel, so it has no power flow"
            ) from None
        if dispatch != self.params.dispatch:
            why = "is feasible" if self.grid.generators.costs else "can be had without gencost"
            warn(f"no dispatch {self.params.dispatch!r} {why}, so {dispatch!r} was used")
        if live.lost_load:
            warn(f"{live.lost_load:,.2f} MW of load has no supply from the start")
        if not np.isfinite(self.grid.branches.rating).any():
            warn("no branch of the case has a rating, so none can be overloaded")
        return live

    def operator(self, drill: Mapping[str, float]) -> GridOperator:
        contracts = {lse: Contract(bus, self.flexible_mw(bus)) for lse, bus in self.lses.items()}
        method = self.params.operator
        return GridOperator(self.grid, contracts, method, self.limit, drill, self.conduct)

    def lse(self, id: str) -> LSE:
        own = self._homes[self.lses[id]]
        scale = self.connections[own[0]].mw_per_watt
        return LSE(OPERATOR, own, scale, self.params.allocation, self.conduct)

    def home(self, id: str) -> Home:
        lse, fresh_only = self.lse_of(self.connections[id].bus), "fresh" in self.params.defences
        return Home(lse, self.appliances, self._habits(id), fresh_only=fresh_only)

    def _habits(self, home: str) -> Habits:
        days, recent, actual = (table[self._rows[home]] for table in self._usage)
        if self.params.predictor == "oracle":  # a yardstick: this home is told its own future
            return Habits("average", actual[None], recent[:0])
        return Habits(self.params.predictor, days, recent)

    def judge(self, outcome: Outcome) -> Verdict:
        actual = {home: self._usage.actual[row] for home, row in self._rows.items()}
        customers = Customers(self.appliances, self.connections, self.lses, actual, self._habits)
        return judge_run(outcome, self.plant, customers, self.limit, self._study.warn)
