"""What the coordinator needs of whatever holds the shards."""

import typing
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from gridmote.runtime import compiled
from gridmote.runtime.engine.leeway import Leeway
from gridmote.runtime.engine.status import Status
from gridmote.runtime.faults.injection import Aimed


@dataclass
class Hosting:
    """How a run was hosted. Unlike its history, this can differ from one time to the next."""

    shards: int
    nodes: int = 1  # that the shards were last spread over
    recoveries: int = 0  # from the loss of a worker or a node
    gathered_at_s: float | None = None  # when the shards left Ray, since it did not pay
    resumed_at_s: float | None = None  # from a checkpoint
    unsaved: str | None = None  # why checkpoints were given up
    engine: str = field(default_factory=lambda: compiled.engine().name)


class Host(typing.Protocol):
    """The shards, wherever they live."""

    hosting: Hosting

    def advance(self, until: int, leeway: Leeway | None) -> Sequence[Status]:
        """Run each shard that has work before `until`. Returns the latest status of all.

        The `next_time` of each takes in the batches that are on their way to it. A shard
        that alone has work may be given the `leeway`, up to where another has some.
        """

    def alert(self, agents: Sequence[str], now: int) -> None:
        """Interrupt these agents at `now`, which is where the next window begins."""

    def inject(self, injections: Sequence[Aimed]) -> int:
        """They join the run. Returns the time of the next event."""

    def ask(self, method: str, *arguments: Any) -> list[Any]:
        """Call a method of every shard, after handing each the batches that are due to it."""

    def save(self) -> list[bytes]:
        """Each shard as it is now, between two windows."""
