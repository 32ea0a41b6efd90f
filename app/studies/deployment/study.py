"""Its params, and the steps from them to agents and to a verdict."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from gridmote.agents.barrier import Barrier
from gridmote.agents.mobile_sensor import (
    Algorithm,
    longest_step,
    mobile_sensor,
    usable_range,
    virtual_radius,
)
from gridmote.errors import InputError, blame
from gridmote.protocols.deployment.vor import Tuning
from gridmote.runtime.attack import Attack
from gridmote.runtime.coordinator import Ending
from gridmote.runtime.protocol import Protocol
from gridmote.runtime.settings import Number, Probability, Settings
from gridmote.runtime.space import Mobility
from gridmote.solvers.deployment.barriers import Course, least_to_seal
from gridmote.solvers.deployment.moves import Criterion, Mover, Rule
from gridmote.studies.deployment import site
from gridmote.studies.deployment.verdict import Ground, honest, verdict
from gridmote.study import Outcome, Scene, Study, Verdict

Length = Annotated[float, Field(ge=1e-2, le=1e6)]
Margin = Annotated[float, Field(ge=0, le=1e6)]

_LEAST_GAP_S = 0.1  # the clocks are only loosely in step
_FALSE_ALARM = 1e-8  # the chance that loss alone silences a neighbour for `memory` rounds
_LEAST_MEMORY, _MOST_MEMORY = 8, 60


class Deployment(Study):
    """Mobile sensors spread over a field by VOR, SecureVor or SSD, against a barrier attack."""

    name = "deployment"
    makes_network = True
    defaults: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "energy": {"model": "units"},
        "limits": {"time": "365d"},  # params.max_rounds comes first
    }

    class Params(Settings):
        algorithm: Algorithm = "vor"
        criterion: Criterion = "minimax"
        rule: Rule = "eager"
        eager_rounds: Annotated[int, Field(ge=0)] | None = None
        trust: Literal["tolerant", "strict"] = "tolerant"
        share_proofs: bool = True
        sensors: Any = 150
        field: Any = Field(default_factory=lambda: [80, 80])
        obstacles: Any = Field(default_factory=list)
        start: Annotated[list[Number], Field(min_length=4, max_length=4)] | None = None
        sensing_radius: Length = 5.0
        radio_range: Length | None = None
        virtual_radius: bool = False
        speed: Length = 1.0
        position_error: Margin = 0.0
        corona: Margin | None = None
        memory: Annotated[int, Field(ge=1, le=1000)] | None = None
        goal: Probability = 0.95
        max_rounds: Annotated[int, Field(ge=1)] | None = None

    params: Params

    def prepare(self) -> None:
        self.field = site.read_field(self)
        self.derive_params(**self._derived_defaults())
        params = self.params
        assert params.radio_range and params.memory and params.corona is not None
        tolerant = params.trust == "tolerant"
        self.tuning = Tuning(
            self._mover(params.radio_range),
            params.rule,
            params.eager_rounds or 0,
            params.radio_range,
            params.speed,
            gap=max(_LEAST_GAP_S, 2.5 * self.links.hop),
            memory=params.memory if tolerant else 0,
            position_error=params.position_error if tolerant else 0.0,
            corona=params.corona,
            share_proofs=params.share_proofs,
        )
        self.mobility = Mobility(params.radio_range, params.speed, params.position_error)
        self.interval = mobile_sensor(params.algorithm, self.tuning).period
        self.starts = site.place_sensors(self, self.field)
        self.barriers: list[tuple[Course, int]] = []
        self.network.graph["name"] = f"a field of {self.field.area:,.0f} square metres"
        site.add_agents(self.network, self.starts, "sensor", params.radio_range)

    def _derived_defaults(self) -> dict[str, Any]:
        params, radius = self.params, self.params.sensing_radius
        left, bottom, right, top = self.field.shape.bounds
        # Sensors spread as heat does, in a time that grows with the square of the distance.
        spreading = math.ceil(2 * (max(right - left, top - bottom) / radius) ** 2)
        eager_rounds = spreading if params.eager_rounds is None else params.eager_rounds
        radio_range = params.radio_range or radius * (2.4 if params.algorithm == "ssd" else 6)
        memory = self.links.rare_run(min(radio_range, 3 * radius), _FALSE_ALARM)
        return {
            "start": [left, bottom, left + 0.375 * (right - left), top],
            "radio_range": radio_range,
            "eager_rounds": eager_rounds,
            "max_rounds": 2000 + 4 * eager_rounds,
            "corona": 0.3 * radius,
            "memory": min(max(memory, _LEAST_MEMORY), _MOST_MEMORY),
        }

    def _mover(self, radio_range: float) -> Mover:
        params = self.params
        algorithm, radius = params.algorithm, params.sensing_radius
        if params.virtual_radius:
            radius = virtual_radius(algorithm, radio_range, radius)
        step = longest_step(algorithm, radio_range, radius)
        if radius <= 0 or step <= 0:
            times = 2 * radio_range / usable_range(algorithm, radio_range)
            mend = "" if params.virtual_radius else ", or set params.virtual_radius = true"
            raise InputError(
                f"params.radio_range: {algorithm} needs more than {times:g} times the sensing "
                f"radius, {times * params.sensing_radius:g} m, and has {radio_range:g}; "
                f"raise it{mend}"
            )
        return Mover(self.field, params.criterion, radius, step)

    def enlist(self, attack: Attack) -> Attack:
        if not isinstance(attack, Barrier):
            return attack
        course = site.course_of(attack, self.field)
        count = attack.count
        if count is None:
            count = least_to_seal(course.length, self.params.sensing_radius)
        with blame("count"):
            posts = site.man_posts(course, count, self.network, self.starts)
        places = {agent: post.place for agent, post in posts.items()}
        site.add_agents(self.network, places, "attacker", self.tuning.radio_range)
        self.barriers.append((course, count))
        try:
            return attack.manned(posts, self.interval)
        except ValueError as error:
            raise InputError(str(error)) from None

    def agent(self, id: str) -> Protocol:
        return mobile_sensor(self.params.algorithm, self.tuning)

    def watch(self, scene: Scene) -> Ending | None:
        rounds = scene.time_s / self.interval
        places = [
            scene.goals.get(agent, self.starts[agent]) for agent in honest(self.starts, scene)
        ]
        scene.curves["coverage"] = self.field.coverage(places, self.params.sensing_radius, sides=16)
        if rounds >= (self.params.max_rounds or 0) - 1e-6:
            self.warn("the run was ended by params.max_rounds")
            return "limit"
        return None

    def judge(self, outcome: Outcome) -> Verdict:
        params = self.params
        ground = Ground(self.field, params.sensing_radius, self.starts, self.barriers)
        return verdict(outcome, ground, params.goal, defended=params.algorithm != "vor")
