"""Which shard each agent goes to: equal groups that lie close together, so that few links cross."""

from array import array
from collections import deque
from collections.abc import Sequence
from typing import Any

from gridmote.runtime.world import World


def split(world: World, count: int) -> Sequence[int]:
    size = len(world.rules.ids)
    if count == size:
        return array("I", range(size))
    places = world.places()
    if all(places):
        order = _bisected(list(range(size)), places, 0, count, size, count)
    else:  # a search from the far end of another sweeps across the network, not out of its middle
        order = _breadth_first(world, _breadth_first(world, 0)[-1])
    homes = array("I", bytes(4 * size))
    for shard in range(count):
        for agent in order[size * shard // count : size * (shard + 1) // count]:
            homes[agent] = shard
    return homes


def _bisected(
    agents: list[int], places: Any, first: int, last: int, size: int, count: int
) -> list[int]:
    """The agents of shards `first` to `last`, cut again and again across the longer side."""
    if last - first == 1:
        return agents
    axes = [[places[agent][axis] for agent in agents] for axis in (0, 1)]
    along = max(axes, key=lambda values: max(values) - min(values))
    agents = [agents[n] for n in sorted(range(len(agents)), key=along.__getitem__)]
    middle = (first + last) // 2
    cut = size * middle // count - size * first // count
    lower = _bisected(agents[:cut], places, first, middle, size, count)
    return lower + _bisected(agents[cut:], places, middle, last, size, count)


def _breadth_first(world: World, first: int) -> list[int]:
    order: list[int] = []
    seen = [False] * len(world.rules.ids)
    for root in (first, *range(len(seen))):
        queue = deque([root])
        while queue:
            agent = queue.popleft()
            if not seen[agent]:
                seen[agent] = True
                order.append(agent)
                queue.extend(world.neighbours(agent))
    return order
