"""Outputs that are flatter at the root than a little way out, which a wide polytope hides."""

import numpy as np
import pytest
from bends import ROOT, SHAPES, holds, shape, solve
from kinds import without_crn
from oracles import assert_found, noise
from scipy import stats

import simroot

BY_NAME = {case.name: (case, tolerance) for case, tolerance, _ in SHAPES}


def test_intervals_hold_at_kinks_and_in_slack():
    results = [
        result for name in ("kink, 1 to 3", "slack") for result in solve(*BY_NAME[name], range(40))
    ]
    assert sum(map(holds, results)) >= stats.binom.ppf(0.002, len(results), 0.95)
    assert not any(result.warnings for result in results)


def test_a_kink_widens_only_its_own_interval():
    def oracle(x, rng, n):
        return [max(x[0] - ROOT, 4 * (x[0] - ROOT)), 4 * (x[1] - ROOT)] + noise(rng, n, 2)

    results = [simroot.solve(oracle, [1, 1], [0, 0], tol=0.05, seed=seed) for seed in range(9)]
    for result in results:
        assert_found(result, [ROOT, ROOT])
    # The flat side has a quarter of the other's slope. Widening both, or neither, gives less.
    assert np.median([np.divide(*result.half_width) for result in results]) >= 4


def test_a_bend_that_shows_through_the_noise_is_warned_of():
    case, tolerance = BY_NAME["no slope"]
    results = solve(without_crn(case, ""), tolerance, range(10))
    assert any("x.0 is flatter near the answer" in " ".join(each.warnings) for each in results)

    straight = shape("straight", lambda u: u)
    assert not any(each.warnings for each in solve(without_crn(straight, ""), 0.1, range(10)))


@pytest.mark.parametrize("size", [1e-200, 1e-120])
def test_numbers_beyond_the_arithmetic_are_refused_with_a_remedy(size):
    with pytest.raises(ValueError, match="units"):
        simroot.solve(lambda x, rng, n: x / size + noise(rng, n), size, 5, seed=1)
