"""The augmented graph of Li (2011), Algorithm 2.2, as far as two sensors can work it out.

A sensor has one artificial node for each power that it needs for some neighbour. They are
numbered from 1, weakest first, and 0 stands for the sensor itself.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

SMALL = 1e-6  # Li's w: what a link between artificial nodes weighs, for each unit of their power

Level = tuple[int, float]  # an artificial node's number and power


def grain_for(greatest_power: float) -> float:
    """A power too small to matter, and large enough to show in a sum with any other."""
    return math.ldexp(1.0, math.frexp(greatest_power)[1] - 40)


def node_name(sensor: str, number: int) -> str:
    return f"{sensor}@{number}"


def split_name(name: str) -> tuple[str, int]:
    """The sensor that hosts a node, and the node's number.

    >>> split_name(node_name("a@b", 3))
    ('a@b', 3)
    """
    sensor, _, number = name.rpartition("@")
    return sensor, int(number)


def levels_of(needs: Mapping[str, float]) -> list[Level]:
    return list(enumerate(sorted(set(needs.values())), start=1))


def reaching(levels: Iterable[Level], need: float) -> list[Level]:
    return [level for level in levels if level[1] >= need]


def links_within(levels: Iterable[Level], grain: float) -> Iterator[tuple[int, int, float]]:
    """From a sensor to its own artificial nodes. The `grain` keeps every weight above 0."""
    return ((0, number, power + grain) for number, power in levels)


def links_between(
    mine: Sequence[Level], yours: Sequence[Level], grain: float, *, for_paths: bool
) -> Iterator[tuple[int, int, float]]:
    """The links of two sensors' artificial nodes, given those that reach the other sensor.

    A link whose ends both have power to spare is the heaviest in a cycle of four. No minimum
    spanning tree has it, so it is made only `for_paths`.
    """
    for place, (a, my_power) in enumerate(mine):
        for b, your_power in yours if for_paths or place == 0 else yours[:1]:
            yield a, b, SMALL * (my_power + your_power) + grain
