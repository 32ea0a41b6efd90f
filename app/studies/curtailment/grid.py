"""The grid of the study `curtailment`: how it starts, how it behaves, and its single outages."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from gridmote.agents.grid_operator import MOST_ROUNDS
from gridmote.errors import InputError, some, unknown
from gridmote.runtime.plant import Action, Plant
from gridmote.solvers.arrays import Flags, Floats
from gridmote.solvers.curtailment.cascade import LiveGrid
from gridmote.solvers.curtailment.dispatch import case_dispatch, optimal_dispatch
from gridmote.solvers.curtailment.grid import Grid, Topology
from gridmote.solvers.curtailment.relief import ROUNDING, Relief, Situation

OPERATOR = "operator"
_NEAR_ENOUGH = 1e-6  # of a rating, in a screening
Dispatch = Literal["after-outage", "before-outage", "case"]


def closed_after(grid: Grid, outages: Sequence[Sequence[int]]) -> Flags:
    """An outage is two buses, and for one of several parallel branches also its number."""
    closed = grid.branches.in_service.copy()
    places = {name: place for place, name in enumerate(grid.branch_names)}
    for a, b, *nth in outages:
        suffix = f"#{nth[0]}" if nth and nth[0] != 1 else ""
        place = places.get(f"{a}-{b}{suffix}", places.get(f"{b}-{a}{suffix}"))
        if place is None:
            at_ends = [n for n in places if {str(a), str(b)} & {*n.partition("#")[0].split("-")}]
            if not at_ends:
                raise unknown("bus", str(a), map(str, grid.buses.number))
            raise InputError(
                f"there is no branch {a}-{b}{suffix}; those buses have {some(at_ends, 12)}"
            )
        if not closed[place]:
            raise InputError(f"the branch {grid.branch_names[place]} is out of service already")
        closed[place] = False
    return closed


class Start(NamedTuple):
    live: LiveGrid
    dispatch: Dispatch  # the one that could be had


class Starter:
    """Brings a grid to the moment after an outage. A dispatch that does not exist falls back."""

    def __init__(self, grid: Grid, dispatch: Dispatch, trip_delay: float) -> None:
        self.grid, self._dispatch, self._trip_delay = grid, dispatch, trip_delay
        self._demand = grid.buses.load + grid.buses.shunt
        self._before: tuple[Floats, Dispatch] | None = None

    def start(self, closed: Flags) -> Start:
        grid, output = self.grid, None
        dispatch = self._dispatch
        if dispatch == "after-outage" and grid.generators.costs:
            output = optimal_dispatch(Topology(grid, closed), self._demand)
        if output is None:
            output, dispatch = self._before = self._before or self._before_outage()
        return Start(LiveGrid(grid, closed, output, self._demand, self._trip_delay), dispatch)

    def _before_outage(self) -> tuple[Floats, Dispatch]:
        whole, output = Topology(self.grid, self.grid.branches.in_service), None
        if self._dispatch != "case" and self.grid.generators.costs:
            output = optimal_dispatch(whole, self._demand)
        if output is None:
            return case_dispatch(whole, self._demand), "case"
        return output, "before-outage"


class Connection(NamedTuple):
    """A home agent's place in the grid."""

    bus: int
    mw_per_watt: float
    watts: int  # with everything on


class Moment(NamedTuple):
    time: float
    worst: float
    curtailed: float
    lost: float


class GridPlant(Plant):
    """Its clock starts when the branches fail, at `begins`. Until then nothing is measured."""

    CONTROLS = ("setpoints", "draw", "surge")

    def __init__(self, live: LiveGrid, homes: Mapping[str, Connection], begins: float) -> None:
        self.live, self._homes, self.begins = live, homes, begins
        self.flows_before, self.loading_before = live.flows, live.loading
        self.output_before = live.output
        self.draw = {home: connection.watts for home, connection in homes.items()}
        self.surge: dict[str, int] = {}
        self.history: list[Moment] = []
        self._whole = live.demand.copy()
        # In whole watts at one home, so that the sums are exact in any order.
        self._cut, self._surged = np.zeros((2, len(live.demand)), dtype=np.int64)
        self._scale = np.zeros(len(live.demand))
        for connection in homes.values():
            self._scale[connection.bus] = connection.mw_per_watt

    @property
    def curtailed(self) -> Floats:
        return self._cut * self._scale

    def step(self, now: float, actions: Sequence[Action]) -> dict[str, Any]:
        live, readings = self.live, {}
        for agent, control, value in actions:
            if control == "setpoints" and agent == OPERATOR:
                live.setpoints = np.array(value)
            elif control == "draw" and agent in self._homes:
                self._cut[self._homes[agent].bus] += self.draw[agent] - value
                self.draw[agent] = value
            elif control == "surge" and agent in self._homes:
                self._surged[self._homes[agent].bus] += value - self.surge.get(agent, 0)
                self.surge[agent] = readings[agent] = value
        live.demand = self._whole + (self._surged - self._cut) * self._scale
        if now < self.begins:
            self.due = self.begins
            return readings
        now -= self.begins
        live.settle(now)
        self.due = None if live.next_trip is None else self.begins + live.next_trip
        self.history.append(Moment(now, live.worst, float(self.curtailed.sum()), live.lost_load))
        readings[OPERATOR] = {
            "closed": live.topology.closed,
            "flows": live.flows,
            "output": live.output,
            "load": live.served,
        }
        return readings

    def safe_since(self, limit: float) -> float | None:
        """From when every loading has stayed within `limit`, if no branch has tripped."""
        since = None
        for moment in reversed(self.history):
            if moment.worst > limit + ROUNDING or self.live.tripped:
                break
            since = moment.time
        return since


def screen(
    starter: Starter,
    closed: Flags,
    flexible: Floats,
    method: Callable[[Situation, float], Relief],
    limit: float,
) -> Iterator[dict[str, Any]]:
    """A row for each branch that could fail next, with the rounds of an operator whom all obey."""
    grid = starter.grid
    for branch in np.flatnonzero(closed):
        live, dispatch = starter.start(closed & (np.arange(len(closed)) != branch))
        lit = np.minimum(flexible, np.maximum(live.served, 0.0))
        situation = Situation(live.topology, live.flows, live.output, lit)
        row: dict[str, Any] = {"outage": grid.branch_names[branch], "dispatch": dispatch}
        row |= {"max_loading": live.worst, "islanded_mw": live.lost_load}
        outcome = "curtailed" if len(situation.above(limit)) else "safe"
        for _ in range(MOST_ROUNDS):
            if not len(situation.above(limit + _NEAR_ENOUGH)):
                break
            shed, back_off, _ = method(situation, limit)
            if not shed.any():
                break
            situation = situation.after(shed, back_off)
        if len(situation.above(limit + _NEAR_ENOUGH)):
            outcome = "unsafe"
        requested = float((lit - situation.flexible).sum())
        live.run_unattended()
        unattended = {"tripped_unattended": len(live.tripped), "lost_unattended_mw": live.lost_load}
        yield row | {"outcome": outcome, "requested_mw": requested} | unattended
