"""A run whose agents are actors on the wall clock. This process follows them, and judges."""

import itertools
import math
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import msgspec

from gridmote.errors import InputError, some
from gridmote.runs.arrivals import follow, verdict_on, write_arrivals
from gridmote.runs.control import Control
from gridmote.runs.driven import Run
from gridmote.runs.execution import fitting
from gridmote.runs.progress import progress_bar
from gridmote.runs.result import Result
from gridmote.runtime.accounts.books import Account
from gridmote.runtime.engine.coordinator import End, History
from gridmote.runtime.errors import RunError
from gridmote.runtime.faults.injection import Aimed
from gridmote.runtime.hosting.placement import Placement
from gridmote.runtime.live.follower import STOPPED
from gridmote.runtime.live.post import PLANT, Arrivals
from gridmote.runtime.ticks import NEVER, format_duration, to_seconds, to_ticks
from gridmote.scenarios.simulation import Simulation

_TURN_S = 0.05  # between two readings of the log
_SHORTEST_LATENCY_S = 1e-3  # of the wall clock; one call between two actors takes about as long


class LiveRun(Run):
    on_turn: Callable[[], None] | None = None  # is called whenever the log has been read
    is_to_stop = False  # set this to end it soon, as Ctrl-C does

    def status(self) -> dict[str, Any]:
        """What the agents have reported, and how the study judges that so far."""
        if self._is_open:
            with self._working():
                self._listen()
        rules, agents = self._simulation.world.rules, []
        for rank, process in self._swarm.processes.items():
            if rank != PLANT:
                said = process.reading
                state = "down" if said and not said.up else "up"
                state = "killed" if process.is_dead else "stalled" if process.is_stalled else state
                row: dict[str, Any] = {"id": self._name(rank), "state": state}
                row |= {"actor": process.name, "node": process.node, "pid": process.pid}
                row |= {key: getattr(said, key, 0) for key in ("sent", "delivered", "bytes")}
                agents.append(row | {"energy": math.fsum(said.energy if said else ())})
        return {
            "study": self._simulation.study.name,
            "time_s": to_seconds(self._swarm.clock()),
            "judged_until_s": to_seconds(self._judged),
            "speed": self._record.speed,
            "energy_unit": rules.energy.unit,
            "late": len(self._follower.delays),
            "checks": self._judge.checks,
            "injections": [_about(aimed) for aimed in rules.injections],
            "agents": sorted(agents, key=lambda row: rules.numbers[row["id"]]),
        }

    def _check(self, simulation: Simulation) -> None:
        rules, speed = simulation.world.rules, self._order.placement.speed
        mend = "use another placement"
        if not simulation.study.simulates:
            raise InputError(f"this run only plans, so it has no agent to run live; {mend}")
        if rules.propagation or rules.shared_medium:
            raise InputError(
                "agents that share a medium cannot run live: whether two frames collide turns on "
                f"microseconds, and a call between two actors takes a millisecond; {mend}"
            )
        if (latency := to_seconds(rules.window)) / speed < _SHORTEST_LATENCY_S * (1 - 1e-9):
            raise InputError(
                f"links.latency is {format_duration(latency)}, and a call between two actors takes "
                f"a millisecond; give a --speed of at most {latency / _SHORTEST_LATENCY_S:g}"
            )
        super()._check(simulation)

    def _open(self) -> None:
        placement, study = self._order.placement, self._simulation.study
        rules, stack = self._simulation.world.rules, self._agents
        self._record, self._judged = Arrivals(placement.speed), 0
        self._limit: End | None = None  # that the run has reached
        self._bar = stack.enter_context(progress_bar(study.name, self._order.progress))
        with fitting():
            stack.enter_context(placement.on_ray(len(rules.ids)))
        from gridmote.runtime.hosting.live_swarm import Swarm  # it imports Ray, so only now

        self._follower, self._judge = follow(self._execution, self._record)
        self._swarm = Swarm(rules, placement.speed)
        stack.callback(self._swarm.stop)
        self._swarm.start(self._follower.parts, study.plant)
        self._follower.hosting.nodes = len({each.node for each in self._swarm.processes.values()})
        late = [aimed for aimed in rules.injections if aimed.known_at is not None]
        for known_at in sorted({aimed.known_at or 0 for aimed in late}):
            self._swarm.release([aimed for aimed in late if aimed.known_at == known_at])
        self._control = None
        if self._folder:
            self._control = stack.enter_context(Control(self._folder.path))
        self._swarm.begin()

    def _turn(self, pause: int) -> None:
        """Follow what has been reported, up to the pause at most."""
        self._listen()
        if (horizon := min(self._swarm.horizon, pause)) > self._judged and not self._limit:
            self._limit, self._judged = self._judge.run_until(horizon), horizon
        else:
            time.sleep(_TURN_S)
        if self._control:
            self._control.serve(self._answer)
        if self._bar:
            self._bar(to_seconds(self._judged), sum(map(len, self._record.by_part.values())))
        if self.on_turn:
            self.on_turn()

    def _listen(self) -> None:
        reports, dead = self._swarm.listen()
        for report in reports:
            self._record.by_part.setdefault(report.rank, []).extend(report.arrivals)
            self._follower.expect(report.rank, report.arrivals)
        for rank in dead:
            self._bury(rank)

    def _bury(self, rank: int) -> None:
        """It is a crash, at the time up to which the agent had reported."""
        at = self._swarm.processes[rank].horizon
        if self._judge.takes_injections_at(at):
            self._record.killed[rank] = at
            self._follower.kill(rank, at)
            crash = {"kind": "crash", "agents": [self._name(rank)]}
            try:  # this one has a hit even if the agent was down
                self._add(crash | {"state": "lose"}, at)
            except InputError:
                self._add(crash, at)

    def _name(self, rank: int) -> str:
        rules = self._simulation.world.rules
        return "the plant" if rank == PLANT else rules.ids[rules.order[rank]]

    def _refuse_if_stalled(self, ranks: Iterable[int]) -> None:
        if names := [f"{self._name(r)} (pid {self._swarm.processes[r].pid})" for r in ranks]:
            raise InputError(f"no injection can reach {some(names)}, which has stalled")

    def _answer(self, request: dict[str, Any]) -> Any:
        if "inject" in request:
            return _about(self._inject(request["inject"]))
        return self.status()

    def _go_to(self, pause: int) -> None:
        while self._judged < pause and not self._limit:
            self._turn(pause)
        self._now = pause
        is_over = self._judge.is_over(self._judged)
        self._end = self._limit or (End("quiet", "", self._judged) if is_over else None)

    def _inject(self, entry: Mapping[str, Any]) -> Aimed:
        """The agents are ahead of this process, so it takes effect a moment from now."""
        if self._record.stop < NEVER:
            raise InputError("nothing can join the run, which is ending")
        rules, joining = self._simulation.world.rules, []
        with self._working():
            self._listen()
        self._refuse_if_stalled(r for r, each in self._swarm.processes.items() if each.is_stalled)
        at, stalled = self._swarm.hold()
        taken = {aimed.known_at for aimed in rules.injections}  # each has an instant of its own
        at = next(each for each in itertools.count(at, rules.window) if each not in taken)
        try:
            self._refuse_if_stalled(stalled)
            joining.append(self._add(entry, at))
        finally:
            self._swarm.release(joining)
        self._end = self._limit
        return joining[0]

    def _conclude(self) -> Result:
        while not self._limit:
            self._turn(NEVER)
            if (self.is_to_stop or self._judge.is_over(self._judged)) and self._comes_to_rest():
                break
        is_early = not (self._limit or self._judge.is_over(self._record.stop))
        self._judge.stop(self._record.stop)
        history = self._judge.finish()
        if is_early and not history.reason:  # it was quiet, and had more to come
            self._simulation.study.warn(f"the run was ended by {STOPPED}")
        self._hold_against_actors(history)
        self._agents.close()
        if self._folder:
            write_arrivals(self._folder.path, self._record)
        if self._wanted:
            self._simulation.study.warn("its variants ran in virtual time, where no copy is late")
        return verdict_on(self._execution, self._follower, history)

    def _comes_to_rest(self) -> bool:
        """All parts stop at one time. They go on if something has stirred by then."""
        stop, stalled = self._swarm.hold()
        if stalled and not self.is_to_stop:
            self._swarm.release()
            return False
        for rank in stalled:  # it could not be kept from passing the stop
            self._swarm.kill(rank)
            self._simulation.study.warn(
                f"{self._name(rank)} had stalled, and was killed at the end"
            )
        self._record.stop = stop
        self._swarm.run_to(stop)
        while self._judged < stop and not self._limit:
            self._turn(stop)
        if not self._limit and (self.is_to_stop or self._judge.is_over(stop)):
            return True
        self._record.stop = NEVER
        self._swarm.release()
        return False

    def _hold_against_actors(self, history: History) -> None:
        """Each actor's own state and ledger must be the follower's, to the last bit."""
        rules = self._simulation.world.rules
        if self._limit and history.end < to_ticks(rules.limits.end):
            self._simulation.study.warn(
                "the actors had gone past that limit, so their own ledgers were not compared"
            )
            return
        theirs = self._swarm.accounts(history.end)
        ours = history.books.accounts
        if others := [rules.ids[a.index] for a in theirs if _terms(a) != _terms(ours[a.index])]:
            raise RunError(
                f"the live run cannot be repeated: the same messages, at the same times, leave "
                f"{some(others)} in another state. Does a protocol use the wall clock, a file, a "
                "global variable or generator, or a set's order?"
            )

    @property
    def _beside(self) -> Placement:
        return Placement("inline")


def _terms(account: Account) -> Any:
    """The digest stands for the report, which may hold a NaN."""
    return msgspec.structs.replace(account, report={})


def _about(aimed: Aimed) -> dict[str, Any]:
    entry = aimed.entry
    about = {"kind": entry.kind, "at_s": entry.at, "until_s": entry.until}
    return about | {"agents": sorted(aimed.targets)}
