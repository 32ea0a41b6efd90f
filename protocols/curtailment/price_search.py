"""Finding the importance for a watt at which homes' demand meets a budget, by bisection.

A home tells only its total demand at a price. That never rises with the price, so a home whose
demand is the same at both ends of the bracket is not asked again.
"""

import math
from collections.abc import Iterable, Mapping

_LOWEST, _HIGHEST = 1e-9, 1.0  # an honest importance is at most 1, and an appliance at least 1 W
_CLOSE = 1.001


class PriceSearch:
    def __init__(self, flexible: Mapping[str, int], budget: int) -> None:
        self._cheap, self._dear = _LOWEST, _HIGHEST
        self._if_cheap = dict(flexible)
        self._if_dear = dict.fromkeys(flexible, 0)  # these always fit the budget
        self._spare = budget
        self._stride = _HIGHEST / _LOWEST  # the most by which a price is above the cheap one
        self.undecided = [home for home, watts in flexible.items() if watts]

    def again(self, homes: Iterable[str], budget: int) -> "PriceSearch":
        """A search among some of the homes for a tighter budget, whose price is a little higher."""
        search = PriceSearch({home: self._if_cheap[home] for home in homes}, budget)
        search._cheap, search._stride = self._cheap, 1.1
        return search

    @property
    def price(self) -> float | None:
        """The next one to ask the `undecided` homes about, or None if the search is over."""
        open_watts = sum(self._if_cheap[home] - self._if_dear[home] for home in self.undecided)
        contested = len(self.undecided) > 1 and 0 < self._spare < open_watts
        if contested and self._dear > _CLOSE * self._cheap:
            return min(math.sqrt(self._cheap * self._dear), self._cheap * self._stride)
        return None

    def record(self, price: float, demands: Mapping[str, int]) -> None:
        """A home that is silent, or contradicts itself, is held to what it said before."""
        cheap, dear = self._if_cheap, self._if_dear
        now = {h: min(max(demands.get(h, cheap[h]), dear[h]), cheap[h]) for h in self.undecided}
        more = sum(watts - dear[home] for home, watts in now.items())
        if more <= self._spare:
            self._dear, self._spare = price, self._spare - more
            dear.update(now)
        else:
            self._cheap, self._stride = price, min(self._stride**2, _HIGHEST / _LOWEST)
            cheap.update(now)
        self.undecided = [home for home in now if cheap[home] > dear[home]]

    def allowances(self) -> dict[str, int]:
        """Homes that tie at the last price are served one by one, since halves are of no use."""
        allowances, spare = dict(self._if_dear), self._spare
        for home in self.undecided:
            more = min(self._if_cheap[home] - allowances[home], spare)
            allowances[home] += more
            spare -= more
        return allowances
