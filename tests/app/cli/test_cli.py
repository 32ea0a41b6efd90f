import csv
import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import gridmote

from support import run

INLINE = ("--placement", "inline")
STUDY = 'study = "averaging"\n'


def write(text, name="s.toml"):
    Path(name).parent.mkdir(exist_ok=True, parents=True)
    Path(name).write_text(text, encoding="utf-8")
    return name


def test_the_summary_has_the_verdict_the_cost_and_the_hits(cli):
    status, out, _ = cli("run", "bell-canada", *INLINE)
    (folder,) = Path("runs").iterdir()
    result = json.loads((folder / "result.json").read_text())
    assert status == 0
    assert out.startswith("spanning-tree finished: every check holds")
    for figure in (
        f"{result['messages']['sent']:,}",
        result["digest"],
        "1 time",
        "energy",
        "Retry",
    ):
        assert figure in out


def test_json_is_the_result_and_nothing_else(cli):
    plugin = write(
        "import gridmote\n"
        "class Loud(gridmote.Study):\n"
        "    name = 'loud'\n"
        "    def agent(self, id):\n"
        "        print('chatter')\n"
        "        return gridmote.Protocol()\n",
        "loud.py",
    )
    _, out, errors = cli(
        "run", write('study = "loud"'), "--plugin", plugin, "--json", "--out", "r", *INLINE
    )
    assert json.loads(out) == json.loads(Path("r/result.json").read_text())
    assert "chatter" in errors


def test_strict_fails_when_a_check_does(cli):
    short = ("run", "liar", "--set", "params.max_rounds=5", *INLINE)
    assert [cli(*short)[0], cli(*short, "--strict")[0]] == [0, 1]
    assert cli("run", "liar-trimmed", "--strict", *INLINE)[0] == 0


def test_overrides(cli):
    write("source,target\n3,7\n", "here.csv")
    sets = ["faults.0.at=1s", "attacks[0].after=0.25", "network.source=here.csv", "links.loss=0"]
    flags = [part for each in sets for part in ("--set", each)]
    result = json.loads(cli("run", "bell-canada", *flags, "--seed", 9, "--json", *INLINE)[1])
    assert (result["seed"], result["agents"], result["injections"][0]["at_s"]) == (9, 2, 1)


def test_paths_are_relative_to_the_scenario(cli):
    write("a,b\n", "sub/links.csv")
    status, out, _ = cli("check", write(STUDY + 'network.source = "links.csv"', "sub/s.toml"))
    assert status == 0
    assert "on 2 agents" in out


def test_list_and_show(cli):
    listing = cli("list")[1]
    assert all(name in listing for name in ("bell-canada", "routing", "clock-skew", "sybil"))
    assert cli("check", write(cli("show", "reroute")[1]))[0] == 0


def test_trace_filters(cli):
    result = gridmote.run("bell-canada", placement="inline", out="r")

    def events(*flags):
        return [json.loads(line) for line in cli("trace", "r", *flags)[1].splitlines()]

    everything = events()
    assert [event["time_s"] for event in everything] == sorted(e["time_s"] for e in everything)
    kinds = [event["event"] for event in everything]
    counts = (result.messages.sent, result.messages.delivered, result.messages.dropped)
    assert tuple(map(kinds.count, ("send", "deliver", "drop"))) == counts
    assert events("--type", "crash") == [{"time_s": 5.0, "agent": "7", "event": "crash"}]
    chosen = events(
        "--agent", 3, "--agent", 4, "--type", "Test", "--since", "50ms", "--until", "2s"
    )
    assert chosen[0]["fields"].keys() == {"level", "fragment"}
    assert chosen == [
        event
        for event in everything
        if event["agent"] in ("3", "4")
        and event.get("type") == "Test"
        and 0.05 <= event["time_s"] <= 2
    ]
    for flags in (("--agent", "99"), ("--type", "Tset"), ("--since", "soon")):
        assert cli("trace", "r", *flags)[0] == 2
    Path("r/trace.msgpack").write_bytes(Path("r/trace.msgpack").read_bytes()[:-100])
    assert "ends early" in cli("trace", "r")[2]


def test_users_text_stays_text(cli):
    write('source,target\n=1+1,[red]x[/]\n=1+1,"\x1b[2J"\n', "n.csv")
    crash = '[[faults]]\nkind = "crash"\nfraction = 1.0\nat = 9\nuntil = 10'
    _, out, _ = cli(
        "run", write(f'{STUDY}network.source = "n.csv"\n{crash}'), "--out", "r", *INLINE
    )
    assert "[red]x[/]" in out
    assert "\x1b" not in out
    with Path("r/agents.csv").open(newline="") as file:
        assert "'=1+1" in [row["id"] for row in csv.DictReader(file)]


