"""The event in which an agent's code failed, in words."""

import reprlib

import msgspec

from gridmote.runtime.calendar import TIMER, Event
from gridmote.runtime.layer import Alarm
from gridmote.runtime.messages import unwrap


def describe(event: Event) -> str:
    _, _, origin, _, kind, content, detail = event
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
