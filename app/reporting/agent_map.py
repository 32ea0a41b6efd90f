"""The agents on a still map. `pages/map.js` draws the same as a run plays."""

import bisect
import functools
from collections import Counter
from operator import itemgetter
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline

from gridmote.reporting import quantities
from gridmote.reporting.panels import Point
from gridmote.reporting.phrases import plain, short
from gridmote.reporting.playback import Playback, drawn_links, is_on_a_grid
from gridmote.reporting.record import Record, only_planned
from gridmote.reporting.shading import Shading, colours_of

FRAMES = 60  # of a GIF
_MOST_VECTORS = 2000  # more lines or dots are a picture within an SVG, or it would take megabytes


def scale_of(shading: Shading) -> ScalarMappable:
    ramp = LinearSegmentedColormap.from_list("", shading.ramp)
    high = shading.high if shading.high > shading.low else shading.low + (abs(shading.low) or 1)
    return ScalarMappable(Normalize(shading.low, high), ramp)


def draw_agents(
    axes: Any,
    record: Record,
    playback: Playback,
    time: float | None,
    shading: Shading | None,
    *,
    with_flights: bool,
) -> dict[str, Line2D]:
    """At `time`, or else at the end. Returns the keys for the legend."""
    layout, overlay, colours = record.panels.layout, record.panels.overlay, colours_of(record)
    now, on_a_grid = playback.end if time is None else time, is_on_a_grid(record)
    places = [playback.place(agent, home, now) for agent, home in enumerate(layout.places)]
    states = [_state(playback, agent, now) for agent in range(len(places))]
    size = min(28.0, max(1.0, 3000 / len(places)))
    if on_a_grid:
        size = min(10.0, 2.2 * size)
    keys: dict[str, Line2D] = {
        state: _key(colours[state]) for state in ("honest", "captured", "down") if state in states
    }

    _draw_ground(axes, record, places, states)
    keys |= _draw_links(axes, record, playback, places, now, size)
    if time is None and overlay.links:
        at = dict(zip(layout.ids, places, strict=True))
        stressed = [(at[a], at[b]) for a, b in overlay.links if a in at and b in at]
        width = 10 if on_a_grid else 1.8
        _lines(axes, stressed, colours["stressed"], width)
        key = Line2D([], [], color=colours["stressed"], linewidth=min(width, 7))
        keys[short(plain(overlay.links_label), 30)] = key
    if with_flights:
        recent = bisect.bisect(playback.flights, (now - (playback.end - playback.start) / FRAMES,))
        flights = playback.flights[recent : bisect.bisect(playback.flights, (now,))]
        tint = to_rgba(colours["lost"], 0.08) if on_a_grid else to_rgba(colours["message"], 0.5)
        _lines(axes, [(places[f[2]], places[f[3]]) for f in flights], tint, 1)
    keys |= _draw_collisions(axes, playback, places, now, colours["collision"])

    fills: list[Any] = [colours[state] for state in states]
    on_top = set()  # homes on a grid overlap, and the few that have cut anything would be hidden
    if shading:
        shade_of = functools.cache(scale_of(shading).to_rgba)
        for agent in (agent for agent, state in enumerate(states) if state == "honest"):
            values = shading.values.get(agent, [])
            after = bisect.bisect(values, now, key=itemgetter(0))
            value = values[after - 1][1] if after else None
            fills[agent] = colours["link"] if value is None else shade_of(value)
            if on_a_grid and value:
                on_top.add(agent)
    if shading or (on_a_grid and only_planned(record.result)):
        keys.pop("honest", None)
    order = sorted(range(len(places)), key=on_top.__contains__)
    xs, ys = zip(*(places[agent] for agent in order), strict=True)
    dots = axes.scatter(xs, ys, s=size, c=[fills[agent] for agent in order], linewidths=0, zorder=3)
    dots.set_rasterized(len(places) > _MOST_VECTORS)
    keys |= _draw_marks(axes, record, places, size)
    if gauge := overlay.gauge:
        reading = gauge.readings[bisect.bisect(gauge.readings, now, key=itemgetter(0)) - 1][1]
        part, whole = map(quantities.number, (reading, gauge.full))
        text = f"{short(plain(gauge.label), 30)} {part} of {whole}"
        axes.text(1, 0, text, transform=axes.transAxes, ha="right", va="top", fontsize=8)
    if accused := [places[agent] for agent, since in playback.accused.items() if since <= now]:
        area, width = (1.5 * size, 0.3) if on_a_grid else (3.5 * size, 0.9)
        ring = {"facecolors": "none", "edgecolors": colours["accused"], "linewidths": width}
        axes.scatter(*zip(*accused, strict=True), s=area, zorder=4, **ring)
        keys["accused"] = _key(colours["accused"], markerfacecolor="none")
    return keys


