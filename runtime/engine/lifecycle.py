"""What befalls one agent: start, capture, crash and restart, a skewed clock, an empty battery.

A crash that keeps state is a pause: timers that fall due meanwhile ring at the restart. One that
loses state starts a fresh copy of the protocol. An empty battery is final. A disaster is a crash
of some agents and a cut of some links, unless the study mends it: then it is passed on as a shock.
"""

import copy
import math
import typing
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from gridmote.runtime.accounts import trace
from gridmote.runtime.api.attack import Attack, Captured, Hardware, capture, is_at_radio, stack_of
from gridmote.runtime.api.layer import Layer
from gridmote.runtime.api.protocol import Node, Protocol
from gridmote.runtime.api.splicing import obstacle_to, splice
from gridmote.runtime.engine.events import BATTERY, FAULT, START
from gridmote.runtime.engine.services import Services
from gridmote.runtime.engine.wiring import Link
from gridmote.runtime.faults.injection import Aimed
from gridmote.runtime.faults.kinds import ClockSkew, Crash, Drain, OutsideMessage, PowerCut, Shock
from gridmote.runtime.physics.supply import Supply
from gridmote.runtime.streams import Stream
from gridmote.runtime.ticks import NEVER, to_seconds, to_ticks

Timer = tuple[Hashable, int, bool]  # its tag, when it is due, and whether it is in the background


class Body(Hardware, typing.Protocol):
    """An agent as its lifecycle sees it."""

    index: int
    rank: int
    up: bool
    protocol: Protocol
    links: dict[str, Link]

    @property
    def node(self) -> Node:
        """What its protocol's handlers are given."""

    def stop_timers(self) -> list[Timer]:
        """Cancel all, and return them."""

    def arm(self, tag: Hashable, due: int, background: bool) -> None: ...

    def switch(self, *, afresh: bool = False) -> None:
        """It has gone down or come up, perhaps with its state lost."""


def _forgets(injections: Sequence[Aimed]) -> bool:
    return any(isinstance(a.entry, Crash) and a.entry.state == "lose" for a in injections)


