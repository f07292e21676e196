"""Control variates through the verbs, against exact answers."""

import math
import random

import numpy as np
import pytest
import simpy
from scipy import stats

import simroot
from simroot import Param
from simroot.api.check import check

OFF = {"control_variates": False}


def orders(x):
    """Each order takes x times the day's pace on average, and that pace is 1 on average."""
    pace = random.uniform(0.2, 1.8)
    times = [x * pace * random.uniform(0.5, 1.5) for _ in range(np.random.poisson(8))]
    return {"times": times, "total": sum(times), "count": len(times), "pace": x * pace}


def width(found, name):
    return np.ptp(found.output_intervals[name])


@pytest.mark.parametrize(
    ("name", "truth"), [("total", 16), ("times", 2), ("total/count", 2), ("p50(pace)", 2)]
)
def test_each_kind_of_output_is_estimated_more_closely(name, truth):
    options = {"targets": {name: truth}, "replications": 300, "confidence": 0.999, "seed": 1}
    plain, controlled = (simroot.evaluate(orders, {"x": 2.0}, **options, **it) for it in (OFF, {}))
    low, high = controlled.output_intervals[name]
    assert low < truth < high and high - low < 0.75 * width(plain, name)


@pytest.mark.parametrize(("name", "target"), [("total", 16), ("times", 2), ("p50(pace)", 2)])
def test_a_calibration_takes_fewer_replications(name, target):
    plain, controlled = (
        simroot.calibrate(orders, {"x": Param(1, low=0)}, {name: target}, rtol=0.03, seed=1, **it)
        for it in (OFF, {})
    )
    assert controlled.converged and controlled.params["x"] == pytest.approx(2, rel=0.05)
    assert controlled.replications < 0.7 * plain.replications


def test_a_close_limit_is_settled_in_fewer_replications():
    def model(servers):
        return {"wait": 12 / servers + random.gauss(0, 1)}

    arguments = model, {"servers": Param(2, low=1, integer=True)}, {"wait": "<=3.06"}
    plain, controlled = (
        [simroot.calibrate(*arguments, seed=seed, **it) for seed in range(3)] for it in (OFF, {})
    )
    assert [result.params for result in controlled] == [{"servers": 4}] * 3
    assert sum(it.replications for it in controlled) < sum(it.replications for it in plain) / 2


def test_a_limit_is_not_proved_early_while_a_rare_event_may_be_overdue():
    def model(servers):
        return {"wait": 12 / servers + random.gauss(0, 1) + 1000 * (random.random() < 1e-4)}

    arguments = model, {"servers": Param(4, low=4, high=5, integer=True)}, {"wait": "<=3.1"}
    plain, controlled = (
        simroot.calibrate(*arguments, max_replications=350, seed=1, **it) for it in (OFF, {})
    )
    assert controlled.to_dict() == plain.to_dict()


def test_noise_that_is_fully_explained_is_still_noise():
    def model(rng, x):
        return x + rng.normal()

    found = simroot.evaluate(model, {"x": 1.0}, seed=1)
    result = simroot.calibrate(model, {"x": 1.0}, {"value": 5}, rtol=0.002, seed=1)
    assert result.converged and not result.warnings and not found.warnings
    assert result.params["x"] == pytest.approx(5, abs=0.02) and result.replications < 3000
    assert result.half_width[0] > 0.005 and 0.1 < width(found, "value") < 0.2


@pytest.mark.parametrize("replications", [10, 200])
def test_where_they_do_not_pay_the_figures_are_the_plain_ones(replications):
    def model(rng):
        return {"product": rng.normal() * rng.normal(), "rare": rng.exponential() > 4}

    plain, controlled = (
        simroot.evaluate(model, replications=replications, seed=1, **it) for it in (OFF, {})
    )
    assert controlled.to_dict() == plain.to_dict()


def test_a_sweep_agrees_with_itself_and_keeps_its_pairing():
    def model(rng, x):
        noise = rng.normal()
        return {"scaled": x * noise + rng.normal(), "same": math.tanh(noise)}

    before, now = simroot.sweep(model, {"x": [1.0, 3.0]}, seed=1).rows
    change = now["outputs"]["scaled"] - before["outputs"]["scaled"]
    assert now["differences"] == {"scaled": pytest.approx(change), "same": 0}
    plain_width = 2 * stats.t.ppf(0.975, 99) * 2 / 10
    assert np.ptp(now["difference_intervals"]["scaled"]) < 0.6 * plain_width


def desk(mean=0.8):
    env, stays = simpy.Environment(), []
    clerk = simpy.Resource(env)

    def customer():
        arrived = env.now
        with clerk.request() as turn:
            yield turn
            yield env.timeout(random.expovariate(1 / mean))
        stays.append(env.now - arrived)

    def door():
        for _ in range(20):
            env.process(customer())
            yield env.timeout(random.expovariate(0.5))

    env.process(door())
    env.run()
    return {"stays": stays}


def test_check_says_what_each_bought(monkeypatch):
    monkeypatch.setattr("simroot.api.check.PATIENCE_SECONDS", math.inf)
    found = check(desk, {"mean": 0.8}, {"stays": 2}, seed=1)
    trial = found.synchronization
    assert trial["variance_removed"]["stays"] > 0.95 > trial["without"]["stays"]
    assert found.control_gains["stays"] > 1 and found.out_of_step == []
    plain = check(desk, {"mean": 0.8}, {"stays": 2}, seed=1, synchronize=False, **OFF)
    assert plain.synchronization is plain.control_gains is plain.out_of_step is None


def test_the_line_that_falls_out_of_step_is_named(monkeypatch, tmp_path):
    def model(x):
        steady = random.gauss(0, 1)
        return x + steady + sum(random.uniform(0, 1) for _ in range(3)) + spawned(x)

    def spawned(x):
        """The process that draws has another name at each x."""
        env, drawn = simpy.Environment(), []

        def worker(draws):
            drawn.extend(random.expovariate(1) for _ in range(draws))
            yield env.timeout(0)

        for draws in [0] * round(10 * x) + [1]:
            env.process(worker(draws))
        env.run()
        return drawn[0]

    monkeypatch.setattr("simroot.api.check.PATIENCE_SECONDS", math.inf)
    [line] = check(model, {"x": 1.0}, seed=1).out_of_step
    assert line.startswith("expovariate at test_control_variates.py:")
    simroot.sweep(model, {"x": [1.0, 2.0]}, seed=1).save_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"out of step: {line}" in page and "divided the variance by" in page


def test_the_decorator_can_turn_both_off():
    plain = simroot.model(orders, synchronize=False, control_variates=False)
    expected = simroot.evaluate(orders, {"x": 1.0}, seed=1, synchronize=False, **OFF)
    assert simroot.evaluate(plain, {"x": 1.0}, seed=1).outputs == expected.outputs
    with pytest.raises(TypeError, match="True or False"):
        simroot.evaluate(orders, {"x": 1.0}, control_variates="no")
