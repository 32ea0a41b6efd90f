"""Polygons, from lists of corners and from GeoJSON."""

from collections.abc import Iterator
from typing import Any

import shapely

from gridmote.errors import InputError, quote
from gridmote.readers.files import parse_json
from gridmote.readers.numbers import checked

MOST_CORNERS = 2_000
FARTHEST_M = 1e8  # beyond this, rounding would exceed the slack that moves are checked with


def polygon(outline: Any, holes: Any = ()) -> Any:
    rings = [_ring(ring) for ring in (outline, *holes)]
    shape = shapely.Polygon(rings[0], rings[1:])
    if not shape.is_valid:
        reason = shapely.is_valid_reason(shape)
        what, _, where = reason.partition("[")
        problem = "crosses itself" if "intersection" in what else f"is not valid ({what.lower()})"
        raise InputError(f"the polygon {problem} at ({where.rstrip(']').replace(' ', ', ')})")
    return shape


def _ring(corners: Any) -> list[tuple[float, float]]:
    if not isinstance(corners, list) or not all(
        isinstance(c, list) and len(c) > 1 for c in corners
    ):
        raise InputError(f"a polygon is a list of [x, y] corners, not {quote(corners)}")
    if len(corners) > MOST_CORNERS:
        raise InputError(
            f"a polygon has {len(corners):,} corners, and the limit is {MOST_CORNERS:,}"
        )
    ring = [(checked(corner[0]), checked(corner[1])) for corner in corners]
    if len(set(ring)) < 3:
        raise InputError("a polygon needs three different corners")
    if max(abs(value) for corner in ring for value in corner) > FARTHEST_M:
        raise InputError(f"a corner is more than {FARTHEST_M:g} m from the origin")
    return ring


def read_geojson(text: str) -> Any:
    """The union of all polygons in a geometry, feature or collection."""
    try:
        shapes = list(_polygons(parse_json(text)))
    except InputError:
        raise
    except (TypeError, LookupError, ValueError, RecursionError):
        raise InputError("is not GeoJSON that can be read") from None
    if not shapes:
        raise InputError("has no Polygon or MultiPolygon")
    return shapely.union_all(shapes)


def _polygons(item: Any) -> Iterator[Any]:
    if not isinstance(item, dict):
        return
    match str(item.get("type")).lower():
        case "polygon":
            yield polygon(item["coordinates"][0], item["coordinates"][1:])
        case "multipolygon":
            yield from (polygon(rings[0], rings[1:]) for rings in item["coordinates"])
        case _:
            for part in (
                item.get("geometry"),
                *item.get("features", ()),
                *item.get("geometries", ()),
            ):
                yield from _polygons(part)
