"""The engine's side of one agent: the `Node` that its protocol is given."""

import functools
from collections.abc import Hashable, Iterable, Sequence
from hashlib import blake2b
from random import Random
from types import MappingProxyType
from typing import Any, get_args

from gridmote.runtime.accounts import trace
from gridmote.runtime.accounts.books import Account, GivenUp, Tally, Travel
from gridmote.runtime.api.encoding import encode, plain
from gridmote.runtime.api.messages import Label, Message
from gridmote.runtime.api.protocol import Node, Work
from gridmote.runtime.api.radio import Transceiver
from gridmote.runtime.api.storage import Storage
from gridmote.runtime.engine.delivery import Reach
from gridmote.runtime.engine.events import TIMER, Countdown
from gridmote.runtime.engine.lifecycle import Lifecycle, Timer
from gridmote.runtime.engine.radio.delivery import RadioDelivery
from gridmote.runtime.engine.radio.station import Station
from gridmote.runtime.engine.services import Services
from gridmote.runtime.faults.injection import Aimed
from gridmote.runtime.settings import LARGEST
from gridmote.runtime.streams import derive
from gridmote.runtime.ticks import LONGEST_S, parse_duration, to_ticks
from gridmote.runtime.world import Member

# Agents that have none share these, which saves memory. Nothing is put into either.
_NO_WORK: dict[str, float] = {}
_NO_TIMERS: dict[Hashable, Countdown] = {}
_ENDLESS_S = float(LONGEST_S + 1)


@functools.lru_cache(maxsize=4096)  # every hearer of a broadcast checks the same one
def _signature(seed: int, signer: str, text: str) -> int:
    return derive(seed, "signature", signer, text) >> 64


