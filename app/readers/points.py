"""Named places, from a table or GeoJSON, in metres or as longitude and latitude."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridmote.errors import InputError, blame, quote
from gridmote.readers.columns import title_of
from gridmote.readers.graphs import GLOBE, PLANE
from gridmote.readers.json_text import looks_like_json, members, parse_json, position
from gridmote.readers.numbers import checked
from gridmote.readers.table import ID, Layout, read_table
from gridmote.solvers.arrays import Floats
from gridmote.solvers.geometry import distance

WIDEST_M = 1_000_000  # from the middle of a set of places
_ID = replace(ID, aliases=(*ID.aliases, "meter", "meterid", "pole", "poleid", "site", "home"))


@dataclass(frozen=True)
class Points:
    ids: list[str]
    given: Floats  # a row of (x, y) or (lon, lat) for each
    geographic: bool
    numbers: dict[str, list[float | None]]  # the further columns, with None for a blank
    remarks: list[str]


def read_points(text: str, further: Layout = ()) -> Points:
    remarks: list[str] = []
    if looks_like_json(text):
        rows = list(_features(parse_json(text), further))
        geographic = all(abs(row["x"]) <= 180 and abs(row["y"]) <= 180 for row in rows)
        places = [(row["x"], row["y"]) for row in rows]
    else:
        plane, globe = ((_ID, *layout[1:3], *further) for layout in (PLANE, GLOBE))
        table = read_table(text, [plane, globe])
        rows, geographic, remarks = table.rows, table.layout is globe, table.remarks
        places = [(row[table.layout[1].name], row[table.layout[2].name]) for row in rows]
    numbers = {column.name: [row[column.name] for row in rows] for column in further}
    points = Points([row["id"] for row in rows], np.array(places), geographic, numbers, remarks)
    _check_places(points)
    return points


def _features(data: Any, further: Layout) -> Iterator[dict[str, Any]]:
    features = members(data).get("features")
    if not isinstance(features, list) or not features:
        raise InputError("is not a GeoJSON FeatureCollection with features in it")
    seen: dict[str, int] = {}
    for number, feature in enumerate(features, start=1):
        with blame(f"feature {number}"):
            row = _feature(members(feature), number, further)
            if seen.setdefault(row["id"], number) != number:
                raise InputError(
                    f"the id {quote(row['id'])} is also that of feature {seen[row['id']]}; "
                    "keep one of them"
                )
        yield row


def _feature(feature: dict[str, Any], number: int, further: Layout) -> dict[str, Any]:
    match members(feature.get("geometry")).get("coordinates"):
        case [[x, *_] as place] | ([x, _, *_] as place) if not isinstance(x, list):
            row: dict[str, Any] = dict(zip("xy", position(place), strict=True))
        case _:
            raise InputError("its geometry is not one Point")
    given = {title_of(key): value for key, value in members(feature.get("properties")).items()}
    for column in (_ID, *further):
        value = next((given[name] for name in column.titles if name in given), None)
        if column is _ID:
            row["id"] = str(feature.get("id", number) if value is None else value).strip()
        elif value is None and not (column.optional or column.may_be_blank):
            raise InputError(f"has no {column.name}")
        else:
            with blame(column.name):
                row[column.name] = None if value is None else checked(value)
    return row


def _check_places(points: Points) -> None:
    middle = np.sort(points.given, axis=0)[len(points.ids) // 2]
    on_globe = (np.abs(points.given) <= (180, 90)).all(axis=1)
    if points.geographic and not on_globe.all():
        row = int(np.argmin(on_globe))
        raise InputError(
            f"{quote(points.ids[row])} is at lon {points.given[row, 0]:g}, lat "
            f"{points.given[row, 1]:g}, which is not on the globe; are they swapped, or metres?"
        )
    spread = np.ptp(points.given, axis=0).max()
    if not points.geographic and on_globe.all() and 0 < spread < 1 < np.abs(middle).max():
        raise InputError("x and y look like degrees; name the columns lon and lat")
    for name, place in zip(points.ids, points.given.tolist(), strict=True):
        away = distance(place, middle.tolist(), geographic=points.geographic)
        if away > WIDEST_M:
            raise InputError(
                f"{quote(name)} is {away / 1000:,.0f} km from most of the others, and the limit is "
                f"{WIDEST_M // 1000:,}; are its coordinates swapped, or in other units?"
            )
