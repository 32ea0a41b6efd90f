"""The pricing solvers, against the paper's figures, CVXPY, a linear program and brute force."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from gridmote.solvers.regulation.blocking import best_static_prices, stationary
from gridmote.solvers.regulation.demand import Demand, LoadClass
from gridmote.solvers.regulation.dynamic import TooManyStates, list_states, solve_dynamic
from gridmote.solvers.regulation.prices import Building, best_offer, solve_program


def paper(scale=1.0, penalty=1000.0):
    """§4.6, under the energy-neutral request."""
    classes = (
        LoadClass(2, 1, Demand.linear(1600 * scale, 20)),
        LoadClass(1, 0.5, Demand.linear(800 * scale, 10)),
    )
    holds = LoadClass(1, 0.5, Demand.linear(1000 * scale, 1))
    return Building(classes, holds, 1000 * scale, 200 * scale, penalty).asked_to_hold(200 * scale)


@st.composite
def load_classes(draw, most_points=3):
    steps = draw(st.lists(st.tuples(*[st.integers(1, 6)] * 2), min_size=1, max_size=most_points))
    prices = itertools.accumulate((price for price, _ in steps), initial=0.0)
    rates = list(itertools.accumulate((rate for _, rate in steps), initial=0.0))
    kw, stay = draw(st.sampled_from([1, 1.5, 2])), draw(st.sampled_from([0.25, 1, 3]))
    return LoadClass(kw, stay, Demand(tuple(prices), tuple(reversed(rates))))


buildings = st.builds(
    Building,
    st.lists(load_classes(), min_size=1, max_size=3).map(tuple),
    load_classes(most_points=1),
    st.sampled_from([2, 3, 4.5]),
    st.sampled_from([1, 1.5]),
    st.sampled_from([0, 2, 100]),
)


def every_state(building):
    sizes = [each.kw for each in building.kinds]
    return [
        state
        for state in itertools.product(range(7), repeat=len(sizes))
        if np.dot(state, sizes) <= building.capacity_kw
        and state[-1] * sizes[-1] <= 2 * building.reserve_kw
    ]


def moved(state, kind, by):
    return (*state[:kind], state[kind] + by, *state[kind + 1 :])


def solve_chain(building, prices_in):
    """Mean counts and welfare, from the chain's own balance equations."""
    states = every_state(building)
    flows = np.zeros((len(states), len(states)))
    kw = np.array(states) @ [each.kw for each in building.kinds]
    reward = -building.penalty * (building.capacity_kw - kw).astype(float)
    for here, state in enumerate(states):
        for kind, (each, price) in enumerate(zip(building.kinds, prices_in(state), strict=True)):
            if moved(state, kind, 1) in states:
                flows[here, states.index(moved(state, kind, 1))] = each.demand.rate(price)
                reward[here] += each.demand.utility(price)
            if state[kind]:
                flows[here, states.index(moved(state, kind, -1))] = state[kind] / each.stay
    balance = (flows - np.diag(flows.sum(axis=1))).T
    balance[0] = 1
    law = np.linalg.solve(balance, np.eye(len(states))[0])
    return law @ np.array(states), law @ reward


@given(load_classes(), st.floats(0, 1))
def test_utility_is_the_area_under_the_inverse_demand(each, share):
    demand, rate = each.demand, share * each.demand.rates[0]
    grid = np.linspace(0, rate, 2001)
    heights = np.interp(grid, demand.rates[::-1], demand.prices[::-1])
    area = ((heights[1:] + heights[:-1]) / 2 * np.diff(grid)).sum()
    assert demand.rate(demand.price(rate)) == pytest.approx(rate, abs=1e-9)
    assert demand.utility(demand.price(rate)) == pytest.approx(area, rel=1e-5, abs=1e-9)


