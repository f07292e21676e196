"""Classes, methods, expressions, settings objects, generators and notebooks as models."""

import json
import pickle
import sys

import pytest
import simpy
from hypothesis import given
from hypothesis import strategies as st

import simroot
from simroot.adapter import bind, load
from simroot.adapter.source.notebooks import code_cells

WARD = """import simpy
class Params:
    beds = 2
    doubled = 2 * beds
class Ward:
    def __init__(self, params, run_number, stay=3):
        self.env, self.params, self.stay = simpy.Environment(), params, stay
        self.number, self.finish = run_number, 0
    def run(self, patients=2):
        self.env.run(until=patients * self.stay * self.params.doubled)
        self.finish = self.env.now
    def summary(self, scale):
        self.run()
        return {"scaled": scale * self.finish}
class Annex(Ward):
    def run(self, patients=2):
        super().run(10 * patients)
"""


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("Ward", {}, {"finish": 24}),
        ("Ward", {"stay": 1, "patients": 5}, {"finish": 20}),
        ("Ward.run", {"Params.beds": 1}, {"finish": 12}),
        ("Ward.run", {"params.beds": 1}, {"finish": 12}),
        ("Ward.summary", {"scale": 2}, {"finish": 24, "scaled": 48}),
        ("Annex.summary", {"scale": 2, "params.beds": 1}, {"finish": 120, "scaled": 240}),
    ],
)
def test_a_class_is_built_and_run(write, name, values, expected):
    model = load(f"{write('ward.py', WARD)}:{name}")
    replicator = bind(model, fixed=values).replicator([*expected, "number"])
    for each in (replicator, pickle.loads(pickle.dumps(replicator))):
        assert each({}, 77).outputs == expected | {"number": 77}


class Till:
    def __init__(self, rep, pace=2.0, start=False):
        self.env, self.runs, self.pace = simpy.Environment(), 0, pace
        if start:
            self.run()

    def run(self):
        self.runs += 1
        self.env.run(until=self.env.now + self.pace)
        return self.env.now


@pytest.mark.parametrize("model", [Till, Till.run])
def test_a_class_or_a_method_from_python(model):
    found = simroot.evaluate(model, {"pace": 5}, replications=2).outputs
    assert (found["value"], found["runs"]) == (5, 1)


def test_a_constructor_that_simulates_is_not_run_again(outputs):
    assert outputs(Till, fixed={"start": True})["runs"] == 1


def test_a_method_that_yields_runs_in_the_objects_environment(outputs):
    class Job:
        def __init__(self):
            self.world = simpy.Environment()

        def run(self):
            yield self.world.timeout(4)
            self.finish = self.world.now

    assert outputs(Job) == {"finish": 4}


@pytest.mark.parametrize("name", ["run_number", "rep", "replication", "random_state", "run_id"])
def test_a_required_argument_with_a_seeds_name_gets_the_seed(runner, name):
    required, optional = eval(f"lambda {name}: {name}"), eval(f"lambda {name}=3: {name}")
    assert runner(required)(seed=41).outputs == {"value": 41}
    assert runner(required, fixed={name: 5})(seed=41).outputs == {"value": 5}
    assert runner(optional)(seed=41).outputs == {"value": 3}


PLAN = """from __future__ import annotations
from dataclasses import dataclass, field
class Crew:
    def __init__(self, size=2): self.hands = 2 * size
class Plan:
    def __init__(self, crew: Crew, speed=1.0, shifts=1):
        self.speed, self.shifts, self.crew = speed, shifts, crew
        self.output = speed * shifts * crew.hands
"""


@pytest.mark.parametrize(
    ("arguments", "shifts"),
    [
        ("plan", 1),
        ("plan: Plan", 1),
        ("plan: 'Plan | None' = None", 1),
        ("plan=Plan(Crew(), shifts=3)", 3),
    ],
)
def test_a_settings_object_is_built_through_its_constructor(write, outputs, arguments, shifts):
    model = load(write("shop.py", f"{PLAN}def run({arguments}): return plan.output") + ":run")
    assert bind(model, {"plan.speed": None}).params["plan.speed"].start == 1
    assert outputs(model, {"plan.speed": 5}) == {"value": 20 * shifts}
    assert outputs(model, {"plan": {"speed": 5}}) == {"value": 20 * shifts}
    with pytest.raises(ValueError, match="Did you mean 'plan.speed'"):
        bind(model, {"plan.sped": 5})


