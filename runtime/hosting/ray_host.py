"""A run on Ray that outlives its workers, and leaves Ray when that does not pay.

Every call on the shards since they were last saved is kept. If a worker or a node dies, new
shards start from what was saved and are given those calls again. They do exactly what the old ones
did, so the coordinator notices nothing.

A window costs a round trip however little is in it. Once the round trips have cost more than the
shards have gained, by a margin that grows with their size, they are gathered into this process.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import ray

from gridmote.runtime.engine.host import Hosting
from gridmote.runtime.engine.leeway import Leeway
from gridmote.runtime.engine.partition import split
from gridmote.runtime.engine.shard import Shard
from gridmote.runtime.engine.status import Status
from gridmote.runtime.errors import RunError
from gridmote.runtime.faults.injection import Aimed
from gridmote.runtime.hosting.inline_host import InlineHost
from gridmote.runtime.hosting.ray_shards import RayShards
from gridmote.runtime.hosting.shipping import pack, unpack
from gridmote.runtime.ticks import to_seconds
from gridmote.runtime.world import World

PATIENCE_S = 0.25  # of round trips, before the smallest world is gathered
_MOST_LOSSES = 3  # in a row with no progress between them, as when an agent kills its process
_LOST = (
    ray.exceptions.RayActorError,
    ray.exceptions.ActorUnschedulableError,
    ray.exceptions.ObjectLostError,
    ray.exceptions.NodeDiedError,
    ray.exceptions.OutOfMemoryError,
)


class RayHost:
    def __init__(
        self, world: World, names: Sequence[str], *, may_gather: bool, wait_s: float | None = None
    ) -> None:
        """`wait_s` is for the CPUs of a cluster. Without it, none is reserved."""
        self._wait_s = wait_s
        self.hosting = Hosting(shards=len(names))
        self._world, self._names = world, names
        self._saved: Sequence[bytes] = ()
        self._calls: list[tuple[Any, ...]] = []
        self._shards: RayShards | None = None
        self._gathered: InlineHost | None = None
        self._wasted = 0.0
        self._patience = PATIENCE_S + world.seconds_to_save / 10 if may_gather else float("inf")

    def start(self) -> None:
        """The agents are made a few thousand at a time, and leave for their shards at once."""
        world, count = self._world, len(self._names)
        shares, first = split(len(world.rules.ids), count), 0
        self._saved = [pack(Shard(world.rules, number, count)) for number in range(count)]
        for members in world.members:
            lots = (members[max(s.start - first, 0) : max(s.stop - first, 0)] for s in shares)
            self._call("add", list(map(pack, lots)))
            first += len(members)

    def restore(self, saved: Sequence[bytes]) -> None:
        self._saved = saved

    def advance(self, until: int, leeway: Leeway | None) -> Sequence[Status]:
        if self._wasted > self._patience:
            self._gather(until)
        if self._gathered:
            return self._gathered.advance(until, leeway)
        start, losses = time.perf_counter(), self.hosting.recoveries
        statuses: Sequence[Status] = self._call("advance", until, leeway)
        if leeway is not None:  # one shard that is given this call again must go just as far
            reached = max(until, *(status.until for status in statuses))
            self._calls[-1] = "advance", until, leeway.short_of(reached, 1)
        if self._shards and losses == self.hosting.recoveries:
            extra = time.perf_counter() - start - self._shards.worked
            self._wasted = max(0.0, self._wasted + extra)
        return statuses

    def alert(self, agents: Sequence[str], now: int) -> None:
        if self._gathered:
            self._gathered.alert(agents, now)
        else:
            self._call("alert", agents, now)

    def inject(self, injections: Sequence[Aimed]) -> int:
        if self._gathered:
            return self._gathered.inject(injections)
        return int(self._call("inject", injections))

    def ask(self, method: str, *arguments: Any) -> list[Any]:
        if self._gathered:
            return self._gathered.ask(method, *arguments)
        return list(self._call("ask", method, *arguments))

    def save(self) -> list[bytes]:
        if self._gathered:
            return self._gathered.save()
        self._saved = saved = self.ask("save")
        self._calls = []
        return saved

    def _gather(self, until: int) -> None:
        self._wasted, self._patience = 0.0, float("inf")
        with suppress(RunError):  # agents that cannot be saved are given the calls again instead
            self.save()
        self.stop()
        self._gathered = InlineHost.restore(self._saved)
        for method, *arguments in self._calls:
            if method == "add":
                self._gathered.ask("add", [m for lot in arguments[0] for m in unpack(lot)])
            else:
                getattr(self._gathered, method)(*arguments)
        self._saved, self._calls = (), []
        self.hosting.gathered_at_s = to_seconds(until)

    def _call(self, *call: Any) -> Any:
        for attempt in range(_MOST_LOSSES):
            try:
                result = getattr(self._shards or self._bring_up(), call[0])(*call[1:])
            except _LOST as error:
                self.stop()
                self.hosting.recoveries += 1
                lost = error
                time.sleep(0.5 * attempt)  # for Ray to learn which nodes are left
            except ray.exceptions.RayError as error:
                raise RunError(f"a Ray worker failed: {error}") from error
            else:
                self._calls.append(call)
                return result
        raise RunError(f"a Ray worker was lost {_MOST_LOSSES} times at the same point: {lost}")

    def _bring_up(self) -> RayShards:
        shards = self._shards = RayShards(self._world.rules.window)
        shards.start(self._names, self._saved, self._wait_s)
        self.hosting.nodes = len(set(shards.nodes))
        for method, *arguments in self._calls:
            getattr(shards, method)(*arguments)
        return shards

    def stop(self) -> None:
        if self._shards:
            self._shards.stop()
        self._shards = self._gathered = None