class Lifecycle:
    __slots__ = (
        "_alarm",
        "_attacks",
        "_bitten",
        "_captors",
        "_crashes",
        "_device",
        "_drains",
        "_draw",
        "_forgot",
        "_paused",
        "_pristine",
        "_shocks",
        "_started",
        "boots",
        "died_at",
        "first_down",
        "services",
        "skews",
        "supply",
    )

    def __init__(self, device: Body, services: Services, injections: Sequence[Aimed]) -> None:
        """`injections` are all the shard's that strike agents rather than links."""
        rules = services.rules
        battery = None if device.id in rules.mains else rules.energy.battery
        self.supply = Supply(math.inf if battery is None else battery, rules.idle_power)
        self.services = services
        self.boots = 0
        self.died_at: int | None = None
        self.first_down: int | None = None
        self.skews: tuple[Aimed, ...] = ()
        self._device = device
        self._started = self._forgot = False
        self._alarm = NEVER
        self._draw = rules.idle_power  # while it is up
        self._drains: tuple[Aimed, ...] = ()
        self._bitten: tuple[str, ...] = ()
        self._paused: tuple[Timer, ...] = ()
        self._captors: tuple[Captured, ...] = ()
        self._shocks: tuple[Shock, ...] = ()
        self._attacks: tuple[Aimed, ...] = ()
        self._crashes: tuple[Aimed, ...] = ()
        self._pristine: Protocol | None = None
        if injections:
            mine = self._aimed_at_me(injections)
            self.expect(injections, copy.deepcopy(device.protocol) if _forgets(mine) else None)
        self._schedule(0, START, self._start)

    def _aimed_at_me(self, injections: Sequence[Aimed]) -> list[Aimed]:
        return [a for a in injections if self._device.id in a.targets and not a.mendable]

    def obstacle_to(self, aimed: Aimed, pristine: Protocol | None) -> str | None:
        """Why an injection cannot join the run, if it cannot."""
        device, mine = self._device, self._aimed_at_me([aimed])
        if _forgets(mine) and pristine is None:
            return "cannot be copied, and so cannot start afresh"
        if mine and isinstance(aimed.entry, Attack):
            holder = obstacle_to(aimed.entry, device.protocol, device.node)
            return holder and f"keeps its node in a {holder}, where no attack could reach it now"
        return None

    def expect(self, injections: Sequence[Aimed], pristine: Protocol | None) -> None:
        """None has begun yet. `pristine` is the protocol as it was before its start."""
        device, mine = self._device, self._aimed_at_me(injections)
        for aimed in injections:
            if device.id in aimed.cuts or (aimed.mendable and device.id in aimed.targets):
                self._expect_disaster(aimed)
        attacks = tuple([aimed for aimed in mine if isinstance(aimed.entry, Attack)])
        self._attacks += attacks
        self._crashes += tuple([aimed for aimed in mine if isinstance(aimed.entry, Crash)])
        if _forgets(mine):
            self._pristine = pristine
        self._capture(attacks)
        for aimed in mine:
            if aimed.end < NEVER:
                self._schedule(aimed.end, FAULT, self._end, aimed)
        for aimed in mine:
            is_message = isinstance(aimed.entry, OutsideMessage)
            self._schedule(aimed.start, FAULT, self._hear if is_message else self._begin, aimed)

    @property
    def on_battery(self) -> bool:
        return self.supply.capacity < math.inf

    @property
    def _now(self) -> int:
        return self.services.queue.now

    def _schedule(
        self, time: int, origin: int, action: Callable[[Any], None], detail: Any = None
    ) -> None:
        self.services.queue.schedule(self._device.rank, time, origin, action, detail)

    def _record(self, state: str) -> None:
        self.services.ledger.record(self._now, self._device.index, trace.STATE, state)

    def _start(self, _: None = None) -> None:
        device = self._device
        if device.up and not self._started:
            self._started = True
            self._watch_battery()
            if device.up:
                device.protocol.on_start(device.node)
        self._pass_on_shocks()

    def _begin(self, aimed: Aimed) -> None:
        if self.died_at is not None:
            return
        device, entry = self._device, aimed.entry
        if isinstance(entry, PowerCut) and self._now == aimed.start:
            self._gasp(aimed)
            return
        self._record(entry.kind)
        if isinstance(entry, Crash):
            aimed.hits += device.up or entry.state == "lose"
            self._forgot |= entry.state == "lose"
            self._switch_off()
        elif isinstance(entry, Drain):
            aimed.hits += 1
            self.services.ledger.supplies[device.rank] = self.supply
            if entry.rate is not None:
                self._drains += (aimed,)
                self._set_rates()
            if entry.amount is not None:
                self.supply.drain(self._now, entry.amount)
            elif entry.rate is None and self.on_battery:
                self.supply.drain(self._now, math.inf)
                self._die()
            self._watch_battery()
            # A quiet run waits to see the battery go.
            empty_at = self.supply.empty_at(self._now)
            time_limit = to_ticks(self.services.rules.limits.end)
            if entry.rate is not None and empty_at < min(aimed.end, time_limit):
                self.services.queue.keep_busy(empty_at)
        elif isinstance(entry, ClockSkew):
            self.skews += (aimed,)
        else:
            self._rouse_captors()

    def _end(self, aimed: Aimed) -> None:
        if self.died_at is not None:
            return
        self._record(f"{aimed.entry.kind}-end")
        self.skews = tuple(other for other in self.skews if other is not aimed)
        self._drains = tuple(other for other in self._drains if other is not aimed)
        self._set_rates()
        if isinstance(aimed.entry, Crash):
            self._restart()
        self._rouse_captors()

    # Disasters.

    def _expect_disaster(self, aimed: Aimed) -> None:
        device = self._device
        self._schedule(aimed.start, FAULT, self._strike, aimed)
        if not aimed.mendable:
            # On a copy, for the hits of a disaster are not the messages that it stops.
            cut = copy.copy(aimed), Stream(self.services.rules.seed, aimed.label)
            for other in aimed.cuts[device.id]:
                device.links[other].faults += (cut,)
        elif aimed.end < NEVER:
            self._schedule(aimed.end, FAULT, self._strike, aimed)

    def _strike(self, aimed: Aimed) -> None:
        device, shock = self._device, Shock(aimed.label)
        if aimed.active(self._now):
            shock = Shock(aimed.label, device.id in aimed.targets, aimed.cuts.get(device.id, ()))
        aimed.hits += sum(device.id < other for other in shock.breaks_links)
        if aimed.mendable:
            aimed.hits += shock.breaks_node
            self._shocks += (shock,)
            self._pass_on_shocks()

    def _pass_on_shocks(self) -> None:
        device = self._device
        while self._shocks and self._started and device.up:
            shock, self._shocks = self._shocks[0], self._shocks[1:]
            device.protocol.on_timer(device.node, shock)

    # Crashes.

    def _gasp(self, aimed: Aimed) -> None:
        device, empty_at = self._device, aimed.start + to_ticks(aimed.entry.reserve)
        if empty_at < aimed.end:
            self._schedule(empty_at, FAULT, self._begin, aimed)
            self.services.queue.keep_busy(empty_at)
        else:
            aimed.hits += device.up
        if device.up and self._started:
            device.protocol.on_power_cut(device.node)

    def _restart(self) -> None:
        device = self._device
        if device.up or any(crash.active(self._now) for crash in self._crashes):
            return
        device.up = True
        self.services.updates.switch(self._now, device.index, up=True)
        self._set_rates()
        device.switch(afresh=self._forgot)
        paused, self._paused = self._paused, ()
        if self._forgot and self._started and self._pristine is not None:
            self.boots += 1
            self._started = False
            device.protocol, self._captors = copy.deepcopy(self._pristine), ()
            self._capture(self._attacks)
        else:
            for timer in paused:
                device.arm(*timer)
        self._forgot = False
        self._watch_battery()
        self._start()

    def _switch_off(self) -> None:
        device = self._device
        device.up = False
        if self.first_down is None:
            self.first_down = self._now
        self.services.updates.switch(self._now, device.index, up=False)
        self._set_rates()
        device.switch()
        self._paused += tuple(device.stop_timers())

    # Attacks, and messages from outside.

    def _capture(self, attacks: Sequence[Aimed]) -> None:
        device = self._device
        for aimed in attacks:
            device.protocol, layer = capture(
                device.protocol, aimed, device, self.services.rules.seed
            )
            if layer is not None:
                self._captors = tuple(sorted((*self._captors, layer), key=is_at_radio))
                if self._started:
                    splice(layer, device.protocol, device.node)

    def _hear(self, aimed: Aimed) -> None:
        """It is handed in above the layers that only carry messages."""
        device = self._device
        if not (device.up and self._started):
            return
        aimed.hits += 1
        self._record(aimed.entry.kind)
        self.services.queue.keep_busy(self._now)
        node: Any = device.node
        for part in stack_of(device.protocol):
            if not (is_at_radio(part) or (isinstance(part, Layer) and part.transport)):
                part.on_message(node, aimed.entry.sender, copy.deepcopy(aimed.message))
                return
            node = part

    def _rouse_captors(self) -> None:
        if self._started and self._device.up:
            for captor in self._captors:
                captor.keep_time()

    # The clock.

    def read_clock(self) -> float:
        now = self.services.queue.now
        seconds = to_seconds(now)
        for skew in self.skews:
            error = skew.entry.offset + skew.entry.drift * to_seconds(now - skew.start)
            seconds += error
            if error:
                self._bite(skew)
        return seconds

    def true_delay(self, delay: float) -> float:
        """How long it really takes for this agent's clock to advance by `delay`."""
        drift = 0.0
        for skew in self.skews:
            drift += skew.entry.drift
            if skew.entry.drift:
                self._bite(skew)
        return delay / max(1 + drift, 0.1)

    def _bite(self, skew: Aimed) -> None:
        if skew.label not in self._bitten:
            self._bitten += (skew.label,)
            skew.hits += 1

    # The battery.

    def pay(self, cost: float) -> float | None:
        """Take `cost` from the battery. If it falls short, returns what there was to take."""
        if self.died_at is not None:
            return 0.0
        paid = self.supply.pay(self.services.queue.now, cost)
        if paid < cost:
            self._die()
            return paid
        self._watch_battery()
        return None

    def draw(self, watts: float) -> None:
        """The steady draw changes. A battery that this finds empty dies in an event of its own."""
        self._draw = watts
        self._set_rates()
        if self.on_battery and self._device.up:
            self._set_alarm(max(self.supply.empty_at(self._now), self._now + 1))

    def drains(self) -> tuple[tuple[float, int], ...]:
        return tuple([(aimed.entry.rate, aimed.end) for aimed in self._drains])

    def _check_battery(self, _: None) -> None:
        if self._alarm == self._now:
            self._alarm = NEVER
            self._watch_battery()

    def _watch_battery(self) -> None:
        """Die if the battery is empty, and else be sure to look again before it can be."""
        if self.supply.capacity == math.inf or self.died_at is not None:
            return
        now = self.services.queue.now
        empty_at = self.supply.empty_at(now)
        if empty_at <= now:
            self._die()
        else:
            self._set_alarm(empty_at)

    def _set_alarm(self, empty_at: int) -> None:
        if empty_at < self._alarm:
            # Every message brings the end nearer. Looking halfway saves an event for each.
            self._alarm = empty_at if self._alarm == NEVER else (self._now + empty_at + 1) // 2
            self._schedule(self._alarm, BATTERY, self._check_battery)

    def _die(self) -> None:
        self.died_at = self._now
        self.services.queue.keep_busy(self._now)  # so that neighbours get to notice
        self._drains = ()
        self._record("battery-empty")
        self._switch_off()

    def _set_rates(self) -> None:
        self.services.ledger.supplies[self._device.rank] = self.supply
        idle = self._draw if self._device.up else 0.0
        drain = math.fsum([aimed.entry.rate for aimed in self._drains])
        self.supply.set_rates(self._now, idle, drain)
