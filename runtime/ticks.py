"""Virtual time. The engine counts whole nanoseconds; scenarios and protocols speak in seconds."""

import re
from decimal import Decimal

PER_SECOND = 1_000_000_000
LONGEST_S = 100 * 365 * 86400  # keeps every time within msgpack's 64 bits
NEVER = 2**63 - 1

_UNITS = {
    "d": Decimal(86400),
    "h": Decimal(3600),
    "min": Decimal(60),
    "s": Decimal(1),
    "ms": Decimal("1e-3"),
    "us": Decimal("1e-6"),
    "ns": Decimal("1e-9"),
}
_DURATION = re.compile(
    r"([-+]?(?:\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})(?:e[-+]?\d{1,2})?)\s*([a-z]*)"
)


def to_ticks(seconds: float) -> int:
    if getattr(getattr(seconds, "dtype", None), "kind", None) in ("i", "u"):
        seconds = int(seconds)  # NumPy's integers would wrap around
    return round(seconds * PER_SECOND)


def to_seconds(ticks: int) -> float:
    return ticks / PER_SECOND


def round_up(ticks: int, step: int) -> int:
    return -(-ticks // step) * step


def parse_duration(text: str) -> float:
    """Seconds in a text such as "10ms". A bare number is seconds.

    >>> parse_duration("1.5 min")
    90.0
    """
    match = _DURATION.fullmatch(text.strip().lower().replace("\u00b5", "u").replace("\u03bc", "u"))
    if not match or (match[2] or "s") not in _UNITS:
        example = '"1.5s", with a decimal point' if "," in text else '"10ms"'
        raise ValueError(
            f"{text[:60]!r} is not a duration; write a number and a unit, such as {example} "
            f"(units: {', '.join(reversed(_UNITS))})"
        )
    return float(Decimal(match[1]) * _UNITS[match[2] or "s"])


def format_duration(seconds: float) -> str:
    """A text that `parse_duration` reads back as the same number of ticks."""
    ticks = to_ticks(seconds)
    if ticks == 0:
        return "0s"
    for unit, size in _UNITS.items():
        count, rest = divmod(ticks, int(size * PER_SECOND))
        if rest == 0:
            return f"{count}{unit}"
    raise AssertionError("a whole number of ticks is a whole number of nanoseconds")
