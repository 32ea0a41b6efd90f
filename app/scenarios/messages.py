"""A message from outside as a scenario writes it, by the name of its type and its fields."""

import json
import sys
from collections.abc import Sequence
from typing import Any

import msgspec
import tomli_w

from gridmote.errors import InputError, quote, some, unknown
from gridmote.runtime.api.encoding import as_array, as_list, encode
from gridmote.runtime.api.messages import TYPES, Envelope, Message, address_of
from gridmote.runtime.faults.kinds import OutsideMessage
from gridmote.runtime.hosting import BY_VALUE
from gridmote.scenarios.scenario import Table


def message_of(entry: OutsideMessage, users: Sequence[type]) -> Message:
    """A name that several types have means the one in the modules of `users`."""
    cls = _type_named(entry.type, users)
    try:
        given = json.loads(entry.fields) if isinstance(entry.fields, str) else entry.fields
        if not isinstance(given, dict):
            raise TypeError("they must be a table")
        types = {field.name: field.type for field in msgspec.structs.fields(cls)}
        if strays := given.keys() - types.keys():
            raise unknown(f"field of {cls.__name__}", min(strays), types)
        return cls(
            **{
                name: msgspec.convert(value, types[name], str_keys=True, dec_hook=as_array)
                for name, value in given.items()
            }
        )
    except (TypeError, ValueError, RecursionError, msgspec.ValidationError) as error:
        raise InputError(f"fields: these make no {cls.__name__}: {error}") from None


def table_of(message: Any, users: Sequence[type]) -> Table:
    """The keys `type` and `fields` from which `message_of` makes this very message."""
    if not isinstance(message, Message) or isinstance(message, Envelope):
        raise InputError(f"only a gridmote.Message can be sent, not {quote(message)}")
    cls = type(message)
    # The module of a plug-in is named after its place, which is another in a replay.
    is_plugin = hasattr(sys.modules.get(cls.__module__), BY_VALUE)
    name = cls.__qualname__ if is_plugin else address_of(cls)
    try:
        encode(message)
        values = msgspec.structs.asdict(message)
        fields = msgspec.to_builtins(values, str_keys=True, enc_hook=as_list, order="deterministic")
    except (TypeError, OverflowError) as error:
        raise InputError(f"{quote(message)} cannot be recorded: {error}") from None
    try:
        tomli_w.dumps(fields)
    except TypeError:  # TOML has no null
        fields = json.dumps(fields)
    table = {"type": name, "fields": fields}
    again = message_of(OutsideMessage.model_construct(**table), users)
    if address_of(type(again)) != address_of(cls) or encode(again) != encode(message):
        raise InputError(f"{quote(message)} cannot be recorded, for it would be read as {again!r}")
    return table


def _type_named(name: str, users: Sequence[type]) -> type[Message]:
    if name in TYPES:
        return TYPES[name]
    short = name.rpartition(":")[2].rpartition(".")[2]
    found = [cls for cls in TYPES.values() if cls.__name__ == short]
    modules = [vars(sys.modules[cls.__module__]) for cls in users if cls.__module__ in sys.modules]
    found = [cls for cls in found if any(m.get(short) is cls for m in modules)] or found
    if not found:
        known = sorted({cls.__name__ for cls in TYPES.values()})
        raise InputError(f"type: {unknown('message type', short, known)}")
    if len(found) > 1:
        raise InputError(f"type: write one of {some(sorted(map(address_of, found)))}")
    return found[0]
