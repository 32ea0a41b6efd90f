"""Carrying messages: what a transmission costs, where its copies go, and which are received.

`Delivery` is for links that are independent of each other. `radio/` and `shared_medium.py` extend
it.
"""

from collections import Counter
from collections.abc import Iterable
from typing import Any, Self

from gridmote.runtime.accounts.journal import MORE_COPIES, PART_RECEIVED, PART_SENT
from gridmote.runtime.accounts.ledger import Ledger
from gridmote.runtime.api.encoding import encode, encode_quickly
from gridmote.runtime.api.kinds import Kind, kind_of
from gridmote.runtime.api.messages import Label, Message, Purpose
from gridmote.runtime.engine.event import Event, new_event
from gridmote.runtime.engine.events import EventQueue
from gridmote.runtime.engine.wiring import Link, Wiring
from gridmote.runtime.faults.injection import Aimed
from gridmote.runtime.physics.energy import Price
from gridmote.runtime.physics.medium import MEMORY
from gridmote.runtime.physics.space import Space
from gridmote.runtime.ticks import NEVER
from gridmote.runtime.world import Member, Rules

Reach = tuple[tuple[Link, ...], Price, list[str]]


class Port:
    """An agent as the delivery sees it."""

    __slots__ = (
        *("_shares_links", "counted_as", "id", "index", "links", "on_battery", "rank", "serial"),
        *("up", "weights"),
    )

    def __init__(self, member: Member, rank: int, ids: list[str], wiring: Wiring) -> None:
        self.id, self.index, self.rank = ids[member.number], member.number, rank
        self.weights = {ids[wire[0]]: wire[1] for wire in member.wires}  # by neighbour
        self.links, self._shares_links = wiring.links_of(member), wiring.alike
        self.up, self.on_battery = True, False
        self.serial = 0  # of its latest transmission
        self.counted_as: Purpose | None = None

    def link_to(self, other: str) -> Link | None:
        if self._shares_links and other not in self.weights:
            return None
        return self.links.get(other)

    def reach(self, hearers: Iterable[str] | None) -> Reach:
        """The links to the hearers, the price of reaching the farthest, and those with no link."""
        raise NotImplementedError

    def pay(self, cost: float) -> float | None:
        """Take `cost` from the battery. If it falls short, returns what there was to take."""
        raise NotImplementedError


