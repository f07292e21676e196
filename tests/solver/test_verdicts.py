"""Outputs that are not monotone, plateaus, and models that fail at every probe."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kinds import scrambled
from oracles import noise

import simroot
from simroot.display.tables import print_result


def solve(oracle, start, target, low=1, high=50, integer=True, seed=1, **options):
    return simroot.solve(
        oracle, start, target, bounds=[(low, high)], integer=[integer], seed=seed, **options
    )


def noisy(mean, deviation):
    return lambda x, rng, n: mean(x[0]) + deviation * noise(rng, n)


def erlang_c_wait(agents, load=10.5):
    """The formula is negative for an overloaded queue, and 10 or less from 13 agents on."""
    blocked = 1.0
    for k in range(1, agents + 1):
        blocked = load * blocked / (k + load * blocked)
    return 60 * blocked / (1 - load / agents * (1 - blocked)) / (agents - load)


def says_not_monotone(result):
    return any("both rises and falls" in warning for warning in result.warnings)


@pytest.mark.parametrize("deviation", [0, 0.5])
@pytest.mark.parametrize("start", [2, 5, 10, 12, 14, 20, 30, 50])
def test_an_overloaded_formula_gives_the_right_answer_or_none(start, deviation):
    result = solve(noisy(erlang_c_wait, deviation), start, "<=10")
    if result.converged:
        assert result.params == {"x.0": 13}
    else:
        assert result.status == "flat" and says_not_monotone(result)
        assert result.intervals == {"x.0": (1, 50)} and "settled" not in result.message


def test_the_bound_that_the_message_asks_for_gives_the_answer():
    assert solve(noisy(erlang_c_wait, 0), 20, "<=10", low=11).params == {"x.0": 13}


@pytest.mark.parametrize("form", [lambda oracle: oracle, scrambled], ids=["common", "scrambled"])
def test_a_trough_that_was_crossed_settles_nothing(form):
    result = solve(form(noisy(lambda n: (n - 20) ** 2 / 10, 0.2)), 48, "<=7")
    assert result.status == "flat" and says_not_monotone(result)


def test_a_slight_peak_far_from_the_target_leaves_a_local_answer():
    result = solve(noisy(lambda n: 97 if n == 1 else 200 / n, 0), 1, "<=7.3")
    assert result.converged and result.params == {"x.0": 28}
    assert says_not_monotone(result) and "settled" not in result.message


@settings(max_examples=30)
@given(seed=st.integers(0, 2**31), start=st.integers(1, 50), common=st.booleans())
def test_noise_on_a_monotone_output_is_no_reversal(seed, start, common):
    oracle = noisy(lambda n: max(0, 20 - n), 1)
    result = solve(oracle if common else scrambled(oracle), start, "<=2.5", seed=seed)
    assert result.converged and result.params == {"x.0": 18} and not result.warnings


@pytest.mark.parametrize("targets", [["<=10"], ["<=10", "<=1000"]])
@pytest.mark.parametrize("start", [9, 20, 40])
def test_a_real_limit_beside_a_pole_gives_the_right_answer_or_a_warning(start, targets):
    def oracle(x, rng, n):
        return [30 / (x[0] - 10.47), x[0]][: len(targets)] + 0.01 * noise(rng, n, len(targets))

    result = solve(oracle, start, targets, integer=False)
    right = result.converged and result.x == pytest.approx(13.47, rel=0.03)
    assert right or "both rises and falls" in result.message + " ".join(result.warnings)


def breaches(x, rng, n):
    return (rng.uniform(0, 1, (n, 20)) * x[0] > 12).sum(1)


@pytest.mark.parametrize(
    ("oracle", "target", "plateau"),
    [
        (breaches, 0, (0, 12)),
        (breaches, 0.2, (0, 12)),
        (noisy(lambda n: min(n, 12), 0), 12, (12, np.inf)),
        (noisy(lambda n: min(n, 12), 1), 12, (12, np.inf)),
        (noisy(lambda n: n // 5, 0), 3, (15, 19)),
        (noisy(lambda n: n // 5, 0), 3.2, (15, 19)),
        (noisy(lambda n: n // 5, 0.3), 3, (15, 19)),
        (noisy(lambda n: n // 5, 0.3), 2.8, (15, 19)),
    ],
)
@pytest.mark.parametrize("start", [5, 40])
def test_an_equality_on_a_plateau_is_flat(oracle, target, plateau, start):
    result = solve(oracle, start, target, low=0, high=None)
    assert result.status == "flat" and "x.0" in result.message
    assert plateau[0] <= result.params["x.0"] <= plateau[1]
    assert result.replications < 5000


def test_an_equality_beside_a_plateau_has_its_answer():
    result = solve(noisy(lambda n: min(n, 12), 0.3), 30, 11.1)
    assert result.converged and result.params == {"x.0": 11}


def test_a_limit_on_a_plateau_has_its_end_as_the_answer():
    result = solve(breaches, 5, "<=0.2", low=0, high=None)
    assert result.converged and result.params == {"x.0": 12}


@pytest.mark.parametrize(
    ("integer", "slack", "targets", "method"),
    [
        (False, 0, [7], "bounding-ra"),
        (False, 0, [7], "paper"),
        (False, 0.01, [7], "bounding-ra"),
        (False, 0, ["<=7"], "bounding-ra"),
        (False, 0, ["<=7", ">=1"], "bounding-ra"),
        (True, 0, [7], "bounding-ra"),
        (True, 0, ["<=7"], "bounding-ra"),
        (True, 0, ["<=3"], "bounding-ra"),
    ],
)
def test_a_model_that_runs_only_at_the_start_is_a_model_error(integer, slack, targets, method):
    def oracle(x, rng, n):
        if abs(x[0] - 20) > slack:
            raise ValueError("the shares must sum to 1")
        return 5 + noise(rng, n, len(targets))

    with pytest.raises(simroot.ModelError, match=r"(?s)failed at every value.*must sum to 1"):
        solve(oracle, 20, targets, integer=integer, method=method)


@pytest.mark.parametrize("params", [["p.0"], ["p.0", "p.1"]])
def test_shares_that_must_sum_to_one(params):
    def run(rng, p=[0.5, 0.3, 0.2]):  # noqa: B006
        drawn = rng.choice(3, 200, p=p)
        return {"p.0": (drawn == 0).mean(), "p.1": (drawn == 1).mean()}

    starts = {name: simroot.Param({"p.0": 0.5, "p.1": 0.3}[name], 0, 1) for name in params}
    with pytest.raises(simroot.ModelError, match="do not sum to 1"):
        simroot.calibrate(run, starts, dict.fromkeys(params, 0.4), seed=1, progress=False)


def test_a_neighbour_that_is_not_ruled_out_is_not_shown_as_missed(capsys):
    def run(rng, n):
        return {"waits": rng.exponential(10 / n, 8)}

    params, undecided = {"n": simroot.Param(9, low=1, integer=True)}, 0
    for seed, budget in product(range(3), (70, 100, 130)):
        result = simroot.calibrate(
            run, params, {"p90(waits)": "<=3.6"}, seed=seed, max_replications=budget, progress=False
        )
        print_result(result)
        shown = capsys.readouterr().out
        if "not ruled out" in result.message:
            undecided += 1
            assert "unclear" in shown and "missed" not in shown, shown
    assert undecided


def test_a_neighbour_with_only_a_pilot_sample_is_not_shown_as_missed(capsys):
    undecided = 0
    for budget in range(40, 90, 5):
        print_result(
            result := solve(noisy(lambda n: 100 / n, 0.01), 20, "<=7.4", max_replications=budget)
        )
        shown = capsys.readouterr().out
        if "not ruled out" in result.message:
            undecided += 1
            assert "missed" not in shown, shown
    assert undecided
