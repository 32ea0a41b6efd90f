"""Whole commands and the bare engine, against those of another commit on the same input.

    python benchmarks/against.py COMMIT [--full] [--only WORD]

The short form takes about five minutes. The machine's speed drifts, so this checkout runs before
and after each turn of the other commit, and a ratio is the median over the turns.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from statistics import fmean, median

ROOT = Path(__file__).parents[1]
TREE = 'study = "spanning-tree"\nnetwork = {{ source = "geometric:{}", degree = 8 }}'
MESH = 'study = "metering"\nparams = {{ meters = {}, simulate = "{}" }}'
INLINE = ("--placement", "inline")
# Each has its turns, its scenario or else the other commit's bundled one, and its flags.
SHORT = {
    "bell-canada, inline": (5, "bell-canada", INLINE),
    "bell-canada": (1, "bell-canada", ()),
    "spanning-tree on 1,000 agents": (1, TREE.format(1000), ()),
    "ten minutes of 1,000 meters": (1, MESH.format(1000, "10min"), ()),
    "barrier-attack": (1, "barrier-attack", ()),
}
FULL = {
    "bell-canada, inline": (9, "bell-canada", INLINE),
    "barrier-attack": (1, "barrier-attack", ()),
    "spanning-tree on 10,000 agents": (1, TREE.format(10_000), ()),
    "an hour of the metered town": (1, MESH.format(8053, "1h"), ()),
    "town": (1, "town", ()),
}
ENGINE = """
import gc, json, sys, work
gc.set_threshold(5_000_000, 10, 10)
seconds, _, answers = work.in_gridmote(sys.argv[1], 10_000, 10)
print(json.dumps([seconds, answers]))
"""


class Version:
    def __init__(self, checkout, installed_in=None):
        self.checkout = checkout
        self.path = [installed_in] if installed_in else []

    @classmethod
    def of_commit(cls, commit, folder):
        """It borrows this environment's libraries."""
        checkout, site = folder / "checkout", folder / "site"
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(checkout, filter="data")
        install = ["pip", "install", "--quiet", "--no-deps", "--target", site, checkout]
        subprocess.run([sys.executable, "-m", *install], check=True, capture_output=True)
        return cls(checkout, site)

    def python(self, *arguments):
        path = os.pathsep.join(map(str, [*self.path, self.checkout / "benchmarks"]))
        env = os.environ | {"PYTHONPATH": path, "PYTHONDONTWRITEBYTECODE": ""}  # as pip leaves one
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            done = subprocess.run(
                [sys.executable, *arguments], env=env, cwd=folder, capture_output=True, text=True
            )
            seconds = time.perf_counter() - start
        if done.returncode:
            sys.exit(done.stderr)
        return seconds, done.stdout

    def command(self, file, flags):
        """Seconds on the wall clock, from the start of Python to the finished report."""
        seconds, printed = self.python("-m", "gridmote", "run", file, "--json", *flags)
        return seconds, json.loads(printed)["digest"]

    def engine(self, work):
        """CPU seconds from the first event to the digest."""
        return json.loads(self.python("-c", ENGINE, work)[1])


def compare(name, turns, ours, theirs, measure):
    own, other, ratios = [measure(ours)], [], []
    for _ in range(turns):
        other.append(measure(theirs))
        own.append(measure(ours))
        ratios.append(other[-1][0] / fmean([own[-2][0], own[-1][0]]))
    now, then = (median(seconds for seconds, _ in each) for each in (own, other))
    spread = f"({min(ratios):.2f} to {max(ratios):.2f})" * (turns > 1)
    same = "the same" if own[0][1] == other[0][1] else "another"
    print(f"{name:32}{then:8.2f}{now:8.2f}{median(ratios):7.2f} {spread:17}{same}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("commit")
    parser.add_argument("--full", action="store_true", help="at full size, in 20 minutes")
    parser.add_argument("--only", default="", metavar="WORD", help="the rows that have this word")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ours, theirs = Version(ROOT), Version.of_commit(options.commit, folder)
        print(ours.python("-m", "gridmote", "--version")[1], end="")
        print(f"{'seconds':32}{'then':>8}{'now':>8}{'ratio':>7} {'':17}outcome")
        for work in ("fixed", "jittered", "ghs"):
            if options.only in (row := f"engine: {work}"):
                turns = 5 if options.full else 2
                compare(row, turns, ours, theirs, lambda each, work=work: each.engine(work))
        for row, (turns, text, flags) in (FULL if options.full else SHORT).items():
            if options.only in row:
                file = folder / "scenario.toml"
                shown = text if "=" in text else theirs.python("-m", "gridmote", "show", text)[1]
                file.write_text(shown, encoding="utf-8")
                given = file, flags
                compare(row, turns, ours, theirs, lambda each, given=given: each.command(*given))


if __name__ == "__main__":
    main()
