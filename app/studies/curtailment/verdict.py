"""The checks, metrics and charts of the study `curtailment`."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gridmote.agents.grid_operator import MOST_ROUNDS
from gridmote.agents.home import Appliance, Habits
from gridmote.errors import some
from gridmote.panels import Chart, Overlay, Series
from gridmote.solvers.arrays import Floats
from gridmote.solvers.curtailment.dispatch import cost_of
from gridmote.solvers.curtailment.prediction import importance, predict
from gridmote.studies.curtailment.grid import OPERATOR, Connection, GridPlant
from gridmote.study import Outcome, Verdict

_BARS = 10
_SAMPLE = 1000  # of the homes, for the error of prediction


class Customers(NamedTuple):
    appliances: tuple[Appliance, ...]
    homes: Mapping[str, Connection]
    lses: Mapping[str, int]  # the place of each one's bus
    actual: Mapping[str, Floats]  # each home's use of its flexible appliances
    habits: Callable[[str], Habits]

    @property
    def flexible(self) -> list[Appliance]:
        return [each for each in self.appliances if not each.critical]


def judge_run(
    outcome: Outcome,
    plant: GridPlant,
    customers: Customers,
    limit: float,
    warn: Callable[[str], None],
) -> Verdict:
    live, reports, operator = plant.live, outcome.reports, outcome.reports[OPERATOR]
    grid, since = live.grid, plant.safe_since(limit)
    numbers, curtailed = grid.buses.number.astype(str).tolist(), plant.curtailed
    rounds = [{lse.removeprefix("lse-"): mw for lse, mw in r.items()} for r in operator["rounds"]]
    ending = "safe" if since is not None else "cascade" if live.tripped else "unsafe"
    if operator["finding"] == "impossible":
        branches = some(operator["beyond_help"])
        warn(f"the operator cannot bring {branches} to {limit:.0%} with the flexible load there is")
    elif operator["finding"] == "gave-up":
        warn(f"the operator gave up: {MOST_ROUNDS} rounds, or all that it could ask, did not do")

    backed_off: Counter[str] = Counter()
    for bus, mw in zip(grid.generators.bus, operator["backed_off"], strict=True):
        backed_off[numbers[bus]] += mw
    metrics = {
        "outcome": "curtailed" if ending == "safe" and rounds else ending,
        "safe": since is not None,
        "time_to_safe_s": since,
        "max_loading_before": plant.history[0].worst,
        "max_loading_after": live.worst,
        "requested_mw": rounds[0] if rounds else {},
        "curtailed_mw": float(curtailed.sum()),
        "backed_off_mw": {bus: mw for bus, mw in backed_off.items() if mw > 1e-6},
        "rounds": len(rounds),
        **_utilities(outcome, plant, customers),
        "prediction_error": _prediction_error(customers),
        "tripped": [_ends(plant, branch) for _, branch in live.tripped],
        "lost_load_mw": live.lost_load,
        "caught": sum(len(reports[lse]["defiant"]) for lse in customers.lses)
        + len(operator["distrusted"]),
        "refused": sum(reports[agent]["refused"] for agent in (*customers.lses, *customers.homes)),
        "dispatch_cost": cost_of(grid, plant.output_before),
    }
    charts = [_loading_bars(plant), *_over_time(plant, limit)]
    if rounds:
        charts += _way_down(outcome, plant, customers, rounds[0])
    overlay = Overlay(shade_by="share cut", accused_by="defiant")
    checks = {"safe": since is not None, **_invariants(outcome, plant, customers)}
    return Verdict(checks, metrics, charts, overlay, _exports(outcome, plant, customers))


def _invariants(outcome: Outcome, plant: GridPlant, customers: Customers) -> dict[str, bool]:
    reports = outcome.reports
    critical = {each.name: each.watts for each in customers.appliances if each.critical}
    floor = sum(critical.values())
    allowed = {
        home: reports[home]["allowance"] for home in customers.homes if home not in outcome.captured
    }
    budgets = [pair for lse in customers.lses for pair in reports[lse]["budgets"]]
    return {
        "allowances_within_budget": all(given <= budget for budget, given in budgets),
        "schedules_within_allowance": all(
            watts is None or plant.draw[home] <= max(watts, floor)
            for home, watts in allowed.items()
        ),
        "critical_kept_on": all(
            critical.keys().isdisjoint(reports[h]["off"]) for h in customers.homes
        ),
    }


def _kept(customers: Customers, use: Floats, off: list[str]) -> float:
    """The share of a home's utility that is left."""
    worths = zip(customers.flexible, importance(use), strict=True)
    return max(0.0, 1 - math.fsum(worth for each, worth in worths if each.name in off))


