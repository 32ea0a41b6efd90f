"""The figures in docs/studies/curtailment.md.

python benchmarks/curtailment.py allocations | defences | speed
python benchmarks/curtailment.py predictors USAGE_5MIN_CSV
"""

import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np

import gridmote
from gridmote.readers.table import read_table
from gridmote.readers.usage import USAGE, from_rows, hourly
from gridmote.solvers.curtailment.prediction import predict

PREDICTORS = ("wrap", "average", "moving-average")
DEFENCES = ["deadlines", "safe-default", "fresh", "meters"]
# The paper's share: 15.9 of 40 MW, with all 8,000 homes at bus 1.
DRILL = {"buses": [1], "request": {"1": 97.6 * 15.9 / 40}, "operator": "none"}


def run(params, **tables):
    return gridmote.run({"study": "curtailment", "params": params, **tables}, placement="inline")


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def allocations():
    row("allocation", "predicted", "alike", "actual", "cut MW", "messages", "kB", "seconds")
    for how in ("exact", "price", "regression", "even"):
        result, alike = (run(DRILL | {"allocation": how, "alike": each}) for each in (False, True))
        metrics, messages = result.metrics, result.messages
        shares = (
            metrics["predicted_utility"],
            alike.metrics["predicted_utility"],
            metrics["utility"],
        )
        cost = f"{messages.sent:,}", f"{messages.bytes / 1000:,.0f}", f"{result.busy_s:.2f}"
        row(how, *(f"{share:.5f}" for share in shares), f"{metrics['curtailed_mw']:.2f}", *cost)


def predictors(path):
    """Mean square errors over every hour that has five earlier days on record."""
    row("appliance", "hours", *PREDICTORS)
    errors = []
    for name, trace in from_rows(read_table(Path(path).read_text(), [USAGE])).items():
        own = [
            [
                (predict(how, use[:day, None], before[day, :, None])[0] - use[day]) ** 2
                for how in PREDICTORS
            ]
            for use, before in (hourly(trace, hour) for hour in range(24))
            for day in range(5, len(use))
        ]
        errors += own
        row(name, len(own), *(f"{error:.4f}" for error in np.mean(own, axis=0)))
    row("all", len(errors), *(f"{error:.4f}" for error in np.mean(errors, axis=0)))


def defences():
    """Medians of three seeds, with 2,000 homes and line 21-22 out."""
    homes = {"role": "home", "fraction": 0.1}
    defy, rogue = {"kind": "defy"} | homes, {"kind": "rogue-lse", "agents": ["lse-24"]}
    replay = {"kind": "replay", "role": "operator", "after": "20s"}
    troubles = [
        ("nothing", ["meters"], {}),
        ("20 % loss", [], {"links": {"loss": 0.2}}),
        ("defy", ["meters"], {"attacks": [defy]}),
        ("crash", ["safe-default", "deadlines"], {"faults": [{"kind": "crash"} | homes]}),
        ("rogue", ["meters"], {"attacks": [rogue]}),
        ("rogue and replay", ["fresh"], {"attacks": [rogue, replay]}),
        ("inflate", [], {"attacks": [{"kind": "inflate"} | homes]}),
        ("botnet", [], {"attacks": [{"kind": "botnet", "at": 10} | homes]}),
    ]
    cases = [(name, off, tables) for name, offs, tables in troubles for off in (None, *offs)]
    row("trouble", "without", "safe", "seconds", "cut MW", "lost MW", "honest utility", "messages")
    for name, without, tables in cases:
        params = {"outages": [21, 22], "dispatch": "before-outage", "homes": 2000}
        params["defences"] = [each for each in DEFENCES if each != without]
        results = [run(params, seed=seed, **tables) for seed in range(1, 4)]

        def middle(key, results=results):
            return median(result.metrics[key] or 0 for result in results)

        row(
            name,
            without or "",
            f"{sum(result.metrics['safe'] for result in results)} of 3",
            f"{middle('time_to_safe_s'):.1f}",
            f"{middle('curtailed_mw'):,.0f}",
            f"{middle('lost_load_mw'):,.0f}",
            f"{middle('honest_utility'):.4f}",
            f"{median(result.messages.sent for result in results):,}",
        )


def speed():
    """Whole runs with their folders, in which every home is asked."""
    for placement in ("shards", "inline"):
        seconds = []
        for homes in (8000, 80_000):
            with tempfile.TemporaryDirectory() as folder:
                scenario = {"study": "curtailment", "params": DRILL | {"homes": homes}}
                start = time.perf_counter()
                gridmote.run(scenario, placement=placement, out=folder)
                seconds.append(time.perf_counter() - start)
        row(
            placement,
            *(f"{each:.1f} s" for each in seconds),
            f"{seconds[1] / seconds[0]:.1f} times",
        )


if __name__ == "__main__":
    {"allocations": allocations, "predictors": predictors, "defences": defences, "speed": speed}[
        sys.argv[1]
    ](*sys.argv[2:])
