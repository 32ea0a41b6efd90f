"""One agent, or the plant, as a Ray actor that follows the wall clock and waits for no other.

It enters what it has taken in into the log before it posts anything that may depend on that. So
whatever another part has heard from it can be repeated, however suddenly it dies.
"""

import os
import threading
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import ray

from gridmote.runtime.accounts.books import Account, Reading
from gridmote.runtime.errors import RunError, own_stack
from gridmote.runtime.faults.injection import Aimed
from gridmote.runtime.hosting.shipping import unpack
from gridmote.runtime.live.parts import FreeAgent, FreePlant
from gridmote.runtime.live.post import COORDINATOR, Arrival, Parcel
from gridmote.runtime.ticks import PER_SECOND, round_up

REPORT_EVERY_S = 0.5  # of the wall clock, if it has posted nothing meanwhile
_GRACE_S = 0.25  # by which an idle part stays behind, so that few copies come too late
_LONGEST_TURN_S = 0.05  # before it posts what it has made


class Report(NamedTuple):
    rank: int
    horizon: int  # all before it has been handled
    arrivals: list[Arrival]
    reading: Reading | None  # of an agent's ledger
    failure: RunError | None = None


class Log:
    """An actor that keeps the reports until the coordinator fetches them."""

    def __init__(self) -> None:
        self._reports: list[Report] = []

    def enter(self, report: Report) -> None:
        self._reports.append(report)

    def ping(self) -> None:
        pass

    def fetch(self) -> list[Report]:
        reports, self._reports = self._reports, []
        return reports


class LiveActor:
    """Ray calls its methods in the order in which each caller sent them. A thread does the work."""

    def load(self, packed: bytes, window: int, last: int) -> tuple[str, int]:
        """Nothing from `last` on is handled. Returns its node and its process."""
        self._part: FreeAgent | FreePlant = unpack(packed)
        self._window, self._last, self._limit = window, last, last
        self._horizon = 0
        self._arrivals: list[Arrival] = []
        self._turn = threading.Condition()
        return ray.get_runtime_context().get_node_id(), os.getpid()

    def meet(self, log: Any, peers: dict[int, Any]) -> list[Any]:
        """A first call on an actor is slow, so it is made now. Returns those calls."""
        self._log = log
        self._post_to = {rank: peer.post.options(num_returns=0) for rank, peer in peers.items()}
        ranks = self._part.shard.outboxes if isinstance(self._part, FreeAgent) else peers
        return [log.ping.remote(), *(peers[rank].ping.remote() for rank in ranks)]

    def begin(self, zero: float, speed: float) -> None:
        """`zero` is the run's start, by the clock that `ping` reads."""
        self._zero, self._pace = zero, speed * PER_SECOND
        threading.Thread(target=self._live, daemon=True).start()

    def post(self, parcels: Sequence[Parcel]) -> None:
        with self._turn:
            for parcel in parcels:
                at = max(self._part.soonest_after(self._horizon), parcel.made_by)
                self._arrivals.append(arrival := Arrival(at, parcel.source, parcel.made_by))
                self._part.mailbox.put(parcel)
                self._part.mailbox.expect(arrival)
            self._turn.notify()

    def hold(self, at: int) -> int:
        """Go no further than that, or than it has already gone. Returns which."""
        with self._turn:
            self._limit = min(max(at, self._horizon), self._last)
            self._turn.notify()
            return self._limit

    def release(self, injections: Sequence[Aimed]) -> None:
        """They become known at one time, which it has not passed."""
        with self._turn:
            if injections and isinstance(self._part, FreeAgent):
                at = injections[0].known_at or 0
                source = COORDINATOR - at  # one for each, since they need not come in order
                self._part.mailbox.put(Parcel(source, at, injections=injections))
                self._part.mailbox.expect(Arrival(at, source, at))
            self._limit = self._last
            self._turn.notify()

    def account(self, now: int) -> Account | RunError:
        with self._turn:
            assert isinstance(self._part, FreeAgent)
            self._limit = self._last = 0
            try:
                return self._part.shard.books(now).accounts[0]
            except RunError as error:
                return error

    def ping(self) -> float:
        return time.monotonic()

    def _clock(self, ago: float = 0.0) -> int:
        return int((time.monotonic() - ago - self._zero) * self._pace)

    def _live(self) -> None:
        # The reports of all parts are spread over the period.
        report_at = self._zero + REPORT_EVERY_S * (self._part.rank * 0.618 % 1)
        try:
            while True:
                with self._turn:
                    self._turn.wait(self._idle_seconds(report_at))
                    if not self._last:
                        return
                    post = self._catch_up()
                    if not post and time.monotonic() < report_at:
                        continue
                    report = self._report()
                ray.get(self._log.enter.remote(report))
                report_at = time.monotonic() + REPORT_EVERY_S
                for rank, parcels in post.items():
                    self._post_to[rank].remote(parcels)
        except Exception as error:
            failure = error if isinstance(error, RunError) else RunError(own_stack(error))
            self._log.enter.remote(Report(self._part.rank, self._horizon, [], None, failure))

    def _idle_seconds(self, report_at: float) -> float:
        due = self._part.next_time()
        wake_at = self._zero + due / self._pace if due < self._limit else report_at
        return max(0.0, min(wake_at, report_at) - time.monotonic())

    def _catch_up(self) -> dict[int, list[Parcel]]:
        post: dict[int, list[Parcel]] = {}
        deadline = time.monotonic() + _LONGEST_TURN_S
        while (due := self._part.next_time()) <= self._clock() and due < self._limit:
            self._horizon = min(round_up(due + 1, self._window), self._limit)
            for rank, parcel in self._part.advance(self._horizon)[1].items():
                post.setdefault(rank, []).append(parcel)
            if time.monotonic() > deadline:
                break
        return post

    def _report(self) -> Report:
        part = self._part
        idle_until = min(part.next_time(), self._clock(ago=_GRACE_S))
        idle_until = (
            self._limit if idle_until >= self._limit else idle_until // self._window * self._window
        )
        self._horizon = max(self._horizon, idle_until)
        arrivals, self._arrivals, reading = self._arrivals, [], None
        if isinstance(part, FreeAgent):
            reading = part.shard.reading(self._horizon)
            part.shard.trace_blocks()  # the follower writes the trace
        part.delays.clear()
        return Report(part.rank, self._horizon, arrivals, reading)
