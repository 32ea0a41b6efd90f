"""The trace: written in blocks by the shards, and read back as one ordered stream.

The file is a sequence of msgpack values: a header, then slices, then nil. A slice is an array of
Zstandard frames, which together cover one stretch of time. Each holds a block of four:

- the layouts, which give the name and the fields for the code of each kind of message;
- a page of the journal, as `journal.ENTRY` lays it out. The header gives the agent of each rank;
- for each entry its payload, or `[payload, addressee, claimed sender]` where the entry cannot say;
- all other records, each with the number of entries that came before it put in front.

An agent's records are in order, so sorting by (time, agent) gives the same stream for every
placement.
"""

import heapq
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from operator import itemgetter
from typing import Any, BinaryIO

import msgpack
import msgspec
import numpy as np
import zstandard
from zstandard import ZstdError

from gridmote.runtime.accounts import journal
from gridmote.runtime.api.kinds import kinds_by_code
from gridmote.runtime.ticks import to_seconds
from gridmote.runtime.world import Rules

FORMAT = 1
LARGEST_BLOCK = 2**31 - 1
_LEVEL = -1  # quick

# A record is (time, agent, what, ...). The rest is, for each `what`:
SEND = 0  # addressee or None, serial, kind, payload, claimed sender
DELIVER = 1  # sender's index, serial, kind, payload, claimed sender
DROP = 2  # sender's index, serial, kind, addressee, cause
NOTE = 3  # name, value
STATE = 4  # what happened, such as "crash"
MOVE = 5  # start, end, origin, goal

