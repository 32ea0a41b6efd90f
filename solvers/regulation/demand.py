"""Demand curves and classes of loads (Li 2011, §4.1). Rates are for a minute."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import neg


@dataclass(frozen=True)
class Demand:
    """A curve through points, whose prices rise from 0 while their rates fall to 0.

    >>> demand = Demand.linear(max_rate=1600, max_price=20)
    >>> demand.rate(15), demand.price(400), demand.utility(15)
    (400.0, 15.0, 7000.0)
    """

    prices: tuple[float, ...]
    rates: tuple[float, ...]

    @classmethod
    def linear(cls, max_rate: float, max_price: float) -> "Demand":
        return cls((0.0, max_price), (max_rate, 0.0))

    @classmethod
    def total(cls, parts: Sequence["Demand"]) -> "Demand":
        prices = sorted({price for part in parts for price in part.prices})
        return cls(tuple(prices), tuple(sum(part.rate(at) for part in parts) for at in prices))

    def scaled(self, rates_by: float, prices_by: float = 1.0) -> "Demand":
        return Demand(
            tuple(price * prices_by for price in self.prices),
            tuple(rate * rates_by for rate in self.rates),
        )

    def rate(self, price: float) -> float:
        """Of the arrivals whose utility is above this price."""
        return _read_off(self.prices, self.rates, price, bisect_right(self.prices, price))

    def price(self, rate: float) -> float:
        """The lowest at which no more than `rate` arrive."""
        return _read_off(self.rates, self.prices, rate, bisect_right(self.rates, -rate, key=neg))

    def utility(self, price: float) -> float:
        """What those arrivals gain in a minute: what they pay, and the area under the curve."""
        rate = self.rate(price)
        beyond = [point for point in zip(self.prices, self.rates, strict=True) if point[0] > price]
        strips = pairwise([(price, rate), *beyond])
        return price * rate + sum((x1 - x0) * (y0 + y1) / 2 for (x0, y0), (x1, y1) in strips)


def _read_off(xs: Sequence[float], ys: Sequence[float], x: float, after: int) -> float:
    """Interpolate between the point `after` and the one before. Beyond its ends a curve is flat."""
    if after == 0:
        return ys[0]
    if after == len(xs):
        return ys[-1]
    share = (x - xs[after - 1]) / (xs[after] - xs[after - 1])
    return ys[after - 1] + share * (ys[after] - ys[after - 1])


@dataclass(frozen=True)
class LoadClass:
    kw: float
    stay: float
    """The mean minutes for which a load is on: the paper's 1/μ."""
    demand: Demand

    @property
    def watts(self) -> int:
        """Room is counted in whole watts, so that no rounding can let a load too many in."""
        return round(1000 * self.kw)

    @property
    def energy(self) -> float:
        """The kW-minutes that a load takes, on average."""
        return self.kw * self.stay

    def steady_kw(self) -> Demand:
        """What the class draws in the long run, against the price of a kW-minute."""
        return self.demand.scaled(self.energy, 1 / self.energy)

    def inflow_kw(self) -> Demand:
        """The kW that it switches on in a minute, against the price of a kW-minute."""
        return self.demand.scaled(self.kw, 1 / self.energy)
