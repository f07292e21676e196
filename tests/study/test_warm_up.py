"""`check` finds the warm-up of queues whose behaviour is known, and none where there is none."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simroot.api.check import check
from simroot.stats.truncation import mser
from tests.benchmarks.warm_ups import queue


@pytest.mark.parametrize("seed", range(3))
def test_a_queue_that_starts_full_has_a_warm_up(seed):
    found = check(lambda rng: {"waits": queue(rng, 0.8, waiting=50), "served": 1000}, seed=seed)
    # The backlog of 40 drains by 0.2 for each customer, and so lasts for about 200 of them.
    assert list(found.warm_up) == ["waits"] and found.warm_up["waits"]["steady"]
    assert 150 <= found.to_dict()["warm_up"]["waits"]["observations"] <= 500
    assert "really starts empty" in found.notes[0]


@pytest.mark.parametrize("seed", range(3))
def test_an_overloaded_queue_is_not_steady(seed):
    found = check(lambda rng: {"waits": queue(rng, 1.1, customers=300)}, seed=seed)
    assert found.warm_up["waits"]["steady"] is False
    assert "depend on the run's length" in found.notes[0]


def test_independent_draws_have_no_warm_up():
    def model(rng):
        size = rng.poisson(200)
        return {"skewed": rng.lognormal(0, 1.5, size), "rare": 1.0 * (rng.random(size) < 0.02)}

    found = [check(model, seed=seed).warm_up for seed in range(20)]
    for name in ("skewed", "rare"):
        assert sum(each[name] == {"observations": 0, "steady": True} for each in found) >= 19


def test_a_short_list_is_not_judged():
    found = check(lambda rng: {"few": rng.random(5)}, seed=1)
    assert found.warm_up == {"few": {"observations": 0, "steady": None}}


@given(st.lists(st.integers(-9, 9), min_size=2, max_size=30))
def test_mser_minimises_the_marginal_standard_error(values):
    series = np.array(values, dtype=float)
    errors = [series[cut:].var() / series[cut:].size for cut in range(series.size // 2 + 1)]
    assert errors[mser(series)] == pytest.approx(min(errors), abs=1e-9)