Record = tuple[Any, ...]
Sieve = Callable[[Any, np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""Which messages are wanted: from the layouts, and each one's kind, sender and serial.

A send or a delivery that has passed one has only the sender's index, the serial and the kind.
"""
_WITHOUT_PAYLOADS = tuple[Any, Any, msgspec.Raw, Any]  # a block in which those are skipped


class DamagedTrace(Exception):
    """The file is no trace, or it ends early."""


def pack_block(page: bytes, contents: list[Any], others: list[Record]) -> bytes:
    layouts = {code: kind.layout for code, kind in kinds_by_code().items()}
    try:
        block = msgspec.msgpack.encode((layouts, page, contents, others))
    except (TypeError, OverflowError):
        others = [tuple(map(_or_as_text, record)) for record in others]
        block = msgspec.msgpack.encode((layouts, page, contents, others))
    return zstandard.ZstdCompressor(level=_LEVEL, write_checksum=True).compress(block)


def _or_as_text(noted: Any) -> Any:
    """A note may hold what msgpack cannot, such as a number of over 64 bits."""
    try:
        msgspec.msgpack.encode(noted)
    except (TypeError, OverflowError):
        return "".join(str(noted))
    return noted


def _unpack_block(packed: bytes, ids: np.ndarray, order: np.ndarray, sieve: Sieve | None) -> Any:
    if not 0 <= zstandard.frame_content_size(packed) <= LARGEST_BLOCK:
        raise ValueError("a block has no size, or is too large")
    shape: Any = _WITHOUT_PAYLOADS if sieve else Any
    layouts, page, contents, others = msgspec.msgpack.decode(
        zstandard.decompress(packed), type=shape
    )
    entries = np.frombuffer(page, journal.ENTRY)
    if sieve:
        kept, messages = _sifted(entries, order, partial(sieve, layouts))
        places = np.searchsorted(kept, [other[0] for other in others]).tolist()
        others = [[after, *other[1:]] for after, other in zip(places, others, strict=True)]
    else:
        messages = _messages(entries, contents, ids, order)
    records: list[Any] = []
    done = 0
    for after, *record in others:
        records += messages[done:after]
        records.append(record)
        done = after
    records = list(filter(None, records + messages[done:]))
    records.sort(key=itemgetter(0, 1))
    return layouts, records


def _sifted(
    entries: np.ndarray, order: np.ndarray, sieve: Callable[..., np.ndarray]
) -> tuple[np.ndarray, list[Record | None]]:
    """The places of the messages that are wanted, and their short records."""
    agents, is_delivery = order[entries["rank"]], entries["what"] == journal.DELIVERY
    senders = np.where(is_delivery, entries["peer"], agents)
    is_message = is_delivery | (entries["what"] == journal.TRANSMISSION)
    kept = np.flatnonzero(is_message & sieve(entries["kind"], senders, entries["serial"]))
    whats = np.where(is_delivery, DELIVER, SEND)
    columns = entries["time"], agents, whats, senders, entries["serial"], entries["kind"]
    return kept, list(zip(*(column[kept].tolist() for column in columns), strict=True))


def _messages(
    entries: np.ndarray, contents: list[Any], ids: np.ndarray, order: np.ndarray
) -> list[Record | None]:
    """None stands for an entry that is the ledger's alone."""
    agents, peers, delivered = (
        order[entries["rank"]],
        entries["peer"],
        entries["what"] == journal.DELIVERY,
    )
    columns = (
        entries["time"].tolist(),
        agents.tolist(),
        np.where(delivered, DELIVER, SEND).tolist(),
        np.where(delivered, peers.astype(object), ids[peers]).tolist(),
        entries["serial"].tolist(),
        entries["kind"].tolist(),
        contents,
        ids[np.where(delivered, peers, agents)].tolist(),
    )
    records: list[Any] = list(zip(*columns, strict=True))
    for place, content in enumerate(contents):
        if type(content) is list and len(content) == 3:
            time, agent, what, peer, serial, kind, *_ = records[place]
            payload, to, claimed = content
            records[place] = time, agent, what, peer if what else to, serial, kind, payload, claimed
        elif type(content) is list:
            records[place] = None
    return records


class TraceWriter:
    def __init__(self, file: BinaryIO, rules: Rules) -> None:
        self._file = file
        if not file.tell():  # else it goes on from a checkpoint
            agents = {"agents": rules.ids, "seated": list(rules.order)}
            self._write({"format": FORMAT, **agents, "header": rules.links.header})

    def add(self, blocks: list[bytes]) -> None:
        self._write(blocks)

    def close(self) -> None:
        self._write(None)

    def _write(self, value: Any) -> None:
        self._file.write(msgspec.msgpack.encode(value))
        self._file.flush()


class TraceReader:
    """Iterates over every event of a trace, in order. No code of the run is needed."""

    def __init__(self, file: BinaryIO) -> None:
        self._values = msgpack.Unpacker(file, max_buffer_size=LARGEST_BLOCK)
        with _noticing_damage():
            self._head = self._values.unpack()
            if self._head["format"] != FORMAT:
                found = self._head["format"]
                raise DamagedTrace(f"has format {found}, and this version reads {FORMAT}")
            self.ids: list[str] = list(self._head["agents"])
            self._agents = np.array(self.ids, object), np.array(self._head["seated"], np.intp)

    def slices(self, sieve: Sieve | None = None) -> Iterator[list[Any]]:
        """The layouts and the records of the blocks of each slice. Far quicker than the events."""
        with _noticing_damage():
            while (blocks := self._values.unpack()) is not None:
                yield [_unpack_block(block, *self._agents, sieve) for block in blocks]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        with _noticing_damage():
            for blocks in self.slices():
                streams = [_read_block(block, self._head) for block in blocks]
                for _, event in heapq.merge(*streams, key=itemgetter(0)):
                    yield event


@contextmanager
def _noticing_damage() -> Iterator[None]:
    try:
        yield
    except msgpack.OutOfData:
        raise DamagedTrace("ends early: the run was interrupted, or the file cut short") from None
    except (
        ValueError,
        TypeError,
        LookupError,
        OverflowError,
        ZstdError,
        msgpack.UnpackException,
    ) as error:
        raise DamagedTrace(f"is damaged ({error})") from None


def _read_block(block: Any, head: Any) -> Iterator[tuple[tuple[int, int], dict[str, Any]]]:
    ids = head["agents"]
    layouts, records = block
    for time, agent, what, *rest in records:
        event = {"time_s": to_seconds(time), "agent": ids[agent]}
        if what == NOTE:
            event |= {"event": "note", "name": rest[0], "value": rest[1]}
        elif what == STATE:
            event |= {"event": rest[0]}
        elif what == MOVE:
            start, end, origin, goal = rest
            event |= {"event": "move", "origin": origin, "goal": goal}
            event |= {"start_s": to_seconds(start), "end_s": to_seconds(end)}
        elif what == DROP:
            sender, serial, kind, to, cause = rest
            event |= {"event": "drop", "type": layouts[kind][0], "from": ids[sender], "to": to}
            event |= {"serial": serial, "cause": cause}
        else:
            peer, serial, kind, payload, claimed = rest
            name, nesting = layouts[kind]
            sender, to = (ids[agent], peer) if what == SEND else (ids[peer], ids[agent])
            event |= {"event": "send" if what == SEND else "deliver", "type": name}
            event |= {"from": sender, "to": to, "serial": serial}
            if claimed != sender:
                event["as"] = claimed
            event["bytes"] = head["header"] + len(payload)
            event |= _fields(nesting, msgspec.msgpack.decode(payload))
        yield (time, agent), event


def _fields(nesting: list[Any], values: Any) -> dict[str, Any]:
    envelopes = {}
    for name, fields in nesting[:-1]:
        envelopes[name] = dict(zip(fields, values, strict=True))
        values = envelopes[name].pop("body")
    fields = {"fields": dict(zip(nesting[-1][1], values, strict=True))}
    return fields | {"envelopes": envelopes} if envelopes else fields
