"""The pages of stored runs: one run's report, and several runs side by side.

Matplotlib is imported only where it is needed, since a `plotter` may draw a report's charts.
"""

import math
from base64 import b64encode
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from gridmote.errors import InputError, writing
from gridmote.reporting import html, labels, plotter
from gridmote.reporting.contrast import differences, side_by_side
from gridmote.reporting.integrity import check_record
from gridmote.reporting.labels import shown
from gridmote.reporting.ledger_charts import MOST_BARS, charts_of
from gridmote.reporting.panels import Chart, Series, over_time
from gridmote.reporting.playback import Playback, read_playback
from gridmote.reporting.player_data import player_data
from gridmote.reporting.record import Record
from gridmote.runtime.accounts.trace import DamagedTrace

_LONGEST_TITLE = 42  # characters above a map


@contextmanager
def _refusing(path: Path) -> Iterator[None]:
    try:
        with writing(path, InputError):
            yield
    except DamagedTrace as error:
        raise InputError(f"the trace {error}") from None


def write_report(
    record: Record,
    path: Path,
    with_variants: Sequence[Record] = (),
    since: float = 0.0,
    until: float = math.inf,
    export: Path | None = None,
) -> None:
    """The folder `export` also gets each figure as PNG and SVG, and the playback as a GIF."""
    with _refusing(path):
        page, playback = report_page(record, with_variants, since, until)
        path.write_text(page, encoding="utf-8")
        if export:
            _export(record, playback, export)


def report_page(
    record: Record, with_variants: Sequence[Record], since: float, until: float
) -> tuple[str, Playback]:
    """With the playback that it shows, for a trace is slow to read again."""
    check_record(record)
    own = charts_of(record)
    wait = plotter.order([*own, *_own_charts(with_variants)])
    others = {run.name: run.result for run in with_variants if run.result is not record.result}
    told = replace(record, result={**record.result, "variants": others})
    playback = read_playback(record, since, until)
    data, remarks = player_data(told, playback)
    rows = differences({run.name: run.result for run in with_variants})
    pictures = wait()
    shown = {"figures": pictures[: len(own)], "rows": rows, "together": pictures[len(own) :]}
    page = html.page("report.html", result=told.result, data=data, remarks=remarks, **shown)
    return page, playback


def _export(record: Record, playback: Playback, folder: Path) -> None:
    from gridmote.reporting import charts, maps

    figures = [(chart.title, charts.draw(chart)) for chart in charts_of(record)]
    charts.export([("map", maps.draw_maps([(record.name, record, playback)])), *figures], folder)
    if playback.end:  # a plan has nothing to play
        maps.write_gif(record, playback, folder / "playback.gif")


def notebook_view(record: Record) -> str:
    """With no script, which a notebook would not run."""
    from gridmote.reporting import charts, maps

    check_record(record)
    final = maps.draw_maps([("At the end", record, read_playback(record, flights=False))])
    image = "data:image/png;base64," + b64encode(charts.render(final, "png", dpi=110)).decode()
    figures = charts.pictures_of(charts_of(record))
    return html.page("notebook.html", result=record.result, figures=figures, map=image)


def write_comparison(records: Sequence[Record], path: Path, export: Path | None = None) -> None:
    for record in records:
        check_record(record)
    wait = plotter.order(overlaid := _overlaid(records))
    from gridmote.reporting import charts, maps

    with _refusing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        titled = [
            (_title(record, records), record, read_playback(record, flights=False))
            for record in records
        ]
        drawn = "Maps", maps.draw_maps(titled)
        remarks = [f"In brackets: the change from {records[0].name}.", *warnings_of(records)]
        title = f"{len(records)} runs side by side"
        content = html.page(
            "table.html",
            title=title,
            remarks=remarks,
            tables={"": side_by_side({record.name: record.result for record in records})},
            figures=[charts.as_picture(*drawn), *wait()],
        )
        path.write_text(content, encoding="utf-8")
        if export:
            charts.export([drawn, *((each.title, charts.draw(each)) for each in overlaid)], export)


def warnings_of(records: Sequence[Record]) -> list[str]:
    """Each once, with the runs that gave it."""
    runs: dict[str, list[str]] = {}
    for record in records:
        for text in record.result["warnings"]:
            runs.setdefault(text, []).append(record.name)
    return [f"{', '.join(names)}: {text}" for text, names in runs.items()]


def _title(record: Record, records: Sequence[Record]) -> str:
    """The run's name, with the first figure that tells the runs apart, if there is room."""
    for key, metric, text in sorted(
        labels.figures(record.result), key=lambda each: not each[1].main
    ):
        values = [other.result["metrics"].get(key) for other in records]
        is_single = not any(isinstance(each, list | dict) for each in values)
        if is_single and len({shown(each, metric) for each in values}) > 1:
            title = f"{record.name}: {metric.label} {text}"
            return title if len(title) <= _LONGEST_TITLE else record.name
    return record.name


def _own_charts(records: Sequence[Record]) -> list[Chart]:
    """Each of the study's charts that several runs have, with the first series of each."""
    alike: dict[str, dict[str, Chart]] = {}
    for record in records:
        for chart in record.panels.charts:
            if len(chart.series) == 1 or (chart.series and chart.style == "lines"):
                alike.setdefault(chart.title, {})[record.name] = chart
    return [
        replace(
            next(iter(runs.values())),
            series={name: next(iter(chart.series.values())) for name, chart in runs.items()},
        )
        for runs in alike.values()
        if len(runs) > 1
    ]


def _overlaid(records: Sequence[Record]) -> list[Chart]:
    totals: Counter[str] = Counter()
    for record in records:
        totals.update({t: each["sent"] for t, each in record.result["messages"]["by_type"].items()})
    types = [name for name, _ in totals.most_common(MOST_BARS)]
    by_type, sent, energy = {}, {}, {}
    unit = records[0].result["energy"]["unit"]
    for record in records:
        traffic = record.result["messages"]["by_type"]
        by_type[record.name] = Series(types, [traffic.get(t, {}).get("sent", 0) for t in types])
        sent[record.name] = over_time(record.tables["timeline"], "sent")
        if record.result["energy"]["unit"] == unit:
            energy[record.name] = over_time(record.tables["timeline"], "energy")
    return [
        *_own_charts(records),
        Chart("Messages by type", "sent", "", by_type, "bars"),
        Chart("Messages over time", "virtual seconds", "sent so far", sent),
        Chart("Energy over time", "virtual seconds", f"energy ({unit})", energy),
    ]
