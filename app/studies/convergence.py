"""The rounds of a study that averages, and a watch on how near the values are to their mean."""

import math
from collections.abc import Mapping
from statistics import fmean
from typing import Any

import networkx as nx

from gridmote.panels import Chart
from gridmote.runtime.coordinator import Ending
from gridmote.runtime.links import Links
from gridmote.runtime.ticks import to_seconds, to_ticks
from gridmote.study import Outcome, Scene, Study

_HOPS_IN_A_ROUND = 4  # load balancing has three steps, and each must outlast a hop
_STILL_ROUNDS = 500  # in which no value moves, before a run counts as stalled


def round_length(links: Links) -> float:
    return to_seconds(to_ticks(_HOPS_IN_A_ROUND * links.hop))


class Convergence:
    """Keeps the curve `max_error`, and says when the values agree or have stopped moving."""

    def __init__(
        self,
        study: Study,
        readings: Mapping[str, float],
        period: float,
        *,
        on_the_mean: bool = True,
    ) -> None:
        self._study = study
        self._readings = readings
        self._period = period
        self._on_the_mean = on_the_mean
        self._survivors: Any = None
        self._before: Mapping[str, float] = {}
        self._anchor: tuple[float, Mapping[str, float]] = (0.0, {})

    def watch(self, scene: Scene) -> Ending | None:
        if scene.survivors is not self._survivors:
            self._survivors = scene.survivors
            self._parts = [
                (part, fmean(self._readings[agent] for agent in part))
                for part in nx.connected_components(scene.survivors)
            ]
        noted = scene.notes.get("value", {})
        values = {a: noted.get(a) for a in scene.survivors if a not in scene.captured}
        if None in values.values():  # a tree is being built
            scene.curves["max_error"] = None
            self._anchor = (scene.time_s, {})
            return None
        return self._progress(scene, values)  # type: ignore[arg-type]

    def _progress(self, scene: Scene, values: dict[str, float]) -> Ending | None:
        """Each part of a split network can know only its own mean, so each is judged by itself."""
        tolerance = self._study.params.tolerance
        error = spread = 0.0
        for part, mean in self._parts:
            if honest := [values[agent] for agent in part if agent in values]:
                error = max(error, max(honest) - mean, mean - min(honest))
                spread = max(spread, max(honest) - min(honest))
        scene.curves["max_error"] = error
        moved, self._before = _largest_change(self._before, values), values
        if not scene.calm or _largest_change(self._anchor[1], values) > tolerance * 1e-6:
            self._anchor = (scene.time_s, values)
        if not scene.calm:
            return None
        if self._on_the_mean:
            # The second case is agreement on a wrong value. Waiting longer would not mend it.
            done = error <= tolerance or max(spread, moved) <= min(tolerance, error / 1000)
        else:
            done = spread <= tolerance and moved <= tolerance
        if done:
            return "finished"
        if scene.time_s - self._anchor[0] >= _STILL_ROUNDS * self._period:
            self._study.warn(f"no value has moved for {_STILL_ROUNDS} rounds")
            return "stalled"
        return None


def error_chart(outcome: Outcome) -> Chart:
    errors = {"": outcome.curve("max_error")}
    return Chart("Largest error", "virtual seconds", "from the mean", errors, log=True)


def _largest_change(before: Mapping[str, float], after: Mapping[str, float]) -> float:
    return max((abs(value - before.get(id, math.inf)) for id, value in after.items()), default=0.0)
