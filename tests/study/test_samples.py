"""Intervals must hold the exact answer as often as they claim, and not be needlessly wide."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from simroot.core.targets import Quantity
from simroot.stats.estimators import empty_sample
from simroot.stats.quantiles import LAYER_SIZE, Observations

TRIALS = 300
Z90 = stats.norm.ppf(0.9)
P90, MEAN = Quantity("p90", "w", tail=0.1), Quantity("mean", "w")


def correlated(rng, x):
    """Standard normal observations times x, of which 64% of the variance is the day's."""
    return x * (0.8 * rng.normal() + 0.6 * rng.normal(size=rng.poisson(30)))


#: A quantity, a replication at x, the exact value at x, and the replications in a sample.
CASES = {
    "percentile of correlated lists": (P90, correlated, lambda x: x * Z90, 50),
    "percentile of a number": (P90, lambda rng, x: x * rng.normal(), lambda x: x * Z90, 60),
    "mean of correlated lists": (MEAN, lambda rng, x: x + correlated(rng, x), lambda x: x, 30),
    "rare event": (MEAN, lambda rng, x: float(rng.random() < x / 20), lambda x: x / 20, 40),
}


@pytest.mark.parametrize("case", CASES)
def test_intervals_hold_values_and_paired_differences(case):
    quantity, replicate, exact, replications = CASES[case]
    values, differences = [], []
    for trial in range(TRIALS):
        samples = [empty_sample(quantity), empty_sample(quantity)]
        for x, sample in zip((1, 2), samples, strict=True):
            rng = np.random.default_rng(trial)
            for _ in range(replications):
                sample.add({"w": replicate(rng, x)})
        values.append(samples[1].estimate(0.95))
        differences.append(samples[1].difference(samples[0], 0.95))
    for estimates, truth in ((values, exact(2)), (differences, exact(2) - exact(1))):
        value, low, high = np.array(estimates).T
        assert np.sum((low <= truth) & (truth <= high)) >= stats.binom.ppf(0.001, TRIALS, 0.95)
        assert np.median(high - low) < 2 * (2 * 1.96 * value.std())


def pooled(replications):
    seen = Observations()
    for values in replications:
        seen.add(np.array(values, dtype=float))
    return seen.pool


def test_observations_are_thinned_and_still_give_their_percentile():
    seen, rng = Observations(), np.random.default_rng(1)
    for _ in range(400):
        seen.add(rng.random(20_000))
    assert seen.pool.count == 400 * 20_000
    assert sum(layer.size for group in seen.groups for layer in group) < seen.pool.count / 100
    _, low, high = seen.pool.percentile(0.1, 0.999)
    assert low < 0.9 < high < low + 1 / LAYER_SIZE  # finer than any one group can tell


@settings(max_examples=60)
@given(st.lists(st.lists(st.integers(-5, 5), max_size=9), max_size=12), st.integers(1, 63))
def test_a_small_sample_gives_its_exact_percentile(replications, sixty_fourths):
    share = sixty_fourths / 64
    value, low, high = pooled(replications).percentile(1 - share, 0.95)
    if everything := sum(replications, []):
        assert low <= value == np.quantile(everything, share, method="inverted_cdf") <= high
    else:
        assert math.isnan(value)


def test_numbers_get_the_classical_order_statistics():
    pool = pooled([[rank] for rank in range(1, 101)])
    assert pool.percentile(0.5, 0.95) == (50, 40, 61)
    assert pool.percentile(0.01, 0.95).high == math.inf


def test_thinning_keeps_the_count_and_the_ranks():
    everything = np.random.default_rng(1).random((400, 2500))
    pool = pooled(everything)
    assert pool.count == everything.size
    for share in (0.5, 0.9, 0.999):
        assert pool.value_at(1 - share) == pytest.approx(np.quantile(everything, share), abs=1e-3)
