"""The engine's side of one agent: its radio, timers and accounts. `lifecycle` has the rest."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from hashlib import blake2b
from heapq import heappush
from random import Random
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from gridmote.runtime import trace
from gridmote.runtime.calendar import TIMER, Event
from gridmote.runtime.energy import Price
from gridmote.runtime.journal import MORE_COPIES, PART_RECEIVED, PART_SENT, TRANSMISSION, entry
from gridmote.runtime.ledger import Account, Drop, Tally, Travel
from gridmote.runtime.lifecycle import Life
from gridmote.runtime.links import Link
from gridmote.runtime.medium import MEMORY, Airing, Medium
from gridmote.runtime.messages import KINDS, Kind, Message, encode, kind_of, plain
from gridmote.runtime.protocol import Node
from gridmote.runtime.streams import Stream, derive
from gridmote.runtime.ticks import LONGEST_S, to_ticks
from gridmote.runtime.world import Member

if TYPE_CHECKING:
    from gridmote.runtime.shard import Shard


class Device(Node):
    __slots__ = (
        "_bit_noise",
        "_position",
        "_random",
        "frail",
        "id",
        "index",
        "life",
        "links",
        "neighbours",
        "on_battery",
        "protocol",
        "seat",
        "serial",
        "shard",
        "spent_moving",
        "timers",
        "up",
    )

    def __init__(self, shard: "Shard", seat: int, member: Member, links: dict[str, Link]) -> None:
        ids = shard.rules.ids
        self.shard = shard
        self.seat, self.index = seat, member.number
        self.id = ids[member.number]
        self.neighbours = MappingProxyType({ids[wire[0]]: wire[1] for wire in member.wires})
        self.links = links
        self.up = True
        self.serial = 0  # of the latest transmission
        self.timers: dict[Hashable, tuple[int, int, bool]] = {}  # number, due time, background
        self.spent_moving = 0.0
        self._bit_noise: Stream | None = None
        self._position = member.position
        self._random: Random | None = None
        self.protocol = member.protocol
        self.life = Life(self)
        self.on_battery = self.life.supply.capacity < math.inf
        self.frail = self.on_battery or shard.medium is not None  # each copy needs a closer look

    def move_to(self, shard: "Shard") -> None:
        """Live on in a shard that holds all the agents."""
        self.shard = shard
        for link in self.links.values():
            link.calendar = shard.calendar

    # What an agent can sense.

    @property
    def now(self) -> float:
        return self.life.read_clock()

    @property
    def true_time(self) -> int:
        return self.shard.now

    @property
    def random(self) -> Random:
        if self._random is None:
            self._random = Random(derive(self.shard.rules.seed, "agent", self.id))
        return self._random

    @property
    def position(self) -> tuple[float, float] | None:
        return self._position

    @property
    def battery(self) -> float:
        return self.life.supply.left(self.shard.now)

    @property
    def boots(self) -> int:
        return self.life.boots

    def locate(self, other: str) -> tuple[float, float] | None:
        raise TypeError("only an agent of a study with mobility can locate others")

    def move(self, to: tuple[float, float]) -> float:
        raise TypeError("only an agent of a study with mobility can move")

    def overheard(self, slots_ago: int, signal: type[Message] | None = None) -> list[str]:
        shard = self.shard
        if shard.medium is None or not 0 < slots_ago <= MEMORY:
            raise TypeError(f"only the last {MEMORY} slots of a shared medium can be overheard")
        slot = shard.now // shard.latency - slots_ago
        return shard.medium.heard(slot, self.links, signal.__name__ if signal else None)

    def sense(self) -> Any:
        return self.shard.sensed.get(self.id)

    def actuate(self, name: str, value: Any) -> None:
        if self.up:
            self.shard.actions.append((self.shard.now, self.index, name, plain(value)))

    def sign(self, text: str) -> int:
        return self.sign_as(self.id, text)

    def sign_as(self, signer: str, text: str) -> int:
        return derive(self.shard.rules.seed, "signature", signer, text) >> 64

    def verify(self, signer: str, text: str, signature: int) -> bool:
        return signature == self.sign_as(signer, text)

    # The radio.

    def send(self, to: str, message: Message) -> None:
        """For the usual case this is `_transmit` and `Calendar.file`, written out for speed."""
        link, shard = self.links.get(to), self.shard
        if link is None:
            self._address(self.id, to, (to,), message)
            return
        if self.frail or link.faults:
            self._transmit(self.id, to, (link,), link.price, message)
            return
        if message is shard.last_message and link.price is shard.last_price:
            kind, payload, size, cost = shard.encoding
        else:
            kind, payload = KINDS.get(type(message)) or kind_of(message), encode(message)
            size, price = len(payload), link.price
            cost = price[0] + price[1] * (size + shard.header)
            if kind.immutable:
                shard.last_message, shard.last_price = message, price
                shard.encoding = kind, payload, size, cost
        serial = self.serial = self.serial + 1
        now = shard.now
        shard.entries.append(
            entry(now, cost, self.seat, link.target, serial, kind.code, size, 1, TRANSMISSION)
        )
        if shard.trace_messages:
            shard.contents.append(payload)
        if link.channel is None:
            arrival, window = now + shard.latency, shard.next_window
        elif (left := link.channel.carry(now, size + shard.header)) is None:
            self.drop(self.index, serial, kind, to, "link")
            return
        else:
            arrival = left + shard.latency
            window = arrival // shard.latency
        bucket = link.calendar.buckets.get(window) or link.calendar.open(window)
        bucket.events.append((link.seat, arrival, self.index, serial, kind, payload, self.id))
        shard.filed += 1
        if arrival < bucket.first:
            bucket.first = arrival
        if arrival > bucket.last:
            bucket.last = arrival
        if arrival > shard.busy_until and not kind.background:
            shard.busy_until = arrival

    def broadcast(self, message: Message, to: Iterable[str] | None = None) -> None:
        if isinstance(to, str):
            raise TypeError(f"`to` takes several ids; write [{to!r}], or use send()")
        self._address(self.id, None, None if to is None else dict.fromkeys(to), message)

    def forge(self, sender: str, to: str | None, message: Message) -> None:
        self._address(sender, to, None if to is None else (to,), message)

    def _address(
        self, sender: str, to: str | None, hearers: Iterable[str] | None, message: Message
    ) -> None:
        links, price, strangers = self._reach(hearers)
        for stranger in strangers:
            if not isinstance(stranger, str):
                raise TypeError(f"an agent's id is a string, not {stranger!r}")
        if self._transmit(sender, to, links, price, message):
            for stranger in sorted(strangers):
                kind = kind_of(message)
                self._enter(MORE_COPIES, kind, copies=1)
                self.drop(self.index, self.serial, kind, stranger, "no-link")

    def _reach(self, hearers: Iterable[str] | None) -> tuple[list[Link], Price, list[str]]:
        """The links to the hearers, the price of reaching the farthest, and those with no link."""
        links, strangers = [], []
        for hearer in self.links if hearers is None else hearers:
            if hearer in self.links:
                links.append(self.links[hearer])
            else:
                strangers.append(hearer)
        price = max([link.price for link in links]) if links else self.shard.wiring.price(0.0)
        return links, price, strangers

    def _transmit(
        self, sender: str, to: str | None, links: Sequence[Link], price: Price, message: Message
    ) -> bool:
        """Charge one transmission and file its copies. False if the battery could not pay."""
        shard = self.shard
        kind = KINDS.get(type(message)) or kind_of(message)
        payload = encode(message)
        size = len(payload) + shard.header
        cost = price[0] + price[1] * size
        if self.on_battery and (paid := self.life.pay(cost)) is not None:
            self._enter(PART_SENT, kind, paid)
            return False
        serial = self.serial = self.serial + 1
        self._enter(TRANSMISSION, kind, cost, len(links), (payload, to, sender))
        if shard.medium is not None and not (len(links) == 1 and links[0].bit_error is None):
            airing = Airing(shard.now // shard.latency, self.id, kind.name if kind.signal else None)
            shard.medium.add(airing)
            shard.news.append(airing)
        arrivals: Iterable[int]
        on_time = (shard.now + shard.latency,)
        for link in links:
            if link.channel is None and not link.faults:
                arrivals = on_time
            else:
                arrivals = self._travel(link, kind, size)
            for arrival in arrivals:
                link.calendar.file((link.seat, arrival, self.index, serial, kind, payload, sender))
                shard.filed += 1
                if arrival > shard.busy_until and not kind.background:
                    shard.busy_until = arrival
        return True

    def _enter(
        self, what: int, kind: Kind, cost: float = 0.0, copies: int = 0, content: Any = (b"",)
    ) -> None:
        shard, size = self.shard, len(content[0])
        shard.entries.append(
            entry(shard.now, cost, self.seat, 0, self.serial, kind.code, size, copies, what)
        )
        if shard.trace_messages:
            shard.contents.append(content)

    def _travel(self, link: Link, kind: Kind, size: int) -> list[int]:
        """When one copy arrives, after the link's own chance and then the faults."""
        shard = self.shard
        now = shard.now
        left = link.channel.carry(now, size) if link.channel else now
        if left is None:
            self.drop(self.index, self.serial, kind, shard.rules.ids[link.target], "link")
            return []
        arrivals = [left + shard.latency]
        for fault, stream in link.faults:
            if not fault.start <= now < fault.end:
                continue
            if fault.follows and not shard.is_inside(fault, link.target):
                continue
            before, arrivals = arrivals, []
            for arrival in before:
                after = fault.entry.disturb(arrival, stream)
                arrivals += after
                fault.hits += after != (arrival,)
                if len(after) > 1:
                    self._enter(MORE_COPIES, kind, copies=len(after) - 1)
                elif not after:
                    to = shard.rules.ids[link.target]
                    self.drop(self.index, self.serial, kind, to, fault.entry.kind)
        return arrivals

    def admit(self, event: Event) -> bool:
        """Whether a copy can be received, by an agent that is down or `frail`."""
        _, _, origin, serial, kind, payload, _ = event
        shard = self.shard
        cause = None if self.up else "down"
        if cause is None and shard.medium is not None:
            size = len(payload) + shard.header
            cause = self._spoilt(shard.medium, shard.rules.ids[origin], kind, size)
        if cause is None and self.on_battery:
            for_message, for_byte = shard.receive_price
            if (paid := self.life.pay(for_message + for_byte * len(payload))) is not None:
                self._enter(PART_RECEIVED, kind, paid)
                cause = "down"
        if cause is not None:
            self.drop(origin, serial, kind, self.id, cause)
        return cause is None

    def _spoilt(self, medium: Medium, sender: str, kind: Kind, size: int) -> str | None:
        shard, bit_error = self.shard, self.links[sender].bit_error
        if bit_error is None:
            return None
        slot = shard.now // shard.latency - 1
        if not kind.signal and medium.collided(slot, sender, self.id, self.links):
            return "collision"
        if bit_error:
            self._bit_noise = self._bit_noise or Stream(shard.rules.seed, "noise", self.id)
            if self._bit_noise.random() >= (1 - bit_error) ** (8 * size):
                return "link"
        return None

    def drop(self, sender: int, serial: int, kind: Kind, to: str, cause: str) -> None:
        shard = self.shard
        shard.drops[Drop(sender, kind.name, cause)] += 1
        if shard.trace_messages:
            self.record(trace.DROP, sender, serial, kind.code, to, cause)

    # Timers.

    def set_timer(self, delay: float, tag: Hashable = None, *, background: bool = False) -> None:
        if not delay >= 0:
            raise ValueError(f"a timer's delay must be 0 or more seconds, not {delay!r}")
        if self.life.skews:
            delay = self.life.true_delay(delay)
        self.arm(tag, self.shard.now + to_ticks(min(delay, LONGEST_S + 1)), background)

    def arm(self, tag: Hashable, due: int, background: bool) -> None:
        if not self.up:  # the battery ran out earlier in this very handler
            return
        shard = self.shard
        if tag in self.timers:
            self.cancel_timer(tag)
        due = max(due, shard.now + 1)  # the present instant is already being handled
        number = self.schedule(due, TIMER, Device._ring, tag)
        self.timers[tag] = (number, due, background)
        shard.timers += not background

    def cancel_timer(self, tag: Hashable = None) -> None:
        timer = self.timers.pop(tag, None)
        if timer is not None and not timer[2]:
            self.shard.timers -= 1
            self.shard.keep_busy(self.shard.now)

    def _ring(self, detail: tuple[int, Hashable]) -> None:
        number, tag = detail
        timer = self.timers.get(tag)
        if timer is not None and timer[0] == number:
            self.cancel_timer(tag)
            self.protocol.on_timer(self, tag)

    def schedule(self, time: int, origin: int, action: Callable[..., None], detail: Any) -> int:
        """File `action(self, (number, detail))` for this agent. Returns the number."""
        shard = self.shard
        shard.filed += 1
        number = shard.filed  # orders this agent's own events as they were filed
        event = (self.seat, time, origin, number, None, action, (number, detail))
        if time < shard.until:
            heappush(shard.soon, event)
        else:
            shard.calendar.file(event)
        return number

    # Accounts.

    def note(self, name: str, value: Any) -> None:
        if type(value) is not float:
            value = plain(value)
        self.shard.notes[self.index, name] = value
        self.record(trace.NOTE, name, value)

    def record(self, *what: Any) -> None:
        shard = self.shard
        if shard.trace_notes:
            shard.asides.append((len(shard.entries), shard.now, self.index, *what))

    def travel(self, now: int) -> Travel | None:
        return None

    def account(self, now: int, tallies: dict[str, Tally], heard: int) -> Account:
        supply = self.life.supply
        report = plain(self.protocol.report())
        if not isinstance(report, dict):
            raise TypeError(f"report() must return a dict, not {report!r}")
        travel = self.travel(now)
        state = (self.up, report, *(travel or ()))
        return Account(
            index=self.index,
            tallies=tallies,
            idle=supply.idle(now),
            drained=supply.drained(now),
            moving=self.spent_moving,
            travel=travel,
            capacity=supply.capacity,
            up=self.up,
            died_at=self.life.died_at,
            first_down=self.life.first_down,
            report=report,
            waiting=self.protocol.waiting() if self.up else None,
            digest=blake2b(encode((heard, state)), digest_size=16).digest(),
        )
