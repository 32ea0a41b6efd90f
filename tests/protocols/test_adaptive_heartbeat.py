"""The failure detector that backs off. What it shares with the fixed one is in test_channel.py."""

import msgspec
import pytest

import gridmote
from gridmote.protocols.adaptive_heartbeat import AdaptiveHeartbeats

from support import pings, run, run_agents

BRISK = {"heartbeat": 1, "misses": 3, "backoff": 8}
LINGER = AdaptiveHeartbeats(gridmote.Protocol(), 1, 3, 8).linger()


def watched(network="line:2", count=0, **options):
    return pings(network, count=count, wrap=lambda study, p: study.channel.reliable(p), **options)


def times(result, agent, what):
    return [time for time, _, seen in result.metrics["links"][agent] if seen == what]


def test_it_backs_off_and_no_two_agents_beat_together():
    result = watched("ring:6", channel=BRISK, limits={"duration": 200}, out="run")
    sends = [event["time_s"] for event in gridmote.trace("run") if event["event"] == "send"]
    assert result.messages.by_type.keys() == {"Heartbeat"}
    assert 6 * 200 / 8 <= len(set(sends)) == len(sends) <= 6 * 200 / 6


def test_other_traffic_saves_every_heartbeat():
    result = watched(count=100, channel=BRISK, limits={"duration": 100})
    assert result.messages.by_type.keys() == {"Ping", "Ack"}


@pytest.mark.parametrize("seed", range(4))
def test_a_crash_is_noticed_after_the_misses_and_within_the_backoff(seed):
    crash = {"kind": "crash", "agents": ["0"], "at": 30 + 2 * seed}
    result = watched(channel=BRISK, faults=[crash], seed=seed)
    [noticed] = times(result, "1", "down")
    assert 3 < noticed - crash["at"] < LINGER / 2
    assert result.messages.by_type["Probe"].sent == 6


def test_a_frame_that_goes_unanswered_cuts_the_wait_short():
    crash = {"kind": "crash", "agents": ["1"], "at": 99}
    result = watched(count=2, gap=100, channel=BRISK | {"backoff": 500}, faults=[crash])
    assert times(result, "0", "down") == [pytest.approx(104, abs=0.5)]


@pytest.mark.parametrize("seed", range(8))
def test_linger_covers_an_end_that_is_never_told(seed):
    """1 hears 0 until 0 has given the link up, and nothing from then on."""
    one_way = {"kind": "cut", "links": [[1, 0]], "one_way": True, "at": 30}
    [first] = times(watched(channel=BRISK, faults=[one_way], seed=seed), "0", "down")
    both_ways = {"kind": "cut", "links": [[0, 1]], "at": first}
    [second] = times(watched(channel=BRISK, faults=[one_way, both_ways], seed=seed), "1", "down")
    assert first < second < 30 + LINGER


@pytest.mark.parametrize("seed", range(4))
def test_a_link_is_taken_back_through_heavy_loss(seed):
    cut = {"kind": "cut", "links": [[0, 1]], "at": 1, "until": 30}
    result = watched(faults=[cut, {"kind": "loss", "probability": 0.5}], seed=seed)
    assert [[what for *_, what in seen] for seen in result.metrics["links"].values()] == [
        ["down", "up"]
    ] * 2


def test_loss_that_the_settings_do_not_know_of_raises_no_false_alarm():
    tables = {"faults": [{"kind": "loss", "probability": 0.6}], "limits": {"duration": 30}}
    assert watched("grid:4x4", channel={"detector": "fixed"}, **tables).false_alarms > 0
    assert watched("grid:4x4", **tables).false_alarms == 0


class Loop(gridmote.Attack):
    """Repeats for ever all that it has heard from 0."""

    kind = "loop"
    level = "radio"

    def incoming(self, agent, sender, message):
        if sender == "0":
            agent.wake(2, message, background=True)
        return message

    def on_wake(self, agent, message):
        agent.forge("0", "1", message)
        agent.hit()
        agent.wake(2, message, background=True)


@pytest.mark.parametrize("count", [0, 8])
def test_no_frame_keeps_an_agent_alive_by_being_replayed_for_ever(count):
    result = watched(
        "complete:3",
        count,
        senders="012",
        channel=BRISK,
        faults=[{"kind": "crash", "agents": ["0"], "at": 10.5}],
        attacks=[{"kind": "loop", "agents": ["2"]}],
        plugins=[Loop],
        limits={"duration": 60},
    )
    assert result.injections[1].hits > 20
    [(noticed, *event)] = result.metrics["links"]["1"]
    assert event == ["0", "down"] and noticed < 10.5 + LINGER / 2


def test_an_error_as_a_link_goes_down_is_not_blamed_on_the_protocols_timer():
    class Fragile(gridmote.Protocol):
        def on_link_down(self, node, neighbour):
            raise KeyError(neighbour)

    crash = {"kind": "crash", "agents": ["0"], "at": 1}
    with pytest.raises(gridmote.AgentError, match="on a timer of the layer AdaptiveHeartbeats"):
        run_agents(lambda id, study: study.channel.reliable(Fragile()), "line:2", faults=[crash])


@pytest.mark.parametrize("largest", [2**63 - 1, 2**64 - 1, -(2**63)])
@pytest.mark.parametrize("field", ["my_boots", "your_boots", "number", "boots", "beat", "interval"])
def test_no_number_in_a_forged_frame_breaks_an_honest_agent(field, largest):
    class Overstate(gridmote.Attack):
        kind, level = "overstate", "radio"

        def outgoing(self, agent, to, message):
            if field not in message.__struct_fields__ or agent.memory.get(type(message)):
                return message
            agent.memory[type(message)] = True
            agent.hit()
            return msgspec.structs.replace(message, **{field: largest})

    attack, limits = {"kind": "overstate", "agents": ["1"]}, {"duration": 300}
    result = run("spanning-tree", "ring:4", plugins=[Overstate], attacks=[attack], limits=limits)
    assert result.injections[0].hits and result.time_s == 300
