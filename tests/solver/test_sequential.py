"""The sequential test itself: its error rate over all looks, and its bounds against exact ones."""

import numpy as np
import pytest
from scipy import stats

from simroot.solver.sequential.looks import FIRST_LOOK, sample_size, threshold
from simroot.solver.sequential.record import Record
from simroot.stats.moments import OutputRows, RunningMoments
from tests.benchmarks.false_verdicts import verdict


def record_of(amounts, weights=None):
    draws = OutputRows(np.c_[amounts].astype(float), None if weights is None else np.c_[weights])
    return Record.of(draws, RunningMoments.of(draws, np.zeros(1)), np.zeros(1))


@pytest.mark.parametrize("risk", [0.025, 0.1])
def test_all_looks_together_spend_what_is_planned(risk):
    stages = range(FIRST_LOOK, FIRST_LOOK + 52)
    sizes = np.array([sample_size(stage) for stage in stages])
    steps = np.random.default_rng(0).standard_normal((60_000, sizes.size))
    z = (steps * np.sqrt(np.diff(sizes, prepend=0))).cumsum(1) / np.sqrt(sizes)
    crossed = (z > [threshold(stage, risk) for stage in stages]).any(1).mean()
    assert crossed == pytest.approx(risk * 54 / 72, rel=0.08)


@pytest.mark.parametrize(("events", "n"), [(0, 100), (1, 100), (5, 1000), (40, 200)])
def test_the_bound_on_a_0_1_output_is_close_to_clopper_and_pearson(events, n):
    record = record_of(np.arange(n) < events)
    upper = (
        record.residual
        + record.bound_distances(2.7, np.array([record.residual, 1 - record.residual]))[1]
    )
    exact = stats.beta.ppf(stats.norm.cdf(2.7), events + 1, n - events)
    assert exact <= upper[0] <= 1.07 * exact


def test_the_bound_on_a_normal_output_is_close_to_students():
    sample = stats.norm.ppf((np.arange(200) + 0.5) / 200)
    record = record_of(sample)
    student = stats.t.ppf(stats.norm.cdf(3), 199) * stats.sem(sample)
    assert record.bound_distances(3, record.extremes) == pytest.approx(student, rel=0.1)


def test_empty_replications_add_no_certainty():
    rng = np.random.default_rng(0)
    amounts, weights, empty = rng.exponential(size=40), rng.uniform(1, 3, 40), np.zeros(400)
    full, padded = record_of(amounts, weights), record_of([*amounts, *empty], [*weights, *empty])
    assert padded.residual == pytest.approx(full.residual)
    assert padded.error == pytest.approx(full.error, rel=0.02)
    assert padded.filled == 40


@pytest.mark.parametrize("name", ["exponential", "event-0.5%", "rare-loss"])
def test_an_output_on_its_target_is_seldom_proved_to_be_below_it(name):
    assert sum(verdict(name, seed, 100) > 0 for seed in range(100)) <= 4
