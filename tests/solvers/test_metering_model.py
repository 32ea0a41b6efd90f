"""The link budget, the reliability model and the planners, each against a plainer calculation."""

import itertools
import random

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

from gridmote.solvers.metering import collectors
from gridmote.solvers.metering.link_budget import LinkBudget
from gridmote.solvers.metering.mesh import Mesh
from gridmote.solvers.metering.reliability import Model, _busy, turns
from gridmote.solvers.metering.traffic import POWER_QUALITY, READING, Superframe

FRAME = Superframe(0.0072, 8, 8, (8, 16, 32, 32, 32), 4)


def budget(terrain="erceg-b"):
    return LinkBudget(terrain, 915, 30, 281, 25.3, 8, 2)


def test_the_papers_link_budget():
    suburb = budget()
    assert suburb.allowed_db == pytest.approx(109.0, abs=0.05)
    assert (suburb.reach(10), suburb.reach(2)) == pytest.approx((331, 171), abs=0.5)
    assert budget("urban").reach(10) < budget("erceg-a").reach(10) < suburb.reach(10)
    assert budget("urban").path_loss(np.array(100), 10) == pytest.approx(95.1, abs=0.01)
    assert budget("erceg-c").path_loss(np.array(1000), 10) == pytest.approx(71.68 + 55.5, abs=0.01)
    lost = 1 - (1 - suburb.bit_error(np.array([0, 100, suburb.reach(10)]), 10)) ** 2000
    assert lost == pytest.approx([0, 0, 0.1], abs=1e-6)


@pytest.mark.parametrize("most", [0.02, 0.3, 1.0])
def test_tdma_waits_follow_the_poisson_binomial_recurrence(most):
    draw = np.random.default_rng(1)
    hears, having, errors = draw.random((40, 40)) < 0.6, most * draw.random(40), draw.random(40) / 3
    found = turns(sparse.csr_array(hears.astype(float)), having, errors, 4)
    for meter in range(40):
        attempt = np.array([0.0, 1.0])
        for chance in having[hears[meter]]:
            attempt = np.convolve(attempt, [1 - chance, chance])
        expected, so_far = np.zeros(200), np.ones(1)
        for failed in range(4):
            so_far = np.convolve(so_far, attempt)
            expected[: len(so_far)] += so_far * errors[meter] ** failed * (1 - errors[meter])
        assert found[meter] == pytest.approx(expected[:32], abs=1e-6)


def test_csma_delays_follow_a_monte_carlo_of_the_back_off():
    level, failure, draw = 200, 0.4, random.Random(1)
    first, second = _busy((level / 256) ** 2)
    rivalry = (level / 256) ** 2
    assert second == pytest.approx((1 - second) * rivalry)  # (10)
    assert first == pytest.approx((1 - first) * (1 - second) * rivalry)  # (9)

    def sensed_at():
        slot = 0
        for _ in range(4):
            for stage, window in enumerate(FRAME.windows):
                slot += draw.randint(1, window)
                at_first = draw.random() < first
                if not at_first and draw.random() >= second:
                    if draw.random() >= failure:
                        return slot
                    break
                slot += not at_first and stage < 4
            slot += 2
        return np.inf

    slots = np.array([sensed_at() for _ in range(20_000)])
    table = Model(FRAME, 16)._backoff_table[0][level] @ ((1 - failure) * failure ** np.arange(4))
    for within in (3, 8, 20, 60, 150, 400):
        assert table[within] == pytest.approx((slots <= within).mean(), abs=0.01)


def test_a_lone_meter_and_a_long_chain_by_hand():
    model, pole = Model(FRAME, 0), np.zeros((1, 2))
    lone = Mesh.link(np.array([[budget().reach(10) - 1e-6, 0]]), pole, budget(), 10)
    assert model.of(READING, lone, lone.routes([1])) == pytest.approx([1 - 0.1**4])
    assert model.of(POWER_QUALITY, lone, lone.routes([1])) == pytest.approx(
        [1 - (1 - 0.9**0.4) ** 4]
    )
    chain = Mesh.link(np.array([[200.0 + 140 * n, 0] for n in range(45)]), pole, budget(), 10)
    routes = chain.routes([45])
    reliability = Model(FRAME, 0, load=0.001).lowest(chain, routes)
    assert routes.hops.tolist() == list(range(1, 46))
    # 347 slots leave 8 for each of 39 hops, and the back-off takes all 8 one time in eight.
    assert reliability[37:39] == pytest.approx([1, (7 / 8) ** 39], abs=5e-4)
    assert model.most_hops(0.9) == 38


def scattered(seed):
    draw = np.random.default_rng(seed)
    meters, poles = (draw.random((count, 2)) * (1500, 250) for count in (45, 7))
    return Mesh.link(meters, poles, budget(), 10)


@pytest.mark.parametrize("seed", range(12))
def test_routes_and_plans_against_networkx_and_all_sets_of_poles(seed):
    required, hops, load = [(0.9, 2, 1), (0.9999, None, 1), (0.9, None, 150)][seed % 3]
    for _, mesh in scattered(seed).parts():
        part = collectors.Part(mesh, Model(FRAME, 16, load), required, hops)
        sets = (each for size in range(8) for each in itertools.combinations(mesh.poles, size))
        least = next(len(each) for each in sets if not part.trial(each).failing.any())
        plans = [method(part) for method in (collectors.exact, collectors.best, collectors.greedy)]
        assert not any(part.trial(plan).failing.any() for plan in plans)
        sizes = list(map(len, plans))
        assert collectors.lower_bound(part) <= least == sizes[0] <= sizes[1] <= sizes[2]

        graph = nx.from_scipy_sparse_array(mesh.cost, create_using=nx.DiGraph)
        shortest = nx.multi_source_dijkstra_path_length(graph, list(mesh.poles[:2]))
        expected = [shortest.get(meter, np.inf) for meter in range(mesh.meters)]
        assert mesh.routes(mesh.poles[:2]).cost == pytest.approx(expected)

        spared, exposed = collectors.with_spares(part, plans[1])
        assert not part.trial(spared).failing.any()
        for lost in spared:
            assert not (part.trial(set(spared) - {lost}).failing & ~exposed).any()
        without_one = [part.trial(set(mesh.poles) - {pole}).failing for pole in mesh.poles]
        assert not (exposed & ~np.any(without_one, axis=0)).any()  # no plan could do better
