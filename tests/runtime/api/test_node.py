"""What a protocol may put in messages, reports, storage and timers."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.typing import NDArray

import gridmote
from gridmote.runtime.api.encoding import as_array, encode

from local_shards import shipped
from support import Pinger, pings, run_agents


class Table(gridmote.Message):
    by_number: dict[int, float]
    by_link: dict[tuple[str, str], set[int]]


class Vector(gridmote.Message):
    values: np.ndarray
    counts: NDArray[np.int16]


class Teller(gridmote.Protocol):
    heard = None

    def __init__(self, message):
        self.message = message

    def on_start(self, node):
        for neighbour in node.neighbours:
            node.send(neighbour, self.message)

    def on_message(self, node, sender, message):
        self.heard = message
        node.note("heard", {(sender, node.id): 1})


def test_keys_need_not_be_strings(cli):
    table = Table({2: 0.5, 1: 1.5}, {("a", "b"): {3, 1}})

    class Reporter(Teller):
        def report(self):
            assert self.heard == table
            return {"own": {1: "a", ("x", 2): "b", None: "c", np.int64(7): "d"}}

    result = run_agents(lambda *_: Reporter(table), "line:2", out="run", output={"report": True})
    assert result.metrics["own"]["0"] == {"1": "a", '["x",2]': "b", "null": "c", "7": "d"}
    status, out, _ = cli("trace", "run")
    assert status == 0 and '"by_number":{"1":1.5,"2":0.5}' in out


KEYS = st.none() | st.integers(-9, 9) | st.text(max_size=2) | st.tuples(st.integers(0, 3))


@given(st.dictionaries(KEYS, st.frozensets(KEYS, max_size=3)), st.randoms())
def test_the_bytes_do_not_depend_on_the_order_of_a_dict(value, random):
    items = random.sample(list(value.items()), len(value))
    assert encode([dict(items)]) == encode([value])


def vectors(message, **options):
    class Reporter(Teller):
        def report(self):
            values, counts = self.heard.values, self.heard.counts
            return {"got": [values, counts], "types": [str(values.dtype), str(counts.dtype)]}

    return run_agents(
        lambda _, study: study.channel.reliable(Reporter(message)), "line:2", **options
    )


@pytest.mark.usefixtures("one_ray")
@pytest.mark.parametrize("placement", ["inline", "shards"])
def test_an_array_arrives_as_one(placement):
    result = vectors(Vector(np.eye(2), np.arange(2)), placement=placement)
    assert result.metrics["got"]["1"] == [[[1, 0], [0, 1]], [0, 1]]
    assert result.metrics["types"]["1"] == ["float64", "int16"]


def test_an_array_that_does_not_fit_its_type_is_an_error():
    with pytest.raises(gridmote.AgentError, match="do not fit"):
        vectors(Vector(np.eye(2), np.array([0.5, 70_000])))


@pytest.mark.parametrize(
    ("keys", "got"), [({}, [[9, 9], [0, 1]]), ({"fields": ["counts"]}, [[1, 1], [9, 9]])]
)
def test_a_liar_alters_an_array(keys, got):
    liar = {"kind": "liar", "agents": ["0"], "value": 9.0, **keys}
    result = vectors(Vector(np.ones(2), np.arange(2)), attacks=[liar])
    assert result.metrics["got"] == {"0": [[1, 1], [0, 1]], "1": got}
    assert result.injections[0].hits == 1


def test_storage_outlives_a_crash_and_holds_only_what_was_written():
    class Saver(gridmote.Protocol):
        def on_start(self, node):
            self.found = dict(node.storage)
            if not node.boots:
                log = node.storage["log"] = [node.id]
                log.append("never saved")
                node.storage.setdefault("votes", []).append("never saved")
                node.storage["votes"] += ["saved"]
                node.storage.get("votes").append("never saved")

        def report(self):
            return self.found

    reboot = {"kind": "crash", "state": "lose", "agents": ["1"], "at": 1, "until": 2}
    result = run_agents(lambda _, study: study.channel.reliable(Saver()), "line:2", faults=[reboot])
    assert result.metrics == {"log": {"1": ["1"]}, "votes": {"1": ["saved"]}}


def test_a_timer_takes_a_duration():
    assert pings(count=3, gap="250ms").digest == pings(count=3, gap=0.25).digest
    with pytest.raises(gridmote.AgentError, match="'soon' is not a duration"):
        pings(gap="soon")


@pytest.mark.parametrize(("count", "sent"), [(2, 2), (10**6, 6)])
def test_a_run_of_a_fixed_length_lasts_just_that_and_passes(count, sent):
    result = pings(count=count, limits={"duration": "5.5s"})
    assert (result.passed, result.time_s, result.messages.sent) == (True, 5.5, sent)
    assert result.warnings == []
    assert result.energy.by_cause["idle"] == pytest.approx(
        5.5 * pings(limits={"duration": 1}).energy.by_cause["idle"]
    )


def test_a_fixed_length_hides_no_limit_no_stall_and_no_fault_that_never_came():
    assert pings(limits={"duration": "2h"}).time_s == 7200
    assert pings(limits={"duration": 5, "time": 2}).status == "limit"
    late = pings(limits={"duration": 5}, faults=[{"kind": "crash", "count": 1, "at": 6}])
    assert late.status == "limit" and "limits.duration comes before" in late.warnings[-1]

    class Stuck(Pinger):
        def waiting(self):
            return "an answer"

    assert run_agents(lambda *_: Stuck(1), "line:2", limits={"duration": 5}).status == "stalled"


def test_an_array_of_the_largest_integers_is_not_rounded():
    assert as_array(np.ndarray, [[1, 2**63 + 1]]).tolist() == [[1, 2**63 + 1]]
    assert as_array(np.ndarray, [0.5, 2.0**63]).dtype == float


def test_an_agent_pays_for_its_own_work_until_its_battery_is_empty():
    class Worker(gridmote.Protocol):
        def on_start(self, node):
            node.spend(0.25, "sense")
            node.spend(0.5 if node.id == "0" else 2.0)

    energy = {"model": "first-order", "battery": 1}
    result = run_agents(lambda id, study: Worker(), "line:2", energy=energy)
    assert [
        (row["energy_sense"], row["energy_compute"], row["up"]) for row in result.tables.agents
    ] == [
        (0.25, 0.5, True),
        (0.25, 0.75, False),
    ]
    assert result.energy.total == result.tables.timeline[-1]["energy"] == 1.75


@pytest.mark.parametrize("delay", [np.float32(0.7), np.float64(0.7), Fraction(2, 3), 2, 1e-9 * 2.5])
def test_a_timers_delay_is_rounded_as_its_own_type_has_it(delay):
    class Once(gridmote.Protocol):
        def on_start(self, node):
            node.set_timer(delay)

        def on_timer(self, node, tag):
            self.at = node.now

        def report(self):
            return {"at": self.at}

    at = run_agents(lambda id, study: Once(), "line:1").metrics["at"]["0"]
    assert at == round(delay * 1_000_000_000) / 1_000_000_000


@pytest.mark.parametrize("to", [None, "1"])
def test_a_message_that_is_sent_again_later_is_read_again(to):
    class Seen(gridmote.Message):
        numbers: tuple[int, ...]

    class Teller(gridmote.Protocol):
        def on_start(self, node):
            self.message, self.heard = Seen([]), []
            if node.id == "0":
                self.on_timer(node, None)

        def on_timer(self, node, tag):
            self.message.numbers.append(7)
            node.broadcast(self.message) if to is None else node.send(to, self.message)
            if node.now < 2:
                node.set_timer(1)

        def on_message(self, node, sender, message):
            self.heard.append(len(message.numbers))

        def report(self):
            return {"heard": self.heard}

    assert run_agents(lambda id, study: Teller(), "line:2").metrics["heard"]["1"] == [1, 2, 3]


def test_a_protocol_travels_with_its_attributes_whatever_guards_them():
    @dataclass(frozen=True)
    class Frozen(gridmote.Protocol):
        value: int

    class Guarded(gridmote.Protocol):
        value = property(lambda self: vars(self)["value"], lambda self, value: 1 / 0)

    guarded, plain = Guarded(), Pinger(3)
    vars(guarded)["value"], plain.value, plain.itself = 5, 5, plain
    arrived = shipped([Frozen(5), guarded, plain])
    assert [each.value for each in arrived] == [5, 5, 5] and arrived[2].itself is arrived[2]


@pytest.mark.parametrize("delay", [np.int32(5), np.uint8(5), np.array(5, np.int16), np.float64(5)])
def test_a_delay_may_be_any_of_numpys_numbers(delay):
    result = run_agents(lambda id, study: Pinger(2, gap=delay), "line:2")
    assert [time for time, *_ in result.metrics["heard"]["1"]] == [0.01, 5.01]


def test_a_note_that_msgpack_cannot_hold_is_traced_as_text():
    class Noter(gridmote.Protocol):
        def on_start(self, node):
            node.note(np.str_("key"), 2**64)
            node.note("small", 3)

    run_agents(lambda id, study: Noter(), "line:1", out="run")
    noted = [(event["name"], event["value"]) for event in gridmote.trace("run")]
    assert noted == [("key", str(2**64)), ("small", 3)]
