"""Several runs in one table."""

from collections.abc import Mapping
from typing import Any

from gridmote.reporting.record import flat, is_number
from gridmote.reporting.words import brief, number


def side_by_side(results: Mapping[str, Mapping[str, Any]]) -> list[list[str]]:
    """A table with a column for each run. Each number is followed by its change from the first."""
    columns = [flat(result) for result in results.values()]
    units = [result["energy"]["unit"] for result in results.values()]
    rows = [["", *results]]
    keys = dict.fromkeys(key for column in columns for key in column)
    for key in sorted(keys, key=lambda key: not key.startswith(("status", "passed", "checks."))):
        first, cells = columns[0].get(key), []
        for column, unit in zip(columns, units, strict=True):
            value = column.get(key)
            comparable = key != "energy" or unit == units[0]
            suffix = f" {unit}" * (key == "energy")
            cells.append(brief(value) + suffix + (_change(first, value) if comparable else ""))
        rows.append([key, *cells])
    return rows


def differences(results: Mapping[str, Mapping[str, Any]]) -> list[list[str]]:
    """`side_by_side`, without the rows in which all runs are alike."""
    header, *rows = side_by_side(results)
    return [header, *(row for row in rows if len({*row[1:]}) > 1 or row[0] == "passed")]


def _change(first: Any, value: Any) -> str:
    if not (is_number(first) and is_number(value)) or first == value:
        return ""
    if first > 0 and value >= 10 * first:
        return f" ({value / first:,.0f} times)"
    if first > 0:
        return f" ({100 * (value - first) / first:+.3g} %)"
    return f" ({'+' * (value > first)}{number(value - first)})"
