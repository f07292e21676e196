"""Problems with no single root end soon, with the right status and a message that helps."""

import math

import numpy as np
import pytest
from kinds import scrambled
from oracles import assert_found, noise

import simroot

BUDGET = 1_000_000


@pytest.fixture(params=[lambda oracle: oracle, scrambled], ids=["common", "scrambled"])
def ends(request):
    """Solves with and without common random numbers, and checks that a verdict came soon."""

    def solve(status, oracle, x0, target, **options):
        result = simroot.solve(
            request.param(oracle), x0, target, seed=1, max_replications=BUDGET, **options
        )
        assert result.status == status, result.message
        assert result.converged or result.replications < BUDGET / 50
        return result

    return solve


def test_a_bound_in_the_way(ends):
    result = ends("unreachable", lambda x, rng, n: 44 / x + noise(rng, n), 2, 5, bounds=[(1, 4)])
    assert "No value of x.0 from 1 to 4 brings y.0 down to 5: at 4 it is" in result.message
    assert "Raise the upper bound" in result.message
    assert result.outputs["y.0"] == pytest.approx(11, abs=1)


def test_one_of_two_coupled_targets_is_out_of_reach(ends):
    def coupled(x, rng, n):
        return [[1, 0.4], [0.3, 1]] @ x + noise(rng, n, 2)

    result = ends("unreachable", coupled, [1, 1], [8, 18], bounds=[(0, 10)] * 2)
    assert "x.1" in result.message and "y.1 up to 18" in result.message


def test_an_output_that_levels_off_with_no_bounds(ends):
    result = ends("unreachable", lambda x, rng, n: np.tanh(x) + 0.1 * noise(rng, n), 1, 2)
    assert "levels off" in result.message
    assert result.outputs["y.0"] == pytest.approx(1, abs=0.1)


def test_an_output_that_turns_back(ends):
    result = ends("unreachable", lambda x, rng, n: x**2 + noise(rng, n), 3, -2)
    assert "other roots may exist" in result.message


def test_a_root_on_the_bound_is_not_out_of_reach(ends):
    result = ends("converged", lambda x, rng, n: x + noise(rng, n), 2, 4, bounds=[(1, 4)])
    assert result.intervals["x.0"][1] == pytest.approx(4, abs=0.04)


@pytest.mark.parametrize("level", [2, 3], ids=["on-target", "off-target"])
def test_a_parameter_with_no_effect(ends, level):
    result = ends("flat", lambda x, rng, n: [x[0], level] + noise(rng, n, 2), [1, 1], [2, 2])
    assert "x.1" in result.message and "no effect on y.1" in result.message


@pytest.mark.parametrize("second", [10, 14], ids=["agreeing", "conflicting"])
def test_two_targets_that_say_the_same(ends, second):
    result = ends("flat", lambda x, rng, n: (x.sum() + noise(rng, n)) * [1, 2], [1, 2], [5, second])
    assert "y.0 and y.1 do not pin down x.0 and x.1" in result.message


def test_targets_that_nearly_say_the_same_are_still_solved(ends):
    def close(x, rng, n):
        return [[1, 1], [1, 1.05]] @ x + 0.1 * noise(rng, n, 2)

    assert_found(ends("converged", close, [1, 1], [50, 51]), [30, 20])


def test_a_target_that_a_whole_range_meets(ends):
    result = ends("flat", lambda x, rng, n: np.maximum(5 * rng.random(n) - x, 0), 1, 0)
    assert "does not pin x.0 down" in result.message


@pytest.mark.parametrize("spread", [0, 0.1, 1])
def test_a_model_that_rounds_its_parameter(ends, spread):
    result = ends("jump", lambda x, rng, n: np.floor(x) + spread * noise(rng, n), 1, 7.5)
    assert "y.0 jumps over its target of 7.5 at x.0 = 8" in result.message
    assert "integer" in result.message
    assert result.intervals["x.0"] == pytest.approx((8, 8), abs=0.01)


def test_a_steep_rise_is_not_a_jump(ends):
    def steep(x, rng, n):
        return np.tanh(1e4 * (x - 7)) + 0.05 * noise(rng, n)

    assert_found(ends("converged", steep, 1, 0.3), 7 + math.atanh(0.3) / 1e4)


def test_an_output_seen_to_rise_and_fall_gets_a_warning(ends):
    def dipping(x, rng, n):
        return (x - 4) ** 2 + 0.1 * noise(rng, n)

    result = ends("converged", dipping, 1, 100, bounds=[(1, 50)])
    assert_found(result, 14)
    assert "other roots may exist" in result.message


def failing(where):
    def oracle(x, rng, n):
        if where(x) or x.min() <= 0:
            raise ZeroDivisionError("nobody was served")
        return np.log(x) + 0.1 * noise(rng, n, x.size)

    return oracle


def test_a_failure_at_a_far_probe_is_backed_away_from(ends):
    root = [3, 10, 100]
    result = ends("converged", failing(lambda x: x[1] > 14), [1, 8, 1], np.log(root))
    assert_found(result, root)
    assert "nobody was served" in result.warnings[0]


@pytest.mark.parametrize(
    "where",
    [lambda x: x[0] == 1, lambda x: x[0] > 8, lambda x: 9 < x[0] < 11],
    ids=["at-the-start", "before-the-root", "around-the-root"],
)
def test_a_failure_that_matters_is_raised(ends, where):
    with pytest.raises(simroot.ModelError, match="To repeat it") as caught:
        ends(None, failing(where), 1, math.log(10))
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