class Device(Station, Node):
    """It is also the delivery's `Port`, its MAC's `Station` and its lifecycle's `Body`."""

    __slots__ = (
        *("_position", "_queue", "_random", "_reach_of_all", "_services", "_storage", "_timers"),
        *("life", "mac", "neighbours", "protocol"),
    )

    def __init__(
        self, services: Services, rank: int, member: Member, injections: Sequence[Aimed]
    ) -> None:
        super().__init__(member, rank, services.rules.ids, services.wiring)
        self._services, self._queue = services, services.queue
        self.protocol = member.protocol
        self.neighbours = MappingProxyType(self.weights)
        self._timers = _NO_TIMERS
        self._position = member.position
        self._random: Random | None = None
        self._storage: Storage | None = None
        self._reach_of_all: Reach | None = None
        delivery = services.delivery
        self.mac = delivery.equip(self) if isinstance(delivery, RadioDelivery) else None
        self.life = Lifecycle(self, services, injections)
        self.switch()
        self.on_battery = self.life.on_battery

    def join(self, services: Services) -> None:
        """Live on in a shard that holds all the agents."""
        self._services, self._queue = services, services.queue
        self.life.services = services
        for neighbour in self.weights:
            self.links[neighbour].calendar = services.queue.calendar

    def afflict_links(self, faults: list[Aimed]) -> None:
        """With faults that have joined the run."""
        for link in self.links.values():
            self._services.wiring.afflict(link, self.id, faults)

    @property
    def node(self) -> Node:
        return self

    # Messages.

    def send(self, to: str, message: Message) -> None:
        self._services.delivery.send(self, to, message)

    def broadcast(self, message: Message, to: Iterable[str] | None = None) -> None:
        if isinstance(to, str):
            raise TypeError(f"`to` takes several ids; write [{to!r}], or use send()")
        hearers = None if to is None else dict.fromkeys(to)
        self._services.delivery.address(self, self.id, None, hearers, message)

    def forge(self, sender: str, to: str | None, message: Message) -> None:
        self._services.delivery.address(self, sender, to, None if to is None else (to,), message)

    def overheard(self, slots_ago: int, signal: type[Message] | None = None) -> list[str]:
        return self._services.delivery.overheard(self, slots_ago, signal)

    def reach(self, hearers: Iterable[str] | None) -> Reach:
        if hearers is None:
            if self._reach_of_all is None:  # its links are the same objects for life
                self._reach_of_all = self.reach(self.weights)
            return self._reach_of_all
        links, strangers, price = [], [], None
        for hearer in hearers:
            link = self.link_to(hearer)
            if link is None:
                strangers.append(hearer)
                continue
            links.append(link)
            if price is None or (link.price is not price and link.price > price):
                price = link.price
        return tuple(links), price or self._services.wiring.price(0.0), strangers

    def pay(self, cost: float) -> float | None:
        return self.life.pay(cost)

    def spend(self, energy: float, on: Work = "compute") -> None:
        if on not in get_args(Work):
            raise ValueError(f"energy is spent on {' or '.join(get_args(Work))}, not on {on!r}")
        if not 0 <= energy <= LARGEST:
            raise ValueError(f"the energy to spend must be a number from 0 up, not {energy!r}")
        self.charge(float(energy), on)

    def charge(self, cost: float, cause: str) -> bool:
        """Whether the agent could afford it. If not, it has spent what was left."""
        paid = self.life.pay(cost) if self.on_battery else None
        self._services.ledger.work[self.rank][cause] += cost if paid is None else paid
        return paid is None

    # The radio.

    @property
    def radio(self) -> Transceiver | None:  # type: ignore[override]
        return self.mac

    def draw(self, watts: float) -> None:
        self.life.draw(watts)

    def switch(self, *, afresh: bool = False) -> None:
        if self.mac:
            if afresh:
                self.mac.reset()
            self.mac.switch()

    def on_send_failed(self, to: str | None, message: Message, cause: str) -> None:
        self.protocol.on_send_failed(self, to, message, cause)

    # What an agent can sense.

    @property
    def now(self) -> float:
        return self.life.read_clock()

    @property
    def true_time(self) -> int:
        return self._queue.now

    @property
    def random(self) -> Random:
        if self._random is None:
            self._random = Random(derive(self._services.rules.seed, "agent", self.id))
        return self._random

    @property
    def position(self) -> tuple[float, float] | None:
        return self._position

    @property
    def battery(self) -> float:
        return self.life.supply.left(self._queue.now)

    @property
    def boots(self) -> int:
        return self.life.boots

    @property
    def storage(self) -> Storage:
        if self._storage is None:
            self._storage = Storage()
        return self._storage

    def locate(self, other: str) -> tuple[float, float] | None:
        raise TypeError("only an agent of a study with mobility can locate others")

    def move(self, to: tuple[float, float]) -> float:
        raise TypeError("only an agent of a study with mobility can move")

    def sense(self) -> Any:
        return self._services.sensed.get(self.id)

    def actuate(self, name: str, value: Any) -> None:
        if self.up:
            self._services.updates.actuate(self._queue.now, self.index, name, plain(value))

    def sign(self, text: str) -> int:
        return self.sign_as(self.id, text)

    def sign_as(self, signer: str, text: str) -> int:
        is_text = type(signer) is str and type(text) is str
        sign = _signature if is_text else _signature.__wrapped__
        return sign(self._services.rules.seed, signer, text)

    def verify(self, signer: str, text: str, signature: int) -> bool:
        return signature == self.sign_as(signer, text)

    # Timers.

    def set_timer(
        self, delay: float | str, tag: Hashable = None, *, background: bool = False
    ) -> None:
        if isinstance(delay, str):
            delay = parse_duration(delay)
        if not delay >= 0:
            raise ValueError(f"a timer's delay must be 0 or more seconds, not {delay!r}")
        if self.life.skews:
            delay = self.life.true_delay(delay)
        self.arm(tag, self._queue.now + to_ticks(min(delay, _ENDLESS_S)), background)

    def arm(self, tag: Hashable, due: int, background: bool) -> None:
        if not self.up:  # the battery ran out earlier in this very handler
            return
        queue = self._queue
        if not self._timers:
            self._timers = {}
        self.cancel_timer(tag)
        due = max(due, queue.now + 1)  # the present instant is already being handled
        timer = self._timers[tag] = Countdown(tag, due, background)
        queue.schedule(self.rank, due, TIMER, None, timer)
        queue.timers += not background

    def cancel_timer(self, tag: Hashable = None) -> None:
        timer = self._timers.pop(tag, None)
        if timer is not None:
            self._count_out(timer)
            timer.is_cancelled, timer.tag = True, None  # the tag is freed while it is in the cache

    def _count_out(self, timer: Countdown) -> None:
        if not timer.background:
            self._queue.timers -= 1
            self._queue.keep_busy(self._queue.now)

    def stop_timers(self) -> list[Timer]:
        timers = [(timer.tag, timer.due, timer.background) for timer in self._timers.values()]
        for tag, _, _ in timers:
            self.cancel_timer(tag)
        return timers

    def ring(self, timer: Countdown) -> None:
        if self._timers.pop(timer.tag, None) is not None:  # else its tag has changed since
            self._count_out(timer)
            self.protocol.on_timer(self, timer.tag)

    # Accounts.

    def note(self, name: str, value: Any, *, traced: bool = True) -> None:
        if type(value) is not float:
            value = plain(value)
        now, services = self._queue.now, self._services
        services.updates.note(now, self.index, name, value)
        if name == "link-down" and isinstance(value, str):
            services.ledger.given_up.append(GivenUp(now, self.id, value))
        if traced:
            services.ledger.record(now, self.index, trace.NOTE, name, value)

    def travel(self, now: int) -> Travel | None:
        return None

    def release(self) -> None:
        """The run is over. With these cycles broken, the agent is freed at once."""
        self.protocol = self.life = None  # type: ignore[assignment]
        self._timers.clear()

    def account(self, now: int, tallies: dict[Label, Tally], heard: int) -> Account:
        supply = self.life.supply
        report = plain(self.protocol.report())
        if not isinstance(report, dict):
            raise TypeError(f"report() must return a dict, not {report!r}")
        travel = self.travel(now)
        radio = self.mac.account(now) if self.mac else None
        work = self._services.ledger.work.get(self.rank)
        state = (self.up, report, *(travel or ()))
        return Account(
            index=self.index,
            tallies=radio.pricing(tallies) if radio else tallies,
            idle=radio.idle if radio else supply.idle(now),
            drained=supply.drained(now),
            drains=self.life.drains(),
            work=dict(work) if work else _NO_WORK,
            travel=travel,
            capacity=supply.capacity,
            up=self.up,
            died_at=self.life.died_at,
            first_down=self.life.first_down,
            report=report,
            waiting=self.protocol.waiting() if self.up else None,
            digest=blake2b(encode((heard, state)), digest_size=16).digest(),
            radio=radio,
        )
