"""Values that are not top-level constants, and values that the model overwrites."""

import re

import pytest

import simroot
from simroot.adapter import bind, load
from simroot.api.check import check

ENV = "import simpy\nenv = simpy.Environment()\n"
SETTINGS = "class S:\n    def __init__(self, jobs=10):\n        self.jobs = jobs\n"
TABLE = "import pandas as pd\nT = pd.DataFrame({'shift': ['day', 'night'], 'rate': [5, 2]})\n"


def in_main(*lines):
    """A script whose `main` runs `lines`, and whose output is what that returns."""
    return "def main():\n    " + "\n    ".join(lines) + "\ny = main()"


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (in_main("n = 2", "return n"), "main.n"),
        (in_main("conf = eval('dict(n=2)')", "n = conf['n']", "return n"), "main.n"),
        (in_main("conf = eval('dict(n=2)')", "return conf['n']"), "main.conf.n"),
        (in_main("conf = {'n': 2}", "return conf['n']"), "main.conf.n"),
        (in_main("n = 1", "n = 2", "return n"), "main.n"),
        (in_main("n = 2", "n = n * 60", "return n / 60"), "main.n"),
        (in_main("n = 2", "n -= 1", "return n + 1"), "main.n"),
        (in_main("m, n = divmod(5, 3)", "return m * n"), "main.n"),
        (in_main("for _ in range(2):", "    n = 2", "return n"), "main.n"),
        (in_main("def inner():", "    n = 2", "    return n", "return inner()"), "main.inner.n"),
        ("m, n = divmod(5, 3)\ny = m * n", "n"),
        ("def f(n):\n    'Text.'\n    return n\ny = f(2)", "f.n"),
        ("N = 0\ndef f():\n    global N\n    N = 2\nf()\ny = N", "f.N"),
        ("class C:\n    def go(self):\n        n = 2\n        return n\ny = C().go()", "C.go.n"),
        ("class C:\n    def __init__(self, n): self.m = 2 * n\ny = C(2).m / 2", "C.n"),
        ("class C:\n    def __init__(self, d): self.n = d[0]\ny = C([2]).n", "C.n"),
        (ENV + "tills = simpy.Resource(env, capacity=2)\ny = tills.capacity", "tills.capacity"),
        (ENV + "tills = simpy.Resource(env, 2)\ny = tills.capacity", "tills.capacity"),
        (ENV + "N = 2\ntank = simpy.Container(env, 9, N)\ny = tank.level", "tank.init"),
        (ENV + "R = simpy.Resource\ntills = R(env, 2)\ny = tills.capacity", "tills.capacity"),
        (ENV + "a = [simpy.Resource(env, 2) for _ in 'xy']\ny = a[1].capacity", "a.capacity"),
        (ENV + "D = {'a': simpy.Resource(env, 2)}\ny = D['a'].capacity", "D.a.capacity"),
        (ENV + in_main("a = simpy.Store(env, 2)", "return a.capacity"), "main.a.capacity"),
        (ENV + in_main("a = simpy.Store(env, 2)", "return a.capacity"), "a.capacity"),
        *(
            (
                ENV + f"class Shop:\n    def {method}(self, env):\n"
                f"        self.tills = simpy.Resource(env, 2)\n{use}\ny = s.tills.capacity",
                name,
            )
            for method, use in [("__init__", "s = Shop(env)"), ("open", "s = Shop(); s.open(env)")]
            for name in ("Shop.tills.capacity", "tills.capacity")
        ),
        ("class C:\n    def __init__(self, n=2): self.m = 2 * n\nc = C()\ny = c.m / 2", "c.n"),
        ("def f(**given): return [given['n']]\nc = f(n=2)\ny = c[0]", "c.n"),
        (TABLE + "y = T.rate[1]", "T.rate.1"),
        (TABLE + "T = T.set_index('shift')\ny = T.rate['night']", "T.rate.night"),
        (TABLE + "S = T.set_index('shift').rate\ny = S['night']", "S.night"),
        (TABLE + "S = T.set_index(['shift', T.index]).rate\ny = S['night', 1]", "S.night.1"),
    ],
)
def test_a_value_starts_at_the_models_own_and_takes_effect(write, text, name):
    binding = bind(simroot.script(write("shop.py", text)), {name: None})
    assert binding.params[name].start == 2
    replicator = binding.replicator(["y"])
    assert [replicator({name: it}, 1).outputs["y"] for it in (7.5, 3.0, 4.0)] == [7.5, 3, 4]


def test_a_default_that_the_call_leaves_out(write, outputs):
    model = simroot.script(write("shop.py", ENV + "a = simpy.Resource(env)\ny = a.capacity"))
    assert outputs(model, {"a.capacity": 3})["y"] == 3


def test_a_local_of_a_function_that_is_the_model(write):
    write("shop.py", "def run():\n    conf = eval('dict(n=2)')\n    n = conf['n']\n    return n")
    binding = bind(load("shop.py:run"), {"run.n": None})
    assert binding.params["run.n"].start == 2
    assert binding.replicator(["value"])({"run.n": 5}, 1).outputs == {"value": 5}


