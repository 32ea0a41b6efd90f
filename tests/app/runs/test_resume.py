"""Checkpoints, and what becomes of a run whose process or disk gives out."""

import errno
import json
import os
import shutil
import socket
from pathlib import Path

import pytest

import gridmote
from gridmote.runs import checkpoints
from gridmote.runtime.accounts.trace import TraceWriter
from gridmote.runtime.engine.coordinator import Coordinator

from support import ROOT, Ping, run_agents

EVERYTHING = ROOT / "tests/runtime/hosting/everything.toml"
SMALL = {
    EVERYTHING: {},
    "barrier-attack": {"params.sensors": 12, "params.max_rounds": 30},
    "regulation-dynamic": {"params.duration": "1min"},
    "power-tree": {"params.method": "flow", "params.max_rounds": 3},
    "link-schedule": {"params.blocks": 5},
    "botnet": {"params.homes": 30, "links.loss": 0.2},
    "sinkhole": {"params.meters": 15, "params.area": [300, 300], "params.simulate": "2min"},
}


def interrupted(scenario, out, windows=20, **options):
    """It is saved once, halfway to where it is interrupted."""
    left, advance, keep = windows, Coordinator._advance, checkpoints.Checkpoints.keep

    def dying(self, *window):
        nonlocal left
        if (left := left - 1) == 0:
            raise KeyboardInterrupt
        return advance(self, *window)

    def keep_once(self, coordinator, host):
        self._due = 0 if left == windows // 2 else float("inf")
        keep(self, coordinator, host)
        assert host.hosting.unsaved is None

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Coordinator, "_advance", dying)
        patch.setattr(checkpoints.Checkpoints, "keep", keep_once)
        run(scenario, out, **options)


def run(scenario, out, placement="inline", **options):
    overrides = SMALL[scenario] | {"output.report": False}
    return gridmote.run(scenario, overrides=overrides, placement=placement, out=out, **options)


def contents(folder):
    files = {path.name: path.read_bytes() for path in Path(folder).glob("*.csv")}
    figures = json.loads(Path(folder, "result.json").read_text())
    return files, figures | {"placement": 0, "shards": 0}, list(gridmote.trace(folder))


def cached():
    return list(Path(os.environ["XDG_CACHE_HOME"]).glob("gridmote/*"))


@pytest.mark.parametrize("scenario", SMALL, ids=lambda scenario: Path(scenario).stem)
def test_a_resumed_run_is_the_run(scenario):
    run(scenario, "whole")
    interrupted(scenario, "broken", windows=14 if scenario == "botnet" else 20)
    assert len(cached()) == 1
    assert gridmote.resume("broken").hosting.resumed_at_s > 0
    assert contents("broken") == contents("whole") and cached() == []


@pytest.mark.parametrize("doubt", ["moved", "trace", "upgraded", "shared"])
def test_a_checkpoint_that_is_in_doubt_is_not_loaded(doubt, cli, monkeypatch):
    run(EVERYTHING, "whole")
    interrupted(EVERYTHING, folder := "broken")
    if doubt == "moved":
        folder = shutil.copytree("broken", "from-a-colleague")
    elif doubt == "trace":
        Path("broken/trace.msgpack").write_bytes(b"something else" * 1000)
    elif doubt == "upgraded":
        monkeypatch.setattr(checkpoints, "_CODE", 1)
    else:
        cached()[0].chmod(0o666)
    status, out, _ = cli("resume", folder)
    assert status == 0 and "resumed from" not in out
    assert contents(folder) == contents("whole")
    assert "that run has ended" in cli("resume", folder)[2]


def test_nothing_is_written_through_a_link(cli):
    interrupted(EVERYTHING, "run")
    Path("run/result.json.part").symlink_to(Path("precious").resolve())
    assert "symbolic link" in cli("resume", "run")[2] and not Path("precious").exists()


def test_a_run_that_is_going_cannot_be_resumed():
    class Meddler(gridmote.Protocol):
        def report(self):
            with pytest.raises(gridmote.InputError, match="still going") as caught:
                gridmote.resume("run", plugins=[self.study])
            return {"told": str(caught.value)}

    def make(id, study):
        Meddler.study = type(study)
        return Meddler()

    assert run_agents(make, "line:1", out="run").metrics["told"]


def test_a_full_disk_spares_earlier_runs_and_the_run_can_go_on(cli):
    run(EVERYTHING, "earlier")
    before = contents("earlier")

    def full(*arguments):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(TraceWriter, "add", full)
        patch.setattr("gridmote.runs.folder.replace_json", full)
        arguments = "--placement", "inline", "--out", "run", "--set", "output.report=false"
        status, _, errors = cli("run", EVERYTHING, *arguments)
    assert (status, errors) == (3, "error: could not write to run: No space left on device\n")
    assert cli("resume", "run")[0] == 0
    assert contents("earlier") == before == contents("run")


def test_an_address_at_which_nothing_listens(cli):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        status, _, errors = cli(
            "run", "bell-canada", "--address", "{}:{}".format(*unused.getsockname())
        )
    assert status == 3 and "nothing answers there" in errors


@pytest.mark.slow
@pytest.mark.usefixtures("one_ray")
class TestOnRay:
    @pytest.mark.parametrize("scenario", SMALL, ids=lambda scenario: Path(scenario).stem)
    def test_shards_that_are_saved_or_gathered_go_on_as_one(self, scenario, monkeypatch):
        run(scenario, "whole")
        monkeypatch.setattr("gridmote.runtime.hosting.ray_host.PATIENCE_S", 1e9)
        interrupted(scenario, "broken", placement="shards", shards=2)
        monkeypatch.setattr("gridmote.runtime.hosting.ray_host.PATIENCE_S", 0.02)
        hosting = gridmote.resume("broken").hosting
        assert hosting.shards == 2 and hosting.gathered_at_s > hosting.resumed_at_s
        assert contents("broken") == contents("whole")

    def test_an_agent_that_cannot_be_saved_is_gathered_and_one_that_kills_its_worker_is_told_of(
        self,
    ):
        class Rooted(gridmote.Protocol):
            def on_start(self, node):
                self.numbers = iter(number for number in range(600))
                node.broadcast(Ping(0))

            def on_message(self, node, sender, message):
                if next(self.numbers, None) is not None:
                    node.broadcast(message)

        class Deadly(gridmote.Protocol):
            def on_start(self, node):
                os._exit(1)

        result = run_agents(lambda id, study: Rooted(), "line:2", placement="shards")
        assert result.digest == run_agents(lambda id, study: Rooted(), "line:2").digest
        assert result.messages.sent == 1202 and result.hosting.gathered_at_s > 0
        with pytest.raises(gridmote.RunError, match="lost 3 times at the same point"):
            run_agents(lambda id, study: Deadly(), "line:1", placement="shards")
