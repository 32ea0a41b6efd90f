"""A study's map as GeoJSON."""

from typing import Any


def as_geojson(features: list[tuple[list[Any], dict[str, Any]]]) -> dict[str, Any]:
    """Each feature is one place or the two ends of a line, with its properties."""
    return {
        "type": "FeatureCollection",
        "features": [
            {
                "type": "Feature",
                "geometry": {"type": "Point", "coordinates": places[0]}
                if len(places) == 1
                else {"type": "LineString", "coordinates": places},
                "properties": properties,
            }
            for places, properties in features
        ],
    }
