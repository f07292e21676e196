import collections
import dataclasses
import decimal
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simroot
from simroot.adapter import bind
from simroot.adapter.outputs import read_all, read_named
from simroot.core.names import UnknownName


@dataclasses.dataclass
class Report:
    waits: list
    served: int = 0

    @property
    def longest(self):
        return max(self.waits)

    @property
    def share(self):
        return 1 / self.served


def read(returned, name, **options):
    return bind(lambda: returned).replicator([name], **options)({}, 1).outputs[name]


@pytest.mark.parametrize(
    ("returned", "name", "expected"),
    [
        (3, "value", 3),
        (np.float32(3), "value", 3),
        (np.array(3), "value", 3),
        (True, "value", 1),
        ({"a": decimal.Decimal("1.5")}, "a", 1.5),
        ((1, 2), "1", 2),
        ((1, 2), "value.1", 2),
        ((1, {"a": 2}), "value.1.a", 2),
        (np.array([[1, 2], [3, 4]]), "1.0", 3),
        ([1, 2], "value", [1, 2]),
        (pd.Series([1, 2]), "value", [1, 2]),
        ({"waits": [1, 2]}, "waits", [1, 2]),
        ({"waits": collections.deque([1, 2])}, "waits.-1", 2),
        ({"waits": []}, "waits", []),
        (pd.DataFrame([], columns=["wait"]), "wait", []),
        ({"a": {1: {"b": 2}}}, "a.1.b", 2),
        ({"a.b": 1, "a": {"b": 2}}, "a.b", 1),
        ({"a.b": {"x": 1}, "a": {"b": {"c": 2}}}, "a.b.c", 2),
        ({"Wait [min] / day": 1, "junk": object(), "nan": math.nan}, "Wait [min] / day", 1),
        (collections.namedtuple("Pair", "a b")(1, 2), "b", 2),
        (Report([1, 5]), "longest", 5),
        (pd.Series({"mean": 1, "b": "text"}), "mean", 1),
        (pd.DataFrame({"a.b": [1.5], "c": ["text"]}, index=[7]), "a.b", 1.5),
        (pd.DataFrame({"wait": [1, 2]}), "wait", [1, 2]),
        ({"by": pd.DataFrame({"wait": [1, 2]}, index=["x", "y"])}, "by.wait.y", 2),
    ],
)
def test_outputs_are_found(returned, name, expected):
    assert np.array_equal(read(returned, name), expected)
    assert np.array_equal(read(returned, name, all_outputs=True), expected)


@pytest.mark.parametrize(
    ("returned", "names"),
    [
        ({"a": {"b": 1}, "c": "text", "d": None, "e": [[1], [1, 2]]}, ["a.b", "e.0", "e.1"]),
        ((1, 2), ["value.0", "value.1"]),
        ({"a.b": {}, "a": {"b": 1, "c": 2}}, ["a.c"]),
        (Report([1]), ["waits", "served", "longest"]),
        (pd.Series({"a": 1.0, "b": 2.0}), ["a", "b"]),
        (pd.DataFrame({"a": [1.0], "b": ["text"]}), ["a"]),
    ],
)
def test_a_survey_lists_what_is_numeric(returned, names):
    assert list(read_all(returned)) == names


def test_a_survey_ends_in_a_structure_that_holds_itself():
    loop = {"a": 1}
    loop["again"] = loop
    assert read_all(loop) == {"a": 1}


keys = st.text("ab. /[]0", min_size=1, max_size=3)
nested = st.recursive(st.integers(), lambda inner: st.dictionaries(keys, inner), max_leaves=8)


@settings(max_examples=60)
@given(st.dictionaries(keys, nested, max_size=4))
def test_every_surveyed_name_can_be_asked_for(returned):
    found = read_all(returned)
    assert read_named(returned, found) == found


def test_a_misspelt_output_gets_the_nearest_and_the_rest():
    with pytest.raises(UnknownName, match="Did you mean 'wait'.* are wait, queue.length") as caught:
        read({"wait": 1, "queue": {"length": 2}}, "wiat")
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (copy.name, copy.known, str(copy)) == ("wiat", caught.value.known, str(caught.value))
    with pytest.raises(ValueError, match="such as queue.length"):
        read({"queue": {"length": 2}}, "queue")


def test_an_output_that_was_there_before_is_the_models_failure():
    with pytest.raises(simroot.ModelError, match="no output 'wait'"):
        read({"served": 0}, "wait", confirmed=True)


@pytest.mark.parametrize(
    ("returned", "name", "message"),
    [
        ({"a": math.nan}, "a", "returned NaN for a"),
        ({"a": [1, math.inf]}, "a", "returned infinity for a"),
        ({"a": math.nan, "waits": []}, "a", "nobody was served.*lists here are: waits"),
        (pd.DataFrame({"a": [1, 2, math.nan]}), "a", "1 of its 3 observations.*dropna"),
        (pd.DataFrame([]), "a", "(?s)empty DataFrame.*columns="),
        ({"log": pd.DataFrame([])}, "log.a", "empty DataFrame"),
        ({"a": None}, "a", "returned None for a"),
        (None, "a", r'(?s)returned None.*return \{"wait"'),
        (Report([]), "share", "ZeroDivisionError"),
    ],
)
def test_an_undefined_output_is_the_models_failure(returned, name, message):
    with pytest.raises(simroot.ModelError, match=message):
        read(returned, name)


@pytest.mark.parametrize(
    ("returned", "name", "message"),
    [
        ((1.5, 100), "value", "separate figures.*value.0, value.1"),
        ({"run": (1.5, 100)}, "run", r"run.0, run.1.*list\(run\)"),
        (collections.namedtuple("Pair", "a b")(1, 2), "value", "value.a, value.b"),
        (pd.Series({"wait": 1.5, "served": 100}), "value", "outputs are wait, served"),
    ],
)
def test_separate_figures_are_not_averaged(returned, name, message):
    with pytest.raises(ValueError, match=message):
        simroot.calibrate(lambda k: returned, {"k": 1}, {name: 53})


def test_a_number_as_text_gets_the_expression_that_converts_it():
    with pytest.raises(ValueError, match=r"is text.*float\(w\)"):
        read({"w": "1.33"}, "w")
    with pytest.raises(ValueError, match="Name another"):
        read({"w": "long"}, "w")


def test_masked_observations_are_left_out():
    waits = np.ma.masked_equal([1, -1, 3], -1)
    assert read_named({"waits": waits}, ["waits"])["waits"].tolist() == [1, 3]
    assert np.isnan(read_all({"mean": waits[1:2].mean()})["mean"])


@pytest.mark.parametrize("tally", [collections.Counter, lambda: collections.defaultdict(int)])
def test_what_was_not_counted_in_some_replications_is_zero(tally):
    def model(rng, share):
        counts = tally()
        counts["late" if rng.random() < share else "on time"] += 1
        return {"counts": counts}

    def calibrated(name):
        params = {"share": simroot.Param(1, low=0, high=1)}
        return simroot.calibrate(model, params, {name: 0.5}, tol=0.05, seed=1)

    assert calibrated("counts.late").params["share"] == pytest.approx(0.5, abs=0.1)
    with pytest.raises(UnknownName, match="Did you mean 'counts.late'"):
        calibrated("counts.lates")
