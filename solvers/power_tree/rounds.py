"""How many rounds two-pass averaging (Li 2011, Algorithm 1.1) takes when nothing is lost."""

from collections.abc import Iterable, Mapping
from statistics import fmean

MOST_SENSORS = 2_000  # the work grows with the cube
_NEVER = 1 << 32  # rounds


def rounds_to_converge(
    readings: Mapping[str, float], links: Iterable[tuple[str, str]], tolerance: float
) -> int | None:
    """The first round after which every estimate is within `tolerance` of the mean.

    None if there are too many sensors, or if that round never comes.

    >>> rounds_to_converge({"a": 0.0, "b": 0.0, "c": 9.0}, [("a", "b"), ("b", "c")], 0.1)
    6
    """
    import numpy as np

    if len(readings) > MOST_SENSORS:
        return None
    place = {sensor: number for number, sensor in enumerate(readings)}
    linked = np.eye(len(place))
    for a, b in links:
        linked[place[a], place[b]] = linked[place[b], place[a]] = 1
    # A round is similar to a symmetric matrix, so any number of rounds is one product.
    roots = np.sqrt(linked.sum(axis=1))[:, None]
    rates, modes = np.linalg.eigh(linked / roots / roots.T)
    offsets = np.array(list(readings.values())) - fmean(readings.values())
    start = modes.T @ (np.column_stack([offsets, np.ones(len(place))]) / roots)

    def converged(rounds: int) -> bool:
        totals, weights = (modes @ (rates[:, None] ** rounds * start)).T
        return bool(np.all(np.abs(totals) <= tolerance * weights))

    # Each estimate is a weighted mean of the last round's, so the error never grows.
    early, late = -1, _NEVER
    if not converged(late):
        return None
    while late - early > 1:
        middle = (early + late) // 2
        early, late = (early, middle) if converged(middle) else (middle, late)
    return late
