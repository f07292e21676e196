"""`compare` against exact answers: differences, limits, the best scenario, and wrong calls."""

import json
import pickle
import textwrap

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import simroot
from simroot.adapter import load
from simroot.stats.intervals import student_interval


def ward(rng, nurses=2, rota="early", beds=(5, 5), colour="red"):
    wait = 12 / nurses + 2 * (rota == "late") + rng.normal(0, 0.1 * nurses)
    return {"wait": wait, "beds": sum(beds)}


def apart(seed, mean=1.0, spread=1.0, number=0):
    """Scenarios with different numbers share no random numbers."""
    return {"y": mean + spread * np.random.default_rng([seed, number]).normal()}


def with_means(*means):
    return {f"s{number}": {"mean": mean, "number": number} for number, mean in enumerate(means)}


def test_differences_are_against_the_first_in_units_and_percent():
    scenarios = {"today": {}, "extra": {"nurses": 3}, "late": {"rota": "late", "beds": [1, 2, 3]}}
    found = simroot.compare(ward, scenarios, seed=1)
    today, extra, late = found.rows
    assert [row["name"] for row in found.rows] == list(scenarios) and found.best is None
    assert today["differences"] == {} and (found.replications, found.total_replications) == (
        100,
        300,
    )
    assert late["differences"] == pytest.approx({"wait": 2, "beds": -4}, abs=0.01)
    for key, exact in (("difference", -2), ("percent_difference", -100 / 3)):
        low, high = extra[f"{key}_intervals"]["wait"]
        assert low < exact < high < low + abs(exact) / 10
    assert 'wait is lower in "extra" (-33%), and higher in "late" (+33%)' in found.message
    assert not found.warnings and pickle.loads(pickle.dumps(found)) == found


def test_intervals_widen_to_hold_for_all_scenarios_at_once():
    def half_width(count):
        found = simroot.compare(apart, with_means(*[1] * count), seed=1, control_variates=False)
        return np.ptp(found.rows[0]["output_intervals"]["y"]) / 2

    bonferroni = [stats.t.ppf(1 - 0.025 / (2 * count - 1), 99) for count in (2, 20)]
    assert half_width(20) / half_width(2) == pytest.approx(bonferroni[1] / bonferroni[0], rel=0.05)


def test_robust_intervals_hold_together_for_fifty_skewed_means():
    rng, held = np.random.default_rng(1), 0
    for samples in rng.lognormal(-0.5, 1, (100, 50, 100)):
        found = (
            student_interval(it.mean(), (it - it.mean()) / 100, 100, 1 - 0.05 / 99, robust=True)
            for it in samples
        )
        held += all(low < 1 < high for _, low, high in found)
    assert held >= 94  # Student's own interval holds in about 60


def test_a_difference_that_no_replication_showed_is_not_ruled_out():
    def model(rng, cap):
        return min(rng.exponential(), cap)

    found = simroot.compare(model, {"a": {"cap": 7}, "b": {"cap": 20}}, replications=30, seed=1)
    low, high = found.rows[1]["difference_intervals"]["value"]
    assert found.rows[1]["differences"]["value"] == 0 and low < np.exp(-7) < high
    assert "cannot be told apart" in found.message


def test_each_scenario_is_judged_against_the_limits():
    scenarios = {str(nurses): {"nurses": nurses} for nurses in (2, 3, 4)}
    found = simroot.compare(
        ward, scenarios, targets={"wait": "<=4"}, seed=1, control_variates=False
    )
    assert [row["verdict"] for row in found.rows] == ["missed", "unclear", "met"]
    assert 'met by "4"; missed by "2"; too close to call for "3"' in found.message


@pytest.mark.parametrize("keyword, best", [("minimize", "s2"), ("maximize", "s1")])
def test_the_best_is_picked_and_clear_losers_get_no_more(keyword, best):
    found = simroot.compare(apart, with_means(30, 50, 10, 10.3, 49), seed=1, **{keyword: "y"})
    assert found.best == best and found.converged
    assert found.rows[0]["replications"] == 30 and found.total_replications < 5000


def test_the_objective_may_weigh_values_against_outputs():
    scenarios = {"today": {}} | {str(nurses): {"nurses": nurses} for nurses in (1, 3, 4, 6)}
    assert simroot.compare(ward, scenarios, minimize="4*nurses + 3*wait", seed=1).best == "3"
    cheapest = simroot.compare(
        ward, scenarios, minimize="nurses", targets={"wait": "<=3.5"}, seed=1
    )
    assert cheapest.best == "4"


def test_a_percentile_can_be_the_objective():
    def model(rng, mean, spread):
        return {"waits": mean + spread * rng.normal(size=50)}

    scenarios = {"quick": {"mean": 4, "spread": 3}, "steady": {"mean": 5, "spread": 1}}
    assert simroot.compare(model, scenarios, minimize="p90(waits)", seed=1).best == "steady"


def test_a_scenario_at_its_limit_is_passed_over_and_named():
    options = {"maximize": "number", "targets": {"y": "<=10"}, "seed": 1, "control_variates": False}
    found = simroot.compare(apart, with_means(8, 10, 12), **options)
    assert found.best == "s0" and 'though possibly better: "s1"' in found.message
    nothing = simroot.compare(apart, with_means(11, 12), **options)
    assert nothing.best is None and not nothing.converged and "No scenario" in nothing.message


