"""Records, counts, durations and gaps as outputs, and the hints that go with them."""

import collections
import dataclasses
import datetime
import math
import shlex
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import simroot
from simroot.adapter import bind, load
from simroot.adapter.outputs import read_all, read_named
from simroot.api.check import check
from simroot.core.options import on_command_line


@dataclasses.dataclass
class Patient:
    wait: float


Visit = collections.namedtuple("Visit", "wait")


@pytest.mark.parametrize(
    ("returned", "name"),
    [
        ({"patients": [{"wait": 1}, {"wait": 2}]}, "patients.wait"),
        ({"patients": collections.deque([Patient(1), Patient(2)])}, "patients.wait"),
        ({"patients": [Visit(1), Visit(2)]}, "patients.wait"),
        ({"patients": {7: Patient(1), 9: Patient(2)}}, "patients.wait"),
        ({"patients": [{"at": {"desk": 1}}, {"at": {"desk": 2}}]}, "patients.at.desk"),
        ({"wards": [{"waits": [1]}, {"waits": []}, {"waits": [2]}]}, "wards.waits"),
        ({"log": np.array([(1,), (2,)], dtype=[("wait", float)])}, "log.wait"),
        ([{"wait": 1}, {"wait": 2}], "wait"),
        ([Patient(Decimal(1)), Patient(2.0)], "wait"),
        ({"waits": pd.Series([Decimal(1), Decimal(2)])}, "waits"),
    ],
)
def test_observations_are_pooled_and_listed(returned, name):
    assert read_named(returned, [name])[name].tolist() == [1, 2]
    assert read_all(returned)[name].tolist() == [1, 2]


def test_a_replication_with_no_records_has_no_observations():
    def model(rng, mean):
        return [{"wait": it} for it in rng.exponential(mean, rng.poisson(0.7))]

    result = simroot.evaluate(
        model, {"mean": 3}, targets={"wait": 3, "p50(wait)": 2}, replications=2000, seed=1
    )
    assert result.outputs["wait"] == pytest.approx(3, rel=0.1)
    assert result.outputs["p50(wait)"] == pytest.approx(3 * math.log(2), rel=0.15)
    assert list(result.outputs) == ["wait", "p50(wait)"] and not result.warnings


@pytest.mark.parametrize("seed", range(4))
def test_a_field_needs_no_target_although_its_list_is_often_empty(seed):
    def model(rng):
        return {"patients": [Patient(2.0)] * rng.poisson(0.7)}

    assert simroot.evaluate(model, replications=20, seed=seed).outputs == {"patients.wait": 2}


@pytest.mark.parametrize("count", [3, 50])
def test_check_lists_a_field_once(count):
    def model(rng):
        return {"patients": [Patient(it) for it in rng.random(count)]}

    assert list(check(model, seed=1).outputs) == ["patients.wait"]


@pytest.mark.parametrize(
    "counted",
    [
        lambda kinds: pd.Series(kinds).value_counts(),
        lambda kinds: pd.Series(kinds).value_counts().to_dict(),
        lambda kinds: pd.Series(kinds).value_counts(normalize=True),
        lambda kinds: pd.DataFrame({"kind": kinds}).groupby("kind").size(),
        collections.Counter,
    ],
)
def test_a_category_that_is_mostly_absent_counts_as_zero(counted):
    def model(rng):
        return counted(["late" if rng.random() < 0.2 else "ok"])

    low, high = simroot.evaluate(
        model, targets={"late": 1}, replications=200, seed=2
    ).output_intervals["late"]
    assert 0.1 < low < 0.2 < high < 0.3


def test_a_mean_that_is_absent_is_not_taken_for_a_count():
    def model(rng):
        return {"arrived": 2} | ({"wait": rng.random()} if rng.random() < 0.8 else {})

    with pytest.raises(simroot.ModelError, match="wait"):
        simroot.evaluate(model, targets={"wait": 1}, seed=1)


