"""The record of a live run in its folder, and the run that it stands for."""

from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import msgspec

from gridmote.errors import InputError, blame, writing
from gridmote.readers.files import read_bytes
from gridmote.runs.execution import Execution
from gridmote.runs.folder import replace_bytes
from gridmote.runs.result import Result
from gridmote.runs.scenes import guarded_plant
from gridmote.runtime.engine.coordinator import History
from gridmote.runtime.hosting.placement import Placement
from gridmote.runtime.live.follower import Follower, Judge
from gridmote.runtime.live.post import PLANT, Arrivals
from gridmote.runtime.ticks import to_seconds
from gridmote.scenarios.simulation import Simulation

ARRIVALS = "arrivals.msgpack"
_LARGEST = 2**31


def write_arrivals(path: Path, record: Arrivals) -> None:
    with writing(path):
        replace_bytes(path / ARRIVALS, msgspec.msgpack.encode(record))


def read_arrivals(path: Path, simulation: Simulation) -> Arrivals:
    agents = {*range(len(simulation.world.rules.ids))}
    with blame(str(path / ARRIVALS)):
        try:
            record = msgspec.msgpack.decode(read_bytes(path / ARRIVALS, _LARGEST), type=Arrivals)
        except msgspec.DecodeError as error:
            raise InputError(f"is damaged or cut short ({error})") from None
        parts = agents | ({PLANT} if simulation.study.plant else set())
        if record.by_part.keys() - parts or record.killed.keys() - agents:
            raise InputError("names agents that the scenario does not have")
    return record


def follow(execution: Execution, record: Arrivals) -> tuple[Follower, Judge]:
    follower = Follower(execution.world, guarded_plant(execution.simulation.study), record)
    judge = execution.coordinate(Judge, follower)
    judge.start()
    return follower, judge


def verdict_on(execution: Execution, follower: Follower, history: History) -> Result:
    """It says how much the machine has added to the links' delays."""
    result = execution.judge(history)
    if delays := follower.delays:
        warning = (
            f"the machine made {len(delays):,} copies, moves or readings late, by up to "
            f"{1000 * to_seconds(max(delays)):,.0f} ms, in a run of {result.messages.copies:,} "
            "copies; its figures and checks depend on that, and less so at a lower --speed"
        )
        result = replace(result, warnings=[*result.warnings, warning])
    return result


def repeat(simulation: Simulation, record: Arrivals, trace: BinaryIO | None) -> Result:
    """A live run, in this process and as fast as it goes."""
    world = simulation.world
    world = replace(world, rules=replace(world.rules, is_driven=True))
    execution = Execution(replace(simulation, world=world), Placement("inline"), trace)
    follower, judge = follow(execution, record)
    judge.stop(record.stop)
    return verdict_on(execution, follower, judge.finish())
