"""The engine: some agents, their calendar, and the loop that handles their events.

Every placement runs this class. A shard never runs ahead of the time that it is given, and every
message takes at least one latency, so nothing can arrive from another shard for a time gone by.
"""

import copy
import struct
from collections import Counter
from collections.abc import Iterable, Sequence
from hashlib import blake2b
from heapq import heappop
from typing import Any, NamedTuple

from gridmote.runtime import trace
from gridmote.runtime.calendar import Batch, Calendar, Event
from gridmote.runtime.device import Device
from gridmote.runtime.failure import AgentError, own_stack
from gridmote.runtime.faults import LinkFault
from gridmote.runtime.injection import Aimed
from gridmote.runtime.ledger import Books, Drop, Reading
from gridmote.runtime.medium import Airing, Medium
from gridmote.runtime.messages import encode
from gridmote.runtime.mishaps import describe
from gridmote.runtime.mobile_device import MobileDevice
from gridmote.runtime.space import Leg, Space
from gridmote.runtime.ticks import to_seconds, to_ticks
from gridmote.runtime.wiring import Wiring
from gridmote.runtime.world import Member, Rules

News = Leg | Airing  # what happens in one shard, and all must know of

_pack_delivery = struct.Struct("<qIII").pack  # time, sender, type, length
_LONG = 64  # bytes, from which it pays to decode a broadcast once for all its hearers
_FOLD_AT = 256  # bytes of deliveries that an agent keeps before they are folded into a hash
_RECORDS_IN_A_BLOCK = 4096  # they are packed while they are still in the processor's cache


class Status(NamedTuple):
    """All that the coordinator needs from a shard after a window."""

    next_time: int
    busy_until: int  # the latest time of anything but background work
    timers: int  # that are set and keep the run going
    filed: int
    handled: int
    notes: dict[tuple[int, str], Any]
    switched: dict[int, bool]  # agents that went down (False) or came up (True)
    news: list[News]
    actions: list[tuple[int, int, str, Any]]  # on the plant: time, agent, control and value