def test_an_agents_exception_is_status_3_and_marks_the_run(cli):
    plugin = write(
        "import gridmote\n"
        "class Bad(gridmote.Protocol):\n"
        "    def on_start(self, node):\n"
        "        node.note('so far', 'so good')\n"
        "        {}['key']\n"
        "class Mine(gridmote.Study):\n"
        "    name = 'mine'\n"
        "    def agent(self, id):\n"
        "        return Bad()\n",
        "mine.py",
    )
    status, _, errors = cli(
        "run", write('study = "mine"'), "--plugin", plugin, "--out", "r", *INLINE
    )
    assert status == 3
    assert errors.splitlines()[:2] == [
        "error: agent '0' failed at 0 s on start",
        '  File "mine.py", line 5, in on_start',
    ]
    assert json.loads(Path("r/result.json").read_text())["status"] == "failed"
    assert [event["value"] for event in gridmote.trace("r")] == ["so good"]


def test_a_plugin_comes_in_through_an_entry_point(cli, monkeypatch):
    write("import gridmote\nclass S(gridmote.Study):\n    name = 'installed'\n", "site/extra.py")
    write("Name: extra\nVersion: 1\n", "site/extra-1.dist-info/METADATA")
    write("[gridmote.plugins]\nextra = extra\n", "site/extra-1.dist-info/entry_points.txt")
    monkeypatch.syspath_prepend(Path("site").resolve())
    assert "installed" in cli("list")[1]


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    arguments = [sys.executable, "-m", "gridmote", "run", "reroute", "--json", *INLINE]
    env = os.environ | {"TERM": "xterm", "TTY_INTERACTIVE": "1"}
    with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=theirs, env=env):
        shown = b""
        while b"run folder" not in shown:
            shown += os.read(ours, 65536)
    os.close(ours)
    os.close(theirs)
    assert b"virtual s" in shown


def test_tables_drop_into_pandas():
    result = run("routing", "ring:5", out="r")
    for name, rows in vars(result.tables).items():
        stored = pd.read_csv(f"r/{name}.csv", dtype={"id": str, "digest": str})
        pd.testing.assert_frame_equal(stored.dropna(axis=1), pd.DataFrame(rows).dropna(axis=1))


def entry(table, text):
    return f"{STUDY}[[{table}]]\n{text}"


