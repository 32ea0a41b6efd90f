"""A grid's buses and lines on a still map. `pages/grid.js` draws the same as a run plays."""

from typing import Any

from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patheffects import Normal, Stroke

from gridmote.reporting import quantities
from gridmote.reporting.grid_labels import MOST_NUMBERED, label_places, worst_lines
from gridmote.reporting.grid_view import BANDS, ISLAND_TINTS, STYLES, GridView, percent
from gridmote.reporting.phrases import short

_MOST_VECTORS = 2000
_INK, _ALARM, _DASHES = "#1c2430", "#a50f1f", (0, (2.5, 2))
_CROSSED = {"out": "o", "tripped": "X"}


def draw_grid(axes: Any, grid: GridView, time: float) -> dict[str, Line2D]:
    """Returns the keys for the legend."""
    scale = min(1.0, max(0.3, (100 / len(grid.buses)) ** 0.5))
    lines = [(grid.places[a], grid.places[b]) for a, b in grid.ends]
    states = grid.states(time)
    keys = _draw_lines(axes, lines, states, scale)
    keys |= _draw_buses(axes, grid, time, scale)
    if island_of := grid.island_of(time):
        tint = {bus: ISLAND_TINTS[n % len(ISLAND_TINTS)] for bus, n in island_of.items()}
        ends = zip(grid.ends, states, strict=True)
        within = [(a, b) for (a, b), state in ends if a in tint and state not in _CROSSED]
        bands = [(grid.places[a], grid.places[b]) for a, b in within]
        tints = [tint[a] for a, _ in within]
        axes.add_collection(LineCollection(bands, colors=tints, linewidths=18 * scale, zorder=0))
        xs, ys = zip(*(grid.places[bus] for bus in tint), strict=True)
        axes.scatter(xs, ys, s=(24 * scale) ** 2, c=[*tint.values()], linewidths=0, zorder=0)
        keys["island"] = Line2D([], [], color=ISLAND_TINTS[0], linewidth=8)
    loadings = grid.loadings(time) or ()
    places = label_places(grid) if (worst := worst_lines(loadings)) else {}
    for rank, branch in enumerate(each for each in worst if each in places):
        _label(axes, lines[branch], places[branch], percent(loadings[branch]), 20 - rank)
    return keys


def _middle(line: Any) -> tuple[float, float]:
    (x0, y0), (x1, y1) = line
    return (x0 + x1) / 2, (y0 + y1) / 2


def _label(axes: Any, line: Any, place: tuple[float, float], text: str, layer: int) -> None:
    box = {"boxstyle": "round,pad=0.25", "facecolor": _ALARM, "edgecolor": "white"}
    style = {"color": "white", "weight": "bold", "ha": "center", "va": "center", "bbox": box}
    leader = {"arrowstyle": "-", "color": _ALARM, "linewidth": 0.9, "shrinkA": 0, "shrinkB": 2}
    label = axes.annotate(text, _middle(line), place, arrowprops=leader, **style)
    label.set(zorder=layer, fontsize=8.5, in_layout=False)


def _draw_lines(axes: Any, lines: list[Any], states: list[str], scale: float) -> dict[str, Line2D]:
    keys = {STYLES[name].label: Line2D([], []) for name in BANDS}  # these come first
    for name, (label, colour, width, is_dashed) in STYLES.items():
        own = [line for line, state in zip(lines, states, strict=True) if state == name]
        style: dict[str, Any] = {"color": colour, "linestyle": _DASHES if is_dashed else "solid"}
        mark: dict[str, Any] = {"marker": _CROSSED[name], "mfc": "white"} if is_dashed else {}
        if name == "tripped":
            mark |= {"mfc": colour, "mec": "white", "markersize": 9}
        drawn = width * (max(scale, 0.45) if name == "overloaded" else scale)
        if name == "overloaded":
            style["path_effects"] = [Stroke(linewidth=drawn + 2.2, foreground="black"), Normal()]
        if own or name in BANDS:
            keys[label] = Line2D([], [], linewidth=drawn if own else width, **style, **mark)
        if own:
            style |= {"linewidth": drawn, "rasterized": len(own) > _MOST_VECTORS}
            axes.add_collection(LineCollection(own, zorder=5, gid=name, **style))
        if own and mark:
            xs, ys = zip(*map(_middle, own), strict=True)
            mark["markersize"] = mark.get("markersize", 5) * max(scale, 0.6)
            axes.plot(xs, ys, color=colour, linestyle="none", zorder=6, **mark)
    return keys


def _draw_buses(axes: Any, grid: GridView, time: float, scale: float) -> dict[str, Line2D]:
    dark, generators = {bus for since, bus in grid.dark if since <= time}, set(grid.generators)
    is_numbered = len(grid.buses) <= MOST_NUMBERED
    size = 8.5 if is_numbered else 5 * scale
    for marker in "os":
        if buses := [b for b in range(len(grid.buses)) if (b in generators) == (marker == "s")]:
            xs, ys = zip(*(grid.places[bus] for bus in buses), strict=True)
            fills = [_INK if bus in dark else "white" for bus in buses]
            style = {"edgecolors": _INK, "linewidths": 0.6 * scale, "marker": marker, "zorder": 7}
            dots = axes.scatter(xs, ys, s=size**2, c=fills, **style)
            dots.set_rasterized(len(buses) > _MOST_VECTORS)
    for bus, name in enumerate(grid.buses if is_numbered else ()):
        style = {"color": "white" if bus in dark else _INK, "ha": "center", "va": "center_baseline"}
        number = axes.text(*grid.places[bus], short(name, 6), fontsize=5, zorder=8, **style)
        number.set_in_layout(False)
    marks = {"bus": ("o", "white"), "bus with a generator": ("s", "white")}
    marks |= {"dark bus": ("o", _INK)} if dark else {}
    return {
        label: Line2D([], [], color=_INK, marker=marker, mfc=fill, mew=0.6, linestyle="none")
        for label, (marker, fill) in marks.items()
    }


def in_words(grid: GridView, time: float) -> str:
    """The grid's readings, to stand beneath a map's title."""
    if (reading := grid.reading(time)) is None:
        return grid.heading or "No flow is modelled before the outage"
    parts = []
    if reading.worst:
        parts.append(f"line {short(grid.branches[reading.branch], 16)} at {percent(reading.worst)}")
    if shed := reading.curtailed_mw + reading.self_shed_mw:
        parts.append(f"{quantities.number(shed)} MW shed")
    if reading.lost_mw:
        parts.append(f"{quantities.number(reading.lost_mw)} MW lost")
    elif not shed:
        parts.append("all load served")
    if reading.hz is not None:
        parts.append(f"{reading.hz:.2f} Hz")
    text = ", ".join(parts)
    return text[0].upper() + text[1:]
