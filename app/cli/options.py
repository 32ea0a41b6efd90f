"""The options that several commands share, and how they print."""

import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from gridmote.errors import InputError, printable

FAILED, BAD_INPUT, BROKEN, INTERRUPTED = 1, 2, 3, 130

app = typer.Typer(
    help="Run distributed protocols among agents on Ray, and learn what they cost and survive.",
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _tell_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        from gridmote.runtime.compiled import engine

        name, why = engine()
        runs = (
            f"the plain Python engine, since {why}" if name == "python" else "the compiled engine"
        )
        print(f"gridmote {version('gridmote')}, with {runs}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, Option("--version", callback=_tell_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


Scenario = Annotated[
    str, Argument(metavar="SCENARIO", help="A TOML file, or the name of a bundled scenario.")
]
RunDir = Annotated[Path, Argument(metavar="RUN_DIR", help="The folder of a run.")]
Overrides = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a key; may be repeated.")
]
Seed = Annotated[int | None, Option(metavar="N", help="Override the seed.")]
Where = Annotated[Any, Option(metavar="P", parser=str, help="shards, inline, actors or live.")]
Speed = Annotated[
    float | None, Option(metavar="X", help="A live run's pace, as a multiple of the wall clock.")
]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="The run folder; by default a new one in runs/.")
]
Strict = Annotated[
    bool, Option("--strict", help="Exit with 1 unless it finishes and every check holds.")
]
Shards = Annotated[int | None, Option(metavar="N", help="How many Ray actors share the agents.")]
Address = Annotated[str | None, Option(metavar="A", help="Use this Ray cluster.")]
Plugins = Annotated[
    list[Path] | None,
    Option(
        "--plugin", metavar="FILE", help="Python file with studies or attacks; may be repeated."
    ),
]
AsJson = Annotated[bool, Option("--json", help="Print the result as JSON, and nothing else.")]
Since = Annotated[str, Option(metavar="TIME", help="From this time on, such as 2s.")]
Until = Annotated[str | None, Option(metavar="TIME", help="Up to this time.")]


def parse_overrides(overrides: list[str] | None) -> dict[str, Any]:
    from gridmote.scenarios.scenario import parse_override

    return dict(map(parse_override, overrides or ()))


def parse_window(since: str, until: str | None) -> tuple[float, float]:
    from gridmote.runtime.ticks import parse_duration

    try:
        start, end = parse_duration(since), parse_duration(until) if until else float("inf")
    except ValueError as error:
        raise InputError(str(error)) from None
    if not 0 <= start <= end:
        raise InputError("--since must be from 0 up to --until")
    return start, end


def say(text: str, to: Any = None) -> None:
    print(printable(text), file=to)


def console() -> Any:
    from rich.console import Console

    return Console(highlight=False)


def command(*words: Any, plugins: Iterable[Any] | None) -> str:
    """A command line to copy."""
    flags = [word for plugin in plugins or () for word in ("--plugin", plugin)]
    return shlex.join(["gridmote", *map(str, (*words, *flags))])