@pytest.mark.parametrize(
    ("scenario", "told"),
    [
        ("", "is empty"),
        ("seed = 1", "study: is missing"),
        ('study = "averagin', "not valid TOML"),
        ('study = "avraging"', "did you mean 'averaging'"),
        ('stdy = "averaging"', "did you mean 'study'"),
        (STUDY + "format = 3", "reads formats 1 to 2"),
        (STUDY + "seed = -1", "seed: must be greater than or equal to 0, not -1"),
        (STUDY + "seed = 1.5", "seed: must be an integer"),
        (STUDY + "links = 3", "links: must be a table"),
        (STUDY + "links.latancy = 1", "links: unknown key 'latancy'; did you mean 'latency'"),
        (STUDY + "links.latency = 0", "links.latency: must be greater"),
        (STUDY + 'links.latency = "10 parsecs"', "is not a duration"),
        (STUDY + "links.latency = nan", "links.latency"),
        (STUDY + "links.jitter = inf", "links.jitter"),
        (STUDY + "links.loss = 1.5", "links.loss: must be less than or equal to 1, not 1.5"),
        (STUDY + "links.loss = nan", "links.loss: must be a finite number"),
        (STUDY + "links.loss = true", "links.loss: must be a number"),
        (STUDY + "network.range = -1", "network.range"),
        (STUDY + 'network.source = "nowhere.gml"', "nowhere.gml: no such file"),
        (STUDY + 'network.source = "big.csv"', "the limit is 64 MB"),
        (STUDY + 'network.source = "a\\u0000b"', "network.source"),
        (STUDY + "channel.misses = 0", "channel.misses"),
        (STUDY + 'energy.model = "frist-order"', "did you mean 'first-order'"),
        (STUDY + "energy.amplifier = 1", "energy: unknown key 'amplifier'"),
        (STUDY + "energy.mains = [99]", "energy.mains: unknown agent '99'"),
        (STUDY + 'params.algorithm = "pushsum"', "did you mean 'push-sum'"),
        (STUDY + "params.tolerance = 0", "params.tolerance"),
        (STUDY + "params.values = {0 = nan}", "params.values: id '0': nan is not a finite number"),
        (STUDY + "params.values = {x = 1}", "params.values: unknown agent 'x'"),
        (STUDY + "params.values = [1, 2]", "params.values: must be"),
        ('study = "routing"\nparams.source = "99"', "params.source: unknown agent '99'"),
        ('study = "routing"\nparams.source = []', "params.source"),
        (STUDY + '[faults]\nkind = "crash"', r"write [[faults]] with two brackets"),
        (entry("faults", "at = 1"), "faults[0]: needs a `kind`"),
        (entry("faults", 'kind = "crush"'), "did you mean 'crash'"),
        (entry("faults", 'kind = "liar"\ncount = 1'), "belongs under [[attacks]]"),
        (entry("faults", 'kind = "crash"'), "say whom"),
        (entry("faults", 'kind = "crash"\nagents = ["70"]'), "unknown agent '70'"),
        (entry("faults", 'kind = "crash"\ncount = 26'), "there are 25 agents"),
        (entry("faults", 'kind = "crash"\ncount = 1\nat = 2\nuntil = 1'), "later than"),
        (entry("faults", 'kind = "crash"\nrole = "king"'), "unknown role 'king'"),
        (entry("faults", 'kind = "jam"\nregion = [1, 2]'), "faults[0].region"),
        (entry("faults", 'kind = "cut"\nlinks = [[0, 24]]'), "no link between '0' and '24'"),
        (entry("faults", 'kind = "drain"\ncount = 1'), "no battery"),
        (entry("attacks", 'kind = "liar"\ncount = 1\nvalue = nan'), "attacks[0].value"),
        (entry("attacks", 'kind = "sybil"\ncount = 1\nstolen = ["x"]'), "stolen: unknown agent"),
    ],
)
def test_a_bad_scenario_gets_one_line_and_status_2(cli, scenario, told):
    with Path("big.csv").open("wb") as file:
        file.truncate(2**32)
    status, out, errors = cli("run", write(scenario))
    assert (status, out, errors.count("\n")) == (2, "", 1)
    assert errors.startswith("error: s.toml: ")
    assert told in errors
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ("run", "Missing argument"),
        ("run bel-canada", "did you mean 'bell-canada'"),
        ("run no/such.toml", "no such file"),
        ("run liar --placement actor", "did you mean 'actors'"),
        ("run liar --shards 0", "--shards"),
        ("run liar --shards 2 --placement inline", "goes with"),
        ("run liar --seed x", "--seed"),
        ("run liar --set seed", "KEY=VALUE"),
        ("run liar --set attacks.3.at=1", "has 1 entries"),
        ("run liar --set seed.x=1", "has no key"),
        ("run liar --plugin none.py", "no such file"),
        ("run liar --plugin empty.py", "has no Study"),
        ("run liar --plugin broken.py", "not valid Python"),
        ("run liar --out .", "nothing is overwritten"),
        ("run liar --out empty.py", "nothing is overwritten"),
        ("run liar --out empty.py/run", "cannot be made"),
        ("show nothing", "unknown bundled scenario"),
        ("replay .", "not a run folder"),
        ("trace nowhere", "not a run folder"),
    ],
)
def test_a_bad_command_gets_one_line_and_status_2(cli, arguments, told):
    write("", "empty.py")
    write("def (", "broken.py")
    status, out, errors = cli(*arguments.split())
    assert (status, out, errors.count("\n")) == (2, "", 1)
    assert told in errors


def test_trace_in_python_takes_what_a_scenario_does_and_refuses_at_once():
    run("routing", "ring:5", out="r")
    chosen = list(gridmote.trace("r", agents=[3], since="20ms"))
    assert chosen == list(gridmote.trace("r", agents="3", since=0.02)) != []
    with pytest.raises(gridmote.InputError, match="not a run folder"):
        gridmote.trace("nowhere")


def test_a_plugins_own_file_is_kept_for_the_replay():
    class Reading(gridmote.Study):
        name = "reading"

        class Params(gridmote.Settings):
            words: str

        def prepare(self):
            self.words = self.read_file("words", str.split)

        def agent(self, id):
            return gridmote.Protocol()

        def judge(self, outcome):
            return gridmote.Verdict(metrics={"words": self.words})

    Path("words.txt").write_text("größer als", encoding="utf-16")
    result = run("reading", "line:2", plugins=[Reading], params={"words": "words.txt"}, out="r")
    Path("words.txt").unlink()
    assert result.metrics["words"] == ["größer", "als"]
    assert gridmote.replay("r", plugins=[Reading]).matches


def test_a_closed_pipe_does_not_turn_a_failure_into_a_success():
    reader, writer = os.pipe()
    os.close(reader)
    Path("lost.toml").write_text(
        'study = "spanning-tree"\nnetwork.source = "line:2"\nlinks.loss = 1\noutput.report = false'
    )
    run = [sys.executable, "-m", "gridmote", "run", "lost.toml", "--strict", "--json"]
    environment = os.environ | {"PYTHONUNBUFFERED": ""}
    assert subprocess.run(run, stdout=writer, env=environment).returncode == 1
    os.close(writer)
