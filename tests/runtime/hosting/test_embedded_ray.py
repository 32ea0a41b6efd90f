"""An embedded Ray comes and goes with the run, and leaves nothing behind."""

import json
import os
import signal
import subprocess
import sys
import uuid
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import gridmote
from gridmote.runtime.hosting import placement

from hosts import wait_until
from support import command

ENDLESS = ["run", "liar", "--set", "params.tolerance=1e-300", "--out", "run", "--shards", "2"]


def processes_with(mark):
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.environ().get("TEST_MARK") == mark:
                found.append(process)
    return found


def homes_of(mark):
    """The scratch folders of its Ray."""
    homes = set()
    for process in processes_with(mark):
        with suppress(psutil.Error, KeyError):
            homes.add(Path(process.environ()["HOME"]))
    return homes - {Path.home()}


@pytest.mark.parametrize(
    ("moment", "sign"),
    [("starting", signal.SIGINT), ("running", signal.SIGINT), ("running", signal.SIGTERM)],
)
def test_nothing_is_left_after_ctrl_c(moment, sign):
    mark, trace = uuid.uuid4().hex, Path("run/trace.msgpack")
    run = subprocess.Popen(
        [sys.executable, "-m", "gridmote", *ENDLESS],
        env=os.environ | {"TEST_MARK": mark},
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_until(lambda: homes_of(mark))
        homes = homes_of(mark)
        if moment == "running":
            wait_until(lambda: trace.exists() and trace.stat().st_size > 0)
        os.killpg(run.pid, sign) if sign == signal.SIGINT else run.send_signal(sign)
        _, errors = run.communicate(timeout=90)
    finally:
        run.kill()
    assert (run.returncode, errors) == (130, "interrupted\n")
    assert processes_with(mark) == []
    assert not any(home.exists() for home in homes)
    assert json.loads(Path("run/result.json").read_text())["status"] == "interrupted"


@pytest.mark.slow
def test_a_script_with_its_own_protocol_runs_twice_and_keeps_its_environment():
    Path("script.py").write_text(
        """
import os, signal, psutil, gridmote

class Hi(gridmote.Message):
    pass

class Greet(gridmote.Protocol):
    def on_start(self, node):
        node.broadcast(Hi())

class Greeting(gridmote.Study):
    name = "greeting"
    def agent(self, id):
        return Greet()

before = dict(os.environ), signal.getsignal(signal.SIGTERM)
for _ in range(2):
    print(gridmote.run({"study": "greeting"}, plugins=[Greeting], shards=2).messages.delivered)
    assert psutil.Process().children(recursive=True) == []
    changed = {key for key, _ in os.environ.items() ^ before[0].items()}
    assert not changed, changed
    assert signal.getsignal(signal.SIGTERM) == before[1]
"""
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("80\n80\n", "")


def test_actors_that_would_not_fit_are_refused_before_ray_starts(monkeypatch):
    monkeypatch.setattr(placement, "free_memory", lambda: 4e9)
    monkeypatch.setattr(placement, "ray_session", None)
    with pytest.raises(gridmote.InputError, match=r"400 Ray actors need .* --placement shards"):
        gridmote.run(
            "liar", overrides={"network.source": "grid:20x20"}, placement="actors", out="r"
        )
    assert not Path("r").exists()


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("main(['--help'])", {"ray", "scipy", "numpy", "networkx", "pydantic"}),
        ("main(['run', 'bell-canada', '--placement', 'inline'])", {"ray"}),
        ("main(['run', 'bell-canada'])", {"ray", "cvxpy", "gridmote.studies.town"}),
        ("main(['run', 'bell-canada', '--set', 'links.loss=2'])", {"ray"}),
    ],
)
def test_what_is_not_imported(code, absent):
    script = f"import sys; from gridmote.cli import main; {code}; print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert "gridmote.cli" in done.stdout.split()
    assert not absent.intersection(done.stdout.splitlines()[-1].split())


@pytest.mark.slow
def test_the_54_intel_lab_motes_as_54_actors(public_data):
    motes = public_data / "intel_lab" / "mote_locs.txt"
    Path("lab.toml").write_text(
        f"study = 'spanning-tree'\nnetwork = {{source = '{motes}', range = 8}}"
    )
    done = command("run", "lab.toml", "--placement", "actors", "--json")
    result = json.loads(done.stdout)
    assert (result["shards"], result["metrics"]["weight"]) == (
        54,
        pytest.approx(211.5302, abs=1e-4),
    )
    assert result["digest"] == gridmote.run("lab.toml", placement="inline").digest