def test_ties_end_even_at_zero():
    assert simroot.compare(apart, with_means(10, 10), minimize="y", rtol=0.05, seed=1).best
    found = simroot.compare(lambda x: 0.0, {"a": {"x": 1}, "b": {"x": 2}}, minimize="value")
    assert found.best == "a" and "near zero" in found.message and found.replications < 2000


@pytest.mark.parametrize("option", [{"replications": 40}, {"max_replications": 200}])
def test_too_few_replications_pick_nothing(option):
    found = simroot.compare(
        apart, with_means(1, 1), minimize="y", seed=1, control_variates=False, **option
    )
    assert found.best is None and not found.converged and found.total_replications <= 200


@settings(max_examples=15)
@given(st.lists(st.integers(-20, 20), min_size=1, max_size=5), st.integers(0, 99))
def test_the_pick_is_within_rtol_of_the_best(means, seed):
    options = {"fixed": {"spread": 0.01}, "minimize": "y + 100", "rtol": 0.02, "seed": seed}
    found = simroot.compare(apart, with_means(*means), **options)
    assert means[int(found.best[1:])] + 100 <= 1.02 * (min(means) + 100)


@pytest.mark.parametrize(
    "first, second, words",
    [
        ({}, {"colour": "blue"}, "colour changed nothing"),
        ({}, {"nurses": 2}, "it changes no value"),
        ({}, {"nurses": 3, "colour": "blue"}, "colour changed nothing"),
        ({"colour": "blue"}, {"nurses": 3, "colour": "blue"}, None),
        ({}, {"nurses": 3, "rota": "late"}, None),
    ],
)
def test_a_value_that_changes_nothing_is_named(first, second, words):
    warnings = simroot.compare(ward, {"a": first, "b": second}, replications=10, seed=1).warnings
    assert words in warnings[0] if words else not warnings


@pytest.mark.parametrize("generator", ["random", "numpy.random.default_rng(1)"])
def test_constants_that_a_scenario_leaves_out_are_still_derived_and_paired(tmp_path, generator):
    (tmp_path / "shop.py").write_text(
        textwrap.dedent(f"""
            import random, numpy
            RATE = 2
            MEAN = 1 / RATE
            SOURCE = {generator}

            def run():
                return MEAN + SOURCE.random()
        """)
    )
    scenarios = {"today": {}, "rate": {"RATE": 4}, "mean": {"MEAN": 3}}
    found = simroot.compare(load(f"{tmp_path}/shop.py:run"), scenarios, replications=10, seed=1)
    assert [row["differences"]["value"] for row in found.rows[1:]] == pytest.approx([-0.25, 2.5])


def test_a_cache_filled_by_one_scenario_does_not_serve_another(tmp_path):
    (tmp_path / "shop.py").write_text(
        textwrap.dedent("""
            import random
            CACHE = {}

            def run(size=1):
                return CACHE.setdefault("size", size) + random.random()
        """)
    )
    scenarios = {"today": {}, "large": {"size": 5}}
    found = simroot.compare(load(f"{tmp_path}/shop.py:run"), scenarios, replications=10, seed=1)
    assert found.rows[1]["differences"]["value"] == pytest.approx(4)


def test_any_object_can_be_a_value():
    scenarios = {"most": {"rule": max}, "least": {"rule": min}}
    found = simroot.compare(lambda rule: rule(2, 5), scenarios, replications=2)
    assert json.loads(json.dumps(found.to_dict()))["rows"][1]["differences"] == {"value": -3}


def test_a_checkpoint_keeps_scenarios_apart_and_spares_their_replications(tmp_path):
    def run():
        scenarios = {"a": {"beds": [1]}, "b": {"beds": [2]}, "c": {"nurses": 3}}
        return simroot.compare(model, scenarios, replications=10, checkpoint=tmp_path / "run.db")

    def model(rng, beds=(5,), nurses=2):
        if (tmp_path / "done").exists():
            raise RuntimeError("The model was run again.")
        return ward(rng, nurses, beds=beds)

    first = run()
    (tmp_path / "done").touch()
    assert run() == first and [row["outputs"]["beds"] for row in first.rows] == [1, 2, 5]


@pytest.mark.parametrize(
    "scenarios, options, words",
    [
        ([{"nurses": 3}], {}, "must be a dict"),
        ({}, {}, "Give scenarios"),
        ({"a": 3}, {}, "Scenario 'a' must be a dict"),
        ({str(number): {} for number in range(1001)}, {}, "1,000"),
        ({"a": {}, "b": {"nurse": 3}}, {}, "Did you mean 'nurses'.*scenario is 'b'"),
        ({"a": {}}, {"replications": 5, "rtol": 0.1}, "not both"),
        ({"a": {}}, {"minimize": "wait", "maximize": "beds"}, "not both"),
        ({"a": {"rota": "late"}}, {"minimize": "rota"}, "needs a number for rota"),
    ],
)
def test_a_wrong_call_is_refused_before_any_run(scenarios, options, words):
    def model(nurses=2, rota="early"):
        raise AssertionError("The model was run.")

    with pytest.raises((ValueError, TypeError), match=words):
        simroot.compare(model, scenarios, **options)


def test_a_scenario_far_beyond_its_limit_is_missed_and_no_close_call():
    scenarios = {"safe": {"mean": 3.0}, "over": {"mean": 5.6, "number": 1}}
    options = {"maximize": "mean", "targets": {"y": "<=5"}, "margin": 0.2, "fixed": {"spread": 2}}
    for seed in range(3):
        found = simroot.compare(apart, scenarios, seed=seed, **options)
        assert found.best == "safe" and found.rows[1]["verdict"] == "missed"
