"""What the studies that average share: the sensors' readings, and a watch on their convergence.

Such a study has the params `values`, `missing` and `tolerance`.
"""

import math
from collections.abc import Mapping
from statistics import fmean
from typing import Annotated, Any

import networkx as nx
from pydantic import PlainValidator

from gridmote.errors import InputError, blame, quote, some
from gridmote.panels import Chart
from gridmote.readers.numbers import checked
from gridmote.readers.table import ID, Column
from gridmote.runtime.coordinator import Ending
from gridmote.runtime.links import Links
from gridmote.runtime.streams import Stream
from gridmote.runtime.ticks import to_seconds, to_ticks
from gridmote.study import Outcome, Scene, Study

_VALUES = (ID, Column("value", ("values", "reading"), numeric=True, may_be_blank=True))
_HOPS_IN_A_ROUND = 4  # load balancing has three steps, and each must outlast a hop
_STILL_ROUNDS = 500  # in which no value moves, before a run counts as stalled


def _file_or_table(value: Any) -> str | dict[str, float]:
    if isinstance(value, str):
        return value
    if not isinstance(value, dict):
        raise ValueError(f"must be a file's name or a table from id to number, not {quote(value)}")
    numbers = {}
    for agent, number in value.items():
        with blame(f"id {quote(agent)}"):
            numbers[agent] = checked(number)
    return numbers


FileOrTable = Annotated[Any, PlainValidator(_file_or_table)]


def round_length(links: Links) -> float:
    return to_seconds(to_ticks(_HOPS_IN_A_ROUND * links.hop))


def read_values(study: Study) -> dict[str, float]:
    """Each agent's reading. Those with none may be taken out of the study's network."""
    given, network = study.params.values, study.network
    if given is None:
        return {id: 100 * Stream(study.seed, "value", id).random() for id in network}
    if isinstance(given, str):
        given = {row["id"]: row["value"] for row in study.read_table("values", _VALUES).rows}
    study.require_agents("values", given)
    if missing := [agent for agent in network if given.get(agent) is None]:
        if study.params.missing == "error" or len(missing) == len(network):
            raise InputError(
                f"params.values: no value for {some(missing, 10)}; "
                'add them, or leave those agents out with params.missing = "drop"'
            )
        network.remove_nodes_from(missing)
        study.warn(f"agents with no value were left out: {some(missing, 10)}")
    return {agent: given[agent] for agent in network}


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
