"""The one reader of tables. It finds the header, if there is one, and types the columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gridmote.errors import InputError, blame, quote, some
from gridmote.readers.cells import Row, split_rows
from gridmote.readers.numbers import decimal_mark, is_number, parse_number

_HEADER_WITHIN = 50  # rows
_TOTALS = {"total", "totals", "grand total", "sum", "mean", "average"}
_NO_VALUE = {"", "-", "na", "n/a", "#n/a", "null", "none"}


@dataclass(frozen=True)
class Column:
    name: str
    aliases: tuple[str, ...] = ()
    numeric: bool = False
    optional: bool = False  # the table need not have this column
    may_be_blank: bool = False
    unique: bool = False

    @property
    def titles(self) -> list[str]:
        """As `_titles` spells them."""
        return [name.replace("_", "") for name in (self.name, *self.aliases)]


Layout = tuple[Column, ...]
ID = Column(
    "id",
    ("node", "nodeid", "agent", "agentid", "mote", "moteid", "sensor", "sensorid", "name"),
    unique=True,
)


@dataclass
class Table:
    layout: Layout
    rows: list[dict[str, Any]]  # a blank or absent cell is None
    lines: list[int]
    has_header: bool
    remarks: list[str]  # what the reader had to assume
    units: dict[str, str]  # by column: what its title has in brackets, in lower case


def read_table(text: str, layouts: Sequence[Layout]) -> Table:
    """Read the layout that the header names. With no header, the first layout is assumed."""
    rows = split_rows(text, min(len(_required(layout)) for layout in layouts))
    remarks: list[str] = []
    named = _find_header(rows, layouts)
    layout, places, header, rows = named or _without_known_header(rows, layouts, remarks)
    rows = [row for row in rows if not _is_comment(row, places)]
    if header:
        rows = [row for row in rows if row.cells != header.cells]  # repeated on each page
    rows = _without_units_and_totals(rows, places, remarks)
    if not rows:
        raise InputError("has no rows of data")
    if hashed := [row.line for row in rows if row.cells[0].startswith("#")]:
        remarks.append(f"line {hashed[0]} was read as data; a comment needs a space after its #")

    width = len(header.cells) if header else max(places.values()) + 1
    numeric = [place for column, place in places.items() if column.numeric]
    mark = decimal_mark(_cell(row, place) for row in rows for place in numeric)
    typed = []
    for row in rows:
        try:
            typed.append(_typed(row, layout, places, width, mark))
        except InputError as error:
            raise InputError(f"line {row.line}: {error}") from None
    titles = {column.name: _cell(header, at) for column, at in places.items()} if header else {}
    units = {
        name: m[1] for name in titles if (m := re.search(r"[(\[] *(\w+)", titles[name].lower()))
    }
    table = Table(layout, typed, [row.line for row in rows], header is not None, remarks, units)
    _check_unique(table)
    return table


Shape = tuple[Layout, dict[Column, int], Row | None, list[Row]]  # places, header, the other rows


def _required(layout: Layout) -> list[Column]:
    return [column for column in layout if not column.optional]


def _cell(row: Row, place: int) -> str:
    return row.cells[place] if place < len(row.cells) else ""


def _titles(row: Row) -> list[str]:
    """Column titles without case, punctuation and units in brackets."""
    cells = row.cells[1:] if row.cells[0] == "#" and "id" in row.cells else row.cells
    return [re.sub(r"[(\[].*|[\W_]", "", cell.lower()) for cell in cells]


def _places(row: Row, layout: Layout) -> dict[Column, int]:
    titles, places = _titles(row), {}
    for column in layout:
        for name in column.titles:
            if titles.count(name) > 1:
                raise InputError(f"line {row.line}: two columns are called {name!r}")
            if name in titles:
                places[column] = titles.index(name)
                break
    return places


def _find_header(rows: list[Row], layouts: Sequence[Layout]) -> Shape | None:
    for number, row in enumerate(rows[:_HEADER_WITHIN]):
        titles = set(_titles(row))
        for layout in layouts:
            if all(titles.intersection(column.titles) for column in _required(layout)):
                return layout, _places(row, layout), row, rows[number + 1 :]
    return None


def _without_known_header(rows: list[Row], layouts: Sequence[Layout], remarks: list[str]) -> Shape:
    layout = layouts[0]
    rows = [row for row in rows if not re.match(r"#(\s|#|$)", row.cells[0])]
    least = len(_required(layout))
    full = [row for row in rows[:_HEADER_WITHIN] if row.filled >= least]
    if not full:
        wanted = " or ".join(",".join(c.name for c in _required(each)) for each in layouts)
        raise InputError(f"has no row with the columns {wanted}")
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in full)

    # Rows of words above rows of numbers are titles, and the last of them may be a header.
    numbered = [any(map(_stands_for_number, row.cells)) for row in rows[:_HEADER_WITHIN]]
    first_full = rows.index(full[0])
    first = numbered.index(True) if any(numbered) else first_full + 1
    if not any(column.numeric for column in _required(layout)):
        # Names are data too, unless they stand alone above nothing but numbers.
        words = {cell for row in rows[first_full:first] for cell in row.cells if cell}
        recur = any(words.intersection(row.cells) for row in rows[first:])
        if recur or not any(numbered) or not all(numbered[first:]):
            first = min(first, first_full)
    above, rows = rows[:first], rows[first:]
    header = above[-1] if above and above[-1].filled >= least else None
    if header and rows and header.filled == max(row.filled for row in rows[:_HEADER_WITHIN]):
        layout = max(layouts, key=lambda each: len(_places(header, each)))
        places = _guess_places(header, layout)
        read_as = ", ".join(f"{header.cells[at]!r} as {c.name}" for c, at in places.items())
        remarks.append(f"read the column {read_as}")
        return layout, places, header, rows
    if above:
        remarks.append(
            f"took line {above[-1].line}, {quote(' '.join(above[-1].cells))}, as a title"
        )
    width = max((len(row.cells) - margin for row in rows), default=0)
    columns = [c for place, c in enumerate(layout) if not c.optional or place < width]
    return layout, {column: margin + place for place, column in enumerate(columns)}, None, rows


def _stands_for_number(cell: str) -> bool:
    return is_number(cell) or cell.lower().lstrip("+-") in ("nan", "inf", "na", "n/a")


def _guess_places(header: Row, layout: Layout) -> dict[Column, int]:
    """Give the columns with strange titles to the names left over, in order."""
    places = _places(header, layout)
    spare = [at for at, cell in enumerate(header.cells) if cell and at not in places.values()]
    wanting = [column for column in layout if column not in places]
    needed = [column for column in wanting if not column.optional]
    if not len(needed) <= len(spare) <= len([c for c in wanting if c in needed or c.numeric]):
        raise InputError(
            f"line {header.line}: no column is called {needed[0].name!r}; "
            f"the header has {some(filter(None, header.cells), 8)}"
        )
    return places | dict(zip(wanting, spare, strict=False))


def _without_units_and_totals(
    rows: list[Row], places: dict[Column, int], remarks: list[str]
) -> list[Row]:
    name = next(iter(places.values()))
    numeric = [place for column, place in places.items() if column.numeric]
    if len(rows) > 1 and numeric:
        unnamed = _cell(rows[0], name)[:1] in "(["
        if unnamed and not any(map(_stands_for_number, rows[0].cells)):
            remarks.append(f"took line {rows[0].line} as a row of units")
            rows = rows[1:]
    while len(rows) > 1 and numeric and _cell(rows[-1], name).lower().rstrip(":") in _TOTALS:
        remarks.append(f"took line {rows[-1].line} as a row of totals")
        rows = rows[:-1]
    return rows


def _is_comment(row: Row, places: dict[Column, int]) -> bool:
    first = row.cells[0]
    if not first.startswith("#"):
        return False
    fits = all(
        is_number(_cell(row, at)) if c.numeric else _cell(row, at) for c, at in places.items()
    )
    return first[1:2] in " #" or not fits


def _typed(
    row: Row, layout: Layout, places: dict[Column, int], width: int, mark: str | None
) -> dict[str, Any]:
    if len(row.cells) > width:
        raise InputError(
            f"has more cells than the table has columns, from {quote(row.cells[width])} on; "
            "name every column in a header, and quote numbers that have a comma"
        )
    values: dict[str, Any] = dict.fromkeys(column.name for column in layout)
    for column, place in places.items():
        cell = _cell(row, place)
        if not cell or (column.numeric and cell.lower() in _NO_VALUE):
            if not column.may_be_blank:
                raise InputError(f"has no {column.name}; fill it in, or is the file cut short?")
        elif column.numeric:
            with blame(column.name):
                values[column.name] = parse_number(cell, mark)
        else:
            values[column.name] = cell
    return values


def _check_unique(table: Table) -> None:
    for column in table.layout:
        if column.unique:
            seen: dict[Any, int] = {}
            for line, row in zip(table.lines, table.rows, strict=True):
                value = row[column.name]
                if seen.setdefault(value, line) != line:
                    raise InputError(
                        f"line {line}: the {column.name} {quote(value)} is also on line "
                        f"{seen[value]}; keep one of them"
                    )