def test_an_object_inside_a_settings_object(write, outputs):
    model = load(write("shop.py", f"{PLAN}def run(it: Plan): return it.output") + ":run")
    assert outputs(model) == {"value": 4} and outputs(model, {"it.crew.size": 5}) == {"value": 10}
    assert bind(model).candidates() == {"it.crew.size": 2, "it.speed": 1, "it.shifts": 1}


def test_a_dict_is_not_taken_for_a_class_of_its_name(write, outputs):
    model = load(write("shop.py", f"{PLAN}def run(plan): return plan['rate']") + ":run")
    assert outputs(model, {"plan.rate": 5}) == {"value": 5}


def test_a_default_factory_runs_in_each_replication(write, runner):
    text = """
    import random
    from dataclasses import dataclass, field
    @dataclass
    class Scenario:
        mean: float = 1
        luck: float = field(default_factory=random.random)
    def run(scenario: Scenario): return scenario.luck
    """
    run = runner(load(write("shop.py", text) + ":run"), {"scenario.mean": 2})
    assert run(seed=1).outputs == run(seed=1).outputs != run(seed=2).outputs


@pytest.mark.parametrize(
    ("run", "name", "value"),
    [
        ("Ward(Params(), seed, stay=days).summary(1)", "scaled", 40),
        ("Ward(Params(), seed, stay=days).run()", "finish", 40),
        ("ward = Ward(Params(), seed, days); ward.run()", "ward.finish", 40),
        ("env.run(until=days); env.now", "value", 5),
        ("sum(days * k for k in range(3)) + Params.beds", "value", 17),
        ("import math; math.floor(days + rng.random())", "value", 5),
    ],
)
def test_an_expression_is_a_model(write, run, name, value):
    model = simroot.script(write("ward.py", WARD + "while True: Ward(Params, 1).run()"), run=run)
    replicator = bind(model, {"days": 5}).replicator([name])
    for each in (replicator, pickle.loads(pickle.dumps(replicator))):
        assert each({}, 1).outputs == {name: value}


def test_an_expression_takes_constants_and_repeats_a_failure(write):
    model = simroot.script(write("ward.py", WARD), run="x / (Params.doubled - 2)")
    assert model(x=8, **{"Params.beds": 3}) == 2
    with pytest.raises(simroot.ModelError) as failure:
        bind(model, {"x": 1, "Params.beds": 1}).replicator()({}, 1)
    with pytest.raises(ZeroDivisionError):
        eval(str(failure.value).splitlines()[-1].strip())


@pytest.mark.parametrize("run", ["", "Ward(", "return 1", 3])
def test_what_is_no_expression_is_refused(write, run):
    with pytest.raises((ValueError, TypeError), match="^run "):
        simroot.script(write("ward.py", WARD), run=run)


def test_a_file_inside_a_package(write, outputs):
    write("clinic/__init__.py", "from .settings import Param")
    write("clinic/settings.py", "class Param:\n    def __init__(self, n=2): self.n = n")
    write("clinic/rates.py", "RATE = 3")
    for line in ("from .rates import RATE", "from clinic.rates import RATE"):
        write("clinic/model.py", f"{line}\ndef run(param): return param.n * RATE")
        assert outputs(load("clinic/model.py:run"), {"param.n": 5}) == {"value": 15}


def endless(env):
    while True:
        yield env.timeout(1)


def stuck(env):
    yield env.event()


@pytest.mark.parametrize("model", [endless, stuck])
def test_a_generator_that_never_returns_is_called_that(model):
    with pytest.raises(ValueError, match=f"{model.__name__} never returns.*run="):
        simroot.evaluate(model)


def test_an_interrupted_generator_is_said_not_to_have_returned(outputs, capsys):
    def counting(env):
        while env.now < 5:
            yield env.timeout(1)
        if env.now:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        outputs(counting)
    assert "counting did not return by simulated time 5" in capsys.readouterr().err


def notebook(*cells):
    code = [{"cell_type": "code", "source": it.splitlines(True)} for it in cells]
    return json.dumps({"cells": [{"cell_type": "markdown", "source": "Not Python!"}, *code]})


