import json
import tracemalloc
from itertools import product
from pathlib import Path

import networkx as nx
import pytest
from PIL import Image

import gridmote
from gridmote.reporting import charts, playback, thinning
from gridmote.reporting.charts import draw
from gridmote.reporting.layout import lay_out
from gridmote.runs.folder import read_csv, read_record, write_csv

from support import Pinger, pings, run, run_agents

REPORTED = {"report": True}


def read_playback(folder="run", *window):
    return playback.read_playback(read_record(Path(folder), "run"), *window)


def test_a_small_runs_film_has_every_copy_in_its_trace():
    run("routing", "ring:5", links={"loss": 0.2, "jitter": "5ms"}, out="run")
    events = list(gridmote.trace("run"))
    sent = {(e["from"], e["serial"]): e["time_s"] for e in events if e["event"] == "send"}
    shot = read_playback()
    assert shot.remarks == []
    assert shot.flights == sorted(
        (
            sent[e["from"], e["serial"]],
            e["time_s"],
            int(e["from"]),
            int(e["to"]),
            shot.types.index(e["type"]),
            e["event"] == "drop",
        )
        for e in events
        if e["event"] in ("deliver", "drop")
    )
    assert [shot.value(agent, shot.end) for agent in range(5)] == pytest.approx([0, 10, 20, 20, 10])
    assert shot.value(2, 0.001) is None


@pytest.mark.parametrize("most", [10**6, 300])
def test_the_film_ends_where_the_sensors_do_even_when_thinned(monkeypatch, most):
    monkeypatch.setattr(thinning, "MOST_SAMPLES", most)
    params = {"algorithm": "securevor", "sensors": 15, "field": [30, 20], "start": [0, 0, 6, 20]}
    attacks = [{"kind": "barrier", "count": 3}]
    scenario = {
        "study": "deployment",
        "params": params,
        "attacks": attacks,
        "output": {"report": False},
    }
    result = gridmote.run(scenario, placement="inline", out="run")
    shot, homes = read_playback(), read_record(Path("run"), "").panels.layout.places
    ends = [shot.place(agent, home, shot.end) for agent, home in enumerate(homes)]
    assert ends == [(row["x"], row["y"]) for row in result.tables.agents]
    assert sorted(shot.accused) == sorted(shot.captured) == [15, 16, 17]
    assert sum(map(len, shot.ways.values())) <= most
    assert any("Positions are thinned" in remark for remark in shot.remarks) == (most == 300)


def test_memory_does_not_grow_with_the_trace_and_a_window_is_not_thinned(monkeypatch):
    class Deaf(Pinger):
        def on_message(self, node, sender, message):
            pass

    monkeypatch.setattr(thinning, "MOST_FLIGHTS", 2000)
    monkeypatch.setattr("gridmote.runtime.engine.coordinator._EVENTS_IN_A_SLICE", 5000)
    peaks = []
    for count in (100, 600):
        run_agents(lambda id, study, count=count: Deaf(count), "complete:15", out=str(count))
        tracemalloc.start()
        shot = read_playback(str(count))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert 500 < len(shot.flights) <= 2000
        assert "one Ping in" in shot.remarks[0]
    assert peaks[1] < 1.2 * peaks[0]
    window = read_playback("600", 300, 304.5)
    assert (len(window.flights), window.remarks) == (5 * 15 * 14, [])


def test_thinning_ahead_of_time_shows_the_same_messages(monkeypatch):
    monkeypatch.setattr(thinning, "MOST_FLIGHTS", 2000)
    monkeypatch.setattr("gridmote.runtime.engine.coordinator._EVENTS_IN_A_SLICE", 500)
    result = run("averaging", "geometric:300", links={"loss": 0.1}, out="run")
    samples = thinning.share_out(by_type := result.to_dict()["messages"]["by_type"])
    for name, sample in samples.items():
        sample.foresee(by_type[name]["sent"], by_type[name]["copies"])
    assert max(sample.foreseen for sample in samples.values()) > 2
    ahead = read_playback()
    monkeypatch.setattr(thinning.Transmissions, "foresee", lambda *_: None)
    assert (ahead.flights, ahead.remarks) == ((after := read_playback()).flights, after.remarks)