def test_the_rates_and_the_neutral_price_of_section_4_6_and_the_bound_4_21():
    building = paper()
    optimum, max_price = solve_program(building), building.holds.demand.prices[-1]
    assert max_price == pytest.approx(6.3725, abs=5e-5)
    assert optimum.rates == pytest.approx([376.47, 494.12, 400], abs=0.005)
    closed_form = -((4100 - 1200) ** 2) / (340 + 250 / max_price) / 2 + 20_000 + 500 * max_price
    assert optimum.upper_bound == pytest.approx(closed_form)


@pytest.mark.parametrize(
    ("first", "second", "holds"),
    [
        (376, 494, 400),
        (409, 502, 258),
        (346, 486, 527),
        (309, 477, 683),
        (409, 502, 257),
        (322, 480, 630),
        (445, 511, 106),
        (403, 500, 286),
        (321, 480, 635),
    ],
)
def test_table_4_1_whose_figures_are_cut_to_whole_numbers(first, second, holds):
    def whole_rates(hold_rate):
        rates = solve_program(paper().asked_to_hold(hold_rate / 2)).rates
        return [math.floor(rate + 1e-9) for rate in rates]

    assert whole_rates(holds) == pytest.approx([first, second, holds], abs=1)
    assert [first, second, holds] in [whole_rates(holds + tenths / 10) for tenths in range(10)]


@settings(max_examples=25)
@given(buildings)
def test_the_program_has_the_optimum_that_cvxpy_finds(building):
    import cvxpy

    utility, kw, limits = 0, [], []
    for each in building.kinds:  # a variable for each stretch of the curve
        widths, prices = -np.diff(each.demand.rates), np.array(each.demand.prices)
        taken = cvxpy.Variable(len(widths), nonneg=True)
        utility += prices[1:] @ taken - (np.diff(prices) / widths / 2) @ cvxpy.square(taken)
        kw.append(each.energy * cvxpy.sum(taken))
        limits.append(taken <= widths)
    limits += [sum(kw) <= building.capacity_kw, kw[-1] <= 2 * building.reserve_kw]
    goal = cvxpy.Maximize(utility - building.penalty * (building.capacity_kw - sum(kw)))
    best = cvxpy.Problem(goal, limits).solve(solver="CLARABEL")
    optimum = solve_program(building)
    assert optimum.upper_bound == pytest.approx(best, abs=1e-4)
    rates = [power.value / each.energy for power, each in zip(kw, building.kinds, strict=True)]
    assert optimum.rates == pytest.approx(rates, abs=0.02)


def test_the_exact_means_of_section_4_6():
    exact = stationary(paper(), solve_program(paper()).prices)
    assert exact.mean_active == pytest.approx([363.07, 242.66, 196.44], abs=0.005)
    assert exact.mean_kw == pytest.approx(1165.2, abs=0.05)


def test_blocking_is_erlangs_for_one_class_even_far_past_overflow():
    only = LoadClass(1, 1, Demand.linear(5000, 1))
    building = Building((only,), only, 1500, 500, 0)
    erlang = 1.0
    for servers in range(1, 2001):
        erlang = 5000 * erlang / (servers + 5000 * erlang)
    assert stationary(building, [0, 1]).blocked[0] == pytest.approx(erlang)


@settings(max_examples=25)
@given(buildings)
def test_static_and_dynamic_welfare_are_their_chains_and_lie_in_order(building):
    optimum, policy = solve_program(building), solve_dynamic(building)
    static = stationary(building, optimum.prices)
    counts, welfare = solve_chain(building, lambda state: optimum.prices)
    assert (*static.mean_active, static.welfare) == pytest.approx([*counts, welfare], abs=1e-8)
    assert list_states(building) == every_state(building)
    assert policy.welfare == pytest.approx(solve_chain(building, policy.prices.get)[1], abs=1e-4)
    assert static.welfare - 1e-7 <= policy.welfare <= optimum.upper_bound + 1e-7


