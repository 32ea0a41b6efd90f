"""Its params, and the steps from them to agents and to a verdict."""

import math
import re
from typing import Annotated, Any, get_args

import networkx as nx
import numpy as np
from pydantic import BeforeValidator, Field

from gridmote.agents.curtailment_attacks import Botnet, Defy, Inflate, RogueLSE
from gridmote.agents.grid_operator import METHODS, Contract, GridOperator, Method
from gridmote.agents.home import Appliance, Habits, Home
from gridmote.agents.lse import LSE, Allocation
from gridmote.errors import InputError, blame, some, unknown
from gridmote.protocols.curtailment.messages import Conduct, Defence
from gridmote.readers import matpower
from gridmote.readers.usage import USAGE, Trace, from_rows, from_tracebase
from gridmote.reporting.layout import invent_places
from gridmote.runtime.protocol import Protocol
from gridmote.runtime.settings import Id, Ids, Names, Period, Positive, Settings, listed
from gridmote.runtime.streams import derive
from gridmote.runtime.ticks import to_seconds, to_ticks
from gridmote.solvers.curtailment.grid import Singular
from gridmote.solvers.curtailment.prediction import Predictor
from gridmote.studies.curtailment import homes
from gridmote.studies.curtailment.grid import (
    OPERATOR,
    Connection,
    Dispatch,
    GridPlant,
    Starter,
    closed_after,
    screen,
)
from gridmote.studies.curtailment.verdict import Town, judge_run, judge_screen
from gridmote.study import Outcome, Study, Verdict

__all__ = ["Botnet", "Curtailment", "Defy", "Inflate", "RogueLSE"]

MOST_HOMES = 500_000
_MOST_RECORDS = 200_000_000  # of use, in all homes: 1.6 GB
_MOST_SCREENED = {"after-outage": 1000, "before-outage": 5000, "case": 5000}  # branches


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, str) and value.isdecimal() else value


def _pairs(value: Any) -> Any:
    """Let one outage stand for a list of one."""
    flat = isinstance(value, list) and value and not isinstance(value[0], list | tuple)
    items = [value] if flat else listed(value)
    return [list(item) if isinstance(item, tuple) else item for item in items]


Outage = Annotated[list[Annotated[int, BeforeValidator(_whole)]], Field(min_length=2, max_length=3)]


