"""Putting two sets of places on one plane, and telling when they do not belong together."""

import math
from collections.abc import Mapping

import numpy as np

from gridmote.errors import InputError
from gridmote.readers.points import WIDEST_M, Points
from gridmote.solvers.arrays import Floats


def in_metres(sets: Mapping[str, Points]) -> list[Floats]:
    """Two sets that belong together, by their keys, on one plane."""
    from scipy.spatial import KDTree

    (key, first), (other_key, other) = sets.items()
    if first.geographic != other.geographic:
        degrees, metres = (key, other_key) if first.geographic else (other_key, key)
        raise InputError(f"{degrees} is in longitude and latitude, and {metres} in metres")
    ours, theirs, swapped = first.given, other.given, other.given[:, ::-1]
    if first.geographic:
        import pyproj

        lon, lat = ours[np.argsort(ours[:, 0], kind="stable")[len(ours) // 2]]
        project = pyproj.Proj(proj="aeqd", lon_0=lon, lat_0=lat, ellps="WGS84")
        ours, theirs, swapped = (
            np.nan_to_num(np.column_stack(project(*each.T)), posinf=1e9, neginf=-1e9)
            for each in (ours, theirs, swapped)
        )
    apart, if_swapped = (np.median(KDTree(each).query(ours)[0]) for each in (theirs, swapped))
    # Few places can fit better by chance, so they must also lie well apart.
    suspicious = 200 if min(len(ours), len(theirs)) >= 50 else 2 * math.hypot(*np.ptp(ours, axis=0))
    if apart > max(5 * if_swapped, suspicious, 200):
        raise InputError(f"{key} and {other_key} fit only if the coordinates of one are swapped")
    if apart > WIDEST_M / 10:
        raise InputError(
            f"{key} and {other_key} lie {apart / 1000:,.0f} km apart; are their units the same?"
        )
    return [ours, theirs]
