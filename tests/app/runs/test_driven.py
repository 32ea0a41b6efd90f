"""A run that is driven a step at a time is held against the same faults written in a scenario."""

import json
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridmote
from gridmote import InputError
from gridmote.runtime.faults.kinds import FAULTS
from gridmote.scenarios.catalog import Catalog

from local_shards import local_shards
from sizes import SMALL
from support import Ping, faults, figures, graphs, link_tables

QUIET = {"output": {"report": False}}
TREE = {"study": "spanning-tree", "network": {"source": "grid:3x3"}} | QUIET


def start(scenario, **options):
    return gridmote.start(scenario, **{"placement": "inline"} | options)


def written(scenario, entries, **options):
    lists = {"faults": [], "attacks": []}
    for entry in entries:
        lists["faults" if entry["kind"] in FAULTS else "attacks"].append(entry)
    return gridmote.run(scenario | lists, placement="inline", **options)


def by_hand(scenario, entries, **options):
    with start(scenario, **options) as run:
        for entry in entries:
            run.run_until(entry["at"] // 0.02 * 0.02)
            run.inject(entry)
        return run.finish()


def history(result):
    return result.digest, result.messages, result.energy, result.injections, result.checks


@pytest.mark.parametrize("study", SMALL)
def test_with_nothing_injected_it_is_the_run(study):
    whole = gridmote.run({"study": study}, overrides=SMALL[study], placement="inline")
    with start({"study": study}, overrides=SMALL[study]) as run:
        for share in (0.013, 0.31, 0.5, 0.5, 0.999, 1, 3):
            run.run_until(max(share * whole.time_s, run.time_s, share / 100))
            assert run.scene.time_s <= whole.time_s
        assert run.has_ended
        assert figures(run.finish()) == figures(whole)


@settings(max_examples=40)
@given(
    st.data(), graphs(7), link_tables, st.sampled_from(["spanning-tree", "routing"]), st.booleans()
)
def test_a_fault_by_hand_is_the_fault_in_the_scenario(data, graph, links, study, divided):
    entries = sorted(data.draw(faults(graph)), key=lambda entry: entry["at"])
    scenario = {"study": study, "network": graph, "links": links, "limits": {"duration": 15}}
    with local_shards(2 if divided else 1, gather_after=data.draw(st.sampled_from([0, 9]))):
        driven = by_hand(scenario, entries)
    assert history(driven) == history(written(scenario, entries))


KINDS = [kind for kind in (*FAULTS, *Catalog().attacks) if kind != "barrier"]
KEYS = {
    "drain": {"amount": 1.0},
    "flood": {"rate": 2.0},
    "crash": {"state": "lose"},
    "jammer": {"fraction": None, "place": [5, 5]},
    "false-data": {"flows": {"2-3": 50}},
}
NEEDS = {
    "false-data": {"params.estimation": {}},
    "false-order": {"params.redispatch": True, "params.ramp": 1.0},
}


def meets(kind, study, overrides, at):
    entry = {"kind": kind, "fraction": 0.6, "at": at, "until": 3 * at} | KEYS.get(kind, {})
    scenario = {"study": study, "limits": {"duration": 6 * at}} | QUIET
    options = {"overrides": SMALL[study] | NEEDS.get(kind, {}) | overrides}
    expected = written(scenario, [entry], **options)
    with start(scenario, out="run", **options) as run:
        run.run_until(at / 2)
        run.inject(entry)
        assert history(run.finish()) == history(expected)
    assert gridmote.replay("run").matches
    return expected.injections[0].hits


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_can_join_a_run(kind):
    cls = (FAULTS | Catalog().attacks)[kind]
    study = getattr(cls, "study", None) or "routing"
    at = {"routing": 0.04, "curtailment": 1.0, "metering": 20.0}.get(study, 2.0)
    meets(kind, study, {"radio.mac": "low-power"} if cls.needs_radio else {}, at)


@pytest.mark.parametrize("kind", ["cut", "disaster", "duplicate", "jammer", "sybil"])
@pytest.mark.parametrize("study", ["routing", "deployment"])
def test_and_on_a_radio(study, kind):
    at = 0.06 if study == "routing" else 4.0
    assert meets(kind, study, {"radio.mac": "csma"}, at)


@pytest.mark.parametrize("study", ["averaging", "regulation", "town", "recovery", "curtailment"])
@pytest.mark.parametrize("after", [0, 7])
def test_after_its_end_an_injection_is_still_the_entry_in_the_scenario(study, after):
    scenario, options = {"study": study} | QUIET, {"overrides": SMALL[study]}
    if study == "averaging":
        options["overrides"] = SMALL[study] | {"params.max_rounds": 5000}
    with start(scenario, **options) as run:
        run.run_until(written(scenario, [], **options).time_s + after)
        entry = {"kind": "crash", "count": 1, "at": run.time_s, "until": run.time_s + 1}
        run.inject(entry)
        result = run.finish()
    same = written(scenario, [entry], **options)
    assert history(result) == history(same) and result.metrics == same.metrics


def test_a_run_that_went_quiet_goes_on_and_heals():
    with start(TREE, out="run") as run:
        run.run_until("1min")
        assert run.has_ended and run.scene.time_s < 60 and len(run.scene.survivors) == 9
        before = run.scene
        before.survivors["0"]["1"]["weight"] = 1000
        run.inject({"kind": "crash", "agents": [4]})
        assert not run.has_ended
        run.run_until("61s")
        assert (len(before.survivors), len(run.scene.survivors)) == (9, 8)
        result = run.finish()
    same = written(TREE, [{"kind": "crash", "agents": [4], "at": 60}])
    assert history(result) == history(same) and result.passed and result.injections[0].repair.sent
    assert gridmote.replay("run").matches and result.time_s == same.time_s


@pytest.mark.usefixtures("one_ray")
def test_it_replays_inline_and_in_shards(monkeypatch):
    monkeypatch.setattr("gridmote.runtime.hosting.ray_host.PATIENCE_S", 1e9)

    class Mumble(gridmote.Attack):
        kind: ClassVar[str] = "mumble"

        def outgoing(self, agent, to, message):
            agent.hit()
            return message if agent.random.random() < 0.5 else None

    scenario = TREE | {"study": "routing", "limits": {"duration": "1s"}}
    with start(scenario, placement="shards", shards=2, plugins=[Mumble], out="run") as run:
        run.run_until("20ms")
        run.inject({"kind": "mumble", "count": 3})
        run.inject({"kind": "loss", "for": "30ms"})
        run.run_until("0.5s")
        run.inject({"kind": "crash", "agents": ["8"], "state": "lose", "for": 0.1})
        result = run.finish()
    assert [each.kind for each in result.injections if each.hits] == ["loss", "crash", "mumble"]
    assert result.hosting.gathered_at_s is None and result.injections[0].until_s == 0.05
    for where in ({}, {"shards": 3}):
        assert gridmote.replay("run", plugins=[Mumble], **where).matches


class Order(gridmote.Message):
    words: tuple[str, ...]
    table: dict[int, float]
    blob: bytes
    vector: np.ndarray
    limit: float | None = 1.0


class Relay(gridmote.Protocol):
    """It keeps its node, as `keep` has it, and passes a ping on when it is told to."""

    def __init__(self, keep):
        self.keep, self.heard = keep, []

    def on_start(self, node):
        self.kept = self.keep(node)

    def on_message(self, node, sender, message):
        self.heard.append([sender, repr(message), node.now])
        if sender == "outside":
            self.kept("1", Ping(7))

    def report(self):
        return {"heard": self.heard}


class Holder:
    __slots__ = ("nodes",)

    def __init__(self, node):
        self.nodes = [{"own": node}]

    def __call__(self, to, message):
        self.nodes[0]["own"].send(to, message)


class Gag(gridmote.Attack):
    kind: ClassVar[str] = "gag"

    def outgoing(self, agent, to, message):
        agent.hit()


def relays(keep, **options):
    class Relays(gridmote.Study):
        name = "relays"

        def agent(self, id):
            return self.channel.reliable(Relay(keep))

    scenario = {"study": "relays", "network": {"source": "line:2"}} | QUIET
    return start(scenario, plugins=[Relays, Gag], **options), Relays


@pytest.mark.parametrize("limit", [2.5, None, float("inf")])
def test_a_message_from_outside_arrives_as_it_was_sent(limit):
    order = Order(("a", "b"), {3: 0.1}, b"\0\xff", np.eye(2), limit)
    run, study = relays(Holder, out="run")
    with run:
        run.run_until(2)
        run.send("0", order)
        result = run.finish()
    assert result.metrics["heard"] == {
        "0": [["outside", repr(order), 2.0]],
        "1": [["0", "Ping(number=7)", 2.01]],
    }
    assert result.messages.by_type["Ping"].sent == 1 and "Order" not in result.messages.by_type
    assert gridmote.replay("run", plugins=[study]).matches


def test_a_message_at_time_0_comes_after_the_start():
    with relays(Holder)[0] as run:
        run.send("0", Ping(1))
        with pytest.raises(InputError, match="cannot be recorded"):
            run.send("0", Ping(2**70))
        assert run.finish().metrics["heard"]["0"] == [["outside", "Ping(number=1)", 1e-9]]


@pytest.mark.parametrize("keep", [Holder, lambda node: lambda *what: node.send(*what)])
def test_a_protocol_that_kept_its_node_cannot_pass_an_attack_by(keep):
    with relays(keep)[0] as run:
        run.run_until(1)
        run.inject({"kind": "gag", "agents": ["0"]})
        run.send("0", Order((), {}, b"", np.zeros(1)))
        result = run.finish()
    assert result.metrics["heard"]["1"] == [] and result.injections[0].hits == 1


def test_or_else_the_attack_is_refused():
    with relays(lambda node: node.send)[0] as run:
        run.run_until(1)
        with pytest.raises(InputError, match="'0' keeps its node in a method"):
            run.inject({"kind": "black-hole", "agents": ["0"]})
        assert run.finish().injections == []


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("crash", "give a dict"),
        ({"kind": "crush"}, "crash"),
        ({"kind": "crash"}, "say whom"),
        ({"kind": "crash", "agents": ["x"]}, "'x'"),
        ({"kind": "crash", "count": 1, "at": "1s"}, "in the past, for the run is at 2 s"),
        ({"kind": "crash", "count": 1, "for": "1s", "until": 9}, "not both"),
        ({"kind": "crash", "count": 1, "for": "soon"}, "no time"),
        ({"kind": "crash", "count": 1, "injected_at": 0}, "leave out"),
        ({"kind": "jammer", "place": [0, 0]}, "needs a .radio. table"),
        ({"kind": "botnet"}, "applies to"),
        ({"kind": "message", "agents": ["0"], "type": "Nothing"}, "message type"),
        ({"kind": "message", "agents": ["0"], "type": "support:Ping"}, "make no Ping"),
    ],
)
def test_what_is_refused_leaves_no_mark(entry, words):
    with start(TREE, out="run") as run:
        run.run_until(2)
        with pytest.raises(InputError, match=words):
            run.inject(entry)
        assert figures(run.finish()) == figures(gridmote.replay("run").result)
        assert run.finish().digest == gridmote.run(TREE, placement="inline").digest


