"""Shards in this process that share nothing, as on Ray, for property tests that need many runs."""

from contextlib import contextmanager
from unittest import mock

from gridmote.runtime.engine.host import Hosting
from gridmote.runtime.engine.partition import split
from gridmote.runtime.engine.shard import Shard
from gridmote.runtime.hosting.inline_host import InlineHost
from gridmote.runtime.hosting.placement import Placement
from gridmote.runtime.hosting.shipping import pack, unpack


def shipped(value):
    return unpack(pack(value))


class LocalShards:
    def __init__(self, world, count, gather_after):
        members = [member for lot in world.members for member in lot]
        self.hosting, self.left, self.one = Hosting(shards=count), gather_after, None
        self.shards = [shipped(Shard(world.rules, number, count)) for number in range(count)]
        for shard, ranks in zip(self.shards, split(len(members), count), strict=True):
            shard.add(shipped(members[ranks.start : ranks.stop]))
        self.mail = [([], []) for _ in self.shards]

    def deliver(self):
        for shard, (batches, news) in zip(self.shards, self.mail, strict=True):
            if batches or news:
                shard.file(*shipped((batches, news)))
        self.mail = [([], []) for _ in self.shards]

    def advance(self, until, leeway):
        """These shards take no leeway, so the coordinator decides on each of their windows."""
        self.left -= 1
        if self.left == 0:
            self.one = InlineHost.restore(self.save())
        if self.one:
            return self.one.advance(until, leeway)
        statuses = [shard.advance(until) for shard in self.shards]
        for own, shard in enumerate(self.shards):
            for peer, box in shard.outboxes.items():
                self.mail[peer][1].extend(statuses[own].news)
                if box.buckets:
                    soonest = min(box.next_time(), statuses[peer].next_time)
                    statuses[peer] = statuses[peer]._replace(next_time=soonest)
                    self.mail[peer][0].append(box.take_all())
        self.deliver()
        return statuses

    def alert(self, agents, now):
        self.ask("alert", agents, now)

    def ask(self, method, *arguments):
        if self.one:
            return self.one.ask(method, *arguments)
        return [getattr(shard, method)(*arguments) for shard in self.shards]

    def save(self):
        return self.one.save() if self.one else [pack(shard) for shard in self.shards]


@contextmanager
def local_shards(count, gather_after=0):
    """Within this, an inline run is divided, and becomes one again after so many windows."""

    @contextmanager
    def host(self, world, saved=()):
        yield LocalShards(world, count, gather_after)

    with mock.patch.object(Placement, "host", host):
        yield
