"""Cost by purpose, up to the answer and for each repair, held against the trace and hand counts."""

import math
from collections import Counter
from dataclasses import asdict
from typing import ClassVar

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridmote
from gridmote.runtime.accounts import ledger

from support import Ping, Pinger, faults, graphs, link_tables, pings, run, run_agents, what_is_left

STEADY = {"channel": {"detector": "fixed"}, "params": {"repair": "afresh"}}
UNITS = {"model": "units", "transmit": 1, "receive": 10, "idle": 100}


def on_links(cost):
    assert cost.frames == 0
    return cost.time_s, cost.sent, cost.bytes, cost.energy


class Lamp(gridmote.Protocol):
    """Agent 0 pings each second, and every agent shows the number that it last heard."""

    def on_start(self, node):
        self.count = 0
        if node.id == "0":
            node.set_timer(1)

    def on_timer(self, node, tag):
        self.count += 1
        node.broadcast(Ping(self.count))
        if self.count < 9:
            node.set_timer(1)

    def on_message(self, node, sender, message):
        self.count = message.number
        node.note("lit", self.count not in (1, 4, 5))

    def report(self):
        return {"count": self.count}


class Lamps(gridmote.Study):
    name = "lamps"
    read_at_answer = ("count",)

    def agent(self, id):
        return Lamp()

    def is_right(self, scene):
        return "1" in scene.survivors and scene.notes.get("lit", {}).get("1", False)

    def judge(self, outcome):
        return gridmote.Verdict(metrics={"at": outcome.answered_s, "then": outcome.at_answer})


def lamps(*entries):
    return run("lamps", "line:2", plugins=[Lamps], energy=UNITS, faults=list(entries))


def test_the_answer_is_from_when_it_stayed_right():
    result = lamps()
    assert on_links(result.answer) == (6.01, 6, 6 * 18, pytest.approx(6 + 60 + 200 * 6.01))
    assert result.metrics == {"at": 6.01, "then": {"0": {"count": 6}, "1": {"count": 6}}}
    assert result.messages.sent == 9


def test_a_repair_is_the_spells_of_a_wrong_answer_up_to_the_next_fault():
    def delay(at):
        return {"kind": "delay", "by": "1ms", "at": at, "until": at + 1}

    crash = {"kind": "crash", "agents": ["1"], "at": 7.5, "until": 8.25}
    early, slow, harmless, down = (
        e.repair for e in lamps(*map(delay, (1, 3, 6.5)), crash).injections
    )
    assert early is None  # there was no answer yet
    assert on_links(slow) == (2.0, 2, 2 * 18, pytest.approx(2 + 20 + 200 * 2))
    assert on_links(harmless) == (0, 0, 0, 0)
    assert on_links(down) == (0.75, 1, 18, pytest.approx(1 + 100 * 0.75))


def test_an_answer_that_ends_wrong_has_no_cost():
    result = lamps({"kind": "crash", "agents": ["1"], "at": 8.5})
    assert (result.answer, result.injections[0].repair, result.metrics["then"]) == (None, None, {})


@pytest.mark.parametrize("page", [8, 8192])
@pytest.mark.parametrize("seed", range(3))
def test_the_answer_is_what_the_trace_holds_up_to_the_last_distance(seed, page, monkeypatch):
    monkeypatch.setattr(ledger, "_PAGE", page)
    crash = {"kind": "crash", "agents": ["1"], "at": 3.004}
    links = {"jitter": "30ms", "loss": 0.1}
    options = {"links": links, "energy": UNITS | {"idle": 0}, "faults": [crash], "seed": seed}
    result = run("routing", "grid:4x4", out="run", **options)
    events = list(gridmote.trace("run"))

    def cost(first, last):
        own = [event for event in events if first <= event["time_s"] <= last]
        counts = Counter(event["event"] for event in own)
        size = sum(event["bytes"] for event in own if event["event"] == "send")
        return last - first, counts["send"], size, counts["send"] + 10 * counts["deliver"]

    end = max(event["time_s"] for event in events if event.get("name") == "distance")
    assert end <= result.answer.time_s < end + 0.01
    assert on_links(result.answer) == cost(0, result.answer.time_s)
    assert on_links(result.injections[0].repair) == pytest.approx(cost(3.004, result.answer.time_s))


@settings(max_examples=30)
@given(st.data(), graphs(), link_tables, st.sampled_from(["routing", "spanning-tree"]))
def test_there_is_an_answer_exactly_if_the_checks_hold(data, graph, links, study):
    entries = data.draw(faults(graph))
    result = run(study, graph, links=links, faults=entries)
    assert bool(result.answer) == result.passed == bool(what_is_left(graph, entries))
    purposes = result.messages.by_purpose.values()
    for key in ("sent", "copies", "delivered", "dropped", "in_flight", "bytes"):
        assert sum(getattr(each, key) for each in purposes) == getattr(result.messages, key)


def test_the_wait_at_the_end_is_no_part_of_the_answer():
    def tree(**links):
        return run("spanning-tree", "grid:5x5", links={"loss": 0.01, **links}, **STEADY)

    plain, bursty = tree(), tree(burst=10)
    assert bursty.energy.total > 5 * plain.energy.total
    assert max(bursty.answer.energy, plain.answer.energy) < 0.08
    for result in (plain, bursty):
        own = [result.messages.by_purpose[name].energy for name in ("protocol", "reliability")]
        assert sum(own) == pytest.approx(0.04, abs=0.006)


