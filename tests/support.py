"""Helpers and strategies that tests in several folders share."""

import os
import subprocess
import sys
from pathlib import Path

import networkx as nx
from hypothesis import strategies as st

import gridmote
from gridmote.readers.files import Inputs
from gridmote.readers.graphs import Columns
from gridmote.readers.network import NetworkSettings, load_network

ROOT = Path(__file__).parent.parent
SEARCHING = os.environ.get("HYPOTHESIS_PROFILE") == "search"


def run(study, network, *, plugins=(), out=None, placement="inline", shards=None, **tables):
    """`network` is a source or a graph. Every run is checked for copies that went missing."""
    scenario = {"study": study, "network": {"source": network}, **tables}
    scenario["output"] = {"report": False} | scenario.get("output", {})
    result = gridmote.run(scenario, plugins=plugins, out=out, placement=placement, shards=shards)
    for traffic in (result.messages, *result.messages.by_type.values()):
        assert traffic.copies == traffic.delivered + traffic.dropped + traffic.in_flight
    return result


def run_agents(make, network, **options):
    """Run `make(id, study)` as each agent's protocol. Its reports become the metrics."""

    class AdHoc(gridmote.Study):
        name = "ad-hoc"

        def agent(self, id):
            return make(id, self)

    return run("ad-hoc", network, plugins=[AdHoc, *options.pop("plugins", ())], **options)


def figures(result):
    """All of a result that is the same wherever it was run."""
    shared = {k: v for k, v in result.to_dict().items() if k not in ("placement", "shards")}
    return shared, result.tables


def command(*arguments, env=None, **options):
    """Run gridmote in a process of its own."""
    return subprocess.run(
        [sys.executable, "-m", "gridmote", *map(str, arguments)],
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        **options,
    )


class Ping(gridmote.Message):
    number: int


class Pinger(gridmote.Protocol):
    """Sends `count` pings, `gap` seconds apart, and lists those that it hears."""

    def __init__(self, count=0, gap=1.0, to=None):
        self.count, self.gap, self.to = count, gap, to
        self.sent = 0
        self.heard = []
        self.links = []

    def on_start(self, node):
        self.on_timer(node, None)

    def on_timer(self, node, tag):
        if self.sent < self.count:
            if self.to is None:
                node.broadcast(Ping(self.sent))
            else:
                node.send(self.to, Ping(self.sent))
            self.sent += 1
            if self.sent < self.count:
                node.set_timer(self.gap)

    def on_message(self, node, sender, message):
        self.heard.append((round(node.now, 9), sender, message.number))

    def on_link_down(self, node, neighbour):
        self.links.append((node.now, neighbour, "down"))

    def on_link_up(self, node, neighbour):
        self.links.append((node.now, neighbour, "up"))

    def report(self):
        return {"heard": self.heard, "links": self.links}


def pings(network="line:2", *, senders=("0",), count=10, gap=1.0, wrap=None, **options):
    def make(id, study):
        pinger = Pinger(count if id in senders else 0, gap)
        return wrap(study, pinger) if wrap else pinger

    return run_agents(make, network, **options)


def numbers(result, agent="1", sender=None):
    return [n for _, by, n in result.metrics["heard"][agent] if sender in (None, by)]


