"""`evaluate` and `sweep` against textbook intervals and exact answers."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import simroot
from simroot import Param


def test_a_mean_has_the_textbook_interval():
    seen = {}

    def model(rng, seed, x):
        seen[seed] = x + rng.normal()
        return seen[seed]

    found = simroot.evaluate(
        model, {"x": 3}, replications=40, confidence=0.9, seed=1, control_variates=False
    )
    values = list(seen.values())
    assert len(values) == found.replications == 40
    assert found.outputs == {"value": pytest.approx(np.mean(values))}
    exact = stats.t.interval(0.9, 39, np.mean(values), stats.sem(values))
    assert found.output_intervals["value"] == pytest.approx(exact)


def test_targets_come_first_then_every_other_numeric_output():
    @simroot.model(params={"x": 2}, targets={"p50(w)": "<=1", "a/b": 1})
    def model(rng, x):
        return {"w": [x, x + 1, x + 5], "a": x, "b": 8, "by": {"day": rng.random()}, "name": "A"}

    found = simroot.evaluate(model, seed=1)
    assert list(found.outputs)[:2] == ["p50(w)", "a/b"] and found.params == {"x": 2}
    expected = {
        "p50(w)": 3,
        "a/b": 0.25,
        "w": 4,
        "a": 2,
        "b": 8,
        "by.day": pytest.approx(0.5, abs=0.12),
    }
    assert found.outputs == expected


@pytest.mark.parametrize(
    ("outputs", "name"),
    [({"y": False}, "y"), ({"lost": 0, "all": 7}, "lost/all"), ({"y": [0, 0, 0]}, "y")],
)
def test_no_event_yet_is_not_certainty(outputs, name):
    found = simroot.evaluate(lambda: outputs, targets={name: 0.01}, replications=50)
    assert found.output_intervals[name] == (0, pytest.approx(1 - 0.025 ** (1 / 50)))
    assert "no noise" in found.warnings[0]


def test_equal_zero_or_one_outputs_do_not_prove_a_difference_of_zero():
    table = simroot.sweep(lambda rng, x: rng.random() < 0.5, {"x": [1, 2]}, replications=50)
    reach = 1 - 0.025 ** (1 / 50)
    assert table.rows[1]["difference_intervals"]["value"] == pytest.approx((-reach, reach))


def test_what_was_never_observed_is_unknown_and_one_replication_bounds_nothing():
    found = simroot.evaluate(
        lambda rng: {"w": [], "y": rng.normal()}, targets={"p90(w)": 1}, replications=1
    )
    data = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert data["outputs"]["w"] is data["outputs"]["p90(w)"] is None
    assert found.output_intervals["y"] == (-math.inf, math.inf)


def test_nan_is_an_error_in_a_target_and_a_warning_elsewhere():
    def model(rng):
        return {"y": rng.normal(), "wait": math.nan if rng.random() < 0.2 else 1.5}

    found = simroot.evaluate(model, seed=1)
    assert math.isnan(found.outputs["wait"]) and "wait" in found.warnings[0]
    with pytest.raises(simroot.ModelError, match="NaN"):
        simroot.evaluate(model, targets={"wait": 1}, seed=1)
    with pytest.raises(simroot.ModelError, match="NaN"):
        simroot.evaluate(lambda rng: model(rng)["wait"], seed=1)


def test_values_reach_the_model_as_chosen_even_outside_the_bounds():
    got = []

    @simroot.model(params={"n": Param(3, 1, 5, integer=True), "level": {"a": 1.0, "b": 2.0}})
    def model(n, level, desks=1, sizes=(1, 1)):
        got.append((n, level, desks, list(sizes)))
        return len(range(n)) + len(range(desks))

    found = simroot.evaluate(model, {"n": 9.0, "level": {"a": 7}, "desks": 2, "sizes": [4, 5]})
    assert got[0] == (9, {"a": 7, "b": 2.0}, 2, [4, 5])
    assert found.params == {
        "n": 9,
        "level.a": 7,
        "level.b": 2,
        "desks": 2,
        "sizes.0": 4,
        "sizes.1": 5,
    }
    with pytest.raises(ValueError, match="whole number"):
        simroot.sweep(model, {"n": [1, 2.5]})


def test_common_random_numbers_make_differences_sharp():
    def model(rng, agents):
        return {"y": 10 * rng.normal() + agents**2 + 0.01 * agents * rng.normal()}

    table = simroot.sweep(model, {"agents": np.arange(1, 4)}, seed=1)
    assert [row["params"] for row in table.rows] == [{"agents": n} for n in (1, 2, 3)]
    assert table.rows[0]["differences"] == {}
    for row, exact in zip(table.rows[1:], (3, 5), strict=True):
        assert row["difference_intervals"]["y"] == pytest.approx((exact, exact), abs=0.01)
        assert np.ptp(row["output_intervals"]["y"]) > 1
    assert table.rows[2]["outputs"] == simroot.evaluate(model, {"agents": 3}, seed=1).outputs


def test_several_names_give_every_combination():
    table = simroot.sweep(lambda a, b: 10 * a + b, {"a": [1, 2], "b": [3, 4]}, replications=2)
    assert [row["outputs"]["value"] for row in table.to_dict()["rows"]] == [13, 14, 23, 24]


@pytest.mark.parametrize(
    ("over", "options", "words"),
    [
        ([1, 2], {}, "must be a dict"),
        ({"x": 3}, {}, "list of numbers"),
        ({"x": []}, {}, "nothing to sweep"),
        ({"x": [1, math.nan]}, {}, "finite"),
        ({"x": range(10**12)}, {}, "more than"),
        ({"xx": [1]}, {}, "Did you mean 'x'"),
        ({"x": [1]}, {"fixed": {"x": 2}}, "both swept and"),
        ({"x": [1]}, {"replications": 0}, "replications"),
    ],
)
def test_a_wrong_sweep_is_refused(over, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        simroot.sweep(lambda x=1: x, over, **options)


def test_text_and_flags_among_the_values_are_handed_on():
    def model(x, policy="fifo", triage=False):
        return x + 10 * (policy == "lifo") + 100 * triage

    found = simroot.evaluate(model, {"x": 2, "policy": "lifo", "triage": True}, replications=2)
    assert found.outputs == {"value": 112}
