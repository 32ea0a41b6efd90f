"""Shards as Ray actors.

Each batch of messages is a return value of its own. The driver passes the reference on to the
shard that the batch is for, and never opens it. News concerns all shards, and is small, so the
driver hands it round itself.
"""

import gc
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import ray

from gridmote.runtime.calendar import Batch
from gridmote.runtime.failure import AgentError, RunError
from gridmote.runtime.hosting.collector import RARELY
from gridmote.runtime.hosting.shipping import pack, unpack
from gridmote.runtime.shard import News, Shard, Status
from gridmote.runtime.world import Member, World

_STARTING_AT_ONCE = 8  # actors; Ray gives up on workers that take too long to come up


@contextmanager
def ray_host(
    world: World, groups: list[list[Member]], *, named_by_agent: bool
) -> Iterator["RayHost"]:
    """One actor for each group of agents, on the Ray that is running."""
    host = RayHost()
    try:
        host.start(world, groups, named_by_agent=named_by_agent)
        yield host
    except ray.exceptions.RayError as error:
        raise RunError(f"a Ray worker failed: {error}") from error
    finally:
        host.stop()


def cluster_memory() -> float:
    return float(ray.available_resources().get("memory", 0))


class ShardActor:
    """A shard behind Ray. An agent's failure comes back as a value, so that it stays as it is."""

    def load(self, rules: bytes, members: bytes, remote: dict[int, int]) -> None:
        gc.set_threshold(*RARELY)
        self._shard = Shard(unpack(rules), unpack(members), remote)
        self._peers = sorted(set(remote.values()))

    def advance(self, until: int, news: list[News], *batches: Batch) -> Any:
        """The status, and then one batch or None for each peer."""
        status: Status | AgentError
        try:
            self._shard.file(batches, news)
            status, posted = self._shard.advance(until)
        except AgentError as error:
            status, posted = error, {}
        return (status, *map(posted.get, self._peers)) if self._peers else status

    def call(
        self, method: str, arguments: tuple[Any, ...], news: list[News], *batches: Batch
    ) -> Any:
        try:
            self._shard.file(batches, news)
            return getattr(self._shard, method)(*arguments)
        except AgentError as error:
            return error


class RayHost:
    def __init__(self) -> None:
        self._actors: list[Any] = []
        self._advance: list[Any] = []
        self._peers: list[list[int]] = []
        self._mail: list[list[Any]] = []  # for each shard, the references of batches due to it
        self._news: list[list[News]] = []  # for each shard, the news that it has yet to hear of
        self._statuses: list[Status] = []
        self._order: dict[str, int] = {}

    def start(self, world: World, groups: list[list[Member]], *, named_by_agent: bool) -> None:
        ids = world.rules.ids
        self._order = {agent: number for number, agent in enumerate(ids)}
        home = {member.number: shard for shard, group in enumerate(groups) for member in group}
        rules = ray.put(pack(world.rules))
        # Shards take turns with each other, so they reserve no CPU and need not wait for one.
        actor_class: Any = ray.remote(num_cpus=0, scheduling_strategy="SPREAD")(ShardActor)
        run = uuid.uuid4().hex[:8]
        loading: list[Any] = []
        for shard, group in enumerate(groups):
            name = f"agent/{ids[group[0].number]}" if named_by_agent else f"shard/{shard}"
            targets = {wire.target for member in group for wire in member.wires}
            if world.rules.mobility:  # anybody may come within reach
                targets = set(home)
            remote = {target: home[target] for target in targets if home[target] != shard}
            peers = sorted(set(remote.values()))
            actor = actor_class.options(name=f"gridmote/{run}/{name}").remote()
            self._actors.append(actor)
            self._advance.append(actor.advance.options(num_returns=1 + len(peers)).remote)
            self._peers.append(peers)
            self._mail.append([])
            self._news.append([])
            self._statuses.append(Status(0, 0, 0, 0, 0, {}, {}, {}, [], []))
            loading.append(actor.load.remote(rules, pack(group), remote))
            if len(loading) == _STARTING_AT_ONCE:
                ray.get(loading.pop(0))
        ray.get(loading)

    def stop(self) -> None:
        for actor in self._actors:
            ray.kill(actor)

    def advance(self, until: int) -> Sequence[Status]:
        statuses = self._statuses
        replies = {}
        for shard, status in enumerate(statuses):
            if status.next_time < until:
                reply = self._advance[shard](until, *self._take_mail(shard))
                replies[shard] = reply if self._peers[shard] else [reply]
            elif status.notes or status.switched or status.news or status.actions:
                statuses[shard] = status._replace(notes={}, switched={}, news=[], actions=[])
        for shard, status in zip(replies, self._get([r[0] for r in replies.values()]), strict=True):
            statuses[shard] = status
        for shard, reply in replies.items():
            for peer in self._peers[shard] if statuses[shard].news else ():
                self._news[peer] += statuses[shard].news
            for peer, earliest in statuses[shard].posted.items():
                self._mail[peer].append(reply[1 + self._peers[shard].index(peer)])
                if earliest < statuses[peer].next_time:
                    statuses[peer] = statuses[peer]._replace(next_time=earliest)
        return statuses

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
        failures = [value for value in values if isinstance(value, AgentError)]
        if failures:  # the one that a single shard would have met first
            raise min(failures, key=lambda error: (error.time_s, self._order[error.agent]))
        return values