@pytest.mark.slow
def test_the_report_of_10000_agents_is_under_15_mb():
    params = {"algorithm": "push-sum", "max_rounds": 25}
    result = run("averaging", "geometric:10000", params=params, output=REPORTED, out="run")
    page = Path("run/report.html").read_text()
    assert result.messages.delivered > 2_000_000
    assert len(page.encode()) < 15e6
    assert "Messages are thinned" in page


@pytest.mark.slow
def test_report_rebuilds_the_same_page_and_exports_figures_and_a_gif(cli):
    run("spanning-tree", "ring:5", output=REPORTED, out="run")
    first = Path("run/report.html").read_text()
    Path("run/report.html").unlink()
    assert cli("report", "run", "--export", "figures")[0] == 0
    assert Path("run/report.html").read_text() == first
    names = {path.name for path in Path("figures").iterdir()}
    assert {"map.png", "map.svg", "energy-by-type.png", "the-tree-s-links.svg"} < names
    assert Image.open("figures/playback.gif").n_frames > 30


@pytest.mark.parametrize(
    ("name", "content", "told"),
    [
        ("panels.json", b"{", "damaged"),
        ("agents.csv", b"id,sent\n0,x\n", "damaged"),
        ("agents.csv", b"id,sent\n0,1\n1,1\n", "damaged"),
        ("timeline.csv", b"", "damaged"),
        ("trace.msgpack", b"\x00", "damaged"),
        ("result.json", b'{"format": 1, "status": "failed"}', "no result to show"),
        ("result.json", b'{"format": 1, "digest": "x", "agents": 2}', "damaged"),
    ],
)
def test_a_damaged_folder_gets_one_line(cli, name, content, told):
    pings(out="run")
    Path("run", name).write_bytes(content)
    for command in (["report", "run"], ["compare", "run", "run"]):
        status, _, errors = cli(*command)
        assert (status, errors.count("\n")) == (2, 1)
        assert told in errors


@pytest.mark.parametrize("cell", [-1, float("nan")])
@pytest.mark.parametrize(
    ("table", "column"),
    [
        *product(["agents", "agent_messages"], ["sent", "dropped", "bytes", "energy"]),
        ("agents", "died_at_s"),
    ],
)
def test_an_amount_that_no_run_has_is_not_drawn(cli, table, column, cell):
    pings(out="run")
    *others, last = read_csv(path := Path("run", f"{table}.csv"))
    write_csv(path, [*others, last | {column: cell}])
    status, _, errors = cli("report", "run")
    assert status == 2 and f"the table {table} has a cell" in errors


@pytest.mark.parametrize("name", ["energy", "sent", "time_s"])
def test_a_curve_does_not_take_the_place_of_a_total(name):
    class Curved(gridmote.Study):
        name = "curved"

        def agent(self, id):
            return Pinger(3)

        def watch(self, scene):
            scene.curves[name] = -3.0

        def judge(self, outcome):
            seen = {"curve": outcome.curve(name).y[-1], "cell": outcome.timeline[-1][name]}
            return gridmote.Verdict({}, seen)

    result = run("curved", "line:2", plugins=[Curved], out="run", output={"report": True})
    totals = {"energy": result.energy.total, "sent": 6, "time_s": result.time_s}
    last = read_csv(Path("run/timeline.csv"))[-1]
    assert (last[name], last[f"curves.{name}"]) == (pytest.approx(totals[name]), -3)
    assert result.metrics == {"curve": -3, "cell": -3}


def test_a_baseline_has_the_same_random_streams_and_no_faults(cli):
    status, out, _ = cli(
        "run", "bell-canada", "--baseline", "--out", "run", "--placement", "inline"
    )
    calm = json.loads(Path("run/baseline/result.json").read_text())
    assert (status, calm["injections"]) == (0, [])
    assert "18,610 18,360 (-1.37 %)" in " ".join(out.split())
    for told in (out, Path("run/report.html").read_text()):
        assert "18,610 instead of 18,360 for weight of the tree" in " ".join(told.split())
    assert Path("run/compare.html").is_file()
    # The attacker's first replay is at half a second, and until then nothing differs.
    before = [
        list(gridmote.trace(f, types=["send", "drop"], until=0.49)) for f in ("run", "run/baseline")
    ]
    assert before[0] == before[1] != []
    assert gridmote.replay("run/baseline").matches