def _draw_ground(axes: Any, record: Record, places: list[Point], states: list[str]) -> None:
    overlay, colours = record.panels.overlay, colours_of(record)
    if overlay.ground:
        rings = [Outline([*ring, ring[0]], closed=True) for ring in overlay.ground]
        style = {"facecolor": colours["ground"], "edgecolor": "#777777", "zorder": 0}
        axes.add_patch(PathPatch(Outline.make_compound_path(*rings), linewidth=0.8, **style))
    if width := 2 * overlay.disc_radius:
        tints = [to_rgba(colours[state], 0.0 if state == "down" else 0.16) for state in states]
        where: dict[str, Any] = {"offsets": places, "offset_transform": axes.transData}
        axes.add_collection(
            EllipseCollection(width, width, 0, units="xy", facecolors=tints, **where)
        )


def _draw_collisions(
    axes: Any, playback: Playback, places: list[Point], now: float, colour: str
) -> dict[str, Line2D]:
    """A halo whose area grows with the copies that an agent has lost so far."""
    whole, so_far = Counter[int](), Counter[int]()
    for time, agent, count in playback.collisions:
        whole[agent] += count
        so_far[agent] += count * (time <= now)
    if not whole:
        return {}
    most = max(whole.values())
    if hit := +so_far:
        areas = [30 + 400 * count / most for count in hit.values()]
        style = {"color": colour, "alpha": 0.25, "linewidths": 0, "zorder": 2, "gid": "collisions"}
        axes.scatter(*zip(*(places[agent] for agent in hit), strict=True), s=areas, **style)
    return {"deliveries lost to collisions": _key(colour, alpha=0.3, markersize=11, mew=0)}


def _draw_links(
    axes: Any, record: Record, playback: Playback, places: list[Point], now: float, size: float
) -> dict[str, Line2D]:
    """The links, broken or not, over a glow on the links and agents that have been repaired."""
    broken, repaired = playback.damage(now)
    keys, colours = {}, colours_of(record)
    if repaired:
        glow = colours["repaired"]
        _lines(axes, [(places[a], places[b]) for a, b in sorted(repaired)], glow, 2 + size / 9)
        if agents := [places[a] for a, b in sorted(repaired) if a == b]:
            axes.scatter(*zip(*agents, strict=True), s=8 + 3 * size, c=glow, linewidths=0, zorder=1)
        keys["repaired"] = Line2D([], [], color=glow, linewidth=5)
    links = drawn_links(record)
    sound = [(places[a], places[b]) for a, b in links if broken.isdisjoint([(a, b), (b, a)])]
    _lines(axes, sound, colours["link"], 0.7)
    if cut := [(places[a], places[b]) for a, b in sorted(broken) if a != b]:
        _lines(axes, cut, colours["broken"], 0.7, linestyles="dashed")
        keys["broken"] = Line2D([], [], color=colours["broken"], linestyle="dashed")
    return keys


def _draw_marks(axes: Any, record: Record, places: list[Point], size: float) -> dict[str, Line2D]:
    overlay, at = record.panels.overlay, dict(zip(record.panels.layout.ids, places, strict=True))
    keys, colours = {}, colours_of(record)
    for label, agents, marker, edge, fill in (
        (short(plain(overlay.marked_label), 30), overlay.marked, "s", colours["accused"], "none"),
        ("staff", overlay.staff, "D", colours["staff"], colours["staff"]),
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
    if style["rasterized"]:  # each path has a cost, so many lines share one, with gaps between
        points = np.full((len(lines), 3, 2), np.nan)
        points[:, :2] = lines
        lines = [part.reshape(-1, 2) for part in np.array_split(points, len(lines) // 100 + 1)]
    axes.add_collection(LineCollection(lines, colors=[colour], linewidths=width, zorder=1, **style))
