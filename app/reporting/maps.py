"""The map as a still figure and as a GIF. `pages/player.js` draws the one that plays in a page."""

import bisect
import functools
import io
from collections.abc import Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline

from gridmote.reporting.charts import house_style, render, short
from gridmote.reporting.panels import Point
from gridmote.reporting.playback import Playback, drawn_links
from gridmote.reporting.record import Record
from gridmote.reporting.words import number

COLOURS = {
    "honest": "#0072b2",
    "captured": "#d55e00",
    "down": "#999999",
    "accused": "#111111",
    "link": "#c8d0d8",
    "stressed": "#009e73",
    "message": "#e69f00",
    "ground": "#f4f1ea",
    "broken": "#e8a598",
    "repaired": "#f5d547",
    "staff": "#882255",
}
_MOST_VECTORS = (
    2000  # more lines or dots are a picture within an SVG, which would else take megabytes
)
_FRAMES = 60


def draw_maps(runs: Sequence[tuple[str, Record, Playback]], time: float | None = None) -> Figure:
    """Each run under its title, at `time` or else at its end."""
    left, bottom, right, top = bounds(*runs[0][1:])
    shape = (top - bottom) / (right - left)
    columns, width = (1, 9.2) if shape < 0.4 else (min(len(runs), 3), 4.6)
    rows, height = -(-len(runs) // columns), (width - 0.2) * min(max(shape, 0.2), 1.2)
    with house_style():
        size = width * columns, rows * (height + 0.5) + 0.4
        figure = Figure(figsize=size, layout="constrained")
        keys: dict[str, Line2D] = {}
        for place, (title, record, playback) in enumerate(runs, start=1):
            axes = figure.add_subplot(rows, columns, place, aspect="equal")
            axes.set_title(short(title, 52), fontsize=10)
            keys |= _draw_map(axes, record, playback, time)
        attacked = any(playback.captured for *_, playback in runs)
        names = ["agent" if name == "honest" and not attacked else name for name in keys]
        figure.legend(keys.values(), names, loc="outside lower center", ncols=4, fontsize=8)
    return figure


def bounds(record: Record, playback: Playback) -> tuple[float, float, float, float]:
    """Left, bottom, right and top of all that the map ever shows."""
    points = [
        *record.panels.layout.places,
        *(p for ring in record.panels.overlay.ground for p in ring),
    ]
    points += [(x, y) for way in playback.ways.values() for _, x, y in way]
    xs, ys = zip(*points, strict=True)
    span = max(max(xs) - min(xs), max(ys) - min(ys)) or 1.0
    margin = max(0.04 * span, record.panels.overlay.disc_radius)
    return min(xs) - margin, min(ys) - margin, max(xs) + margin, max(ys) + margin


def value_range(playback: Playback) -> tuple[float, float] | None:
    values = [
        value for series in playback.values.values() for _, value in series if value is not None
    ]
    return (min(values), max(values)) if values else None


def _draw_map(
    axes: Any, record: Record, playback: Playback, time: float | None
) -> dict[str, Line2D]:
    layout, overlay = record.panels.layout, record.panels.overlay
    now = playback.end if time is None else time
    places = [playback.place(agent, home, now) for agent, home in enumerate(layout.places)]
    states = [_state(playback, agent, now) for agent in range(len(places))]
    size = min(28.0, max(1.0, 3000 / len(places)))
    keys: dict[str, Line2D] = {
        state: _key(COLOURS[state]) for state in ("honest", "captured", "down") if state in states
    }

    if overlay.ground:
        rings = [Outline([*ring, ring[0]], closed=True) for ring in overlay.ground]
        style = {"facecolor": COLOURS["ground"], "edgecolor": "#777777", "zorder": 0}
        axes.add_patch(PathPatch(Outline.make_compound_path(*rings), linewidth=0.8, **style))
    if overlay.disc_radius:
        width = 2 * overlay.disc_radius
        tints = [to_rgba(COLOURS[state], 0.0 if state == "down" else 0.16) for state in states]
        axes.add_collection(
            EllipseCollection(
                width,
                width,
                0,
                units="xy",
                offsets=places,
                offset_transform=axes.transData,
                facecolors=tints,
            )
        )
    keys |= _draw_links(axes, record, playback, places, now, size)
    if time is None and overlay.links:
        at = dict(zip(layout.ids, places, strict=True))
        _lines(
            axes,
            [(at[a], at[b]) for a, b in overlay.links if a in at and b in at],
            COLOURS["stressed"],
            1.8,
        )
        keys[short(overlay.links_label, 30)] = Line2D([], [], color=COLOURS["stressed"])
    if time is not None:
        recent = bisect.bisect(playback.flights, (now - (playback.end - playback.start) / _FRAMES,))
        flights = playback.flights[recent : bisect.bisect(playback.flights, (now,))]
        _lines(
            axes,
            [(places[f[2]], places[f[3]]) for f in flights],
            to_rgba(COLOURS["message"], 0.5),
            1,
        )

    fills: list[Any] = [COLOURS[state] for state in states]
    if span := value_range(playback):
        shades = matplotlib.cm.ScalarMappable(Normalize(*span), "viridis")
        shade_of = functools.cache(shades.to_rgba)
        for agent, state in enumerate(states):
            if state == "honest":
                value: Any = playback.value(agent, now)
                fills[agent] = COLOURS["link"] if value is None else shade_of(value)
        axes.figure.colorbar(shades, ax=axes, shrink=0.6, label=short(overlay.shade_by, 30))
        keys.pop("honest", None)
    dots = axes.scatter(*zip(*places, strict=True), s=size, c=fills, linewidths=0, zorder=3)
    dots.set_rasterized(len(places) > _MOST_VECTORS)
    keys |= _draw_marks(axes, record, places, size)
    if gauge := overlay.gauge:
        reading = gauge.readings[bisect.bisect(gauge.readings, now, key=itemgetter(0)) - 1][1]
        text = f"{short(gauge.label, 30)} {number(reading)} of {number(gauge.full)}"
        axes.text(1, 0, text, transform=axes.transAxes, ha="right", va="top", fontsize=8)
    if accused := [places[agent] for agent, since in playback.accused.items() if since <= now]:
        ring = {"facecolors": "none", "edgecolors": COLOURS["accused"], "linewidths": 0.9}
        axes.scatter(*zip(*accused, strict=True), s=3.5 * size, zorder=4, **ring)
        keys["accused"] = _key(COLOURS["accused"], markerfacecolor="none")
    left, bottom, right, top = bounds(record, playback)
    axes.set(xlim=(left, right), ylim=(bottom, top))
    axes.set_axis_off()
    return keys


def _draw_links(
    axes: Any, record: Record, playback: Playback, places: list[Point], now: float, size: float
) -> dict[str, Line2D]:
    """The links, broken or not, over a glow on the links and agents that have been repaired."""
    broken, repaired = playback.damage(now)
    keys = {}
    if repaired:
        glow = COLOURS["repaired"]
        _lines(axes, [(places[a], places[b]) for a, b in sorted(repaired)], glow, 2 + size / 9)
        if agents := [places[a] for a, b in sorted(repaired) if a == b]:
            axes.scatter(*zip(*agents, strict=True), s=8 + 3 * size, c=glow, linewidths=0, zorder=1)
        keys["repaired"] = Line2D([], [], color=glow, linewidth=5)
    links = drawn_links(record)
    sound = [(places[a], places[b]) for a, b in links if broken.isdisjoint([(a, b), (b, a)])]
    _lines(axes, sound, COLOURS["link"], 0.7)
    if cut := [(places[a], places[b]) for a, b in sorted(broken) if a != b]:
        _lines(axes, cut, COLOURS["broken"], 0.7, linestyles="dashed")
        keys["broken"] = Line2D([], [], color=COLOURS["broken"], linestyle="dashed")
    return keys


def _draw_marks(axes: Any, record: Record, places: list[Point], size: float) -> dict[str, Line2D]:
    overlay, at = record.panels.overlay, dict(zip(record.panels.layout.ids, places, strict=True))
    keys = {}
    for label, agents, marker, edge, fill in (
        (short(overlay.marked_label, 30), overlay.marked, "s", COLOURS["accused"], "none"),
        ("staff", overlay.staff, "D", COLOURS["staff"], COLOURS["staff"]),
    ):
        if spots := [at[agent] for agent in agents if agent in at]:
            style = {"marker": marker, "edgecolors": edge, "facecolors": fill, "linewidths": 0.9}
            area = 20 + size * (2 if fill == "none" else 0.5)
            axes.scatter(*zip(*spots, strict=True), s=area, zorder=4, **style)
            keys[label] = Line2D([], [], color=edge, marker=marker, mfc=fill, linestyle="none")
    return keys


def _state(playback: Playback, agent: int, now: float) -> str:
    for state, spans in (("down", playback.down), ("captured", playback.captured)):
        if any(start <= now < end for start, end in spans.get(agent, ())):
            return state
    return "honest"


def _key(colour: str, **style: Any) -> Line2D:
    return Line2D([], [], color=colour, marker="o", linestyle="none", **style)


def _lines(axes: Any, lines: list[Any], colour: Any, width: float, **style: Any) -> None:
    style["rasterized"] = len(lines) > _MOST_VECTORS
    axes.add_collection(LineCollection(lines, colors=[colour], linewidths=width, zorder=1, **style))


def write_gif(record: Record, playback: Playback, path: Path) -> None:
    from PIL import Image

    frames = []
    for frame in range(_FRAMES + 1):
        time = playback.start + (playback.end - playback.start) * frame / _FRAMES
        title = f"{record.result['study']} at {number(round(time, 2))} s"
        figure = draw_maps([(title, record, playback)], time if frame < _FRAMES else None)
        frames.append(Image.open(io.BytesIO(render(figure, "png", dpi=100))).convert("RGB"))
    durations = [120] * _FRAMES + [2000]
    frames[0].save(path, save_all=True, append_images=frames[1:], duration=durations, loop=0)
