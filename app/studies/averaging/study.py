"""The study `averaging`: Li (2011), §1.2. Its protocols never stop, so the study ends the run."""

import math
from statistics import fmean
from typing import Annotated, Any, Literal

import networkx as nx
from pydantic import Field

from gridmote.agents.sensor import Algorithm, SensorModel
from gridmote.errors import some
from gridmote.panels import Overlay
from gridmote.runtime.coordinator import Ending
from gridmote.runtime.protocol import Protocol
from gridmote.runtime.settings import Period
from gridmote.runtime.ticks import format_duration
from gridmote.studies.convergence import Convergence, error_chart, round_length
from gridmote.studies.readings import ReadingParams, read_values
from gridmote.study import Outcome, Scene, Study, Verdict


class Averaging(Study):
    """The mean of all readings, by load balancing, agreement, push-sum or trimmed consensus."""

    name = "averaging"

    class Params(ReadingParams):
        algorithm: Algorithm = "load-balancing"
        topology: Literal["graph", "tree"] = "graph"
        reliable: bool = True
        trim: Annotated[int, Field(ge=0)] = 1
        period: Period | None = None
        max_rounds: Annotated[int, Field(ge=1)] = 50_000

    params: Params

    def prepare(self) -> None:
        self.readings = read_values(self)
        hop = self.links.hop
        period = self.interval = self.params.period or round_length(self.links)
        self.derive_params(period=period)
        params = self.params
        on_tree = params.topology == "tree"
        self.model = SensorModel(
            params.algorithm, period, params.reliable, on_tree, params.trim, self.channel
        )
        if period <= 3 * hop:
            self.warn(
                f"params.period is at most three hops of {format_duration(hop)}, "
                "so messages can miss their round"
            )
        sparse = [agent for agent, degree in self.network.degree if degree <= 2 * params.trim]
        if params.algorithm == "trimmed" and (sparse or on_tree):
            where = "a tree has leaves" if on_tree else f"too few at {some(sparse)}"
            self.warn(f"to be sure to agree, trimmed needs over 2 x trim neighbours each; {where}")
        self.convergence = Convergence(
            self, self.readings, period, on_the_mean=params.algorithm != "trimmed"
        )

    def agent(self, id: str) -> Protocol:
        return self.model.sensor(self.readings[id])

    def watch(self, scene: Scene) -> Ending | None:
        ending = self.convergence.watch(scene)
        if ending is None and scene.time_s >= self.params.max_rounds * self.model.period:
            self.warn("the run was ended by params.max_rounds")
            return "limit"
        return ending

    def judge(self, outcome: Outcome) -> Verdict:
        alive, reports, tolerance = outcome.survivors, outcome.reports, self.params.tolerance
        values = {a: reports[a]["value"] for a in alive if a not in outcome.captured}
        if not values:
            self.warn("no honest agent was up at the end")
            nothing = dict.fromkeys(("true_mean", "max_error", "spread"))
            return Verdict({"agreement": False}, {"values": {}, **nothing, "rounds": 0})
        if (parts := nx.number_connected_components(alive)) > 1:
            self.warn(f"the network ended in {parts} parts, and each can reach only its own mean")
        mean = fmean(self.readings[agent] for agent in alive)
        low, high = min(values.values()), max(values.values())
        error = max(high - mean, mean - low)

        checks = {"agreement": high - low <= 2 * tolerance}
        if self.params.algorithm != "trimmed":
            checks["reached_mean"] = error <= tolerance
        if (total := self._total(outcome)) is not None:
            scale = math.fsum(abs(self.readings[agent]) for agent in alive)
            checks["sum_conserved"] = abs(total - mean * len(alive)) <= 1e-9 * scale
        if self.params.algorithm == "trimmed":
            honest = [v for agent, v in self.readings.items() if agent not in outcome.captured]
            checks["within_honest_range"] = min(honest) <= low and high <= max(honest)
        metrics: dict[str, Any] = {
            "values": values,
            "true_mean": mean,
            "max_error": error,
            "spread": high - low,
            "rounds": max(reports[agent]["rounds"] for agent in values),
            "rebuilds": max(report.get("epoch", 0) for report in reports.values()),
        }
        if self.params.topology == "tree":
            metrics["tree"] = [(a, b) for a, b in alive.edges if b in reports[a]["branches"]]
        overlay = Overlay(metrics.get("tree", ()), "tree", shade_by="value")
        return Verdict(checks, metrics, [error_chart(outcome)], overlay)

    def _total(self, outcome: Outcome) -> float | None:
        """The sum that the algorithm should keep, with what is still on its way counted once."""
        alive, reports = outcome.survivors, outcome.reports
        if self.params.algorithm == "push-sum":
            terms = [reports[agent]["total"] for agent in alive]
            for agent in alive:
                taken = reports[agent]["taken"]
                terms += [reports[b]["given"] - taken[b] for b in alive[agent] if b in taken]
        elif self.params.algorithm == "load-balancing":
            terms = [reports[agent]["value"] for agent in alive]
            for agent in alive:
                taker, number = reports[agent].get("open") or (agent, 0)
                if taker in alive[agent]:
                    answered, amount = reports[taker]["taken"].get(agent, (0, 0.0))
                    terms.append(-amount if answered == number else 0.0)
        else:
            return None
        return math.fsum(terms)
