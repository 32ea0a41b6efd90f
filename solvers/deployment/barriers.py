"""The geometry of a barrier of captured sensors (Ciavarella 2017, §3.1.3)."""

import math
from collections.abc import Sequence
from typing import Any

import shapely

from gridmote.solvers.deployment.field import SLACK, Field
from gridmote.solvers.geometry import Point


def widest_spacing(radius: float) -> float:
    """Sensors that move by their Voronoi cells stop short of a straight barrier this dense."""
    return math.sqrt(3) * radius


def least_to_seal(length: float, radius: float) -> int:
    """How many captured sensors seal a line or perimeter, however many honest ones it holds.

    >>> least_to_seal(80, 5)
    10
    """
    return max(1, math.ceil(length / widest_spacing(radius) - 1e-9))


def frontline_distance(spacing: float, radius: float) -> float | None:
    """How near to a barrier sensors come. None if it does not seal.

    That is exact for the farthest-vertex criterion. Minimax can take a sensor nearer.

    >>> frontline_distance(8, 5)
    2.0
    """
    if spacing > widest_spacing(radius) * (1 + 1e-9):
        return None
    return radius - math.sqrt(radius**2 - spacing**2 / 4)


class Course:
    """The line that a barrier stands on, as far as it lies in the field."""

    def __init__(self, field: Field, points: Sequence[Point]) -> None:
        line = shapely.LineString(points)
        self._line: Any = shapely.line_merge(line.intersection(field.shape), directed=True)
        self.length: float = self._line.length
        self._sides = shapely.get_parts(
            field.shape.difference(line.buffer(SLACK, cap_style="square"))
        )

    def posts(self, count: int) -> list[Point]:
        """Evenly spaced, with half a spacing at each end."""
        return [self._at((number + 0.5) * self.length / count) for number in range(count)]

    def normal(self, post: Point, facing: Point) -> Point:
        """The unit vector across the course at `post`, on the side where `facing` lies."""
        along = self._line.project(shapely.Point(post))
        (ax, ay), (bx, by) = self._at(max(0.0, along - 1e-4)), self._at(along + 1e-4)
        length = math.hypot(bx - ax, by - ay)
        x, y = (ay - by) / length, (bx - ax) / length
        probe = (post[0] + 1e-3 * x, post[1] + 1e-3 * y)
        if len(self._sides) > 1:
            ahead = not self.separates(probe, facing)
        else:
            ahead = math.dist(probe, facing) < math.dist(post, facing)
        return (x, y) if ahead else (-x, -y)

    def separates(self, a: Point, b: Point) -> bool:
        """Whether no way through the field leads from `a` to `b` without crossing it."""
        side_a, side_b = (shapely.distance(self._sides, shapely.Point(p)).argmin() for p in (a, b))
        return bool(side_a != side_b)

    def _at(self, along: float) -> Point:
        x, y = self._line.interpolate(along).coords[0]
        return x, y
