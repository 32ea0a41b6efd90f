"""Agents that do all that a radio allows at random, and the worlds to try them in."""

from hypothesis import strategies as st

import gridmote

from radios import blob
from support import faults, graphs, run


class Chatter(gridmote.Protocol):
    def __init__(self, moves):
        self.moves, self.failures = moves, 0

    def on_start(self, node):
        node.set_timer(node.random.choice([0, 0.01, node.random.random() / 10]))

    def on_timer(self, node, tag):
        chance, radio = node.random.random(), node.radio
        message = blob(node.random.choice([4, 50, 115, 300]))
        if chance < 0.1:
            radio.sleep()
        elif chance < 0.3:
            radio.wake()
            radio.power_dbm = node.random.choice(radio.levels_dbm)
        elif chance < 0.5:
            node.broadcast(message)
        elif chance < 0.55 and self.moves:
            node.move((30 * node.random.random(), 0))
        else:
            node.send(node.random.choice([*node.neighbours, "0", "1"]), message)
        if node.now < 0.6:
            node.set_timer(node.random.choice([0, 0.002, 0.1, 0.2]))

    def on_send_failed(self, node, to, message, cause):
        self.failures += 1

    def report(self):
        return {"failures": self.failures}


class Talk(gridmote.Study):
    name = "talk"

    class Params(gridmote.Settings):
        moves: bool

    def prepare(self):
        self.mobility = gridmote.Mobility(20, 50) if self.params.moves else None

    def agent(self, id):
        return Chatter(self.params.moves)


ATTACKS = [
    {"kind": "jammer", "place": [3, 3], "at": 0.1, "until": 0.3},
    {"kind": "jammer", "beside": "1", "mode": "reactive", "power_dbm": -20, "until": 0.4},
    {"kind": "keep-awake", "agents": ["0"], "until": 0.5},
    {"kind": "sybil", "agents": ["1"], "invented": 1},
]


@st.composite
def worlds(draw):
    graph, moves = draw(graphs(most=7)), draw(st.booleans())
    radio = {
        "mac": draw(st.sampled_from(["none", "csma", "low-power"])),
        "path_loss_exponent": draw(st.sampled_from([3, 8])),
        "shadowing_db": draw(st.sampled_from([0, 3])),
        "capture": draw(st.booleans()),
        "queue": draw(st.sampled_from([2, 64])),
    }
    tables = {
        "seed": draw(st.integers(0, 99)),
        "params": {"moves": moves},
        "radio": radio,
        "energy": draw(st.sampled_from([{}, {"battery": 0.004}, {"battery": 0.03}])),
        "faults": draw(faults(graph)),
        "attacks": draw(st.lists(st.sampled_from(ATTACKS), max_size=2)),
        "limits": {"duration": draw(st.sampled_from([0.0517, 0.31, 0.9]))},
    }
    return graph, tables


def talk(graph, tables, **options):
    return run("talk", graph, plugins=[Talk], **tables, **options)
