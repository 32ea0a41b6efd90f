"""The actors of a live run, as the coordinator's process sees them."""

import copy
import time
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import ray

from gridmote.runtime.accounts.books import Account, Reading
from gridmote.runtime.errors import RunError
from gridmote.runtime.faults.injection import Aimed
from gridmote.runtime.hosting.cluster import on_node, start_actors
from gridmote.runtime.hosting.live_actor import REPORT_EVERY_S, LiveActor, Log, Report
from gridmote.runtime.hosting.shipping import Packed, pack
from gridmote.runtime.live.parts import FreeAgent, FreePlant
from gridmote.runtime.live.post import PLANT
from gridmote.runtime.physics.plant import Plant
from gridmote.runtime.ticks import round_up, to_ticks
from gridmote.runtime.world import Rules

_HEAD_START_S = 0.3  # within which a call should reach every actor
_SILENCE_S = 3.0  # without a report, after which a part is taken to be stalled
_PATIENCE_S = 10.0  # for all to answer a call


@dataclass
class Process:
    """One part's actor."""

    actor: Any
    name: str
    node: str = ""
    pid: int = 0
    horizon: int = 0
    reading: Reading | None = None  # the last that it reported
    heard_at: float = 0.0
    ping: Any = None  # that it has yet to answer
    is_dead: bool = False

    @property
    def is_stalled(self) -> bool:
        return not self.is_dead and time.monotonic() > self.heard_at + _SILENCE_S


def _clock_ahead(actor: Any) -> float:
    """Cristian's method: the quickest of a few round trips tells the most."""
    trips = []
    for _ in range(10):
        left, there, back = time.monotonic(), ray.get(actor.ping.remote()), time.monotonic()
        trips.append((back - left, there - (left + back) / 2))
    return float(min(trips)[1])