def test_compare_gives_no_change_between_other_units(cli):
    pings(out="joules")
    pings(out="units", count=20, energy={"model": "units"})
    printed = cli("compare", "joules", "units")[1].splitlines()
    lines = {line.strip().split("  ")[0]: line for line in printed}
    assert lines["Messages sent"].endswith("20 (+100 %)")
    assert lines["Energy"].endswith("42.5 units")
    assert cli("compare", "joules")[0] == 2


def test_a_study_of_ones_own_adds_its_panels_and_a_notebook_shows_them():
    class Charted(gridmote.Study):
        name = "charted"

        def agent(self, id):
            return Pinger(1)

        def judge(self, outcome):
            chart = gridmote.Chart("My own curve", "x", "y", {"": outcome.curve("sent")})
            return gridmote.Verdict(charts=[chart], overlay=gridmote.Overlay([("0", "1")], "bond"))

    result = run("charted", "line:3", plugins=[Charted], output=REPORTED, out="run")
    assert '"stressed":[[0,1]]' in Path("run/report.html").read_text()
    view = result._repr_html_()
    assert "charted finished" in view
    assert 'alt="My own curve"' in view
    assert "<script" not in view


@pytest.mark.parametrize(("agents", "placed"), [(9, 0), (9, 2), (500, 0)])
def test_agents_with_no_position_are_drawn_apart(agents, placed):
    graph = nx.relabel_nodes(nx.star_graph(agents - 2), str)
    graph.add_node("alone")
    nx.set_node_attributes(graph, {str(n): (n + 1.0, 0.0) for n in range(placed)}, "position")
    layout = lay_out(graph, with_links=True)
    assert len(set(layout.places)) == agents
    assert "no position" in layout.remarks[0]


@pytest.mark.parametrize("method", ["best", "cedar"])
def test_the_film_of_a_recovery_mends_what_the_schedule_says_when_it_says(method):
    params = {"method": method, "demands": [["0", "2"]]}
    schedule = run("recovery", "line:4", params=params, out="run").metrics["schedule"]
    shot = read_playback()
    assert shot.end >= 5 * 3600
    for step in range(6):
        parts = [visit["part"] for visit in schedule[:step]]
        broken, repaired = shot.damage(step * 3600 + 1)
        assert repaired == {(int(part[0]), int(part[-1])) for part in parts}
        assert len(broken) == 7 - step
    assert playback.drawn_links(read_record(Path("run"), "")) == [(0, 1), (1, 2), (2, 3)]
    if method == "cedar":  # the crew is at the last node that it repairs
        assert shot.place(5, (0, 0), 2.5 * 3600) == (10, 0)


@pytest.mark.parametrize("fraction", [0.5, 1.0])
def test_a_disasters_victims_are_down_in_the_film(fraction):
    faults = [{"kind": "disaster", "fraction": fraction, "at": 1}]
    result = run("routing", "line:5", faults=faults, out="run")
    down = [number for number, row in enumerate(result.tables.agents) if not row["up"]]
    assert sorted(read_playback().down) == down != []


def test_ticks_differ_and_counts_get_whole_ones():
    series = gridmote.Series([1, 2], [1 - 1e-12, 1])
    figure = draw(gridmote.Chart("On time", "hops", "share", {"": series}))
    figure.draw_without_rendering()
    xs, ys = (
        [label.get_text() for label in axis.get_ticklabels()]
        for axis in (figure.axes[0].xaxis, figure.axes[0].yaxis)
    )
    assert all(x.isdecimal() for x in xs)
    assert len(set(ys)) == len(ys) > 1


@pytest.mark.parametrize("style", ["lines", "points", "bars", "log"])
@pytest.mark.parametrize("size", [1e-7, 1, -1234.5678, 987_654, 3e15])
def test_a_charts_labels_lie_within_its_figure(style, size):
    xs = ["W" * 30, "b", "c"] if style == "bars" else [0, size, 2 * size]
    series = {"a": gridmote.Series(xs, [size, 1.001 * size, size * (1.002 if size < 0 else 40)])}
    shape = "lines" if style == "log" else style
    figure = charts.draw(gridmote.Chart("Tj", "across", "up", series, shape, style == "log"))
    with charts.house_style():
        box = figure.get_tightbbox()
    assert 0 <= box.x0 < 0.15 and 0 <= box.y0 < 0.15 and box.x1 <= 5.2 and box.y1 <= 3.2
