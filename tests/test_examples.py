"""The examples, and the plug-in that `gridmote new` starts, as a user would run them."""

import re
import runpy
import subprocess
import sys

import pytest
from pypower.api import case14, ppoption, rundcopf

import gridmote
from gridmote.testing import FakeNode, Script

from support import ROOT, SEARCHING

EXAMPLES = ROOT / "examples"
RAFT = runpy.run_path(str(EXAMPLES / "raft.py"))


def example(name, overrides=None, call=gridmote.run, **options):
    options = {"plugins": [EXAMPLES / f"{name}.py"], "placement": "inline"} | options
    return call(EXAMPLES / f"{name}.toml", overrides=overrides, **options)


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_an_example_is_short_and_uses_public_names_alone(path):
    code = path.read_text(encoding="utf-8")
    assert len(code.splitlines()) <= (150 if path.name == "leach.py" else 120)
    assert set(re.findall(r"gridmote(?:\.| import )(\w+)", code)) <= set(gridmote.__all__)


def test_raft_elects_another_leader_when_the_first_crashes():
    calm = example("raft", out="calm")
    (first,) = {e["agent"] for e in gridmote.trace("calm") if e.get("value") == "leader"}
    struck = example("raft", {"faults": [{"kind": "crash", "agents": [first], "at": 1}]})
    assert calm.passed and struck.passed and calm.warnings == struck.warnings == []
    assert struck.metrics["terms"] > calm.metrics["terms"]
    assert not example("raft", {"faults": [{"kind": "crash", "count": 3}]}).passed


@pytest.mark.parametrize(("saves_vote", "leaders"), [(True, ["a"]), (False, ["a", "b"])])
def test_a_server_votes_once_in_a_term(saves_vote, leaders):
    """Raft, §5.2."""
    script = Script({id: RAFT["Server"](saves_vote) for id in "abc"})
    script.fire("a")
    script.fire("b")
    script.deliver("a", "c")
    script.reboot("c")
    script.deliver("b", "c")
    script.deliver("c", "a", RAFT["Vote"])
    assert script.deliver("c", "b").granted is not saves_vote
    assert [id for id, role in script.noted("role").items() if role == "leader"] == leaders


def test_a_vote_that_comes_twice_counts_once():
    script = Script({id: RAFT["Server"]() for id in "abcde"})
    script.fire("a")
    script.deliver(to="b")
    script.drop(to="c")
    script.duplicate("b")
    script.deliver("b")
    script.deliver("b")
    assert script.noted("role")["a"] == "candidate"
    assert [sent.to for sent in script.in_flight] == ["d", "e"]
    with pytest.raises(LookupError, match=r"there are .RequestVote.term=1. from 'a' to 'd'"):
        script.deliver("b")


def test_a_fake_node_has_timers_storage_and_the_wire():
    server, node = RAFT["Server"](), FakeNode("a", ["b"])
    server.on_start(node)
    due = node.timers[None]
    node.fire(server)
    assert (node.now, node.sent) == (due, [("b", RAFT["RequestVote"](1))])
    assert (dict(node.storage), FakeNode().storage) == ({"term": 1, "voted_for": "a"}, {})
    with pytest.raises(LookupError, match="no such timer"):
        node.fire(server, "other")
    with pytest.raises(ValueError, match="no neighbour"):
        node.send("c", RAFT["Heartbeat"](1))
    with pytest.raises(Exception, match="Expected `int`"):
        node.send("b", RAFT["Heartbeat"]("one"))


def test_dispatch_reaches_pypowers_optimum_unless_a_bus_lies():
    attacked = example("dispatch")
    honest = attacked.variants["honest"]
    assert (honest.passed, honest.warnings) == (True, [])
    optimum = rundcopf(case14(), ppoption(VERBOSE=0, OUT_ALL=0))["f"]
    assert honest.metrics["cost"] == pytest.approx(optimum)
    assert not attacked.checks["balanced"] and attacked.metrics["imbalance_mw"] > 10


@pytest.mark.slow
@pytest.mark.usefixtures("one_ray")
@pytest.mark.parametrize("name", ["raft", "dispatch"])
def test_on_ray_an_example_has_the_same_history(name):
    hosted, inline = example(name, placement="shards"), example(name)
    assert (hosted.digest, hosted.warnings) == (inline.digest, inline.warnings)


def hunt_raft(seed, saves_vote, out, budget=1000):
    overrides = {"seed": seed, "params.saves_vote": saves_vote}
    return example("raft", overrides, gridmote.hunt, budget=budget, out=out)


@pytest.mark.slow
def test_the_hunter_finds_the_forgotten_vote_from_most_seeds():
    seeds = range(1, 11 if SEARCHING else 4)
    finds = [find for seed in seeds if (find := hunt_raft(seed, False, str(seed))).found]
    assert len(finds) >= 0.8 * len(seeds)
    for find in finds:
        assert len(find.found) <= 2
        options = {"plugins": [EXAMPLES / "raft.py"], "placement": "inline"}
        scenario = find.folder / "found.toml"
        assert list(gridmote.run(scenario, **options).violations) == ["one_leader_per_term"]
        assert gridmote.run(scenario, overrides={"params.saves_vote": True}, **options).passed


@pytest.mark.slow
def test_the_hunter_finds_nothing_in_the_correct_version():
    """benchmarks/hunt.py goes on to 1,000 runs. The forgotten vote is found within these."""
    done = hunt_raft(1, True, "hunt", budget=300)
    assert (done.found, done.runs) == (None, 300)


@pytest.mark.slow
def test_a_new_plugin_runs_passes_its_tests_and_is_typed(cli):
    status, out, _ = cli("new", "my-protocol")
    assert status == 0
    command = re.search("run it with: gridmote (.*)", out)[1].split()
    status, out, _ = cli(*command, "--placement", "inline", "--strict")
    assert status == 0 and "warning" not in out
    for tool in (["pytest", "my-protocol"], ["mypy", "--strict", "my-protocol/my_protocol.py"]):
        done = subprocess.run([sys.executable, "-m", *tool], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("name", ["../up", "My Study", "class", "random", "routing", "taken"])
def test_a_name_that_will_not_do_is_refused(name, cli, tmp_path):
    (tmp_path / "taken").mkdir()
    assert cli("new", name)[0] == 2
    assert [path.name for path in tmp_path.rglob("*")] == ["taken"]
