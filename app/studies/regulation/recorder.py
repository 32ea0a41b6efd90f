"""The truth about a building, taken from its agents' notes, and how well it tracked the request."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

from gridmote.panels import Chart, Series
from gridmote.protocols.regulation.market import ISO
from gridmote.readers.regulation_signal import Signal
from gridmote.solvers.regulation.prices import Building
from gridmote.solvers.regulation.score import HOUR, SAMPLE_S, hourly_scores, ramp_shortfall

_MOST_POINTS = 720  # in a chart's series


class Recorder:
    """Keeps the peaks of every look, and samples the loads at each whole second of true time."""

    def __init__(self, kinds: int, duration: float) -> None:
        self.peak_kw = self.peak_held_kw = 0.0
        self.active: list[list[float]] = []  # by kind, every ten seconds
        self._seconds, self._sampled = math.floor(duration), 0
        self._sums = [0.0] * kinds
        self._tallies: Mapping[str, Sequence[float]] = {}
        self._utility: dict[tuple[str, float], float] = {}  # by agent and boot

    def look(self, time: float, notes: Mapping[str, Mapping[str, Any]]) -> None:
        if time > self._sampled + 1:  # nothing has happened between the last look and this one
            self._sample_until(math.ceil(time) - 1)
        if (kw := notes.get("kw")) and time <= self._seconds:
            self.peak_kw = max(self.peak_kw, sum(kw.values()))
            self.peak_held_kw = max(self.peak_held_kw, kw.get(ISO, 0.0))
            self._tallies = dict(notes["tally"])

    def close(self, time: float) -> None:
        self._seconds = max(1, math.floor(min(time, self._seconds)))
        self._sample_until(self._seconds)

    def _sample_until(self, last: int) -> None:
        active = [0.0] * len(self._sums)
        for agent, (boots, utility, *counts) in self._tallies.items():
            self._utility[agent, boots] = utility
            active = [total + count for total, count in zip(active, counts, strict=True)]
        while self._sampled < min(last, self._seconds):
            self._sampled += 1
            self._sums = [total + count for total, count in zip(self._sums, active, strict=True)]
            if self._sampled % SAMPLE_S == 0:
                self.active.append(active)

    @property
    def mean_active(self) -> list[float]:
        return [total / self._seconds for total in self._sums]

    @property
    def utility(self) -> float:
        """Of the loads that were admitted, in a minute."""
        return math.fsum(self._utility.values()) * 60 / self._seconds


def kw_of(building: Building, active: Sequence[float]) -> tuple[float, float]:
    """What the loads draw, and what is held."""
    *loads, held = (each.kw * count for each, count in zip(building.kinds, active, strict=True))
    return sum(loads), held


class Tracking:
    """Request and consumption every ten seconds."""

    def __init__(self, building: Building, signal: Signal, active: list[list[float]]) -> None:
        average, reserve = building.average_kw, building.reserve_kw
        self.times = [SAMPLE_S * (number + 1.0) for number in range(len(active))]
        asked = [signal.at(time) for time in self.times]
        powers = [kw_of(building, counts) for counts in active]
        self.kw = {
            "request": [average - reserve * value for value in asked],
            "consumption": [load for load, _ in powers],
            "held": [held for _, held in powers],
        }
        given = [(average - load) / reserve for load, _ in powers]
        self.hours = hourly_scores(asked, given)
        shortfall = ramp_shortfall(asked, given)
        self.shortfall_kw = None if shortfall is None else reserve * shortfall
        self._active = active

    def scores(self) -> dict[str, Any]:
        hours, weights = self.hours, [hour.samples for hour in self.hours]
        parts = {
            "score": "total",
            "accuracy": "accuracy",
            "delay": "delay",
            "precision": "precision",
        }
        means = {
            name: fmean([getattr(hour, part) for hour in hours], weights) if hours else None
            for name, part in parts.items()
        }
        totals = [hour.total for hour in hours]
        return means | {"lowest_score": min(totals, default=None), "hourly_scores": totals}

    def rows(self) -> list[dict[str, float]]:
        return [
            {"time_s": time} | {f"{name}_kw": kw[number] for name, kw in self.kw.items()}
            for number, time in enumerate(self.times)
        ]

    def charts(self) -> list[Chart]:
        if not self.times:
            return []
        both = {name: self.kw[name] for name in ("request", "consumption")}
        *classes, holds = zip(*self._active, strict=True)
        active = {f"class {number}": counts for number, counts in enumerate(classes, 1)}
        charts = [
            self._chart("Request and consumption", "kW", both),
            self._chart("Active loads", "loads", active | {"holds": holds}),
        ]
        if len(self.hours) > 1:
            totals = [hour.total for hour in self.hours]
            worst = totals.index(min(totals))
            span = slice(worst * HOUR, (worst + 1) * HOUR)
            by_hour = {"": Series(list(range(1, len(totals) + 1)), totals)}
            charts += [
                self._chart("The hour with the lowest score", "kW", both, span),
                Chart("Score by hour", "hour", "score", by_hour, "points"),
            ]
        return charts

    def _chart(
        self,
        title: str,
        unit: str,
        curves: Mapping[str, Sequence[float]],
        span: slice = slice(None),
    ) -> Chart:
        stride = math.ceil(len(self.times[span]) / _MOST_POINTS)

        def thinned(values: Sequence[float]) -> list[float]:
            return [fmean(values[at : at + stride]) for at in range(0, len(values), stride)]

        minutes = [time / 60 for time in thinned(self.times[span])]
        series = {name: Series(minutes, thinned(values[span])) for name, values in curves.items()}
        means = f", mean of {stride * SAMPLE_S} s" * (stride > 1)
        return Chart(title, "virtual minutes", unit + means, series)
