"""The bundled town under other seeds, for docs/studies/town.md.

python benchmarks/town.py [SEEDS]

A seed also draws the town, so its meters and poles are kept in files. What changes is the radios'
luck, the usual traffic and the homes' habits.
"""

import csv
import sys
import tempfile
from pathlib import Path

import gridmote
from gridmote.running import read_scenario


def fixed_town(folder):
    district, overrides = read_scenario("town").study.district, {}
    for key, points in (("meters", district.meters), ("poles", district.poles)):
        overrides[f"params.{key}"] = path = str(Path(folder, f"{key}.csv"))
        rows = ((id, *place) for id, place in zip(points.ids, points.given.tolist(), strict=True))
        with Path(path).open("w", newline="") as file:
            csv.writer(file).writerows([("id", "x", "y"), *rows])
    return overrides


def main(seeds):
    with tempfile.TemporaryDirectory() as folder:
        overrides = fixed_town(folder)
        for seed in range(2, seeds + 1):
            attacked = gridmote.run("town", seed=seed, overrides=overrides, placement="inline")
            for name, run in {"attacked": attacked, **attacked.variants}.items():
                shown = "outcome", "time_to_safe_s", "curtailed_mw", "homes_reached"
                print(seed, name, *(run.metrics[key] for key in shown), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 5)
