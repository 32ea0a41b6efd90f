"""Invariants are held after every event, and their breaches are the same in every placement."""

import json
from pathlib import Path

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridmote

from support import run


class Token(gridmote.Message):
    hops: int
    seen: frozenset[str] = frozenset()


class Runner(gridmote.Protocol):
    """A token goes down a line. One agent is wrong for a nanosecond, from its arrival."""

    def __init__(self, culprit):
        self.culprit = culprit

    def on_start(self, node):
        node.note("wrong", False)
        if node.id == "0":
            node.set_timer("1s", "go")

    def on_timer(self, node, tag):
        if tag == "go":
            node.send("1", Token(1))
        node.note("wrong", False)

    def on_message(self, node, sender, message):
        node.note("wrong", True)  # the notes of one event take effect together
        node.note("wrong", node.id == self.culprit)
        node.set_timer(0)
        if (following := str(int(node.id) + 1)) in node.neighbours:
            node.send(following, Token(message.hops + 1, message.seen | {node.id}))


class Relay(gridmote.Study):
    name = "relay"

    class Params(gridmote.Settings):
        culprit: str = "3"

    def agent(self, id):
        return self.channel.reliable(Runner(self.params.culprit))

    def invariants(self, scene):
        return {"right": not any(scene.notes["wrong"].values()), "all_up": len(scene.survivors) > 4}


def relay(network="line:5", **options):
    return run("relay", network, plugins=[Relay], **options)


def test_a_breach_of_one_event_is_caught_with_the_messages_that_led_to_it():
    result = relay()
    assert result.checks == {"right": False, "all_up": True}
    (breach,) = result.violations.values()
    assert (breach.time_s, breach.agent) == (1.03, "3")
    assert [(step.time_s, step.agent, step.event) for step in breach.chain] == [
        (1.0, "0", "on timer 'go'"),
        (1.01, "1", "on Token(hops=1, seen={}) from '0'"),
        (1.02, "2", "on Token(hops=2, seen={'1'}) from '1'"),
        (1.03, "3", "on Token(hops=3, seen={'1', '2'}) from '2'"),
    ]
    assert breach.event == breach.chain[-1].event
    assert relay(params={"culprit": "none"}).passed


def test_a_long_chain_keeps_its_last_steps():
    chain = relay("line:30", params={"culprit": "29"}).violations["right"].chain
    assert [step.agent for step in chain] == [str(agent) for agent in range(18, 30)]


def test_a_crash_is_an_event_and_so_is_the_start():
    crash = {"kind": "crash", "agents": ["4"], "at": 0.5, "until": 0.500000001}
    breach = relay(faults=[crash]).violations["all_up"]
    assert (breach.time_s, breach.agent, breach.event) == (0.5, "4", "as the crash struck")
    breach = relay("line:3").violations["all_up"]
    assert (breach.time_s, breach.agent, breach.chain) == (0, None, [])


def breach_of(holds, plant=None, **tables):
    class Strict(Relay):
        name = "strict"

        def prepare(self):
            self.plant = plant

        def invariants(self, scene):
            return {"holds": holds(scene)}

    breach = run("strict", "line:5", plugins=[Strict], **tables).violations["holds"]
    return breach.time_s, breach.agent, breach.event


def test_the_world_can_break_one_with_no_agents_event():
    cut = {"kind": "cut", "links": [["1", "2"]], "at": 0.5, "until": 0.500000001}
    connected = breach_of(lambda scene: nx.is_connected(scene.survivors), faults=[cut])
    assert connected == (0.5, None, "as the cut began")
    in_time = breach_of(lambda scene: scene.time_s < 2, limits={"duration": 3})
    assert in_time == (3, None, "at the end")

    class Kettle(gridmote.Plant):
        def step(self, now, actions):
            self.boils, self.due = now == 0.25, now + 0.25 if now < 1 else None

    kettle = Kettle()
    assert breach_of(lambda _: not kettle.boils, kettle) == (0.25, None, "as the plant stepped")


def test_what_is_noted_at_the_start_is_some_agents_event():
    found = breach_of(lambda scene: scene.agent != "2" or "wrong" not in scene.noted)
    assert found[:2] == (0, "2")


