"""Schedules, allowances and predictions, against brute force, HiGHS and SciPy's statistics."""

import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import LinearConstraint, milp

from gridmote.protocols.curtailment.price_search import PriceSearch
from gridmote.solvers.curtailment import allocation, knapsack
from gridmote.solvers.curtailment.prediction import Sample, differ, importance, predict

worths = st.sampled_from([0.0, 0.25, 0.5]) | st.floats(0.001, 1)
items = st.lists(st.tuples(st.integers(1, 12) | st.integers(1, 2500), worths), max_size=9)
wishes = items.map(lambda pairs: allocation.Wishes(*(tuple(zip(*pairs, strict=True)) or ((), ()))))


@given(wishes, st.floats(0, 1.1))
def test_both_knapsacks_equal_brute_force(home, share):
    watts, values = np.array(home.watts, dtype=int), np.array(home.importance)
    capacity = int(share * watts.sum())
    sets = np.array(list(itertools.product([0, 1], repeat=len(watts))))
    best = (sets @ values)[sets @ watts <= capacity].max()
    schedule = np.array(knapsack.best_set(*home, capacity), dtype=bool)
    for taken in (schedule, knapsack.solve(watts, values, capacity)):
        assert watts[taken].sum() <= capacity
        assert values[taken].sum() == pytest.approx(best, abs=1e-9)
    assert (watts[~schedule] > capacity - watts[schedule].sum()).all()  # nothing is off in vain


@pytest.mark.parametrize("seed", range(6))
def test_a_knapsack_of_many_like_items_equals_highs(seed):
    random = np.random.default_rng(seed)
    watts, values = random.integers(50, 2200, 12), random.random(12)
    capacity = int(8000 * watts.sum() * random.random())
    taken = knapsack.solve(np.tile(watts, 8000), np.tile(values, 8000), capacity)
    fits, exactly = LinearConstraint(watts, ub=capacity), {"mip_rel_gap": 0}
    best = milp(-values, constraints=fits, integrality=1, bounds=(0, 8000), options=exactly)
    assert np.tile(watts, 8000)[taken].sum() <= capacity
    assert np.tile(values, 8000)[taken].sum() == pytest.approx(-best.fun, abs=1e-5)


def by_price(homes, budget, search=None):
    search = search or PriceSearch({n: sum(home.watts) for n, home in enumerate(homes)}, budget)
    while (price := search.price) is not None:
        demands = {
            n: sum(w for w, worth in zip(*homes[n], strict=True) if worth >= price * w)
            for n in search.undecided
        }
        search.record(price, demands)
    return search


@given(st.lists(wishes, min_size=1, max_size=8), st.floats(0, 1.1))
def test_no_allocation_exceeds_the_budget_or_beats_the_exact_one(homes, share):
    whole = [sum(home.watts) for home in homes]
    budget = int(share * sum(whole))
    looser = by_price(homes, (budget + sum(whole)) // 2)
    resumed = by_price(homes, budget, looser.again(range(len(homes)), budget))
    found = {
        "exact": allocation.exact(homes, budget),
        "regression": allocation.regression(homes, budget),
        "even": allocation.even([100 * n for n in range(len(homes))], whole, budget),
        "price": list(by_price(homes, budget).allowances().values()),
        "resumed": list(resumed.allowances().values()),
    }
    value = {}
    for name, shares in found.items():
        assert sum(shares) <= budget and min(shares) >= 0, name
        value[name] = sum(knapsack.best_value(*h, s) for h, s in zip(homes, shares, strict=True))
        assert value[name] <= value["exact"] + 1e-9, name
    one_home = max(sum(home.importance) for home in homes)
    assert min(value["price"], value["resumed"]) >= 0.999 * value["exact"] - one_home - 1e-9


def test_even_shares_are_even():
    assert allocation.even([0, 100, 900], [1000, 1000, 1000], 900) == [500, 400, 0]


def test_regression_finds_the_optimum_of_true_power_laws():
    def home(scale):  # ten like appliances, whose best k are worth scale * sqrt(k / 10)
        return allocation.Wishes((1000,) * 10, tuple(scale * np.diff(np.sqrt(np.arange(11) / 10))))

    assert allocation.regression([home(1), home(2)], 10_000) == pytest.approx([2000, 8000], abs=2)


def test_the_test_of_change_is_welchs_and_two_sided():
    random = np.random.default_rng(1)
    a, b = random.normal(0, 1, (15, 400)), random.normal(random.normal(0, 1, 400), 2, (12, 400))
    a[random.random(a.shape) < 0.2] = np.nan
    with warnings.catch_warnings(action="ignore"):
        chance = stats.ttest_ind(a, b, equal_var=False, nan_policy="omit").pvalue
    assert (differ(Sample.of(a), Sample.of(b)) == (chance < 0.05)).all()
    assert 0.1 < (chance < 0.05).mean() < 0.9


def test_predictors_on_steady_changed_and_unknown_appliances():
    nan = np.nan
    days = np.array([[0.5, 0.0, 1.0, nan]] * 30 + [[0.5, 0.0, 0.2, nan]] * 20)
    recent = np.array([[0.5, 1.0, nan, 0.25]] * 12)
    assert predict("average", days, recent) == pytest.approx([0.5, 0.0, 0.68, 0.25])
    assert predict("moving-average", days, recent) == pytest.approx([0.5, 0.0, 0.2, 0.25])
    wrap = predict("wrap", days, recent)
    assert wrap[[0, 1, 3]] == pytest.approx([0.5, 1.0, 0.25]) and 0.2 <= wrap[2] < 0.45
    assert importance(np.array([0.1, 0.3])) == pytest.approx((0.25, 0.75))
    assert importance(np.zeros(2)) == (0.0, 0.0)
