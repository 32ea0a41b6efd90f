"""A duty-cycled MAC in the manner of ContikiMAC (Dunkels, 2011), over CSMA's back-off and retries.

A radio sleeps, and checks the channel once in each wake interval, at a phase of its own. If it
hears anything it stays awake for one frame. A sender repeats its frame for a whole interval, so
that every check falls within the train, and stops at an acknowledgement. From that it learns the
addressee's phase, and next time it starts just before. A frame that says that more is pending
keeps its addressees awake for macMaxFrameTotalWaitTime.

A check that can find nothing is no event. It is in the mean current of the dozing radio.
"""

from typing import Any

from gridmote.runtime.accounts.books import RadioAccount
from gridmote.runtime.engine.radio.air import Air
from gridmote.runtime.engine.radio.csma import Csma
from gridmote.runtime.engine.radio.inbox import Finished
from gridmote.runtime.engine.radio.mac import Packet
from gridmote.runtime.engine.radio.station import Station
from gridmote.runtime.physics.radio.receiver import Lock
from gridmote.runtime.physics.radio.signal import Frame, Signal
from gridmote.runtime.physics.radio.states import SLEEPING, Mode
from gridmote.runtime.physics.space import Leg
from gridmote.runtime.streams import Stream
from gridmote.runtime.ticks import to_ticks

_BACKOFFS_IN_AN_INTERVAL = 8  # a busy channel stays so for a train, not for a frame