@pytest.mark.parametrize(
    ("returned", "name", "says", "expected"),
    [
        ("{'w': np.timedelta64(90, 's')}", "w", "unit", 1.5),
        ("{'w': np.timedelta64(90 * 10**9, 'ns')}", "w", "unit", 1.5),
        ("{'w': pd.Timedelta(seconds=90)}", "w", "unit", 1.5),
        ("timedelta(seconds=90)", "value", "unit", 1.5),
        ("{'w': [timedelta(seconds=90)]}", "w", "unit", [1.5]),
        ("pd.DataFrame({'a b': pd.to_timedelta([1, 2], 'm')})", "a b", "unit", [1, 2]),
        ("{'log': [{'w': timedelta(hours=1)}]}", "log.w", "unit", [60]),
        ("{'end': datetime(2024, 1, 1, 8)}", "end", "midnight", 480),
        ("{'w': [1, None]}", "w", "None stands for 1 of its 2", [1]),
        ("[{'w': 1}, {'id': 2}]", "w", "None stands for 1 of its 2", [1]),
        ("pd.DataFrame({'w': [1, None]})", "w", "NaN stands for 1 of its 2", [1]),
        ("{'a': {'w': '1.5'}}", "a.w", "text", 1.5),
        ("{'a': {'w': (1, 2)}}", "a.w", "tuple", [1, 2]),
        ("pd.Series(['ok']).value_counts()", "late", "nothing was counted", 0),
        ("{'n': pd.Series([1, 1]).value_counts()}", "n.3", "nothing was counted", 0),
    ],
)
def test_the_hint_for_an_unusable_output_works_when_typed(write, returned, name, says, expected):
    imports = "import numpy as np, pandas as pd\nfrom datetime import *\n"
    write("shop.py", f"{imports}def run(): return {returned}")
    with on_command_line(), pytest.raises((ValueError, simroot.ModelError), match=says) as refusal:
        bind(load("shop.py:run")).replicator([name])({}, 1)
    typed = shlex.split(str(refusal.value).partition("--output")[2].splitlines()[0])[0]
    mended = bind(load("shop.py:run", dict([typed.split("=", 1)]))).replicator([name])
    assert np.array_equal(mended({}, 1).outputs[name], expected)


def test_none_gets_the_advice_that_nan_gets():
    with pytest.raises(simroot.ModelError, match="(?s)None for w.*nobody was served"):
        bind(lambda: {"w": None}).replicator(["w"])({}, 1)


class Hostile:
    def __array__(self, *args, **keywords):
        raise RuntimeError

    def __dir__(self):
        raise RuntimeError


@pytest.mark.parametrize(
    "other",
    [
        np.timedelta64(9, "h"),
        [np.timedelta64(9, "h"), 1.5],
        datetime.date(2024, 1, 1),
        10**400,
        Decimal("sNaN"),
        1j,
        Hostile(),
        [Hostile()],
        pd.Series([pd.NaT, None]),
    ],
    ids=lambda it: type(it).__name__,
)
def test_an_output_that_no_target_uses_may_be_anything(other):
    def model(rng, mean):
        return {"wait": rng.normal(mean, 0.1), "other": other}

    result = simroot.calibrate(model, {"mean": 1}, {"wait": 3}, rtol=0.05, seed=1)
    assert result.params["mean"] == pytest.approx(3, rel=0.05)


def test_an_expression_that_no_target_uses_may_fail(write):
    model = simroot.script(write("shop.py", "N = 1\ny = N * 2.0"), {"other": "1 / 0"})
    assert simroot.calibrate(model, {"N": 1}, {"y": 3}, seed=1).params["N"] == pytest.approx(1.5)


def test_a_log_of_tuples_is_read_by_column():
    def model(rng, level=3.0):
        return {"log": [(time, level + rng.normal()) for time in range(rng.integers(20, 90))]}

    assert set(check(model, seed=1).outputs) == {"log.column0", "log.column1"}
    found = simroot.evaluate(model, seed=1)
    assert set(found.outputs) == {"log.column0", "log.column1"} and not found.warnings
    assert found.outputs["log.column1"] == pytest.approx(3, abs=0.05)


def test_records_that_every_replication_has_are_also_listed_singly():
    def model(rng):
        return {"hours": [{"wait": hour + rng.normal()} for hour in range(24)]}

    outputs = simroot.evaluate(model, replications=30, seed=1).outputs
    assert outputs["hours.23.wait"] == pytest.approx(23, abs=0.6)
    assert outputs["hours.wait"] == pytest.approx(11.5, abs=0.2)