@pytest.mark.parametrize("penalty", [0, 10, 1000])
def test_no_policy_on_a_grid_of_prices_beats_the_dynamic_one(penalty):
    """The linear program over how often each state posts each price to each class."""
    building = paper(0.005, penalty)
    states, grid = every_state(building), np.linspace(0, 1, 41)
    size = len(states)
    columns, gains = [], []

    def add(gain, *entries):
        columns.append(np.zeros(4 * size + 1))
        gains.append(gain)
        for row, value in entries:
            columns[-1][row] += value

    for here, state in enumerate(states):
        entries = [(-1, 1.0)]
        for kind, each in enumerate(building.kinds):
            posted = (kind + 1) * size + here  # this row makes the prices' shares add up
            if state[kind]:
                rate = state[kind] / each.stay
                entries += [(here, -rate), (states.index(moved(state, kind, -1)), rate)]
            if moved(state, kind, 1) in states:
                entries.append((posted, -1.0))
                up = states.index(moved(state, kind, 1))
                for price in grid * each.demand.prices[-1]:
                    rate = each.demand.rate(price)
                    add(each.demand.utility(price), (posted, 1), (here, -rate), (up, rate))
        add(-penalty * (building.capacity_kw - np.dot(state, [2, 1, 1])), *entries)
    found = linprog(-np.array(gains), A_eq=np.array(columns).T, b_eq=np.eye(4 * size + 1)[-1])
    assert -1e-6 <= solve_dynamic(building).welfare + found.fun <= 0.02


@pytest.mark.parametrize("penalty", [10, 1000])
def test_the_gap_closes_as_the_building_is_scaled_up(penalty):
    gaps = []
    for scale in (0.005, 0.01, 0.02):
        building = paper(scale, penalty)
        optimum = solve_program(building)
        static, best = (
            stationary(building, prices).welfare
            for prices in (optimum.prices, best_static_prices(building))
        )
        dynamic = solve_dynamic(building).welfare
        assert static < best < dynamic < optimum.upper_bound
        gaps.append([(optimum.upper_bound - each) / scale for each in (static, dynamic)])
    assert (np.diff(gaps, axis=0) < 0).all()
    large = paper(4, penalty)
    optimum = solve_program(large)
    assert (optimum.upper_bound - stationary(large, optimum.prices).welfare) / 4 < gaps[0][0] / 20


def test_too_many_states_are_noticed_without_listing_them():
    with pytest.raises(TooManyStates):
        list_states(paper(1e6))


@pytest.mark.parametrize("costs", [(1, 1), (10, 1), (1, 10), (10, 10), (0, 0), (40, 1)])
@pytest.mark.parametrize("max_price", [0.3, 2, 5, 10])
def test_the_best_offer_is_that_of_a_search_through_4_23(costs, max_price):
    reserve = np.linspace(0, 500, 200_001)
    average = 3600 - 680 * max_price * (1 - reserve / 500)
    total = average + reserve
    loss = (4100 - total) ** 2 / (340 + 250 / max_price) + costs[0] * (total - 1000)
    best = np.where(total >= 1000, loss + costs[1] * reserve, np.inf).argmin()
    offer = best_offer(paper().with_hold_price(max_price), 1000, *costs)
    assert offer.reserve_kw == pytest.approx(reserve[best], abs=0.01)
    assert offer.average_kw == pytest.approx(average[best], abs=0.1)


@given(buildings, st.sampled_from([0, 1, 5]), st.sampled_from([0, 1, 5]))
def test_the_best_offer_for_any_demand_is_neutral_and_beats_the_other_neutral_ones(building, a, b):
    offer = best_offer(building, 0.2, a, b)
    loads, holds = building.steady_kw, building.holds.steady_kw()
    chosen = replace(building, average_kw=offer.average_kw, reserve_kw=offer.reserve_kw)
    held = solve_program(chosen).rates[-1] * building.holds.energy
    assert held == pytest.approx(offer.reserve_kw, abs=1e-9)
    for price in np.linspace(0, holds.prices[-1], 20):
        other = replace(building, average_kw=loads.rate(price), reserve_kw=holds.rate(price))
        if other.capacity_kw >= 0.2:
            costs = a * (other.capacity_kw - 0.2) + b * other.reserve_kw
            assert solve_program(other).upper_bound - costs / 2 <= offer.net_welfare + 1e-7
