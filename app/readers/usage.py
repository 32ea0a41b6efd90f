"""When appliances were on: a table of five-minute slots, or a folder of raw tracebase files."""

import csv
import io
import math
import re
from collections import defaultdict
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridmote.errors import InputError, blame, quote
from gridmote.readers.encodings import decode
from gridmote.readers.files import read_bytes
from gridmote.readers.table import Column, Table, read_table
from gridmote.readers.times import Order, read_times
from gridmote.solvers.arrays import Floats, Ints

SLOT_S, SLOTS_IN_HOUR = 300, 12
MOST_APPLIANCES = 40
LARGEST_FOLDER = 256 * 2**20

USAGE = (
    Column("appliance", ("device", "name")),
    Column("start", ("time", "timestamp", "datetime", "date")),
    Column("on_fraction", ("fraction", "on", "usage"), numeric=True),
    Column("peak_w", ("peak", "watts", "power", "rating"), numeric=True, unit="W"),
)
_RAW = (
    Column("time", ("timestamp", "datetime")),
    Column("watts", ("power", "w"), numeric=True, unit="W"),
    Column("watts8", numeric=True, optional=True, may_be_blank=True),
)
_ON_ABOVE_W = 10
_HOLDS_S = 60  # how long a sample stands for, at most


class Trace(NamedTuple):
    watts: int  # its rating, which is the most that it ever drew
    slots: Ints  # counted from 1970
    use: Floats


def from_rows(table: Table) -> dict[str, Trace]:
    cells = [row["start"] for row in table.rows]
    starts = instants = _local_times(cells, table.lines)
    if len(set(zip((row["appliance"] for row in table.rows), starts, strict=True))) < len(starts):
        instants = read_times(cells, table.lines)  # their zones may tell two stamps apart
    slots: dict[str, dict[int, tuple[float, float]]] = defaultdict(dict)
    seen: set[tuple[str, int]] = set()
    for row, start, instant, line in zip(table.rows, starts, instants, table.lines, strict=True):
        slot, late = divmod(round(start), SLOT_S)
        if late:
            raise InputError(f"line {line}: {quote(row['start'])} starts no five-minute slot")
        if not (0 <= row["on_fraction"] <= 1 and 0 <= row["peak_w"] <= 1e6):
            raise InputError(f"line {line}: on_fraction must be from 0 to 1, and peak_w to 1e6")
        if (row["appliance"], round(instant)) in seen:
            raise InputError(f"line {line}: this appliance has that slot already; keep one")
        seen.add((row["appliance"], round(instant)))
        # The hour that comes twice at the end of summer time counts once.
        slots[row["appliance"]].setdefault(slot, (row["on_fraction"], row["peak_w"]))
    if len(slots) > MOST_APPLIANCES:
        raise InputError(f"has {len(slots):,} appliances, and the limit is {MOST_APPLIANCES}")
    traces = {}
    for name in sorted(slots):
        use, peaks = np.array(list(slots[name].values())).T
        traces[name] = Trace(max(1, math.ceil(peaks.max())), np.array(list(slots[name])), use)
    return traces


def _local_times(cells: list[str], lines: list[int], order: Order | None = None) -> list[float]:
    """Habits follow the clock on the wall, so a stamp's zone is left aside."""
    times = read_times(cells, lines, order, local=True)
    for cell, line, time in zip(cells, lines, times, strict=True):
        if not 0 <= time < 1e10:
            raise InputError(f"line {line}: {quote(cell)} is not between the years 1970 and 2286")
    return times


def hourly(trace: Trace, hour: int) -> tuple[Floats, Floats]:
    """For each day with half of this hour on record: its use, and the slots of the hour before."""
    day, slot = np.divmod(trace.slots - (hour - 1) * SLOTS_IN_HOUR, 24 * SLOTS_IN_HOUR)
    near = slot < 2 * SLOTS_IN_HOUR
    days, row = np.unique(day[near], return_inverse=True)
    table = np.full((len(days), 2 * SLOTS_IN_HOUR), np.nan)
    table[row, slot[near]] = trace.use[near]
    table = table[2 * np.isnan(table[:, SLOTS_IN_HOUR:]).sum(axis=1) <= SLOTS_IN_HOUR]
    return np.nanmean(table[:, SLOTS_IN_HOUR:], axis=1), table[:, :SLOTS_IN_HOUR]


def from_tracebase(folder: Path) -> str:
    """The table of slots for a folder that has one folder of daily files for each appliance."""
    devices = _devices(folder)
    if not devices:
        raise InputError("has no folder with .csv files in it, as tracebase has for each appliance")
    size = sum(path.stat().st_size for paths in devices.values() for path in paths)
    if size > LARGEST_FOLDER or len(devices) > MOST_APPLIANCES:
        raise InputError(
            f"has {len(devices)} appliances in {size >> 20:,} MB, and the limits are "
            f"{MOST_APPLIANCES} and {LARGEST_FOLDER >> 20} MB; copy out those that you want"
        )
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["appliance", "start", "on_fraction", "peak_w"])
    for name, paths in devices.items():
        samples = []
        for path in paths:
            with blame(str(path.relative_to(folder))):
                samples.append(_samples(path))
        for slot, use, peak in _slots(*np.hstack(samples)):
            start = datetime.fromtimestamp(slot * SLOT_S, UTC)
            writer.writerow([name, f"{start:%Y-%m-%dT%H:%M}", round(use, 4), peak])
    return text.getvalue()


def _devices(folder: Path) -> dict[str, list[Path]]:
    """Of several devices of one kind, such as dev_D32131, the one with the most days."""
    found: dict[str, dict[str, list[Path]]] = defaultdict(lambda: defaultdict(list))
    for path in sorted([*folder.glob("*"), *folder.glob("*/*")]):
        if path.suffix.lower() == ".csv" and path.is_file() and not path.name.startswith("."):
            device = re.match(r"(dev_[^_]+)?", path.name.lower())
            found[path.parent.resolve().name][device[0] if device else ""].append(path)
    return {name: max(devices.values(), key=len) for name, devices in found.items()}


def _samples(path: Path) -> Floats:
    table = read_table(decode(read_bytes(path))[0], [_RAW])
    times = _local_times([row["time"] for row in table.rows], table.lines, "day-first")
    return np.array([times, [row["watts"] for row in table.rows]])


def _slots(times: Floats, watts: Floats) -> list[tuple[int, float, float]]:
    """Stamps may repeat, step back and have gaps. A slot under half known is left out."""
    order = np.argsort(times, kind="stable")
    times, watts = times[order], watts[order]
    ends = np.minimum(np.append(times[1:], np.inf), times + _HOLDS_S)
    border = np.minimum(ends, (times // SLOT_S + 1) * SLOT_S)  # a sample may reach into the next
    slots, part = np.unique(np.append(times, border) // SLOT_S, return_inverse=True)
    seconds, watts = np.append(border - times, ends - border), np.tile(watts, 2)
    known, on = np.bincount(part, seconds), np.bincount(part, seconds * (watts > _ON_ABOVE_W))
    peak = np.zeros(len(slots))
    np.maximum.at(peak, part, watts * (seconds > 0))
    kept = np.flatnonzero(2 * known >= SLOT_S)
    return [(int(slots[at]), float(on[at] / known[at]), float(peak[at])) for at in kept]