class Shard:
    # With this many attributes, only slots keep each look-up as quick as it can be.
    __slots__ = (
        *("_blocks", "_devices", "_injections", "actions", "busy_until", "calendar", "drops"),
        *("encoding", "filed", "handled", "header", "idle_power", "last_message", "latency"),
        *("mains", "medium", "news", "notes", "now", "numbers", "on_agents", "receive_price"),
        *("records", "rules", "sensed", "soon", "space", "switched", "time_limit", "timers"),
        *(
            "trace_messages",
            "trace_notes",
            "until",
            "wiring",
            "bytes",
            "delivered",
            "disturbed",
            "next_window",
        ),
    )

    def __init__(self, rules: Rules, homes: Sequence[int] = (), number: int = 0) -> None:
        """`homes` gives the shard of each agent, if there are several."""
        self.rules = rules
        self.now = self.until = self.busy_until = self.timers = self.filed = self.handled = 0
        self.bytes = self.delivered = self.next_window = 0
        self.disturbed: dict[int, Device] = {}  # those whose supply of energy has been upset
        self.soon: list[Event] = []  # a heap of what the agent in hand has filed for this window
        self.notes: dict[tuple[int, str], Any] = {}
        self.switched: dict[int, bool] = {}
        self.news: list[News] = []
        self.actions: list[tuple[int, int, str, Any]] = []
        self.sensed: dict[str, Any] = {}
        self.drops: Counter[Drop] = Counter()
        self.records: list[trace.Record] = []
        self._blocks: list[bytes] = []
        self.last_message: object = self  # the same one often goes to many neighbours
        self.encoding: Any = None  # of that message: its kind, payload and size

        # Copies of the rules that are read for every message or agent.
        self.header = rules.links.header
        self.latency = to_ticks(rules.links.latency)
        self.time_limit = to_ticks(rules.limits.time)
        self.trace_notes = rules.trace != "off"
        self.trace_messages = rules.trace == "full"
        self.idle_power = rules.energy.idle_power()
        self.mains = frozenset(rules.energy.mains)
        for_message, for_byte = rules.energy.receive_price(rules.links)
        self.receive_price = for_message + for_byte * self.header, for_byte

        self._injections = [copy.copy(aimed) for aimed in rules.injections]
        on_links = [a for a in self._injections if isinstance(a.entry, LinkFault)]
        self.on_agents = [a for a in self._injections if not isinstance(a.entry, LinkFault)]
        self.calendar = Calendar(self.latency)
        self.wiring = Wiring(rules, on_links, self.calendar, homes, number)
        self.medium = Medium() if rules.shared_medium else None
        self.space = rules.mobility and Space(rules.mobility, rules.places)
        self.numbers = {agent: n for n, agent in enumerate(rules.ids)} if self.space else {}
        self._devices: dict[int, Device] = {}

    def add(self, members: Iterable[Member]) -> None:
        for member in members:
            if self.rules.mobility and self.space:
                device: Device = MobileDevice(self, member, self.rules.mobility, self.space)
            else:
                device = Device(self, member, self.wiring.links_of(member))
            self._devices[member.number] = device

    def absorb(self, others: Iterable["Shard"]) -> None:
        """Take in all the other shards of a run, between two windows, with nothing in the post."""
        for other in others:
            self._devices |= other._devices
            self._injections += other._injections  # whose hits their agents go on counting
            self._blocks += other.trace_blocks()
            self.calendar.add(other.calendar.take_all())
            self.drops += other.drops
            self.busy_until = max(self.busy_until, other.busy_until)
            self.disturbed |= other.disturbed
            self.bytes += other.bytes
            self.delivered += other.delivered
            self.timers += other.timers
            self.filed += other.filed
            self.handled += other.handled
        self.wiring.close_outboxes()
        for device in self._devices.values():
            device.move_to(self)

    def is_inside(self, fault: Aimed, agent: int) -> bool:
        assert self.space
        return bool(fault.entry.contains(self.space.place(agent, self.now)))

    def keep_busy(self, time: int) -> None:
        if time > self.busy_until:
            self.busy_until = time

    def advance(self, until: int) -> Status:
        """Handle every event before `until`, which is at most the end of the first one's window."""
        if self.space:
            self.space.past = self.until
        self.until, self.next_window = until, (until - 1) // self.latency + 1
        self._handle(self.calendar.take(until))
        status = Status(
            self.calendar.next_time(),
            self.busy_until,
            self.timers,
            self.filed,
            self.handled,
            self.notes,
            self.switched,
            self.news,
            self.actions,
        )
        self.notes, self.switched, self.news, self.actions = {}, {}, [], []
        return status

    def file(self, batches: Sequence[Batch], news: Sequence[News]) -> None:
        """Take in the messages and the news of other shards."""
        for item in news:
            physics: Any = self.space if type(item) is Leg else self.medium
            physics.add(item)
        for batch in batches:
            self.calendar.add(batch)

    def _handle(self, events: list[Event]) -> None:
        """The hot loop. It is written in one piece because calls are a large part of its cost."""
        devices, ids, soon, records = self._devices, self.rules.ids, self.soon, self.records
        for_message, for_byte = self.receive_price
        traced, in_hand, counting = self.trace_messages, -1, None
        self.handled += len(events)
        undelivered = 0
        for event in events:
            if soon and soon[0] < event:
                self._catch_up(event)
            index, now, origin, serial, kind, content, detail = event
            self.now = now
            if index != in_hand:
                in_hand, counting, device = index, None, devices[index]
                heard = device.heard
                if len(records) >= _RECORDS_IN_A_BLOCK:
                    self._pack_records()
            try:
                if kind is None:
                    undelivered += 1
                    content(device, detail)
                    continue
                size = len(content)
                cost = for_message + for_byte * size
                if (device.frail or not device.up) and not device.admit(event, cost):
                    undelivered += 1
                    continue
                if kind is not counting:
                    counting, tally = kind, device.tallies[kind.name]
                tally.receive += cost
                tally.received += 1
                device.spent += cost
                heard += _pack_delivery(now, origin, kind.mark, size)
                heard += content
                if detail != ids[origin]:
                    heard += encode(detail)  # a forged name
                if len(heard) > _FOLD_AT:
                    heard[:] = blake2b(heard, digest_size=16).digest()
                if traced:
                    records.append(
                        (now, index, trace.DELIVER, origin, serial, kind.code, content, detail)
                    )
                if not kind.noise:
                    decode = kind.decode if size < _LONG else kind.decode_long
                    device.protocol.on_message(device, detail, decode(content))
            except (Exception, SystemExit) as error:
                raise self._failure(event, error) from error
        self.delivered += len(events) - undelivered
        if soon:
            self._catch_up(None)

    def _catch_up(self, before: Event | None) -> None:
        soon = self.soon
        while soon and (before is None or soon[0] < before):
            event = index, self.now, *_, action, detail = heappop(soon)
            self.handled += 1
            try:
                action(self._devices[index], detail)
            except (Exception, SystemExit) as error:
                raise self._failure(event, error) from error

    def _failure(self, event: Event, error: BaseException) -> AgentError:
        agent, time = self.rules.ids[event[0]], to_seconds(event[1])
        return AgentError(agent, time, describe(event), own_stack(error))

    def sense(self, readings: dict[str, Any]) -> None:
        self.sensed |= readings

    def linger(self) -> float:
        return max(device.protocol.linger() for device in self._devices.values())

    def reading(self, now: int) -> Reading:
        """It is taken often, so it makes no call for an agent that nothing has befallen."""
        devices, disturbed = self._devices.values(), self.disturbed.values()
        energy = [device.spent for device in devices]
        energy += [self.idle_power * to_seconds(now)] * (len(devices) - len(disturbed))
        for device in disturbed:
            energy += device.life.supply.idle(now), device.life.supply.drained(now)
        return Reading(
            sent=sum([device.serial for device in devices]),
            delivered=self.delivered,
            dropped=self.drops.total(),
            bytes=self.bytes,
            up=len(devices) - sum([not device.up for device in disturbed]),
            energy=energy,
        )

    def _pack_records(self) -> None:
        if self.records:
            self._blocks.append(trace.pack_block(self.records))
            self.records.clear()

    def trace_blocks(self) -> list[bytes]:
        self._pack_records()
        blocks, self._blocks = self._blocks, []
        return blocks

    def __getstate__(self) -> object:
        self._pack_records()  # another process may not know the types that they name
        return super().__getstate__()

    def books(self, now: int) -> Books:
        accounts = []
        for device in self._devices.values():
            try:
                accounts.append(device.account(now))
            except Exception as error:
                stack = own_stack(error)
                raise AgentError(device.id, to_seconds(now), "in its report", stack) from error
        # Counted from the calendar, not from the tallies, so that each checks the other.
        in_flight = Counter(event[4].name for event in self.calendar.events() if event[4])
        hits: Counter[str] = Counter()
        for aimed in self._injections:
            hits[aimed.label] += aimed.hits
        return Books(accounts, self.drops, in_flight, hits)
