"""`simroot.fit` on models whose best fit and intervals are known exactly."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.stats import chi2

import simroot
from simroot import Param

X = np.arange(4.0)
DESIGN = np.column_stack([np.ones(4), X])
START = {"level": 1.0, "slope": 1.0}


def line(rng, level, slope, staff=3):
    return {f"y{i}": y for i, y in enumerate(level + slope * X + rng.standard_normal(4))}


def days(count=12, level=3.0, slope=2.0, seed=0):
    noise = np.random.default_rng(seed).standard_normal((count, 4))
    return pd.DataFrame(level + slope * X + noise, columns=[f"y{i}" for i in range(4)])


def fit(observed, params=START, model=line, **options):
    return simroot.fit(model, params, observed, **{"seed": 1} | options)


def exact_half_width(count):
    return 1.96 * np.sqrt(np.diag(np.linalg.inv(DESIGN.T @ DESIGN)) / count)


@pytest.fixture(scope="module")
def result():
    return fit(days())


def test_a_linear_model_gets_the_least_squares_answer(result):
    best, [misfit], *_ = np.linalg.lstsq(DESIGN, days().mean(), rcond=None)
    assert result.converged and not result.warnings
    assert np.all(np.abs(result.x - best) < exact_half_width(12) / 2)
    assert result.half_width == pytest.approx(1.1 * exact_half_width(12), rel=0.15)
    assert result.p_value == pytest.approx(chi2.sf(12 * misfit, 2), abs=0.3)
    expected = (np.array(list(result.outputs.values())) - days().mean()) * 12**0.5
    assert list(result.residuals.values()) == pytest.approx(expected.tolist(), rel=0.25)
    assert "more data" in result.message


def test_the_result_survives_json_and_pickle(result):
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["p_value"] == result.p_value
    assert pickle.loads(pickle.dumps(result)).residuals == result.residuals


@settings(max_examples=3, deadline=None, phases=[Phase.generate])
@given(st.lists(st.integers(-8, 8), min_size=4, max_size=4))
def test_units_and_a_redundant_total_do_not_matter(result, powers):
    units = 10.0 ** np.array(powers)

    def rescaled(rng, level, slope):
        values = np.array(list(line(rng, level, slope).values()))
        return {f"y{i}": y for i, y in enumerate(units * values)} | {"total": values.sum()}

    found = fit((days() * units).assign(total=days().sum(axis=1).round(2)), model=rescaled)
    assert found.converged
    assert np.all(np.abs(found.x - result.x) < result.half_width / 2)
    assert found.half_width == pytest.approx(result.half_width, rel=0.2)


def test_a_figure_that_the_model_cannot_reproduce_is_named():
    found = fit(days().assign(y1=lambda table: table.y1 + 4))
    assert found.status == "mismatch" and found.p_value < 1e-4
    assert found.residuals["y1"] < -5
    assert "y1 is" in found.message and "too low" in found.message
    assert "Without y1" in found.message


def test_parameters_that_the_data_cannot_tell_apart_are_named():
    def product(rng, level, rate, size, unused):
        return line(rng, level, rate * size)

    params = dict.fromkeys(["level", "rate", "size", "unused"], Param(1, low=0))
    found = fit(days(), params, product)
    assert found.status == "flat"
    assert "rate and size apart" in found.message and "does not determine unused" in found.message
    assert found.params["rate"] * found.params["size"] == pytest.approx(2, abs=0.4)
    assert found.half_width[0] < 1 and np.isinf(found.half_width[1:]).all()


def test_a_value_at_its_bound_is_said_to_be_so():
    found = fit(days(), START | {"slope": Param(1, high=1.8)})
    assert found.params["slope"] == found.intervals["slope"][1] == 1.8
    assert "slope is at its upper bound of 1.8" in found.message


def test_a_local_minimum_is_left_behind():
    def wave(rng, when):
        hours = np.arange(12)
        peaks = 6 * np.exp(-((hours - when) ** 2)) + 3 * np.exp(-((hours - when + 5) ** 2))
        return {f"h{hour}": y for hour, y in enumerate(peaks + rng.standard_normal(12))}

    rng = np.random.default_rng(0)
    found = fit(pd.DataFrame([wave(rng, 9.0) for _ in range(8)]), {"when": Param(4, 0, 11)}, wave)
    assert found.converged and found.params["when"] == pytest.approx(9, abs=0.3)


def test_values_with_errors_are_weighed_by_them():
    observed = {"y0": {"value": 3, "error": 0.3}, "y1": {"value": 5, "error": 0.4}}
    found = fit(observed)
    assert found.converged and found.p_value is None
    assert found.x == pytest.approx([3, 2], abs=0.4)
    assert found.half_width == pytest.approx(1.96 * 1.05 * np.array([0.3, 0.5]), rel=0.1)


def test_bare_numbers_are_weighed_by_relative_misfit():
    found = fit({"a": 10, "b": 20}, {"x": 1.0}, lambda x: {"a": x, "b": x})
    assert found.converged and found.p_value is None
    assert found.params["x"] == pytest.approx((1 / 10 + 1 / 20) / (1 / 100 + 1 / 400), rel=1e-3)
    assert "simulation alone" in found.message
    assert "misses a by +20% and b by -40%" in found.warnings[-1]


def test_bare_numbers_are_fitted_to_the_tolerance():
    found = fit({"y0": 3, "y3": 9}, rtol=0.05)
    assert found.converged and np.all(found.half_width <= 0.05 * found.x)
    assert found.x == pytest.approx([3, 2], rel=0.1)


def test_a_period_is_one_replication_but_a_single_value_is_pooled():
    def uneven(rng, x):
        return {"waits": [x] if rng.random() < 0.5 else [3 * x] * 3}

    by_day = fit({"waits": [1.0, 3.0] * 20}, {"x": 2.0}, uneven)
    pooled = fit({"waits": {"value": 2.5, "error": 0.15}}, {"x": 2.0}, uneven)
    assert by_day.params["x"] == pytest.approx(1, abs=0.08)
    assert pooled.params["x"] == pytest.approx(1, abs=0.06)


def test_a_percentile_is_fitted_in_its_own_units():
    observed = {"p90(waits)": {"value": 2 * np.log(10), "error": 0.2}}
    found = fit(observed, {"mean": 20.0}, lambda rng, mean: {"waits": rng.exponential(mean, 20)})
    assert found.params["mean"] == pytest.approx(2, abs=0.08)
    assert found.half_width[0] == pytest.approx(1.96 * 1.05 * 0.2 / np.log(10), rel=0.15)


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        (np.linspace(-2, 2, 30), "drift"),
        (2 * np.cos(np.linspace(0, 4 * np.pi, 30)), "period before"),
        (np.random.default_rng(1).permutation(np.linspace(-5, 5, 30)), "varies far more"),
    ],
)
def test_irregular_periods_get_a_warning_and_wider_intervals(extra, words):
    found = fit(days(30).add(extra, axis=0))
    assert found.converged and any(words in warning for warning in found.warnings)
    assert found.half_width[0] > 1.8 * exact_half_width(30)[0]


def test_a_tolerance_that_the_data_cannot_give_says_how_much_more_would():
    found = fit(days(), tol={"level": 0.1}, rtol=0.5)
    factor = (found.half_width[0] / 0.1) ** 2
    assert found.converged and f"about {float(f'{factor:.2g}'):g} times as much" in found.message


def test_other_columns_and_empty_cells_are_left_out(capsys):
    table = days().assign(date=pd.date_range("2024-01-01", periods=12), note="fine")
    table.loc[:3, "y0"] = None
    found = fit(table, progress=True)
    assert found.targets == pytest.approx(table.iloc[:, :4].mean().to_dict())
    assert "no output of the model: date, note" in capsys.readouterr().err


def test_workers_and_a_resumed_checkpoint_give_the_same_answer(result, tmp_path):
    def stop(latest):
        if latest.replications > 100:
            raise StopIteration

    assert fit(days(), checkpoint=tmp_path / "run", callback=stop).status == "interrupted"
    assert fit(days(), checkpoint=tmp_path / "run", workers=2).params == result.params
    with pytest.raises(ValueError, match="data changed"):
        fit(days(seed=1), checkpoint=tmp_path / "run")


@pytest.mark.parametrize("budget", [2, 30, 150])
def test_a_short_budget_is_kept_and_claims_no_more_than_it_knows(budget):
    calls = []

    def counted(rng, level, slope):
        calls.append(1)
        return line(rng, level, slope)

    found = fit(days(), model=counted, max_replications=budget)
    assert found.status == "budget" and found.replications == len(calls) <= budget
    assert np.all(found.half_width > exact_half_width(12))


@pytest.mark.parametrize(
    ("observed", "cause"),
    [
        (None, "no observed data"),
        ({"y0": [1, 2, 3]}, "fewer observed figures"),
        ({"y0": [1, "two"], "y1": [1, 2]}, "period 2: 'two' is not"),
        ({"y0": [1], "y1": [2]}, "only one row"),
        ({"y0": [1, 2, 3], "y1": [1, 2]}, "3 periods, but y1 has 2"),
        ({"y0": 1, "y1": {"value": 2, "error": 1}}, "y0 is a bare number"),
        ({"y0": 0, "y1": 1}, "relative misfit"),
        ({"y0": {"value": 2, "error": 0}, "y1": [1, 2]}, "standard error of y0"),
        ({"y0": [1, 2], "y9": [1, 2]}, "no output 'y9'"),
        (days().assign(staff=3), "staff names an input"),
        (pd.concat([days(), days().sum().to_frame().T]), "sum of the other rows"),
        (pd.concat([days(), days().mean().to_frame("Average").T]), "labelled 'Average'"),
    ],
)
def test_bad_data_is_refused_with_its_cause(observed, cause):
    with pytest.raises(ValueError, match=cause):
        fit(observed)


def test_an_integer_parameter_is_refused():
    with pytest.raises(ValueError, match="real parameters only"):
        fit(days(), {"level": Param(1, integer=True)})


def test_a_curved_output_does_not_make_the_interval_too_narrow():
    found = fit(
        {"rate": {"value": 0.5, "error": 0.08}}, {"gap": 2.0}, lambda gap: {"rate": 1 / gap}
    )
    assert found.half_width[0] == pytest.approx(1.96 * 0.08 * 2**2, rel=0.05)


def test_a_start_on_a_gentle_slope_is_not_taken_for_a_mismatch():
    def callers(rng, patience):
        lost = rng.exponential(patience, 100) < rng.exponential(2, 100)
        return {"lost": lost.mean(), "early": lost[:50].mean()}

    rng = np.random.default_rng(0)
    table = pd.DataFrame([callers(rng, 2.0) for _ in range(10)])
    found = fit(table, {"patience": Param(300, low=0)}, callers)
    assert found.converged and found.params["patience"] == pytest.approx(2, abs=0.4)
