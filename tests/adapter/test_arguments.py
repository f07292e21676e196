import collections
import dataclasses
import enum
import functools
import math
import threading
import types

import numpy as np
import pytest
import simpy

import simroot
from simroot.adapter import bind
from simroot.core.names import UnknownName
from simroot.core.parameters import Param, ParamChange


@simroot.model(
    params={"level": {"tea": Param(80, low=0, high=500), "coffee": 40}, "staff": [1, 2]},
    targets={"short": {"tea": 0.1, "coffee": 0.2}, "wait": "<=5"},
)
def shop(env, streams, level, staff, lead=2.0):
    """A shop."""
    env.run(until=lead)
    return {"level": level, "staff": staff, "now": env.now, "draw": streams["a"].random()}


def received(function, params, **options):
    """The arguments that `function` gets in one replication."""
    calls = []

    @functools.wraps(function)
    def spy(*args, **arguments):
        calls.append(arguments)
        return 0

    bind(spy, params, **options).replicator()({}, 1)
    return calls[0]


def test_nested_parameters_and_targets_get_dotted_names():
    binding = bind(shop)
    assert list(binding.params) == ["level.tea", "level.coffee", "staff.0", "staff.1"]
    assert binding.targets == {"short.tea": 0.1, "short.coffee": 0.2, "wait": "<=5"}


def test_a_new_start_keeps_its_bounds_and_new_bounds_keep_the_start():
    assert bind(shop, {"level.tea": 5}).params["level.tea"] == Param(5, 0, 500)
    assert bind(shop, {"level.tea": Param(5)}).params["level.tea"] == Param(5, 0, 500)
    assert bind(shop, {"level.tea": Param(5, high=9)}).params["level.tea"] == Param(5, 0, 9)
    assert bind(shop, {"level": {"tea": ParamChange(high=90)}}).params["level.tea"] == Param(
        80, 0, 90
    )
    assert bind(shop, {"lead": None}).params["lead"] == Param(2.0)


@pytest.mark.parametrize("fixed", [{"level.tea": 7}, {"level": {"tea": 7}}])
def test_a_fixed_value_leaves_the_search(fixed, outputs):
    assert list(bind(shop, fixed=fixed).params) == ["level.coffee", "staff.0", "staff.1"]
    found = outputs(shop, fixed=fixed)
    assert (found["level.tea"], found["level.coffee"]) == (7, 40)


def test_a_target_of_none_is_dropped():
    assert list(bind(shop, targets={"short": None}).targets) == ["wait"]
    with pytest.raises(ValueError, match="no target 'wiat'. Did you mean 'wait'"):
        bind(shop, targets={"wiat": None})


def test_a_decorated_function_is_still_a_function(runner, capsys):
    assert (shop.__name__, shop.__doc__) == ("shop", "A shop.")
    direct = shop(level={"tea": 1, "coffee": 2}, seed=3)
    assert direct["level"] == {"tea": 1, "coffee": 2} and direct["staff"] == [1, 2]
    assert direct["draw"] == runner(shop)(seed=3).outputs["draw"]
    assert shop(**{"level.tea": 9}, seed=3)["level"] == {"tea": 9, "coffee": 40}
    assert shop()["draw"] != shop()["draw"]
    assert shop(simpy.Environment(1), {"tea": 1, "coffee": 2}, lead=4)["now"] == 4
    with pytest.raises(ZeroDivisionError):
        simroot.model(lambda x: print("seen") or 1 / x)(0)
    assert capsys.readouterr().out == "seen\n"


def test_a_model_that_calls_a_model_repeats(runner):
    run = runner(lambda: shop()["draw"])
    assert run(1) == run(1) != run(2)


def test_another_decorator_around_ours_runs_too(outputs):
    @functools.wraps(shop)
    def doubled(**arguments):
        return 2 * shop(**arguments)["level"]["tea"]

    assert outputs(doubled) == {"value": 160}


def test_a_new_param_leaves_an_integer_whole():
    ward = simroot.model(lambda beds: beds, params={"beds": Param(3, low=1, integer=True)})
    assert bind(ward, {"beds": Param(5)}).params == {"beds": Param(5, low=1, integer=True)}


