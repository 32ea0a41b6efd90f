"""A process of its own that draws a report's charts.

Matplotlib takes as long to import as a small run takes in all. So `gridmote run` starts a plotter
first, which imports it on another core, and later draws while the run's own process reads the
trace. Whatever the plotter fails to deliver is drawn in that process, with the same result.
"""

import gc
import io
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from gridmote.reporting.panels import Chart
from gridmote.reporting.picture import Picture

_START = b"gridmote plotter\n"
_GONE = (OSError, EOFError, pickle.UnpicklingError)


class _Plotter(NamedTuple):
    orders: IO[bytes]
    pictures: IO[bytes]
    surroundings: object


def _surroundings() -> object:
    """All by which a plug-in may have changed Matplotlib's style."""
    with suppress(OSError):
        return dict(os.environ), Path.cwd(), "matplotlib" in sys.modules
    return object()


# A plotter is taken from here while it owes an answer, so no order can get another's pictures.
_idle: list[_Plotter] = []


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
        _idle.append(_Plotter(process.stdin, process.stdout, _surroundings()))
    try:
        yield
    finally:
        _idle.clear()
        if process:
            with suppress(OSError), process:  # which closes the pipes, and waits
                process.terminate()


def order(charts: Sequence[Chart]) -> Callable[[], list[Picture]]:
    """Returns the function that waits for the pictures."""
    plotter = _idle.pop() if _idle and _idle[-1].surroundings == _surroundings() else None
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
    """Until the orders end, as they do if the run's process is killed.

    It gives up at any warning, which the run's process will then meet itself, and show.
    """
    with redirect_stderr(io.StringIO()) as warnings:
        from gridmote.reporting.charts import pictures_of

        while not warnings.getvalue():
            pictures = pictures_of(_receive(sys.stdin.buffer))
            if not warnings.getvalue():
                _send(pictures, sys.stdout.buffer)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Matplotlib has files to clear away
    with suppress(KeyboardInterrupt, *_GONE):
        _serve()
    gc.freeze()  # the run waits for this process to end
