"""Running a scenario's variants: one by one, or as Ray tasks beside the run itself."""

import copy
import functools
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from gridmote.errors import InputError, blame
from gridmote.runs.execution import run_in
from gridmote.runs.folder import RunFolder
from gridmote.runs.result import Result
from gridmote.runtime.api.anatomy import is_users
from gridmote.runtime.errors import RunError
from gridmote.runtime.hosting.garbage import rare_collections
from gridmote.runtime.hosting.machine import free_memory, local_cores
from gridmote.runtime.hosting.placement import RAY_BYTES, Placement
from gridmote.runtime.hosting.ray_session import Keeper, ray_session
from gridmote.scenarios.resolve import Setup
from gridmote.scenarios.simulation import Simulation, build
from gridmote.scenarios.variants import BASELINE, UNHARMED, keeps_plan

AGENTS_FOR_A_TASK = 2_000  # with fewer, a run is mostly over before Ray has started
_TASK_BYTES = 400e6  # a worker with a study and Matplotlib loaded
_INLINE = Placement("inline")


class Variant(NamedTuple):
    read: Callable[[], Setup]
    simulation: Simulation
    path: Path | None

    def claim_folder(self, placement: Placement) -> RunFolder | None:
        return RunFolder.create(self.path, self.simulation, placement) if self.path else None


def wanted_by(setup: Setup, *, baseline: bool) -> dict[str, Mapping[str, Any]]:
    """The keys that each variant changes."""
    return {**({BASELINE: UNHARMED} if baseline else {}), **setup.variants}


def build_variants(
    wanted: Mapping[str, Mapping[str, Any]],
    read: Callable[..., Setup],
    run: Simulation,
    path: Path | None,
) -> dict[str, Variant]:
    variants = {}
    for name, keys in wanted.items():
        with blame(f"variants.{name}"):
            again = functools.partial(read, variant=keys)
            simulation = build(again(), run.plan if keeps_plan(keys) else None)
            variants[name] = Variant(again, simulation, path and path / name)
    return variants


def one_by_one(
    variants: Mapping[str, Variant], placement: Placement, progress: bool
) -> dict[str, Result]:
    return {
        name: run_in(each.claim_folder(placement), each.simulation, placement, progress)
        for name, each in variants.items()
    }


def tasks_pay(placement: Placement, setup: Setup) -> bool:
    """A user's own study stays in the user's process, whose variables it may mean to change."""
    study, agents = setup.study, len(setup.study.network)
    is_open = placement.name == "shards" and placement.for_world(agents).name == "inline"
    is_bundled = not any(map(is_users, (type(study), *map(type, setup.entries.values()))))
    is_long = study.simulates and agents >= AGENTS_FOR_A_TASK
    return is_open and is_bundled and is_long and local_cores() > 1


def fit_as_tasks(placement: Placement, run: Simulation, variants: Mapping[str, Variant]) -> bool:
    simulations = [each.simulation for each in variants.values()]
    each_needs = _TASK_BYTES + 3 * max(each.world.bytes_to_hold for each in (run, *simulations))
    fits = RAY_BYTES + (1 + min(len(variants), local_cores())) * each_needs < free_memory()
    return fits and all(tasks_pay(placement, each) for each in simulations)


@contextmanager
def side_by_side(
    variants: Mapping[str, Variant], keeper: Keeper
) -> Iterator[Callable[[], dict[str, Result]]]:
    """Yields what waits for their results. Ray is on this machine, so they fill their folders."""
    with ExitStack() as session:
        session.enter_context(ray_session())
        from gridmote.runtime.hosting import ray_tasks  # it imports Ray, so only now

        tasks = {}
        for name, each in variants.items():
            each.claim_folder(_INLINE)
            tasks[name] = ray_tasks.submit(_run_task, (each.read, each.simulation.plan, each.path))

        def wait() -> dict[str, Result]:
            outcomes = {name: ray_tasks.outcome_of(task) for name, task in tasks.items()}
            session.close()
            keeper.dismiss()  # Ray stops while the report is drawn
            for outcome in outcomes.values():
                if isinstance(outcome, Exception):
                    raise outcome
            return outcomes

        yield wait


def _run_task(job: tuple[Callable[[], Setup], bytes | None, Path | None]) -> Result | Exception:
    """An error comes back as a value, so that it stays as it is."""
    read, plan, path = job
    try:
        with rare_collections():
            simulation = build(read(), plan)
            folder = RunFolder(path, simulation, _INLINE) if path else None
            result = run_in(folder, simulation, _INLINE, progress=False)
            # The layout is far smaller than the network from which it is made.
            return replace(result, _panels=functools.partial(copy.copy, result._panels()))
    except (InputError, RunError) as error:
        return error
