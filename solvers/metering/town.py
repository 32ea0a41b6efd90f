"""A made-up town: villages along a trunk road, with side streets, and farms between them."""

import numpy as np

from gridmote.solvers.arrays import Floats

_VILLAGE_EVERY_M = 2500.0
_STREET_EVERY_M = 150.0
_STEP_M = 10.0


def town(
    random: np.random.Generator, meters: int, poles: int, length: float, width: float
) -> tuple[Floats, Floats]:
    """The places of the meters, which stand back from the roads, and of the poles along them."""
    along = np.arange(0.0, length, min(_STEP_M, length / 10))
    phase = 2 * np.pi * random.random()

    def trunk(x: Floats) -> Floats:
        return np.asarray(width * (0.5 + 0.12 * np.sin(x / 1700 + phase)))

    villages = max(1, round(length / _VILLAGE_EVERY_M))
    centres = (np.arange(villages) + random.uniform(0.3, 0.7, villages)) * length / villages
    radii = random.uniform(0.08, 0.24, villages) * min(length / villages, _VILLAGE_EVERY_M)

    def density(places: Floats) -> Floats:
        x, y = places.T
        village = np.minimum((x * villages / length).astype(int), villages - 1)
        away = np.hypot(x - centres[village], y - trunk(centres[village])) / radii[village]
        return np.asarray(0.02 + np.exp(-(away**2) / 2))

    roads = [np.column_stack([along, trunk(along)])]
    for x, y in roads[0][:: round(_STREET_EVERY_M / _STEP_M)]:
        if random.random() < 0.1 + 3 * density(np.array([[x, y]]))[0]:
            ends = y + np.array([-1, 1]) * random.uniform(0.2, 1, 2) * width / 2
            across = np.arange(max(ends[0], 0.0), min(ends[1], width), _STEP_M)
            roads.append(np.column_stack([np.full(len(across), x), across]))
    road = np.vstack(roads)
    weight = density(road)

    homes = road[random.choice(len(road), meters, p=weight / weight.sum())]
    bearing, setback = 2 * np.pi * random.random(meters), random.uniform(10, 40, meters)
    homes += setback[:, None] * np.column_stack([np.cos(bearing), np.sin(bearing)])
    progress = np.sqrt(weight).cumsum()
    standing = np.searchsorted(progress, (np.arange(poles) + 0.5) * progress[-1] / poles)
    return homes.round(1), road[standing].round(1)
