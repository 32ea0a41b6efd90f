"""Making a shard's links. Each files its copies in the calendar of its receiver's shard."""

from collections.abc import Sequence

from gridmote.runtime.calendar import Calendar
from gridmote.runtime.energy import Price
from gridmote.runtime.faults import Jam
from gridmote.runtime.injection import Aimed
from gridmote.runtime.links import Channel, Link
from gridmote.runtime.streams import Stream
from gridmote.runtime.world import Member, Rules


class Wiring:
    def __init__(
        self, rules: Rules, faults: list[Aimed], calendar: Calendar, homes: Sequence[int], own: int
    ) -> None:
        self._rules, self._faults, self._homes = rules, faults, homes
        self._calendar, self._own = calendar, own
        links = rules.links
        self._by_chance = links.jitter or links.bandwidth or links.loss or links.half_loss_distance
        self._flat_price = rules.energy.transmit_price(0.0, links)
        # Links with nothing of their own are one object for each receiver, which saves memory.
        self._alike = not (self._by_chance or rules.energy.by_distance or rules.shared_medium)
        self._alike &= not (faults or any(aimed.cuts for aimed in rules.injections))
        self._plain: dict[int, Link] = {}
        self.outboxes: dict[int, Calendar] = {}
        for home in set(homes) - {own} if rules.mobility else ():  # anybody may come within reach
            self.outboxes[home] = Calendar(calendar.width)

    def links_of(self, member: Member) -> dict[str, Link]:
        ids, links = self._rules.ids, {}
        source = ids[member.number]
        for to, _, length, bit_error in member.wires:
            if self._alike:
                link = self._plain.get(to) or self._plain.setdefault(to, self.link(source, to, 0))
            else:
                link = self.link(source, to, length, bit_error)
            links[ids[to]] = link
        return links

    def link(self, source: str, to: int, length: float, bit_error: float | None = 0.0) -> Link:
        seed, target = self._rules.seed, self._rules.ids[to]
        link = Link(to, self.price(length), self._calendar_of(to))
        link.bit_error = bit_error
        if self._by_chance:
            link.channel = Channel(self._rules.links, length, Stream(seed, "link", source, target))
        for fault in self._faults:
            if bit_error is None and isinstance(fault.entry, Jam):
                continue
            if fault.entry.covers(fault.targets, source, target):
                link.faults += ((fault, Stream(seed, fault.label, source, target)),)
        return link

    def _calendar_of(self, agent: int) -> Calendar:
        if not self._homes or (home := self._homes[agent]) == self._own:
            return self._calendar
        if home not in self.outboxes:
            self.outboxes[home] = Calendar(self._calendar.width)
        return self.outboxes[home]

    def price(self, length: float) -> Price:
        energy = self._rules.energy
        if energy.by_distance:
            return energy.transmit_price(length, self._rules.links)
        return self._flat_price

    def close_outboxes(self) -> None:
        """All agents now live in this shard."""
        self._homes, self.outboxes = (), {}
