"""A load serving entity: it turns a request for its bus into an allowance for each home."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

from gridmote.protocols.curtailment.messages import (
    NO_SERIAL,
    Allowance,
    Conduct,
    Confirmation,
    Demand,
    Done,
    Inquiry,
    Numbered,
    Price,
    Reading,
    ReadMeter,
    Report,
    Request,
    Serial,
)
from gridmote.protocols.curtailment.polling import Poll
from gridmote.protocols.curtailment.price_search import PriceSearch
from gridmote.runtime.protocol import Node, Protocol
from gridmote.solvers.curtailment import allocation

Allocation = Literal["regression", "exact", "even", "price"]
Answers = Mapping[str, Any]

_MOST_PASSES = 6  # over the homes, for one request
_MOST_WATTS = 10**9  # that a home may claim


class LSE(Protocol):
    """Its homes are alike in number: a watt at one of them is `mw_per_watt` at the bus."""

    def __init__(
        self, operator: str, homes: list[str], mw_per_watt: float, how: Allocation, conduct: Conduct
    ) -> None:
        self.operator, self.homes, self.mw_per_watt = operator, homes, mw_per_watt
        self.how, self.conduct = how, conduct
        self.request = Request(NO_SERIAL, 0.0)
        self.search = PriceSearch({}, 0)
        self.done: Done | None = None
        self.poll: Poll | None = None
        self.asked = self.refused = 0
        self.defiant: dict[str, None] = {}
        self.budgets: list[tuple[int, int]] = []  # and what was handed out of each

    def on_message(self, node: Node, sender: str, message: Any) -> None:
        if sender == self.operator and isinstance(message, Request):
            self._on_request(node, message)
        elif self.poll and self.poll.on_message(node, sender, message):
            self._end_poll(node, self.poll)

    def on_timer(self, node: Node, tag: Any) -> None:
        if self.poll and self.poll.on_timer(node):
            self._end_poll(node, self.poll)

    def _on_request(self, node: Node, request: Request) -> None:
        if request.serial == self.request.serial:
            if self.done:
                node.send(self.operator, self.done)
        elif request.serial < self.request.serial and "fresh" in self.conduct.defences:
            self.refused += 1
        else:
            self.request, self.done = request, None
            inquiry = Inquiry(self._serial(node), self.how in ("regression", "exact"))
            homes = [home for home in self.homes if home not in self.defiant]
            self._ask(node, dict.fromkeys(homes, inquiry), Report, self._on_reports)

    def _on_reports(self, node: Node, reports: Answers) -> None:
        # In the order of the contracts, so that no allowance depends on who answered first.
        self.counted_on = {h: reports[h] for h in self.homes if h in reports and _sound(reports[h])}
        self.draw = {home: report.draw for home, report in self.counted_on.items()}
        self.wanted = -int(-max(self.request.cut_mw, 0.0) // self.mw_per_watt)
        self.owed, self.passes = self.wanted, 0
        if "safe-default" not in self.conduct.defences:  # silent homes are trusted to do their part
            self.owed = self.owed * len(reports) // max(len(self.homes) - len(self.defiant), 1)
        self._allocate(node)

    def _allocate(self, node: Node) -> None:
        homes = self.counted_on
        spare = sum(max(self.draw[home] - report.fixed, 0) for home, report in homes.items())
        if self.owed <= 0 or not spare or self.passes == _MOST_PASSES:
            cut = (self.wanted - self.owed) * self.mw_per_watt
            self.done = Done(self.request.serial, cut, spare * self.mw_per_watt)
            node.send(self.operator, self.done)
            return
        self.passes += 1
        self.budget = budget = max(spare - self.owed, 0)
        flexible = {home: report.flexible for home, report in homes.items()}
        if self.how == "price":
            first = self.passes == 1
            self.search = (
                PriceSearch(flexible, budget) if first else self.search.again(homes, budget)
            )
            self._search(node)
            return
        if self.how == "even":
            fixed = [report.fixed for report in homes.values()]
            shares = allocation.even(fixed, list(flexible.values()), budget)
        else:
            wishes = [allocation.Wishes(each.watts, each.importance) for each in homes.values()]
            shares = getattr(allocation, self.how)(wishes, budget)
        self._allow(node, dict(zip(homes, shares, strict=True)))

    def _search(self, node: Node) -> None:
        if (price := self.search.price) is None:
            self._allow(node, self.search.allowances())
        else:
            self.offer = Price(self._serial(node), price)
            self._ask(
                node, dict.fromkeys(self.search.undecided, self.offer), Demand, self._on_demand
            )

    def _on_demand(self, node: Node, demands: Answers) -> None:
        watts = {home: demand.watts for home, demand in demands.items()}
        self.search.record(self.offer.importance_per_watt, watts)
        self._search(node)

    def _allow(self, node: Node, shares: Mapping[str, int]) -> None:
        self.budgets.append((self.budget, sum(shares.values())))
        serial, self.allowances = self._serial(node), {}
        for home, share in shares.items():
            report = self.counted_on[home]
            watts = report.fixed + min(share, report.flexible)
            if watts != self.draw[home]:
                self.allowances[home] = Allowance(serial, watts)
        self._ask(node, self.allowances, Confirmation, self._on_confirmations)

    def _on_confirmations(self, node: Node, confirmations: Answers) -> None:
        for home, allowance in self.allowances.items():
            if home in confirmations:
                self._believe(home, confirmations[home].draw)
            elif "safe-default" in self.conduct.defences:
                self._believe(home, max(self.draw[home], allowance.watts))
                del self.counted_on[home]
            else:
                self._believe(home, allowance.watts)
        if "meters" in self.conduct.defences:
            homes = [home for home in self.allowances if home in confirmations]
            question = ReadMeter(self._serial(node))
            self._ask(node, dict.fromkeys(homes, question), Reading, self._on_readings)
        else:
            self._allocate(node)

    def _on_readings(self, node: Node, readings: Answers) -> None:
        for home, reading in readings.items():
            self._believe(home, reading.draw)
            if reading.draw > self.allowances[home].watts:
                node.note("defiant", home)
                self.defiant[home] = None
                del self.counted_on[home]
        self._allocate(node)

    def _believe(self, home: str, draw: int) -> None:
        draw = min(max(draw, 0), _MOST_WATTS)
        self.owed -= self.draw[home] - draw
        self.draw[home] = draw

    def _serial(self, node: Node) -> Serial:
        self.asked += 1
        return node.boots, self.asked

    def _ask(
        self,
        node: Node,
        questions: Mapping[str, Numbered],
        answer: type[Numbered],
        then: Callable[[Node, Answers], None],
    ) -> None:
        deadline = self.conduct.deadline if "deadlines" in self.conduct.defences else None
        self.poll, self._then = Poll(questions, answer, self.conduct.retry, deadline), then
        self.poll.ask(node)

    def _end_poll(self, node: Node, poll: Poll) -> None:
        self.poll = None
        self._then(node, poll.answers)

    def report(self) -> dict[str, Any]:
        return {"budgets": self.budgets, "defiant": list(self.defiant), "refused": self.refused}

    def waiting(self) -> str | None:
        return self.poll.waiting() if self.poll else None


def _sound(report: Report) -> bool:
    """A report that could not be true is taken as silence."""
    return (
        all(0 <= watts <= _MOST_WATTS for watts in (report.draw, report.fixed, report.flexible))
        and len(report.watts) == len(report.importance)
        and all(0 < watts <= _MOST_WATTS for watts in report.watts)
        and all(0 <= worth <= 1e12 for worth in report.importance)
    )
