"""How a building's operator sets its prices, from the request, its book and its meters."""

from collections.abc import Sequence
from typing import ClassVar

from gridmote.solvers.regulation.demand import Demand
from gridmote.solvers.regulation.dynamic import solve_dynamic
from gridmote.solvers.regulation.prices import Building, solve_program


class Static:
    """The prices of the concave program, solved anew for each request (Li 2011, §4.6.1)."""

    follows_book: ClassVar[bool] = False
    """Prices may change with every admission and release."""

    def aim(self, building: Building) -> None:
        """A request has come, which sets the demand for holds in `building`."""
        self.building = building
        self.optimum = solve_program(building)

    def prices(self, active: Sequence[int], metered_kw: float | None) -> tuple[float, ...]:
        """`active` is from the book. `metered_kw` is None until every zone has sent a reading."""
        return self.optimum.prices


class Dynamic(Static):
    """The prices that solve Bellman's equation (4.4), for the state in the book."""

    follows_book: ClassVar[bool] = True

    def aim(self, building: Building) -> None:
        self._by_state = solve_dynamic(building).prices
        self._closed = tuple(each.demand.prices[-1] for each in building.kinds)

    def prices(self, active: Sequence[int], metered_kw: float | None) -> tuple[float, ...]:
        # A book that is being rebuilt counts open asks too, and so can be over the limits.
        return self._by_state.get(tuple(active), self._closed)


class Feedback(Static):
    """The static prices, moved so that arrivals close the measured error in `response` seconds.

    All classes still pay the same for a kW-minute, so those that gain least give way first.
    """

    def __init__(self, building: Building, response: float) -> None:
        self._minutes = response / 60
        self._inflow = Demand.total([each.inflow_kw() for each in building.classes])

    def prices(self, active: Sequence[int], metered_kw: float | None) -> tuple[float, ...]:
        if metered_kw is None:
            return self.optimum.prices
        classes, holds = self.building.classes, self.building.holds
        *rates, hold_rate = self.optimum.rates
        inflow = sum(each.kw * rate for each, rate in zip(classes, rates, strict=True))
        wanted_kw = sum(each.energy * rate for each, rate in zip(classes, rates, strict=True))
        price = self._inflow.price(inflow + (wanted_kw - metered_kw) / self._minutes)

        # Holds draw nothing that a meter could show, so theirs is the error in the book. They give
        # way to room that is booked but unused while messages travel, or the loads could not fit.
        booked_kw = sum(each.kw * count for each, count in zip(classes, active[:-1], strict=True))
        wanted_holds = hold_rate * holds.stay - max(0.0, booked_kw - metered_kw) / holds.kw
        hold_rate = wanted_holds / holds.stay + (wanted_holds - active[-1]) / self._minutes
        return (*(price * each.energy for each in classes), holds.demand.price(hold_rate))
