"""Scenarios and run folders of each released format, which must go on opening as they are."""

import json
import shutil
from collections import Counter
from pathlib import Path

import pytest

import gridmote

HERE = Path(__file__).parent
FOLDERS = sorted(path.parent.relative_to(HERE).as_posix() for path in HERE.rglob("result.json"))


@pytest.fixture(autouse=True)
def copies(in_empty_folder):
    shutil.copytree(HERE, ".", dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.py*"))


def recorded(folder):
    return json.loads(Path(folder, "result.json").read_text(encoding="utf-8"))


def test_the_scenario_means_what_it_did():
    result, stored = gridmote.run("1/scenario.toml", placement="inline"), recorded("1/run")
    assert result.metrics["distance"] == {"mill": 0, "school": 1, "farm": 3, "007": 8, "depot": 11}
    assert [each.kind for each in result.injections] == ["crash", "black-hole"]
    assert result.digest == stored["digest"]
    assert result.variants["calm"].digest == recorded("1/run/calm")["digest"]
    assert result.to_dict().keys() >= stored.keys()


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_replays(folder):
    replay = gridmote.replay(folder)
    assert replay.matches, replay.divergence
    assert replay.recorded_digest == recorded(folder)["digest"]


@pytest.mark.parametrize("folder", FOLDERS)
def test_its_trace_holds_what_its_ledger_counts(folder):
    events = Counter(event["event"] for event in gridmote.trace(folder))
    counts = [recorded(folder)["messages"][key] for key in ("sent", "delivered", "dropped")]
    assert [events["send"], events["deliver"], events["drop"]] == counts


@pytest.mark.parametrize("folder", FOLDERS)
def test_its_report_is_drawn(folder, cli):
    status, _, errors = cli("report", folder)
    assert status == 0, errors
    assert recorded(folder)["digest"] in Path(folder, "report.html").read_text(encoding="utf-8")


def test_it_compares_with_a_new_run(cli):
    gridmote.run("1/scenario.toml", seed=8, placement="inline", out="new")
    status, out, errors = cli("compare", "1/run", "new")
    assert status == 0, errors
    assert str(recorded("1/run")["messages"]["sent"]) in out
