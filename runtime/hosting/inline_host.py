"""One shard, called directly."""

from collections.abc import Sequence
from typing import Any

from gridmote.runtime.engine.host import Hosting
from gridmote.runtime.engine.leeway import Leeway
from gridmote.runtime.engine.shard import Shard
from gridmote.runtime.engine.status import Status
from gridmote.runtime.faults.injection import Aimed
from gridmote.runtime.world import World


class InlineHost:
    def __init__(self, shard: Shard) -> None:
        self._shard = shard
        self.hosting = Hosting(shards=1)

    @classmethod
    def start(cls, world: World) -> "InlineHost":
        shard = Shard(world.rules)
        for members in world.members:
            shard.add(members)
        return cls(shard)

    @classmethod
    def restore(cls, saved: Sequence[bytes]) -> "InlineHost":
        """However many shards were saved, they go on as one."""
        from gridmote.runtime.hosting.shipping import unpack

        shard, *others = map(unpack, saved)
        shard.absorb(others)
        return cls(shard)

    def advance(self, until: int, leeway: Leeway | None) -> Sequence[Status]:
        return [self._shard.advance(until, leeway)]

    def alert(self, agents: Sequence[str], now: int) -> None:
        self._shard.alert(agents, now)

    def inject(self, injections: Sequence[Aimed]) -> int:
        return self._shard.inject(*injections)

    def ask(self, method: str, *arguments: Any) -> list[Any]:
        return [getattr(self._shard, method)(*arguments)]

    def save(self) -> list[bytes]:
        from gridmote.runtime.hosting.shipping import pack

        return [pack(self._shard)]

    def stop(self) -> None:
        del self._shard