@pytest.mark.usefixtures("one_ray")
@pytest.mark.parametrize(("placement", "shards"), [("shards", 2), ("shards", 3), ("actors", None)])
def test_every_placement_has_the_same_violations(placement, shards):
    tables = {"links": {"jitter": "5ms", "loss": 0.1}, "params": {"culprit": "4"}}
    tables["faults"] = [{"kind": "crash", "agents": ["0", "1"], "at": 2, "until": 2.1}]
    inline, hosted = relay(**tables), relay(placement=placement, shards=shards, **tables)
    assert len(inline.violations) == 2
    assert (hosted.violations, hosted.warnings) == (inline.violations, inline.warnings)


@given(st.integers(0, 1000), st.sampled_from([0, 0.004]))
def test_the_states_that_it_sees_are_those_of_the_trace(seed, jitter):
    seen = []

    class Counter(gridmote.Protocol):
        count = 0

        def on_start(self, node):
            node.set_timer(node.random.choice([0.01, 0.013]))

        def on_timer(self, node, tag):
            node.broadcast(Token(0))

        def on_message(self, node, sender, message):
            self.count += 1
            node.note("count", self.count)
            if self.count < 4:
                node.set_timer(node.random.choice([0, 0.002]))

    class Counting(gridmote.Study):
        name = "counting"

        def agent(self, id):
            return Counter()

        def invariants(self, scene):
            seen.append((scene.time_s, scene.agent, sum(scene.notes["count"].values())))
            return {}

    out = f"run-{len(list(Path().iterdir()))}"
    run("counting", "ring:4", plugins=[Counting], seed=seed, links={"jitter": jitter}, out=out)
    notes = gridmote.trace(out, types=["note"])
    assert seen[1:-1] == [(note["time_s"], note["agent"], n + 1) for n, note in enumerate(notes)]


def test_the_terminal_the_report_and_the_replay_have_it(cli):
    Path("plug.py").write_text(Path(__file__).read_text().replace("from support import run", ""))
    Path("s.toml").write_text('study = "relay"\nnetwork.source = "line:5"')
    flags = ["--plugin", "plug.py", "--placement", "inline", "--out", "my run"]
    status, out, _ = cli("run", "s.toml", *flags, "--strict")
    assert status == 1
    assert "replay it with: gridmote replay 'my run' --plugin plug.py" in out
    for text in (out, Path("my run/report.html").read_text()):
        assert "right was first broken at 1.03 s, by 3" in text
        assert "on Token(hops=1, seen={}) from" in text
    assert cli("report", "my run")[0] == cli("replay", "my run", "--plugin", "plug.py")[0] == 0

    stored = json.loads(Path("my run/result.json").read_text())
    stored["violations"]["right"]["agent"] = "2"
    Path("my run/result.json").write_text(json.dumps(stored))
    assert "violations.right.agent" in cli("replay", "my run", "--plugin", "plug.py")[1]


def test_a_verdict_cannot_overrule_an_invariant():
    class Lenient(Relay):
        name = "lenient"

        def judge(self, outcome):
            return gridmote.Verdict({"right": True, "all_up": False})

    assert run("lenient", "line:5", plugins=[Lenient]).checks == {"right": False, "all_up": False}


@pytest.mark.parametrize("notes", ["notes", "noted"])
def test_a_misspelt_note_is_warned_of(notes):
    class Blind(Relay):
        name = "blind"

        def invariants(self, scene):
            return {"right": not getattr(scene, notes).get("worng") and not scene.noted.get("rare")}

    (warning,) = run("blind", "line:5", plugins=[Blind]).warnings
    assert "'worng', which no agent ever made" in warning


def test_a_study_with_none_keeps_no_log(monkeypatch):
    monkeypatch.setattr("gridmote.runtime.engine.shard.EventLog", None)
    assert run("routing", "line:4").passed
    assert run("averaging", "line:4").passed


def test_bundled_studies_say_where_their_safety_broke():
    liars = [{"kind": "liar", "count": 3}]
    result = run("averaging", "complete:6", params={"algorithm": "trimmed"}, attacks=liars)
    breach = result.violations["within_honest_range"]
    assert breach.agent not in result.injections[0].agents

    params = {"algorithm": "securevor", "trust": "strict", "sensors": 12, "field": [20, 20]}
    scenario = {"study": "deployment", "params": params, "links": {"loss": 0.2}}
    result = gridmote.run(scenario, placement="inline", out="strict")
    first = next(e for e in gridmote.trace("strict", types=["note"]) if e["name"] == "accused")
    breach = result.violations["nobody_wrongly_accused"]
    assert (breach.time_s, breach.agent) == (first["time_s"], first["agent"])
