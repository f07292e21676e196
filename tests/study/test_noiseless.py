"""A model that draws no random number is run once at each point, and hidden noise is caught."""

import random
import zlib

import pytest

import simroot

N = {"n": simroot.Param(0, 0, 31, integer=True)}


def calibrate(model, params, targets, **options):
    return simroot.calibrate(model, params, targets, seed=1, progress=False, **options)


def hidden_uniform(seed):
    """A random number that simroot cannot see being drawn."""
    return zlib.crc32(str(seed).encode()) / 2**32


def formula(n):
    return {"y": 1.53 - 0.03 * n}


def unused_generator(rng, n):
    return formula(n)


def fixed_schedule(env, n):
    env.run(env.timeout(formula(n)["y"]))
    return {"y": env.now}


@pytest.mark.parametrize("model", [formula, unused_generator, fixed_schedule])
@pytest.mark.parametrize("target", ["<=1.3", 1.3])
def test_an_integer_takes_few_runs(model, target):
    result = calibrate(model, N, {"y": target})
    assert result.converged and result.params == {"n": 8} and result.replications <= 30
    assert "saw no noise" in result.warnings[0]


def test_a_yes_or_no_output():
    result = calibrate(lambda n: {"fits": n >= 8}, N, {"fits": ">=0.9"})
    assert result.converged and result.params == {"n": 8} and result.replications <= 30


@pytest.mark.parametrize("target", ["<=11.5", 11.3])
def test_a_percentile(target):
    def run(n):
        return {"waits": [k / (n + 1) for k in range(1, 112)]}

    result = calibrate(run, N, {"p90(waits)": target})
    assert result.converged and result.params == {"n": 8} and result.replications <= 30


def test_a_budget_that_covers_only_the_single_runs_is_enough():
    result = calibrate(formula, N, {"y": "<=1.3"}, max_replications=30)
    assert result.converged and result.params == {"n": 8}


def test_real_parameters():
    result = calibrate(lambda x: {"y": x**2}, {"x": 1.0}, {"y": 7})
    assert result.converged and result.params["x"] == pytest.approx(7**0.5, rel=1e-3)
    assert result.replications <= 30


def test_a_search_that_cannot_finish_still_ends_on_its_budget():
    result = calibrate(lambda n: {"y": 0.0}, N, {"y": "<=1e-9"}, max_replications=300)
    assert result.status == "budget"


def test_hidden_noise_that_shows_at_the_start():
    def run(seed, n):
        return {"y": (10 - n) * 2 * hidden_uniform(seed)}

    assert calibrate(run, N, {"y": "<=2.5"}).params == {"n": 8}


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("hidden", [True, False])
def test_noise_that_the_start_does_not_show(hidden, seed):
    def run(seed, n):  # the mean is 2(n - 3) from n = 3 on
        if n <= 3:
            return {"y": 0.0}
        uniform = hidden_uniform(seed) if hidden else random.Random(seed).random()
        return {"y": (n - 3) * 4 * uniform}

    result = simroot.calibrate(run, N, {"y": ">=9"}, seed=seed, progress=False)
    assert result.converged and result.params == {"n": 8}
    assert not any("no noise" in warning for warning in result.warnings)


@pytest.mark.parametrize("seed", range(5))
def test_a_hidden_rare_event_is_not_taken_for_no_noise(seed):
    def run(seed, n):
        return {"lost": hidden_uniform(seed) < 0.1 * n}

    result = simroot.calibrate(run, N, {"lost": "<=0.15"}, seed=seed, progress=False)
    assert result.converged and result.params == {"n": 1}


def test_a_checkpoint_repeats_nothing(tmp_path):
    calls = []

    def run(n):
        calls.append(n)
        return formula(n)

    first = calibrate(run, N, {"y": "<=1.3"}, checkpoint=tmp_path / "run.db")
    calls.clear()
    again = calibrate(run, N, {"y": "<=1.3"}, checkpoint=tmp_path / "run.db")
    assert again.to_dict() == first.to_dict() and not calls
