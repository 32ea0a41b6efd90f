"""Shards in this process that share nothing, as on Ray, for property tests that need many runs."""

from contextlib import contextmanager
from unittest import mock

from gridmote.runtime.engine.host import Hosting
from gridmote.runtime.engine.partition import split
from gridmote.runtime.engine.shard import Shard
from gridmote.runtime.hosting.inline_host import InlineHost
from gridmote.runtime.hosting.placement import Placement
from gridmote.runtime.hosting.shipping import pack, unpack
from gridmote.runtime.ticks import NEVER


def shipped(value):
    return unpack(pack(value))


class LocalShards:
    def __init__(self, world, count, gather_after):
        members = [member for lot in world.members for member in lot]
        self.hosting, self.left, self.one = Hosting(shards=count), gather_after, None
        self.window = world.rules.window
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
        self.left -= 1
        if self.left == 0:
            self.one = InlineHost.restore(self.save())
        if self.one:
            return self.one.advance(until, leeway)
        # Every other window, a shard that alone has work is given its leeway, as on Ray.
        due = [shard._services.queue.calendar.next_time() for shard in self.shards]
        first, second = sorted([*due, NEVER])[:2]
        if leeway is None or second < until or self.left % 2:
            statuses = [shard.advance(until) for shard in self.shards]
        else:
            own = leeway.short_of(second, self.window)
            statuses = [
                shard.advance(until, shipped(own) if time == first else None)
                for shard, time in zip(self.shards, due, strict=True)
            ]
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

    def inject(self, injections):
        return min(self.ask("inject", *shipped(injections)))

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
