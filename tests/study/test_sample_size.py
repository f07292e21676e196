"""`rtol` runs as many replications as its precision needs, and ends where it cannot be reached."""

from functools import partial

import pytest

import simroot

evaluate = partial(simroot.evaluate, control_variates=False, seed=1)


def relative_half_width(figures, name="y"):
    low, high = figures["output_intervals"][name]
    return (high - low) / 2 / abs(figures["outputs"][name])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("draw", ["normal", "exponential", "event"])
def test_it_stops_soon_after_the_interval_is_tight_enough(draw, seed):
    def model(rng):  # Each has a standard deviation as large as its mean.
        draws = {"normal": rng.normal(1), "exponential": rng.exponential()}
        return {"y": draws.get(draw, float(rng.random() < 0.5))}

    found = evaluate(model, rtol=0.1, seed=seed)
    assert relative_half_width(vars(found)) <= 0.1 and found.converged
    assert 0.6 < found.replications / (1.96 / 0.1) ** 2 < 1.5


def test_only_targets_count_if_there_are_any():
    def model(rng):
        return {"y": rng.normal(10), "other": rng.normal(0.5)}

    assert evaluate(model, targets={"y": 10}, rtol=0.1).replications == 30


def test_the_hardest_point_decides_for_a_sweep_and_a_comparison():
    def model(rng, mean):
        return {"y": rng.normal(mean)}

    options = {"rtol": 0.1, "seed": 1, "control_variates": False}
    for found in (
        simroot.sweep(model, {"mean": [10, 1.5]}, **options),
        simroot.compare(model, {"a": {"mean": 10}, "b": {"mean": 1.5}}, **options),
    ):
        assert 0.08 < relative_half_width(found.rows[1]) <= 0.1


def test_an_output_near_zero_ends_with_a_warning():
    found = evaluate(lambda rng: {"y": rng.normal()}, rtol=0.01)
    assert found.replications <= 2000 and "near zero" in found.warnings[0]


def test_a_side_output_that_is_always_zero_costs_nothing():
    found = evaluate(lambda rng: {"y": rng.normal(10), "lost": 0}, rtol=0.1)
    assert found.replications == 30 and "lost" in found.warnings[0]


def test_a_precision_out_of_reach_says_what_it_would_take():
    def model(rng):
        return {"y": rng.normal(1)}

    limited = evaluate(model, rtol=0.01, max_replications=300)
    assert not limited.converged and limited.replications < 300
    assert "max_replications" in limited.warnings[0]
    hopeless = evaluate(model, rtol=1e-4)
    assert not hopeless.converged and "would take about" in hopeless.warnings[0]
