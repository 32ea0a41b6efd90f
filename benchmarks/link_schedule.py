"""The figures in docs/studies/link-schedule.md.

python benchmarks/link_schedule.py rollout | horizons | speed
"""

import argparse
import itertools
import math
import random
import time
from statistics import fmean, median

import networkx as nx

import gridmote
from gridmote.solvers.link_schedule.rollout import weigh
from gridmote.solvers.link_schedule.trials import Link, Problem


def li(sensors, seed, share=2.0, most=10):
    """The setting of §3.3.2: a square of side 20, and a power limit of `share` times its area."""
    draw = random.Random(seed)
    places = [(draw.uniform(0, 20), draw.uniform(0, 20)) for _ in range(sensors)]
    graph = nx.empty_graph(sensors)
    for a, b in itertools.combinations(graph, 2):
        if (cost := math.dist(places[a], places[b]) ** 2) <= share * 400:
            probability = max(0.1, 2 / (math.exp(cost / 10) + 1))
            graph.add_edge(a, b, cost=cost, probability=probability, trials=draw.randint(1, most))
    return graph


def run(graph, method, **params):
    scenario = {"study": "link-schedule", "params": {"method": method} | params}
    result = gridmote.run(scenario, network=graph, placement="inline")
    assert result.passed, result.checks
    return result.metrics


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def rollout():
    """Table 3.3, from exact expectations over 20 networks. Five sensors have at most 5 trials."""
    methods = ("dp", "rollout", "mst")
    row("N", "B", "median dp", "rollout / dp: median", "worst", "optimal", "mst / dp", *methods)
    for sensors, horizon in itertools.product((3, 4, 5), (5, 10, 15)):
        graphs = [li(sensors, seed, most=10 if sensors < 5 else 5) for seed in range(1, 21)]
        runs = [[run(g, method, horizon=horizon, blocks=1) for g in graphs] for method in methods]
        assert all(metrics["expected_is_exact"] for metrics in runs[1])
        best, *others = ([metrics["expected_cost"] for metrics in each] for each in runs)
        rolled, tree = ([a / b for a, b in zip(costs, best, strict=True)] for costs in others)
        misses = (f"{100 * fmean(m['miss_probability'] for m in each):.1f} %" for each in runs)
        ratios = f"{median(rolled):.3f}", f"{max(rolled):.2f}", sum(r < 1 + 1e-9 for r in rolled)
        row(sensors, horizon, f"{median(best):,.0f}", *ratios, f"{median(tree):,.2f}", *misses)


def horizons():
    """Table 3.2: 20 blocks on each of 5 networks."""
    row("N", "B", "connected", "steps", "energy", "mst: connected", "energy")
    for sensors, horizon in itertools.product((10, 16), (25, 30, 35)):
        cells = []
        for method in ("rollout", "mst"):
            runs = [run(li(sensors, seed), method, horizon=horizon, blocks=20) for seed in range(5)]
            cells.append(f"{100 * fmean(m['connected_fraction'] for m in runs):.0f} %")
            if method == "rollout":
                cells.append(f"{fmean(m['mean_steps'] for m in runs):.1f}")
            cells.append(f"{fmean(m['averaging_energy'] for m in runs) / 20:.0f}")
        row(sensors, horizon, *cells)


def speed():
    """The first decision of a block is its slowest. The horizon is short enough to be at risk."""
    for seed in range(1, 6):
        graph = li(60, seed, share=0.38)
        links = tuple(
            Link(a, b, data["cost"], data["probability"], data["trials"])
            for a, b, data in graph.edges(data=True)
        )
        problem = Problem(60, links, horizon=120, penalty=800_000.0)
        wall, cpu = time.perf_counter(), time.process_time()
        weigh(problem, problem.start())
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        print(f"one decision, 60 sensors, {len(links):,} links: {wall:.3f} s (CPU {cpu:.3f} s)")


if __name__ == "__main__":
    parts = {"rollout": rollout, "horizons": horizons, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()
