"""The air: it takes each signal to the radios that it reaches, in every shard.

A radio needs a turnaround before it sends, and that is the length of a window. So a signal is news
to all shards before it begins, and every receiver knows of all that has been on the air until now.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gridmote.runtime.accounts.ledger import Ledger
from gridmote.runtime.engine.event import new_event
from gridmote.runtime.engine.events import AIR, EventQueue
from gridmote.runtime.engine.radio.jammers import Jammers
from gridmote.runtime.engine.status import Updates
from gridmote.runtime.engine.wiring import Wiring
from gridmote.runtime.faults.injection import Aimed
from gridmote.runtime.physics.radio.receiver import Receiver
from gridmote.runtime.physics.radio.settings import RadioLinks
from gridmote.runtime.physics.radio.signal import Cutoff, Hearers, Signal
from gridmote.runtime.physics.space import Space
from gridmote.runtime.world import Rules


class Air:
    def __init__(
        self,
        rules: Rules,
        queue: EventQueue,
        ledger: Ledger,
        updates: Updates,
        wiring: Wiring,
        space: Space | None,
        injections: Sequence[Aimed],
    ) -> None:
        assert isinstance(rules.links, RadioLinks) and rules.propagation
        self.rules, self.links, self.propagation = rules, rules.links, rules.propagation
        self.queue, self.ledger, self.wiring, self.space = queue, ledger, wiring, space
        self.jammers = Jammers(rules, injections)
        self.receivers: dict[int, Receiver] = {}  # of this shard, by index
        self._updates = updates
        # Each sender's latest signal. Shards that have become one still have a copy each.
        self._latest: dict[int, list[Signal]] = {}

    def hearers(self, sender: int, dbm: float) -> Hearers:
        return self.propagation.hearers(sender, dbm, self.queue.now, self._places())

    def _places(self) -> np.ndarray | None:
        return None if self.space is None else np.array(self.space.places(self.queue.now))

    def emit(self, signal: Signal, dbm: float) -> None:
        if self.jammers.reactive:
            signal.echoes = self.jammers.echoes(signal, dbm, self.queue.now, self._places())
        self._updates.transmit(signal)
        self.learn_of(signal)

    def cut(self, sender: int) -> None:
        """End its latest signal as soon as all shards can know."""
        cutoff = Cutoff(sender, self.queue.now + self.queue.calendar.width)
        self._updates.transmit(cutoff)
        self.learn_of(cutoff)

    def learn_of(self, news: Signal | Cutoff) -> None:
        if isinstance(news, Cutoff):
            for signal in self._latest[news.source]:
                signal.cut(news.end)
            return
        self._latest[news.source] = [news]
        settled = news.start - 2 * self.queue.calendar.width  # before the window in hand
        self.jammers.count(news.echoes, settled)
        for signal in (news, *news.echoes):
            for agent, mw in zip(*signal.hearers, strict=True):
                if (receiver := self.receivers.get(agent)) is not None:
                    receiver.file(signal, mw, settled)

    def notify(self, agents: Iterable[int], time: int, number: int, notice: Any) -> None:
        """Give their MACs an event. `number` orders those of one instant."""
        for agent in agents:
            link = self.wiring.link_to(agent)
            link.calendar.file(new_event(link.rank, time, AIR, number, None, None, notice))
            self.queue.filed += 1

    def absorb(self, other: "Air") -> None:
        self.receivers |= other.receivers
        for sender, signals in other._latest.items():
            self._latest.setdefault(sender, []).extend(signals)
