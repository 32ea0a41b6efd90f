"""The map as a still figure and as a GIF. The scripts in `pages/` draw the one that plays."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D

from gridmote.reporting import quantities
from gridmote.reporting.agent_map import FRAMES, draw_agents, scale_of
from gridmote.reporting.charts import house_style, render
from gridmote.reporting.extent import Bounds, around, bounds
from gridmote.reporting.grid_map import draw_grid, in_words
from gridmote.reporting.grid_view import RATED
from gridmote.reporting.phrases import moment, short
from gridmote.reporting.playback import Playback, is_on_a_grid
from gridmote.reporting.record import Record, only_planned
from gridmote.reporting.shading import Shading, by_note, by_radio


class _View(NamedTuple):
    """One panel of a figure."""

    title: str
    record: Record
    playback: Playback
    time: float | None  # None for the end
    shading: Shading | None
    has_agents: bool = True
    has_grid: bool = False

    @property
    def bounds(self) -> Bounds:
        grid = self.record.panels.overlay.grid
        if grid and not self.has_agents:
            return around(grid.places)
        return bounds(self.record, self.playback)


def draw_maps(runs: Sequence[tuple[str, Record, Playback]]) -> Figure:
    """Each run at its end. A grid is also shown at its worst, and radios with their totals."""
    stories = [_story(*run, is_alone=len(runs) == 1) for run in runs]
    views, longest = [view for story in stories for view in story], max(map(len, stories))
    if longest == 1:
        return _draw_views(views, min(len(views), 3))
    gaps: list[_View | None] = [None] * longest
    return _draw_views([view for story in stories for view in [*story, *gaps][:longest]], longest)


def _views_at(title: str, record: Record, playback: Playback, time: float | None) -> list[_View]:
    shading = by_note(record, playback) or next(iter(by_radio(playback)), None)
    agents = _View(title, record, playback, time, shading, has_grid=is_on_a_grid(record))
    if agents.has_grid or not record.panels.overlay.grid:
        return [agents]
    grid = _View(title, record, playback, time, None, has_agents=False, has_grid=True)
    return [grid] if only_planned(record.result) else [agents, grid]


def _story(title: str, record: Record, playback: Playback, *, is_alone: bool) -> list[_View]:
    *beside, last = _views_at(title, record, playback, None)
    if not ((grid := record.panels.overlay.grid) and grid.readings):
        totals = [each for each in by_radio(playback) if is_alone and each != last.shading]
        return [last, *(last._replace(title="", shading=each) for each in totals)]
    moments: dict[float, str] = {}
    if (worst := grid.worst_moment) is not None:
        moments[worst] = "the worst overload"
        if grid.furthest_hz and all(reading.worst <= RATED for reading in grid.readings):
            moments[worst] = f"after a swing to {quantities.number(grid.furthest_hz[1])} Hz"
    shed = [reading.curtailed_mw + reading.self_shed_mw for reading in grid.readings]
    if is_alone and not beside and max(shed) > shed[-1]:
        moments.setdefault(grid.readings[shed.index(max(shed))].time, "the most load shed")
    told: list[tuple[float | None, str]] = [
        (time, f"{moment(time, playback.end)}: {what}")
        for time, what in sorted(moments.items())
        if playback.start <= time < playback.end
    ]
    told.append((None, f"{moment(playback.end, playback.end)}: the end"))
    lead = "At" if is_alone else f"{short(title, 50)}\nAt"
    return [*beside, *(last._replace(title=f"{lead} {text}", time=time) for time, text in told)]


def _draw_views(views: Sequence[_View | None], columns: int, *, is_film: bool = False) -> Figure:
    """None leaves a gap."""
    shown = [view for view in views if view]
    shape = max((b[3] - b[1]) / (b[2] - b[0]) for b in (view.bounds for view in shown))
    has_grid = any(view.has_grid for view in shown)
    columns, width = (1, 9.2) if shape < 0.4 else (columns, 4.6)
    if has_grid and width < 9:
        width = {1: 6.0, 2: 4.6}.get(columns, 4.2)
    rows, height = -(-len(views) // columns), (width - 0.2) * min(max(shape, 0.2), 1.2)
    with house_style():
        size = width * columns, rows * (height + 0.5) + (0.8 if has_grid else 0.4)
        engine = ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.08)
        figure, maps = Figure(figsize=size, layout=engine), []
        keys: dict[str, Line2D] = {}
        shaded: dict[tuple[int, str], tuple[Shading, list[Any]]] = {}  # by run and label
        for place, view in enumerate(views, start=1):
            if view:
                axes = figure.add_subplot(rows, columns, place)
                maps.append(axes)
                keys = _draw_view(axes, view, is_film) | keys
                if shading := view.shading:
                    key = id(view.record), shading.label
                    shaded.setdefault(key, (shading, []))[1].append(axes)
        for shading, panels in shaded.values():
            style: dict[str, Any] = {"shrink": 0.6, "fraction": 0.05, "pad": 0.02, "aspect": 25}
            bar = figure.colorbar(scale_of(shading), ax=panels, **style)
            bar.set_label(short(shading.label, 40), fontsize=8)
            bar.ax.spines["outline"].set_visible(False)
        attacked = any(view.playback.captured for view in shown)
        names = ["agent" if name == "honest" and not attacked else name for name in keys]
        across = max(3, int(size[0] / 1.8)) if has_grid else 4 - (size[0] < 5 < len(keys) + 2)
        style = {"ncols": across, "fontsize": 9 if size[0] > 9 else 8, "handlelength": 2.4}
        figure.legend(keys.values(), names, loc="outside lower center", **style)
        # Laid out before the maps take their shapes, or their titles may leave the figure.
        engine.execute(figure)
        figure.set_layout_engine("none")
        for axes in maps:
            axes.set_aspect("equal", anchor="N")
    return figure


def _draw_view(axes: Any, view: _View, is_film: bool) -> dict[str, Line2D]:
    title, record, playback, time, shading, *_ = view
    title = "\n".join(short(line, 52) for line in title.split("\n", 1))
    keys: dict[str, Line2D] = {}
    if view.has_grid and (grid := record.panels.overlay.grid):
        now = playback.end if time is None else time
        keys |= draw_grid(axes, grid, now)
        axes.set_title(title, fontsize=11 - ("\n" in title), pad=19)
        style = {"xycoords": "axes fraction", "textcoords": "offset points", "color": "#566170"}
        axes.annotate(in_words(grid, now), (0, 1), (0, 5), fontsize=9, **style)
    else:
        axes.set_title(title, fontsize=10)
    if view.has_agents:
        with_flights = is_film and time is not None
        keys |= draw_agents(axes, record, playback, time, shading, with_flights=with_flights)
    left, bottom, right, top = view.bounds
    axes.set(xlim=(left, right), ylim=(bottom, top))
    axes.set_axis_off()
    return keys


def write_gif(record: Record, playback: Playback, path: Path) -> None:
    from PIL import Image

    frames = []
    for frame in range(FRAMES + 1):
        time = playback.start + (playback.end - playback.start) * frame / FRAMES
        title = f"{record.result['study']} at {moment(time, playback.end)}"
        views = _views_at(title, record, playback, time if frame < FRAMES else None)
        figure = _draw_views(views, len(views), is_film=True)
        frames.append(Image.open(io.BytesIO(render(figure, "png", dpi=100))).convert("RGB"))
    durations = [120] * FRAMES + [2000]
    frames[0].save(path, save_all=True, append_images=frames[1:], duration=durations, loop=0)
