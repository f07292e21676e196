"""`simroot.solve` with the default method, on problems whose roots are known."""

import json
import math
import time

import numpy as np
import pytest
from kinds import scrambled
from oracles import assert_found, noise, square, stockout
from scipy import stats

import simroot

POSITIVE = [(0, math.inf)]


@pytest.mark.parametrize("oracle", [square, scrambled(square)], ids=["common", "scrambled"])
def test_the_papers_square(oracle):
    assert_found(simroot.solve(oracle, 5, 2, bounds=POSITIVE, seed=1), 2**0.5)


@pytest.mark.parametrize("start", [0, 0.2, 200, 200_000])
def test_a_step_output_from_any_start(start):
    result = simroot.solve(stockout, start, 0.05, bounds=POSITIVE, rtol=0.02, seed=2)
    assert_found(result, stats.gamma(4, scale=25).isf(0.05))


def test_three_coupled_parameters_with_shuffled_outputs():
    slope = np.array([[0.2, -1, 0.3], [500, 100, 0], [0, 0.004, 0.01]])
    root, spread = np.array([2.0, -3.0, 40.0]), np.array([1, 300, 0.01])
    result = simroot.solve(
        lambda x, rng, n: slope @ x + spread * noise(rng, n, 3), [1, 1, 1], slope @ root, seed=3
    )
    assert_found(result, root)
    exact = np.linalg.inv(slope) @ np.diag(spread**2) @ np.linalg.inv(slope).T
    scale = np.sqrt(np.diag(result.covariance) / np.diag(exact))
    assert result.covariance == pytest.approx(exact * np.outer(scale, scale), rel=0.5, abs=1e-5)


def test_no_event_yet_is_not_taken_for_no_noise():
    def rare(x, rng, n):
        return rng.standard_exponential(n) > x

    result = simroot.solve(rare, 50, 0.001, bounds=POSITIVE, rtol=0.05, seed=4)
    assert_found(result, math.log(1000))
    assert not result.warnings


def test_a_few_replications_that_agree_are_not_taken_for_no_noise():
    def even_odds(x, rng, n):
        return rng.normal(100, 15, n) > x

    for seed in range(60):
        result = simroot.solve(even_odds, 10, 0.5, bounds=POSITIVE, rtol=0.05, seed=seed)
        assert result.converged and not result.warnings, seed


def test_coupling_that_shows_only_near_the_root_is_found():
    def overflow(x, rng, n):
        shared = 0.8 * max(x[0] - 8, 0)
        return [x[0], x[1] + shared] + noise(rng, n, 2) * [1, 0.1]

    result = simroot.solve(overflow, [1, 1], [10, 6.6], seed=5)
    assert_found(result, [10, 5])
    assert result.covariance[0, 1] == pytest.approx(-0.8 * result.covariance[0, 0], rel=0.2)


def test_a_hundred_independent_parameters_cost_little_more_than_ten():
    def cost(count):
        root = np.linspace(5, 50, count)
        result = simroot.solve(
            lambda x, rng, n: np.sqrt(x) + noise(rng, n, count),
            np.ones(count),
            np.sqrt(root),
            bounds=POSITIVE * count,
            tol=0.1 * np.sqrt(root),
            seed=6,
        )
        assert_found(result, root)
        return result.replications

    assert cost(100) <= 2 * cost(10)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_root_at_zero_stops_at_a_floor_in_the_parameters_units(unit):
    result = simroot.solve(lambda x, rng, n: x / unit + noise(rng, n), unit, 0, seed=7)
    assert_found(result, 0)
    assert 0.01 < result.tolerance["x.0"] / unit < 0.1
    assert "floor" in result.message


def test_the_floor_is_not_used_away_from_zero():
    result = simroot.solve(lambda x, rng, n: x + noise(rng, n), 1000, 1, seed=8)
    assert result.tolerance["x.0"] == pytest.approx(0.01 * result.x[0])
    assert "floor" not in result.message


def test_a_model_with_no_noise_is_an_ordinary_equation():
    result = simroot.solve(lambda x, rng, n: np.full(n, x[0] ** 2), 5, 2, tol=1e-9, seed=9)
    low, high = result.intervals["x.0"]
    assert result.converged and low <= 2**0.5 <= high and high - low <= 2e-9
    assert result.replications < 200
    assert "no noise" in result.warnings[0]


def test_one_seed_gives_one_result_and_a_fresh_seed_is_reported():
    first = simroot.solve(square, 5, 2, rtol=0.05)
    assert simroot.solve(square, 5, 2, rtol=0.05, seed=first.seed).to_dict() == first.to_dict()
    assert simroot.solve(square, 5, 2, rtol=0.05, seed=first.seed + 1).x != first.x


def test_the_oracle_is_called_in_bounded_blocks():
    sizes = []

    def recorded(x, rng, n):
        sizes.append(n)
        return square(x, rng, n)

    result = simroot.solve(recorded, 5, 2, tol=1e-3, seed=10)
    assert sum(sizes) == result.replications > 400_000
    assert max(sizes) <= 10_000


def test_a_callback_sees_each_iteration_and_can_stop_the_run():
    seen = []

    def stop_late(result):
        seen.append(result)
        if result.replications > 500:
            raise StopIteration

    result = simroot.solve(square, 5, 2, tol=1e-4, seed=11, callback=stop_late)
    assert result.status == "interrupted" and {r.status for r in seen} == {"running"}
    assert [row["iteration"] for row in result.history] == list(range(1, len(seen) + 1))
    assert abs(result.x[0] - 2**0.5) < 2 * result.half_width[0] < 0.2


def test_ctrl_c_keeps_the_estimate_so_far():
    def impatient(x, rng, n):
        if n > 1000:
            raise KeyboardInterrupt
        return square(x, rng, n)

    result = simroot.solve(impatient, 5, 2, tol=1e-4, seed=12)
    assert result.status == "interrupted"
    assert abs(result.x[0] - 2**0.5) < 2 * result.half_width[0] < 0.2


def test_time_runs_out(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])

    def slow(x, rng, n):
        clock[0] += n
        return square(x, rng, n)

    result = simroot.solve(slow, 5, 2, tol=1e-4, seed=13, max_time=3000)
    assert result.status == "budget" and "max_time" in result.message
    assert 2900 < result.replications <= 3000


def test_what_is_unknown_is_null_in_json():
    result = simroot.solve(square, 5, 2, max_replications=3, seed=14)
    data = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (data["status"], data["intervals"]["x.0"]) == ("budget", [None, None])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"x0": [1, 2]}, "one target for each"),
        ({"x0": math.nan}, "finite"),
        ({"target": math.inf}, "finite"),
        ({"target": "about 2"}, "<=5"),
        ({"bounds": [(6, 7)]}, "outside its bounds"),
        ({"bounds": (0, 7)}, "list of 1"),
        ({"bounds": [(7, 0)]}, "nothing to search"),
        ({"tol": 0}, "above zero"),
        ({"tol": [1, 2]}, "2 values for 1"),
        ({"tol": {"x": 1}}, "x.0"),
        ({"rtol": "1%"}, "must be a number"),
        ({"confidence": 95}, "such as 0.95"),
        ({"seed": -1}, "at least 0"),
        ({"max_replications": 0}, "at least 1"),
        ({"method": "newton"}, "bounding-ra or paper"),
        ({"oracle": lambda x, rng, n: 1.0}, "a row for each replication"),
    ],
)
def test_a_wrong_call_says_what_to_do(change, words):
    with pytest.raises((ValueError, TypeError), match=words):
        simroot.solve(**{"oracle": square, "x0": 5, "target": 2} | change)
