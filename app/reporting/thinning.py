"""Keeping a fair sample of a trace's messages, moves and values, in bounded memory."""

from collections import defaultdict
from typing import Any

import numpy as np

MOST_FLIGHTS = 60_000
MOST_SAMPLES = 120_000  # of positions, and again of values
MOST_COLLISIONS = 40_000

Sample = tuple[Any, ...]  # a time, and what held from then on


class Transmissions:
    """One in `mask` + 1 of a type's transmissions, each with all its copies."""

    def __init__(self, most: int) -> None:
        self.most = most
        self.mask = 0
        self.foreseen = 0  # a mask that will surely be needed, and so is taken at once
        self.sent: dict[tuple[int, int], int] = {}
        self.ended: list[tuple[int, int, int, int, int]] = []  # sender, serial, time, to, dropped

    def foresee(self, sent: int, copies: int) -> None:
        """So many are to come. The margins allow for the luck of the draw."""
        while sent > 500 * (one_in := self.foreseen + 1) and copies > 1.25 * self.most * one_in:
            self.foreseen = 2 * one_in - 1

    def thin(self) -> None:
        while self.mask < 2**30 and (
            max(len(self.sent), len(self.ended)) > self.most
            or (self.sent and self.mask < self.foreseen)
        ):
            mask = self.mask = 2 * self.mask + 1
            self.sent = {key: time for key, time in self.sent.items() if not lot(*key) & mask}
            self.ended = [copy for copy in self.ended if not lot(copy[0], copy[1]) & mask]


def share_out(by_type: dict[str, Any]) -> dict[str, Transmissions]:
    """Rare types are kept whole, and the common ones share what room is left."""
    room, shares = MOST_FLIGHTS, {}
    for done, name in enumerate(sorted(by_type, key=lambda name: by_type[name]["copies"])):
        shares[name] = room // (len(by_type) - done)
        room -= min(shares[name], by_type[name]["copies"])
    return {name: Transmissions(shares[name]) for name in by_type}


def lot(sender: Any, serial: Any) -> Any:
    """Of integers, or of arrays of them without a sign. No mask reaches the bits that differ."""
    return (sender * 0x9E3779B97F4A7C15 + serial * 0xC2B2AE3D27D4EB4F) >> 32


def in_sample(
    samples: dict[str, Transmissions],
    layouts: Any,
    kinds: np.ndarray,
    senders: np.ndarray,
    serials: np.ndarray,
) -> np.ndarray:
    """The trace's `Sieve` for the samples as they are now."""
    masks, kinds = np.zeros(len(kinds), np.uint64), np.ascontiguousarray(kinds)
    for code, (name, _) in layouts.items():
        if name in samples and samples[name].mask:
            masks[kinds == code] = samples[name].mask
    return np.asarray(lot(senders.astype(np.uint64), serials.astype(np.uint64)) & masks == 0)


class Histories:
    """Samples for each agent. Once there are too many, each keeps its last of every `step`."""

    def __init__(self, span: float) -> None:
        self.by_agent: defaultdict[int, list[Sample]] = defaultdict(list)
        self.step = 0.0
        self._span = span
        self._count = 0

    def add(self, agent: int, sample: Sample) -> None:
        samples, step = self.by_agent[agent], self.step
        if step and len(samples) > 1 and samples[-1][0] // step == sample[0] // step:
            samples[-1] = sample
        else:
            samples.append(sample)
            self._count += 1

    def thin(self) -> None:
        while self._count > MOST_SAMPLES and self.step < self._span:
            self.step = 2 * self.step or self._span / 4096
            before, self.by_agent, self._count = self.by_agent, defaultdict(list), 0
            for agent, samples in before.items():
                for sample in samples:
                    self.add(agent, sample)


class Tallies:
    """Counts by agent and time. Once there are too many, those of one `step` of ticks are joined.

    None is lost, and a joined count has the time of its last.
    """

    def __init__(self, span: int) -> None:
        self.step = 1
        self._span = span
        self._counts: dict[tuple[int, int], tuple[int, int]] = {}

    def add(self, time: int, agent: int, count: int = 1) -> None:
        key = time // self.step, agent
        latest, earlier = self._counts.get(key, (time, 0))
        self._counts[key] = max(latest, time), earlier + count

    def thin(self) -> None:
        while len(self._counts) > MOST_COLLISIONS and self.step <= self._span:
            self.step = max(2 * self.step, self._span // 4096)
            rows, self._counts = self.rows(), {}
            for row in rows:
                self.add(*row)

    def rows(self) -> list[tuple[int, int, int]]:
        """The time, the agent and the count."""
        return sorted((time, agent, count) for (_, agent), (time, count) in self._counts.items())