def test_purposes_follow_the_types():
    traffic = run("spanning-tree", "grid:3x3", links={"loss": 0.2}).messages
    sent = {name: each.sent for name, each in traffic.by_type.items()}
    assert traffic.by_purpose["upkeep"].sent == sent["Heartbeat"] + sent["Probe"]
    assert traffic.by_purpose["reliability"].sent == sent["Ack"] + sent["Retry"]
    assert list(traffic.by_purpose) == ["protocol", "reliability", "upkeep", "attack"]
    assert set(asdict(traffic.by_purpose["attack"]).values()) == {0}


@pytest.mark.parametrize(
    ("attack", "made"),
    [
        ({"kind": "replay"}, 10),
        ({"kind": "sybil"}, 30),
        ({"kind": "flood", "rate": 2, "until": 3}, 6),
        ({"kind": "liar", "fields": ["number"]}, 0),
    ],
)
def test_what_an_attack_sends_is_the_attacks(attack, made):
    calm = pings(energy=UNITS).messages.by_purpose
    struck = pings(energy=UNITS, attacks=[attack | {"agents": ["0"]}]).messages.by_purpose
    assert (struck["attack"].sent, struck["attack"].energy) == (made, 11 * made)
    assert (struck["protocol"].sent, struck["protocol"].energy) == (10, calm["protocol"].energy)


def test_a_protocol_can_name_its_own_purposes():
    class Receipt(gridmote.Message):
        counted_as: ClassVar = "reliability"

    class Twice(gridmote.Protocol):
        def __init__(self, purpose):
            self.purpose = purpose

        def on_start(self, node):
            for other in node.neighbours:
                node.send(other, ping := Ping(0))
                with node.counting_as(self.purpose):
                    node.send(other, ping)
                node.send(other, Receipt())

    traffic = run_agents(lambda id, study: Twice("upkeep"), "line:2").messages
    assert [each.delivered for each in traffic.by_purpose.values()] == [2, 2, 2, 0]
    assert traffic.by_type["Ping"].sent == 4
    with pytest.raises(gridmote.AgentError, match="a purpose is one of protocol, reliability"):
        run_agents(lambda id, study: Twice("retries"), "line:2")


def test_links_given_up_while_alive_are_counted_and_warned_of():
    result = run(
        "spanning-tree",
        "grid:5x5",
        faults=[{"kind": "loss", "probability": 0.7, "until": 8}],
        out="run",
    )
    given_up = [e for e in gridmote.trace("run", types=["note"]) if e["name"] == "link-down"]
    assert result.false_alarms == len(given_up) > 0
    assert f"given up while they were alive {len(given_up)} times" in result.warnings[0]


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "crash", "agents": ["4"]},
        {"kind": "crash", "agents": ["4"], "until": 2.65},
        {"kind": "cut", "links": [["4", "5"]], "one_way": True, "until": 2.75},
        {"kind": "jam", "agents": ["4"]},
        {"kind": "drain", "agents": ["4"]},
        {"kind": "disaster", "count": 3},
    ],
)
@pytest.mark.parametrize("channel", [{"detector": "fixed"}, {"backoff": 1, "misses": 13}])
def test_a_link_that_was_out_is_no_false_alarm(fault, channel):
    tables = {"energy": {"battery": 9}, "channel": channel, "params": {"repair": "afresh"}}
    result = run("spanning-tree", "grid:3x3", faults=[fault | {"at": 1}], **tables)
    assert (result.false_alarms, result.metrics["rebuilds"] > 0) == (0, True)


def test_one_drain_is_no_rate():
    def lifetime(**drain):
        entries = [{"kind": "drain", "agents": ["1"], **drain}] if drain else []
        result = run("spanning-tree", "line:3", energy={"battery": 100}, faults=entries, **STEADY)
        return result.energy.lifetime.projected_s

    steady = 100 / lifetime()
    assert lifetime(amount=1) == pytest.approx(99 / steady) == pytest.approx(46_400, rel=0.001)
    assert lifetime(rate=1, until=1) == pytest.approx(99 / steady, rel=0.1)
    assert lifetime(rate=1e-4) == pytest.approx(100 / (steady + 1e-4))


@pytest.mark.parametrize(
    ("supply", "on_battery"),
    [
        ({}, ""),
        ({"battery": 1e9}, "012"),
        ({"battery": 1e9, "mains": ["1"]}, "02"),
        ({"mains": ["0"]}, "12"),
    ],
)
def test_energy_by_supply(supply, on_battery):
    result = run_agents(lambda id, study: Pinger(3), "line:3", energy=UNITS | supply)
    used = math.fsum(row["energy"] for row in result.tables.agents if row["id"] in on_battery)
    expected = {"battery": used, "mains": result.energy.total - used}
    assert result.energy.by_supply == pytest.approx(expected)


def test_a_run_that_ends_before_its_fault_has_not_finished():
    liar = {"kind": "liar", "agents": ["1"], "at": "1min"}
    result = run("averaging", nx.path_graph(3), attacks=[liar], limits={"time": "30s"})
    assert (result.status, result.passed) == ("limit", False)
    assert "limits.time comes before the liar at 60 s" in result.warnings
