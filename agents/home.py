"""A smart home: it predicts what its appliances are worth, and keeps the best that it may."""

from functools import cached_property
from typing import Any, NamedTuple

from gridmote.protocols.curtailment.messages import (
    NO_SERIAL,
    Allowance,
    Confirmation,
    Demand,
    Inquiry,
    Numbered,
    Price,
    Reading,
    ReadMeter,
    Report,
)
from gridmote.runtime.protocol import Node, Protocol
from gridmote.solvers.arrays import Floats
from gridmote.solvers.curtailment.knapsack import best_set
from gridmote.solvers.curtailment.prediction import Predictor, importance, predict

_LEAST_WORTH = 1e-4  # so that of the appliances that are not expected on, the largest go first


class Appliance(NamedTuple):
    name: str
    watts: int
    critical: bool


class Habits(NamedTuple):
    """What a home has recorded of its flexible appliances, in the form that `predict` takes."""

    predictor: Predictor
    days: Floats
    recent: Floats


class Home(Protocol):
    """Its controls set its `draw`. It senses any load that is not of its appliances."""

    def __init__(
        self, lse: str, appliances: tuple[Appliance, ...], habits: Habits, *, fresh_only: bool
    ) -> None:
        self.lse, self.appliances, self.habits, self.fresh_only = (
            lse,
            appliances,
            habits,
            fresh_only,
        )
        self.watts = tuple(each.watts for each in appliances if not each.critical)
        self.off: list[Appliance] = []
        self.allowance: int | None = None
        self.latest = NO_SERIAL
        self.refused = 0

    @cached_property
    def importance(self) -> tuple[float, ...]:
        return tuple(max(worth, _LEAST_WORTH) for worth in importance(predict(*self.habits)))

    def on_start(self, node: Node) -> None:
        if node.boots:  # the schedule is forgotten, so everything comes back on
            self._switch(node, [])
        else:
            node.note("share cut", 0.0)

    def on_message(self, node: Node, sender: str, message: Any) -> None:
        if sender != self.lse or not isinstance(message, Numbered):
            return
        if self.fresh_only and message.serial < self.latest:
            self.refused += 1
            return
        self.latest = serial = message.serial
        match message:
            case Inquiry(in_detail=in_detail):
                details = (self.watts, self.importance) if in_detail else ((), ())
                totals = self._draw(node), self._fixed(node), sum(self.watts)
                node.send(sender, Report(serial, *totals, *details))
            case Price(importance_per_watt=price):
                pairs = zip(self.watts, self.importance, strict=True)
                node.send(
                    sender, Demand(serial, sum(w for w, worth in pairs if worth >= price * w))
                )
            case Allowance(watts=watts):
                self._schedule(node, watts)
                node.send(sender, Confirmation(serial, self._draw(node)))
            case ReadMeter():
                node.send(sender, Reading(serial, self._draw(node)))

    def _schedule(self, node: Node, allowance: int) -> None:
        """The emergency schedule, problem (4.5) of Ciavarella (2017)."""
        if allowance != self.allowance:
            self.allowance = allowance
            on = best_set(self.watts, self.importance, allowance - self._fixed(node))
            flexible = [each for each in self.appliances if not each.critical]
            self._switch(
                node, [each for each, stays in zip(flexible, on, strict=True) if not stays]
            )

    def _switch(self, node: Node, off: list[Appliance]) -> None:
        self.off = off
        whole = sum(each.watts for each in self.appliances)
        node.actuate("draw", self._scheduled())
        node.note("share cut", 1 - self._scheduled() / whole)

    def _scheduled(self) -> int:
        return sum(each.watts for each in self.appliances) - sum(each.watts for each in self.off)

    def _draw(self, node: Node) -> int:
        return self._scheduled() + int(node.sense() or 0)

    def _fixed(self, node: Node) -> int:
        return sum(each.watts for each in self.appliances if each.critical) + int(node.sense() or 0)

    def report(self) -> dict[str, Any]:
        off = [each.name for each in self.off]
        heard = {"refused": self.refused, "reached": self.latest != NO_SERIAL}
        return {"off": off, "allowance": self.allowance} | heard
