"""Damage around epicentres (Ciavarella 2017, §1.5.1 and §2.5.1).

Each epicentre destroys a node or link at distance d with the chance exp(-d² / 2 sigma²). One draw
for each part and epicentre fixes the least sigma that destroys the part. So a wider disaster
destroys the same parts and more, and any share of them can be destroyed exactly.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from statistics import fmean

from gridmote.solvers.geometry import Point, distance

Part = tuple[str, ...]  # a node's id, or the two ends of a link
Epicentres = int | Sequence[str | Sequence[float]] | None
Draw = Callable[..., float]  # from names to a number in [0, 1) that belongs to them


class Unplaced(ValueError):
    """The disaster cannot be put on the map."""


def destroyed(
    places: Mapping[str, Point | None],
    parts: Sequence[Part],
    epicentres: Epicentres,
    draw: Draw,
    *,
    sigma: float | None = None,
    count: int = 0,
    geographic: bool = False,
) -> list[Part]:
    """The parts that a disaster of this `sigma` destroys, or else the first `count` to go.

    Epicentres are points and ids, or how many to draw among the nodes; by default there is one, at
    the barycentre. A link counts as being at its middle. Parts with no position are the last to go.

    >>> places = {"a": (0, 0), "b": (10, 0), "c": (20, 0)}
    >>> destroyed(places, [("a",), ("b",), ("c",), ("b", "c")], ["c"], lambda *_: 0.5, count=2)
    [('c',), ('b', 'c')]
    """
    known = {node: place for node, place in places.items() if place}
    centres = _locate(epicentres, known, draw, geographic)
    apart = functools.partial(distance, geographic=geographic)

    def least_sigma(part: Part) -> float:
        ends = [known[node] for node in part if node in known]
        least = math.inf
        for number, centre in enumerate(centres if ends else ()):
            # The median of a triangle, which needs no care at the date line.
            square = fmean(apart(centre, end) ** 2 for end in ends)
            square -= apart(ends[0], ends[-1]) ** 2 / 4
            luck = -2 * math.log(draw(str(number), *sorted(part)) or 1e-300)
            least = min(least, math.sqrt(max(square, 0.0) / luck))
        return least

    if sigma is not None:
        return [part for part in parts if least_sigma(part) < sigma]
    first = set(sorted(parts, key=least_sigma)[:count])
    return [part for part in parts if part in first]


def _locate(
    epicentres: Epicentres, known: Mapping[str, Point], draw: Draw, geographic: bool
) -> list[Point]:
    if not known:
        raise Unplaced("epicentres need a network with positions")
    if epicentres is None:
        return [(fmean(x for x, _ in known.values()), fmean(y for _, y in known.values()))]
    if isinstance(epicentres, int):
        epicentres = sorted(known, key=lambda node: draw("epicentre", node))[:epicentres]
    centres = []
    for centre in epicentres:
        if isinstance(centre, str) and centre not in known:
            raise Unplaced(f"{centre!r} has no position, so it cannot be an epicentre")
        x, y = known[centre] if isinstance(centre, str) else centre
        if geographic and not (abs(x) <= 360 and abs(y) <= 90):
            raise Unplaced(f"the epicentre [{x:g}, {y:g}] is not on the globe; write [lon, lat]")
        centres.append((x, y))
    return centres