class LowPower(Csma):
    __slots__ = (
        *("_awake_until", "_busy_until", "_check", "_dozing", "_expected", "_interval"),
        *("_kept_awake", "_last_train", "_patience", "_phase", "_phases"),
    )

    def __init__(self, station: Station, air: Air) -> None:
        super().__init__(station, air)
        timing, self._interval = self._timing, to_ticks(self._settings.wake_interval)
        self._check = timing.channel_check
        self._patience = timing.airtime(self._settings.largest_frame) + self._check
        share = self._check / self._interval
        self._dozing = Mode(listening=share, sleeping=1 - share)
        self._phase = int(Stream(air.rules.seed, "phase", station.id).random() * self._interval)
        self._busy_until = self._awake_until = 0  # the channel, and this radio
        self._last_train: tuple[Signal, int] | None = None  # and when it was booked
        self._expect_jamming(self._jamming, self._now + self._timing.turnaround)

    @property
    def _now(self) -> int:
        return self.air.queue.now

    def reset(self) -> None:
        super().reset()
        self._phases: dict[str, int] = {}  # by addressee: a time soon before one of its checks
        self._kept_awake: dict[str | None, int] = {}  # by addressee: until when
        self._expected: dict[int, int] = {}  # by sender: until when its pending frame may come

    def _resting(self) -> Mode:
        return SLEEPING if self._asleep else self._dozing

    def switch(self) -> None:
        super().switch()
        self._plan_check()

    def follow(self, leg: Leg) -> None:
        super().follow(leg)
        self._expect_jamming(self._jamming, self._now + self._timing.turnaround)

    def _expect_jamming(self, signals: list[Signal], soonest: int) -> None:
        for signal in signals:
            self._notify([self._station.index], max(signal.start, soonest), signal.end)

    # Sending.

    def _frame(self, packet: Packet) -> Frame:
        more = packet.to is not None and self.queued > 1 and self._packets[1].to == packet.to
        frame = Csma._frame(self, packet)
        frame.pending = more or packet.fragment + 1 < len(packet.sizes) or packet.kind.rouses
        return frame

    def _is_awake(self, to: str | None, time: int) -> bool:
        return time + self._timing.turnaround < self._kept_awake.get(to, 0)

    def _back_off(self) -> None:
        self._release("send")
        to, timing = self._packets[0].to, self._timing
        start, is_first = max(self._now, self._free_at), not (self._backoffs or self._retries)
        if not is_first:
            start += self._periods() * self._interval // _BACKOFFS_IN_AN_INTERVAL
        # Senders who aim at one check still need to start at different times.
        spread = 2**self._settings.macMinBE * timing.unit_backoff
        if to in self._phases and not self._is_awake(to, start + spread + self._check):
            start += (self._phases[to] - spread - self._check - start) % self._interval
        start += int(self._luck.random() * spread) // timing.unit_backoff * timing.unit_backoff
        self._at("send", start, self._sense)

    def _sense(self) -> None:
        self._hold("send")
        self._attend()
        self._at("send", self._now + self._check, self._assess)

    def _busy_with(self, now: int) -> int | None:
        return self._receiver.audible(now - self._check, now, self._receiver.least)

    def _on_busy(self) -> None:
        self._stay_awake(self._patience)  # what is on the air may be for this radio
        Csma._on_busy(self)
        self._attend()

    def _transmit(self) -> None:
        packet, timing = self._packets[0], self._timing
        size = packet.sizes[packet.fragment]
        period = timing.turnaround + timing.airtime(size) + timing.ack_time
        copies = -(-self._interval // period) + 1
        if packet.to is None and self._is_awake(None, self._now):
            period, copies = 0, 1
        signal = self._emit(self._frame(packet), size, packet.dbm, period, copies)
        self._awaits_ack = packet.to is not None
        self._at("send", signal.end + timing.ack_time * self._awaits_ack, self._on_sent)

    def _announce(self, signal: Signal, frame: Frame) -> None:
        if not frame.fragments:
            Csma._announce(self, signal, frame)
            return
        least = self._receiver.least
        within_earshot = [agent for agent, mw in zip(*signal.hearers, strict=True) if mw >= least]
        self._notify(within_earshot, signal.start + 1, signal.planned_end)

    def _stop_sending(self) -> None:
        signal = self._sending
        if signal and signal.frame and (repeats := self._repeats(signal, self._now)):
            self._counts["repeats"] += repeats
            self._count_frames(signal.frame, repeats)
            self._last_train = signal, self._now
        super()._stop_sending()
        self._attend()

    def _repeats(self, signal: Signal, now: int) -> int:
        return (
            signal.period and max(min(now, signal.planned_end) - signal.start, 0) // signal.period
        )

    def _on_sent(self) -> None:
        signal, is_broadcast = self._sending, self._packets[0].to is None
        assert signal and signal.frame
        self._stop_sending()
        if is_broadcast:
            self._note_who_waits(None, signal.frame, self._now)
            self._on_done()
        else:
            self._on_no_ack()

    def _on_ack(self, lock: Lock) -> None:
        signal, to = self._sending, self._packets[0].to
        assert signal and signal.frame and to is not None
        copy_end = self._now - self._timing.ack_time
        copy_start = copy_end - signal.airtime
        if self._settings.phase_lock and copy_start > signal.start:  # else it was awake anyway
            self._phases[to] = copy_start - signal.period - self._timing.turnaround
        self._note_who_waits(to, signal.frame, copy_end)
        self.air.cut(self._station.index)
        self._stop_sending()
        self._on_done()

    def _note_who_waits(self, to: str | None, frame: Frame, frame_end: int) -> None:
        self._kept_awake[to] = (frame_end + self._timing.pending_wait) * frame.pending

    # Receiving.

    def on_notice(self, notice: Any) -> None:
        """Beside what every MAC is told: something within earshot is on the air until this time."""
        if isinstance(notice, Finished):
            Csma.on_notice(self, notice)
            return
        if notice is not None:
            self._busy_until = max(self._busy_until, notice)
            self._plan_check()
        self._attend()

    def _plan_check(self, after: int = 0) -> None:
        earliest = self._now + after
        due = earliest + (self._phase - earliest) % self._interval
        if self._station.up and "check" not in self._steps and due - self._check < self._busy_until:
            self._at("check", due, self._check_channel)

    def _check_channel(self) -> None:
        """At the end of a check."""
        self._plan_check(after=1)
        if self._asleep or self._sending or (source := self._busy_with(self._now)) is None:
            return
        if source < 0:
            self.air.jammers.hit(source)
        self._stay_awake(self._patience)
        self._attend()

    def _stay_awake(self, ticks: int) -> None:
        self._awake_until = max(self._awake_until, self._now + ticks)
        self._hold("receive")

    def _attend(self) -> None:
        """Follow what is on the air for as long as the radio listens, and then let it sleep."""
        self._read_frame()
        now, receiver = self._now, self._receiver
        if not receiver.listens:
            return
        if lock := receiver.receiving(now):
            self._hold("receive")
            self._at("receive", lock.end, self._attend)
            return
        times = [self._awake_until] if self._awake_until > now else []
        if not times:
            self._release("receive")
        if receiver.listens and (end := receiver.next_copy_end(now)) is not None:
            times.append(end)
        if times:
            self._at("receive", min(times), self._attend)

    def _on_overheard(self) -> None:
        self._awake_until = self._expected_until

    def _on_frame(self, lock: Lock) -> None:
        if lock.frame.fragments:
            sender, wait = lock.signal.source, self._timing.pending_wait
            self._expected[sender] = (self._now + wait) * lock.frame.pending
            self._awake_until = self._expected_until
        Csma._on_frame(self, lock)

    @property
    def _expected_until(self) -> int:
        """How long it waits for the frames that senders have said are pending."""
        self._expected = {by: until for by, until in self._expected.items() if until > self._now}
        return max(self._expected.values(), default=0)

    def unbooked_frames(self, time: int) -> int:
        if self._last_train and time < self._last_train[1]:
            return self._repeats(self._last_train[0], time)
        return self._repeats(self._sending, time) if self._sending else 0

    def account(self, now: int) -> RadioAccount:
        if self._sending:
            for count in ("frames", "repeats"):
                self._counts[count] += self._repeats(self._sending, now)
        return super().account(now)
