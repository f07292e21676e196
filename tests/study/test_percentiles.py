"""The solver's share of observations beyond a level, turned back into a percentile."""

import math

import numpy as np
import pytest

from simroot.core.targets import Quantity, Sense, Target
from simroot.stats.intervals import Estimate
from simroot.study.percentile_targets import PercentileRecord

LEVEL = 10.0


def percentile(mean):
    return mean * math.log(10)


def share(mean):
    return math.exp(-LEVEL / mean)


@pytest.fixture(scope="module")
def record():
    """Exponential observations at five means, of which the last three are kept in full."""
    target = Target(Quantity("p90(w)", "w", tail=0.1), LEVEL, Sense.EQUAL)
    record, rng = PercentileRecord(target, 0.95, points=3), np.random.default_rng(1)
    for mean in (20.0, 0.1, 2.0, 4.2, 4.5):
        record.add(np.array([mean]), [{"w": rng.exponential(mean, 500)} for _ in range(200)])
    return record


@pytest.mark.parametrize(
    "mean",
    [20.0, 0.1, 2.0, 4.2, 2.1, 4.3],
    ids=["forgotten", "none beyond", "run", "run near the root", "not run", "not run, at the root"],
)
def test_the_percentile_is_found_wherever_the_solver_reads(record, mean):
    known = Estimate(*(share(mean * factor) for factor in (1, 0.99, 1.01)))
    value, low, high = record.in_units(np.array([mean]), known)
    assert value == pytest.approx(percentile(mean), rel=0.02)
    assert low < value < high
    assert abs(value - percentile(mean)) < high - low < 0.2 * value


def test_the_interval_at_the_root_is_the_solvers_in_other_units(record):
    root = LEVEL / math.log(10)
    known = Estimate(0.1, share(0.95 * root), share(1.05 * root))
    found = record.in_units(np.array([root]), known)
    assert found == pytest.approx((10, 9.5, 10.5), abs=0.08)


def test_an_undefined_share_is_an_undefined_percentile(record):
    assert math.isnan(
        record.in_units(np.array([3.0]), Estimate(math.nan, math.nan, math.nan)).value
    )
