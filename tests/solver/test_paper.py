from itertools import groupby

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kinds import scrambled
from oracles import assert_found, square, stockout
from scipy import stats

import simroot
from simroot.solver.roots.paper.paper_method import Average


def solve(oracle, x0, target, seed=0, **options):
    options.setdefault("max_replications", 500_000)
    return simroot.solve(oracle, x0, target, method="paper", seed=seed, **options)


def line(x, rng, n):
    return x + rng.standard_normal((n, x.size))


def test_the_papers_square_root():
    result = solve(square, 5, 2, bounds=[(0, None)])
    assert_found(result, 2**0.5)
    low, high = result.output_intervals["y.0"]
    assert abs(result.outputs["y.0"] - result.x[0] ** 2) < high - low < 0.1
    assert not result.warnings


@pytest.mark.parametrize("start", [10, 100_000])
def test_a_falling_step_function_from_either_plateau(start):
    assert_found(solve(stockout, start, 0.05, rtol=0.02), stats.gamma(4, scale=25).isf(0.05))


def test_three_coupled_parameters_with_shuffled_flipped_and_scaled_outputs():
    mix, root = np.array([[0.3, -0.2, 1], [1, 0.4, 0.2], [-0.3, 1, 0.4]]), np.array([2, 5, 3])

    def coupled(x, rng, n):
        u = mix @ (x - root)
        return (u + 0.5 * np.tanh(u) + rng.standard_normal((n, 3))) * [-100, 1, 0.01]

    assert_found(solve(coupled, [1, 1, 1], [0, 0, 0]), root)


@pytest.mark.parametrize("oracle", [square, scrambled(square)])
def test_intervals_hold_the_root(oracle):
    results = [solve(oracle, 5, 2, seed, bounds=[(0, None)], tol=0.03) for seed in range(40)]
    errors = np.array([abs(r.x[0] - 2**0.5) / r.half_width[0] for r in results])
    assert np.sum(errors <= 1) >= 34  # a true 95% falls short of this once in 300
    assert np.mean(errors) > 0.2  # and they are not twice as wide as they need be


def test_solutions_that_stay_near_their_start_do_not_narrow_the_intervals():
    oracle = scrambled(line)
    results = [solve(oracle, [1] * 8, [3] * 8, seed, tol=0.08) for seed in range(12)]
    assert np.mean([np.abs(r.x - 3) <= r.half_width for r in results]) >= 0.87


def test_sample_sizes_grow_by_a_tenth_rounded_up():
    sizes = []
    solve(lambda x, rng, n: sizes.append(n) or line(x, rng, n), 1, 3, tol=0.5)
    distinct = [size for size, _ in groupby(sizes)]
    assert distinct[distinct.index(1) :][:17] == [*range(1, 12), 13, 15, 17, 19, 21, 24]


def test_the_average_and_its_variance_are_those_of_sections_5_and_7():
    solutions, sizes = np.random.default_rng(0).normal(size=(6, 2)), np.array([1, 2, 3, 5, 8, 13])
    average = Average(np.array([9.0, 9.0]))
    for solution, size in zip(solutions, sizes, strict=True):
        average.add(solution, size)
    mean = sizes @ solutions / sizes.sum()
    spread = (solutions - mean).T * sizes @ (solutions - mean) / 5
    assert average.x == pytest.approx(mean)
    assert average.spread(np.zeros(2)) == pytest.approx(spread)


def test_a_loose_tolerance_does_not_accept_the_bias_of_small_samples():
    # Samples of under 500 seldom hold an event, so their solutions all fall short of the root.
    def rare(x, rng, n):
        return rng.standard_exponential((n, 1)) > x

    assert_found(solve(rare, 1, 0.002, rtol=0.2), np.log(500))


@pytest.mark.parametrize("noise", [0, 1])
def test_a_root_at_zero_stops_on_the_floor(noise):
    result = solve(lambda x, rng, n: np.expm1(x) + noise * rng.standard_normal((n, 1)), 1, 0)
    assert_found(result, 0)
    assert "floor" in result.message


@pytest.mark.parametrize("rtol", [0.01, 1e-8])
def test_a_model_with_no_noise(rtol):
    result = solve(lambda x, rng, n: np.full(n, x[0] ** 2), 5, 2, bounds=[(0, None)], rtol=rtol)
    assert_found(result, 2**0.5)
    assert result.replications < 2000
    assert "no noise" in result.warnings[0]


@settings(max_examples=12)
@given(st.sampled_from([1e-6, -1, 1e6]), st.sampled_from([-1e-6, 1, 1e6]), st.floats(0, 1))
def test_any_units_and_a_root_near_a_bound_that_is_never_crossed(unit, output_unit, room):
    low, high = sorted([(3 - room) * unit, 10 * unit])

    def bounded(x, rng, n):
        assert low <= x[0] <= high
        return line(x / unit, rng, n) * output_unit

    result = solve(bounded, 8 * unit, 3 * output_unit, bounds=[(low, high)], rtol=0.02)
    assert result.converged and not result.warnings
    assert result.x[0] / unit == pytest.approx(3, abs=0.12)


def test_small_samples_with_no_root_do_not_lead_it_astray():
    # One replication in three never reaches the target, however large x is.
    result = solve(lambda x, rng, n: line(np.tanh(x), rng, n), 0.1, 0.6, rtol=0.05)
    assert_found(result, np.arctanh(0.6))


@pytest.mark.parametrize(
    ("status", "oracle", "x0", "target", "bounds"),
    [
        ("unreachable", line, 1, 5, [(0, 2)]),
        ("unreachable", line, 1, 2.2, [(0, 2)]),
        ("jump", lambda x, rng, n: line(np.round(x), rng, n), 1, 3.5, None),
        ("flat", lambda x, rng, n: line(0 * x, rng, n), 1, 3, None),
        ("flat", lambda x, rng, n: line(x.sum() * np.ones(2), rng, n), [1, 1], [5, 5], None),
    ],
)
def test_no_root_is_no_convergence(status, oracle, x0, target, bounds):
    assert solve(oracle, x0, target, bounds=bounds).status == status


def test_it_backs_off_from_failures_away_from_the_root():
    def fragile(x, rng, n):
        return line(x, rng, n) if x[0] > 2.5 else np.full(n, np.nan)

    result = solve(fragile, 4, 3)
    assert_found(result, 3)
    assert "backed off" in result.warnings[0]


def test_a_failure_at_the_root_is_an_error():
    def broken(x, rng, n):
        return line(x, rng, n) if abs(x[0] - 3) > 0.05 else np.full(n, np.nan)

    with pytest.raises(simroot.ModelError):
        solve(broken, 4, 3)


def test_a_budget_gives_an_interval_only_after_enough_solutions():
    early, late = (solve(line, 1, 3, tol=1e-4, max_replications=n) for n in (300, 5000))
    assert (early.status, late.status) == ("budget", "budget")
    assert early.replications <= 300 and early.half_width[0] == np.inf
    assert late.replications <= 5000 and abs(late.x[0] - 3) < 2 * late.half_width[0] < 0.2


def test_a_finished_run_goes_on_only_for_a_harder_goal(tmp_path):
    def model(rng, x):
        return x + rng.standard_normal()

    def run(tol):
        options = {"method": "paper", "seed": 0, "checkpoint": tmp_path / "run.sqlite"}
        return simroot.calibrate(model, {"x": 1}, {"value": 3}, tol=tol, **options)

    first, looser, tighter = run(0.2), run(0.3), run(0.08)
    assert first.replications == looser.replications < tighter.replications
    assert_found(looser, 3)
    assert_found(tighter, 3)
