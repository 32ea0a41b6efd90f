"""The commands for a live run."""

import io
import json
import math
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import gridmote
from gridmote.cli.options import (
    FAILED,
    Address,
    AsJson,
    Out,
    Overrides,
    Plugins,
    RunDir,
    Scenario,
    Seed,
    Speed,
    Strict,
    app,
    command,
    parse_overrides,
    say,
)
from gridmote.cli.runs import show_result
from gridmote.errors import InputError

_REDRAW_S, _NEW_LINE_S = 0.5, 5.0
_ECHO_S = 0.5  # within which a wrapper, such as `timeout`, passes the same signal on again


class _Printed(io.TextIOBase):
    """What agents print goes to standard error. Ray's guesses at why one has died do not."""

    def write(self, text: str) -> int:
        return len(text) if "A worker died or was killed" in text else sys.stderr.write(text)


@app.command()
def launch(
    scenario: Scenario,
    overrides: Overrides = None,
    seed: Seed = None,
    speed: Speed = None,
    address: Address = None,
    plugins: Plugins = None,
    out: Out = None,
    as_json: AsJson = False,
    strict: Strict = False,
) -> int:
    """Run a scenario live, each agent in a process of its own, until it ends or Ctrl-C."""
    from gridmote.runs.folder import fresh_path

    folder = out or fresh_path(scenario)
    with redirect_stdout(_Printed()):
        if sys.stderr.isatty():
            say("starting a process for each agent")
        run: Any = gridmote.start(
            scenario,
            overrides=parse_overrides(overrides),
            seed=seed,
            placement="live",
            speed=speed,
            address=address,
            plugins=plugins or (),
            out=folder,
        )
        with run, _stopping_gently(run), _board(run) as run.on_turn:
            say(f"live in {folder}; Ctrl-C ends it, and keeps its result. From another terminal:")
            say(f"  {command('status', folder, plugins=None)}")
            say(f"  {command('inject', folder, 'crash', 'count=1', plugins=None)}")
            result = run.finish()
    show_result(result, as_json, plugins)
    return FAILED if strict and not result.passed else 0


@contextmanager
def _stopping_gently(run: Any) -> Iterator[None]:
    """A second signal ends it at once, with no result."""

    first = math.inf

    def stop(*_: object) -> None:
        nonlocal first
        if time.monotonic() > first + _ECHO_S:
            raise KeyboardInterrupt
        first, run.is_to_stop = min(first, time.monotonic()), True

    before = {sign: signal.signal(sign, stop) for sign in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for sign, handler in before.items():
            signal.signal(sign, handler)


@contextmanager
def _board(run: Any) -> Iterator[Callable[[], None]]:
    """Yields what keeps it up to date. Into a file it writes a line now and then."""
    from rich.console import Console
    from rich.live import Live

    from gridmote.cli.board import board, headline

    console, due = Console(stderr=True, highlight=False), 0.0
    screen = Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False)

    def update() -> None:
        nonlocal due
        if time.monotonic() >= due and console.is_terminal:
            screen.start()
            screen.update(board(run.status(), rows=max(console.height - 14, 3)), refresh=True)
            due = time.monotonic() + _REDRAW_S
        elif time.monotonic() >= due:
            say(headline(run.status()), to=sys.stderr)
            due = time.monotonic() + _NEW_LINE_S

    try:
        yield update
    finally:
        screen.stop()


@app.command()
def status(run_dir: RunDir, as_json: AsJson = False) -> None:
    """Show the agents, traffic, energy and checks of a live run."""
    from gridmote.cli.board import board
    from gridmote.cli.options import console
    from gridmote.runs.control import ask

    answer = ask(run_dir, {})
    if as_json:
        print(json.dumps(answer))
    else:
        console().print(board(answer))


@app.command()
def inject(
    run_dir: RunDir,
    kind: Annotated[str, Argument(metavar="KIND", help="A fault or an attack, or `message`.")],
    keys: Annotated[
        list[str] | None,
        Argument(metavar="[KEY=VALUE]...", help="As in a scenario, and `for` for its length."),
    ] = None,
) -> None:
    """Strike a live run with a fault or an attack, now."""
    from gridmote.cli.board import struck
    from gridmote.runs.control import ask
    from gridmote.scenarios.scenario import Draft

    if stray := next((key for key in keys or () if "=" not in key), None):
        raise InputError(f"{stray[:60]}: write KEY=VALUE, such as agents=7 or for=5s")
    entry = Draft("", Path(), {})
    for key, value in parse_overrides(keys).items():
        entry.set(key, value)
    say(struck(ask(run_dir, {"inject": entry.data | {"kind": kind}})))