def test_a_notebook_is_the_file_of_its_code_cells(write, outputs):
    cells = [
        "%matplotlib inline\n!pip install simpy \\\n  numpy\nN = 2\nfiles = !ls\nlen?",
        "%%bash\nrm nothing",
        "from __future__ import annotations\ndef run(k=1): return (k * N\n  % 100)",
        "%%time\nif N:\n    %time y = run()\n    %timeit run()",
        'text = """\n!kept\n%kept"""\nsize = len(text)\ndisplay(y)',
    ]
    name = write("ward.ipynb", notebook(*cells))
    assert outputs(load(name), {"N": 7}) == {"y": 7, "size": 12}
    assert outputs(load(f"{name}:run"), {"N": 7, "k": 2}) == {"value": 14}
    assert simroot.script(name, run="run(k) + 1")(k=3) == 7


def test_a_notebook_and_its_export_need_no_ipython(write, outputs, monkeypatch):
    monkeypatch.setitem(sys.modules, "IPython", None)
    code = "from IPython.display import HTML as H, Code\ndisplay(H('a'), Code('b'))\ny = [1, 2][1]"
    assert outputs(load(write("a.ipynb", notebook(code)))) == {"y": 2}
    exported = "get_ipython().run_line_magic('matplotlib', 'inline')\ny = [1, 2][1]\ndisplay(y)"
    assert outputs(load(write("a.py", exported))) == {"y": 2}


def test_a_notebooks_traceback_and_fingerprint_are_of_its_code(write, outputs):
    with pytest.raises(simroot.ModelError, match="y = 1 / N"):
        outputs(load(write("a.ipynb", notebook("N = 0", "y = 1 / N"))))
    write("b.ipynb", notebook("N = 0", "y = 1 / N").replace("Not Python", "Edited"))
    assert len({bind(load(it)).replicator().fingerprint() for it in ("a.ipynb", "b.ipynb")}) == 1


@pytest.mark.parametrize("text", ["", "[]", '{"cells": [3]}', '{"worksheets": []}'])
def test_what_is_no_notebook_is_refused(write, text):
    with pytest.raises(ValueError, match="cannot be read as a Jupyter notebook"):
        load(write("ward.ipynb", text))


@given(st.text("%!?=\\ \ntime(x", max_size=30))
def test_a_cell_never_affects_the_next(tmp_path_factory, cell):
    code = code_cells(tmp_path_factory.getbasetemp(), notebook(cell, "last = 1").encode())
    assert code.splitlines()[-1] == "last = 1"


IDLE = """import random, simpy
class Shop:
    def __init__(self, run_number, tills=1):
        self.env, self.number, self.wait = simpy.Environment(), run_number, 0.0
    def simulate(self):
        self.env.run(until=random.random() + 1)
        self.wait = self.env.now
class Started:
    def __init__(self, env, tills=1):
        self.wait = 0.0
        self.action = env.process(self.run(env))
    def run(self, env):
        while True:
            yield env.timeout(1)
            self.wait += 1
def forgets(env, tills=1):
    return {"wait": Started(env).wait}
"""


@pytest.mark.parametrize("targets", [None, {"wait": "<=5"}])
@pytest.mark.parametrize(
    ("name", "advice"),
    [("Shop", "shop.py:Shop.simulate"), ("Started", "model = Started\\(env\\)"), ("forgets", "")],
)
def test_placeholders_are_refused_with_what_to_call(write, name, advice, targets):
    model = load(f"{write('shop.py', IDLE)}:{name}")
    with pytest.raises(ValueError, match=f"they are placeholders.*{advice}"):
        simroot.evaluate(model, {"tills": 1}, targets=targets)


def test_an_expression_that_only_builds_the_model_is_refused(write):
    with pytest.raises(ValueError, match="placeholders.*shop.py:Shop.simulate"):
        simroot.evaluate(simroot.script(write("shop.py", IDLE), run="Shop(seed)"))


def test_a_formula_is_no_placeholder():
    assert simroot.evaluate(lambda env: 3, replications=2).outputs == {"value": 3}
    varying = simroot.calibrate(lambda x: simpy.Environment(2 * x).now, {"x": 1}, {"value": 6})
    assert varying.params["x"] == pytest.approx(3, rel=0.01)


def test_the_hint_for_a_missing_argument_follows_its_annotation():
    def run(beds, log: dict[str, int], quiet: bool):
        return beds

    with pytest.raises(ValueError) as refusal:
        bind(run).replicator()
    assert refusal.value.examples == {"beds": "1", "log": '"{}"', "quiet": "False"}
