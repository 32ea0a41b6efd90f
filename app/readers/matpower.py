"""Grids in MATPOWER's format: PYPOWER's cases by name, and `.m` files, which are never run."""

import importlib
import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gridmote.errors import InputError, quote, unknown
from gridmote.solvers.arrays import Floats, Ints
from gridmote.solvers.curtailment.grid import Branches, Buses, Cost, Generators, Grid

MOST_BUSES = 20_000
_MOST_NUMBERS = 10_000_000  # in one matrix
CASES = (
    *("case4gs", "case6ww", "case9", "case9Q", "case9target", "case14", "case24_ieee_rts"),
    *("case30", "case30pwl", "case30Q", "case39", "case57", "case118", "case300"),
)
_LEAST_COLUMNS = {"bus": 5, "gen": 10, "branch": 11, "gencost": 5}
_SETTING = re.compile(r"(?im)(?:^|[;,])[ \t]*(?:\w+\.)?(baseMVA|bus|gen|branch|gencost)[ \t]*=\s*")
_COMPUTED = re.compile(
    r"(?im)\b(?:baseMVA|bus|gen|branch|gencost)[ \t]*"
    r"(?:\([^=\n]{0,200}\)[ \t]*[-+*/]?|[-+*/])=(?!=)"
    r"|^[ \t]*mpc[ \t]*=[^(\n]*\([^)]"
)
_NUMBER = re.compile(r"(?ai)[-+]?((\d+(\.\d*)?|\.\d+)([ed][-+]?\d+)?|inf|nan)")
_BY_CODE = (
    "changes the case by code, and a case file is never run; write it out with MATPOWER's savecase"
)
_ISOLATED, _REFERENCE = 4, 3


def named_case(name: str) -> Grid:
    if not (spelt := {case.lower(): case for case in CASES}.get(name.lower())):
        raise unknown("case", name, CASES)
    return from_tables(getattr(importlib.import_module(f"pypower.{spelt}"), spelt)())


def read_case(text: str) -> Grid:
    code = _without_comments(text)

    def line(match: re.Match[str]) -> int:
        return code.count("\n", 0, match.end()) + 1

    if computed := _COMPUTED.search(code):
        raise InputError(f"line {line(computed)}: {_BY_CODE}")
    tables: dict[str, Any] = {}
    for match in _SETTING.finditer(code):
        name = "baseMVA" if match[1].lower() == "basemva" else match[1].lower()
        if name in tables:
            raise InputError(f"line {line(match)}: {name} is set a second time; keep one")
        rest = code[match.end() :]
        if name == "baseMVA":
            tables[name] = _number(re.split(r"[;\n]", rest, maxsplit=1)[0].strip(), line(match))
        elif not rest.startswith("["):
            raise InputError(f"line {line(match)}: {name} must be a matrix of numbers in [ ]")
        elif not (body := re.match(r"\[([^\]=]*)\]", rest)):
            raise InputError(f"line {line(match)}: {name} has no closing ]; is the file cut short?")
        elif not re.match(r"[ \t]*([;,\n]|$)", rest[body.end() :]):  # as in [...] / 1000
            raise InputError(f"line {line(match)}: what follows this matrix {_BY_CODE}")
        else:
            tables[name] = _matrix(name, body[1], line(match))
    return from_tables(tables)


def _without_comments(text: str) -> str:
    """Each line keeps its number."""
    lines, depth = [], 0
    for line in text.split("\n"):
        depth += line.strip() in ("%{", "#{")
        lines.append("" if depth else re.sub(r"[%#].*|(?<=\.\.\.).*", "", line))
        depth -= bool(depth) and line.strip() in ("%}", "#}")
    return "\n".join(lines)


def _matrix(name: str, body: str, first_line: int) -> Floats:
    rows = list(_rows(body, first_line))
    width = max((len(row) for _, row in rows), default=_LEAST_COLUMNS[name])
    for line, row in rows:
        if len(row) < width and name != "gencost":  # whose rows say how long they are
            raise InputError(f"line {line}: has {len(row)} numbers, and {name} has {width} columns")
    if width * len(rows) > _MOST_NUMBERS:
        raise InputError(f"line {first_line}: {name} has over {_MOST_NUMBERS:,} numbers")
    return np.array([row + [np.nan] * (width - len(row)) for _, row in rows]).reshape(-1, width)


def _rows(body: str, first_line: int) -> Iterator[tuple[int, list[float]]]:
    begun = ""
    for line, text in enumerate(body.split("\n"), first_line):
        if text.endswith("..."):
            begun += text[:-3] + " "
            continue
        for row in (begun + text).split(";"):
            # To MATLAB, "1 0,5" is three numbers, which nobody would write so.
            if re.search(r"\d,\d", row) and re.search(r"\d\s+[-+.\d]", row):
                raise InputError(f"line {line}: has decimal commas; write decimal points")
            if cells := row.replace(",", " ").split():
                yield line, [_number(cell, line) for cell in cells]
        begun = ""


def _number(cell: str, line: int) -> float:
    plain = cell.lower().replace("\u2212", "-")
    if not _NUMBER.fullmatch(plain):
        raise InputError(f"line {line}: {quote(cell)} is not a plain number with a decimal point")
    return float(plain.replace("d", "e"))


