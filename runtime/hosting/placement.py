"""The placements: how many shards a world gets, and whether they fit the machine."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from gridmote.runtime.engine.host import Host
from gridmote.runtime.errors import RunError
from gridmote.runtime.hosting.inline_host import InlineHost
from gridmote.runtime.hosting.machine import free_memory, local_cores
from gridmote.runtime.hosting.ray_session import ray_session, would_embed
from gridmote.runtime.ticks import parse_duration
from gridmote.runtime.world import World

PlacementName = Literal["actors", "shards", "inline", "live"]

WAIT_FOR_CPUS = "GRIDMOTE_WAIT_FOR_CPUS"
ACTOR_BYTES = 70e6  # an idle actor with the engine loaded, and some room to work
RAY_BYTES = 500e6
AGENTS_FOR_A_SHARD = 10_000  # with fewer, one more shard costs more in barriers than it gains


class DoesNotFit(Exception):
    """The actors would need more memory than there is."""


@dataclass(frozen=True)
class Placement:
    name: PlacementName = "shards"
    shards: int | None = None
    address: str | None = None
    speed: float = 1.0  # of a live run: virtual seconds for each of the wall clock

    def _count(self, agents: int, cores: int) -> int:
        if self.name in ("actors", "live"):
            return agents
        return min(self.shards or min(cores, max(2, agents // AGENTS_FOR_A_SHARD)), agents)

    def for_world(self, agents: int) -> "Placement":
        """Ray is not started for a world that would be gathered at once, unless it is asked for."""
        is_left_open = self.name == "shards" and self.shards is None and self.is_embedded
        is_small = agents < 2 * AGENTS_FOR_A_SHARD or local_cores() < 2
        return Placement("inline") if is_left_open and is_small else self

    def check(self, agents: int) -> None:
        """Refuse, before Ray starts, what an embedded Ray could not hold."""
        if self.for_world(agents).name != "inline" and self.is_embedded:
            count = self._count(agents, local_cores())
            self._check_memory(count, free_memory() - RAY_BYTES)

    def _check_memory(self, count: int, free: float) -> None:
        if count * ACTOR_BYTES > free:
            mend = "fewer --shards" if self.name == "shards" else "--placement shards"
            raise DoesNotFit(
                f"{count:,} Ray actors need about {count * ACTOR_BYTES / 1e9:.1f} GB of memory "
                f"and {max(free, 0) / 1e9:.1f} GB is free; use {mend}"
            )

    @contextmanager
    def host(self, world: World, saved: Sequence[bytes] = ()) -> Iterator[Host]:
        """Shards that were `saved` go on as they were divided, or inline as one."""
        if self.name == "inline":
            inline = InlineHost.restore(saved) if saved else InlineHost.start(world)
            yield inline
            inline.stop()
            return
        ids, embedded = world.rules.ids, self.is_embedded
        with self.on_ray(len(ids), len(saved)) as count:
            from gridmote.runtime.hosting.ray_host import RayHost

            names = [f"shard/{number}" for number in range(count)]
            if self.name == "actors" and count == len(ids):
                names = [f"agent/{agent}" for agent in ids]
            may_gather = self.name == "shards" and 2 * world.bytes_to_hold < free_memory()
            wait_s = _wait_for_cpus() if self.name == "shards" and not embedded else None
            host = RayHost(world, names, may_gather=may_gather, wait_s=wait_s)
            try:
                host.restore(saved) if saved else host.start()
                yield host
            finally:
                host.stop()

    @contextmanager
    def on_ray(self, agents: int, count: int = 0) -> Iterator[int]:
        """Ray, once it is known to suit. Yields the number of actors, unless that is given."""
        embedded = self.is_embedded
        with ray_session(self.address):
            from gridmote.runtime.hosting import cluster  # it imports Ray, so only now

            count = count or self._count(agents, cluster.cores())
            if not embedded:
                if not _wait_for_cpus():  # else the nodes are still to come
                    self._check_memory(count, cluster.memory())
                cluster.check_versions()
                cluster.check_engines()
            yield count

    @property
    def is_embedded(self) -> bool:
        return would_embed(self.address)


def _wait_for_cpus() -> float:
    try:
        return max(0.0, parse_duration(os.environ.get(WAIT_FOR_CPUS) or "0"))
    except ValueError as error:
        raise RunError(f"{WAIT_FOR_CPUS}: {error}") from None
