import os
import pickle
import queue
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import simroot
from simroot.adapter import bind, load

DECORATED = "import simroot\n@simroot.model(params={'x': 2})\ndef run(x): return x\n"


@pytest.mark.parametrize(
    ("text", "suffix"),
    [
        (DECORATED + "def helper(): pass", ""),
        (DECORATED + "print(simroot.calibrate(run, targets={'value': 1 / 1}))\n1 / 0", ""),
        ("from simroot import model as m\n@m\ndef run(x=2): return x", ""),
        ("def helper(x): return x\ndef run(x=2): return helper(x)", ""),
        ("def run(x=2): return x\ndef other(): pass\nimport sys; sys.exit()", ":run"),
        ("class Shop:\n    @staticmethod\n    def run(): return 2", ":Shop.run"),
        ("def run(): return 1\nvalue = run() + 1", ""),
    ],
)
def test_the_model_in_a_file_is_found(write, outputs, text, suffix):
    assert outputs(load(write("my shop.v2.py", text) + suffix)) == {"value": 2}


def test_a_module_of_a_package(write, outputs):
    write("pack/__init__.py", "from .shop import run")
    write("pack/config.py", "N = 2")
    write("pack/shop.py", "from .config import N\ndef run(): return N")
    assert outputs(load("pack.shop:run")) == {"value": 2}
    assert outputs(load("pack.shop:run"), {"N": 5}) == {"value": 5}
    assert "pack" not in sys.modules


def test_expressions_give_outputs_to_a_function_that_returns_none(write, outputs):
    write("shop.py", "waits = []\ndef run():\n    waits.append(3)\n    print(4)")
    found = outputs(load("shop.py:run", {"a": "sum(waits)", "b": "int(printed)"}))
    assert found == {"a": 3, "b": 4}


@pytest.mark.parametrize(
    ("reference", "error", "message"),
    [
        ("shpo.py", ValueError, "does not exist. Did you mean shop.py"),
        ("nowhere.at.all:run", ValueError, "does not exist"),
        (".", ValueError, "is a folder"),
        ("shop.py:rnu", ValueError, "Did you mean 'run'.* are run, walk"),
        ("shop.py", ValueError, "several models: run, walk"),
        ("broken.py:run", simroot.ModelError, "(?s)line 1.*SyntaxError"),
        ("broken.py", simroot.ModelError, "SyntaxError"),
        ("failing.py:run", simroot.ModelError, r'last\):\n  File ".*failing.py", line 1'),
    ],
)
def test_what_cannot_be_loaded(write, reference, error, message):
    write("shop.py", DECORATED + "@simroot.model\ndef walk(): pass")
    write("broken.py", "def run(:")
    write("failing.py", "import no_such_package")
    with pytest.raises(error, match=message):
        load(reference)


@pytest.mark.parametrize("name", ["queue", "random", "simpy"])
def test_a_model_named_like_a_module_that_it_imports(write, outputs, name):
    text = f"import {name} as it\nN = 1\ndef run(): return N * (it.__file__ != __file__)\ny = run()"
    write(f"{name}.py", text)
    assert outputs(load(f"{name}.py:run")) == {"value": 1}
    assert outputs(load(f"{name}.py"), {"N": 2}) == {"y": 2}
    assert sys.modules["queue"] is queue


def test_a_neighbour_hides_a_standard_module_only_from_the_model(write, outputs):
    write("queue.py", "class Station: size = 3")
    text = """
    from queue import Station
    import importlib
    def run(): return Station.size, hasattr(importlib.import_module("queue"), "Queue")
    """
    assert outputs(load(write("shop.py", text))) == {"value.0": 3, "value.1": 1}


def test_models_with_neighbours_of_the_same_names_do_not_mix(write, runner, monkeypatch):
    monkeypatch.setitem(sys.modules, "config", users := type(sys)("config"))
    path, runs = list(sys.path), []
    for number in (1, 2):
        write(f"{number}/config.py", f"N = {number}")
        write(f"{number}/lib/extra.py", f"N = {10 * number}")
        text = """
        import os, sys
        sys.path.insert(0, os.path.join(os.path.dirname(__file__), "lib"))
        def run():
            import config, extra
            return config.N + extra.N
        """
        model = load(write(f"{number}/shop.py", text) + ":run")
        runs += [runner(model), runner(model, fresh=True)]
    assert [run().outputs["value"] for run in runs * 2] == [11, 11, 22, 22] * 2
    assert sys.modules["config"] is users and sys.path == path
    assert not {"shop", "extra"} & set(sys.modules) and "__pycache__" not in os.listdir("1")


