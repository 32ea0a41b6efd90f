"""What the ledger yields: what was sent, heard and spent, for each agent and message type.

A transmission is *sent* once and puts one *copy* on each link that it uses. Every copy ends as
delivered, dropped or still in flight. Energy is totalled with `math.fsum`, whose result does not
depend on the order of its terms, and so not on the placement.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import msgspec

from gridmote.runtime.api.messages import Label

STATES = ("sending", "receiving", "overhearing", "listening", "sleeping")  # of a radio
MAC_COUNTS = (
    *("frames", "acknowledgements", "retries", "repeats"),
    *("collisions", "access_failures", "unacknowledged"),
)


class Tally(NamedTuple):
    """One agent's dealings in one message type, for one purpose."""

    sent: int
    bytes: int
    copies: int
    received: int
    transmit: float
    receive: float


class Drop(NamedTuple):
    """Drops are counted against the agent that sent the copy, wherever it was lost."""

    sender: int
    label: Label
    cause: str


class GivenUp(NamedTuple):
    """An agent took a link for dead."""

    time: int
    agent: str
    neighbour: str


class Reading(NamedTuple):
    """A shard's totals so far, for the timeline."""

    sent: int
    delivered: int
    dropped: int
    bytes: int
    up: int
    energy: list[float]  # terms of the total, which is summed exactly over all shards


class Travel(NamedTuple):
    """Where an agent that can move has got to."""

    place: tuple[float, float]
    distance: float
    moves: int


class RadioAccount(NamedTuple):
    """One agent's radio: its time in each state, its MAC's counts, and then its energy."""

    seconds: dict[str, float]
    counts: dict[str, int]
    transmit: dict[Label, float]
    receive: dict[Label, float]
    overhear: float
    idle: float
    sleep: float

    def pricing(self, tallies: dict[Label, Tally]) -> dict[Label, Tally]:
        """A type has the energy of all its frames, and of their acknowledgements."""
        return {
            label: tallies.get(label, Tally(0, 0, 0, 0, 0.0, 0.0))._replace(
                transmit=self.transmit.get(label, 0.0), receive=self.receive.get(label, 0.0)
            )
            for label in sorted({*tallies, *self.transmit, *self.receive})
        }


@dataclass(frozen=True)
class JammerCost:
    on_air_s: float
    energy: float


class Account(msgspec.Struct, gc=False):
    """One agent at the end of a run."""

    index: int
    tallies: dict[Label, Tally]
    idle: float
    drained: float
    drains: tuple[tuple[float, int], ...]  # those that go on: each one's rate, and its end
    work: dict[str, float]  # the energy for moving, computing and sensing
    travel: Travel | None
    capacity: float
    up: bool
    died_at: int | None
    first_down: int | None
    report: dict[str, Any]
    waiting: str | None
    digest: bytes
    radio: RadioAccount | None


@dataclass(slots=True)
class Books:
    """A shard's, or the whole run's, final figures."""

    accounts: list[Account]
    drops: Counter[Drop]
    in_flight: Counter[Label]
    given_up: list[GivenUp]
    hits: Counter[str]  # by the injection's label
    warnings: set[str]  # of what the agents' code has done
    jammers: dict[str, JammerCost]  # by label; every shard has them all

    def absorb(self, other: "Books") -> None:
        self.accounts += other.accounts
        self.drops.update(other.drops)
        self.in_flight.update(other.in_flight)
        self.given_up += other.given_up
        self.hits.update(other.hits)
        self.warnings |= other.warnings
