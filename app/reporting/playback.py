"""A run's trace boiled down to what playback needs, in one pass and in bounded memory."""

import bisect
import math
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter
from statistics import fmean
from typing import Any

from gridmote.reporting.panels import Point
from gridmote.reporting.record import Record, is_number
from gridmote.reporting.thinning import Histories, Sample, Tallies, in_sample, lot, share_out
from gridmote.runtime.accounts import trace
from gridmote.runtime.accounts.books import STATES
from gridmote.runtime.settings import LARGEST
from gridmote.runtime.ticks import NEVER, to_seconds, to_ticks

Flight = tuple[float, float, int, int, int, int]  # sent, ended, from, to, type, fate
DELIVERED, LOST, COLLIDED = range(3)  # the fates of a copy
Span = tuple[float, float]


@dataclass
class Playback:
    """Agents are places in the layout's `ids`, and times are seconds."""

    start: float
    end: float
    types: list[str] = field(default_factory=list)
    flights: list[Flight] = field(default_factory=list)
    ways: dict[int, list[Sample]] = field(default_factory=dict)  # time, x, y
    values: dict[int, list[Sample]] = field(default_factory=dict)  # time, value or None
    down: dict[int, list[Span]] = field(default_factory=dict)
    captured: dict[int, list[Span]] = field(default_factory=dict)
    accused: dict[int, float] = field(default_factory=dict)
    outages: list[tuple[int, int, float, float | None]] = field(default_factory=list)
    """The two ends of a link, or an agent twice; since when it is broken, and until when."""
    collisions: list[tuple[float, int, int]] = field(default_factory=list)
    """When, and at which receiver, so many copies were lost to collisions."""
    awake: dict[int, float] = field(default_factory=dict)
    """Each radio's share of the whole run, if any slept. No trace says when."""
    spoilt: dict[int, int] = field(default_factory=dict)
    """The frames that each radio lost to collisions in the whole run, even if a retry arrived."""
    remarks: list[str] = field(default_factory=list)

    def place(self, agent: int, home: Point, time: float) -> Point:
        way = self.ways.get(agent, [])
        after = bisect.bisect(way, time, key=itemgetter(0))
        if after in (0, len(way)):
            return (way[-1][1], way[-1][2]) if after else home
        (t0, x0, y0), (t1, x1, y1) = way[after - 1 : after + 1]
        share = (time - t0) / (t1 - t0)
        return x0 + share * (x1 - x0), y0 + share * (y1 - y0)

    def value(self, agent: int, time: float) -> float | None:
        values = self.values.get(agent, [])
        after = bisect.bisect(values, time, key=itemgetter(0))
        return values[after - 1][1] if after else None

    def damage(self, time: float) -> tuple[set[tuple[int, int]], set[tuple[int, int]]]:
        """What is broken at this time, and what has been repaired by then."""
        begun = [outage for outage in self.outages if outage[2] <= time]
        broken = {(a, b) for a, b, _, until in begun if until is None or time < until}
        return broken, {(a, b) for a, b, *_ in begun} - broken


def read_playback(
    record: Record, since: float = 0.0, until: float = math.inf, *, flights: bool = True
) -> Playback:
    """Of a record that has passed `check_record`.

    Messages are taken from `since` to `until` alone, so a short window is thinned less.
    """
    end = min(until, _length(record))
    playback = Playback(min(since, end), end, list(record.result["messages"]["by_type"]))
    index = {agent: number for number, agent in enumerate(record.panels.layout.ids)}
    _add_outages(playback, record, index)
    if record.trace is None:
        playback.remarks.append(
            "The run has no trace, so the map shows no messages, values or moves."
        )
        for row in record.tables["agents"]:
            if "x" in row and row["id"] in index:
                playback.ways[index[row["id"]]] = [(record.result["time_s"], row["x"], row["y"])]
    else:
        with record.trace.open("rb") as file:
            try:
                _add_trace(playback, record, trace.TraceReader(file), index, flights)
            except (LookupError, TypeError, ValueError, OverflowError) as error:
                raise trace.DamagedTrace(f"is damaged, or of another run ({error!r})") from error
    _add_stays(playback, record, index)
    _add_radios(playback, record, index)
    return playback


