"""The commands for one scenario and one run."""

import json
import sys
from contextlib import redirect_stdout
from functools import partial
from typing import Annotated, Any

from typer import Argument, Option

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
    Shards,
    Since,
    Speed,
    Strict,
    Until,
    Where,
    app,
    console,
    parse_overrides,
    parse_window,
    say,
)
from gridmote.errors import blame, unknown


@app.command()
def run(
    scenario: Scenario,
    overrides: Overrides = None,
    seed: Seed = None,
    placement: Where = "shards",
    shards: Shards = None,
    address: Address = None,
    speed: Speed = None,
    plugins: Plugins = None,
    out: Out = None,
    baseline: Annotated[
        bool, Option("--baseline", help="Also run it with no faults or attacks, and compare.")
    ] = False,
    as_json: AsJson = False,
    strict: Strict = False,
) -> int:
    """Run a scenario, and keep it in a run folder."""
    from gridmote.runs.folder import fresh_path

    with redirect_stdout(sys.stderr):  # whatever agents print
        result = gridmote.run(
            scenario,
            overrides=parse_overrides(overrides),
            seed=seed,
            placement=placement,
            shards=shards,
            address=address,
            speed=speed,
            plugins=plugins or (),
            out=out or fresh_path(scenario),
            baseline=baseline,
            progress=sys.stderr.isatty(),
        )
    show_result(result, as_json, plugins)
    return FAILED if strict and not result.passed else 0


def show_result(result: Any, as_json: bool, plugins: Plugins) -> None:
    if as_json:
        variants = {name: each.to_dict() for name, each in result.variants.items()}
        calm = {"baseline": variants.pop("baseline")} if result.baseline else {}
        print(json.dumps(result.to_dict() | calm | ({"variants": variants} if variants else {})))
        say(f"run folder: {result.folder}", to=sys.stderr)
    else:
        from gridmote.cli.summary import show_summary

        show_summary(result, console(), plugins or ())


@app.command()
def resume(
    run_dir: RunDir,
    placement: Where = None,
    shards: Shards = None,
    address: Address = None,
    plugins: Plugins = None,
    as_json: AsJson = False,
) -> None:
    """Bring a run that was killed to its end, from its last checkpoint."""

    with redirect_stdout(sys.stderr):
        result = gridmote.resume(
            run_dir,
            placement=placement,
            shards=shards,
            address=address,
            plugins=plugins or (),
            progress=sys.stderr.isatty(),
        )
    show_result(result, as_json, plugins)


@app.command()
def replay(
    run_dir: RunDir,
    placement: Annotated[
        Any, Option(metavar="P", parser=str, help="actors, shards or inline.  [default: inline]")
    ] = None,
    shards: Shards = None,
    address: Address = None,
    plugins: Plugins = None,
    as_json: AsJson = False,
) -> int:
    """Run a stored run again, and check that its history is the same."""

    with redirect_stdout(sys.stderr):
        again = gridmote.replay(
            run_dir,
            placement=placement,
            shards=shards,
            address=address,
            plugins=plugins or (),
            progress=sys.stderr.isatty(),
        )
    if as_json:
        names = ("matches", "recorded_digest", "divergence", "corrections", "added_failures")
        verdict = {name: getattr(again, name) for name in names}
        print(json.dumps(again.result.to_dict() | {"replay": verdict}))
    elif again.matches:
        say(f"the replay matches: digest {again.result.digest}")
        if failed := ", ".join(again.added_failures):
            say(f"gridmote's verdict has been corrected since, and this run now fails {failed}")
    elif again.corrections:
        say(str(again.divergence))
    else:
        say(f"the replay diverged: {again.divergence}")
    return 0 if again.matches else FAILED


@app.command("list")
def list_(plugins: Plugins = None) -> None:
    """List the bundled scenarios, studies, papers' experiments, faults and attacks."""
    from gridmote.experiments.papers import reproductions
    from gridmote.runtime.faults.kinds import FAULTS
    from gridmote.scenarios.catalog import Catalog
    from gridmote.scenarios.scenario import bundled, open_scenario

    catalog = Catalog(plugins or ())
    scenarios = {name: open_scenario(path).data["description"] for name, path in bundled().items()}
    studies = {name: study.__doc__ or "" for name, study in catalog.studies.items()}
    papers = {name: each.description for name, each in reproductions().items()}
    for title, entries in (("Scenarios", scenarios), ("Studies", studies), ("Papers", papers)):
        say(title)
        for name, text in entries.items():
            say(f"  {name:<{max(map(len, entries))}}  {(text.strip().splitlines() or [''])[0]}")
    say(f"Faults\n  {', '.join(FAULTS)}\nAttacks\n  {', '.join(catalog.attacks)}")


@app.command()
def show(name: Annotated[str, Argument(metavar="NAME", help="A bundled scenario.")]) -> None:
    """Print a bundled scenario, to read or to start your own from."""
    from gridmote.scenarios.scenario import bundled

    if name not in bundled():
        raise unknown("bundled scenario", name, bundled())
    print(bundled()[name].read_text(encoding="utf-8"), end="")


@app.command()
def check(
    scenario: Scenario, overrides: Overrides = None, seed: Seed = None, plugins: Plugins = None
) -> None:
    """Check a scenario and the files that it names, without running it."""
    from gridmote.scenarios.resolve import read_scenario
    from gridmote.scenarios.simulation import rehearse

    given = parse_overrides(overrides)
    read = partial(read_scenario, scenario, overrides=given, seed=seed, plugins=plugins or ())
    setup = rehearse(read())
    for name, keys in setup.variants.items():
        with blame(f"variants.{name}"):
            rehearse(read(variant=keys))
    network = setup.study.network
    for warning in setup.inputs.warnings:
        say(f"warning: {warning}")
    say(
        f"{scenario} is sound: {setup.study.name} on {len(network):,} agents "
        f"and {network.number_of_edges():,} links"
    )


@app.command()
def trace(
    run_dir: RunDir,
    agents: Annotated[
        list[str] | None, Option("--agent", metavar="ID", help="Events at this agent.")
    ] = None,
    types: Annotated[
        list[str] | None,
        Option("--type", metavar="NAME", help="A message type, or an event such as drop."),
    ] = None,
    since: Since = "0s",
    until: Until = None,
) -> None:
    """Print a run's events as JSON Lines. --agent and --type may be repeated."""
    from gridmote.serialization import encode_json

    start, end = parse_window(since, until)
    for event in gridmote.trace(
        run_dir, agents=agents or (), types=types or (), since=start, until=end
    ):
        sys.stdout.buffer.write(encode_json(event) + b"\n")  # UTF-8 in any locale
