"""Neighbour gossip in gridmote and in SimPy: messages a CPU second, and gridmote's memory.

On a random geometric graph of mean degree 8, each agent sends its value to each neighbour in each
round, by unicast, and then takes the mean of what it holds and heard. Every measurement runs in a
fresh process, the contestants take turns, and they must reach the same values.

    python benchmarks/gossip.py [--agents 10000] [--rounds 20] [--repeats 5] [--big 100000]
"""

import argparse
import math
import multiprocessing
import resource
import statistics
import sys
import time

import simpy

import gridmote
from gridmote.experiment import Experiment, build
from gridmote.running import execute, read_scenario
from gridmote.runtime.hosting.collector import rare_collections
from gridmote.runtime.hosting.placement import Placement

LATENCY, PERIOD = 0.01, 0.1
LEAST_RATIO, MOST_GB = 3.0, 2.0


class Value(gridmote.Message):
    value: float


class Gossiper(gridmote.Protocol):
    def __init__(self, value, rounds):
        self.value, self.rounds, self.heard = value, rounds, []

    def on_start(self, node):
        self.on_timer(node, None)

    def on_timer(self, node, tag):
        self.value = math.fsum([self.value, *self.heard]) / (1 + len(self.heard))
        self.heard = []
        if self.rounds:
            self.rounds -= 1
            message = Value(self.value)
            for neighbour in node.neighbours:
                node.send(neighbour, message)
            node.set_timer(PERIOD)

    def on_message(self, node, sender, message):
        self.heard.append(message.value)

    def report(self):
        return {"value": self.value}


class Gossip(gridmote.Study):
    name = "gossip"

    class Params(gridmote.Settings):
        rounds: int

    def agent(self, id):
        return Gossiper(float(id), self.params.rounds)


def scenario(agents, rounds):
    network = {"source": f"geometric:{agents}", "degree": 8}
    links = {"latency": LATENCY}
    return {"study": "gossip", "network": network, "links": links, "params": {"rounds": rounds}}


def in_gridmote(experiment: Experiment, rounds):
    """With the ledger and the digest, and through to the finished result with its tables."""
    result = execute(experiment, Placement("inline"), trace=None, progress=False)
    return result.messages.delivered, result.metrics["value"]


def in_simpy(experiment: Experiment, rounds):
    """A process and a Store for each node. A link's delay is a timeout with a callback, which is
    SimPy's cheapest way. Nothing is encoded, counted by type, charged or hashed."""
    graph = experiment.study.network
    env = simpy.Environment()
    inbox = {node: simpy.Store(env) for node in graph}
    values = {node: float(node) for node in graph}
    delivered = 0

    def arrive(event):
        store, value = event.value
        store.put(value)

    def gossiper(node):
        nonlocal delivered
        mine, stores = inbox[node], [inbox[other] for other in graph[node]]
        for _ in range(rounds):
            value, heard = values[node], []
            for store in stores:
                env.timeout(LATENCY, (store, value)).callbacks.append(arrive)
            for _ in stores:
                heard.append((yield mine.get()))
            delivered += len(heard)
            values[node] = math.fsum([value, *heard]) / (1 + len(heard))
            yield env.timeout(PERIOD - LATENCY)

    for node in graph:
        env.process(gossiper(node))
    env.run()
    return delivered, values


def speed(contestant, agents, rounds):
    """Only making the graph is left off the clock. Both get the same, slowed, garbage collector."""
    experiment = build(read_scenario(scenario(agents, rounds), plugins=[Gossip]))
    with rare_collections():
        start = time.process_time()
        delivered, values = contestant(experiment, rounds)
        seconds = time.process_time() - start
    return delivered / seconds, (delivered, values)


def peak_gigabytes(agents, rounds):
    gridmote.run(scenario(agents, rounds), plugins=[Gossip], placement="inline")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e9 if sys.platform == "darwin" else peak * 1024 / 1e9


def in_fresh_process(function, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for flag, default in (("agents", 10_000), ("rounds", 20), ("repeats", 5), ("big", 100_000)):
        parser.add_argument(f"--{flag}", type=int, default=default)
    options = parser.parse_args()

    ratios = []
    print(f"{options.agents:,} agents, {options.rounds} rounds; messages a CPU second")
    for _ in range(options.repeats):
        ours, our_outcome = in_fresh_process(speed, in_gridmote, options.agents, options.rounds)
        theirs, outcome = in_fresh_process(speed, in_simpy, options.agents, options.rounds)
        if our_outcome != outcome:
            sys.exit("gridmote and SimPy reached different values")
        ratios.append(ours / theirs)
        print(f"  gridmote inline {ours:9,.0f}   SimPy {theirs:9,.0f}   ratio {ratios[-1]:.2f}")
    print(f"median ratio {statistics.median(ratios):.2f} (the aim is at least {LEAST_RATIO:g})")

    peak = in_fresh_process(peak_gigabytes, options.big, 5)
    print(f"{options.big:,} agents, 5 rounds: {peak:.2f} GB at most (the aim is {MOST_GB:g})")


if __name__ == "__main__":
    main()
