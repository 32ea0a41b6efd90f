"""Shards as Ray actors. If one of them is lost, this whole set is of no further use.

Each batch of messages is a return value of its own. The driver passes the reference on to the
shard that the batch is for, and never opens it. News concerns all shards, and is small, so the
driver hands it round itself.
"""

import gc
import time
import uuid
from collections.abc import Sequence
from typing import Any, NamedTuple

import ray

from gridmote.runtime.engine.events import Batch
from gridmote.runtime.engine.leeway import Leeway
from gridmote.runtime.engine.shard import Shard
from gridmote.runtime.engine.status import News, Status
from gridmote.runtime.errors import AgentError, RunError
from gridmote.runtime.hosting.cluster import on_node, working_nodes
from gridmote.runtime.hosting.garbage import RARELY
from gridmote.runtime.hosting.shipping import pack, unpack

_STARTING_AT_ONCE = 8  # actors; Ray gives up on workers that take too long to come up


class Reply(NamedTuple):
    status: Status
    posted: dict[int, int]  # for each shard that is sent a batch: its earliest time
    seconds: float  # of work


class ShardActor:
    """A shard behind Ray. An agent's failure comes back as a value, so that it stays as it is."""

    def load(self, packed: bytes) -> tuple[str, list[int]]:
        """Returns its node, and the shards that it can send to."""
        gc.set_threshold(*RARELY)
        self._shard: Shard = unpack(packed)
        return ray.get_runtime_context().get_node_id(), sorted(self._shard.outboxes)

    def add(self, members: bytes) -> list[int]:
        self._shard.add(unpack(members))
        return sorted(self._shard.outboxes)

    def advance(self, until: int, leeway: Leeway | None, news: list[News], *batches: Batch) -> Any:
        """The reply, and then one batch for each peer."""
        start, shard = time.perf_counter(), self._shard
        boxes = sorted(shard.outboxes.items())
        reply: Reply | AgentError
        try:
            shard.file(batches, news)
            status = shard.advance(until, leeway)
            posted = {peer: box.next_time() for peer, box in boxes if box.buckets}
            reply = Reply(status, posted, time.perf_counter() - start)
        except AgentError as error:
            reply = error
        return (reply, *(box.take_all() for _, box in boxes)) if boxes else reply

    def call(self, method: str, arguments: Sequence[Any], news: list[News], *batches: Batch) -> Any:
        try:
            self._shard.file(batches, news)
            return (
                pack(self._shard) if method == "save" else getattr(self._shard, method)(*arguments)
            )
        except RunError as error:
            return error


class RayShards:
    def __init__(self, window: int) -> None:
        self._window = window
        self.nodes: list[str] = []
        self.worked = 0.0  # seconds in all shards together, in the last window
        self._actors: list[Any] = []
        self._peers: list[list[int]] = []
        self._advance: list[Any] = []
        self._mail: list[list[Any]] = []  # for each shard, the references of batches due to it
        self._news: list[list[News]] = []  # for each shard, the news that it has yet to hear of
        self._statuses: list[Status] = []

    def start(self, names: Sequence[str], saved: Sequence[bytes]) -> None:
        # Shards take turns with each other, so they reserve no CPU and need not wait for one.
        actor_class: Any = ray.remote(num_cpus=0)(ShardActor)
        run, nodes, loading = uuid.uuid4().hex[:8], working_nodes(), []
        for number, (name, packed) in enumerate(zip(names, saved, strict=True)):
            # Neighbouring shards share a node, so that less of their post crosses the network.
            place = on_node(nodes[number * len(nodes) // len(names)])
            actor = actor_class.options(name=f"gridmote/{run}/{name}", **place).remote()
            self._actors.append(actor)
            loading.append(actor.load.remote(packed))
            if number >= _STARTING_AT_ONCE:
                ray.get(loading[number - _STARTING_AT_ONCE])
            self._mail.append([])
            self._news.append([])
            self._statuses.append(Status(0, 0, 0, 0, 0, -1, {}, {}, [], []))
        self.nodes, peers = map(list, zip(*ray.get(loading), strict=True))
        self._connect(peers)

    def add(self, members: Sequence[bytes]) -> None:
        pairs = zip(self._actors, members, strict=True)
        self._connect(ray.get([actor.add.remote(packed) for actor, packed in pairs]))

    def _connect(self, peers: list[Any]) -> None:
        self._peers = peers
        self._advance = [
            actor.advance.options(num_returns=1 + len(own)).remote
            for actor, own in zip(self._actors, peers, strict=True)
        ]

    def stop(self) -> None:
        while self._actors:
            ray.kill(self._actors.pop())

    def advance(self, until: int, leeway: Leeway | None) -> Sequence[Status]:
        statuses, calls = self._statuses, {}
        if leeway is not None and len(statuses) > 1:
            second = sorted(status.next_time for status in statuses)[1]
            leeway = leeway.short_of(second, self._window) if second >= until else None
        for shard, status in enumerate(statuses):
            if status.next_time < until:
                call = self._advance[shard](until, leeway, *self._take_mail(shard))
                calls[shard] = call if self._peers[shard] else [call]
            elif status.notes or status.switched or status.news or status.actions:
                statuses[shard] = status._replace(
                    changed_at=-1, notes={}, switched={}, news=[], actions=[], changes=()
                )
        replies = dict(zip(calls, self._get([call[0] for call in calls.values()]), strict=True))
        self.worked = sum(reply.seconds for reply in replies.values())
        for shard, reply in replies.items():
            statuses[shard] = reply.status
        for shard, reply in replies.items():
            for other in range(len(statuses)) if reply.status.news else ():
                self._news[other] += reply.status.news * (other != shard)
            for peer, earliest in reply.posted.items():
                self._mail[peer].append(calls[shard][1 + self._peers[shard].index(peer)])
                if earliest < statuses[peer].next_time:
                    statuses[peer] = statuses[peer]._replace(next_time=earliest)
        return statuses

    def alert(self, agents: Sequence[str], now: int) -> None:
        for shard, is_roused in enumerate(self.ask("alert", agents, now)):
            if is_roused and now < self._statuses[shard].next_time:
                self._statuses[shard] = self._statuses[shard]._replace(next_time=now)

    def ask(self, method: str, *arguments: Any) -> list[Any]:
        return self._get(
            [
                actor.call.remote(method, arguments, *self._take_mail(shard))
                for shard, actor in enumerate(self._actors)
            ]
        )

    def _take_mail(self, shard: int) -> list[Any]:
        """The news, and then the batches."""
        mail = [self._news[shard], *self._mail[shard]]
        self._news[shard], self._mail[shard] = [], []
        return mail

    def _get(self, references: list[Any]) -> list[Any]:
        values: list[Any] = ray.get(references)
        for value in values:  # by rank, so the first is the one that a single shard would have met
            if isinstance(value, RunError):
                raise value
        return values
