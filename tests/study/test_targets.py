"""Each kind of target, calibrated to an exact answer and reported in the user's units."""

import math

import numpy as np
import pytest
from scipy import stats

import simroot
from simroot import Param

Z90 = stats.norm.ppf(0.9)


def solved(model, target, exact, start=1.0, **options):
    """Calibrate x, and require it within twice its half-width of the exact answer."""
    params = {"x": Param(start, low=0.01)}
    result = simroot.calibrate(model, params, target, **{"rtol": 0.03, "seed": 1} | options)
    low, high = result.intervals["x"]
    assert result.converged
    assert abs((low + high) / 2 - exact) <= high - low
    return result


def day(rng, x):
    """A quiet or a busy day, or now and then none at all. Waits are longer on a busy one."""
    count = rng.choice([0, 2, 18])
    waits = x * count * rng.uniform(0.5, 1.5, count)
    return {"waits": list(waits), "total": waits.sum(), "count": count}


#: The mean wait of a customer at x = 1. The mean of the daily means would be 10.
POOLED = (2 * 2 + 18 * 18) / 20


@pytest.mark.parametrize("name", ["waits", "total/count", "total / count"])
def test_lists_and_ratios_are_pooled_over_replications(name):
    result = solved(day, {name: 8.2}, exact=8.2 / POOLED)
    low, high = result.output_intervals[name]
    assert low < 8.2 < high < 9


def test_a_percentile_of_a_list():
    def model(rng, x):
        return {"times": rng.exponential(1 / x, rng.poisson(20))}

    result = solved(model, {"p90(times)": 5}, exact=math.log(10) / 5)
    low, high = result.output_intervals["p90(times)"]
    assert result.targets == {"p90(times)": 5}
    assert result.outputs["p90(times)"] == pytest.approx(5, rel=0.01)
    # The percentile is inversely proportional to x, so both are known equally well.
    assert (high - low) / 2 / 5 == pytest.approx(result.half_width[0] / result.x[0], rel=0.5)


def test_a_percentile_of_a_number_is_taken_across_replications():
    solved(lambda rng, x: {"peak": x + rng.normal()}, {"p90(peak)": 10}, exact=10 - Z90)


@pytest.mark.parametrize("limit", ["<=10", ">=10"])
def test_a_percentile_under_a_limit_is_shown_on_its_safe_side(limit):
    result = solved(lambda rng, x: {"w": rng.normal(x, 2, 10)}, {"p90(w)": limit}, 10 - 2 * Z90)
    low, high = result.output_intervals["p90(w)"]
    truth = result.params["x"] + 2 * Z90
    assert abs(result.outputs["p90(w)"] - truth) <= high - low
    assert (result.outputs["p90(w)"] < 10) == (limit == "<=10")


def test_whole_numbers_show_their_own_percentiles_and_nobody_served_never_meets_one():
    def ward(rng, beds):
        return {"waits": rng.exponential(10 / beds, 50) if beds else []}

    beds = {"beds": Param(0, low=0, integer=True)}
    result = simroot.calibrate(ward, beds, {"p90(waits)": "<=5"}, seed=1)
    assert result.converged and result.params == {"beds": 5}
    [fewer] = result.neighbours["beds"]
    for count, shown in ((5, vars(result)), (4, fewer)):
        low, high = shown["output_intervals"]["p90(waits)"]
        assert abs(shown["outputs"]["p90(waits)"] - 10 * math.log(10) / count) <= high - low < 2


@pytest.mark.parametrize(("limit", "start", "answer"), [("<=4", 1, 4), (">=4", 9, 4)])
def test_observations_equal_to_the_level_meet_either_limit(limit, start, answer):
    def model(rng, n):
        return {"w": np.where(rng.random(40) < 0.5, n, 0)}

    result = simroot.calibrate(model, {"n": Param(start, 0, 20, True)}, {"p90(w)": limit}, seed=1)
    assert (result.params["n"], result.outputs["p90(w)"]) == (answer, 4)


@pytest.mark.parametrize("name", ["a/b", "p90(a)", "c.d"])
def test_an_exact_name_wins(name):
    def model(rng, x):
        return {"a": x, "b": 7.0, "c": {"d": 5 * x}, name: 2 * x + rng.normal(0, 0.1)}

    solved(model, {name: 6}, exact=3)


def test_the_parts_of_an_expression_may_hold_slashes_and_paths():
    def model(rng, x):
        return {"km/h": x * rng.uniform(1, 3), "by": {"lane": [4.0, 9.0]}}

    solved(model, {"km/h/by.lane.0": 2}, exact=4)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("p90(wiats)", "Did you mean 'waits'"),
        ("total/cuont", "Did you mean 'count'"),
        ("p100(waits)", "between 0 and 100"),
        ("waits/count", "sum or its mean"),
    ],
)
def test_a_wrong_expression_is_explained(name, words):
    with pytest.raises(ValueError, match=words):
        simroot.calibrate(day, {"x": 1}, {name: 1})


def test_an_ambiguous_ratio_is_refused():
    with pytest.raises(ValueError, match="a over b/c or as a/b over c"):
        simroot.calibrate(
            lambda x: dict.fromkeys(["a", "b/c", "a/b", "c"], x), {"x": 1}, {"a/b/c": 1}
        )
