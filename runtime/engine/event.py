"""An event, and the order of events.

Nothing that an agent does reaches another within a window, so a window is handled agent by agent,
in the order of an event's first four fields. None of them depends on when or where it was filed.
"""

from operator import itemgetter
from typing import Any, NamedTuple


class Event(NamedTuple):
    """A delivery, or else (with no kind) the call `content(detail)`.

    One from the air may come from another shard, so it has no content, and is for the agent's MAC.
    """

    rank: int
    time: int
    origin: int  # the index of a delivery's sender
    serial: int
    kind: Any
    content: Any  # a delivery's payload
    detail: Any  # the id that a delivery's sender claims


new_event = Event


def sort_latest_first(events: list[Event]) -> None:
    # Small integers sort far faster than tuples, and leave the second sort little to do.
    events.sort(key=itemgetter(0), reverse=True)
    events.sort(reverse=True)
