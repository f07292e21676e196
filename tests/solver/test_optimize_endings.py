"""How a search ends when it has no answer, too few replications, or a close call."""

import math

import pytest

import simroot
from simroot import Param

STAFF = dict.fromkeys(["nurses", "doctors"], Param(6, low=1, integer=True))
WAGES = "300*nurses + 700*doctors"


def ward(rng, nurses, doctors):
    return {"wait": (12 / nurses + 8 / doctors) * rng.uniform(0.8, 1.2)}


def centre(rng, agents):
    """Ten agents miss a level of 0.8 by a hundredth of a standard deviation."""
    return {"level": 0.799 + 0.03 * (agents - 10) + rng.uniform(-0.17, 0.17)}


def staffed(**options):
    params, limit = {"agents": Param(13, 1, 14, integer=True)}, {"level": ">=0.8"}
    options |= {"seed": 1, "control_variates": False}
    return simroot.optimize(centre, params, limit, minimize="agents", **options)


def test_limits_beyond_the_bounds_are_unreachable_and_show_the_nearest_miss():
    params = dict.fromkeys(STAFF, Param(2, 1, 5, integer=True))
    result = simroot.optimize(ward, params, {"wait": "<=3"}, minimize=WAGES, seed=1)
    assert result.status == "unreachable" and not result.safe
    assert result.params == {"nurses": 5, "doctors": 5}


def test_limits_that_contradict_each_other_are_unreachable():
    def model(rng, x):
        return {"low": x + rng.normal(), "high": x + rng.normal()}

    limits = {"low": "<=4", "high": ">=7"}
    assert simroot.optimize(model, {"x": 1.0}, limits, minimize="x", seed=1).status == "unreachable"


def test_a_limit_that_is_only_approached_is_unreachable():
    def model(rng, nurses):
        return {"wait": 2 + 12 / nurses + rng.normal(0, 0.3)}

    params = {"nurses": STAFF["nurses"]}
    result = simroot.optimize(model, params, {"wait": "<=1"}, minimize="nurses", seed=1)
    assert result.status == "unreachable"


def test_a_cost_that_falls_without_end_is_flat():
    def model(rng, price):
        return {"profit": 3 * price + rng.normal()}

    result = simroot.optimize(model, {"price": Param(1.0, low=0)}, maximize="profit", seed=1)
    assert result.status == "flat" and "Give price an upper bound" in result.message


@pytest.mark.parametrize("floor", [0, 2])
def test_a_cost_that_only_approaches_its_least_is_flat(floor):
    def model(rng, nurses, doctors):
        return {"wait": floor + 12 / nurses + 8 / doctors + rng.normal(0, 0.2)}

    assert simroot.optimize(model, STAFF, minimize="wait", seed=1).status == "flat"


@pytest.mark.parametrize("budget", [20, 60, 150, 300, 450])
def test_a_run_that_ends_early_claims_only_what_is_true(budget):
    limit = {"wait": "<=4.4"}
    result = simroot.optimize(ward, STAFF, limit, minimize=WAGES, seed=1, max_replications=budget)
    assert result.status == "budget" and result.replications <= budget
    if result.safe:
        assert 12 / result.params["nurses"] + 8 / result.params["doctors"] <= 4.4
    else:
        assert budget < 300 and "No design has been proved safe" in result.message


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_run_that_ends_early_under_many_limits_does_not_fall_back_to_its_start(seed):
    def model(rng, **stock):
        return {f"out_of_{name}": float(rng.exponential(10) > x) for name, x in stock.items()}

    params = dict.fromkeys("abcde", Param(80.0, low=0))
    limits, cost = {f"out_of_{name}": "<=0.3" for name in params}, " + ".join(params)
    result = simroot.optimize(
        model, params, limits, minimize=cost, seed=seed, max_replications=1500
    )
    assert result.status == "budget" and result.safe
    assert all(-10 * math.log(0.3) <= stock < 80 for stock in result.params.values())


def test_a_close_call_is_passed_over_and_listed():
    result = staffed()
    assert result.converged and result.params == {"agents": 11} and result.replications < 6000
    verdicts = {row["params"]["agents"]: row["verdict"] for row in result.alternatives}
    assert verdicts[10] == "too close to call"


def test_a_wider_margin_ends_sooner_and_none_does_not_end():
    assert staffed(margin=0.02).replications < staffed().replications
    result = staffed(margin=0, max_replications=4000)
    assert result.status == "budget" and result.safe and result.params == {"agents": 11}


def test_an_interrupted_run_returns_the_step_that_it_has_just_made():
    def stop(result):
        raise StopIteration

    params = dict.fromkeys(STAFF, Param(40, low=1, integer=True))
    result = simroot.optimize(
        ward, params, {"wait": "<=4.4"}, minimize=WAGES, seed=1, callback=stop
    )
    assert result.status == "interrupted" and not result.safe
    assert result.objective < 40_000
