"""The plotter changes how soon a report is there, and never what is in it."""

import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from support import command, pings

# It does as `gridmote report` does, and says whether it had to draw the charts itself.
REPORT = """
import sys, psutil
from gridmote.cli import main
from gridmote.reporting import plotter
from gridmote.reporting.panels import Chart, Series

with plotter.plotter_in_advance():
    {mishap}
    assert main(["report", "run"]) == 0
assert not psutil.Process().children()
print("matplotlib" in sys.modules)
"""
OTHER = 'plotter.order([Chart("other", "", "", {"": Series([1], [%s])})])'
MISHAPS = {
    "none": ("pass", False),
    "an earlier report": (f"{OTHER % 2}()", False),
    "another environment": ("import os; os.environ['MATPLOTLIBRC'] = 'none'", True),
    "killed": ("psutil.Process().children()[0].kill()", True),
    "an order that was never fetched": (OTHER % 2, True),
    "an order that it could not draw": (OTHER % "1, 2", True),
}


def report_after(mishap):
    Path("run/report.html").unlink()
    printed = subprocess.check_output([sys.executable, "-Pc", REPORT.format(mishap=mishap)])
    return Path("run/report.html").read_bytes(), printed.split()[-1] == b"True"


@pytest.fixture
def page():
    pings(out="run", output={"report": True})
    return Path("run/report.html").read_bytes()


@pytest.mark.parametrize(("mishap", "is_drawn_here"), MISHAPS.values(), ids=MISHAPS)
def test_the_page_is_the_same_whatever_befalls_the_plotter(page, mishap, is_drawn_here):
    assert report_after(mishap) == (page, is_drawn_here)


def test_it_is_deaf_to_chatter_and_blind_to_the_working_folder(page, monkeypatch):
    Path("matplotlib.py").write_text("raise SystemExit")
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text("print('The lab says hello', end=' ', flush=True)")
    monkeypatch.setenv("PYTHONPATH", str(Path("site").resolve()))
    assert report_after("pass") == (page, False)


def test_matplotlibs_warnings_are_shown_and_its_scratch_folder_is_removed(page):
    Path("a-file").touch()
    Path("scratch").mkdir()
    env = {"MPLCONFIGDIR": "a-file/below", "TMPDIR": str(Path("scratch").resolve())}
    done = command("report", "run", env=env)
    assert done.returncode == 0 and "MPLCONFIGDIR" in done.stderr
    assert Path("run/report.html").read_bytes() == page and not list(Path("scratch").iterdir())


def test_a_whole_run_leaves_the_drawing_to_it():
    run = "['run', 'bell-canada', '--out', 'run']"
    script = REPORT.format(mishap=f"assert main({run}) == 0")
    assert subprocess.check_output([sys.executable, "-c", script]).split()[-1] == b"False"


def test_it_does_not_outlive_a_run_that_is_killed():
    mishap = "print(psutil.Process().children()[0].pid, flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", REPORT.format(mishap=mishap)], **pipes) as run:
        left = psutil.Process(int(run.stdout.readline()))
        run.kill()
    for _ in range(600):
        if not psutil.wait_procs([left], 0.1)[1] or left.status() == psutil.STATUS_ZOMBIE:
            return
    pytest.fail("the plotter still runs")
