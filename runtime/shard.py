"""The engine: some agents, their calendar, and the loop that handles their events.

Every placement runs this class. A shard never runs ahead of the time that it is given, and every
message takes at least one latency, so nothing can arrive from another shard for a time gone by.
"""

import copy
import reprlib
import struct
from collections import Counter
from collections.abc import Sequence
from hashlib import blake2b
from typing import Any, NamedTuple

import msgspec

from gridmote.runtime import trace
from gridmote.runtime.calendar import TIMER, Batch, Calendar, Event
from gridmote.runtime.device import Device
from gridmote.runtime.energy import Price
from gridmote.runtime.failure import AgentError, own_stack
from gridmote.runtime.faults import LinkFault
from gridmote.runtime.injection import Aimed
from gridmote.runtime.layer import Alarm
from gridmote.runtime.ledger import Books, Drop, Reading
from gridmote.runtime.links import Channel, Link
from gridmote.runtime.medium import Airing, Medium
from gridmote.runtime.messages import encode, unwrap
from gridmote.runtime.mobile_device import MobileDevice
from gridmote.runtime.space import Leg, Space
from gridmote.runtime.streams import Stream
from gridmote.runtime.ticks import to_seconds, to_ticks
from gridmote.runtime.world import Member, Rules

News = Leg | Airing  # what happens in one shard, and all must know of

_pack_delivery = struct.Struct("<qIII").pack  # time, sender, type, length
_LONG = 64  # bytes, from which it pays to decode a broadcast once for all its hearers
_FOLD_AT = 256  # bytes of deliveries that an agent keeps before they are folded into a hash


class Status(NamedTuple):
    """All that the coordinator needs from a shard after a window."""

    next_time: int
    busy_until: int  # the latest time of anything but background work
    timers: int  # that are set and keep the run going
    filed: int
    handled: int
    posted: dict[int, int]  # for each shard that is sent a batch: its earliest time
    notes: dict[tuple[int, str], Any]
    switched: dict[int, bool]  # agents that went down (False) or came up (True)
    news: list[News]
    actions: list[tuple[int, int, str, Any]]  # on the plant: time, agent, control and value