def test_other_misuse_is_named():
    with start(TREE | {"limits": {"duration": 1}}, out="run") as run:
        run.run_until("0.501s")
        assert run.time_s == 0.51
        for time, words in ((0.2, "already at 0.51 s"), ("soon", "no time"), (-1, "no time")):
            with pytest.raises(InputError, match=words):
                run.run_until(time)
        run.inject({"kind": "crash", "count": 1})
        run.run_until(5)
        with pytest.raises(InputError, match=r"ended by limits\.duration"):
            run.inject({"kind": "crash", "count": 1})
    with pytest.raises(InputError, match="closed"):
        run.run_until(6)
    assert json.loads(Path("run/result.json").read_text())["status"] == "interrupted"
    assert gridmote.resume("run").down == 1
    with (
        start({"study": "deployment"}, overrides=SMALL["deployment"]) as run,
        pytest.raises(InputError, match="brings agents of its own"),
    ):
        run.inject({"kind": "barrier"})
    with pytest.raises(InputError, match="only at a multiple of 10ms"):
        written(TREE, [{"kind": "crash", "count": 1, "at": 1, "injected_at": "5ms"}])


def test_variants_meet_what_was_injected():
    variants = {"pair": {"network.source": "line:2"}, "slow": {"links.latency": "30ms"}}
    scenario = TREE | {"variants": variants, "output": {"report": True}}
    with start(scenario, baseline=True, out="run") as run:
        run.run_until(1)
        run.inject({"kind": "crash", "agents": ["4"]})
        result = run.finish()
    assert [each.down for each in (result, *result.variants.values())] == [1, 0, 1]
    assert Path("run/compare.html").is_file() and gridmote.replay("run/slow").matches
    assert "cannot meet what was injected: variants.pair" in result.warnings[-1]
