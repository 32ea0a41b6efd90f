"""What the tests of `recovery` hold it against. It shares no code with the product."""

import itertools

import networkx as nx
import numpy as np
from hypothesis import strategies as st
from scipy.optimize import linprog


def most_carried(graph, demands):
    """The largest total flow, by the textbook program: a variable for each demand and arc."""
    arcs = [*graph.edges, *((b, a) for a, b in graph.edges)]
    demands = [demand for demand in demands if demand[0] in graph and demand[1] in graph]
    if not (arcs and demands):
        return 0.0
    incidence = np.array([[(v == a) - (v == b) for a, b in arcs] for v in graph])
    served = np.zeros((len(demands) * len(graph), len(demands)))
    for number, (source, target, _) in enumerate(demands):
        rows = slice(number * len(graph), (number + 1) * len(graph))
        served[rows, number] = [(v == target) - (v == source) for v in graph]
    links = graph.number_of_edges()
    answer = linprog(
        [0] * (len(arcs) * len(demands)) + [-1] * len(demands),
        A_ub=np.hstack([*[np.eye(links)] * (2 * len(demands)), np.zeros((links, len(demands)))]),
        b_ub=[capacity for *_, capacity in graph.edges(data="capacity")],
        A_eq=np.hstack([np.kron(np.eye(len(demands)), incidence), served]),
        b_eq=np.zeros(len(served)),
        bounds=[(0, None)] * (len(arcs) * len(demands)) + [(0, flow) for *_, flow in demands],
    )
    assert answer.status == 0
    return -answer.fun


def key(part):
    """A node's id or a link's pair of ids, in a form that can be compared."""
    return frozenset([part] if isinstance(part, str) else part)


def without(graph, parts):
    left = graph.copy()
    for part in map(key, parts):
        if len(part) == 1:
            left.remove_nodes_from(part)
        else:
            left.remove_edges_from([tuple(part)])
    return left


def after_repairs(graph, damage, metrics):
    repaired = set(map(key, metrics["repaired_nodes"] + metrics["repaired_links"]))
    return without(graph, [part for part in damage if key(part) not in repaired])


def price(graph, parts):
    data = (graph.nodes[p] if isinstance(p, str) else graph.edges[p] for p in parts)
    return sum(each.get("cost", 1) for each in data)


def subsets(parts):
    for size in range(len(parts) + 1):
        yield from itertools.combinations(parts, size)


@st.composite
def cases(draw, most=9, most_broken=None):
    """A network, damage, and demands which it can carry when whole: often with nothing to spare."""
    random = draw(st.randoms(use_true_random=True))
    count = random.randint(3, most)
    graph = nx.Graph((str(random.randrange(b)), str(b)) for b in range(1, count))
    graph.add_edges_from(random.sample(list(graph), 2) for _ in range(random.randint(0, count + 2)))
    costs = random.choice([[1], [0, 1, 2.5, 7]])
    for *_, link in graph.edges(data=True):
        link.update(capacity=random.choice([1, 2, 2.5, 5, 9]), cost=random.choice(costs))
    for node, data in graph.nodes(data=True):
        data.update(x=int(node) % 3, y=int(node) // 3, cost=random.choice(costs))
    demands = []
    for _ in range(random.randint(1, 5)):
        demand = [*random.sample(list(graph), 2), random.choice([1, 1.5, 4, 12])]
        while demand[2] >= 0.25:
            wanted = sum(flow for *_, flow in demands) + demand[2]
            if (short := wanted - most_carried(graph, [*demands, demand])) < 1e-9:
                demands.append(demand)
                break
            demand[2] -= short
    parts = [*graph, *map(list, graph.edges)]
    broken = random.choice([len(parts), random.randint(0, len(parts))])
    return graph, random.sample(parts, min(broken, most_broken or broken)), demands
