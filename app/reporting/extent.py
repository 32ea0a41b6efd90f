"""How far a map reaches, whether it is still or plays."""

from collections.abc import Sequence

from gridmote.reporting.panels import Point
from gridmote.reporting.playback import Playback, is_on_a_grid
from gridmote.reporting.record import Record

Bounds = tuple[float, float, float, float]  # left, bottom, right and top


def bounds(record: Record, playback: Playback) -> Bounds:
    """Of all that the agents' map ever shows."""
    overlay = record.panels.overlay
    points = [*record.panels.layout.places, *(p for ring in overlay.ground for p in ring)]
    points += [(x, y) for way in playback.ways.values() for _, x, y in way]
    if overlay.grid and is_on_a_grid(record):
        points += overlay.grid.places
    return around(points, overlay.disc_radius)


def around(points: Sequence[Point], reach: float = 0.0) -> Bounds:
    xs, ys = zip(*points, strict=True)
    span = max(max(xs) - min(xs), max(ys) - min(ys)) or 1.0
    margin = max(0.04 * span, reach)
    return min(xs) - margin, min(ys) - margin, max(xs) + margin, max(ys) + margin
