"""The figures in docs/studies/recovery.md, as means over seeds.

python benchmarks/recovery.py plans | progressive | europe | speed [--seeds N]
"""

import argparse
import itertools
import time
from statistics import fmean, median
from unittest import mock

import networkx as nx
import topohub

import gridmote

# The paper has backbones of capacity 50 and 30, and does not say where. These are ours.
BACKBONES = {
    50: "Vancouver,Calgary,Medicine Hat,Regina,Winnipeg,Thunder Bay,Sudbury,Toronto,Ottawa,"
    "Montreal,Quebec City,Moncton,Onslow,Halifax",
    30: "Vancouver,Seattle,Los Angeles,Washington,New York,Montreal",
}
EUROPE = "topohub:backbone/europe"
QUAKES = {"epicentres": 2, "fraction": 0.6}
SCENARIO_A = {"demands": 5, "flow": 12, "capacity": [20, 50], "damage": QUAKES}
PLANNERS = {
    "exact": {"method": "exact"},
    "best": {"method": "best"},
    "isp": {"method": "isp"},
    "multicommodity": {"method": "multicommodity"},
    "greedy-commit": {"method": "greedy-commit"},
    "greedy-no-commit": {"method": "greedy-no-commit"},
    "shortest-path": {"method": "shortest-path"},
}
PROGRESSIVE = {name: {"method": name} for name in ("cedar", "progressive-isp", "shadow-price")}
COLUMNS = ("cumulative_flow", "flow_lost", "steps", "repairs", "monitor_count", "probes")


def bell_canada():
    graph = nx.node_link_graph(topohub.get("topozoo/Bellcanada"), edges="edges")
    graph = nx.relabel_nodes(graph, dict(graph.nodes(data="name")))
    for capacity, cities in BACKBONES.items():
        for link in itertools.pairwise(cities.split(",")):
            graph.edges[link]["capacity"] = capacity
    return graph


def measure(network, params, seed):
    scenario = {"study": "recovery", "network": {"source": network}, "params": params}
    start, cpu = time.perf_counter(), time.process_time()
    result = gridmote.run(scenario, seed=seed, placement="inline")
    if result.warnings:
        print(f"seed {seed}, {params}: {result.warnings}")
    return result.metrics | {"wall": time.perf_counter() - start, "cpu": time.process_time() - cpu}


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def mean(runs, key):
    return fmean(run[key] for run in runs)


def plans(seeds):
    """Bell Canada, all destroyed, with 1 to 7 demands of 10."""
    network, counts, optimum = bell_canada(), range(1, 8), None
    row("method", *counts, "above exact %", "demand met %", "CPU s", "at most")
    for name, params in PLANNERS.items():
        table = [[measure(network, params | {"demands": n}, s) for s in seeds] for n in counts]
        runs = [run for each in table for run in each]
        optimum = optimum or mean(runs, "cost")
        row(
            name,
            *(f"{mean(each, 'cost'):.1f}" for each in table),
            f"{100 * (mean(runs, 'cost') / optimum - 1):.0f}",
            f"{100 * mean(runs, 'demand_met'):.1f}",
            f"{median(run['cpu'] for run in runs):.2f} | {max(run['cpu'] for run in runs):.1f}",
        )


def compare(network, setting, methods, seeds):
    row("method", *COLUMNS, "flow lost by seed", "least demand met", "most CPU s")
    for name, params in methods.items():
        runs = [measure(network, setting | params, seed) for seed in seeds]
        row(
            name,
            *(f"{mean(runs, key):,.1f}" if key in runs[0] else "" for key in COLUMNS),
            " ".join(f"{run['flow_lost']:.0f}" for run in runs),
            f"{min(run['demand_met'] for run in runs):g} | {max(run['cpu'] for run in runs):.1f}",
        )
    print(f"mean lower bound {mean(runs, 'lower_bound'):.1f}")


def progressive(seeds):
    setting = {"demands": 5, "damage": QUAKES}
    compare(bell_canada(), setting, PROGRESSIVE, seeds)
    tie_break = "gridmote.solvers.recovery.progressive._on_cheapest_path"
    with mock.patch(tie_break, lambda supply, demands, belief, links: min(links)):
        blind = {"shadow-price, ties by number": PROGRESSIVE["shadow-price"]}
        compare(bell_canada(), setting, blind, seeds)


def europe(seeds):
    compare(EUROPE, SCENARIO_A, PROGRESSIVE | {"isp": PLANNERS["isp"]}, seeds)


def speed(seeds):
    """Wall-clock seconds of a whole run, with no report."""
    network = bell_canada()
    cases = itertools.product(range(1, 8), seeds)
    walls = [measure(network, {"method": "exact", "demands": n}, s)["wall"] for n, s in cases]
    print(f"exact on Bell Canada: median {median(walls):.1f} s, at most {max(walls):.1f} s")
    for method in ("isp", "cedar"):
        walls = [measure(EUROPE, SCENARIO_A | {"method": method}, s)["wall"] for s in seeds[:3]]
        print(f"{method} on backbone/europe: at most {max(walls):.1f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (plans, progressive, europe, speed)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seeds", type=int, default=20)
    options = parser.parse_args()
    parts[options.part](range(1, options.seeds + 1))
