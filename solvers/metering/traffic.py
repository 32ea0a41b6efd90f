"""What smart meters send, and the slots that they send it in."""

from dataclasses import dataclass
from typing import NamedTuple

_MINUTE, _DAY = 60.0, 86_400.0


class Traffic(NamedTuple):
    name: str
    critical: bool  # sent by TDMA, and else by CSMA/CA
    size: int  # bytes
    every: float  # seconds, for one meter, on average
    deadline: float


# Table I of Aalamifar and Lampe (2018), after the OpenSG and NIST requirements.
READING = Traffic("reading", False, 250, 15 * _MINUTE, 5.0)
READ_REQUEST = Traffic("read-request", False, 50, 5 * _DAY, 30.0)
READ_RESPONSE = Traffic("read-response", False, 250, 5 * _DAY, 30.0)
POWER_QUALITY = Traffic("power-quality", True, 100, 5 * _MINUTE, 1.0)
REMOTE_CONTROL = Traffic("remote-control", True, 100, _DAY, 1.0)
ALERT = Traffic("alert", True, 50, 7 * _DAY, 3.0)
CLASSES = (READING, READ_REQUEST, READ_RESPONSE, POWER_QUALITY, REMOTE_CONTROL, ALERT)


@dataclass(frozen=True)
class Superframe:
    """Each frame has its contended slots first, and then its reserved ones."""

    slot: float  # seconds
    contended: int
    reserved: int
    windows: tuple[int, ...]  # of the back-off, at each stage
    attempts: int

    @property
    def slots(self) -> int:
        return self.contended + self.reserved