class Delivery:
    def __init__(
        self, rules: Rules, queue: EventQueue, ledger: Ledger, space: Space | None
    ) -> None:
        self._rules, self._queue, self._ledger, self._space = rules, queue, ledger, space
        self._header, self._latency = rules.links.header, queue.calendar.width
        # An agent often sends one message to each of its neighbours in turn.
        self._last_message: object = self
        self._last_kind: Any = None
        self._last_payload, self._last_rank, self._last_time = b"", -1, -1

    def send(self, port: Port, to: str, message: Message) -> None:
        """To one neighbour."""
        link = port.link_to(to)
        if link is None:
            self.address(port, port.id, to, (to,), message)
        elif (kind := self._charge(port, port.id, to, link, 1, link.price, message)) is not None:
            self._carry_on(link, port, port.id, kind, self._last_payload)

    def address(
        self,
        port: Port,
        sender: str,
        to: str | None,
        hearers: Iterable[str] | None,
        message: Message,
    ) -> None:
        """One transmission under the name `sender`, for these hearers or (None) for all."""
        links, price, strangers = port.reach(hearers)
        for stranger in strangers:
            if not isinstance(stranger, str):
                raise TypeError(f"an agent's id is a string, not {stranger!r}")
        kind = self._transmit(port, sender, to, links, price, message)
        if kind is not None and strangers:
            for stranger in sorted(strangers):
                self._add_copies(port, kind, 1)
                self._lose(port, kind, stranger, "no-link")

    def _transmit(
        self,
        port: Port,
        sender: str,
        to: str | None,
        links: tuple[Link, ...],
        price: Price,
        message: Message,
    ) -> Kind | None:
        """Charge one transmission and post its copies. None if the battery could not pay."""
        first = links[0] if links else None
        kind = self._charge(port, sender, to, first, len(links), price, message)
        if kind is not None:
            self._carry(port, sender, to, links, kind, self._last_payload, message)
        return kind

    def _charge(
        self,
        port: Port,
        sender: str,
        to: str | None,
        first: Link | None,
        copies: int,
        price: Price,
        message: Message,
    ) -> Kind | None:
        """Encode a message, pay for it, and enter it in the ledger."""
        is_again = to is not None and message is self._last_message and self._is_same_turn(port)
        if not is_again:
            self._encode(port, message)
        kind: Kind = self._last_kind
        payload = self._last_payload
        if port.counted_as:
            kind = kind.serving(port.counted_as)
        for_message, for_byte = price
        cost, now = for_message + for_byte * (len(payload) + self._header), self._queue.now
        if port.on_battery and (paid := port.pay(cost)) is not None:
            self._ledger.enter(now, port.rank, port.serial, PART_SENT, kind, paid, 0)
            return None
        port.serial += 1
        if to is not None and first is not None and (sender is port.id or sender == port.id):
            addressee, names = first.target, None
        else:
            addressee, names = 0, (to, sender)
        self._ledger.transmitted(
            now, port.rank, port.serial, kind, payload, cost, copies, addressee, names
        )
        return kind

    def _is_same_turn(self, port: Port) -> bool:
        """A field that is declared as a tuple may hold a list, and that may change between two."""
        return self._last_rank == port.rank and self._last_time == self._queue.now

    def _encode(self, port: Port, message: Message) -> None:
        kind = kind_of(message)
        try:
            payload = encode_quickly(message)
        except TypeError:
            payload = encode(message)
        self._last_message = message if kind.immutable else self
        self._last_kind, self._last_payload = kind, payload
        self._last_rank, self._last_time = port.rank, self._queue.now

    def _carry(
        self,
        port: Port,
        sender: str,
        to: str | None,
        links: tuple[Link, ...],
        kind: Kind,
        payload: bytes,
        message: Message,
    ) -> None:
        """Post the copies of the latest transmission."""
        for link in links:
            self._carry_on(link, port, sender, kind, payload)

    def _carry_on(self, link: Link, port: Port, sender: str, kind: Kind, payload: bytes) -> None:
        """One copy meets the link's own chance, and then its faults."""
        now, size = self._queue.now, len(payload) + self._header
        left = now if link.impairments is None else link.impairments.carry(now, size)
        if left < 0:  # it is `LOST`
            self._lose(port, kind, self._rules.ids[link.target], "link")
        elif not link.faults:
            self._post(port, sender, link, left + self._latency, kind, payload)
        else:
            for arrival in self._disturb(port, link, kind, left + self._latency):
                self._post(port, sender, link, min(arrival, NEVER), kind, payload)

    def _post(
        self, port: Port, sender: str, link: Link, arrival: int, kind: Kind, payload: bytes
    ) -> None:
        copy = new_event(link.rank, arrival, port.index, port.serial, kind, payload, sender)
        self._queue.post(link.calendar, copy)

    def _disturb(self, port: Port, link: Link, kind: Kind, due: int) -> list[int]:
        """When a copy arrives, after the faults on its link."""
        now, arrivals = self._queue.now, [due]
        for fault, stream in link.faults:
            if not fault.start <= now < fault.end:
                continue
            if fault.follows and not self._is_inside(fault, link.target):
                continue
            before, arrivals = arrivals, []
            for arrival in before:
                after = fault.entry.disturb(arrival, stream)
                arrivals += after
                fault.hits += after != (arrival,)
                if len(after) > 1:
                    self._add_copies(port, kind, len(after) - 1)
                elif not after:
                    self._lose(port, kind, self._rules.ids[link.target], fault.entry.kind)
        return arrivals

    def _is_inside(self, fault: Aimed, agent: int) -> bool:
        assert self._space
        return bool(fault.entry.contains(self._space.place(agent, self._queue.now)))

    def _add_copies(self, port: Port, kind: Kind, copies: int) -> None:
        self._ledger.enter(self._queue.now, port.rank, port.serial, MORE_COPIES, kind, 0.0, copies)

    def _lose(self, port: Port, kind: Kind, to: str, cause: str) -> None:
        """A copy of the latest transmission."""
        self._ledger.drop(self._queue.now, port.index, port.index, port.serial, kind, to, cause)

    def admit(self, port: Port, event: Event) -> bool:
        """Whether a copy that has arrived is received. If not, it is entered as dropped."""
        cause = self._spoilt(port, event) if port.up else "down"
        if cause is None and port.on_battery:
            for_message, for_byte = self._rules.receive_price
            if (paid := port.pay(for_message + for_byte * len(event.content))) is not None:
                self._ledger.enter(
                    event.time, port.rank, port.serial, PART_RECEIVED, event.kind, paid, 0
                )
                cause = "down"
        if cause is not None:
            self._ledger.drop(
                event.time, port.index, event.origin, event.serial, event.kind, port.id, cause
            )
        return cause is None

    def in_flight(self) -> Counter[Label]:
        """Counted from the calendar, not from the tallies, so that each checks the other."""
        return Counter(event.kind.label for event in self._queue.calendar.events() if event.kind)

    # What a shared medium adds.

    def _spoilt(self, port: Port, event: Event) -> str | None:
        """Why a copy that has arrived cannot be read, if so."""
        return None

    def overheard(self, port: Port, slots_ago: int, signal: type[Message] | None) -> list[str]:
        raise TypeError(f"only the last {MEMORY} slots of a shared medium can be overheard")

    def learn_of(self, news: Any) -> None:
        """Of what an agent of another shard has put on the air."""

    def unbooked_frames(self, time: int) -> int:
        """The repeats of the trains that were under way then."""
        return 0

    def on_notice(self, rank: int, notice: Any) -> None:
        """An event from the air is due at an agent."""

    def absorb(self, other: Self) -> None:
        """Take over the agents of another shard."""
