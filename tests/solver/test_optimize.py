"""The optimizer's answers, against exact ones."""

import numpy as np
import pytest

import simroot
from simroot import Param

WAGES = {"nurses": 300, "doctors": 700}


def whole(start, high=np.inf):
    return Param(start, low=1, high=high, integer=True)


def ward(rng, nurses, doctors):
    return {"wait": (12 / nurses + 8 / doctors) * rng.uniform(0.8, 1.2)}


def assert_near(result, cost, least, rtol=0.01):
    assert result.status == "converged", result.message
    assert least - 1e-9 <= cost <= least + rtol * abs(least)


@pytest.mark.parametrize("start", [1, 30])
def test_the_cheapest_mix_is_found_from_either_side_of_the_limit(start):
    params = dict.fromkeys(WAGES, whole(start))
    result = simroot.optimize(ward, params, {"wait": "<=4.5"}, minimize=WAGES, seed=1)
    grid = [(n, d) for n in range(1, 30) for d in range(1, 30) if 12 / n + 8 / d <= 4.5]
    best = min(grid, key=lambda it: 300 * it[0] + 700 * it[1])
    assert result.converged and result.safe
    assert tuple(result.params.values()) == best
    assert result.output_intervals["wait"][1] <= 4.5


def test_real_parameters_end_on_the_safe_side_of_a_curved_limit():
    def model(rng, x, y):
        return {"area": x * y * rng.uniform(0.95, 1.05)}

    params = {"x": Param(1.0, low=0), "y": Param(90.0, low=0)}
    result = simroot.optimize(model, params, {"area": ">=100"}, minimize="x + 4*y", seed=1)
    x, y = result.params.values()
    assert x * y >= 100
    assert_near(result, x + 4 * y, 40)


def test_a_profit_is_maximized_and_its_interval_holds_the_truth():
    def model(rng, order):
        return {"sales": np.minimum(order, rng.uniform(0, 200, 30)).mean()}

    params = {"order": Param(500.0, low=0)}
    result = simroot.optimize(model, params, maximize="9*sales - 3*order", seed=1)
    order = result.params["order"]
    profit = 9 * (order - order**2 / 400) - 3 * order
    assert_near(result, -profit, -400)
    assert result.objective_interval[0] < profit < result.objective_interval[1]


def test_whole_and_real_parameters_are_traded():
    def model(rng, count, speed):
        return {"output": count * speed * rng.uniform(0.98, 1.02)}

    params = {"count": whole(20), "speed": Param(1.0, low=0.1)}
    cost = "10*count + 60*speed"
    result = simroot.optimize(model, params, {"output": ">=6"}, minimize=cost, seed=1)
    assert result.params["count"] * result.params["speed"] >= 6
    assert_near(result, result.objective, 120)


def test_departures_stay_in_order_and_are_spread_evenly():
    def model(rng, first, second):
        assert 0 <= first <= second <= 60
        times, arrivals = np.array([first, second, 60]), rng.uniform(0, 60, 300)
        return {"wait": np.mean(times[np.searchsorted(times, arrivals)] - arrivals)}

    params = dict.fromkeys(["first", "second"], Param(5.0, 0, 60))
    result = simroot.optimize(model, params, minimize="wait", constraints="first <= second", seed=1)
    gaps = np.diff([0, *result.params.values(), 60])
    assert_near(result, gaps @ gaps / 120, 10)
    assert not result.warnings


def test_a_limit_on_an_output_that_is_0_or_1():
    def model(rng, stock):
        return {"out": rng.integers(10) >= stock}

    result = simroot.optimize(
        model, {"stock": whole(3)}, {"out": "<=0.26"}, minimize="stock", seed=1
    )
    assert result.converged and result.params == {"stock": 8}


@pytest.mark.parametrize("limit", [{"p90(waits)": "<=0.9"}, {"late/calls": "<=0.08"}])
def test_a_long_trade_is_found_where_every_short_one_loses_by_rounding(limit):
    def model(rng, juniors, seniors):
        waits = rng.exponential(1 / max(juniors + 1.7 * seniors - 12, 0.05), 200)
        return {"waits": waits, "late": np.sum(waits > 1), "calls": waits.size}

    params = {"juniors": Param(1, low=0, integer=True), "seniors": Param(8, low=0, integer=True)}
    result = simroot.optimize(model, params, limit, minimize="100*juniors + 185*seniors", seed=1)
    assert_near(result, result.objective, 1485, rtol=0.011)


def test_a_lower_valley_is_found():
    def model(rng, x):
        return {"cost": min(10 + (x - 10) ** 2, 8 + (x - 21) ** 2 / 4) + rng.normal()}

    result = simroot.optimize(model, {"x": 9.0}, minimize="cost", seed=1)
    assert_near(result, 8 + (result.params["x"] - 21) ** 2 / 4, 8)


def test_the_search_follows_a_crease():
    def cost(x, y):
        return 10 + 4 * abs(x - 1.7 * y) + abs(y - 9)

    result = simroot.optimize(lambda x, y: {"f": cost(x, y)}, {"x": 3.0, "y": 3.0}, minimize="f")
    assert_near(result, cost(**result.params), 10)


@pytest.mark.parametrize("outcome", [lambda: 1 / 0, lambda: {"wait": np.nan}])
def test_the_search_goes_around_designs_where_the_model_fails(outcome):
    def model(rng, nurses, doctors):
        return ward(rng, nurses, doctors) if nurses > 5 and doctors > 2 else outcome()

    params = dict.fromkeys(WAGES, whole(12))
    result = simroot.optimize(model, params, {"wait": "<=4.5"}, minimize=WAGES, seed=1)
    assert result.converged and result.params == {"nurses": 7, "doctors": 3}


def test_common_random_numbers_are_not_needed():
    def model(rng, x, y):
        own = np.random.default_rng([rng.integers(2**62), abs(hash((x, y)))])
        return {"f": 50 + (x - 8) ** 2 + (x + y - 20) ** 2 + own.normal()}

    result = simroot.optimize(model, {"x": 1.0, "y": 2.0}, minimize="f", seed=1)
    x, y = result.params.values()
    assert_near(result, 50 + (x - 8) ** 2 + (x + y - 20) ** 2, 50)


def test_many_noisy_directions_do_not_pass_for_progress():
    best = np.linspace(5, 15, 16)

    def model(rng, **x):
        miss = np.array(list(x.values())) - best
        return {"f": 20 + np.mean(miss**2 + miss * rng.standard_normal(best.size))}

    params = {f"x{i}": 20.0 for i in range(best.size)}
    result = simroot.optimize(model, params, minimize="f", seed=1, max_replications=8000)
    assert_near(result, 20 + np.mean((list(result.params.values()) - best) ** 2), 20)
