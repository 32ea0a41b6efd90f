"""Drawing a chart with Matplotlib, and saving figures."""

import io
import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter

from gridmote.reporting.panels import Chart, Series
from gridmote.reporting.phrases import short, slug
from gridmote.reporting.picture import PALETTE, Picture

_LEAST_SPAN = 1e-4  # of an axis, as a share of its values, or rounding would look like a trend

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": f"cycler(color={PALETTE})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.titlesize": 11,
    "axes.titley": 1.0,  # else every drawing measures the axes again, to find room for it
    "font.size": 9,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "gridmote",
    "text.parse_math": False,  # an id with dollar signs is still text
}


@contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        yield


def draw(chart: Chart) -> Figure:
    with house_style():
        figure = Figure(figsize=(5.2, 3.2))
        FigureCanvasSVG(figure)
        axes = figure.add_subplot(xlabel=short(chart.x_label, 70), ylabel=short(chart.y_label, 45))
        axes.set_title(short(chart.title, 50))
        handles = (_draw_bars if chart.style == "bars" else _draw_lines)(axes, chart)
        names = [short(name, 40) for name in chart.series]
        if any(names) and any(series.low for series in chart.series.values()):
            # Matplotlib does not see intervals when it looks for a free corner.
            figure.set_layout_engine("constrained")
            figure.legend(handles, names, fontsize=8, loc="outside lower center", ncols=2)
            return figure
        # Laid out once, here. With an engine of its own, a figure is drawn twice to be saved.
        if chart.style != "bars" and any(
            isinstance(x, str) for s in chart.series.values() for x in s.x
        ):
            TightLayoutEngine(pad=0.4).execute(figure)
        else:
            _set_margins(figure, axes)
        if any(names):
            axes.legend(handles, names, fontsize=8)
    return figure


def _set_margins(figure: Figure, axes: Any) -> None:
    """From the widths of the ticks' labels. Matplotlib's layout takes as long as the drawing."""

    def widths(axis: Any) -> list[float]:
        low, high = sorted(axis.get_view_interval())
        places, font = axis.get_majorticklocs(), FontProperties(size=_STYLE["font.size"])
        texts = zip(places, axis.get_major_formatter().format_ticks(places), strict=True)
        return [
            text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
            for place, text in texts
            if low - 1e-9 * (high - low) <= place <= high + 1e-9 * (high - low)
        ] or [0.0]

    across, (width, height) = widths(axes.xaxis), 72 * figure.get_size_inches()  # in points
    left = max(max(widths(axes.yaxis)) + 11 + 14 * bool(axes.get_ylabel()), across[0] / 2 + 4)
    right, bottom, top = across[-1] / 2 + 4, 21 + 14 * bool(axes.get_xlabel()), 20
    figure.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - top / height)


def _draw_bars(axes: Any, chart: Chart) -> list[Any]:
    names = list(dict.fromkeys(name for series in chart.series.values() for name in series.x))
    height = 0.8 / max(1, len(chart.series))
    handles = []
    for number, series in enumerate(chart.series.values()):
        rows = [names.index(name) - 0.4 + (number + 0.5) * height for name in series.x]
        handles.append(axes.barh(rows, _numbers(series.y), height, xerr=_errors(series)))
    axes.set_yticks(range(len(names)), [short(str(name), 22) for name in names])
    axes.set_ylim(max(len(names), 4) - 0.5, -0.5)
    axes.xaxis.set_major_formatter(_TICKS)
    axes.locator_params(axis="x", nbins=6)
    axes.tick_params(axis="y", length=0)
    return handles


def _draw_lines(axes: Any, chart: Chart) -> list[Any]:
    handles = []
    for number, series in enumerate(chart.series.values()):
        style = (
            {"marker": "osD^v<>p"[number % 8], "markersize": 4}
            if series.low or len(series.x) < 3
            else {}
        )
        if chart.style == "points":
            style = {"marker": "o", "markersize": 3, "linestyle": "none"}
        (line,) = axes.plot(series.x, _numbers(series.y), **style)
        if series.low:
            errors = _errors(series)
            axes.errorbar(
                series.x, _numbers(series.y), errors, fmt="none", color=line.get_color(), capsize=3
            )
        handles.append(line)
    axes.grid(axis="y", color="#e6e6e6")
    if chart.log and any(y and y > 0 for series in chart.series.values() for y in series.y):
        axes.set_yscale("log", nonpositive="mask")
        axes.minorticks_off()
    low, high = axes.get_ylim()
    if (least := _LEAST_SPAN * abs(high)) > high - low:
        axes.set_ylim(high - 0.9 * least - (high - low), high + 0.1 * least)
    axes.yaxis.set_major_formatter(_TICKS)
    xs = [x for series in chart.series.values() for x in series.x]
    if not any(isinstance(x, str) for x in xs):
        axes.xaxis.set_major_formatter(_TICKS)
        axes.locator_params(axis="x", nbins=7, integer=all(float(x).is_integer() for x in xs))
    return handles


def _numbers(values: Any) -> list[float]:
    return [math.nan if value is None else value for value in values]


def _errors(series: Series) -> list[list[float]] | None:
    if not series.low:
        return None
    return [
        [abs(bound - y) for bound, y in zip(_numbers(bounds), _numbers(series.y), strict=True)]
        for bounds in (series.low, series.high)
    ]


def _tick(value: float, position: Any) -> str:
    for size, suffix in ((1e9, " G"), (1e6, " M")):
        if size <= abs(value) < 1e12:
            return f"{value / size:g}{suffix}"
    return f"{value:,.8g}"


_TICKS = FuncFormatter(_tick)


def render(figure: Figure, format: str, dpi: int = 160) -> bytes:
    buffer = io.BytesIO()
    with house_style():
        figure.savefig(
            buffer, format=format, dpi=dpi, metadata={"Date": None} if format == "svg" else None
        )
    return buffer.getvalue()


def as_picture(title: str, figure: Figure) -> Picture:
    return Picture(title, render(figure, "svg"), is_wide=figure.get_figwidth() > 6)


def pictures_of(charts: Iterable[Chart]) -> list[Picture]:
    return [as_picture(chart.title, draw(chart)) for chart in charts]


def export(figures: list[tuple[str, Figure]], folder: Path) -> None:
    """Each figure as PNG and as SVG, named after its title."""
    folder.mkdir(parents=True, exist_ok=True)
    names: set[str] = set()
    for title, figure in figures:
        name = slug(title)
        while name in names:
            name += "-again"
        names.add(name)
        for format in ("png", "svg"):
            (folder / f"{name}.{format}").write_bytes(render(figure, format))
