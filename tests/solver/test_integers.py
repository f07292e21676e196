"""One whole-number parameter, through `simroot.solve`, against exact answers."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import simroot
from simroot.api.solve import FunctionOracle
from simroot.core.targets import Sense
from simroot.solver.driver import Solver
from simroot.solver.methods import root_finding
from simroot.solver.problem import Problem, StoppingRule
from simroot.solver.solution import Labels


def noisy(mean, noise=0.1):
    return lambda x, rng, n: np.atleast_1d(mean(int(x[0]))) + noise * rng.standard_normal((n, 1))


def solve(oracle, start, target, low=1, high=None, seed=1, **options):
    return simroot.solve(
        oracle, start, target, bounds=[(low, high)], integer=[True], seed=seed, **options
    )


def beside(result):
    return {entry["value"]: entry for entry in result.neighbours["x.0"]}


wait = noisy(lambda n: 100 / n)


@pytest.mark.parametrize("start", [1, 13, 14, 50, 1000])
@pytest.mark.parametrize("target", ["<=7.4", 7.2, 100 / 14])
def test_an_easy_question_is_cheap_from_any_start(start, target):
    result = solve(wait, start, target)
    assert result.converged
    assert result.params == {"x.0": 14} and type(result.params["x.0"]) is int
    assert result.intervals == {"x.0": (14, 14)}
    assert result.replications < 146


def test_the_neighbour_that_fails_is_shown():
    result = solve(wait, 5, "<=7.4")
    (neighbour,) = beside(result).values()
    low, high = neighbour["output_intervals"]["y.0"]
    assert neighbour["value"] == 13 and 7.4 < low < 100 / 13 < high
    assert result.output_intervals["y.0"][1] <= 7.4
    assert "no lower than 14" in result.message


@pytest.mark.parametrize(("target", "answer"), [(7.3, 14), (7.55, 13)])
def test_an_equality_takes_the_nearest_and_shows_both_sides(target, answer):
    result = solve(wait, 5, target)
    assert result.params["x.0"] == answer
    outputs = {value: entry["outputs"]["y.0"] for value, entry in beside(result).items()}
    assert outputs == pytest.approx({n: 100 / n for n in (answer - 1, answer + 1)}, abs=0.1)


@settings(max_examples=40)
@given(
    answer=st.integers(-3000, 3000),
    start=st.integers(-3000, 3000),
    loose=st.sampled_from([-1, 1]),
    unit=st.sampled_from([-1e6, -1, 1e-6, 1]),
    room=st.tuples(st.integers(1, 10_000), st.integers(1, 10_000)),
)
def test_direction_units_and_bounds_do_not_matter(answer, start, loose, unit, room):
    low, high = min(start, answer) - room[0], max(start, answer) + room[1]

    def oracle(x, rng, n):
        assert x.dtype.kind == "i" and low <= x[0] <= high
        return unit * (loose * (x[0] - answer) + 0.5 + 0.1 * rng.standard_normal(n))

    result = solve(oracle, start, ">=0" if unit > 0 else "<=0", low, high)
    assert result.converged and result.params["x.0"] == answer


def test_tolerances_do_not_apply():
    assert solve(noisy(lambda n: n), 5, ">=1000.5", tol=100, rtol=0.5).params["x.0"] == 1001


def short_weeks(x, rng, n):
    return rng.binomial(52, stats.poisson.sf(x[0], 10), n) / 52


def test_a_near_hit_gets_nearly_all_the_replications():
    spent = dict.fromkeys(range(100), 0)

    def oracle(x, rng, n):
        spent[x[0]] += n
        return short_weeks(x, rng, n)

    result = solve(oracle, 30, "<=0.05")
    assert result.converged and result.params["x.0"] == 15
    assert spent[15] > 0.9 * result.replications > 1000


@pytest.mark.parametrize("budget", [200, 1000])
@pytest.mark.parametrize("answer", [10, 11])
def test_a_call_too_close_for_the_budget_gives_the_safe_value_and_both(answer, budget):
    target = f">={10 + (answer - 10.5) / 1000}"
    result = solve(noisy(lambda n: n, 0.5), 3, target, max_replications=budget)
    assert result.status == "budget" and result.replications == budget
    assert result.params["x.0"] == 11 and result.intervals["x.0"] == (10, 11)
    assert list(beside(result)) == [10] and "10 is not ruled out" in result.message


def test_a_tiny_budget_claims_nothing():
    result = solve(wait, 30, "<=7.4", max_replications=25)
    assert result.status == "budget" and result.intervals["x.0"] == (1, math.inf)
    assert "not yet shown to be safe" in result.message


def test_steps_far_smaller_than_the_noise_give_a_narrow_safe_interval():
    result = solve(noisy(lambda n: n, 1000), 3000, ">=10000.5", max_replications=20_000)
    low, high = result.intervals["x.0"]
    assert result.status == "budget" and low <= 10_001 <= high == result.params["x.0"]
    assert high - low < 30 * 1000 / math.sqrt(20_000)


def test_a_run_carries_on_from_where_its_budget_ended():
    one = np.ones(1)
    problem = Problem(30 * one, one, 99 * one, one > 0, 0.05 * one, (Sense.AT_MOST,))
    oracle = FunctionOracle(short_weeks, problem, 1, math.inf)
    solver = Solver(
        oracle, problem, Labels(["stock"], ["short"], [0.05]), root_finding("bounding-ra"), 1
    )
    results = [
        solver.run(StoppingRule((math.nan,), 0.01, 0.95, n)) for n in (3, 50, 300, 10**5, 10**6)
    ]
    assert [result.status for result in results] == ["budget"] * 3 + ["converged"] * 2
    assert results[-1].params == {"stock": 15}
    assert results[-1].replications == results[-2].replications


@pytest.mark.parametrize("scale", [1, 100])
def test_no_event_yet_is_no_proof(scale):
    def oracle(x, rng, n):
        return scale * (rng.random(n) < 10.0 ** -x[0])

    for seed in range(3):
        result = solve(oracle, 20, f"<={scale * 0.003}", low=0, seed=seed)
        assert result.converged and result.params["x.0"] == 3
        assert result.replications > 1000


def test_a_rare_event_that_never_shows_is_not_taken_for_no_noise():
    result = solve(lambda x, rng, n: np.zeros(n), 5, "<=0.001", high=9, max_replications=2000)
    assert result.status == "budget"


def test_a_skewed_output():
    def oracle(x, rng, n):
        return 100 / x[0] * rng.lognormal(-0.5, 1, n)

    assert [solve(oracle, 2, "<=22", seed=seed).params["x.0"] for seed in range(10)] == [5] * 10


def test_a_start_where_the_output_is_exactly_zero():
    result = solve(lambda x, rng, n: max(0, 10 - x[0]) * rng.uniform(15, 25, n), 200, "<=5")
    assert result.converged and result.params["x.0"] == 10 and result.replications < 146


@pytest.mark.parametrize(("target", "answer"), [("<=5", 20), ("<=4.99", 21), (37.5, 3)])
def test_without_noise_a_tie_meets_the_target(target, answer):
    result = solve(noisy(lambda n: 100 / n, 0), 7, target)
    assert result.converged and result.params["x.0"] == answer and result.replications < 146
    assert "saw no noise" in result.warnings[0]


def test_a_target_that_can_only_be_touched_comes_with_a_warning():
    result = solve(lambda x, rng, n: np.maximum(rng.integers(0, 21, n) - x[0], 0), 5, "<=0")
    assert result.converged and result.params["x.0"] == 20
    assert "No sample can prove" in result.warnings[0]


def test_a_tie_between_two_nearest_holds_both():
    result = solve(noisy(lambda n: n), 3, 10.5, max_replications=2000)
    assert result.status == "budget" and result.intervals["x.0"] == (10, 11)


@pytest.mark.parametrize(
    ("oracle", "answer", "side"),
    [(wait, 3, "lower"), (noisy(lambda n: n), 40, "upper"), (noisy(lambda n: 0, 0), 3, "lower")],
)
def test_a_target_that_holds_at_the_bound(oracle, answer, side):
    result = solve(oracle, 20, "<=50", low=2.5, high=40)
    assert result.converged and result.intervals["x.0"] == (answer, answer)
    assert f"holds even at the {side} bound" in result.message


@pytest.mark.parametrize(("target", "bound"), [("<=5", 4), (5, 4), (70, 2), (">=70", 2)])
def test_a_target_beyond_a_bound_is_unreachable(target, bound):
    result = solve(wait, 3, target, low=2, high=4)
    assert result.status == "unreachable" and result.params["x.0"] == bound
    assert "No value of x.0 from 2 to 4" in result.message and result.replications < 146


@pytest.mark.parametrize("bound", [2, 9])
def test_an_equality_met_exactly_at_a_bound(bound):
    result = solve(noisy(lambda n: n), 5, bound, low=2, high=9)
    assert result.converged and result.params["x.0"] == bound


def test_an_output_that_levels_off():
    short, ample = (solve(noisy(lambda n: 6 + 9 / n), 2, target) for target in ("<=5", ">=5"))
    assert short.status == "unreachable" and "levels off" in short.message
    assert ample.status == "flat" and "no tightest value" in ample.message
    assert max(short.replications, ample.replications) < 200


@pytest.mark.parametrize("target", ["<=4", "<=6", 4, 5, "<=5"])
def test_a_parameter_with_no_effect_is_flat(target):
    result = solve(noisy(lambda n: 5), 7, target)
    assert result.status == "flat" and "no effect on y.0" in result.message
    assert result.replications < 4000


def running_only(allowed):
    return noisy(lambda n: 100 / n if n in allowed else 1 / 0)


@pytest.mark.parametrize("allowed", [range(12, 41), set(range(1, 99)) - {23, 17, 9}])
def test_failures_away_from_the_answer_are_backed_off_from(allowed):
    result = solve(running_only(allowed), 30, "<=7.4", low=None)
    assert result.converged and result.params["x.0"] == 14
    assert "backed off" in result.warnings[0]


@pytest.mark.parametrize(
    ("allowed", "start", "target"),
    [
        (range(5, 99), 4, "<=7.4"),
        (range(14, 99), 30, "<=7.4"),
        (range(14, 99), 30, 7.2),
        (range(1, 12), 3, "<=7.4"),
        (set(range(1, 99)) - {14}, 30, "<=7.4"),
    ],
)
def test_a_failure_at_the_start_or_beside_the_answer_is_raised(allowed, start, target):
    with pytest.raises(simroot.ModelError, match="ZeroDivisionError"):
        solve(running_only(allowed), start, target)


def test_a_model_that_cannot_run_with_zero_has_one_as_its_bound():
    result = solve(wait, 9, "<=200", low=0)
    assert result.converged and result.params["x.0"] == 1
    assert "fails when x.0 is 0" in result.message


@pytest.mark.parametrize("start", [0, 1, 2, 30])
@pytest.mark.parametrize(("target", "answer"), [("<=7.4", 14), (7.2, 14), ("<=200", 1)])
def test_a_wait_of_zero_with_zero_servers_does_not_count(start, target, answer):
    def oracle(x, rng, n):
        return wait(x, rng, n) if x[0] else np.zeros(n)

    result = solve(oracle, start, target, low=0)
    assert result.converged and result.params["x.0"] == answer


@pytest.mark.parametrize("target", ["<=0.5", 0.2])
def test_zero_is_the_answer_when_it_follows_the_trend(target):
    result = solve(lambda x, rng, n: x[0] * rng.uniform(1, 2, n), 5, target, low=0)
    assert result.converged and result.params["x.0"] == 0


def test_bounds_that_leave_one_value():
    results = [solve(wait, 3, target, low=2.5, high=3.5) for target in ("<=40", "<=30")]
    assert [result.status for result in results] == ["converged", "unreachable"]


def three_outputs(n):
    return [100 / n, n, 0]


@pytest.mark.parametrize(("least", "answer", "binding"), [(17.5, 18, "y.1"), (3, 14, "y.0")])
def test_several_limits_name_the_one_that_binds(least, answer, binding):
    result = solve(noisy(three_outputs), 2, ["<=7.4", f">={least}", "<=1"])
    assert result.converged and result.params["x.0"] == answer
    assert f"binds x.0 is {binding}" in result.message


def test_limits_that_pull_opposite_ways():
    window, none = (solve(noisy(three_outputs), 50, ["<=7.4", f"<={n}", "<=1"]) for n in (18, 11))
    assert window.converged and window.params["x.0"] == 14
    assert none.status == "unreachable" and "both y.0 and y.1" in none.message


def test_one_hopeless_limit_among_several_is_named():
    result = solve(noisy(three_outputs), 2, ["<=7.4", ">=3", ">=1"], high=30)
    assert result.status == "unreachable" and "brings y.2 up to 1" in result.message


def test_the_papers_method_is_refused():
    with pytest.raises(ValueError, match="every parameter is an integer"):
        solve(wait, 5, "<=7.4", method="paper")