def _length(record: Record) -> float:
    """That of the run, or of the repairs that it only planned, or until its grid came to rest."""
    overlay = record.panels.overlay
    times = [record.result["time_s"], *(outage.until or 0.0 for outage in overlay.outages)]
    if grid := overlay.grid:
        times += [row[0] for row in (grid.frames[-1], *grid.readings[-1:], *grid.trips[-1:])]
    return float(max(times))


def is_on_a_grid(record: Record) -> bool:
    """The agents and a grid share one map."""
    return bool((grid := record.panels.overlay.grid) and not grid.apart)


def drawn_links(record: Record) -> list[tuple[int, int]]:
    if is_on_a_grid(record):  # they would be taken for its lines
        return []
    layout, staff = record.panels.layout, set(record.panels.overlay.staff)
    return [link for link in layout.links if staff.isdisjoint(layout.ids[end] for end in link)]


def _add_stays(playback: Playback, record: Record, index: dict[str, int]) -> None:
    homes = record.panels.layout.places
    for stay in record.panels.overlay.stays:
        if all(agent in index for agent in (stay.agent, *stay.at)):
            x, y = map(fmean, zip(*(homes[index[agent]] for agent in stay.at), strict=True))
            way = playback.ways.setdefault(index[stay.agent], [(0.0, *homes[index[stay.agent]])])
            way += [(max(time, way[-1][0]), x, y) for time in (stay.since, stay.until)]


def _add_radios(playback: Playback, record: Record, index: dict[str, int]) -> None:
    rows = [row for row in record.tables["agents"] if row["id"] in index]
    sleeps = any(row.get("sleeping_s") for row in rows)
    collides = any(row.get("collisions") for row in rows)
    for row in rows:
        if whole := math.fsum(row.get(f"{state}_s", 0.0) for state in STATES):
            if sleeps:
                playback.awake[index[row["id"]]] = 1 - row.get("sleeping_s", 0.0) / whole
            if collides:
                playback.spoilt[index[row["id"]]] = row.get("collisions", 0)
    if playback.awake:
        playback.remarks.append(
            "A trace does not say when a radio sleeps, so the map shows each radio's share of "
            "time awake in the whole run."
        )
    if playback.spoilt:
        playback.remarks.append(
            "A collision is marked where it cost a copy of a message, when the sender was done "
            "with it. Frames that collided and were sent again are counted for the whole run."
        )
    lost = record.result["messages"]["dropped_by_cause"].get("collision")
    is_whole = not playback.start and playback.end >= record.result["time_s"]
    if lost and is_whole and not (playback.collisions or playback.flights):
        playback.remarks.append(
            f"Collisions cost {lost:,} deliveries. To see where and when, run it with "
            'output.trace = "full".'
        )


def _fate(event: Any) -> int:
    if event[2] == trace.DELIVER:
        return DELIVERED
    return COLLIDED if event[7] == "collision" else LOST


def _add_outages(playback: Playback, record: Record, index: dict[str, int]) -> None:
    never = _length(record) + 1
    captured = {row["id"] for row in record.tables["agents"] if row["captured"]}
    for entry in record.result["injections"]:
        # A study that has outages of its own mends disasters, and lists what they broke.
        crashes = ["crash", "power-cut"] + ["disaster"] * (not record.panels.overlay.outages)
        spans = (
            playback.down
            if entry["kind"] in crashes
            else playback.captured
            if entry["attack"]
            else {}
        )
        span = entry["at_s"], never if entry["until_s"] is None else entry["until_s"]
        everybody = captured if entry["attack"] else index
        for agent in everybody if entry["agents"] is None else entry["agents"]:
            if agent in index:
                spans.setdefault(index[agent], []).append(span)
    for row in record.tables["agents"]:
        if row["died_at_s"] is not None and row["id"] in index:
            playback.down.setdefault(index[row["id"]], []).append((row["died_at_s"], never))
    for outage in record.panels.overlay.outages:
        if all(end in index for end in outage.ends):
            a, b = index[outage.ends[0]], index[outage.ends[-1]]
            playback.outages.append((a, b, outage.since, outage.until))
            if a == b:
                until = never if outage.until is None else outage.until
                playback.down.setdefault(a, []).append((outage.since, until))


