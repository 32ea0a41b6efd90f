"""Repeating the papers' experiments as sweeps, and setting the results beside theirs."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

from gridmote.errors import InputError, writing
from gridmote.experiments.batch import BatchPlacement, Crew, check_crew, hire, job_of
from gridmote.experiments.paper_figures import Shown, show
from gridmote.experiments.papers import Reproduction, reproductions
from gridmote.experiments.sweep import Plan, carry_out, combinations
from gridmote.experiments.sweep_summary import failures
from gridmote.reporting import charts, html


@dataclass(frozen=True)
class Reproduced:
    name: str
    figures: list[Shown]
    warnings: list[str]
    page: Path | None


def reproduce_papers(
    name: str | None,
    out: Path,
    *,
    full: bool = False,
    data: Path | None = None,
    placement: BatchPlacement = "tasks",
    jobs: int | None = None,
    address: str | None = None,
    progress: bool = False,
) -> Iterator[Reproduced]:
    """Each has a folder of its own in `out`, and goes on from what is there."""
    check_crew(placement, jobs, address)
    chosen = reproductions(name)
    lacking = {name: _lacking(each, data) for name, each in chosen.items()}
    if all(lacking.values()):
        raise InputError(f"{name}: {next(iter(lacking.values()))}")
    with hire(placement, jobs, address) as crew:
        for name, each in chosen.items():
            if why := lacking[name]:
                yield Reproduced(name, [], [f"it was left out, for it {why}"], None)
            else:
                yield _reproduce(each, out / name, full, data or Path(), crew, progress)


def _lacking(reproduction: Reproduction, data: Path | None) -> str | None:
    for file in reproduction.data.values():
        if data is None or not (data / file).exists():
            return f"reads the public data {file}; give the folder that holds it as --data"
    return None


def _reproduce(
    reproduction: Reproduction, path: Path, full: bool, data: Path, crew: Crew, progress: bool
) -> Reproduced:
    size = reproduction.sized(full=full)
    files = {key: str(data / file) for key, file in reproduction.data.items()}
    base = job_of(reproduction.scenario, None, size.set | files, ())
    base = replace(base, also=tuple(each.column for each in reproduction.figures))
    settings = combinations(size.vary)
    jobs = [base.but(reproduction.overrides(setting)) for setting in settings]
    plan = Plan(size.vary, settings, jobs, size.seeds)
    runs = carry_out(plan, path, lambda: nullcontext(crew), progress).runs

    found = (show(figure, runs, size.vary) for figure in reproduction.figures)
    shown, warnings = [each for each in found if each], failures(runs)
    figures = [(each.title, charts.draw(each.chart)) for each in shown if each.chart]
    extent = "at full size" if full else "at reduced size; add --full for the rest"
    remarks = [reproduction.description, f"{len(runs):,} runs {extent}.", *warnings]
    tables = {each.title: each.rows for each in shown if each.rows}
    with writing(path):
        charts.export(figures, path / "figures")
        pictures = [charts.as_picture(*each) for each in figures]
        page = html.page(
            "table.html", title=path.name, remarks=remarks, tables=tables, figures=pictures
        )
        (path / "report.html").write_text(page, encoding="utf-8")
    return Reproduced(path.name, shown, warnings, path / "report.html")