class Shard:
    def __init__(
        self, rules: Rules, members: list[Member], remote: dict[int, int] | None = None
    ) -> None:
        """`remote` gives the shard of each agent within reach that lives elsewhere."""
        self.rules = rules
        self.now = 0
        self.calendar = Calendar()
        self.after_latency: tuple[int] = (0,)
        self.busy_until = self.timers = self.filed = self.handled = 0
        self.notes: dict[tuple[int, str], Any] = {}
        self.switched: dict[int, bool] = {}
        self.news: list[News] = []
        self.medium = Medium() if rules.shared_medium else None
        self.actions: list[tuple[int, int, str, Any]] = []
        self.sensed: dict[str, Any] = {}
        self.drops: Counter[Drop] = Counter()
        self.records: list[trace.Record] = []

        # Copies of the rules that are read for every message or agent.
        self.header = rules.links.header
        self.latency = to_ticks(rules.links.latency)
        self.time_limit = to_ticks(rules.limits.time)
        self.trace_notes = rules.trace != "off"
        self.trace_messages = rules.trace == "full"
        self.idle_power = rules.energy.idle_power()
        self.mains = frozenset(rules.energy.mains)
        self._flat_price = rules.energy.transmit_price(0.0, rules.links)
        for_message, for_byte = rules.energy.receive_price(rules.links)
        self._receive_price = for_message + for_byte * self.header, for_byte

        self._injections = [copy.copy(aimed) for aimed in rules.injections]
        self._on_links = [a for a in self._injections if isinstance(a.entry, LinkFault)]
        self.on_agents = [a for a in self._injections if not isinstance(a.entry, LinkFault)]

        self._remote = remote or {}
        self._outboxes = {shard: Calendar() for shard in sorted(set(self._remote.values()))}
        self._devices: dict[int, Device] = {}
        self._space = space = rules.mobility and Space(rules.mobility, rules.places)
        self.numbers = {agent: number for number, agent in enumerate(rules.ids)} if space else {}
        for member in members:
            if rules.mobility and space:
                self._devices[member.number] = MobileDevice(self, member, rules.mobility, space)
            else:
                self._devices[member.number] = Device(self, member, self._links_of(member))

    def _links_of(self, member: Member) -> dict[str, Link]:
        ids = self.rules.ids
        source = ids[member.number]
        links = {}
        for to, _, length, bit_error in member.wires:
            link = links[ids[to]] = self.link(source, to, length)
            link.bit_error = bit_error
        return links

    def link(self, source: str, to: int, length: float) -> Link:
        seed, links, target = self.rules.seed, self.rules.links, self.rules.ids[to]
        home = self._remote.get(to)
        link = Link(to, self.price(length), self.calendar if home is None else self._outboxes[home])
        if links.jitter or links.bandwidth or links.loss or links.half_loss_distance:
            link.channel = Channel(links, length, Stream(seed, "link", source, target))
        for fault in self._on_links:
            if fault.entry.covers(fault.targets, source, target):
                link.faults += ((fault, Stream(seed, fault.label, source, target)),)
        return link

    def price(self, length: float) -> Price:
        energy = self.rules.energy
        if energy.by_distance:
            return energy.transmit_price(length, self.rules.links)
        return self._flat_price

    def is_inside(self, fault: Aimed, agent: int) -> bool:
        assert self._space
        return bool(fault.entry.contains(self._space.place(agent, self.now)))

    def keep_busy(self, time: int) -> None:
        self.busy_until = max(self.busy_until, time)

    def advance(self, until: int) -> tuple[Status, dict[int, Batch]]:
        """Handle every event before `until`. Also returns what is now due to other shards."""
        calendar = self.calendar
        while (now := calendar.next_time()) < until:
            self.now = now
            self.after_latency = (now + self.latency,)
            self._handle(calendar.pop_next())
        posted = {shard: box.next_time() for shard, box in self._outboxes.items() if box}
        status = Status(
            calendar.next_time(),
            self.busy_until,
            self.timers,
            self.filed,
            self.handled,
            posted,
            self.notes,
            self.switched,
            self.news,
            self.actions,
        )
        self.notes, self.switched, self.news, self.actions = {}, {}, [], []
        return status, {shard: self._outboxes[shard].take_all() for shard in posted}

    def file(self, batches: Sequence[Batch], news: Sequence[News]) -> None:
        """Take in the messages and the news of other shards."""
        for item in news:
            physics: Any = self._space if type(item) is Leg else self.medium
            physics.add(item)
        for batch in batches:
            for time, events in batch.items():
                self.calendar[time] += events

    def _handle(self, events: list[Event]) -> None:
        """The hot loop. It is written in one piece because calls are a large part of its cost."""
        now, devices, ids = self.now, self._devices, self.rules.ids
        medium = self.medium
        for_message, for_byte = self._receive_price
        self.handled += len(events)
        try:
            for index, origin, serial, kind, content, detail in events:
                device = devices[index]
                if kind is None:
                    content(device, detail)
                    continue
                if not device.up:
                    device.drop(origin, serial, kind, device.id, "down")
                    continue
                size = len(content)
                if medium and (why := device.spoilt(medium, ids[origin], kind, size + self.header)):
                    device.drop(origin, serial, kind, device.id, why)
                    continue
                tally = device.tallies[kind.name]
                cost = for_message + for_byte * size
                if device.on_battery and (paid := device.life.pay(cost)) is not None:
                    tally.receive += paid
                    device.drop(origin, serial, kind, device.id, "down")
                    continue
                tally.receive += cost
                tally.received += 1
                heard = device.heard
                heard += _pack_delivery(now, origin, kind.mark, size)
                heard += content
                if detail != ids[origin]:
                    heard += encode(detail)  # a forged name
                if len(heard) > _FOLD_AT:
                    heard[:] = blake2b(heard, digest_size=16).digest()
                if self.trace_messages:
                    self.records.append(
                        (now, index, trace.DELIVER, origin, serial, kind, content, detail)
                    )
                if not kind.noise:
                    message = kind.decode(content) if size < _LONG else kind.decode_long(content)
                    device.protocol.on_message(device, detail, message)
        except (Exception, SystemExit) as error:
            event = _describe(origin, kind, content, detail)
            raise AgentError(ids[index], to_seconds(now), event, own_stack(error)) from error

    def sense(self, readings: dict[str, Any]) -> None:
        self.sensed |= readings

    def linger(self) -> float:
        return max(device.protocol.linger() for device in self._devices.values())

    def reading(self, now: int) -> Reading:
        devices = self._devices.values()
        tallies = [tally for device in devices for tally in device.tallies.values()]
        return Reading(
            sent=sum([tally.sent for tally in tallies]),
            delivered=sum([tally.received for tally in tallies]),
            dropped=self.drops.total(),
            bytes=sum([tally.bytes for tally in tallies]),
            up=sum([device.up for device in devices]),
            energy=[device.energy(now) for device in devices],
        )

    def trace_block(self) -> bytes:
        records, self.records = self.records, []
        return trace.pack_block(records)

    def books(self, now: int) -> Books:
        accounts = []
        for device in self._devices.values():
            try:
                accounts.append(device.account(now))
            except Exception as error:
                stack = own_stack(error)
                raise AgentError(device.id, to_seconds(now), "in its report", stack) from error
        # Counted from the calendar, not from the tallies, so that each checks the other.
        in_flight = Counter(
            event[3].name for bucket in self.calendar.values() for event in bucket if event[3]
        )
        hits = Counter({aimed.label: aimed.hits for aimed in self._injections})
        return Books(accounts, self.drops, in_flight, hits)


def _describe(origin: int, kind: Any, content: Any, detail: Any) -> str:
    if kind is not None:
        try:
            text = repr(unwrap(kind.decode(content)))
        except msgspec.ValidationError:
            fields = reprlib.repr(msgspec.msgpack.decode(content))
            return f"on a {kind.name} from {detail!r} whose fields {fields} do not fit their types"
        return f"on {text if len(text) < 300 else text[:300] + '...'} from {detail!r}"
    if origin == TIMER:
        tag = detail[1]
        return f"on timer {(tag.tag if type(tag) is Alarm else tag)!r}"
    return "on start"
