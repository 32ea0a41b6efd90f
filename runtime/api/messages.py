"""Messages and their wire form.

A message travels as a msgpack array of its fields. Its type travels in the header, so the name
of a class never changes what a message costs. Every delivery is decoded from those bytes, in
every placement, so that two agents never share anything that can change.
"""

from typing import (
    Any,
    ClassVar,
    Generic,
    Literal,
    NamedTuple,
    TypeVar,
    dataclass_transform,
    get_args,
)

import msgspec

Purpose = Literal["protocol", "reliability", "upkeep", "attack"]
PURPOSES: tuple[Purpose, ...] = get_args(Purpose)


class Label(NamedTuple):
    """What the ledger counts a transmission under."""

    type: str
    purpose: Purpose


def checked_purpose(purpose: Purpose) -> Purpose:
    if purpose not in PURPOSES:
        raise ValueError(f"a purpose is one of {', '.join(PURPOSES)}, not {purpose!r}")
    return purpose


@dataclass_transform(frozen_default=True, field_specifiers=(msgspec.field,))  # as it is inherited
class Message(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """Subclass this and annotate the fields. The ledger counts a message under its class name."""

    background: ClassVar[bool] = False
    """Upkeep, such as a heartbeat. A run that carries nothing else counts as quiet."""
    signal: ClassVar[bool] = False
    """On a shared medium it takes no slot of its own, and so collides with nothing."""
    counted_as: ClassVar[Purpose | None] = None
    """Its purpose. The default is "upkeep" for a `background` type, and else "protocol"."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        TYPES[address_of(cls)] = cls


def address_of(cls: type) -> str:
    return f"{cls.__module__}:{cls.__qualname__}"


TYPES: dict[str, type[Message]] = {}
Body = TypeVar("Body", bound=Message)


class Envelope(Message, Generic[Body], frozen=True):
    """What a layer wraps around a message. It is counted under the type of that message."""

    counted_apart: ClassVar[bool] = False
    """Count it under the envelope's own name instead."""

    body: Body


class Noise(Message, frozen=True):
    """Bytes that mean nothing. The hearer pays to receive them, and its protocol is not called."""

    background: ClassVar[bool] = True
    counted_as: ClassVar[Purpose] = "attack"
    filler: bytes


class Rouse(Noise, frozen=True):
    """Noise that says that more is to come, so that a duty-cycled radio stays awake for it."""


def unwrap(message: Message) -> Message:
    """The message inside all envelopes."""
    while isinstance(message, Envelope):
        message = message.body
    return message


def rewrap(message: Message, body: Message) -> Message:
    """`body` in the envelopes of `message`."""
    if isinstance(message, Envelope):
        return msgspec.structs.replace(message, body=rewrap(message.body, body))
    return body
