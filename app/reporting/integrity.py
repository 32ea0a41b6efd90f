"""Whether the parts of a run fit together. A stored run may have been edited or damaged."""

from collections.abc import Iterable, Iterator
from typing import Any

from gridmote.errors import InputError, quote
from gridmote.reporting.grid_view import BANDS, GridView
from gridmote.reporting.panels import Panels, Series
from gridmote.reporting.record import COUNTS, PLACEMENTS, Record, Rows, flat, is_detail_of_cost
from gridmote.runtime.accounts.books import STATES
from gridmote.runtime.ticks import NEVER, to_seconds

_LARGEST = 1e300  # so that the span of an axis is finite
_AMOUNTS = {
    "agents": (*COUNTS, "collisions", *(f"{state}_s" for state in STATES)),
    "agent_messages": COUNTS,
}
# The timeline of an older run may have a study's own curve, of any sign, under one of these names.
_SIGNED = {"agents": ("x", "y"), "timeline": ("time_s", "sent", "delivered", "dropped", "energy")}


def check_record(record: Record) -> None:
    if flaw := next(_flaws(record), None):
        raise InputError(f"{record.name}: cannot be drawn, or is damaged: {flaw}")


def _flaws(record: Record) -> Iterator[str]:
    result, tables = record.result, record.tables
    if result["placement"] not in PLACEMENTS or not 0 <= result["time_s"] <= to_seconds(NEVER):
        yield "its result has a placement or a time that no run has"
    types = result["messages"]["by_type"]
    counts = ("sent", "copies", "delivered", "dropped", "bytes")
    traffic = (result["messages"], *types.values())
    if not _amounts([each[key] for each in traffic for key in counts]):
        yield "its result has a count that is no number, or is below 0"
    if not _numbers(value for key, value in flat(result).items() if _is_cost(key, value)):
        yield "its result has a cost that is no number"
    for name, columns in _AMOUNTS.items():
        if not all(_amounts(_column(tables[name], key)) for key in columns):
            yield f"the table {name} has a cell that is no number, or is below 0"
    for name, columns in _SIGNED.items():
        if not all(_numbers(_column(tables[name], key)) for key in columns):
            yield f"the table {name} has a cell that is no number"
    if not _amounts([at for at in _column(tables["agents"], "died_at_s") if at is not None]):
        yield "the table agents has a cell that is no time"
    ids = {row["id"] for row in tables["agents"]}
    if not all(row["id"] in ids and row["type"] in types for row in tables["agent_messages"]):
        yield "the table agent_messages has an unknown agent or type"
    if not ids.issuperset(record.panels.layout.ids):
        yield "the map has an agent that the table agents lacks"
    yield from _flaws_of_panels(record.panels)


def _flaws_of_panels(panels: Panels) -> Iterator[str]:
    layout, overlay = panels.layout, panels.overlay
    count = len(layout.places)
    if not 0 < count == len(set(layout.ids)) == len(layout.ids):
        yield "the map has not one place for each agent"
    if not all(0 <= end < count for link in layout.links for end in link):
        yield "the map has a link to nowhere"
    points = [*layout.places, *(corner for ring in overlay.ground for corner in ring)]
    if not _numbers([overlay.disc_radius, *(value for point in points for value in point)]):
        yield "the map is too large"
    parts = [*overlay.ground, *(s.at for s in overlay.stays), *(o.ends for o in overlay.outages)]
    if not all(parts) or (overlay.gauge and not overlay.gauge.readings):
        yield "the overlay has an empty part"
    if not all(0 <= (outage.until or 0) <= to_seconds(NEVER) for outage in overlay.outages):
        yield "the overlay has a time that no run has"
    if overlay.grid:
        yield from _flaws_of_grid(overlay.grid)
    for chart in panels.charts:
        if not all(map(_fits, chart.series.values())):
            yield f"the chart {quote(chart.title)} needs one y, and one low and high, for each x"


def _flaws_of_grid(grid: GridView) -> Iterator[str]:
    size, count = len(grid.buses), len(grid.branches)
    lengths = {len(grid.ends), *(len(loadings) for _, loadings in grid.frames)}
    if not (grid.frames and lengths == {count} and 0 < size == len(grid.places)):
        yield "the grid has not one place for each bus, and one loading for each branch"
    buses = [*grid.generators, *(bus for _, bus in grid.dark), *(b for e in grid.ends for b in e)]
    buses += [bus for _, island in grid.islands for bus in island]
    branches = [*grid.unrated, *grid.unused, *grid.failed, *(branch for _, branch in grid.trips)]
    branches += [reading.branch for reading in grid.readings if reading.worst]
    if not (all(0 <= bus < size for bus in buses) and all(0 <= each < count for each in branches)):
        yield "the grid has an unknown bus or branch"
    timed = (grid.frames, grid.readings, grid.trips, grid.stops, grid.islands, grid.dark)
    if not all(0 <= row[0] <= to_seconds(NEVER) for rows in timed for row in rows):
        yield "the grid has a time that no run has"
    loadings = [max(each, default=0) for _, each in grid.frames] + [r.worst for r in grid.readings]
    if not _numbers(x for xy in grid.places for x in xy) or max(loadings) > BANDS["overloaded"]:
        yield "the grid is too large"


def _is_cost(column: str, value: Any) -> bool:
    return value is not None and is_detail_of_cost(column)


def _fits(series: Series) -> bool:
    bounds = (series.low, series.high) if series.low else ()
    return all(len(values) == len(series.x) for values in (series.y, *bounds))


def _column(rows: Rows, key: str) -> list[Any]:
    return [row[key] for row in rows if key in row]


def _amounts(values: list[Any]) -> bool:
    return _numbers(values) and min(values, default=0) >= 0


def _numbers(values: Iterable[Any]) -> bool:
    listed = list(values)  # a table may have a million cells, so no Python runs for each
    return {*map(type, listed)} <= {int, float} and all(map(_LARGEST.__ge__, map(abs, listed)))
