"""A process of its own that draws a report's charts.

Matplotlib takes as long to import as a small run takes in all. So `gridmote run` starts a plotter
first, which imports it on another core, and later draws while the run's own process reads the
trace. Whatever the plotter fails to deliver is drawn in that process, with the same result.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any, NamedTuple

from gridmote.reporting.panels import Chart
from gridmote.reporting.picture import Picture

_START = b"gridmote plotter\n"
_GONE = (OSError, EOFError, pickle.UnpicklingError)


class _Pipes(NamedTuple):
    orders: IO[bytes]
    pictures: IO[bytes]


# A plotter is taken from here while it owes an answer, so no order can get another's pictures.
_idle: list[_Pipes] = []


@contextmanager
def plotter_in_advance() -> Iterator[None]:
    options: dict[str, Any] = {
        "env": os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
        "stdin": subprocess.PIPE,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.DEVNULL,
    }
    try:  # with -P, no file in the working folder can pass for a library
        process = subprocess.Popen([sys.executable, "-P", "-m", __name__], **options)
    except OSError:
        process = None
    if process and process.stdin and process.stdout:
        _idle.append(_Pipes(process.stdin, process.stdout))
    try:
        yield
    finally:
        _idle.clear()
        if process:
            with suppress(OSError), process:  # which closes the pipes, and waits
                process.kill()


def order(charts: Sequence[Chart]) -> Callable[[], list[Picture]]:
    """Returns the function that waits for the pictures."""
    # Where Matplotlib has been imported, it is as quick here, and a plug-in may have set its style.
    plotter = _idle.pop() if _idle and "matplotlib" not in sys.modules else None
    if plotter:
        with suppress(*_GONE):
            _send(charts, plotter.orders)

    def wait() -> list[Picture]:
        if plotter:
            with suppress(*_GONE):
                pictures: list[Picture] = _receive(plotter.pictures)
                _idle.append(plotter)
                return pictures
        from gridmote.reporting.charts import pictures_of

        return pictures_of(charts)

    return wait


def _send(value: Any, pipe: IO[bytes]) -> None:
    pipe.write(b"\n" + _START + pickle.dumps(value))
    pipe.flush()


def _receive(pipe: IO[bytes]) -> Any:
    if _START not in pipe:  # it skips whatever else has been printed, as by a `sitecustomize`
        raise EOFError
    return pickle.load(pipe)


def _serve() -> None:
    """Until the orders end, as they do if the run's process is killed."""
    from gridmote.reporting.charts import pictures_of

    with suppress(*_GONE):
        while True:
            _send(pictures_of(_receive(sys.stdin.buffer)), sys.stdout.buffer)


if __name__ == "__main__":
    _serve()