def test_integers_arrive_as_python_ints_and_reals_as_floats():
    def model(beds, rate, /):
        return {"int": type(beds) is int, "float": type(rate) is float}

    replicator = bind(model, {"beds": Param(3, integer=True), "rate": 1}).replicator(
        all_outputs=True
    )
    for values in ({}, {"beds": np.float64(4), "rate": np.float64(2)}):
        assert replicator(values, 1).outputs == {"int": 1, "float": 1}


def test_a_generator_function_runs_until_it_returns(outputs):
    def model(env):
        def forever():
            while True:
                yield env.timeout(1)

        env.process(forever())
        yield env.timeout(365)
        return env.now

    assert outputs(model) == {"value": 365}


def test_changes_to_the_inputs_do_not_reach_the_next_replication(runner):
    def model(stock, queues, lock, history=[0]):  # noqa: B006
        stock["tea"] -= 1
        queues["till"].append(1)
        history.append(1)
        return stock["tea"], len(queues["till"]), len(history)

    fixed = {"queues": {"till": []}, "lock": threading.Lock()}
    run = runner(model, {"stock": {"tea": 5}}, fixed=fixed)
    assert run().outputs == run().outputs == {"value.0": 4, "value.1": 1, "value.2": 2}
    assert fixed["queues"] == {"till": []}


Point = collections.namedtuple("Point", "x y")


@pytest.mark.parametrize(
    ("default", "name", "expected"),
    [
        ({"a": 1, "b": {"c": 2}}, "b.c", {"a": 1, "b": {"c": 7.5}}),
        ({"a.b": 1, "a": {"b": 2}}, "a.b", {"a.b": 7.5, "a": {"b": 2}}),
        ({1: 1, 2: 2}, "2", {1: 1, 2: 7.5}),
        ([1, 2], "1", [1, 7.5]),
        ((1, 2), "0", (7.5, 2)),
        (Point(1, 2), "y", Point(1, 7.5)),
        (types.SimpleNamespace(a=1, b=2), "a", types.SimpleNamespace(a=7.5, b=2)),
        (np.array([1, 2]), "1", np.array([1, 7.5])),
        (None, "a", {"a": 7.5}),
        (None, "0", [7.5]),
    ],
)
def test_a_path_reaches_into_a_default(default, name, expected):
    before = repr(default)
    assert repr(received(lambda it=default: 0, {f"it.{name}": 7.5})["it"]) == repr(expected)
    assert repr(default) == before


def test_a_dict_of_parameters_is_laid_over_the_default_and_a_list_replaces_it():
    found = received(lambda a={"x": 1, "y": 2}, b=(1, 2, 3): 0, {"a": {"x": 5}, "b": [6]})  # noqa: B006
    assert found == {"a": {"x": 5, "y": 2}, "b": [6]}


@dataclasses.dataclass
class Scenario:
    mean: float | None = None
    rate: float = 2.0
    hours: float = 8.0

    def __post_init__(self):
        self.hours *= 60
        if self.mean is None:
            self.mean = 1 / self.rate


@pytest.mark.parametrize(
    ("default", "mean"), [(Scenario(), 0.25), (Scenario(rate=5), 0.25), (Scenario(mean=9), 9)]
)
def test_a_dataclass_is_rebuilt_so_that_derived_fields_follow(default, mean):
    scenario = received(lambda scenario=default: 0, {"scenario.rate": 4})["scenario"]
    assert (scenario.rate, scenario.mean, scenario.hours) == (4, mean, 480)


def test_a_derived_object_follows_and_a_given_one_stays():
    class Exponential:
        def __init__(self, mean):
            self.mean = mean

    @dataclasses.dataclass
    class Ward:
        mean: float = 1
        stay: Exponential | None = None

        def __post_init__(self):
            self.stay = self.stay or Exponential(self.mean)

    given = Ward(stay=Exponential(9))
    given.added = 5
    wards = [received(lambda ward=it: 0, {"ward.mean": 4})["ward"] for it in (Ward(), given)]
    assert [it.stay.mean for it in wards] == [4, 9] and wards[1].added == 5


