"""Unslotted CSMA-CA with acknowledgements and retries, as in IEEE 802.15.4-2006 (7.5.1.4, 7.5.6).

A frame waits a random number of back-off periods, and goes out if the channel is then clear. If it
is busy, the back-off exponent BE grows, and after macMaxCSMABackoffs more tries the message is
given up. A unicast frame that is not acknowledged in time starts over, macMaxFrameRetries times.
"""

from gridmote.runtime.engine.radio.air import Air
from gridmote.runtime.engine.radio.mac import Mac, Packet
from gridmote.runtime.engine.radio.station import Station
from gridmote.runtime.physics.radio.receiver import Lock
from gridmote.runtime.physics.radio.signal import Frame
from gridmote.runtime.physics.radio.standard import ACK_FRAME


class Csma(Mac):
    __slots__ = ("_awaits_ack", "_backoffs", "_retries")

    def __init__(self, station: Station, air: Air) -> None:
        super().__init__(station, air)
        self._retries = self._backoffs = 0
        self._awaits_ack = False

    def _frame(self, packet: Packet) -> Frame:
        frame = Mac._frame(self, packet)
        frame.wants_ack = packet.to is not None
        return frame

    def _begin_frame(self) -> None:
        self._retries = 0
        self._contend()

    def _contend(self) -> None:
        self._backoffs, self._awaits_ack = 0, False
        self._back_off()

    def _periods(self) -> int:
        exponent = min(self._settings.macMinBE + self._backoffs, self._settings.macMaxBE)
        return int(self._luck.random() * 2**exponent)

    def _back_off(self) -> None:
        self._hold("send")
        start = max(self.air.queue.now, self._free_at) + self._periods() * self._timing.unit_backoff
        self._at("send", start + self._timing.cca, self._assess)

    def _assess(self) -> None:
        if self._is_clear() and self.air.queue.now >= self._free_at:
            self._counts["retries"] += bool(self._retries)
            self._transmit()
        else:
            self._on_busy()

    def _on_busy(self) -> None:
        self._backoffs += 1
        if self._backoffs <= self._settings.macMaxCSMABackoffs:
            self._back_off()
        else:
            self._give_up("access_failures", "channel-busy")

    def _on_sent(self) -> None:
        self._stop_sending()
        if self._packets[0].to is None:
            self._on_done()
        else:
            self._awaits_ack = True
            self._at("send", self.air.queue.now + self._timing.ack_wait, self._on_no_ack)

    def _on_done(self) -> None:
        packet, self._awaits_ack = self._packets[0], False
        self._steps.pop("send", None)
        space = self._timing.interframe_space(packet.sizes[packet.fragment])
        self._free_at = self.air.queue.now + space
        self._next_frame()

    def _on_no_ack(self) -> None:
        self._retries += 1
        if self._retries <= self._settings.macMaxFrameRetries:
            self._contend()
        else:
            self._give_up("unacknowledged", None)

    def _give_up(self, count: str, cause: str | None) -> None:
        packet, self._awaits_ack = self._packets[0], False
        self._counts[count] += 1
        self._next_packet(cause)
        if not packet.kind.noise:
            self._station.on_send_failed(packet.to, packet.message, cause or "no-ack")

    def switch(self) -> None:
        self._awaits_ack &= self._station.up
        super().switch()

    def _on_frame(self, lock: Lock) -> None:
        frame = lock.frame
        if frame.fragments:
            Mac._on_frame(self, lock)
            if frame.wants_ack:
                self._acknowledge(lock)
        elif self._awaits_ack:
            packet = self._packets[0]
            if (frame.serial, frame.fragment) == (packet.serial, packet.fragment):
                self._on_ack(lock)

    def _on_ack(self, lock: Lock) -> None:
        self._on_done()

    def _acknowledge(self, lock: Lock) -> None:
        frame = lock.frame
        ack = Frame(frozenset([lock.signal.source]), frame.kind, frame.serial, frame.fragment)
        end = self._emit(ack, ACK_FRAME, self._dbm).end
        self._counts["acknowledgements"] += 1
        self._free_at = end + self._timing.interframe_space(ACK_FRAME)
        self._at("acknowledge", end, self._stop_sending)
