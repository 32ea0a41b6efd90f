"""Judging a recovery from its history: checks, metrics, the chart and the map."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from gridmote.errors import quote, some
from gridmote.panels import Chart, Gauge, Overlay, Series
from gridmote.solvers.recovery_flows import Flow, total
from gridmote.solvers.recovery_network import endpoints
from gridmote.solvers.recovery_search import routing
from gridmote.studies.recovery_history import History
from gridmote.studies.recovery_inputs import Problem
from gridmote.study import Verdict

_SLACK = 1e-6  # of the whole demand
_MOST_NAMED = 3


def bottleneck(problem: Problem, most: Flow) -> list[tuple[str, ...]]:
    """The links that hold the whole network's flow down. For one demand, a minimum cut."""
    return [problem.names[link] for link in sorted(most.prices)]


def shortfall(problem: Problem, most: Flow) -> str:
    """In words, what even the whole network cannot carry, and why."""
    supply, ids, amount = problem.supply, problem.ids, problem.in_units
    short = [
        f"{quote(ids[wish.source])} to {quote(ids[wish.target])} gets {amount(got.flow):g} of "
        f"{amount(wish.flow):g}"
        + ", as no path joins them"
        * (wish.target not in supply.component(wish[0], supply.capacity))
        for wish, got in zip(problem.demands, most.carried(problem.demands), strict=True)
        if got != wish
    ]
    more = [f"and {len(short) - _MOST_NAMED} more fall short"] * (len(short) > _MOST_NAMED)
    links = ["-".join(link) for link in bottleneck(problem, most)]
    return (
        f"even the whole network carries at most {amount(most.total):g} of the "
        f"{amount(total(problem.demands)):g} demanded, so the repairs are for that much: "
        + "; ".join(
            [*short[:_MOST_NAMED], *more, *[f"the bottleneck is {some(links)}"] * bool(links)]
        )
    )


def verdict(
    history: History, most: Flow, lower_bound: float, horizon: int, staff: Sequence[str]
) -> Verdict:
    problem = history.problem
    supply, demands, names, amount = (
        problem.supply,
        problem.demands,
        problem.names,
        problem.in_units,
    )
    flow = Flow(routing(supply, demands, history.out))
    routes = [
        {
            "source": problem.ids[demands[which].source],
            "target": problem.ids[demands[which].target],
            "flow": amount(share),
            "path": [problem.ids[node] for node in supply.walk(demands[which].source, path)[::2]],
        }
        for which, path, share in sorted(flow.routes)
    ]
    repairs = [visit.part for visit in history.visits if visit.repaired]
    repaired = [names[part] for part in sorted(set(repairs))]
    schedule = [
        {"step": step, "crew": crew, "part": _written(names[part]), "repaired": mended}
        | {"flow": amount(history.flow_after(step))}
        for step, crew, part, mended in sorted(history.visits)
    ]
    steps, cost, whole = history.last_step, supply.price(repairs), total(demands)
    checks = {
        "carries_demand": _share(flow.total, whole) == 1,
        "routing_fits": _fits(history, routes),
    }
    if checks["carries_demand"]:
        checks["cost_not_below_bound"] = cost >= lower_bound * (1 - 1e-6)
    metrics = {
        "cost": cost,
        "lower_bound": lower_bound,
        "repairs": len(repairs),
        "broken": len(problem.broken),
        "demand_met": _share(flow.total, whole),
        "demand_possible": _share(most.total, whole),
        "steps": max((visit.step for visit in history.visits), default=0),
        "cumulative_flow": amount(history.summed_flow(horizon)),
        "flow_lost": amount(max(steps * most.total - history.summed_flow(steps), 0.0)),
        "repaired_nodes": [part[0] for part in repaired if len(part) == 1],
        "repaired_links": [part for part in repaired if len(part) == 2],
        "demands": [(problem.ids[a], problem.ids[b], amount(flow)) for a, b, flow in demands],
        "bottleneck": bottleneck(problem, most),
        "routing": routes,
        "schedule": schedule,
    }
    flows = history.flow_over_time()
    overlay = Overlay(
        links=[
            (names[k][0], names[k][1]) for k in sorted({k for r in flow.routes for k in r.path})
        ],
        links_label="routes",
        marked=[problem.ids[end] for end in endpoints(demands)],
        marked_label="ends of demands",
        outages=history.outages(),
        staff=staff,
        stays=list(history.stays()),
        gauge=Gauge("flow", amount(whole), flows),
    )
    rows = [
        {"step": step, "crew": crew, "node": names[part][0], "to": "".join(names[part][1:])}
        | {"repaired": mended, "cost": supply.cost[part] * mended}
        | {"flow": amount(history.flow_after(step))}
        for step, crew, part, mended in sorted(history.visits)
    ]
    exports = {"schedule.csv": rows} if rows else {}
    return Verdict(checks, metrics, [_chart(history)], overlay, exports)


def _written(part: tuple[str, ...]) -> str | tuple[str, ...]:
    """As in `params.damage`."""
    return part if part[1:] else part[0]


def _share(flow: float, whole: float) -> float:
    return 1.0 if flow >= whole * (1 - _SLACK) else round(flow / whole, 9)


def _fits(history: History, routes: list[dict[str, Any]]) -> bool:
    """Whether the routes, as they are reported, use working parts within their capacity."""
    problem, load = history.problem, Counter[int]()
    numbers, slack = problem.numbers, _SLACK * total(problem.demands)
    for route in routes:
        path = route["path"]
        parts = [numbers.get(name) for name in (*zip(path), *pairwise(path))]
        if (path[0], path[-1]) != (route["source"], route["target"]):
            return False
        if None in parts or not history.out.isdisjoint(parts):
            return False
        load.update({numbers[link]: route["flow"] / problem.unit for link in pairwise(path)})
    return all(flow <= problem.supply.capacity.get(k, 0.0) + slack for k, flow in load.items())


def _chart(history: History) -> Chart:
    """A staircase, with a corner before and after each change."""
    corners = [(math.floor(t / history.step + 0.5), flow) for t, flow in history.flow_over_time()]
    corners.append((history.last_step + 1, corners[-1][1]))
    xs = [x for (start, _), (end, _) in pairwise(corners) for x in (start, end)]
    ys = [flow for _, flow in corners[:-1] for _ in range(2)]
    return Chart("Flow over time", "steps of repair", "flow carried", {"": Series(xs, ys)})
