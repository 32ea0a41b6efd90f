"""Its params, and the steps from them to agents and to a verdict."""

import math
from collections import Counter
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
from gridmote.panels import Chart, Overlay
from gridmote.protocols.deployment.vor import Tuning
from gridmote.runtime.attack import Attack
from gridmote.runtime.coordinator import Ending
from gridmote.runtime.protocol import Protocol
from gridmote.runtime.settings import Number, Probability, Settings
from gridmote.runtime.space import Mobility
from gridmote.solvers.deployment.barriers import Course, frontline_distance, least_to_seal
from gridmote.solvers.deployment.moves import Criterion, Mover, Rule
from gridmote.studies.deployment import site
from gridmote.study import Outcome, Scene, Study, Verdict

Length = Annotated[float, Field(ge=1e-2, le=1e6)]
Margin = Annotated[float, Field(ge=0, le=1e6)]

_LEAST_GAP_S = 0.1  # the clocks are only loosely in step
_FALSE_ALARM = 1e-8  # the chance that loss alone silences a neighbour for `memory` rounds
_LEAST_MEMORY, _MOST_MEMORY = 8, 60
_HEXAGON = 1.5 * math.sqrt(3)  # the area, in squared radii, that a disc covers in a gapless tiling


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
        self.params = params = self.params.model_copy(update=self._derived_defaults())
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
        eager_rounds = math.ceil(2 * (max(right - left, top - bottom) / radius) ** 2)
        radio_range = params.radio_range or radius * (2.4 if params.algorithm == "ssd" else 6)
        memory = self.links.rare_run(min(radio_range, 3 * radius), _FALSE_ALARM)
        derived = {
            "start": [left, bottom, left + 0.375 * (right - left), top],
            "radio_range": radio_range,
            "eager_rounds": eager_rounds,
            "max_rounds": 2000 + 4 * (params.eager_rounds or eager_rounds),
            "corona": 0.3 * radius,
            "memory": min(max(memory, _LEAST_MEMORY), _MOST_MEMORY),
        }
        return {key: value for key, value in derived.items() if getattr(params, key) is None}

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

    def _honest(self, state: Scene | Outcome) -> list[str]:
        """Sleepers are not counted, even while they behave."""
        return [a for a in self.starts if a in state.survivors and a not in state.captured]

    def watch(self, scene: Scene) -> Ending | None:
        rounds = scene.time_s / self.interval
        places = [scene.goals.get(agent, self.starts[agent]) for agent in self._honest(scene)]
        scene.curves["coverage"] = self.field.coverage(places, self.params.sensing_radius, sides=16)
        if rounds >= (self.params.max_rounds or 0) - 1e-6:
            self.warn("the run was ended by params.max_rounds")
            return "limit"
        return None

    def judge(self, outcome: Outcome) -> Verdict:
        radius, reports = self.params.sensing_radius, outcome.reports
        everyone = [agent for agent in self.starts if agent not in outcome.captured]
        places = {agent: outcome.travel[agent].place for agent in self._honest(outcome)}
        coverage = self.field.coverage(places.values(), radius)
        attainable = min(1.0, len(places) * _HEXAGON * radius**2 / self.field.area)
        accused = {other for agent in everyone for other in reports[agent].get("untrusted", ())}
        detected = [
            agent for agent in self.network if agent in accused and agent in outcome.captured
        ]
        wronged = [agent for agent in everyone if agent in accused]
        swaps: Counter[frozenset[str]] = Counter()
        for agent in everyone:  # both ends count a swap, so the larger count stands for the pair
            for other, times in reports[agent].get("swaps", {}).items():
                swaps |= {frozenset((agent, other)): times}
        crossed = sum(
            any(course.separates(self.starts[agent], place) for course, _ in self.barriers)
            for agent, place in places.items()
        )
        checks = {
            "covers_field": bool(places) and coverage >= self.params.goal * attainable,
            "stays_in_field": all(map(self.field.contains, places.values())),
        }
        if self.params.algorithm != "vor":
            checks["nobody_wrongly_accused"] = not wronged
        metrics = {
            "coverage": coverage,
            "positions": places,
            "rounds": max((reports[agent]["rounds"] for agent in everyone), default=0),
            "distance": math.fsum(outcome.travel[agent].distance for agent in everyone),
            "moves": sum(outcome.travel[agent].moves for agent in everyone),
            "swaps": swaps.total(),
            "detected": len(detected),
            "false_accusations": len(wronged),
            "accused": detected + wronged,
            "crossed": crossed,
            "barriers": [_describe(course, count, radius) for course, count in self.barriers],
        }
        chart = Chart(
            "Coverage", "virtual seconds", "by honest sensors", {"": outcome.curve("coverage")}
        )
        overlay = Overlay(ground=self.field.rings(), disc_radius=radius, accused_by="accused")
        return Verdict(checks, metrics, [chart], overlay)


def _describe(course: Course, count: int, radius: float) -> dict[str, Any]:
    spacing = course.length / count if count else None
    return {
        "count": count,
        "length": course.length,
        "spacing": spacing,
        "frontline": spacing and frontline_distance(spacing, radius),
        "least_to_seal": least_to_seal(course.length, radius),
    }
