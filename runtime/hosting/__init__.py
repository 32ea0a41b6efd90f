"""Where shards live: in this process or in Ray actors."""

from dataclasses import dataclass

BY_VALUE = "__gridmote_plugin__"  # a module with this attribute travels to workers by value


@dataclass
class Hosting:
    """How a run was hosted. Unlike its history, this can differ from one time to the next."""

    shards: int
    nodes: int = 1  # that the shards were last spread over
    recoveries: int = 0  # from the loss of a worker or a node
    gathered_at_s: float | None = None  # when the shards left Ray, since it did not pay
    resumed_at_s: float | None = None  # from a checkpoint
    unsaved: str | None = None  # why checkpoints were given up
