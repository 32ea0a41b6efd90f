"""The command line. Each command imports what it needs itself, so that `--help` is quick."""

import gc
import io
import os
import signal
import sys
import traceback
from collections.abc import Sequence
from contextlib import nullcontext

import typer

from gridmote.cli import cluster, live, new, runs, tools  # noqa: F401 (they add their commands)
from gridmote.cli.options import BAD_INPUT, BROKEN, INTERRUPTED, app, say
from gridmote.errors import InputError
from gridmote.reporting.plotter import plotter_in_advance
from gridmote.runtime.errors import RunError
from gridmote.runtime.hosting.garbage import RARELY
from gridmote.runtime.hosting.huge_pages import use_huge_pages
from gridmote.runtime.hosting.machine import local_cores


def script() -> int:
    """`main`, in a process that does nothing else."""
    if sys.argv[1:2] in (["run"], ["replay"], ["resume"]):  # one of many runs is freed after each
        gc.set_threshold(*RARELY)
        use_huge_pages()
    with plotter_in_advance() if _draws_a_report(sys.argv[1:]) else nullcontext():
        status = main()
    # Freeing a large world object by object takes seconds. A plug-in's may hold files to flush.
    catalog = sys.modules.get("gridmote.scenarios.catalog")
    if not (catalog and catalog.Catalog.has_met_plugins):
        gc.freeze()
    return status


def _draws_a_report(arguments: list[str]) -> bool:
    """As far as can be told at once, and with a core to spare for it."""
    is_spared = any(each.endswith("output.report=false") for each in arguments)
    return arguments[:1] in (["run"], ["report"]) and not is_spared and local_cores() > 1


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if isinstance(sys.stdout, io.TextIOWrapper):  # an id must not crash a plain-ASCII terminal
        sys.stdout.reconfigure(errors="backslashreplace")
    # Being terminated is like Ctrl-C: Ray is stopped, and the run is left marked.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    status = 0
    try:
        status = int(app(arguments, prog_name="gridmote", standalone_mode=False) or 0)
        sys.stdout.flush()
    except (KeyboardInterrupt, typer.Abort):
        status = INTERRUPTED
    except BrokenPipeError:  # as in `gridmote trace | head`; a failure keeps its status
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except InputError as error:
        status = _complain(BAD_INPUT, str(error).replace("\n", " "))
    except RunError as error:
        status = _complain(BROKEN, str(error))
    except Exception as error:
        if hasattr(error, "format_message"):  # Typer's usage errors have no public base class
            status = _complain(BAD_INPUT, f"{error.format_message()} (see gridmote --help)")
        else:
            status = _complain(BROKEN, f"gridmote itself failed\n{traceback.format_exc()}")
    finally:
        signal.signal(signal.SIGTERM, before)
    if status == INTERRUPTED:
        say("interrupted", to=sys.stderr)
    return status


def _complain(status: int, text: str) -> int:
    say(f"error: {text}", to=sys.stderr)
    return status
