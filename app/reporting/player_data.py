"""What a report hands to its player, as JSON."""

import math
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from gridmote.reporting import grid_labels
from gridmote.reporting.captions import captions_of
from gridmote.reporting.extent import Bounds, around, bounds
from gridmote.reporting.grid_view import BANDS, ISLAND_TINTS, RATED, STYLES, GridView
from gridmote.reporting.phrases import plain, time_unit
from gridmote.reporting.picture import MORE_COLOURS, PALETTE
from gridmote.reporting.playback import Playback, drawn_links
from gridmote.reporting.record import COUNTS, Record, only_planned
from gridmote.reporting.shading import Shading, by_note, by_radio, colours_of

_MOST_LEDGER_ROWS = 100_000


class _Sheet:
    """Places as whole numbers, which are short, from the top left."""

    def __init__(self, bounds: Bounds) -> None:
        self._left, bottom, right, self._top = bounds
        self.scale = 10_000 / max(right - self._left, self._top - bottom)
        self.size = self.spot(right, bottom)

    def spot(self, x: float, y: float) -> list[int]:
        return [round((x - self._left) * self.scale), round((self._top - y) * self.scale)]


def player_data(record: Record, playback: Playback) -> tuple[dict[str, Any], list[str]]:
    """With the remarks on what it leaves out."""
    layout, overlay = record.panels.layout, record.panels.overlay
    sheet, grid = _Sheet(bounds(record, playback)), overlay.grid
    digits = max(0, 7 - math.ceil(math.log10(playback.end - playback.start or 1)))
    index = {agent: number for number, agent in enumerate(layout.ids)}
    shadings = filter(None, [by_note(record, playback), *by_radio(playback)])
    ledger, remarks = _ledger(record)
    data = {
        "ids": layout.ids,
        "size": sheet.size,
        "homes": [sheet.spot(*place) for place in layout.places],
        "links": drawn_links(record),
        "stressed": [(index[a], index[b]) for a, b in overlay.links if a in index and b in index],
        "stressedLabel": plain(overlay.links_label),
        "marked": [index[agent] for agent in overlay.marked if agent in index],
        "markedLabel": plain(overlay.marked_label),
        "staff": [index[agent] for agent in overlay.staff if agent in index],
        "outages": playback.outages,
        "gauge": overlay.gauge and asdict(overlay.gauge) | {"label": plain(overlay.gauge.label)},
        "ground": [[sheet.spot(*corner) for corner in ring] for ring in overlay.ground],
        "disc": overlay.disc_radius * sheet.scale,
        "grid": grid and _grid(grid, _Sheet(around(grid.places)) if grid.apart else sheet),
        "onlyPlanned": only_planned(record.result),
        "start": playback.start,
        "end": playback.end,
        "timeUnit": time_unit(playback.end),
        "types": [plain(name) for name in playback.types],
        "flights": [
            (round(a, digits), round(b, digits), *rest) for a, b, *rest in playback.flights
        ],
        "collisions": playback.collisions,
        "dutyCycle": record.result["radio"]["duty_cycle"] if playback.awake else None,
        "spoilt": record.result["radio"]["collisions"] if playback.spoilt else None,
        "ways": {
            agent: [(round(time, digits), *sheet.spot(x, y)) for time, x, y in way]
            for agent, way in playback.ways.items()
        },
        "shadings": [_shading(each, digits) for each in shadings],
        "down": playback.down,
        "captured": playback.captured,
        "accused": playback.accused,
        "injections": [
            {key: entry[key] for key in ("attack", "at_s", "until_s")}
            for entry in record.result["injections"]
        ],
        "captions": captions_of(record, playback),
        "ledger": ledger,
        "unit": record.result["energy"]["unit"],
        "colours": colours_of(record),
        "palette": PALETTE + MORE_COLOURS,
    }
    return data, [*layout.remarks, *(grid.remarks if grid else ()), *playback.remarks, *remarks]


def _shading(shading: Shading, digits: int) -> dict[str, Any]:
    values = {
        agent: [(round(time, digits), value and _rounded(value)) for time, value in own]
        for agent, own in shading.values.items()
    }
    return shading._asdict() | {"values": values}


def _grid(grid: GridView, sheet: _Sheet) -> dict[str, Any]:
    return vars(grid) | {
        "places": [sheet.spot(*place) for place in grid.places],
        "size": sheet.size,
        "worstMoment": grid.worst_moment,
        "rated": RATED,
        "bands": list(BANDS.items()),
        "styles": [{"name": name, **style._asdict()} for name, style in STYLES.items()],
        "tints": ISLAND_TINTS,
        "mostLabels": grid_labels.MOST_LABELS,
        "labels": {b: sheet.spot(*place) for b, place in grid_labels.label_places(grid).items()},
        "isNumbered": len(grid.buses) <= grid_labels.MOST_NUMBERED,
    }


def _ledger(record: Record) -> tuple[list[Any], list[str]]:
    """For each agent drawn: its role, its totals, and its counts by type."""
    ledger: dict[str, Any] = dict.fromkeys(record.panels.layout.ids)
    for row in record.tables["agents"]:
        if row["id"] in ledger:
            ledger[row["id"]] = (plain(row["role"]), _counts(row), [])
    by_type = [row for row in record.tables["agent_messages"] if row["id"] in ledger]
    if len(by_type) > _MOST_LEDGER_ROWS:
        return list(ledger.values()), ["An agent's counts by type are in the run's folder alone."]
    types = {name: number for number, name in enumerate(record.result["messages"]["by_type"])}
    for row in by_type:
        ledger[row["id"]][2].append([types[row["type"]], *_counts(row)])
    return list(ledger.values()), []


def _counts(row: dict[str, Any]) -> Iterable[float]:
    return [_rounded(row[key]) for key in COUNTS]


def _rounded(value: float) -> float:
    return value if isinstance(value, int) else float(f"{value:.6g}")