def test_a_dataclass_that_would_convert_a_given_value_twice_is_refused():
    longer = Scenario(hours=10)
    with pytest.raises(ValueError, match="__post_init__ changes hours"):
        received(lambda scenario=longer: 0, {"scenario.rate": 4})
    assert received(lambda scenario=longer: 0, {"scenario.hours": 4})["scenario"].hours == 240


def test_a_dataclass_can_come_from_an_annotation_or_from_fixed():
    def model(scenario: Scenario | None = None):
        return 0

    assert received(model, {"scenario": {"rate": 4}})["scenario"].mean == 0.25
    found = received(model, {"scenario.rate": None}, fixed={"scenario": Scenario(9, 3)})
    assert (found["scenario"].mean, found["scenario"].rate) == (9, 3)


def test_other_objects_are_refused_with_a_wrapper():
    class Plain:
        def __init__(self):
            self.beds = 3

    plain = Plain()
    with pytest.raises(ValueError, match=r"def wrapper\(beds\):\n.*Plain\(beds=beds\)"):
        bind(lambda scenario=plain: 0, {"scenario.beds": 4})


def test_partials_instances_and_keyword_catchers(outputs):
    class Model:
        def __call__(self, x):
            return 2 * x

    assert outputs(functools.partial(lambda x, y: x + y, y=1), {"x": 2}) == {"value": 3}
    assert outputs(Model(), {"x": 2}) == {"value": 4}
    assert outputs(lambda **given: given, {"a": {"b": 2}}) == {"a.b": 2}


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"params": {"laed": 1}}, UnknownName, "Did you mean 'lead'.*level.tea"),
        ({"params": {"level.tee": 1}}, UnknownName, "Did you mean 'level.tea'"),
        ({"fixed": {"staff.2": 1}}, UnknownName, "staff.0, staff.1"),
        ({"params": {"level.tea": 501}}, ValueError, "outside its bounds"),
        ({"params": {"lead": math.nan}}, ValueError, "finite"),
        ({"params": {"lead": "2"}}, TypeError, "must be a number"),
        ({"params": {"lead": Param(1, low="0")}}, TypeError, "bounds of lead"),
        ({"params": {"lead": Param(1.5, integer=True)}}, ValueError, "whole number"),
        ({"params": ["lead"]}, TypeError, "dict by name"),
        ({"fixed": {"streams": 1}}, ValueError, "supplies streams"),
        ({"seed_arg": "run"}, UnknownName, "'run'"),
        ({"seed_arg": "lead", "fixed": {"lead": 1}}, ValueError, "each replication's seed"),
    ],
)
def test_wrong_calls(arguments, error, message):
    with pytest.raises(error, match=message):
        bind(shop, **arguments)


def test_an_argument_with_no_value_is_named():
    with pytest.raises(ValueError, match="no value for y"):
        bind(lambda x, y: 0, {"x": 1}).replicator()
    with pytest.raises(ValueError, match="no number to start from"):
        bind(lambda x: 0, {"x": None})
    with pytest.raises(TypeError, match="simroot.script"):
        bind("shop.py")


class Policy(enum.Enum):
    FIFO = 1


RATE = 2
MEAN = 1 / RATE
SHIFT = 0


def uses_constants(policy=None):
    return {"mean": MEAN + SHIFT, "fifo": policy is Policy.FIFO}


def test_a_constant_of_an_imported_module_is_replaced_in_a_copy(outputs, monkeypatch):
    monkeypatch.setitem(globals(), "SHIFT", 10)
    found = outputs(uses_constants, {"RATE": 4}, fixed={"policy": Policy.FIFO})
    assert found == {"mean": 10.25, "fifo": 1}
    assert (RATE, MEAN) == (2, 0.5)


def test_a_constant_of_a_notebook_is_set_in_place_with_a_warning(runner):
    cell = {"__name__": "__main__"}
    exec("RATE = 2\nclass g:\n    n = {'a': 1}\ndef run(): return RATE * g.n['a']", cell)
    found, [notice] = runner(cell["run"], {"RATE": 4, "g.n.a": 3})()[:2]
    assert found == {"value": 12} and notice.warning and "do not follow" in notice.text
    assert cell["run"]() == 2
