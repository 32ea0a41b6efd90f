"""The chance that a meter's packet arrives in time, after Aalamifar and Lampe (2018), section II.

Numbers in brackets are their equations. Time is counted in slots.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridmote.solvers.arrays import Floats, Ints
from gridmote.solvers.metering.mesh import Mesh, Routes, relays
from gridmote.solvers.metering.traffic import CLASSES, POWER_QUALITY, READING, Superframe, Traffic

_LEVELS = 256  # of contention, at which the back-off's delays are tabulated
_LONGEST_TURN = 32  # reserved slots; a packet that waits longer at one hop counts as late
_DAMPING = 1e-8 ** (1 / _LONGEST_TURN)  # keeps longer waits from folding back onto short ones


class Hop(NamedTuple):
    """How each meter gets packets of one kind to its parent."""

    within: Callable[[Ints, Ints], Floats]  # for meters, the chance to within so many slots
    queueing: Floats  # infinite where the meter is saturated


@dataclass(frozen=True)
class Model:
    frame: Superframe
    header: int  # bytes
    load: float = 1.0  # times the rates of Table I

    def lowest(self, mesh: Mesh, routes: Routes) -> Floats:
        """For each meter, the lower of its critical and its non-critical reliability."""
        return self.of(READING, mesh, routes).clip(max=self.of(POWER_QUALITY, mesh, routes))

    def of(self, traffic: Traffic, mesh: Mesh, routes: Routes) -> Floats:
        hop, routed = self._hop(traffic, mesh, routes), np.flatnonzero(routes.parent >= 0)
        allowed = self.slots_within(traffic) // np.maximum(routes.hops, 1)  # (4)
        chance = (routes.parent >= 0).astype(float)
        for senders, holders in relays(routes.parent):  # (24)
            left = np.maximum(allowed[senders] - np.round(hop.queueing[holders]), 0)
            chance[senders] *= hop.within(holders, left.astype(np.intp))
        # (25h): a collector takes in one packet in a slot.
        root = routes.root[routed]
        taken = self._arrivals(traffic, np.bincount(root)[root])
        chance[routed[taken >= self._period(traffic) / self.frame.slots]] = 0.0
        return np.asarray(chance.clip(0.0, 1.0))

    def queueing(self, traffic: Traffic, mesh: Mesh, routes: Routes) -> Floats:
        """For each meter, the seconds that a packet waits in its queue on average."""
        own_slot = self.frame.slot * self.frame.slots / self._period(traffic)
        return self._hop(traffic, mesh, routes).queueing * own_slot

    def _hop(self, traffic: Traffic, mesh: Mesh, routes: Routes) -> Hop:
        routed = np.flatnonzero(routes.parent >= 0)
        sources = np.zeros(mesh.meters)  # itself, and the meters that feed it
        for _, holders in relays(routes.parent):
            sources += np.bincount(holders, minlength=mesh.meters)
        errors = np.zeros(mesh.meters)
        bits = 8 * ((POWER_QUALITY if traffic.critical else READING).size + self.header)
        errors[routed] = 1 - (1 - mesh.bit_error(routes.parent[routed], routed)) ** bits
        arrivals = self._arrivals(traffic, sources)
        if traffic.critical:
            return self._tdma(mesh.neighbours, arrivals, errors, routes.hops)
        return self._csma(mesh.neighbours, arrivals, errors)

    def _arrivals(self, traffic: Traffic, sources: Any) -> Floats:
        """In a slot, from so many meters, of all classes that are sent as this one is."""
        each = sum(1 / c.every for c in CLASSES if c.critical == traffic.critical)
        return np.asarray(sources * each * self.load * self.frame.slot)

    def _period(self, traffic: Traffic) -> int:
        return self.frame.reserved if traffic.critical else self.frame.contended

    def slots_within(self, traffic: Traffic) -> int:  # (3)
        return int(traffic.deadline / (self.frame.slot * self.frame.slots) * self._period(traffic))

    def most_hops(self, required: float) -> int:
        """No route of more hops is reliable enough, even on perfect links with no other traffic."""
        hops, slots = 0, self.slots_within(READING)
        for tried in range(1, self.slots_within(POWER_QUALITY) + 1):
            if min(1.0, max(slots // tried - 1, 0) / self.frame.windows[0]) ** tried >= required:
                hops = tried
        return hops

    def _csma(self, neighbours: Any, arrivals: Floats, errors: Floats) -> Hop:
        frame, stages = self.frame, np.arange(len(self.frame.windows))
        windows = np.array(frame.windows)
        stage_slots = (windows + 2) / 2 * (1 + (stages > 0) * frame.reserved / frame.contended)
        rivalry = np.zeros(len(arrivals))  # the chance that some neighbour senses in a slot
        for _ in range(50):
            idle = math.prod(1 - busy for busy in _busy(rivalry))  # (8)
            failure = 1 - (1 - errors) * (1 - rivalry)  # (16)
            reached = np.asarray(1 - idle)[:, None] ** stages
            through = (1 - failure) * (1 - (1 - idle) ** len(stages))
            service = frame.reserved * (frame.reserved + 1) / 2 / frame.slots + 1  # (23)
            rate = arrivals / np.maximum(through, 1e-9)  # (6)
            busy = rate * (service + reached @ stage_slots)
            # Fig. 1: each state's share of the time, over that of having nothing to send.
            attempts = sum((1 - through) ** attempt for attempt in range(frame.attempts))
            visits = (np.minimum(busy, 1) * attempts)[:, None] * reached
            sensing = visits @ (1 / windows) / (1 + visits.sum(axis=1))  # (11)
            before, rivalry = rivalry, -np.expm1(neighbours @ np.log1p(-sensing))
            if np.abs(rivalry - before).max() < 1e-5:
                break

        table, squares = self._backoff_table
        position = np.sqrt(rivalry) * _LEVELS
        level = np.minimum(position.astype(np.intp), _LEVELS - 1)
        upper = (position - level)[:, None]
        weights = (1 - failure)[:, None] * failure[:, None] ** np.arange(frame.attempts)

        def within(meters: Ints, slots: Ints) -> Floats:  # (15)
            low, last = level[meters], np.clip(slots - 1, 0, table.shape[1] - 1)
            mixed = table[low, last] * (1 - upper[meters]) + table[low + 1, last] * upper[meters]
            return np.asarray((mixed * weights[meters]).sum(axis=1))

        square = (squares[level] * weights).sum(axis=1) * frame.slots / frame.contended  # (7)
        return Hop(within, _queueing(rate, busy, square))

    @cached_property
    def _backoff_table(self) -> tuple[Floats, Floats]:
        """(12) to (14), by rivalry, slot, and the number of transmissions that failed before.

        It is cumulative, and leaves out the chance of those failures. With it come second moments.
        """
        frame = self.frame
        size = frame.attempts * (sum(frame.windows) + len(frame.windows) + 2) + 1
        delay = np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)  # by one slot
        first, second = _busy(np.linspace(0, 1, _LEVELS + 1)[:, None] ** 2)
        sensed: Any = 0
        reaching: Any = 1
        for window in frame.windows:
            at_stage = reaching * np.fft.rfft(np.append(0, np.full(window, 1 / window)), size)
            sensed = sensed + at_stage * (1 - first) * (1 - second)
            reaching = at_stage * (first + (1 - first) * second * delay)
        given_up = at_stage * (1 - (1 - first) * (1 - second)) * delay**2
        spectra = [
            sum(
                math.comb(before, failed) * given_up ** (before - failed)
                for before in range(failed, frame.attempts)
            )
            * (sensed * delay**2) ** failed
            * sensed
            for failed in range(frame.attempts)
        ]
        chances = np.fft.irfft(np.stack(spectra, axis=2), size, axis=1)
        return chances.cumsum(axis=1), np.einsum("lkf,k->lf", chances, np.arange(1, size + 1) ** 2)

    def _tdma(self, neighbours: Any, arrivals: Floats, errors: Floats, hops: Ints) -> Hop:
        frame, rate = self.frame, arrivals / (1 - errors)
        ahead = (neighbours @ rate + rate) * POWER_QUALITY.deadline / frame.slot / 2
        frames, rest = np.divmod(ahead / np.maximum(hops, 1), frame.reserved)
        busy = rate * ((frame.contended + 1) / 2 + frames * frame.slots + rest)  # (23)
        waited = turns(neighbours, np.minimum(busy, 1), errors, frame.attempts)
        square = waited @ np.arange(_LONGEST_TURN) ** 2 * frame.slots / frame.reserved
        table = waited.cumsum(axis=1)
        return Hop(
            lambda meters, slots: table[meters, np.minimum(slots, _LONGEST_TURN - 1)],
            _queueing(rate, busy, square),
        )


def turns(neighbours: Any, having: Floats, errors: Floats, attempts: int) -> Floats:
    """(17) to (22): for each meter, the chance that its packet gets through in slot 0, 1, 2 ...

    At each attempt it waits for the neighbours that have a packet. The generating function of that
    Poisson-binomial wait is a product, so one sparse product of logarithms gives it for all meters.
    """
    z = _DAMPING * np.exp(-2j * np.pi * np.arange(_LONGEST_TURN // 2 + 1) / _LONGEST_TURN)
    factors = 1 + having[:, None] * (z - 1)
    logs = np.hstack([np.log(np.maximum(np.abs(factors), 1e-300)), np.angle(factors)])
    size, angle = np.hsplit(neighbours @ logs, 2)
    attempt = z * np.exp(size) * (np.cos(angle) + 1j * np.sin(angle))
    series: Any = 1.0
    for _ in range(attempts - 1):
        series = 1 + errors[:, None] * attempt * series
    damped = np.fft.irfft((1 - errors)[:, None] * attempt * series, _LONGEST_TURN, axis=1)
    return np.asarray(damped / _DAMPING ** np.arange(_LONGEST_TURN))


def _busy(rivalry: Floats) -> tuple[Floats, Floats]:
    """(9) and (10), solved: the chance of a busy channel at the first look, and at the second."""
    second = rivalry / (1 + rivalry)
    return second / (1 + second), second


def _queueing(rate: Floats, busy: Floats, square: Floats) -> Floats:
    """(5), of Pollaczek and Khinchine."""
    return np.where(busy < 1, rate * square / (2 * np.maximum(1 - busy, 1e-12)), np.inf)
