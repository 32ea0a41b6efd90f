"""A shard's ledger: all that its agents send, receive, lose and spend is entered here.

A transmission or a delivery is one packed entry of the journal. The entries are added up a page at
a time, for each agent and message type and for the digest, and the page then goes into the trace.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gridmote.runtime.accounts import trace
from gridmote.runtime.accounts.books import Drop, GivenUp, Reading, Tally
from gridmote.runtime.accounts.journal import DELIVERY, ENTRY, TRANSMISSION
from gridmote.runtime.accounts.page import Page
from gridmote.runtime.accounts.tallies import Tallies
from gridmote.runtime.api.kinds import Kind
from gridmote.runtime.api.messages import Label
from gridmote.runtime.physics.supply import Supply
from gridmote.runtime.ticks import NEVER, to_seconds
from gridmote.runtime.world import Rules

_PAGE = 8192  # entries of the journal; they are read while they are still in the processor's cache


def _no_work() -> defaultdict[str, float]:
    return defaultdict(float)


class Ledger:
    def __init__(self, rules: Rules, ranks: range) -> None:
        self._rules = rules
        self._tallies = Tallies(ranks, rules.links.header, rules.receive_price)
        self._page = Page()
        self._traces, self._traces_messages = rules.trace != "off", rules.trace == "full"
        self._page_size = _PAGE
        self._contents: list[Any] = []  # for the trace: the payload of each entry
        self._records: list[trace.Record] = []  # and all else, each after so many entries
        self._tallied = 0  # entries of the open page
        self._window = 0  # the start of the latest one with events
        self._blocks: list[bytes] = []
        self.drops: Counter[Drop] = Counter()
        self.given_up: list[GivenUp] = []
        self.supplies: dict[int, Supply] = {}  # by rank: those that do not just idle
        # By rank and cause: the energy for moving, computing and sensing.
        self.work: defaultdict[int, defaultdict[str, float]] = defaultdict(_no_work)

    # Entering.

    def open_window(self, start: int) -> None:
        self._window = start

    def transmitted(
        self,
        now: int,
        rank: int,
        serial: int,
        kind: Kind,
        payload: bytes,
        cost: float,
        copies: int,
        addressee: int,
        names: tuple[str | None, str] | None,
    ) -> None:
        """Unless the `addressee`'s index says all, `names` has its id and the claimed sender's."""
        size = len(payload)
        self._page.write(now, cost, rank, addressee, serial, kind.code, size, copies, TRANSMISSION)
        if self._traces_messages:
            self._contents.append(payload if names is None else (payload, *names))

    def delivered(
        self,
        now: int,
        rank: int,
        sender: int,
        serial: int,
        kind: Kind,
        payload: bytes,
        check: int,
        forged_name: str | None,
    ) -> None:
        """`check` is the checksum of the payload, and then of the name if that is forged."""
        self._page.write(now, 0.0, rank, sender, serial, kind.code, len(payload), check, DELIVERY)
        if self._traces_messages:
            self._contents.append(payload if forged_name is None else (payload, None, forged_name))

    def enter(
        self, now: int, rank: int, serial: int, what: int, kind: Kind, cost: float, count: int
    ) -> None:
        """Any other entry, which is not for the trace."""
        self._page.write(now, cost, rank, 0, serial, kind.code, 0, count, what)
        if self._traces_messages:
            self._contents.append((b"",))

    def drop(
        self, now: int, agent: int, sender: int, serial: int, kind: Kind, to: str, cause: str
    ) -> None:
        """A copy was lost at `agent`, which is its sender or its receiver."""
        self.drops[Drop(sender, kind.label, cause)] += 1
        if self._traces_messages:
            self.record(now, agent, trace.DROP, sender, serial, kind.code, to, cause)

    def record(self, now: int, agent: int, *what: Any) -> None:
        """Something for the trace alone."""
        if self._traces:
            self._records.append((self._page.count, now, agent, *what))

    # Adding up.

    def turn_page_if_full(self) -> None:
        if self._page.count >= self._page_size:
            self.turn_page()

    def turn_page(self) -> None:
        self._tally()
        if self._contents or self._records:
            page = self._page.read(0) if self._traces_messages else b""
            self._blocks.append(trace.pack_block(page, self._contents, self._records))
        self._page.clear()
        self._contents, self._records = [], []
        self._tallied = 0

    def _tally(self) -> None:
        if self._tallied < self._page.count:
            entries = np.frombuffer(self._page.read(self._tallied), ENTRY)
            self._tallies.enter(entries, self._window if self._rules.tracks_answer else NEVER)
            self._tallied = self._page.count

    # Reading.

    def reading(self, now: int, down: int) -> Reading:
        """It is taken often, so it makes no call for an agent that nothing has befallen."""
        self._tally()
        tallies, agents = self._tallies, len(self._tallies.ranks)
        calm, idle = agents - len(self.supplies), self._rules.idle_power * to_seconds(now)
        # Their sum is exactly `calm` times `idle`, which one product would round.
        energy = tallies.energy() + [idle * 2**n for n in range(calm.bit_length()) if calm >> n & 1]
        for supply in self.supplies.values():
            energy += supply.idle(now), supply.drained(now)
        return Reading(
            sent=tallies.total("sent"),
            delivered=tallies.total("received"),
            dropped=self.drops.total(),
            bytes=tallies.total("bytes"),
            up=agents - down,
            energy=[*energy, *(term for own in self.work.values() for term in own.values())],
        )

    def cost(self, now: int, last: int) -> tuple[int, int, list[float], int]:
        """As `Tallies.after`, for all but this window's events after `last`."""
        so_far = self.reading(now, down=0)
        sent, size, later, frames = self._tallies.after(last)
        energy = so_far.energy + [-term for term in later]
        return so_far.sent - sent, so_far.bytes - size, energy, self._tallies.frames - frames

    def by_agent(self) -> Iterator[tuple[dict[Label, Tally], int]]:
        """In the order of their ranks: each agent's tallies, and the digest of what it heard."""
        self._tally()
        return self._tallies.by_agent()

    def trace_blocks(self) -> list[bytes]:
        """Those that have not been taken yet."""
        self.turn_page()
        blocks, self._blocks = self._blocks, []
        return blocks

    def absorb(self, others: Sequence["Ledger"]) -> None:
        """Take in those of the ranks that follow."""
        self.turn_page()
        for other in others:
            self._blocks += other.trace_blocks()
            self.drops += other.drops
            self.given_up += other.given_up
            self.supplies |= other.supplies
            self.work |= other.work
        self._tallies.absorb([other._tallies for other in others])
