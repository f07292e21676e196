"""A simulation that a file runs on import counts toward no replication, and is not waited for."""

import pickle
import sys

import pytest

import simroot
from simroot.adapter import bind, load

SHOP = """import simpy
MEAN = 1.0
waits = []
class Stats:
    served = 0
def jobs(world, time):
    for _ in range(2):
        yield world.timeout(time)
        waits.append(time)
        Stats.served += 1
def simulate(time):
    world = simpy.Environment()
    world.process(jobs(world, time))
    world.run()
    return world.now
def trial():
    simulate(MEAN)
    return {"wait": sum(waits) / len(waits), "served": Stats.served}
"""
FOREVER = "range(10**12)"


@pytest.mark.parametrize(
    "run",
    [
        "world = simpy.Environment(); world.process(jobs(world, 9)); world.run()",
        "w = simpy.Environment()\nw.process(jobs(w, 9))\nwhile w.peek() < 99: w.step()",
        "go = simpy.Environment.run\nw = simpy.Environment()\nw.process(jobs(w, 9))\ngo(w)",
        f"best = min(simulate(k) for k in {FOREVER})",
        f"results = []\nfor k in {FOREVER}:\n    results.append(simulate(k))\nprint(results[0])",
        "while True:\n    simulate(9)",
        f"def study():\n    global MEAN\n    for MEAN in {FOREVER}: trial()\nstudy()",
        "try:\n    simulate(9)\nexcept:\n    raise RuntimeError('no')",
        "try:\n    simulate(9)\nexcept:\n    pass",
        "with open(__file__) as file:\n    simulate(9)",
        "class Demo:\n    result = simulate(9)\ndel Demo",
        "simulate(9)\nprint(1 / len(waits))\nfirst = waits[0]\nsimulate(8)\nsimulate(7)",
        "import numpy as np\nresults = [simulate(9)]\nnp.mean(results)\nmean = np.mean(waits)",
    ],
)
def test_a_run_is_left_out_whatever_its_names(write, outputs, run):
    model = load(write("shop.py", SHOP + run) + ":trial")
    assert outputs(model) == {"wait": 1, "served": 2}
    assert outputs(model, {"MEAN": 6}) == {"wait": 6, "served": 2}


@pytest.mark.parametrize(
    "baseline",
    [
        "BASE = simulate(9)",
        "simulate(9)\nBASE = sum(waits)",
        "w = simpy.Environment()\nw.process(jobs(w, 9))\nw.run()\nBASE = w.now",
        "BASE = None\ndef measure():\n    global BASE\n    BASE = simulate(9)\nmeasure()",
        "times = []\nfor k in (4, 5):\n    times.append(simulate(k))\nBASE = sum(times)",
    ],
)
def test_a_result_that_the_model_uses_is_kept_but_its_log_is_not(write, outputs, baseline):
    text = f"{SHOP}{baseline}\ndef run(): return trial() | {{'base': BASE}}\nwhile True: run()"
    model = load(write("shop.py", text) + ":run")
    assert outputs(model) == {"wait": 1, "served": 2, "base": 18}
    assert outputs(model, {"MEAN": 6}) == {"wait": 6, "served": 2, "base": 18}


@pytest.mark.parametrize("run", ["print(run(9))", "def main(): run(9)\nwhile True: main()"])
def test_a_call_of_the_model_is_left_out_even_without_simpy(write, outputs, run):
    text = f"log = []\ndef run(x=1):\n    log.append(x)\n    return sum(log)\n{run}"
    assert outputs(load(write("shop.py", text) + ":run")) == {"value": 1}


def test_a_kept_run_leaves_nothing_in_an_object_either(write, outputs):
    text = SHOP.replace("waits = []", "class Log(list):\n    note = list.append\nwaits = Log()")
    text = text.replace("waits.append", "waits.note")
    text += "BASE = simulate(9)\ndef run(): return trial()['wait'] * BASE"
    assert outputs(load(write("shop.py", text) + ":run")) == {"value": 18}


@pytest.mark.parametrize("loop", ["for MEAN in (2, 3):", "for m in (2, 3):\n    MEAN = m"])
def test_a_loop_over_scenarios_leaves_its_last_value_unless_one_is_given(write, outputs, loop):
    model = load(write("shop.py", f"{SHOP}{loop}\n    print(trial())") + ":trial")
    assert (outputs(model)["wait"], outputs(model, {"MEAN": 6})["wait"]) == (3, 6)


def test_what_follows_the_run_is_still_set_up(write, outputs):
    ending = """simulate(9)
LIMIT = 4
def configure():
    global SCALE
    SCALE = 3
configure()
def run(): return trial()["wait"] * SCALE
"""
    model = load(write("shop.py", SHOP + ending) + ":run", {"y": "value * LIMIT"})
    assert outputs(model)["y"] == 12


def test_the_user_is_told_and_a_worker_does_not_wait_either(write):
    model = load(write("shop.py", f"{SHOP}while True:\n    simulate(9)") + ":trial")
    replicator = pickle.loads(pickle.dumps(bind(model).replicator(["wait"])))
    replication = replicator({}, 1)
    assert replication.outputs == {"wait": 1} and "shop.py:20" in replication.notices[0].text


@pytest.mark.parametrize("params", [None, {"MEAN": 1}])
def test_a_function_that_the_user_imported_after_its_demonstration(write, monkeypatch, params):
    write("demonstrated.py", SHOP + "w = simpy.Environment(); w.process(jobs(w, 9)); w.run()")
    monkeypatch.syspath_prepend(".")
    monkeypatch.delitem(sys.modules, "demonstrated", raising=False)
    import demonstrated

    del sys.modules["demonstrated"]
    found = simroot.evaluate(demonstrated.trial, params, replications=3, seed=1)
    assert found.outputs == {"wait": 1, "served": 2}