class Curtailment(Study):
    """An operator, load serving entities and smart homes shed load before a grid cascades."""

    name = "curtailment"
    makes_network = True
    defaults = {"links": {"latency": "50ms"}}  # noqa: RUF012

    class Params(Settings):
        case: Annotated[str, Field(min_length=1)] = "case39"
        outages: Annotated[list[Outage], BeforeValidator(_pairs)] | None = None
        dispatch: Dispatch = "after-outage"
        margin: Annotated[float, Field(ge=0, lt=1)] = 0.1
        trip_delay: Period = 60.0
        operator: Method = "least-shed"
        request: dict[Id, Positive] = Field(default_factory=dict)
        screen: bool = False
        allocation: Allocation = "price"
        homes: Annotated[int, Field(ge=1, le=MOST_HOMES)] = 8000
        buses: Annotated[Ids, Field(min_length=1)] | None = None
        usage: Annotated[str, Field(min_length=1)] | None = None
        critical: Names | None = None
        alike: bool = False
        predictor: Predictor = "wrap"
        days: Annotated[int, Field(ge=0, le=366)] = 15
        hour: Annotated[int, Field(ge=0, le=23)] = 11
        defences: Annotated[list[Defence], BeforeValidator(listed)] = list(get_args(Defence))  # noqa: RUF012
        deadline: Period | None = None
        round_deadline: Period | None = None

    params: Params
    plant: GridPlant

    def prepare(self) -> None:
        self.grid = self._read_grid()
        traces = self._read_usage()
        ratings = {name: trace.watts for name, trace in traces.items()} or homes.RATINGS
        self.params = params = self.params.model_copy(update=self._derived(list(ratings)))
        self.appliances = self._appliances(ratings)
        self.limit = 1 - params.margin
        with blame("params.outages"):
            self.closed = closed_after(self.grid, params.outages or ())
        self.starter = Starter(self.grid, params.dispatch, params.trip_delay)
        self.counts = self._count_homes()
        self.network.graph["name"] = params.case
        if params.screen:
            self._prepare_screen()
            return
        self.usage = self._usage(traces)
        self._connect()
        self._check_request()
        self._start_grid()
        assert params.deadline and params.round_deadline
        self.conduct = Conduct(
            self.channel.retry, params.deadline, params.round_deadline, frozenset(params.defences)
        )

    def _read_grid(self) -> Any:
        if re.fullmatch(r"\w+", self.params.case):
            with blame("params.case"):
                return matpower.named_case(self.params.case)
        return self.read_file("case", matpower.read_case)

    def _read_usage(self) -> dict[str, Trace]:
        if self.params.usage is None:
            return {}
        table = self.read_table("usage", USAGE, from_folder=from_tracebase)
        with blame(f"params.usage: {self.params.usage}"):
            return from_rows(table)

    def _derived(self, appliances: list[str]) -> dict[str, Any]:
        params = self.params
        is_the_papers = params.case.lower() == "case39" and not (params.screen or params.request)
        derived = {
            "outages": [[8, 9]] if is_the_papers else [],
            "critical": [name for name in appliances if name.lower() == "refrigerator"],
            "deadline": to_seconds(to_ticks(10 * self.channel.retry)),
            "round_deadline": to_seconds(to_ticks(params.trip_delay / 3)),
        }
        return {key: value for key, value in derived.items() if getattr(params, key) is None}

    def _appliances(self, ratings: dict[str, int]) -> tuple[Appliance, ...]:
        critical = {name.lower() for name in self.params.critical or ()}
        for name in sorted(critical - {name.lower() for name in ratings}):
            raise InputError(f"params.critical: {unknown('appliance', name, ratings)}")
        return tuple(Appliance(name, w, name.lower() in critical) for name, w in ratings.items())

    def _count_homes(self) -> dict[int, int]:
        """By the place of their bus."""
        buses = self.grid.buses
        loaded = {str(buses.number[bus]): int(bus) for bus in np.flatnonzero(buses.load > 0)}
        for name in self.params.buses or ():
            if name not in loaded:
                raise InputError(f"params.buses: {unknown('bus with load', name, loaded)}")
        chosen = sorted({loaded[name] for name in self.params.buses or loaded})
        if not chosen:
            raise InputError("params.case: no bus has any load")
        counts = homes.apportion(self.params.homes, buses.load[chosen].tolist())
        if left_out := counts.count(0):
            self.warn(f"buses left with no home, whose load cannot be curtailed: {left_out:,}")
        return {bus: count for bus, count in zip(chosen, counts, strict=True) if count}

    def _flexible_mw(self, bus: int) -> float:
        flexible = sum(each.watts for each in self.appliances if not each.critical)
        return float(self.grid.buses.load[bus]) * flexible / sum(e.watts for e in self.appliances)

    def _prepare_screen(self) -> None:
        params, most = self.params, _MOST_SCREENED[self.params.dispatch]
        if params.operator == "none" or params.request:
            raise InputError("params.screen: needs an operator's method, and no params.request")
        if self.closed.sum() > most:
            raise InputError(
                f"params.screen: the case has {self.closed.sum():,} branches, and with the "
                f"dispatch {params.dispatch!r} the limit is {most:,}"
            )
        self.simulates = False
        self.network.update(self._buses())

    def _buses(self) -> Any:
        """The grid as a graph of bus numbers, with places to draw them at."""
        names, branches = self.grid.buses.number.astype(str).tolist(), self.grid.branches
        graph = nx.Graph()
        graph.add_nodes_from(names, role="bus")
        for a, b in zip(branches.start, branches.end, strict=True):
            graph.add_edge(names[a], names[b], weight=1.0)
        nx.set_node_attributes(graph, invent_places(graph), "position")
        return graph

    def _usage(self, traces: dict[str, Trace]) -> homes.Usage:
        params = self.params
        flexible = [each.name for each in self.appliances if not each.critical]
        count = 1 if params.alike else params.homes
        if count * len(flexible) * (params.days + 13) > _MOST_RECORDS:
            raise InputError(
                f"params.homes: that many homes would hold over {_MOST_RECORDS:,} records of use; "
                "lower it, or params.days"
            )
        random = np.random.default_rng(derive(self.seed, "usage"))
        if not traces:
            return homes.generate(random, count, len(flexible), params.days)
        with blame("params.usage"):
            chosen = {name: traces[name] for name in flexible}
            usage = homes.resample(random, count, chosen, params.days, params.hour)
        if names := [name for n, name in enumerate(flexible) if np.isnan(usage.days[..., n]).all()]:
            self.warn(f"with no earlier day on record, the last hour predicts {some(names)}")
        return usage

    def _connect(self) -> None:
        """The operator has a link to each LSE, and an LSE to each of its homes."""
        places, buses = dict(self._buses().nodes(data="position")), self.grid.buses
        xs, ys = zip(*places.values(), strict=True)
        span = max(max(xs) - min(xs), max(ys) - min(ys)) or 1.0
        spacing = 0.16 * span / math.sqrt(self.params.homes + 4 * len(self.counts))
        watts = sum(each.watts for each in self.appliances)
        self.network.add_node(OPERATOR, position=(min(xs) - span / 10, max(ys)), role="operator")
        self.lses: dict[str, int] = {}
        self.connections: dict[str, Connection] = {}
        for bus, count in self.counts.items():
            number = str(buses.number[bus])
            self.lses[lse := f"lse-{number}"] = bus
            self.network.add_node(lse, position=places[number], role="lse")
            self.network.add_edge(OPERATOR, lse, weight=1.0)
            connection = Connection(bus, float(buses.load[bus]) / (count * watts), watts)
            for nth, place in enumerate(homes.around(places[number], count, spacing), start=1):
                self.connections[home := f"home-{number}-{nth}"] = connection
                self.network.add_node(home, position=place, role="home")
                self.network.add_edge(lse, home, weight=1.0)
        self.rows = {home: 0 if self.params.alike else n for n, home in enumerate(self.connections)}

    def _check_request(self) -> None:
        for number, mw in self.params.request.items():
            if (bus := self.lses.get(f"lse-{number}")) is None:
                known = [lse.removeprefix("lse-") for lse in self.lses]
                raise InputError(f"params.request: {unknown('bus with homes', number, known)}")
            if mw > self._flexible_mw(bus):
                raise InputError(
                    f"params.request: {mw:g} MW is above the flexible load of bus {number}, which "
                    f"is {self._flexible_mw(bus):.6g} of its {self.grid.buses.load[bus]:g} MW"
                )

    def _start_grid(self) -> None:
        try:
            live, dispatch = self.starter.start(self.closed)
        except Singular:
            raise InputError(
                "params.case: its reactances cancel, so it has no power flow"
            ) from None
        if dispatch != self.params.dispatch:
            why = "is feasible" if self.grid.generators.costs else "can be had without gencost"
            self.warn(f"no dispatch {self.params.dispatch!r} {why}, so {dispatch!r} was used")
        if live.lost_load:
            self.warn(f"{live.lost_load:,.2f} MW of load has no supply from the start")
        if not np.isfinite(self.grid.branches.rating).any():
            self.warn("no branch of the case has a rating, so none can be overloaded")
        self.plant = GridPlant(live, self.connections)

    def agent(self, id: str) -> Protocol:
        params = self.params
        if id == OPERATOR:
            contracts = {lse: Contract(b, self._flexible_mw(b)) for lse, b in self.lses.items()}
            drill = {f"lse-{number}": mw for number, mw in params.request.items()}
            return GridOperator(
                self.grid, contracts, params.operator, self.limit, drill, self.conduct
            )
        if id in self.lses:
            own = [home for home in self.network[id] if home != OPERATOR]
            scale = self.connections[own[0]].mw_per_watt
            return LSE(OPERATOR, own, scale, params.allocation, self.conduct)
        (lse,) = self.network[id]
        return Home(lse, self.appliances, self._habits(id), fresh_only="fresh" in params.defences)

    def _habits(self, home: str) -> Habits:
        days, recent, actual = (table[self.rows[home]] for table in self.usage)
        if self.params.predictor == "oracle":  # a yardstick: this home is told its own future
            return Habits("average", actual[None], recent[:0])
        return Habits(self.params.predictor, days, recent)

    def judge(self, outcome: Outcome) -> Verdict:
        if not self.simulates:
            flexible = np.zeros(len(self.grid.buses.number))
            flexible[list(self.counts)] = [self._flexible_mw(bus) for bus in self.counts]
            method = METHODS[self.params.operator]
            return judge_screen(
                list(screen(self.starter, self.closed, flexible, method, self.limit))
            )
        actual = {home: self.usage.actual[row] for home, row in self.rows.items()}
        town = Town(self.appliances, self.connections, self.lses, actual, self._habits)
        return judge_run(outcome, self.plant, town, self.limit, self.warn)
