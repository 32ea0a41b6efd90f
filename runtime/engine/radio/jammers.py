"""The jammers of a run: what each puts on the air, and what that costs it.

A reactive one needs a CCA to notice a frame and a turnaround to answer it, and then sends until the
frame ends. Every shard hears of every frame, so each works out the same cost.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gridmote.runtime.accounts.books import JammerCost
from gridmote.runtime.api.jammer import Jammer
from gridmote.runtime.faults.injection import Aimed
from gridmote.runtime.physics.radio.profiles import milliwatts
from gridmote.runtime.physics.radio.propagation import Spot
from gridmote.runtime.physics.radio.receiver import Receiver
from gridmote.runtime.physics.radio.signal import Hearers, Signal
from gridmote.runtime.physics.space import Leg, Point
from gridmote.runtime.ticks import NEVER, to_seconds
from gridmote.runtime.world import Rules

_NOBODY = Hearers((), ())
_MOST_STEPS = 100  # of a metre or more, in which a jammer's strength follows an agent's move
_MOST_UNCOUNTED = 64  # bursts


class _Transmitter:
    def __init__(self, source: int, aimed: Aimed, rules: Rules) -> None:
        assert rules.propagation
        entry, self._propagation = aimed.entry, rules.propagation
        self.source, self.aimed = source, aimed
        self.dbm = self._propagation.radio.usual_dbm if entry.power_dbm is None else entry.power_dbm
        self._spot: Spot = tuple(entry.place) if entry.place else rules.numbers[entry.beside]
        self._at_rest: dict[int, float] | None = None
        self.bursts: list[Signal] = []
        self._counted_to = self._on_air = 0

    def powers(self, places: Any = None) -> dict[int, float]:
        """In mW, at each agent that it reaches."""
        if places is None and self._at_rest is not None:
            return self._at_rest
        aimed = self.aimed
        hearers = self._propagation.around(self._spot, aimed.label, self.dbm, aimed.start, places)
        powers = dict(zip(*hearers, strict=True))
        if places is None:
            self._at_rest = powers
        return powers

    def on_air(self, until: int) -> int:
        """The ticks for which a reactive one has sent."""
        since = self._counted_to
        for first, last in sorted(s for burst in self.bursts for s in burst.spans(since, until)):
            self._on_air += max(last - max(first, since), 0)
            since = max(since, last)
        self._counted_to = max(self._counted_to, until)
        self.bursts = [burst for burst in self.bursts if burst.end > until]
        return self._on_air


class Jammers:
    def __init__(self, rules: Rules, injections: Sequence[Aimed], first: int = 0) -> None:
        assert rules.propagation
        self._rules, self._radio = rules, rules.propagation.radio
        own = [aimed for aimed in injections if isinstance(aimed.entry, Jammer)]
        self._all = [_Transmitter(-1 - n, aimed, rules) for n, aimed in enumerate(own, first)]
        self.reactive = [each for each in self._all if each.aimed.entry.mode == "reactive"]
        self._constant = [each for each in self._all if each not in self.reactive]

    def add(self, injections: Sequence[Aimed]) -> "Jammers":
        """Returns the new ones alone."""
        new = Jammers(self._rules, injections, len(self._all))
        self._all += new._all
        self.reactive += new.reactive
        self._constant += new._constant
        return new

    def hit(self, source: int, times: int = 1) -> None:
        self._all[-1 - source].aimed.hits += times

    def expose(self, agent: int, receiver: Receiver) -> list[Signal]:
        """File the constant jammers with a receiver. Returns the signals that reach it."""
        return list(self._expose(agent, receiver, 0, NEVER, None))

    def follow(self, leg: Leg, receiver: Receiver, past: list[Signal]) -> list[Signal]:
        """The same for an agent that moves. `past` is what it was last exposed to."""
        if not self._constant:
            return []
        for signal in past:
            signal.cut(leg.start)
        steps = min(math.ceil(math.dist(leg.origin, leg.goal)), _MOST_STEPS)
        times = [leg.start + (leg.end - leg.start) * step // steps for step in range(steps + 1)]
        way = np.linspace(leg.origin, leg.goal, 2 * steps + 1)
        spells = zip(times, [*times[1:], NEVER], [*way[1::2], way[-1]], strict=True)
        return [signal for spell in spells for signal in self._expose(leg.agent, receiver, *spell)]

    def _expose(
        self, agent: int, receiver: Receiver, since: int, until: int, place: Point | None
    ) -> Iterator[Signal]:
        places = None
        if place is not None:
            places = np.full((len(self._rules.ids), 2), np.inf)
            places[agent] = place
        for jammer in self._constant:
            start, end = max(since, jammer.aimed.start), min(until, jammer.aimed.end)
            if start < end and (mw := jammer.powers(places).get(agent)):
                signal = Signal(jammer.source, start, end - start, _NOBODY)
                receiver.file(signal, mw)
                yield signal

    def echoes(self, signal: Signal, dbm: float, now: int, places: Any) -> tuple[Signal, ...]:
        """With which the reactive jammers answer a frame, or each copy of it."""
        timing, echoes = self._radio.timing, []
        delay = timing.cca + timing.turnaround
        for jammer in self.reactive:
            if not jammer.aimed.active(signal.start):
                continue
            powers = jammer.powers(places)
            heard = powers.get(signal.source, 0.0) * milliwatts(dbm - jammer.dbm)
            if heard >= milliwatts(self._radio.sensitivity_dbm):
                hearers = Hearers(list(powers), list(powers.values()))
                start, airtime = signal.start + delay, signal.airtime - delay
                echo = Signal(jammer.source, start, airtime, hearers, period=signal.period)
                echo.end = echo.planned_end = min(signal.end, jammer.aimed.end)
                echoes.append(echo)
        return tuple(echoes)

    def count(self, echoes: Sequence[Signal], settled: int) -> None:
        for echo in echoes:
            jammer = self._all[-1 - echo.source]
            jammer.bursts.append(echo)
            if len(jammer.bursts) > _MOST_UNCOUNTED:
                jammer.on_air(settled)

    def costs(self, now: int) -> dict[str, JammerCost]:
        """By label. A jammer has the agents' radio, and a reactive one listens in between."""
        radio, costs = self._radio, {}
        for jammer in self._all:
            active = max(min(jammer.aimed.end, now) - jammer.aimed.start, 0)
            sending = jammer.on_air(now) if jammer in self.reactive else active
            energy = radio.watts(radio.transmit_current(jammer.dbm)) * to_seconds(sending)
            energy += radio.watts(radio.receive_ma) * to_seconds(active - sending)
            costs[jammer.aimed.label] = JammerCost(to_seconds(sending), energy)
        return costs