def test_importing_neither_prints_nor_overwrites(write, runner, capfd):
    write("results.csv", "real")
    write("shop.py", "print(1)\nopen('results.csv', 'w').close()\ndef run(): return print(2) or 1")
    assert "results.csv" in runner(load("shop.py:run"))().notices[0].text
    assert Path("results.csv").read_text() == "real" and capfd.readouterr().out == ""


@pytest.mark.parametrize(
    "demonstration",
    [
        "print(run(100))",
        "def main():\n    for i in range(3): run(100)\nmain()\nprint(1 / len(LOG))",
        "env = simpy.Environment()\nenv.process(job(env, 100))\nenv.run()\nmean = LOG[0]",
        "def demo(env):\n    env.process(job(env, 9))\n    env.run()\ndemo(simpy.Environment())",
    ],
)
def test_reloading_leaves_out_the_run_on_import(write, outputs, demonstration):
    text = """import simpy
LOG = []
def job(env, time):
    yield env.timeout(time)
    LOG.append(env.now)
def run(time):
    env = simpy.Environment()
    for i in range(2): env.process(job(env, time))
    env.run()
    return sum(LOG) + sum(globals().get("LATER", ()) and LATER)
"""
    write("shop.py", f"{text}{demonstration}\nLATER = [1]\nLATER.append(2)")
    assert outputs(load("shop.py:run"), {"time": 10}, fresh=True) == {"value": 23}


def python(*arguments, **options):
    run = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert run.returncode == 0, run.stderr
    return run.stdout


SHOP = """
import numpy as np
from parts.ward import N
RNG = np.random.default_rng()
def run(x=1): return x * N + RNG.random() + np.random.default_rng().random()
y = run()
"""


def test_replicators_travel_to_a_process_without_the_folder(write, monkeypatch, request):
    write("home/parts/ward.py", "N = 2")
    write("home/unrelated.py", "")
    write("home/travels.py", SHOP)
    monkeypatch.syspath_prepend("home")
    import travels

    for name in ("travels", "parts", "parts.ward"):
        request.addfinalizer(lambda name=name: sys.modules.pop(name))

    models = [load("home/travels.py:run"), simroot.script("home/travels.py"), travels.run]
    replicators = [bind(it).replicator(all_outputs=True) for it in models]
    replicators.append(bind(travels.run, {"N": 7}).replicator(all_outputs=True))
    assert all(set(it.files()) == {"travels.py", "parts/ward.py"} for it in replicators)
    expected = [it({}, 5) for it in replicators]
    Path("parcel").write_bytes(pickle.dumps(replicators))
    shutil.move("home", "away")
    code = """
import pickle
print([it.relocated("away")({}, 5) for it in pickle.load(open("parcel", "rb"))])
"""
    assert python("-c", code).strip() == repr(expected)


def test_a_program_that_calibrates_its_own_function(write):
    text = """
    import sys, simroot
    from simroot.adapter import bind
    RATE = 2
    MEAN = 1 / RATE
    calls = []
    def run():
        calls.append(1)
        return MEAN * len({"a", "b"} & set(sys.argv))
    print(bind(run).replicator().fingerprint())
    run()
    print(bind(run).replicator().fingerprint())
    print(simroot.evaluate(run, {"RATE": 8}, replications=3).outputs["value"])
    """
    first, second, value = python(write("main.py", text), "a").split()
    assert first == second and float(value) == 0.125
    write("main.py", text.replace("replications=3", "replications=4"))
    assert python("main.py", "a").split()[0] == first


def test_a_fingerprint_follows_code_neighbours_and_fixed_values(write):
    def fingerprint(folder, shop=SHOP, ward="N = 2", **fixed):
        write(f"{folder}/parts/ward.py", ward)
        model = load(write(f"{folder}/shop.py", shop) + ":run")
        return bind(model, fixed=fixed).replicator().fingerprint()

    assert fingerprint("a") == fingerprint("b")
    changed = [{"shop": SHOP + "z = 1"}, {"ward": "N = 3"}, {"x": 2}, {"x": 3}, {"x": [3]}, {}]
    assert len({fingerprint("c", **it) for it in changed}) == len(changed)


def test_a_fingerprint_of_a_cell_follows_its_helpers_and_settings():
    def fingerprint(text):
        exec(text, cell := {"__name__": "__main__"})
        return bind(cell["run"]).replicator().fingerprint()

    text = "D = {'a': 1}\nclass g:\n    n = 2\ndef f(): return 3\ndef run(x=4): return f(), D, g.n"
    assert fingerprint(text) == fingerprint(text + "\nunused = 5")
    assert len({fingerprint(text.replace(digit, "9")) for digit in "01234"}) == 5


