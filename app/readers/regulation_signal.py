"""A recorded regulation signal: a table of seconds or timestamps, and values from -1 to 1."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median_low

from gridmote.errors import InputError, quote
from gridmote.readers.numbers import decimal_mark, is_numeral, parse_number
from gridmote.readers.table import Column, Table
from gridmote.readers.times import read_elapsed

_LEAST_STEP_S = 0.05  # an hour is less than this in days
_LATEST_S = 1e11  # since 1970, in the year 5138
_TIME = Column(
    "time",
    ("seconds", "second", "secs", "sec", "s", "t", "times", "timestamp", "datetime", "elapsed"),
    unit="s",
)
_VALUE = Column("value", ("signal", "regd", "rega", "regulation", "values"), numeric=True)
LAYOUTS = ((_TIME, _VALUE, Column("date", optional=True)), (Column("date"), _VALUE))


@dataclass(frozen=True)
class Signal:
    """Each value holds until the next. At 1 the building is to draw least, at -1 most."""

    times: Sequence[float]
    values: Sequence[float]

    def at(self, time: float) -> float:
        return self.values[bisect_right(self.times, time + 1e-7) - 1]

    @property
    def gaps(self) -> list[float]:
        return [round(after - before, 6) for before, after in pairwise(self.times)]

    @property
    def step(self) -> float:
        """The usual seconds from one value to the next. The last value holds that long."""
        return median_low(self.gaps)


def signal_of_table(table: Table) -> Signal:
    cells = [" ".join(filter(None, (row["date"], row.get("time")))) for row in table.rows]
    times = read_elapsed(cells, table.lines, table.mark)
    if is_numeral(cells[0]):
        unit = table.units.get("time", "s")
        if (size := _TIME.size_of(unit)) is None:
            raise InputError(f"its times are in {quote(unit)}; give them in ms, s, min or h")
        if parse_number(cells[-1], decimal_mark(cells) or table.mark) * size > _LATEST_S:
            raise InputError(
                f"line {table.lines[-1]}: {quote(cells[-1])} is too large for seconds; "
                'call the column "time (ms)", or write times as 2020-07-22 14:30:00'
            )
        times = [round(time * size, 6) for time in times]
    places = [f"line {line}" for line in table.lines]
    return checked_signal(times, [row["value"] for row in table.rows], places)


def checked_signal(times: Sequence[float], values: Sequence[float], places: list[str]) -> Signal:
    """`places` names each row, for the errors."""
    if len(times) < 2:
        raise InputError("needs at least two rows, each with a time and a value")
    for place, value in zip(places, values, strict=True):
        if abs(value) > 1:
            raise InputError(
                f"{place}: the value {value:.10g} is outside -1 to 1; "
                "divide a signal in kW or MW by the reserve that it was sent for"
            )
    signal = Signal([time - times[0] for time in times], values)
    for (before, place), gap in zip(pairwise(places), signal.gaps, strict=True):
        if gap == 0:
            raise InputError(
                f"{place}: has the same time as {before}; "
                "keep one of them, or save the times with their seconds"
            )
        if gap < 0:
            raise InputError(
                f"{place}: is {-gap:g} s earlier than {before}; put the rows in order of time, "
                "with dates if they pass midnight and zones if summer time ends"
            )
    if signal.step < _LEAST_STEP_S:
        raise InputError(
            f"has a value every {signal.step:g} s, and the least is {_LEAST_STEP_S:g} s; "
            "its times must be seconds or timestamps, not a spreadsheet's days"
        )
    return signal