class Swarm:
    def __init__(self, rules: Rules, speed: float) -> None:
        self.processes: dict[int, Process] = {}
        self._rules, self._speed = rules, speed
        self._log: Any = None
        self._zero = 0.0
        self._ahead: dict[str, float] = {}  # each node's clock, of this one's

    def start(self, parts: Mapping[int, FreeAgent | FreePlant], plant: Plant | None) -> None:
        """Each actor gets a copy of its part. That of the plant has the study's own `plant`."""
        packed = {}
        for rank, part in parts.items():
            if isinstance(part, FreePlant) and plant:
                part = copy.copy(part)
                part.plant = plant
            packed[rank] = pack(part)
        rules, run = self._rules, f"gridmote/{uuid.uuid4().hex[:8]}"
        here = on_node(ray.get_runtime_context().get_node_id())
        self._log = ray.remote(num_cpus=0)(Log).options(name=f"{run}/log", **here).remote()
        ranks, last = list(packed), to_ticks(rules.limits.end) + 1
        names = [
            f"{run}/plant" if rank == PLANT else f"{run}/agent/{rules.ids[rules.order[rank]]}"
            for rank in ranks
        ]

        def load(number: int, actor: Any) -> Any:
            self.processes[ranks[number]] = Process(actor, names[number])
            return actor.load.remote(packed[ranks[number]], rules.window, last)

        try:
            places = start_actors(LiveActor, names, load)
            for process, place in zip(self.processes.values(), places, strict=True):
                process.node, process.pid = place
            peers = {rank: process.actor for rank, process in self.processes.items()}
            for calls in ray.get([each.meet.remote(self._log, peers) for each in peers.values()]):
                ray.get(calls)
            nodes = {process.node: process.actor for process in self.processes.values()}
            self._ahead = {node: _clock_ahead(actor) for node, actor in nodes.items()}
        except ray.exceptions.RayError as error:
            raise RunError(f"a Ray worker failed as the agents started: {error}") from error

    def begin(self) -> None:
        self._zero = time.monotonic() + _HEAD_START_S
        for process in self.processes.values():
            process.heard_at = self._zero
            process.actor.begin.remote(self._zero + self._ahead[process.node], self._speed)

    def stop(self) -> None:
        actors = [process.actor for process in self.processes.values()]
        for actor in filter(None, [*actors, self._log]):
            ray.kill(actor)

    def clock(self, ahead_s: float = 0.0) -> int:
        return max(0, to_ticks((time.monotonic() + ahead_s - self._zero) * self._speed))

    @property
    def horizon(self) -> int:
        """Up to which every part that lives has reported."""
        horizons = [process.horizon for process in self._alive().values()]
        return min(horizons) if horizons else round_up(self.clock(), self._rules.window)

    def listen(self) -> tuple[list[Report], list[int]]:
        """The new reports, and the ranks of the agents that have died.

        Deaths are looked for first, so that the reports hold the last ones of the dead.
        """
        dead = self._find_dead()
        try:
            reports: list[Report] = ray.get(self._log.fetch.remote())
        except ray.exceptions.RayError as error:
            raise RunError("the live run has lost its log; has the cluster's head gone?") from error
        reports = [each for each in reports if not self.processes[each.rank].is_dead]
        for report in reports:
            if report.failure:
                raise report.failure
            process = self.processes[report.rank]
            process.horizon, process.reading = report.horizon, report.reading
            process.heard_at = time.monotonic()
        for rank in dead:
            self.processes[rank].is_dead = True
        if PLANT in dead:
            raise RunError("the plant's process died, and no run goes on without its physics")
        return reports, dead

    def _find_dead(self) -> list[int]:
        dead = []
        for rank, process in self._alive().items():
            if process.ping is None and time.monotonic() > process.heard_at + 2 * REPORT_EVERY_S:
                process.ping = process.actor.ping.remote()
            if process.ping is not None and ray.wait([process.ping], timeout=0)[0]:
                ping, process.ping = process.ping, None
                try:
                    ray.get(ping)
                except ray.exceptions.ActorUnavailableError:
                    pass  # Ray does not know yet
                except ray.exceptions.RayError:
                    dead.append(rank)
                    self.kill(rank)
        return dead

    def hold(self) -> tuple[int, list[int]]:
        """A time, as near as can be, that no part has passed or will pass until `release`.

        That does not go for the stalled parts, whose ranks come with it.
        """
        wish = round_up(self.clock(_HEAD_START_S), self._rules.window)
        limits, stalled = self._call_all("hold", wish, _PATIENCE_S)
        return max([wish, *limits.values()]), stalled

    def run_to(self, at: int) -> None:
        self._call_all("hold", at, 0)

    def release(self, injections: Sequence[Aimed] = ()) -> None:
        self._call_all("release", Packed(list(injections)), 0)

    def kill(self, rank: int) -> None:
        ray.kill(self.processes[rank].actor)

    def accounts(self, now: int) -> list[Account]:
        """Of the agents that live. It ends them."""
        accounts = self._call_all("account", now, None, but=PLANT)[0].values()
        for account in accounts:
            if isinstance(account, RunError):
                raise account
        return list(accounts)

    def _alive(self) -> dict[int, Process]:
        return {rank: each for rank, each in self.processes.items() if not each.is_dead}

    def _call_all(
        self, method: str, argument: Any, patience_s: float | None, but: int | None = None
    ) -> tuple[dict[int, Any], list[int]]:
        """The answers, and the ranks that gave none in time. `listen` finds those that died."""
        alive = {rank: each for rank, each in self._alive().items() if rank != but}
        calls = {getattr(each.actor, method).remote(argument): rank for rank, each in alive.items()}
        if not calls:
            return {}, []
        done, waiting = ray.wait(list(calls), num_returns=len(calls), timeout=patience_s)
        answers = {}
        for call in done:
            try:
                answers[calls[call]] = ray.get(call)
            except ray.exceptions.RayActorError:
                self.kill(calls[call])  # if it was only out of reach, it has missed this call
        return answers, [calls[call] for call in waiting]