def _utilities(outcome: Outcome, plant: GridPlant, customers: Customers) -> dict[str, float | None]:
    """Means over the real homes. One that has no supply has no utility."""
    live, rows = plant.live, []
    lit = np.divide(live.served, live.demand, out=np.ones(len(live.demand)), where=live.demand > 0)
    for home, (bus, weight, _) in customers.homes.items():
        actual = predicted = 1.0
        if off := outcome.reports[home]["off"]:
            actual = _kept(customers, customers.actual[home], off)
            predicted = _kept(customers, predict(*customers.habits(home)), off)
        rows.append((weight, actual * lit[bus], predicted * lit[bus], home not in outcome.captured))
    weights, actuals, predictions, honest = np.array(rows).T

    def mean(values: Floats, weights: Floats) -> float | None:
        return math.fsum(values * weights) / math.fsum(weights) if weights.any() else None

    return {
        "utility": mean(actuals, weights),
        "predicted_utility": mean(predictions, weights),
        "honest_utility": mean(actuals, weights * honest),
    }


def _prediction_error(customers: Customers) -> float | None:
    """The mean square, over the flexible appliances of an even sample of the homes."""
    if not customers.flexible:
        return None
    homes = list(customers.homes)[:: math.ceil(len(customers.homes) / _SAMPLE)]
    predictors, days, recent = zip(*map(customers.habits, homes), strict=True)
    predicted = predict(predictors[0], np.hstack(days), np.hstack(recent))
    return float(np.mean((predicted - np.hstack([customers.actual[home] for home in homes])) ** 2))


def _ends(plant: GridPlant, branch: int) -> list[int]:
    grid = plant.live.grid
    return [int(grid.buses.number[end[branch]]) for end in (grid.branches.start, grid.branches.end)]


def _loading_bars(plant: GridPlant) -> Chart:
    before, after = plant.loading_before, plant.live.loading
    worst = np.argsort(-np.maximum(before, after), kind="stable")[:_BARS]
    tripped = {branch for _, branch in plant.live.tripped}
    names = [
        plant.live.grid.branch_names[b] + " (tripped)" * (b in tripped) for b in worst.tolist()
    ]
    series = {"before": Series(names, before[worst].tolist())}
    series["after"] = Series(names, after[worst].tolist())
    return Chart("The most loaded branches", "flow over rating", "", series, "bars")


def _over_time(plant: GridPlant, limit: float) -> list[Chart]:
    def steps(field: str) -> Series:
        """Each value holds until the next, and the last for a while longer."""
        times = [moment.time for moment in plant.history]
        times.append(1.1 * times[-1] or 1.0)
        values = [getattr(moment, field) for moment in plant.history for _ in "ab"]
        return Series([time for time in times for _ in "ab"][1:-1], values)

    worst = steps("worst")
    loadings = {"worst branch": worst, "limit": Series([0.0, worst.x[-1]], [limit, limit])}
    loads = {"curtailed": steps("curtailed")}
    if plant.live.lost_load:
        loads["lost"] = steps("lost")
    return [
        Chart("Loading over time", "virtual seconds", "flow over rating", loadings),
        Chart("Load over time", "virtual seconds", "MW", loads),
    ]


