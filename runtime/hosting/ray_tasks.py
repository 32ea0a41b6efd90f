"""Independent jobs as Ray tasks."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import ray

from gridmote.runtime.errors import RunError
from gridmote.runtime.hosting.shipping import pack, unpack


def _call(folder: Path, packed: bytes) -> Any:
    with suppress(OSError):  # relative paths start where the caller is
        os.chdir(folder)
    function, job = unpack(packed)
    return function(job)


def submit(function: Callable[[Any], Any], job: Any) -> Any:
    task: Any = ray.remote(num_cpus=1, max_retries=1)(_call)
    return task.remote(Path.cwd(), pack((function, job)))


def outcome_of(submitted: Any) -> Any:
    """The job's result, or a `RunError` if its worker died twice."""
    try:
        return ray.get(submitted)
    except ray.exceptions.RayError as error:
        return RunError(f"a Ray worker failed: {error}")


def each_as_done(
    function: Callable[[Any], Any], jobs: Sequence[Any], width: int
) -> Iterator[tuple[int, Any]]:
    """Each job's number with its outcome."""
    waiting = enumerate(jobs)
    running: dict[Any, int] = {}
    while True:
        for number, job in islice(waiting, width - len(running)):
            running[submit(function, job)] = number
        if not running:
            return
        (done,), _ = ray.wait(list(running))
        yield running.pop(done), outcome_of(done)
