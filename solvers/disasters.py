"""Damage around epicentres (Ciavarella 2017, §1.5.1 and §2.5.1).

Each epicentre destroys a node or link at distance d with the chance exp(-d² / 2 sigma²). One draw
for each part and epicentre fixes the least sigma that destroys the part. So a wider disaster
destroys the same parts and more, and any share of them can be destroyed exactly.
"""

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from statistics import fmean

from gridmote.solvers.geometry import Point, distance

Part = tuple[str, ...]  # a node's id, or the two ends of a link
Epicentres = int | Sequence[str | Sequence[float]] | None
Draw = Callable[..., float]  # from names to a number in [0, 1) that belongs to them
Ruler = Callable[[Part], float]  # how far the middle of a part is from one epicentre


class Unplaced(ValueError):
    """The disaster cannot be put on the map."""


def destroyed(
    parts: Sequence[Part], rulers: Sequence[Ruler], draw: Draw, sigma: float | None, count: int = 0
) -> list[Part]:
    """The parts that a disaster of this `sigma` destroys, or else the first `count` to go.

    >>> places, same = {"a": (0, 0), "b": (10, 0), "c": (20, 0)}, lambda *names: 0.5
    >>> rulers = locate(["c"], places, {}, same)
    >>> destroyed([("a",), ("b",), ("c",), ("b", "c")], rulers, same, None, count=2)
    [('c',), ('b', 'c')]
    """

    def least_sigma(part: Part) -> float:
        return min(
            ruler(part) / math.sqrt(-2 * math.log(draw(str(number), *sorted(part)) or 1e-300))
            for number, ruler in enumerate(rulers)
        )

    if sigma is not None:
        return [part for part in parts if least_sigma(part) < sigma]
    first = set(sorted(parts, key=least_sigma)[:count])
    return [part for part in parts if part in first]


def locate(
    epicentres: Epicentres,
    places: Mapping[str, Point | None],
    neighbours: Mapping[str, Iterable[str]],
    draw: Draw,
    *,
    geographic: bool = False,
) -> list[Ruler]:
    """Epicentres are points and ids, or how many to draw among the nodes, or else the barycentre.

    A part with no position is infinitely far away. If no node has one, distances are in hops.
    """
    known = {node: place for node, place in places.items() if place}
    if epicentres is None and known:
        epicentres = [[fmean(axis) for axis in zip(*known.values(), strict=True)]]
    if epicentres is None or isinstance(epicentres, int):
        drawn = sorted(known or places, key=lambda node: draw("epicentre", node))
        epicentres = drawn[: epicentres or 1]
    rulers = []
    for centre in epicentres:
        if not known:
            if not isinstance(centre, str):
                raise Unplaced("the network has no positions, so give epicentres as ids or a count")
            rulers.append(_in_hops(centre, neighbours))
            continue
        if isinstance(centre, str) and centre not in known:
            raise Unplaced(f"{centre!r} has no position, so it cannot be an epicentre")
        x, y = known[centre] if isinstance(centre, str) else centre
        if geographic and not (abs(x) <= 360 and abs(y) <= 90):
            raise Unplaced(f"the epicentre [{x:g}, {y:g}] is not on the globe; write [lon, lat]")
        rulers.append(_on_the_map((x, y), known, geographic))
    return rulers


def _on_the_map(centre: Point, known: Mapping[str, Point], geographic: bool) -> Ruler:
    apart = functools.partial(distance, geographic=geographic)

    def ruler(part: Part) -> float:
        if not (ends := [known[node] for node in part if node in known]):
            return math.inf
        # The median of a triangle, which needs no care at the date line.
        square = fmean(apart(centre, end) ** 2 for end in ends) - apart(ends[0], ends[-1]) ** 2 / 4
        return math.sqrt(max(square, 0.0))

    return ruler


def _in_hops(centre: str, neighbours: Mapping[str, Iterable[str]]) -> Ruler:
    hops, queue = {centre: 0.0}, [centre]
    for node in queue:
        for other in neighbours.get(node, ()):
            if other not in hops:
                hops[other] = hops[node] + 1
                queue.append(other)
    return lambda part: min(hops.get(node, math.inf) for node in part) + (len(part) - 1) / 2
