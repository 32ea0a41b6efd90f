"""Which lines of a grid's map get a label, and where it stands."""

from collections.abc import Sequence

import numpy as np

from gridmote.reporting.grid_view import RATED, GridView

MOST_LABELS = 3  # of overloaded lines, the worst first
MOST_NUMBERED = 60  # buses
_MOST_PLACED = 100  # labels, in a whole run
_LABEL = 0.09, 0.028  # half its width and height, as shares of the map


def worst_lines(loadings: Sequence[int]) -> list[int]:
    over = (branch for branch, loading in enumerate(loadings) if loading > RATED)
    return sorted(over, key=lambda branch: -loadings[branch])[:MOST_LABELS]


def label_places(grid: GridView) -> dict[int, tuple[float, float]]:
    """For each line that is ever among the worst: a spot near it, clear of buses and labels."""
    peaks: dict[int, int] = {}
    for _, loadings in grid.frames:
        peaks |= {each: max(loadings[each], peaks.get(each, 0)) for each in worst_lines(loadings)}
    if not peaks:
        return {}
    buses = np.array(grid.places, dtype=float)
    span = float(np.ptp(buses, axis=0).max()) or 1.0
    reach, middles = span * np.array(_LABEL), buses[np.array(grid.ends, dtype=int)].mean(axis=1)
    turns = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    ring = np.column_stack([np.cos(turns), np.sin(turns)])
    offsets = np.vstack([ring * (reach + span * gap) for gap in (0.01, 0.05, 0.09, 0.13)])
    low, high = buses.min(axis=0) - 0.04 * span + reach, buses.max(axis=0) + 0.04 * span - reach
    taken, places = np.vstack([buses, middles]), dict[int, tuple[float, float]]()
    for branch in sorted(peaks, key=lambda each: -peaks[each])[:_MOST_PLACED]:
        spots = (middles[branch] + offsets).clip(np.minimum(low, high), np.maximum(low, high))
        covered = (np.abs(spots[:, None] - taken) < reach + 0.02 * span).all(axis=2).sum(axis=1)
        labels = np.reshape([*places.values()], (-1, 2))
        covered += len(taken) * (np.abs(spots[:, None] - labels) < 2 * reach).all(axis=2).sum(1)
        x, y = spots[covered.argmin()].tolist()  # the nearest of the clearest
        places[branch] = x, y
    return places