@pytest.mark.parametrize(("name", "flag"), [("run.toml", "--config"), ("Run.CSV", "--table")])
def test_a_file_of_settings_is_no_model(write, name, flag):
    with pytest.raises(ValueError, match=f"{flag} {name}"):
        load(write(name, "a = 1"))


SIMULATION = """import simpy
LOG = []
class g:
    jobs = 1
def job(clock, time):
    yield clock.timeout(time)
    LOG.append(clock.now)
def simulate(time):
    clock = simpy.Environment()
    for i in range(g.jobs): clock.process(job(clock, time))
    clock.run(until=1000)
    return sum(LOG)
"""
WRAPPER = "import ward\ndef run(time):\n    total = ward.simulate(time)\n    return total\n"


@pytest.mark.parametrize(
    ("ward", "shop", "total"),
    [
        ("total = simulate(100)", WRAPPER, 10),
        ("e = simpy.Environment()\ne.process(job(e, 100))\ne.run(until=200)", WRAPPER, 10),
        ("for n in (2, 3):\n    g.jobs = n\n    print(simulate(100))", WRAPPER, 30),
        ("", WRAPPER + "print(ward.simulate(100))", 10),
        ("simulate(100)", "import ward\ndef run(time): return time + sum(ward.LOG)", 110),
    ],
)
def test_reloading_leaves_out_a_neighbours_run_unless_it_is_read(write, outputs, ward, shop, total):
    write("ward.py", SIMULATION + ward)
    model = load(write("shop.py", shop) + ":run")
    assert outputs(model, {"time": 10}, fresh=True) == {"value": total}


def test_a_worker_gets_changed_settings_and_warns_of_the_rest(write, monkeypatch, request):
    write("changed.py", "A, B = None, [1]\ndef run(): return A + sum(B)")
    monkeypatch.syspath_prepend(".")
    import changed

    request.addfinalizer(lambda: sys.modules.pop("changed"))
    changed.A = 10
    changed.B.append(5)
    replicator = bind(changed.run).replicator(["value"])
    assert replicator({}, 1)[:2] == ({"value": 16}, ())
    found, [notice], *_ = pickle.loads(pickle.dumps(replicator))({}, 1)
    assert found == {"value": 11} and notice.warning and "changed in B since" in notice.text


@pytest.mark.parametrize(
    "experiment",
    [
        "if __name__ == '__main__':\n    for N in (1, 2): print(run())",
        "def main():\n    global N\n    for N in (1, 2): run()\nif __name__ == '__main__': main()",
    ],
)
def test_what_only_the_main_program_varies_is_a_constant_of_the_function(
    write, outputs, experiment
):
    write("shop.py", f"N = 2\ndef run(): return N\n{experiment}")
    assert outputs(load("shop.py:run"), {"N": 7}) == {"value": 7}
    with pytest.raises(ValueError, match="not a constant"):
        outputs(simroot.script("shop.py"), {"N": 7})


def test_what_a_functions_helper_varies_is_no_constant(write, outputs):
    write("shop.py", "N = 2\ndef count():\n    global N\n    N += 1\ndef run(): return count()")
    with pytest.raises(ValueError, match="not a constant"):
        outputs(load("shop.py:run"), {"N": 7})


def test_an_environment_that_the_import_has_used_up(write, outputs):
    text = """
    import simpy
    env = simpy.Environment()
    def run():
        env.run(until=10)
        return env.now
    run()
    """
    assert outputs(load(write("shop.py", text) + ":run")) == {"value": 10}


@pytest.mark.parametrize("suffix", ["", ":run"])
def test_a_model_keeps_its_handling_of_warnings_to_itself(write, runner, suffix):
    text = """
    import warnings, numpy as np
    before = int(np.geterr()["divide"] == "raise")
    np.seterr(all="raise")
    warnings.filterwarnings("error", "bad")
    def run():
        warnings.warn("old")
        try: warnings.warn("bad")
        except UserWarning: return int(np.geterr()["divide"] == "raise") - before
    value = run() if __name__ == "__main__" else None
    """
    with pytest.warns(UserWarning, match="old") as shown:
        ours = np.geterr(), list(warnings.filters)
        run = runner(load(write("shop.py", text) + suffix))
        assert [run().outputs["value"] for _ in range(3)] == [1, 1, 1]
        assert (np.geterr(), warnings.filters) == ours and len(shown) == 1