@pytest.mark.parametrize(
    ("text", "fixed"),
    [
        (in_main("n = int(input())", "return n"), {"main.n": 6}),
        (in_main("n = input()", "return int(n) if n.isdigit() else 0"), {"main.n": 6}),
        (in_main("m, n = input().split()", "return m * n"), {"main.m": 2, "main.n": 3}),
        (ENV + "a = simpy.Resource(env, int(input()))\ny = a.capacity", {"a.capacity": 6}),
    ],
)
def test_what_the_model_asks_for_is_given_in_its_place(write, outputs, text, fixed):
    assert outputs(simroot.script(write("shop.py", text)), fixed=fixed)["y"] == 6


def test_a_short_name_with_two_meanings_is_refused(write):
    text = ENV + "def f(): a = simpy.Resource(env, 1)\ndef g(): a = simpy.Resource(env, 2)"
    with pytest.raises(ValueError, match="any of f.a.capacity, g.a.capacity"):
        bind(simroot.script(write("shop.py", text)), {"a.capacity": 1})


def test_a_table_that_is_an_argument_is_left_as_it_was(outputs):
    pd = pytest.importorskip("pandas")
    own = pd.Series({"day": 10, "night": 5})
    assert outputs(lambda rates=own: rates.sum(), {"rates.day": 0.5}) == {"value": 5.5}
    assert own.tolist() == [10, 5]


@pytest.mark.parametrize(
    ("text", "name", "line", "instead"),
    [
        (SETTINGS + "c = S()\nc.jobs = 40\ny = c.jobs", "S.jobs", 5, "c.jobs"),
        (SETTINGS + "c = S(40)\ny = c.jobs", "S.jobs", 4, "c.jobs"),
        (SETTINGS + "c = S()\nsetattr(c, 'jobs', 40)", "S.jobs", 5, None),
        (SETTINGS + "def f(c): c.jobs = 40\nd = S()\nf(d)\ny = d.jobs", "S.jobs", 4, "f.c.jobs"),
        (SETTINGS + in_main("c = S()", "c.jobs = 40", "return c.jobs"), "S.jobs", 6, "main.c.jobs"),
        ("class S:\n    jobs = 10\nc = S()\nc.jobs = 40\ny = c.jobs", "S.jobs", 4, "c.jobs"),
        ("class S:\n    jobs = 10\nclass T(S):\n    jobs = 40\nc = T()\ny = 1", "S.jobs", 5, None),
        ("D = {'jobs': 10}\nD.update(jobs=40)", "D.jobs", 2, None),
        ("D = {'jobs': 10}\nE = D\nE['jobs'] = 40\ny = D['jobs']", "D.jobs", 3, "E.jobs"),
        ("D = {'jobs': 10}\nfor k in D:\n    D[k] = 40", "D.jobs", 3, None),
        ("JOBS = 10\nfrom local import *", "JOBS", 2, None),
        ("from local import JOBS\nJOBS = 5\ny = JOBS", "local.JOBS", 2, "JOBS"),
        ("JOBS = 10\ntry: globals().update(JOBS=40)\nexcept Exception: pass", "JOBS", 2, None),
        (in_main("n = 1", "for n in (3, 4): pass"), "main.n", 3, None),
        (TABLE + "T.loc[1, 'rate'] = 40", "T.rate.1", 3, None),
        (ENV + SETTINGS + "c = S()\nenv.run(5)\nc.jobs = 40\nenv.run(9)", "S.jobs", 8, None),
        (
            ENV + "D = {'jobs': 10}\ndef p(d):\n    d['jobs'] = 40\n    yield env.timeout(1)\n"
            "env.run(env.process(p(D)))",
            "D.jobs",
            5,
            None,
        ),
    ],
)
def test_an_overwritten_value_is_refused_with_the_line(write, outputs, text, name, line, instead):
    write("local.py", "JOBS = 40")
    model = simroot.script(write("shop.py", text))
    with pytest.raises(ValueError, match=rf"{name} .*overwrites it at shop.py:{line}\.") as refusal:
        outputs(model, fixed={name: 20})
    if instead:
        assert re.search(r"name it as (\S+)\.$", str(refusal.value))[1] == instead
        assert bind(model, fixed={instead: 20}).replicator(["y"])({}, 1).outputs == {"y": 20}


