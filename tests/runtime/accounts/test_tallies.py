"""The sums and the digest that are made from a shard's journal."""

import math
from fractions import Fraction
from random import Random

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridmote.runtime.accounts import journal, ledger
from gridmote.runtime.accounts.page import Page
from gridmote.runtime.accounts.tallies import Tallies, exact_terms
from gridmote.runtime.api.kinds import kind_of
from gridmote.runtime.engine.partition import by_locality, split

from support import Ping, pings

CODE = kind_of(Ping(0)).code
# Time, rank, sender, serial, kind, size and checksum.
HEARD = [(5, 0, 1, 1, CODE, 3, 77), (5, 0, 2, 1, CODE, 3, 78), (9, 1, 0, 1, CODE, 4, 79)]


def digests(*pages):
    tallies = Tallies(range(2), 16, (0.0, 0.0))
    for deliveries in pages:
        page = Page()
        for time, *others in deliveries:
            page.write(time, 0.0, *others, journal.DELIVERY)
        tallies.enter(np.frombuffer(page.read(0), journal.ENTRY))
    return tallies.digests.tolist()


def test_a_digest_covers_an_agents_own_deliveries_in_their_order():
    first, second, other = HEARD
    assert digests([other, first], [second]) == digests(HEARD)
    swapped = digests([second, first, other])
    assert [a == b for a, b in zip(swapped, digests(HEARD), strict=True)] == [False, True]


@pytest.mark.parametrize("field", [0, 2, 5, 6])
def test_a_digest_covers_time_sender_size_and_content(field):
    changed = [*HEARD[0][:field], HEARD[0][field] + 1, *HEARD[0][field + 1 :]]
    assert digests([changed, *HEARD[1:]])[0] != digests(HEARD)[0]


def test_nothing_depends_on_the_size_of_a_page(monkeypatch):
    def run():
        options = {"links": {"jitter": 0.03, "loss": 0.2}, "energy": {"model": "first-order"}}
        return pings("geometric:30", senders=[*"0123456"], gap=0.004, **options)

    usual = run()
    monkeypatch.setattr(ledger, "_PAGE", 4)
    assert (run().digest, run().tables) == (usual.digest, usual.tables)


@given(st.integers(0, 1000))
def test_exact_terms(seed):
    draw = Random(seed)
    values = [draw.random() * 10.0 ** draw.randint(-12, 3) for _ in range(1000)]
    terms = exact_terms(np.array(values))
    assert len(terms) < 200
    assert sum(map(Fraction, terms)) == sum(map(Fraction, values))
    assert math.fsum(terms) == math.fsum(values)


@pytest.mark.parametrize("placed", [True, False])
def test_few_links_cross_between_stretches_of_ranks(placed):
    graph = nx.random_geometric_graph(2000, 0.04, seed=1)
    order = by_locality([graph.nodes[n]["pos"] if placed else None for n in graph], graph.neighbors)
    assert sorted(order) == list(graph)
    for count in (2, 3, 8):
        home = {order[rank]: n for n, ranks in enumerate(split(2000, count)) for rank in ranks}
        assert sum(home[a] != home[b] for a, b in graph.edges) < 0.02 * count * len(graph.edges)