def _point(x: float, y: float) -> Point:
    if not math.hypot(x, y) <= LARGEST:
        raise ValueError("a move leads nowhere")
    return x, y


def _add_trace(
    playback: Playback,
    record: Record,
    reader: trace.TraceReader,
    index: dict[str, int],
    flights: bool,
) -> None:
    overlay, drawn = record.panels.overlay, [index.get(agent, -1) for agent in reader.ids]
    samples = share_out(by_type := record.result["messages"]["by_type"])
    if not playback.start and playback.end >= record.result["time_s"]:
        for name, sample in samples.items():
            sample.foresee(by_type[name]["sent"], by_type[name]["copies"])
    ways, values = Histories(playback.end), Histories(playback.end)
    first, last = to_ticks(playback.start), to_ticks(playback.end)
    collisions = Tallies(last - first)
    for blocks in reader.slices(partial(in_sample, samples)):
        earliest = NEVER
        for layouts, records in blocks:
            earliest = min(earliest, records[0][0] if records else NEVER)
            of_kind = {
                code: samples[name] for code, (name, _) in layouts.items() if name in samples
            }
            for event in records:
                time, agent, what = event[:3]
                if time > last:
                    break
                if what <= trace.DROP:
                    is_shown = time >= first and drawn[agent] >= 0
                    if what == trace.DROP and is_shown and _fate(event) == COLLIDED:
                        collisions.add(time, drawn[agent])
                    sample, sender = of_kind[event[5]], event[3]
                    # The sieve has thinned all but the drops.
                    is_thinned = what == trace.DROP and lot(sender, event[4]) & sample.mask
                    if not flights or time < first or is_thinned:
                        continue
                    if what == trace.SEND:
                        sample.sent[sender, event[4]] = time
                    else:
                        to = drawn[agent] if what == trace.DELIVER else index.get(event[6], -1)
                        sample.ended.append((sender, event[4], time, to, _fate(event)))
                elif what == trace.MOVE and drawn[agent] >= 0:
                    for when, place in ((event[3], event[5]), (event[4], event[6])):
                        ways.add(drawn[agent], (to_seconds(when), *_point(*place)))
                elif what == trace.NOTE and event[3] == overlay.shade_by:
                    if drawn[agent] >= 0:
                        value = event[4] if is_number(event[4]) else None
                        values.add(drawn[agent], (to_seconds(time), value))
                elif what == trace.NOTE and event[3] == overlay.accused_by:
                    who = event[4][0] if event[4] and isinstance(event[4], list) else event[4]
                    if (accused := index.get(str(who))) is not None:
                        playback.accused[accused] = min(
                            to_seconds(time), playback.accused.get(accused, math.inf)
                        )
        ways.thin()
        values.thin()
        collisions.thin()
        for sample in samples.values():
            sample.thin()
        if last < earliest < NEVER:
            break

    playback.ways = dict(sorted(ways.by_agent.items()))
    playback.values = dict(sorted(values.by_agent.items()))
    for kind, sample in enumerate(samples.values()):
        for sender, serial, time, to, fate in sample.ended:
            if (sender, serial) in sample.sent and min(drawn[sender], to) >= 0:
                sent = to_seconds(sample.sent[sender, serial])
                playback.flights.append((sent, to_seconds(time), drawn[sender], to, kind, fate))
    playback.flights.sort()
    playback.collisions = [(to_seconds(time), at, n) for time, at, n in collisions.rows()]
    if collisions.step > 1:
        step = to_seconds(collisions.step)
        playback.remarks.append(f"An agent's collisions are shown together for every {step:.3g} s.")
    if thinned := [f"one {name} in {s.mask + 1:,}" for name, s in samples.items() if s.mask]:
        playback.remarks.append(
            f"Messages are thinned: the map and the diagram show {', '.join(thinned)}. "
            "For all of a short window, use gridmote report with --since and --until."
        )
    if (
        record.result["messages"]["sent"]
        and flights
        and not any(s.sent or s.mask for s in samples.values())
    ):
        playback.remarks.append(
            'The trace has no messages for this time. A run keeps them with output.trace = "full".'
        )
    for series, what in ((ways, "Positions"), (values, "Values")):
        if series.step:
            playback.remarks.append(f"{what} are thinned to one in every {series.step:.3g} s.")
