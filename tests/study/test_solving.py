"""`calibrate` end to end: answers, the count of replications, limits and wrong calls."""

import json
import math
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simroot
from simroot import Param


def square(rng, x):
    return {"y": x * x + rng.normal(0, 0.2)}


def counted(calls, on_call=None):
    def model(rng, seed, x):
        calls.append((x, seed))
        if on_call:
            on_call(len(calls))
        return square(rng, x)

    return model


def root_of_two(model=square, **options):
    return simroot.calibrate(model, {"x": Param(1, low=0)}, {"y": 2}, **{"seed": 1} | options)


def figures(result):
    return json.dumps(result.to_dict(), allow_nan=False)


def near(result, name, exact):
    """Within twice the 95% half-width, which a correct run misses once in 10,000."""
    low, high = result.intervals[name]
    return abs(result.params[name] - exact) <= high - low


@pytest.mark.parametrize("method", ["bounding-ra", "paper"])
def test_finds_the_root_and_counts_every_run(method):
    calls = []
    result = root_of_two(counted(calls), method=method, rtol=0.02)
    assert result.converged and near(result, "x", math.sqrt(2))
    assert result.replications == len(calls)
    assert result.warnings == []


def test_a_simpy_queue_meets_its_exact_utilisation():
    @simroot.model(params={"service": Param(0.2, low=0.01, high=5)}, targets={"busy": 0.5})
    def clerk(env, streams, service):
        busy = 0.0
        for _ in range(20):  # the clerk rests for a mean of 2 between customers
            yield env.timeout(streams["rest"].exponential(2.0))
            work = streams["work"].exponential(service)
            yield env.timeout(work)
            busy += work
        return {"work": busy, "time": env.now}

    result = simroot.calibrate(clerk, targets={"busy": None, "work/time": 0.5}, rtol=0.03, seed=1)
    assert result.converged and near(result, "service", 2.0)


def test_one_seed_gives_one_result_and_the_call_that_repeats_it():
    first = root_of_two(seed=None)
    assert figures(root_of_two(seed=first.seed)) == figures(first)
    repeated = eval(first._details.command, {"simroot": simroot, "square": square})
    assert figures(repeated) == figures(first)


@settings(max_examples=25)
@given(st.integers(1, 8) | st.integers(1, 700))
def test_the_budget_is_never_exceeded(budget):
    calls = []
    result = root_of_two(counted(calls), tol=1e-6, max_replications=budget)
    assert result.status == "budget"
    assert result.replications == len(calls) <= budget
    assert f"after {len(calls):,} replication" in result.message


def test_bounds_hold_for_the_leak_check_too():
    calls = []
    simroot.calibrate(counted(calls), {"x": Param(2, low=1, high=2)}, {"y": 2}, seed=1)
    assert all(1 <= x <= 2 for x, _ in calls)


@pytest.mark.parametrize("slow_from", [1, 20])
def test_time_runs_out_before_or_during_the_search(slow_from):
    calls = []
    model = counted(calls, lambda count: count >= slow_from and time.sleep(0.3))
    result = root_of_two(model, tol=1e-6, max_time=0.5)
    assert result.status == "budget" and "max_time" in result.message
    assert len(calls) <= slow_from + 2


