"""The words of the figures and their captions."""

import re
from collections.abc import Sequence

from gridmote.errors import printable
from gridmote.reporting.quantities import IN_HOURS, number

_NAMED = 3


def time_unit(length: float) -> tuple[str, int]:
    """That in which the times of a run of this length are told, and its seconds."""
    return ("s", 1) if length < IN_HOURS else ("h", 3600)


def moment(time: float, length: float) -> str:
    unit, seconds = time_unit(length)
    return f"{number(time / seconds)} {unit}"


def plain(name: str) -> str:
    """A key, such as the name of a note, as words."""
    return " ".join(name.replace("_", " ").split())


def short(text: str, most: int) -> str:
    text = printable(text).replace("\n", " ")
    return text if len(text) <= most else f"{text[: most - 3]}..."


def slug(title: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", title.lower().partition(",")[0]).strip("-")[:60] or "figure"


def listed(names: Sequence[str], one: str, many: str) -> str:
    """
    >>> listed(["7"], "bus", "buses"), listed(["7", "8"], "bus", "buses")
    ('bus 7', 'buses 7 and 8')
    >>> listed("abcde", "bus", "buses")
    '5 buses'
    """
    if not 0 < len(names) <= _NAMED:
        return f"{len(names):,} {many}"
    *others, last = (short(name, 48) for name in names)
    return f"{many} {', '.join(others)} and {last}" if others else f"{one} {last}"
