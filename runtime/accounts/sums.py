"""Adding a page of the journal to the tallies.

An agent's entries are added one by one in their order, so no sum depends on how the journal was
cut into pages, or on who else is in the shard.
"""

from typing import Any

import numpy as np

from gridmote.runtime.accounts import journal

_HALF = np.uint64(32)
_ODD = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio


def unknown_codes(entries: np.ndarray, known: np.ndarray) -> list[int]:
    """Of the entries' kinds. `known` is sorted, and ends with a number above every code."""
    codes = entries["kind"]
    return sorted({*codes[known[np.searchsorted(known, codes)] != codes].tolist()})


def add_up(
    entries: np.ndarray,
    kinds: np.ndarray,
    into: dict[str, np.ndarray],
    first_rank: int,
    header: int,
    receive_price: tuple[float, float],
) -> tuple[np.ndarray, int]:
    """Returns each entry's cost, and the frames in all.

    `kinds` has three rows: the sorted codes, and the row and the mark of each. `into` has each
    field of a `Tally` by row and agent, and `spent`, `heard` and `digests` by agent.
    """

    def add(field: str, cells: np.ndarray, amounts: Any) -> None:
        np.add.at(into[field].reshape(-1), cells, amounts)

    _, rows, marks = kinds[:, np.searchsorted(kinds[0], entries["kind"])]
    places = entries["rank"].astype(np.intp) - first_rank
    cells, delivered = rows * len(into["spent"]) + places, entries["what"] == journal.DELIVERY
    for_message, for_byte = receive_price
    costs = np.where(delivered, for_message + for_byte * entries["size"], entries["cost"])
    add("spent", places, costs)

    which = np.flatnonzero(delivered)
    add("received", cells[which], 1)
    add("receive", cells[which], costs[which])
    numbers = _numbers(places[which], into["heard"])
    add("heard", places[which], 1)
    add("digests", places[which], _hashes(entries.take(which), numbers, marks[which]))

    which = np.flatnonzero(~delivered)
    own, cells = entries.take(which), cells[which]
    sent = own["what"] == journal.TRANSMISSION
    received = own["what"] == journal.PART_RECEIVED
    frames = own["what"] == journal.FRAMES
    add("sent", cells, sent.astype(np.int64))
    add("bytes", cells, sent * (own["size"].astype(np.int64) + header))
    add("copies", cells, own["extra"].astype(np.int64) * ~frames)
    add("transmit", cells, own["cost"] * ~received)
    add("receive", cells[received], own["cost"][received])
    return costs, int(own["extra"][frames].sum())


def _numbers(places: np.ndarray, heard: np.ndarray) -> np.ndarray:
    """Each delivery's number among all those to its agent."""
    order = np.argsort(places, kind="stable")
    ordered, numbers = places[order], np.empty_like(places)
    counting = np.arange(len(places))
    firsts = np.maximum.accumulate(counting * (np.diff(ordered, prepend=-1) != 0))
    numbers[order] = heard[ordered] + counting - firsts
    return numbers


def _hashes(deliveries: np.ndarray, numbers: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """An agent's digest is the sum of these."""
    hashes = np.zeros(len(deliveries), np.uint64)
    for word in (
        deliveries["time"],
        numbers << 32 | deliveries["peer"],
        marks << 32 | deliveries["size"],
        deliveries["extra"],
    ):
        hashes ^= word.astype(np.uint64)
        for _ in range(2):
            hashes *= _ODD
            hashes ^= hashes >> _HALF
    return hashes
