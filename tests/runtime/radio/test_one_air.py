"""Whatever is sent and whatever strikes, the books balance, and the shards change nothing."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chatter import talk, worlds
from local_shards import local_shards
from support import figures


@settings(max_examples=settings().max_examples * 2)
@given(worlds(), st.integers(2, 3), st.sampled_from([0, 5, 40]))
def test_shards_change_nothing_and_the_books_balance(world, shards, gather_after):
    whole = talk(*world)  # which holds the copies to account
    with local_shards(min(shards, whole.agents), gather_after):
        assert figures(talk(*world)) == figures(whole)

    assert whole.tables.timeline[-1]["energy"] == pytest.approx(whole.energy.total)
    assert sum(each["frames"] for each in whole.tables.agents) == whole.radio.frames
    battery = world[1]["energy"].get("battery", math.inf)
    for agent in whole.tables.agents:
        seconds = sum(value for key, value in agent.items() if key.endswith("ing_s"))
        assert agent["energy"] <= battery * (1 + 1e-6)
        if not any(fault["kind"] == "crash" for fault in world[1]["faults"]):
            assert seconds == pytest.approx(agent["died_at_s"] or whole.time_s)