def from_tables(case: Mapping[str, Any]) -> Grid:
    """From the matrices of MATPOWER's manual, appendix B."""
    for name in ("baseMVA", "bus", "gen", "branch"):
        if name not in case:
            raise InputError(f"is not a MATPOWER case, or is cut short: it sets no mpc.{name}")
    if not 0 < case["baseMVA"] < 1e9:
        raise InputError(f"baseMVA must be a positive number, not {case['baseMVA']:g}")
    bus = _checked(case, "bus", finite=[0, 1, 2, 4])
    gen = _checked(case, "gen", finite=[0, 1, 7])
    branch = _checked(case, "branch", finite=[0, 1, 3, 8, 9, 10])
    if not 0 < len(bus) <= MOST_BUSES:
        raise InputError(f"has {len(bus):,} buses, and must have from 1 to {MOST_BUSES:,}")
    _refuse("bus", bus[:, 0] % 1 != 0, "its number is not whole")
    numbers = bus[:, 0].astype(np.intp)
    first = np.unique(numbers, return_index=True)[1]
    _refuse("bus", ~np.isin(np.arange(len(bus)), first), "an earlier bus has the same number")
    live = bus[:, 1] != _ISOLATED

    def places(name: str, column: Floats) -> Ints:
        _refuse(name, ~np.isin(column, numbers), "it names a bus that the case does not have")
        return first[np.searchsorted(numbers[first], column)]

    buses = Buses(numbers, bus[:, 2] * live, bus[:, 4] * live, bus[:, 1] == _REFERENCE)
    start, end = places("branch", branch[:, 0]), places("branch", branch[:, 1])
    closed = (branch[:, 10] > 0) & live[start] & live[end]
    at = places("gen", gen[:, 0])
    running = (gen[:, 7] > 0) & live[at]
    if not running.any():
        raise InputError("has no generator in service")
    _refuse("gen", running & ~(gen[:, 9] <= gen[:, 8]), "its Pmin is above its Pmax")
    output, most, least = np.clip(gen[running][:, [1, 8, 9]], -1e6, 1e6).T
    generators = Generators(at[running], output, least, most, _costs(case, running))
    return Grid(buses, _branches(branch, start, end, closed, case["baseMVA"]), generators)


def _checked(case: Mapping[str, Any], name: str, finite: list[int]) -> Floats:
    table = np.array(case[name], dtype=float)
    if table.shape[1] < _LEAST_COLUMNS[name]:
        raise InputError(f"{name} has {table.shape[1]} columns, and needs {_LEAST_COLUMNS[name]}")
    _refuse(name, ~(np.abs(table[:, finite]) < 1e12).all(axis=1), "a number in it is not finite")
    return table


def _refuse(name: str, wrong: Any, why: str) -> None:
    if wrong.any():
        raise InputError(f"row {int(np.argmax(wrong)) + 1} of {name}: {why}")


def _branches(branch: Floats, start: Ints, end: Ints, closed: Any, base: float) -> Branches:
    reactance = branch[:, 3] * np.where(branch[:, 8] == 0, 1.0, branch[:, 8])
    _refuse("branch", closed & (np.abs(reactance) < 1e-12), "its reactance is 0; merge its buses")
    _refuse("branch", closed & (start == end), "both its ends are at one bus")
    _refuse("branch", ~(branch[:, 5] >= 0), "its rating must be 0, for none, or more")
    least, most = branch[:, 11:13].T if branch.shape[1] >= 13 else np.zeros((2, len(branch)))
    free = (least == 0) & (most == 0)
    return Branches(
        start,
        end,
        susceptance=base / np.where(closed, reactance, np.inf),
        shift=np.radians(branch[:, 9]),
        rating=np.where(branch[:, 5] == 0, np.inf, branch[:, 5]),
        least_angle=np.where(free | ~(least > -360), -np.inf, np.radians(least)),
        most_angle=np.where(free | ~(most < 360), np.inf, np.radians(most)),
        in_service=closed,
    )


def _costs(case: Mapping[str, Any], running: Any) -> tuple[Cost, ...] | None:
    if not len(case.get("gencost", ())):
        return None
    table = _checked(case, "gencost", finite=[0, 3])
    if len(table) < len(running):
        raise InputError(f"gencost has {len(table)} rows, and gen has {len(running)}")
    costs = []
    for row in np.flatnonzero(running):
        if (cost := _cost(table[row].tolist())) is None:
            raise InputError(
                f"row {row + 1} of gencost: must be a convex polynomial of at most second degree, "
                "or two or more points in order of output"
            )
        costs.append(cost)
    return tuple(costs)


def _cost(row: list[float]) -> Cost | None:
    count = int(row[3]) * (2 if row[0] == 1 else 1)
    terms = row[4 : 4 + count]
    if row[3] % 1 or len(terms) != count or not all(abs(term) < 1e12 for term in terms):
        return None
    if row[0] == 2:
        *higher, quadratic, slope, constant = [0.0, 0.0, 0.0, *terms]
        return None if any(higher) or quadratic < 0 else Cost(quadratic, ((slope, constant),))
    pieces = list(itertools.pairwise(zip(terms[::2], terms[1::2], strict=False)))
    if row[0] != 1 or not pieces or any(b[0] <= a[0] for a, b in pieces):
        return None
    slopes = [((b[1] - a[1]) / (b[0] - a[0]), a) for a, b in pieces]
    return Cost(0.0, tuple((slope, y - slope * x) for slope, (x, y) in slopes))
