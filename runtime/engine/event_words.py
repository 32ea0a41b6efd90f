"""An event in words, which are the same in every placement."""

import re
import reprlib
from typing import Any

import msgspec

from gridmote.runtime.api.alarm import Alarm
from gridmote.runtime.api.messages import unwrap
from gridmote.runtime.engine.event import Event
from gridmote.runtime.engine.events import AIR, BATTERY, FAULT, MAC, TIMER

_LONGEST = 300  # characters


def describe(event: Event) -> str:
    time, origin, kind = event.time, event.origin, event.kind
    content, detail = event.content, event.detail
    if kind is not None:
        try:
            text = _shown(unwrap(kind.decode(content)))
        except msgspec.ValidationError:
            fields = reprlib.repr(msgspec.msgpack.decode(content))
            return f"on a {kind.name} from {detail!r} whose fields {fields} do not fit their types"
        return f"on {text if len(text) < _LONGEST else text[:_LONGEST] + '...'} from {detail!r}"
    if origin == TIMER:
        tag = detail.tag
        while type(tag) is Alarm:
            if getattr(tag.owner, "transport", False):  # whose tags the protocol never sees
                return f"on a timer of the layer {type(tag.owner).__name__}"
            tag = tag.tag
        return "on its timer" if tag is None else f"on timer {_shown(tag)}"
    if origin == FAULT:
        return f"as the {detail.entry.kind} {'ended' if time == detail.end else 'struck'}"
    if origin in (AIR, MAC):
        return "as its radio gave a message up"  # which is all that a protocol sees of the MAC
    return "as its battery ran out" if origin == BATTERY else "on start"


def _shown(value: Any) -> str:
    """As `repr`, but for the order of a set and the address of an object."""
    if isinstance(value, msgspec.Struct):
        fields = (f"{name}={_shown(item)}" for name, item in msgspec.structs.asdict(value).items())
        return f"{type(value).__name__}({', '.join(fields)})"
    if isinstance(value, set | frozenset):
        return f"{{{', '.join(sorted(map(_shown, value)))}}}"
    if type(value) is dict:
        return f"{{{', '.join(f'{_shown(key)}: {_shown(item)}' for key, item in value.items())}}}"
    if type(value) is list:
        return f"[{', '.join(map(_shown, value))}]"
    if type(value) is tuple:
        return f"({', '.join(map(_shown, value))}{',' * (len(value) == 1)})"
    return repr(value) if isinstance(value, str) else re.sub(r" at 0x\w+>", ">", repr(value))
