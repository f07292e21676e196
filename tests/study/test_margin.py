"""`margin` ends a close call between whole numbers, and is offered when one is seen."""

import json

import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import simroot
from simroot.cli.commands import simroot as command

N = simroot.Param(4, low=1, integer=True)


def line(rng, n):
    return {"y": n + rng.normal(0, 0.5), "z": n + rng.normal(0, 0.01)}


def calibrate(model, targets, params=None, seed=1, **options):
    return simroot.calibrate(
        model,
        params or {"n": N},
        targets,
        seed=seed,
        progress=False,
        synchronize=False,
        control_variates=False,
        **options,
    )


@pytest.mark.parametrize("level", [9.999, 10, 10.001])
def test_a_close_call_is_passed_over_and_listed(level):
    result = calibrate(line, {"y": f">={level}"}, margin=0.1)
    assert result.converged and result.params == {"n": 11} and result.replications < 1500
    assert result.intervals == {"n": (10, 11)}
    assert [neighbour["value"] for neighbour in result.neighbours["n"]] == [10]
    assert "n = 10 was passed over for 11 as too close to call" in result.message


@settings(max_examples=12)
@given(level=st.floats(5, 15), margin=st.floats(0.1, 3), seed=st.integers(0, 2**31))
def test_the_answer_is_safe_and_nothing_clearly_safe_is_passed_over(level, margin, seed):
    result = calibrate(line, {"y": f">={level}"}, margin=margin, seed=seed, confidence=0.9999)
    answer, (low, high) = result.params["n"], result.intervals["n"]
    assert result.converged and answer - 1 - margin < level <= answer == high
    assert low - 1 < level


def test_nothing_is_passed_over_without_a_safe_value_to_take_its_place():
    at_bound = {"n": simroot.Param(4, 1, 10, integer=True)}
    for params, targets in [(at_bound, {}), (None, {"z": "<=10.5"})]:
        result = calibrate(line, {"y": ">=10"} | targets, params, margin=0.3, max_replications=1500)
        assert result.status == "budget" and "passed over" not in result.message


def test_a_margin_for_a_percentile_is_in_its_units():
    def run(rng, n):  # the 90th percentile is 900 / n
        return {"waits": rng.uniform(0, 1000 / n, 20)}

    wide, narrow = (
        calibrate(run, {"p90(waits)": "<=90"}, margin=margin, max_replications=1500)
        for margin in (3, 0.1)
    )
    assert wide.converged and wide.params == {"n": 11}
    assert narrow.status == "budget"


def test_a_margin_ends_a_tie_between_two_nearest_values():
    result = calibrate(line, {"y": 10.5}, margin=0.2)
    assert result.converged and result.intervals == {"n": (10, 11)}


def test_each_of_several_targets_has_its_own_margin():
    def run(rng, n, m):
        return {"y": n + rng.normal(0, 0.5), "z": m + rng.normal(0, 0.5)}

    targets, params = {"y": ">=10", "z": ">=6.7"}, {"n": N, "m": N}
    result = calibrate(run, targets, params, margin={"y": 0.1})
    assert result.converged and result.intervals == {"n": (10, 11), "m": (7, 7)}


def test_a_margin_works_beside_a_real_parameter_and_leaves_that_alone():
    def run(rng, n, x):
        return {"y": n + rng.normal(0, 0.5), "z": x + rng.normal(0, 0.1)}

    result = calibrate(run, {"y": ">=10", "z": ">=5"}, {"n": N, "x": 1.0}, margin=0.2)
    assert result.converged and result.params["n"] == 11
    assert result.params["x"] == pytest.approx(5, abs=0.1)


@pytest.mark.parametrize(
    ("margin", "error"),
    [(-1, "zero or more"), ("1", "must be a number"), ({"yy": 1}, "Did you mean 'y'")],
)
def test_a_wrong_margin_is_refused(margin, error):
    with pytest.raises((ValueError, TypeError), match=error):
        calibrate(line, {"y": ">=10"}, margin=margin)


def test_the_offered_flag_ends_the_run_on_the_same_checkpoint(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tills.py").write_text("def run(rng, n=4):\n    return {'y': rng.normal(n, 0.5)}\n")
    (tmp_path / "margin.toml").write_text("margin = { y = 0.2 }\n")
    words = "calibrate tills.py:run --param n --integer n --bounds n=1: --at-least y=10 --seed 1"
    words = [*words.split(), "--json", "--checkpoint", "run.db", "--no-control-variates"]

    stuck = CliRunner().invoke(command, [*words, "--max-replications", "1500"])
    offer = next(line for line in stuck.stderr.splitlines() if "n = 10 is a close call" in line)
    assert stuck.exit_code == 3 and "--margin" in json.loads(stuck.stdout)["message"]

    for flags in (offer.rstrip(".").split()[-2:], ["--config", "margin.toml"], ["--margin", "0.3"]):
        done = CliRunner().invoke(command, [*words, *flags])
        answer = json.loads(done.stdout)
        assert done.exit_code == 0 and answer["params"] == {"n": 11}
        assert answer["replications"] < 1600


def test_an_easy_question_gets_no_offer(capsys):
    assert simroot.calibrate(line, {"n": N}, {"y": ">=10.5"}, seed=1, progress=True).converged
    assert "margin" not in capsys.readouterr().err