def test_a_parameter_that_is_overwritten_with_its_own_start_is_refused(write):
    model = simroot.script(write("shop.py", SETTINGS + "c = S()\nc.jobs = 10\ny = c.jobs"))
    with pytest.raises(ValueError, match="overwrites it at shop.py:5"):
        simroot.calibrate(model, {"S.jobs": None}, {"y": 5}, seed=1)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (SETTINGS + "c = S()\nc.jobs -= 1\ny = c.jobs + 1", "S.jobs"),
        (SETTINGS + "c, other = S(), S(40)\ny = c.jobs", "S.jobs"),
        ("class S:\n    def __init__(self, t=1): self.t = t / 2\nc = S()\ny = 2 * c.t", "S.t"),
        ("N = 2\ndef unused():\n    global N\n    N = 3\ny = N", "N"),
        (
            "class S:\n    def __init__(self, n=1): self.n = n\n    def use(self): self.n -= 1\n"
            "c = S()\nc.use()\ny = c.n + 1",
            "S.n",
        ),
        ("D = {'n': 1}\nD = {**D}\nE = dict(D)\nE['n'] -= 1\ny = E['n'] + 1", "D.n"),
        ("E = {'n': 5}\nD = {'n': 1}\nD = E\ny = D['n']", "D.n"),
        (SETTINGS + "for _ in 'ab':\n    c = S()\n    c.jobs = 4\ny = c.jobs", "c.jobs"),
        ("N = 2\nif False: N = len([])\ny = N", "N"),
        ("L = [1, 2]\ny = L.pop(0)", "L.0"),
    ],
)
def test_a_value_that_the_model_uses_is_not_refused(write, text, name):
    replication = bind(simroot.script(write("shop.py", text)), fixed={name: 20}).replicator(["y"])(
        {}, 1
    )
    assert replication.outputs["y"] == 20 and not replication.notices


@pytest.mark.parametrize(
    ("copying", "name"),
    [
        ("c = {**D, 'jobs': 40}", "D.jobs"),
        ("c = D | {'jobs': 40}", "D.jobs"),
        ("c = D.copy(); c['other'] = 1\nc['jobs'] = 40", "D.jobs"),
        ("c = dict(D)\nc.update(jobs=40)", "D.jobs"),
        ("c = replace(S(), jobs=40)", "S.jobs"),
    ],
)
def test_a_value_that_is_overwritten_in_a_copy_gets_a_warning(write, runner, copying, name):
    text = "from dataclasses import *\n@dataclass\nclass S:\n    jobs: int = 10\n"
    text += f"D = {{'jobs': 10}}\n{copying}"
    [notice] = runner(simroot.script(write("shop.py", text)), fixed={name: 20})().notices
    assert f"{name} in the copy, at shop.py:{len(text.splitlines())}." in notice.text


def test_a_constant_that_a_local_hides_is_refused(write):
    model = simroot.script(write("shop.py", "N = 1\n" + in_main("N = 40", "return N")))
    with pytest.raises(ValueError, match=r"shop.py:3\..* name it as main.N"):
        bind(model, fixed={"N": 20})


def test_a_change_in_mid_simulation(write, runner):
    text = ENV + SETTINGS + "c = S()\ndef p(it):\n    yield env.timeout(1)\n    {}\n"
    text += "env.run(env.process(p(c)))\nN = 1\nenv.run(env.process(p(c)))"
    write("shop.py", text.format("it.jobs = 40"))
    [notice] = runner(simroot.script("shop.py"), fixed={"S.jobs": 20})().notices
    assert notice.warning and "S.jobs during the simulation, perhaps at shop.py:9" in notice.text
    write("shop.py", text.format("global N; N = 40"))
    with pytest.raises(ValueError, match="overwrites it at shop.py:9"):
        runner(simroot.script("shop.py"), fixed={"N": 20})()


def test_check_offers_settings_and_leaves_out_state(write):
    text = """
    import json, random, simpy
    import pandas as pd
    RATES = pd.DataFrame({"rate": [5, 2]}, index=["day", "night"])
    class Patient:
        def __init__(self):
            self.wait = 0
    class Model:
        def __init__(self, env):
            self.nurses = simpy.Resource(env, 3)
            self.results = pd.DataFrame()
            self.results["Patient ID"] = [1]
        def visit(self, env, patient, stay):
            yield env.timeout(random.expovariate(1 / stay))
            patient.wait = self.results.loc[id(patient), "Wait"] = env.now
    def main():
        conf = json.loads('{"hours": 8}')
        hours = conf["hours"]
        luck = {"draw": random.random()}["draw"]
        served = 0
        env = simpy.Environment()
        env.run(env.process(Model(env).visit(env, Patient(), 4)))
        return hours * env.now
    y = main()
    """
    found = check(simroot.script(write("shop.py", text)), seed=1, max_replications=40)
    assert found.candidates == {
        "Model.nurses.capacity": 3,
        "Model.visit.stay": 4,
        "main.hours": 8,
        "main.conf.hours": 8,
        "RATES.rate.day": 5,
        "RATES.rate.night": 2,
    }


def test_the_variables_of_main_are_outputs(write, outputs):
    text = """
    import sys
    def day():
        luck = 1.5
    def main():
        "Text."
        n = 2
        waits = [n, 2 * n]
        day()
        sys.exit()
    day()
    main()
    """
    found = outputs(simroot.script(write("shop.py", text), {"y": "sum(main.waits)"}), {"main.n": 3})
    assert list(found) == ["y", "main.waits"] and found["y"] == 9


def test_the_arguments_of_a_function_named_like_a_method_are_offered(write):
    text = ENV + "def run(beds):\n    env.run(30)\n    return beds\ny = run(8)"
    assert bind(simroot.script(write("shop.py", text))).candidates() == {"run.beds": 8}
