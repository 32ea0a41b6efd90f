"""One agent's radio with no medium access control: a frame goes out as soon as the radio is free.

It has what every MAC needs: the queue, fragments, reading frames, and the states of the radio.
`csma.py` and `low_power.py` build on it. A turnaround before a frame counts as sending.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from gridmote.runtime.accounts.books import RadioAccount
from gridmote.runtime.accounts.journal import FRAMES
from gridmote.runtime.api.kinds import Kind
from gridmote.runtime.api.messages import Label, Message
from gridmote.runtime.api.radio import Transceiver
from gridmote.runtime.engine.events import MAC
from gridmote.runtime.engine.radio.air import Air
from gridmote.runtime.engine.radio.inbox import Finished, Inbox
from gridmote.runtime.engine.radio.jammers import Jammers
from gridmote.runtime.engine.radio.station import Station
from gridmote.runtime.faults.injection import Aimed
from gridmote.runtime.physics.radio.propagation import AsMeasured
from gridmote.runtime.physics.radio.receiver import Cause, Lock, Receiver
from gridmote.runtime.physics.radio.signal import Frame, Signal
from gridmote.runtime.physics.radio.standard import FRAGMENT_HEADER
from gridmote.runtime.physics.radio.states import LISTENING, OFF, SLEEPING, Mode, StateClock
from gridmote.runtime.physics.space import Leg
from gridmote.runtime.streams import Stream
from gridmote.runtime.ticks import to_seconds, to_ticks

Step = Callable[[], None]


@dataclass(slots=True)
class Packet:
    """A message in the queue."""

    message: Message
    kind: Kind
    payload: bytes
    serial: int
    claimed: str
    to: str | None  # None for a broadcast
    addressees: frozenset[int]
    dbm: float = 0.0
    sizes: tuple[int, ...] = ()  # of its frames, in bytes
    fragment: int = 0  # that is under way


class _Parts:
    """The first base of a compiled class must be compiled too, which `Transceiver` is not."""

    __slots__ = ()


class Mac(_Parts, Transceiver):
    __slots__ = (
        *("_asleep", "_cca_mw", "_clock", "_counts", "_dbm", "_free_at", "_holds", "_inbox"),
        *("_jamming", "_jitter", "_legs", "_luck", "_noise", "_noise_mw", "_notices", "_packets"),
        *("_read", "_receiver", "_sending", "_settings", "_station", "_steps", "_strengths"),
        *("_timing", "_watts", "air"),
    )

    def __init__(self, station: Station, air: Air) -> None:
        self.air, self._station, self._settings = air, station, air.links.radio
        self._timing = self._settings.timing
        self._cca_mw, self._noise_mw = self._settings.cca_mw, self._settings.noise_mw
        self._receiver = Receiver(station.index, self._settings, air.propagation.noise)
        air.receivers[station.index] = self._receiver
        self._clock, self._inbox = StateClock(self._settings), Inbox(station)
        self._luck = Stream(air.rules.seed, "mac", station.id)
        self._noise = Stream(air.rules.seed, "bit errors", station.id)
        self._jitter = to_ticks(air.links.broadcast_jitter)
        self._packets: deque[Packet] = deque()
        self._steps: dict[str, Any] = {}  # the next of each of its activities
        self._holds: set[str] = set()  # the activities that need it to listen
        self._sending: Signal | None = None
        self._free_at = 0  # for a frame of its own
        self._read: Lock | None = None  # the latest that it has dealt with
        self._notices = 0
        self._watts: dict[float, float] = {}  # drawn while it sends, at the latest power
        self._counts: defaultdict[str, int] = defaultdict(int)
        self._jamming = air.jammers.expose(station.index, self._receiver)
        self._legs: deque[Leg] = deque()  # the last that has begun, and those to come
        self.reset()

    def reset(self) -> None:
        """To how it leaves the factory."""
        self._dbm, self._asleep = self._settings.usual_dbm, False
        self._strengths: dict[str, float] = {}
        self._inbox.forget()

    def _at(self, activity: str, time: int, step: Step) -> None:
        """It replaces the step that this activity had planned."""
        planned = self._steps[activity] = activity, step
        self.air.queue.schedule(self._station.rank, time, MAC, self._take_step, planned)

    def _take_step(self, planned: tuple[str, Step]) -> None:
        if self._steps.get(planned[0]) is planned:
            del self._steps[planned[0]]
            planned[1]()

    # What a protocol sees.

    @property
    def levels_dbm(self) -> tuple[float, ...]:
        return self._settings.levels_dbm

    @property
    def power_dbm(self) -> float:
        return self._dbm

    @power_dbm.setter
    def power_dbm(self, dbm: float) -> None:
        self._settings.check_power(dbm)
        if isinstance(self.air.propagation, AsMeasured) and dbm != self._dbm:
            raise ValueError("a trace was measured at one power, and says nothing of any other")
        self._dbm = float(dbm)

    @property
    def queued(self) -> int:
        return len(self._packets)

    def rssi_dbm(self, sender: str) -> float | None:
        mw = self._strengths.get(sender)
        return None if mw is None else round(10 * math.log10(mw), 4)

    def is_clear(self) -> bool:
        if self._station.up and self._resting() != LISTENING:
            raise ValueError("only a radio that listens all the time can sense the channel")
        return self._is_clear()

    def sleep(self) -> None:
        self._asleep = True
        self._rest()

    def wake(self) -> None:
        self._asleep = False
        self._rest()

    # States.

    def _resting(self) -> Mode:
        """Its mode while it has nothing to do."""
        return SLEEPING if self._asleep else LISTENING

    def _hold(self, activity: str) -> None:
        self._holds.add(activity)
        self._rest()

    def _release(self, activity: str) -> None:
        self._holds.discard(activity)
        self._rest()

    def _rest(self, deaf_for: int = 0) -> None:
        """Unless it is sending, take up the mode that it should be in."""
        mode = OFF if not self._station.up else LISTENING if self._holds else self._resting()
        if self._sending or self._clock.is_in(mode):
            return
        now = self.air.queue.now
        if mode == LISTENING:
            self._receiver.listen(now, now + deaf_for)
        else:
            self._receiver.stop(now, "down" if mode == OFF else "asleep")
        self._station.draw(self._clock.enter(now, mode))

    def switch(self) -> None:
        """The agent has been switched on or off. What was in its queue is lost."""
        if not self._station.up:
            if self._sending:
                self.air.cut(self._station.index)
                self._stop_sending()
            self._steps.clear()
            self._holds.clear()
            while self._packets:
                self._dismiss(self._packets.popleft(), "down")
        self._rest()

    def follow(self, leg: Leg) -> None:
        self._jamming = self.air.jammers.follow(leg, self._receiver, self._jamming)
        self._legs.append(leg)
        while len(self._legs) > 1 and self._legs[1].start <= self.air.queue.now:
            self._legs.popleft()

    def expect(self, faults: list[Aimed], jammers: Jammers) -> None:
        """The faults on links and the jammers that have joined the run."""
        self._inbox.afflict_links(self.air, faults)
        jamming = jammers.expose(self._station.index, self._receiver)
        for leg in self._legs:
            jamming = jammers.follow(leg, self._receiver, jamming)
        self._jamming += jamming
        self._expect_jamming(jamming, 0)

    def _expect_jamming(self, signals: list[Signal], soonest: int) -> None:
        """A radio that listens all the time meets them without being told."""

    # Sending.

    def enqueue(self, packet: Packet) -> None:
        header, size = self.air.links.header, len(packet.payload)
        packet.dbm, packet.sizes = self._dbm, (header + size,)
        if packet.sizes[0] > self._settings.largest_frame:
            header += FRAGMENT_HEADER
            room = self._settings.largest_frame - header
            packet.sizes = tuple(header + min(room, size - done) for done in range(0, size, room))
        self.air.queue.timers += not packet.kind.background
        if len(self._packets) >= self._settings.queue:
            self._dismiss(packet, "queue-full")
            return
        self._packets.append(packet)
        if len(self._packets) == 1:
            self._begin_packet()

    def _begin_packet(self) -> None:
        if self._jitter and self._packets[0].to is None:
            self._release("send")
            wait = int(self._luck.random() * self._jitter)
            self._at("send", self.air.queue.now + wait, self._begin_frame)
        else:
            self._begin_frame()

    def _begin_frame(self) -> None:
        if self._free_at > self.air.queue.now:
            self._at("send", self._free_at, self._transmit)
        else:
            self._transmit()

    def _transmit(self) -> None:
        packet = self._packets[0]
        signal = self._emit(self._frame(packet), packet.sizes[packet.fragment], packet.dbm)
        self._at("send", signal.end, self._on_sent)

    def _frame(self, packet: Packet) -> Frame:
        about = packet.fragment, len(packet.sizes), packet.payload, packet.claimed
        return Frame(packet.addressees, packet.kind, packet.serial, *about)

    def _emit(
        self, frame: Frame, size: int, dbm: float, period: int = 0, copies: int = 1
    ) -> Signal:
        air, index, settings = self.air, self._station.index, self._settings
        now = air.queue.now
        turnaround, airtime = self._timing.turnaround, self._timing.airtime(size)
        hearers = air.hearers(index, dbm)
        signal = Signal(index, now + turnaround, airtime, hearers, frame, period, copies)
        air.emit(signal, dbm)
        self._sending = signal
        self._receiver.stop(now, "half-duplex", takes_acks=bool(period))
        share = (turnaround + airtime) / period if period else 1.0
        if dbm not in self._watts:
            self._watts = {dbm: settings.watts(settings.transmit_current(dbm))}
        mode = Mode(share, 1 - share, 0.0, self._watts[dbm], frame.kind.label)
        self._station.draw(self._clock.enter(now, mode))
        self._count_frames(frame, 1)
        self._announce(signal, frame)
        return signal

    def _count_frames(self, frame: Frame, count: int) -> None:
        station = self._station
        self._counts["frames"] += count
        self.air.ledger.enter(
            self.air.queue.now, station.rank, station.serial, FRAMES, frame.kind, 0.0, count
        )

    def _announce(self, signal: Signal, frame: Frame) -> None:
        self._notify(frame.addressees, signal.end, None)

    def _notify(self, agents: Iterable[int], time: int, notice: Any) -> None:
        self._notices += 1
        index = self._station.index
        self.air.notify(agents, time, index << 40 | self._notices, notice)

    def _stop_sending(self) -> None:
        self._sending = None
        self._rest(deaf_for=self._timing.turnaround)

    def _on_sent(self) -> None:
        self._stop_sending()
        self._next_frame()

    def _next_frame(self) -> None:
        packet = self._packets[0]
        packet.fragment += 1
        if packet.fragment < len(packet.sizes):
            self._begin_frame()
        else:
            self._next_packet()

    def _next_packet(self, cause: str | None = None) -> None:
        self._dismiss(self._packets.popleft(), cause)
        if self._packets:
            self._begin_packet()
        else:
            self._release("send")

    def _dismiss(self, packet: Packet, cause: str | None) -> None:
        queue = self.air.queue
        # A frame that is cut off ends a turnaround from now.
        time = queue.now + queue.calendar.width
        self._notify(
            packet.addressees,
            time,
            Finished(self._station.index, packet.serial, packet.kind, cause),
        )
        if not packet.kind.background:
            queue.timers -= 1
            queue.keep_busy(time)

    # Receiving.

    def on_notice(self, notice: Any) -> None:
        """A frame for it has ended, or a sender has finished with a message for it."""
        self._read_frame()
        if not isinstance(notice, Finished):
            return
        missed = None
        if notice.cause != "queue-full":  # else the frames on the air are of another message
            missed = self._receiver.missed.pop(notice.sender, None)
        self._inbox.close(self.air, notice, notice.cause or self._in_words(missed))

    def _in_words(self, cause: Cause | None) -> str:
        if isinstance(cause, int):
            return "jammer" if cause < 0 else "collision"
        return cause or ("weak" if self._station.up else "down")

    def _read_frame(self) -> None:
        """Deal with the frame that ends now, if it was locked on one."""
        air, receiver, now = self.air, self._receiver, self.air.queue.now
        receiver.catch_up(now)
        lock = receiver.lock
        if lock is None or lock.end != now or lock is self._read:
            return
        self._read = lock
        if not lock.is_mine:
            self._on_overheard()
            return
        sender, index = lock.signal.source, self._station.index
        chance, blamed = receiver.chance(lock)
        cause: Cause | None
        if not self._station.up:  # since this very instant
            cause = "down"
        elif self._noise.random() >= chance:
            cause = blamed
        elif self._noise.random() >= air.propagation.ratio(sender, index, lock.start):
            cause = "link"
        else:
            cause = self._inbox.lost_to(air, sender)
        if cause is None:
            self._on_frame(lock)
        else:
            receiver.miss(sender, lock.frame, cause)

    def _on_overheard(self) -> None:
        """A frame for others has ended."""

    def _on_frame(self, lock: Lock) -> None:
        self._strengths[lock.frame.claimed] = lock.mw
        self._inbox.take(self.air, lock.signal.source, lock.frame)

    def _is_clear(self) -> bool:
        """Mode 3 of the standard's CCA: busy for energy above the threshold, or for a frame."""
        now, receiver = self.air.queue.now, self._receiver
        source = self._busy_with(now)
        if source is not None and source < 0:
            self.air.jammers.hit(source)
        return source is None and not self._sending and receiver.receiving(now) is None

    def _busy_with(self, now: int) -> int | None:
        return self._receiver.loudest(now - self._timing.cca, now, self._cca_mw, self._noise_mw)

    # Accounts.

    def unbooked_frames(self, time: int) -> int:
        """Those that were on the air by then, and that the ledger did not have by then."""
        return 0

    def in_flight(self) -> Counter[Label]:
        """The copies in its queue, less those that it has passed up before their senders knew."""
        copies: Counter[Label] = Counter()
        for packet in self._packets:
            copies[packet.kind.label] += len(packet.addressees)
        copies.subtract(self._inbox.passed_up())
        return copies

    def account(self, now: int) -> RadioAccount:
        """It ends the radio's history."""
        clock, receiver = self._clock, self._receiver
        receiver.stop(now, "down")
        clock.enter(now, OFF)
        for source, count in receiver.spoilt.items():
            if source < 0:
                self.air.jammers.hit(source, count)
            else:
                self._counts["collisions"] += count
        received = {label: to_seconds(ticks) for label, ticks in receiver.received.items()}
        receiving, overhearing = math.fsum(received.values()), to_seconds(receiver.overheard)
        seconds = {
            "sending": clock.sending,
            "receiving": receiving,
            "overhearing": overhearing,
            "listening": max(clock.listening - receiving - overhearing, 0.0),
            "sleeping": clock.sleeping,
        }
        return RadioAccount(
            seconds,
            dict(self._counts),
            transmit=dict(clock.transmit),
            receive={label: time * clock.receive_watts for label, time in received.items()},
            overhear=overhearing * clock.receive_watts,
            idle=seconds["listening"] * clock.receive_watts,
            sleep=clock.sleeping * clock.sleep_watts,
        )