@st.composite
def graphs(draw, most=10, connected=False):
    """Small graphs with tied and zero weights, in one piece or several."""
    count = draw(st.integers(2, most))
    graph = nx.empty_graph([str(node) for node in range(count)])
    pairs = [(draw(st.integers(0, b - 1)), b) for b in range(1, count if connected else 2)]
    pairs += draw(st.lists(st.tuples(*[st.integers(0, count - 1)] * 2), max_size=3 * count))
    for a, b in pairs:
        if a != b:
            graph.add_edge(str(a), str(b), weight=draw(st.sampled_from([0, 1, 1, 2, 2.5, 7])))
    for node in graph:
        graph.nodes[node].update(x=int(node) % 3, y=int(node) // 3)
    return graph


link_tables = st.fixed_dictionaries(
    {"jitter": st.sampled_from([0, 0.005, 0.04]), "loss": st.sampled_from([0, 0.1, 0.3])}
)

# By default, most of the outages in `faults` end before they are noticed.
detectors = st.sampled_from([{"backoff": 2}, {}, {"detector": "fixed"}])
repairs = st.sampled_from(["local", "local", "afresh"])


@st.composite
def faults(draw, graph, most=4):
    """Up to `most` faults of every kind that strikes while a protocol is at work, or after."""
    entries = []
    for _ in range(draw(st.integers(0, most))):
        at = draw(st.sampled_from([0, 0.015, 0.05, 0.1, 0.2, 0.5, 1.7, 3]))
        length = draw(st.sampled_from([None, 0.01, 0.3, 1.7, 2.5, 9]))
        some = {"agents": draw(st.lists(st.sampled_from(list(graph)), min_size=1, max_size=2))}
        link = {"links": [list(draw(st.sampled_from(list(graph.edges))))]}
        entry = draw(
            st.sampled_from(
                [
                    {"kind": "crash", **some},
                    {"kind": "crash", "state": "lose", **some},
                    {"kind": "cut", **link},
                    {"kind": "cut", "one_way": True, **link},
                    {"kind": "partition", **some},
                    {"kind": "jam", **some},
                    {"kind": "loss", "probability": 0.1},
                    {"kind": "delay", "by": 0.3, **link},
                    {"kind": "duplicate"},
                    {"kind": "reorder"},
                    {"kind": "clock-skew", "drift": -0.2, "offset": 0.013, **some},
                ]
            )
        )
        entries.append(entry | {"at": at, "until": length and at + length})
    return entries


def what_is_left(graph, entries):
    """The network after the faults that never end, worked out apart from the product."""
    left = graph.copy()
    for entry in entries:
        if entry["until"] is None:
            aimed = set(entry.get("agents", ()))
            if entry["kind"] == "crash":
                left.remove_nodes_from(aimed)
            elif entry["kind"] == "cut":
                left.remove_edges_from(entry["links"])
            elif entry["kind"] == "jam":
                left.remove_edges_from([e for e in left.edges if aimed.intersection(e)])
            elif entry["kind"] == "partition":
                left.remove_edges_from([e for e in left.edges if len(aimed.intersection(e)) == 1])
    return left


def zoo():
    """Each Topology Zoo network in topohub, as topohub itself gives it."""
    import topohub

    for path in sorted((Path(topohub.__file__).parent / "data" / "topozoo").glob("*.json")):
        key = f"topozoo/{path.stem}"
        yield f"topohub:{key}", nx.node_link_graph(topohub.get(key), edges="edges")


def as_matpower(case):
    """A PYPOWER case as the text of a MATPOWER file."""
    lines = ["function mpc = grid", f"mpc.baseMVA = {case['baseMVA']};"]
    for name in ("bus", "gen", "branch", "gencost"):
        rows = ["\t".join(f"{cell:.12g}" for cell in row) + ";" for row in case[name]]
        lines += [f"mpc.{name} = [", *rows, "];"]
    return "\n".join(lines) + "\n"


def tiled_case(copies):
    """Copies of the 39-bus case, each tied to the next at its bus 16."""
    import numpy as np
    from pypower.api import case39

    tiles = [case39() for _ in range(copies)]
    for number, tile in enumerate(tiles):
        tie = tile["branch"][0].copy()
        tie[:2] = 16, 16 - 100
        tile["branch"] = np.vstack([tile["branch"], *[tie] * bool(number)])
        for name, columns in (("bus", 1), ("gen", 1), ("branch", 2)):
            tile[name][:, :columns] += 100 * number
    names = ("bus", "gen", "branch", "gencost")
    return {"baseMVA": 100} | {name: np.vstack([tile[name] for tile in tiles]) for name in names}


def load(source, text=None, seed=1, graph=None, **settings):
    """A network from a source or a file's content, and its warnings."""
    if text is not None:
        Path(source).write_bytes(text if isinstance(text, bytes) else text.encode())
    inputs = Inputs(Path())
    network = load_network(NetworkSettings(source=str(source), **settings), seed, inputs, graph)
    return network, " ".join(inputs.warnings)


def corrections(source, text, columns=None, **settings):
    """What an earlier release would have read otherwise in this network."""
    Path(source).write_text(text)
    inputs = Inputs(Path())
    load_network(NetworkSettings(source=source, **settings), 1, inputs, None, columns or Columns())
    return " ".join(inputs.corrections)
