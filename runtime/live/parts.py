"""An agent, or the plant, with a mailbox. The same classes run live and in a replay.

A part runs a whole window at a time, and never goes back. A copy that comes too late for the time
that its link gave it is delivered as soon as can be.
"""

from collections import defaultdict
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

from gridmote.runtime.api.encoding import plain
from gridmote.runtime.engine.shard import Shard
from gridmote.runtime.engine.status import Status
from gridmote.runtime.live.post import PLANT, Mailbox, Parcel
from gridmote.runtime.physics.plant import Action, Plant
from gridmote.runtime.physics.space import Leg
from gridmote.runtime.ticks import NEVER, round_up, to_seconds, to_ticks
from gridmote.runtime.world import Member, Rules

Post = dict[int, Parcel]  # by addressee


class FreeAgent:
    def __init__(self, rules: Rules, rank: int, member: Member, *, has_plant: bool) -> None:
        self.rank, self.mailbox = rank, Mailbox()
        self.shard = Shard(rules, rank, len(rules.ids))
        self.shard.add([member])
        self.delays: list[int] = []  # of the copies, moves and readings that came late
        self._id, self._agents = rules.ids[member.number], len(rules.ids)
        self._window, self._has_plant = rules.window, has_plant

    def next_time(self) -> int:
        return min(self.shard.next_time(), self.mailbox.next_at)

    def soonest_after(self, horizon: int) -> int:
        """When a parcel can be taken in, once all before `horizon` has been handled."""
        return horizon

    def advance(self, until: int) -> tuple[Status, Post]:
        for at, parcel in self.mailbox.take(until - 1):
            self.open(at, parcel)
        status = self.shard.advance(until)
        empty, post = Parcel(self.rank, round_up(until, self._window), news=status.news), {}
        if status.news:
            post = {rank: empty for rank in range(self._agents) if rank != self.rank}
        for rank, box in self.shard.outboxes.items():
            if box.buckets:
                post[rank] = empty._replace(copies=list(box.events()))
                box.take_all()
        if status.actions and self._has_plant:
            post[PLANT] = empty._replace(news=(), actions=status.actions)
            status = status._replace(actions=[])
        return status, post

    def open(self, at: int, parcel: Parcel) -> None:
        self.delays += [at - copy.time for copy in parcel.copies if copy.time < at]
        self.delays += [at - n.start for n in parcel.news if isinstance(n, Leg) and n.start < at]
        if parcel.source == PLANT and parcel.made_by < at:
            self.delays.append(at - parcel.made_by)
        self.shard.file((), parcel.news)
        self.shard.file_from(at, parcel.copies)
        if parcel.readings:
            self.shard.sense(parcel.readings)
        if parcel.alerts:
            self.shard.alert([self._id], at)
        if parcel.injections:
            self.shard.inject(*parcel.injections)

    def close_mailbox(self, end: int) -> None:
        """What is still in the post is in flight, and late if it was due."""
        for parcel in self.mailbox.waiting():
            self.delays += [end - copy.time for copy in parcel.copies if copy.time < end]
            self.shard.file_from(0, parcel.copies)


class FreePlant:
    """It is stepped where one window meets the next, as in any run."""

    rank = PLANT

    def __init__(self, rules: Rules, plant: Plant) -> None:
        self.plant, self.mailbox = plant, Mailbox()
        self._ids, self._window = rules.ids, rules.window
        self._ranks = {rules.ids[index]: rank for rank, index in enumerate(rules.order)}
        self._due = 0
        self.delays: list[int] = []  # of the actions that came late

    def next_time(self) -> int:
        step = min(self._due, self.mailbox.next_at)
        return NEVER if step == NEVER else step - 1

    def soonest_after(self, horizon: int) -> int:
        return horizon + self._window

    def advance(self, until: int) -> tuple[Status, Post]:
        plant, post = self.plant, dict[int, Parcel]()
        steps = self.next_time() < until and not until % self._window
        if steps:
            parcels = list(self.mailbox.take(until))
            self.delays += [at - parcel.made_by for at, parcel in parcels if parcel.made_by < at]
            acted = [each for _, parcel in parcels for each in parcel.actions]
            post = self._step(until, sorted(acted, key=itemgetter(0, 1)))
        moved = steps and until > 0 and not plant.only_records
        timers = int(self._due < NEVER and plant.is_awaited)
        busy_until, changed_at = (until, until - 1) if moved else (0, -1)
        status = Status(self.next_time(), busy_until, timers, 0, 0, changed_at, {}, {}, [], [])
        return status._replace(plant_moved=moved), post

    def _step(self, now: int, acted: Sequence[tuple[int, int, str, Any]]) -> Post:
        plant = self.plant
        actions = [Action(self._ids[index], *what) for _, index, *what in acted]
        post: Post = defaultdict(lambda: Parcel(PLANT, now))
        for agent, reading in plain(dict(plant.step(to_seconds(now), actions) or {})).items():
            if agent in self._ranks:
                post[self._ranks[agent]] = Parcel(PLANT, now, readings={agent: reading})
        for agent in filter(self._ranks.__contains__, plant.to_interrupt if now else ()):
            post[self._ranks[agent]] = post[self._ranks[agent]]._replace(alerts=True)
        self._due = NEVER
        if plant.due is not None and not plant.only_records:
            self._due = round_up(max(to_ticks(plant.due), now + 1), self._window)
        return dict(post)