def test_ctrl_c_at_any_moment_gives_a_result():
    total = root_of_two().replications
    for moment in (1, 3, 4, total // 2, total):

        def interrupt(count, moment=moment):
            if count == moment:
                raise KeyboardInterrupt

        result = root_of_two(counted([], interrupt))
        assert result.status == "interrupted"
        assert result.replications <= moment
    assert near(result, "x", math.sqrt(2)) and result.half_width < 0.02


def test_the_callback_sees_each_iteration_and_can_stop_the_run():
    seen = []

    def stop_at_third(result):
        seen.append(result.status)
        if len(seen) == 3:
            raise StopIteration

    assert root_of_two(tol=1e-6, callback=stop_at_third).status == "interrupted"
    assert seen == ["running"] * 3


def test_a_failure_at_the_start_is_raised_at_once_with_its_cause():
    calls = []
    with pytest.raises(simroot.ModelError, match="x=1") as caught:
        root_of_two(counted(calls, lambda count: 1 / 0))
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    assert len(calls) == 1


@pytest.mark.parametrize("nothing", [math.nan, None])
def test_an_undefined_output_at_the_start_is_the_models_failure(nothing):
    with pytest.raises(simroot.ModelError):
        root_of_two(lambda x: {"y": nothing})


@pytest.mark.parametrize(
    ("params", "targets", "options", "words"),
    [
        ({"x": 1, "z": 1}, {"y": 2}, {}, "fixed="),
        ({"x": 1}, {"y": 2, "w": 1}, {}, "a target of None"),
        ({"x": 1}, {"y": 2, "w": "<=1"}, {}, "a target of None"),
        ({"x": 1}, {"y": 2, "ww": 1}, {}, "Did you mean 'w'"),
        ({"x": 1}, {"yy": 2}, {"max_replications": 1}, "Did you mean 'y'"),
        ({"x": 1}, {}, {}, "no target"),
        ({}, {"y": 2}, {}, "no parameter"),
        ({"x": 1}, {"y": math.inf}, {}, "finite"),
        ({"x": 1}, {"y": "<5"}, {}, "<=5"),
        ({"x": 1}, {"y": 2}, {"tol": {"z": 1}}, "not a parameter"),
        ({"x": 1}, {"y": 2}, {"method": "newton"}, "no method"),
        ({"x": 1}, {"y": 2}, {"max_time": 0}, "max_time"),
        ({"x": 1}, {"y": 2}, {"workers": 0}, "workers"),
        ({"x": 1}, {"y": 2}, {"callback": 3}, "callback"),
    ],
)
def test_a_wrong_call_is_refused_before_any_long_run(params, targets, options, words):
    calls = []

    def model(x=1.0, z=1.0):
        calls.append(x)
        return {"y": x, "w": z}

    with pytest.raises((ValueError, TypeError), match=words):
        simroot.calibrate(model, params, targets, **options)
    assert len(calls) <= 2


class TestCheckpoint:
    @pytest.fixture
    def run(self, tmp_path):
        """Calibrates on one checkpoint, and returns the result and the model runs it paid for."""
        log = tmp_path / "calls"

        def model(rng, x):
            with open(log, "ab") as file:
                file.write(b".")
            return square(rng, x)

        def run(**options):
            log.write_bytes(b"")
            result = root_of_two(model, checkpoint=tmp_path / "run.sqlite", **options)
            return result, log.stat().st_size

        return run

    def test_a_finished_run_is_repeated_for_nothing_with_its_own_seed(self, run):
        first, paid = run(seed=None)
        again, paid_again = run(seed=None)
        assert (paid, paid_again) == (first.replications, 0)
        assert figures(again) == figures(first)

    def test_an_interrupted_run_resumes_to_the_unbroken_answer(self, run):
        def stop(result):
            if result.replications > 50:
                raise StopIteration

        broken, paid = run(tol=0.005, callback=stop)
        resumed, paid_later = run(tol=0.005)
        assert broken.status == "interrupted"
        assert figures(resumed) == figures(root_of_two(tol=0.005))
        assert paid + paid_later == resumed.replications

    def test_harder_goals_pay_only_for_the_extra(self, run):
        spent = 0
        for options in ({"max_replications": 2}, {"max_replications": 60}, {}, {"tol": 0.004}):
            result, paid = run(**options)
            spent += paid
            assert spent - 1 <= result.replications <= spent
        assert result.converged and result.half_width <= 0.004
        again, paid = run(tol=0.004)
        assert (figures(again), paid) == (figures(result), 0)


def test_a_failure_that_was_backed_off_from_takes_one_line():
    def model(rng, n):
        if n < 1:
            raise ValueError("no tellers")
        return 1 / n + rng.normal(0, 0.01)

    result = simroot.calibrate(model, {"n": Param(3, integer=True)}, {"value": "<=2"}, seed=1)
    [warning] = [text for text in result.warnings if "backed off" in text]
    assert "n=0 and seed" in warning and warning.endswith("ValueError: no tellers")
    assert "\n" not in warning


def test_bounds_given_as_a_tuple_are_pointed_to_param():
    with pytest.raises(ValueError, match=r"Param\(start, low, high\)"):
        simroot.calibrate(lambda mean=2.0: mean, {"mean": (0, 10)}, {"value": 5})
