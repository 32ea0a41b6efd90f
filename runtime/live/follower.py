"""Repeating a live run in one process, from the record of its arrivals.

A replay does this afterwards. The live run itself does it too, a moment behind its agents: that is
how a study can watch the true state, and judge it, though no agent ever stands still for that. No
agent hears of anything that happens here.
"""

from collections.abc import Iterable, Sequence
from typing import Any

from gridmote.runtime.engine.coordinator import Coordinator, End, Ending
from gridmote.runtime.engine.host import Hosting
from gridmote.runtime.engine.leeway import Leeway
from gridmote.runtime.engine.status import Status
from gridmote.runtime.faults.injection import Aimed
from gridmote.runtime.live.parts import FreeAgent, FreePlant, Post
from gridmote.runtime.live.post import PLANT, Arrival, Arrivals, Parcel
from gridmote.runtime.physics.plant import Plant
from gridmote.runtime.world import World

STOPPED = "a stop from outside"


class Follower:
    """A `Host` with one shard for each agent."""

    def __init__(self, world: World, plant: Plant | None, record: Arrivals) -> None:
        rules, members = world.rules, [member for lot in world.members for member in lot]
        self.hosting = Hosting(shards=len(members))
        self.agents = [
            FreeAgent(rules, rank, member, has_plant=plant is not None)
            for rank, member in enumerate(members)
        ]
        self.parts: dict[int, FreeAgent | FreePlant] = {each.rank: each for each in self.agents}
        self._killed: dict[int, int] = {}
        self._statuses = {
            each.rank: Status(0, 0, 0, 0, 0, -1, {}, {}, [], []) for each in self.agents
        }
        if plant:
            self.parts[PLANT] = FreePlant(rules, plant)
            self._statuses[PLANT], post = self.parts[PLANT].advance(0)
            for rank, parcel in post.items():
                self.agents[rank].open(0, parcel)
        for rank, arrivals in record.by_part.items():
            self.expect(rank, arrivals)
        for rank, time in record.killed.items():
            self.kill(rank, time)

    def expect(self, rank: int, arrivals: Iterable[Arrival]) -> None:
        for arrival in arrivals:
            self.parts[rank].mailbox.expect(arrival)

    def kill(self, rank: int, time: int) -> None:
        """From then on its copies come on time, to be dropped as those of any crashed agent."""
        self._killed[rank] = time
        self._forward_to_killed(rank, self.parts[rank].mailbox.waiting())

    def _forward_to_killed(self, rank: int, parcels: Iterable[Parcel]) -> None:
        since = self._killed[rank]
        self.expect(rank, [Arrival(max(p.made_by, since), p.source, p.made_by) for p in parcels])

    @property
    def delays(self) -> list[int]:
        """Of all that came later than it would have in virtual time."""
        return [delay for part in self.parts.values() for delay in part.delays]

    def next_time(self) -> int:
        return min(part.next_time() for part in self.parts.values())

    def has_post(self) -> bool:
        """Whether work is under way. What a killed agent never got to post does not count."""
        return any(
            parcel.actions or parcel.alerts or any(not c.kind.background for c in parcel.copies)
            for part in self.parts.values()
            for parcel in part.mailbox.waiting()
            if parcel.source not in self._killed
        )

    def advance(self, until: int, leeway: Leeway | None) -> Sequence[Status]:
        statuses, fresh = self._statuses, {}
        for rank, part in self.parts.items():  # the plant comes last, and meets this window's acts
            if part.next_time() < until:
                fresh[rank], post = part.advance(until)
                statuses[rank] = Status(*fresh[rank][:5], -1, {}, {}, [], [])
                self._route(post)
        soonest = self.next_time()
        return [each._replace(next_time=soonest) for each in (statuses | fresh).values()]

    def _route(self, post: Post) -> None:
        for rank, parcel in post.items():
            self.parts[rank].mailbox.put(parcel)
            if rank in self._killed:
                self._forward_to_killed(rank, [parcel])

    def alert(self, agents: Sequence[str], now: int) -> None:
        raise NotImplementedError("a live plant alerts its agents itself")

    def inject(self, injections: Sequence[Aimed]) -> int:
        return min(agent.shard.inject(*injections) for agent in self.agents)

    def ask(self, method: str, *arguments: Any) -> list[Any]:
        if method == "books":
            for agent in self.agents:
                agent.close_mailbox(*arguments)
        return [getattr(agent.shard, method)(*arguments) for agent in self.agents]

    def save(self) -> list[bytes]:
        raise NotImplementedError("a live run has no checkpoints")


class Judge(Coordinator):
    """The coordinator of a live run. It cannot end the run in the past, so it only advises."""

    _host: Follower
    _advice: Ending | None = None  # of the study's `watch`, since the last injection

    def start(self, snapshot: dict[str, Any] | None = None) -> None:
        self._has_duration, self._lasts_its_time = self._lasts_its_time, True

    def run_until(self, pause: int) -> End | None:
        self._next_time = self._host.next_time()  # more arrivals may be known by now
        return super().run_until(pause)

    def _look(self, now: int) -> None:
        ending = super()._look(now)
        self._advice = self._advice or ending

    def _take_in(self, injections: Sequence[Aimed]) -> None:
        super()._take_in(injections)
        self._advice = None

    def _is_quiet(self, now: int) -> bool:
        since = max(self._busy_until, self._waiting.last_change)
        has_waited = now > since + self._waiting.linger
        return has_waited and not self._timers and not self._host.has_post()

    def is_over(self, now: int) -> bool:
        """Whether a run in virtual time would have ended by the pause at `now`."""
        if len(self._known) < len(self._rules.injections):
            return False
        return self._advice is not None or (not self._has_duration and self._is_quiet(now))

    def stop(self, now: int) -> None:
        """End the run there, unless a limit comes first."""
        if self.run_until(now):
            return
        ending: Any = self._advice
        if ending is None and self._is_quiet(now):
            ending = self._show(now, calm=True) or "quiet"
        self._end = End(ending, "", now) if ending else End("limit", STOPPED, now)

    def takes_injections_at(self, time: int) -> bool:
        return self._end is None and super().takes_injections_at(time)

    @property
    def checks(self) -> dict[str, bool]:
        """So far: the invariants, and whether the agents' answer is right."""
        answer = {"answer_right": self._answers.answer is not None} if self._probe else {}
        return answer | self._monitor.checks
