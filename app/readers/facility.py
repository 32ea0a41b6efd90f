"""Benchmark instances of capacitated facility location, from OR-Library and from Holmberg.

Both begin with the counts of sites and homes, and each site's capacity and cost. OR-Library then
has, for each home, its demand and its cost at every site. Holmberg has all the demands, and then
each site's cost for every home. That makes as many numbers, so only the lines tell them apart.
"""

import re
from typing import Literal

import numpy as np

from gridmote.errors import InputError, blame, quote
from gridmote.readers.numbers import decimal_mark, parse_number
from gridmote.solvers.aggregation.problem import Problem

Format = Literal["orlib", "holmberg"]
MOST_PAIRS = 4_000_000
LARGEST_AMOUNT = 1e12


def check_size(sites: int, homes: int) -> None:
    if sites * homes > MOST_PAIRS:
        raise InputError(
            f"{sites:,} sites and {homes:,} homes make {sites * homes:,} pairs, and the limit is "
            f"{MOST_PAIRS:,}; plan one district at a time"
        )


def check_amount(value: float) -> float:
    if not 0 <= value <= LARGEST_AMOUNT:
        raise InputError(f"must be from 0 to {LARGEST_AMOUNT:g}, not {value:g}")
    return value


def read_instance(text: str, format: Format | None = None) -> tuple[Problem, Format]:
    """Demand may be split in OR-Library's problems, and not in Holmberg's."""
    rows = text.replace(";", " ").split("\n")
    lines = [(number, row.split()) for number, row in enumerate(rows, start=1)]
    lines = [(number, words) for number, words in lines if words and words[0][0] != "#"]
    words = [word for _, each in lines for word in each]
    if len(words) < 2 or not all(
        re.fullmatch(r"[1-9][0-9]{0,8}(\.0*)?", word) for word in words[:2]
    ):
        raise InputError(
            f"must begin with the numbers of sites and of homes, not {quote(' '.join(words[:2]))}; "
            "remove any title, or is it no OR-Library or Holmberg file?"
        )
    sites, homes = (int(float(word)) for word in words[:2])
    check_size(sites, homes)
    head = 2 + 2 * sites
    if len(words) != (wanted := head + homes * (sites + 1)):
        mend = "is it cut short?" if len(words) < wanted else "remove what follows the last cost"
        raise InputError(
            f"has {len(words):,} numbers, and {sites:,} sites with {homes:,} homes need "
            f"{wanted:,}; {mend}"
        )
    mark = decimal_mark(words)
    values = np.array([value for line in lines for value in _numbers(*line, mark)])
    line_starts = np.cumsum([0, *(len(each) for _, each in lines)]) - head
    format = format or _format(set(line_starts.tolist()), sites, homes)
    rest = values[head:]
    table = rest.reshape(homes, -1).T if format == "orlib" else rest.reshape(-1, homes)
    capacity, opening = values[2:head].reshape(sites, 2).T
    return Problem(opening, capacity, table[0], table[1:], table[1:], format == "orlib"), format


def _numbers(line: int, words: list[str], mark: str | None) -> list[float]:
    with blame(f"line {line}"):
        if "capacity" in map(str.lower, words):
            raise InputError("write a number in the place of each word 'capacity'")
        return [check_amount(parse_number(word, mark)) for word in words]


def _format(line_starts: set[int], sites: int, homes: int) -> Format:
    """Each home of OR-Library's begins a line, as does each row of Holmberg's."""
    size = homes * (sites + 1)
    by_home = line_starts.issuperset(range(0, size, sites + 1))
    by_site = line_starts.issuperset(range(0, size, homes))
    if by_home and by_site and len(line_starts.intersection(range(size))) < size:
        by_site = not line_starts.issuperset(range(1, size, sites + 1))  # demands stand alone
    if by_home == by_site:
        raise InputError(
            'its lines do not show its format; set params.instance_format to "orlib" or "holmberg"'
        )
    return "orlib" if by_home else "holmberg"
