"""A sweep's tables, for the terminal and for its page."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from gridmote.experiments.batch import WARNED
from gridmote.experiments.sweep_measures import Measures, is_verdict
from gridmote.experiments.sweep_summary import cell, failures, label, name_of, plots
from gridmote.reporting.quantities import listing
from gridmote.reporting.record import Rows, is_detail_of_cost

Table = list[list[str]]

_TOTALS, _OF_THE_ANSWER = ("sent", "energy"), ("answer.sent", "answer.energy")
_COSTS = (*_TOTALS, *_OF_THE_ANSWER)
_MOST_ACROSS = 4  # settings; more go down the page, with so many measures to a table
_MOST_ON_THE_PAGE = 12  # of the study's own measures
_MOST_WARNINGS = 12
_PARTICULARS = re.compile(r"\(.*?\)|'.*?'|[\d,.]| and | more")
READING = "Each mean is over the seeds, with its 95 % interval in brackets or after ±."
PAIRING = (
    "A difference is taken seed by seed. If its interval includes 0, these runs do not tell "
    "the two settings apart."
)


class Tables:
    def __init__(
        self, summary: Rows, differences: Rows, keys: Sequence[str], measures: Measures
    ) -> None:
        self._summary, self._differences = summary, differences
        self._keys, self._measures = keys, measures
        self._columns = list(dict.fromkeys(row["measure"] for row in summary))
        self._had = {row["measure"] for row in summary if row["n"]}

    def _own(self, most: int) -> list[str]:
        own = (m for m in self._columns if not (is_verdict(m) or is_detail_of_cost(m)))
        return self._measures.in_order([m for m in own if m in self._had - {*_COSTS}])[:most]

    def _setting(self, row: Mapping[str, Any]) -> str:
        told = {key: f"{key} = {name_of(row[key])}" for key in self._keys}
        if "against" in row:
            told[row["key"]] += f" minus {name_of(row['against'])}"
        return ", ".join(told.values()) or "all runs"

    def _table(self, rows: Rows, columns: Sequence[str]) -> Table:
        cells: dict[tuple[str, Any], dict[str, str]] = {}
        for row in rows:
            which = label(row, self._keys), row["key"] if "against" in row else None
            own = cells.setdefault(which, {"": self._setting(row)})
            own[row["measure"]] = cell(row, self._measures) if row["measure"] in columns else ""
        header = ["", *(self._measures[column].title for column in columns)]
        table = [header, *([own[name] for name in ("", *columns)] for own in cells.values())]
        return table if len(cells) > _MOST_ACROSS else [*map(list, zip(*table, strict=True))]

    def for_the_terminal(self) -> Iterator[tuple[str, Table]]:
        """A narrow table for each of a few measures, with its differences beside its means."""
        costs = _OF_THE_ANSWER if self._had.issuperset(_OF_THE_ANSWER) else _TOTALS
        if not self._keys:
            shown = ["passed", *self._own(4), *(cost for cost in _COSTS if cost in self._columns)]
            yield "Means", self._table(self._summary, shown)
            return
        against = {row["key"]: row["against"] for row in self._differences}
        header = [*self._keys, "mean", *(f"minus {k} = {name_of(v)}" for k, v in against.items())]
        for measure in ["passed", *self._own(1), *(cost for cost in costs if cost in self._had)]:
            gaps = {
                (label(row, self._keys), row["key"]): cell(row, self._measures)
                for row in self._differences
                if row["measure"] == measure
            }
            rows = [
                [
                    *(name_of(row[key]) for key in self._keys),
                    cell(row, self._measures),
                    *(gaps.get((label(row, self._keys), key), "") for key in against),
                ]
                for row in self._summary
                if row["measure"] == measure
            ]
            yield self._measures[measure].title, [header, *rows]

    def for_the_page(self) -> dict[str, Table]:
        main = ["passed", *self._own(_MOST_ON_THE_PAGE), *(c for c in _COSTS if c in self._columns)]
        spent = {row["measure"] for row in self._summary if row["mean"]}
        details = [m for m in self._columns if is_detail_of_cost(m) and m in spent - {*main}]
        parts = (
            ("Means", self._summary, main),
            ("Paired differences", self._differences, main),
            ("Cost in detail", self._summary, details),
            ("Paired differences of the cost in detail", self._differences, details),
        )
        tables = {}
        for title, rows, shown in (part for part in parts if all(part)):
            is_narrow = len(rows) <= _MOST_ACROSS * len(self._columns)  # a row for each measure
            starts = range(0, len(shown), size := len(shown) if is_narrow else _MOST_ACROSS)
            for number, start in enumerate(starts, 1):
                part = f", part {number} of {len(starts)}" * (len(starts) > 1)
                tables[title + part] = self._table(rows, shown[start : start + size])
        return tables

    def gaps(self, runs: Rows) -> list[str]:
        """A remark on the study's figures that runs lack, though they did not fail."""
        ended = [run for run in runs if run["status"] != "failed"]
        own = (m for m in self._columns if not is_detail_of_cost(m))
        counts = {m: sum(run.get(m) is None for run in ended) for m in own}
        told = [f"{self._measures[m].label} in {count:,}" for m, count in counts.items() if count]
        text = (
            f"Of the {len(ended):,} runs that ended, some lack a figure, which its mean leaves out"
        )
        return [f"{text}: {'; '.join(told)}."] if told else []

    def warnings(self, runs: Rows) -> list[str]:
        """What the runs warned of, and in which settings. Like warnings differ in their numbers."""
        alike: dict[str, list[tuple[str, Mapping[str, Any]]]] = {}
        for run in runs:
            for text in run.get(WARNED, "").splitlines():
                alike.setdefault(_PARTICULARS.sub("", text), []).append((text, run))
        told = []
        for found in sorted(alike.values(), key=len, reverse=True):
            which = {id(run): self._setting(run) for _, run in found}
            where = listing(f"[{each}]" for each in dict.fromkeys(which.values()))
            where = f", with {where}," * bool(self._keys)
            told.append(f"{len(which):,} of {len(runs):,} runs{where} warned: {found[0][0]}")
        if told[_MOST_WARNINGS:]:
            told[_MOST_WARNINGS:] = [f"runs.csv has further warnings, under {WARNED}"]
        return told

    def write_page(self, runs: Rows, axes: Mapping[str, list[Any]], folder: Path) -> None:
        from gridmote.reporting import charts, html

        drawn = [
            m for m in self._columns if m in self._had and (m in _COSTS or not is_detail_of_cost(m))
        ]
        figures = []
        for measure in sorted(drawn, key=is_verdict):
            rows = [row for row in self._summary if row["measure"] == measure]
            (chart,) = plots(rows, axes, self._measures)
            figures.append((measure, chart.title, charts.draw(chart)))
        charts.export([(measure, figure) for measure, _, figure in figures], folder / "figures")
        remarks = [READING, *[PAIRING] * bool(self._differences), *failures(runs)]
        remarks += [*self.gaps(runs), *self.warnings(runs)]
        page = html.page(
            "table.html",
            title=f"A sweep of {len(runs):,} runs",
            remarks=remarks,
            tables=self.for_the_page(),
            figures=[charts.as_picture(title, figure) for _, title, figure in figures],
        )
        (folder / "report.html").write_text(page, encoding="utf-8")
