"""Inequality targets on real parameters."""

import numpy as np
import pytest

import simroot


def solve(means, start, targets, bounds=(0.01, None), noise=1.0, seed=1, **options):
    def oracle(x, rng, n):
        return np.array(means(*x)) + noise * rng.standard_normal((n, np.size(targets)))

    bounds = bounds if isinstance(bounds, list) else [bounds] * np.size(start)
    return simroot.solve(oracle, start, targets, bounds=bounds, seed=seed, **options)


@pytest.mark.parametrize(
    ("means", "target", "end"),
    [
        (lambda x: x, "<=10", 0),
        (lambda x: x, ">=10", 1),
        (lambda x: 100 / x, "<=10", 1),
        (lambda x: 100 / x, ">=10", 0),
    ],
)
@pytest.mark.parametrize("method", ["bounding-ra", "paper"])
def test_the_answer_is_the_safe_end(means, target, end, method):
    result = solve(means, 3, target, method=method, tol=0.3)
    assert result.converged and result.half_width <= 0.3
    assert result.params["x.0"] == result.intervals["x.0"][end] == pytest.approx(10, abs=0.9)
    low, high = result.output_intervals["y.0"]
    assert high <= 10 if target.startswith("<") else low >= 10


def test_the_safe_end_is_safe_as_often_as_promised():
    answers = [solve(lambda x: x, 3, "<=10", seed=seed, tol=0.2).x[0] for seed in range(40)]
    assert sum(answer <= 10 for answer in answers) >= 36
    assert np.mean(answers) == pytest.approx(9.8, abs=0.05)


def test_a_budget_that_ends_early_still_gives_the_safe_end():
    result = solve(lambda x: x, 3, ">=10", tol=0.001, max_replications=1000)
    low, high = result.intervals["x.0"]
    assert result.status == "budget" and 9.7 < low < high == result.params["x.0"] < 10.3


@pytest.mark.parametrize("targets", [["<=20"], ["<=20", "<=30"]])
@pytest.mark.parametrize(("sign", "answer", "side"), [(1, 4.321, "upper"), (-1, 0.7, "lower")])
def test_a_target_that_holds_at_the_bound(targets, sign, answer, side):
    result = solve(lambda x: sign * x, 2, targets, bounds=(0.7, 4.321))
    assert result.converged and result.intervals["x.0"] == (answer, answer)
    assert f"even at the {side} bound" in result.message and result.replications < 500


@pytest.mark.parametrize("targets", [["<=5"], ["<=5", "<=7"]])
def test_an_output_that_never_leaves_zero(targets):
    from_zero, unclear = (solve(lambda x: 0, 2, targets, (low, 3), noise=0) for low in (0, 1))
    assert from_zero.converged and from_zero.params["x.0"] == 3
    assert unclear.status == "flat" and "cannot tell whether more or less" in unclear.message


@pytest.mark.parametrize("targets", [[">=7"], [">=1", ">=7"]])
def test_a_target_out_of_reach(targets):
    result = solve(lambda x: x, 2, targets, bounds=(1, 5))
    assert result.status == "unreachable" and "No value of x.0 from 1 to 5" in result.message


def test_a_bound_just_short_of_the_boundary_is_not_called_safe():
    assert solve(lambda x: x, 2, ">=5.02", bounds=(1, 5)).status == "unreachable"


def test_a_target_that_holds_for_ever_has_no_tightest_value():
    result = solve(lambda x: 5 - 1 / x, 2, "<=7", bounds=(1, None))
    assert result.status == "flat" and "no tightest value" in result.message


def test_the_safe_side_of_a_jump():
    result = solve(np.floor, 2, ">=7.5", noise=0.1)
    assert result.converged and 8 <= result.params["x.0"] < 8.2


@pytest.mark.parametrize(
    ("means", "target", "warning"),
    [
        (np.ceil, ">=7.5", "just above 7, and may behave as 8"),
        (np.floor, "<=7.5", "just below 8, and may behave as 7"),
        (np.round, ">=7.5", "Do not round x.0"),
    ],
)
def test_a_limit_that_is_met_by_a_jump_is_warned_of(means, target, warning):
    result = solve(means, 2.3, target, noise=0.1)
    assert warning in result.warnings[0] and "integer=True" in result.warnings[0]


def test_coupled_parameters_are_not_said_to_be_at_an_end():
    result = solve(lambda a, b: [a + b, a - b], [1, 1], [">=10", "<=2"], noise=0.2)
    assert "coupled" in result.message and "safe end" not in result.message
    assert "safe end" in solve(lambda a, b: [a, b], [1, 1], [">=10", "<=2"], noise=0.2).message


@pytest.mark.parametrize("start", [1, 10])
def test_an_output_that_comes_to_rest_on_its_target(start):
    result = solve(lambda x: max(0, x - 3.1), start, "<=0", noise=0)
    assert result.converged and 3.1 * 0.98 <= result.params["x.0"] <= 3.1


@pytest.mark.parametrize("start", [0.02, 15, 20_000])
@pytest.mark.parametrize(("least", "root", "binding"), [(17.5, 17.5, "y.1"), (5, 100 / 7.4, "y.0")])
def test_several_limits_name_the_one_that_binds(start, least, root, binding):
    result = solve(lambda x: [100 / x, x, 0], start, ["<=7.4", f">={least}", "<=3"])
    assert result.converged and f"binds x.0 is {binding}" in result.message
    assert result.params["x.0"] == result.intervals["x.0"][1] == pytest.approx(root, rel=0.03)
    assert np.isfinite(list(result.outputs.values())).all()


def test_two_limits_that_bind_at_once():
    result = solve(lambda x: x, 2, ["<=10", "<=10"], tol=0.2)
    low, high = result.intervals["x.0"]
    assert result.converged and result.params["x.0"] == low <= 10 <= high <= low + 0.4


def test_limits_that_pull_opposite_ways():
    window, none = (solve(lambda x: x, 2, [f"<={most}", ">=12"]) for most in (15, 10))
    assert window.converged and window.params["x.0"] == pytest.approx(12.1, abs=0.25)
    assert none.status == "unreachable" and "both y.1 and y.0" in none.message


def test_each_parameter_goes_to_its_own_safe_end():
    result = solve(lambda a, b, c: [b, c, a], [2, 2, 2], ["<=10", 5, ">=12"])
    (_, high), (low, _), middle = result.intervals.values()
    assert result.converged and result.x[:2].tolist() == [high, low]
    assert result.x[2] == pytest.approx(np.mean(middle), abs=0.01)


def test_coupled_parameters_are_safe_together():
    def means(a, b):
        return np.array([a - 0.8 * b, b - 0.8 * a])

    results = [solve(means, [2, 2], [">=2", ">=2"], seed=seed, rtol=0.03) for seed in range(10)]
    assert all(r.converged and np.all(r.half_width <= 0.03 * r.x) for r in results)
    assert np.mean([means(*result.x) >= 2 for result in results]) >= 0.85


def test_one_parameter_stops_at_its_bound_and_the_other_is_solved():
    bounds = [(0, 5), (0, None)]
    result = solve(lambda a, b: [a, b + 0.3 * a], [2, 2], ["<=20", "<=11.5"], bounds)
    assert result.converged and result.intervals["x.0"] == (5, 5)
    assert result.params["x.1"] == pytest.approx(9.9, abs=0.2)