def _way_down(
    outcome: Outcome, plant: GridPlant, customers: Customers, requested: Mapping[str, float]
) -> list[Chart]:
    """From the buses, to the homes of the one that gave most, to the appliances of one of them."""
    curtailed = {
        lse.removeprefix("lse-"): plant.curtailed[bus] for lse, bus in customers.lses.items()
    }
    largest = sorted(curtailed, key=lambda bus: -max(curtailed[bus], requested.get(bus, 0)))[:_BARS]
    shown = [bus for bus in largest if curtailed[bus] or bus in requested]
    names = [f"bus {bus}" for bus in shown]
    by_bus = {
        "first request": Series(names, [requested.get(bus, 0.0) for bus in shown]),
        "curtailed": Series(names, [float(curtailed[bus]) for bus in shown]),
    }
    charts = [Chart("Curtailment by bus", "MW", "", by_bus, "bars")]
    top = max(curtailed, key=lambda bus: curtailed[bus])
    homes = [home for home, at in customers.homes.items() if at.bus == customers.lses[f"lse-{top}"]]
    cuts = sorted(((customers.homes[h].watts - plant.draw[h], h) for h in homes), reverse=True)
    if not (hit := [home for cut, home in cuts if cut]):
        return charts
    ranks = range(0, len(cuts), math.ceil(len(cuts) / 2000))
    by_home = {"": Series([rank + 1 for rank in ranks], [cuts[rank][0] for rank in ranks])}
    charts.append(Chart(f"The homes of bus {top}", "homes, by their cut", "W cut", by_home))

    home = hit[len(hit) // 2]
    off, worths = outcome.reports[home]["off"], importance(predict(*customers.habits(home)))
    worth = dict(zip(customers.flexible, worths, strict=True))
    states: dict[str, dict[str, int]] = {"on": {}, "off": {}, "critical": {}}
    for each in customers.appliances:
        state = "critical" if each.critical else "off" if each.name in off else "on"
        states[state][each.name + (f" {worth[each]:.0%}" if each in worth else "")] = each.watts
    series = {state: Series([*bars], [*bars.values()]) for state, bars in states.items() if bars}
    return [
        *charts,
        Chart(f"The appliances of {home}", "W", "predicted importance", series, "bars"),
    ]


def _exports(outcome: Outcome, plant: GridPlant, customers: Customers) -> dict[str, Any]:
    live = plant.live
    tripped_at = {branch: time for time, branch in live.tripped}
    ratings = live.grid.branches.rating
    branches = [
        {
            "branch": name,
            "rating_mw": ratings[place],
            "flow_before_mw": plant.flows_before[place],
            "flow_after_mw": live.flows[place],
            "loading_before": plant.loading_before[place],
            "loading_after": live.loading[place],
            "tripped_at_s": tripped_at.get(place),
        }
        for place, name in enumerate(live.grid.branch_names)
    ]
    homes = [
        {
            "id": home,
            "stands_for": connection.mw_per_watt * 1e6,
            "allowance_w": outcome.reports[home]["allowance"],
            "draw_w": plant.draw[home] + plant.surge.get(home, 0),
            "off": "; ".join(outcome.reports[home]["off"]),
        }
        for home, connection in customers.homes.items()
    ]
    return {"branches.csv": branches, "homes.csv": homes}


def judge_screen(rows: list[dict[str, Any]]) -> Verdict:
    outcomes = {row["outage"]: row["outcome"] for row in rows}
    counts = Counter(outcomes.values())
    metrics = {
        "outcomes": outcomes,
        **{f"outages_{name}": counts[name] for name in ("safe", "curtailed", "unsafe")},
        "cascades_unattended": sum(row["tripped_unattended"] > 0 for row in rows),
    }
    charts = []
    for key, title, unit in (
        ("max_loading", "The worst outages", "flow over rating"),
        ("requested_mw", "The largest requests", "MW"),
        ("lost_unattended_mw", "Load lost if nobody acts", "MW"),
    ):
        worst = sorted(rows, key=lambda row: -row[key])[:_BARS]
        series = Series([row["outage"] for row in worst], [row[key] for row in worst])
        charts.append(Chart(title, unit, "branch out", {"": series}, "bars"))
    unsafe = [name.partition("#")[0].split("-") for name in outcomes if outcomes[name] == "unsafe"]
    overlay = Overlay([(a, b) for a, b in unsafe], "outage leaves it unsafe")
    return Verdict({}, metrics, charts, overlay, {"outages.csv": rows})
