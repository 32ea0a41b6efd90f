"""A district is planned, and with `params.simulate` its agents then send their usual traffic."""

from typing import Any

from gridmote.agents.meter import Collector, MeshModel, Meter, Sinkhole
from gridmote.runtime.protocol import Protocol
from gridmote.runtime.settings import Duration, Period
from gridmote.studies.metering.district import DEFAULTS, District, MeshParams, Plan
from gridmote.studies.metering.logbook import Logbook
from gridmote.studies.metering.verdict import judge_traffic
from gridmote.study import Outcome, Study, Verdict

__all__ = ["Metering", "Sinkhole"]


class Metering(Study):
    """Collectors for a smart-meter mesh, by a model of reliability, and a packet-level run."""

    name = "metering"
    makes_network = True
    shared_medium = True
    defaults = DEFAULTS
    Plan = Plan

    class Params(MeshParams):
        simulate: Period | None = None
        warm_up: Duration = 120.0

    params: Params
    plant: Logbook

    def prepare(self) -> None:
        self.district, params = District(self), self.params
        self.simulates = params.simulate is not None
        if params.simulate:
            self.district.check_size("simulate")
            self.plant, self.interval = Logbook(), params.simulate / 60
            times = params.warm_up, params.warm_up + params.simulate
            self.model = MeshModel(
                self.district.model.frame, *times, params.load, params.route_proofs
            )

    def plan(self) -> Any:
        return self.district.plan()

    def follow(self, plan: Any) -> None:
        self.district.follow(plan)

    def agent(self, id: str) -> Protocol:
        kind = Collector if self.network.nodes[id]["role"] == "collector" else Meter
        return self.model.station(kind, Protocol())

    def judge(self, outcome: Outcome) -> Verdict:
        verdict = self.district.judge()
        if not self.simulates:
            return verdict
        return judge_traffic(
            verdict, self.district.design, self.plant, outcome, self.params.warm_up
        )
