"""A model in each style that people write, calibrated unedited to an exact answer.

In all of them a server does ten jobs, each of an exponential time with mean `m`, so the work takes
10 m on average, and a target of 30 has the answer m = 3.
"""

import dataclasses
import random

import numpy as np
import pytest

import simroot
from simroot.adapter import load


def assert_answer(model, params, output, exact=3, **options):
    # Control variates explain nearly all of this noise, and would hide a lack of it.
    options |= {"rtol": 0.05, "seed": 1, "control_variates": False}
    result = simroot.calibrate(model, params, {output: 30}, **options)
    assert result.converged, result.message
    [estimate], [half_width] = result.x, result.half_width
    assert 0.01 * exact < half_width, "the replications must differ"
    assert abs(estimate - exact) < 2 * half_width
    return result


SERVER = """
import random
import simpy

def server(env, mean, log):
    for _ in range(10):
        time = random.expovariate(1) * mean
        yield env.timeout(time)
        log.append(time)

def work(mean):
    env, log = simpy.Environment(), []
    env.process(server(env, mean, log))
    env.run()
    return log
"""

SCRIPTS = {
    "constant, with a constant seed": (
        "MEAN",
        "random.seed(42)\nMEAN = 1\ntotal = sum(work(MEAN))",
    ),
    "derived constant": ("MEAN", "MEAN = 1\nHALF = MEAN / 2\ntotal = 2 * sum(work(HALF))"),
    "class of globals": ("g.mean", "class g:\n    mean = 1\ntotal = sum(work(g.mean))"),
    "dict": ("TIMES.job", "TIMES = {'job': 1, 'rest': 5}\ntotal = sum(work(TIMES['job']))"),
    "dataclass field": (
        "Scenario.mean",
        "import dataclasses\n@dataclasses.dataclass\nclass Scenario:\n    mean: float = 1\n"
        "total = sum(work(Scenario().mean))",
    ),
    "neighbour": ("config.MEAN", "from config import *\ntotal = 2 * sum(work(HALF))"),
    "main guard and exit": (
        "MEAN",
        "import sys\nif __name__ == '__main__':\n    MEAN = 1\n    total = sum(work(MEAN))\n"
        "    sys.exit(0)",
    ),
}


@pytest.mark.parametrize("style", SCRIPTS)
def test_script(write, style):
    name, ending = SCRIPTS[style]
    write("config.py", "MEAN = 1\nHALF = MEAN / 2")
    assert_answer(simroot.script(write("shop.py", SERVER + ending)), {name: None}, "total")


def test_script_that_only_prints(write):
    write("shop.py", SERVER + "MEAN = 1\nprint(f'Total: {sum(work(MEAN)):.6f} minutes')")
    model = simroot.script("shop.py", {"total": r"float(re.search(r'Total: (\S+)', printed)[1])"})
    assert_answer(model, {"MEAN": 1}, "total")


def test_script_with_its_own_loop(write):
    loop = "class g:\n    mean = 1\n    runs = 9999\nlogs = [work(g.mean) for _ in range(g.runs)]"
    model = simroot.script(write("shop.py", SERVER + loop), {"total": "np.sum(logs)"})
    assert_answer(model, {"g.mean": 1}, "total", fixed={"g.runs": 1})


def test_function_with_a_constant_of_its_module(write):
    ending = "MEAN = 1\nHALF = MEAN / 2\ndef run(half=HALF):\n    return 2 * sum(work(half))"
    assert_answer(load(write("shop.py", SERVER + ending) + ":run"), {"MEAN": None}, "value")


def test_function_with_a_list_at_module_level_that_simulates_on_import(write):
    ending = """
LOG = []
def run(mean):
    LOG.extend(work(mean))
    return {"total": 10 * sum(LOG) / len(LOG)}
print(run(100))
"""
    assert_answer(load(write("shop.py", SERVER + ending) + ":run"), {"mean": 1}, "total")


def test_function_with_a_generator_at_module_level(write):
    text = """
    from numpy.random import default_rng
    RNG = default_rng(42)
    def run(mean):
        return RNG.exponential(mean, 10).sum()
    """
    assert_answer(load(write("shop.py", text) + ":run"), {"mean": 1}, "value")


def test_function_that_seeds_itself():
    def run(mean):
        random.seed(42)
        np.random.seed(42)
        return sum(random.expovariate(1) + np.random.exponential() for _ in range(5)) * mean

    assert_answer(run, {"mean": 1}, "value")


def test_function_with_a_seed_by_another_name():
    def run(mean, run_number):
        return np.random.default_rng(run_number).exponential(mean, 10).sum()

    assert assert_answer(run, {"mean": 1}, "value", seed_arg="run_number").warnings == []


def test_generator_function():
    def run(env, streams, mean):
        for _ in range(10):
            yield env.timeout(streams["job"].exponential(mean))
        return {"times": {"total": env.now}}

    assert_answer(run, {"mean": simroot.Param(1, low=0)}, "times.total")


def test_scenario_dataclass_and_a_one_row_data_frame():
    pandas = pytest.importorskip("pandas")

    @dataclasses.dataclass
    class Scenario:
        rate: float = 1.0
        mean: float = dataclasses.field(init=False)

        def __post_init__(self):
            self.mean = 1 / self.rate

    def run(rng, scenario=Scenario()):  # noqa: B008
        total = rng.exponential(scenario.mean, 10).sum()
        return pandas.DataFrame({"01. Total (min/day)": [total], "Name": ["base"]}, index=["run"])

    params = {"scenario.rate": simroot.Param(1, low=0.01)}
    assert_answer(run, params, "01. Total (min/day)", exact=1 / 3)


def test_leak_that_reloading_cannot_cure():
    log = []

    def run(rng, mean):
        log.extend(rng.exponential(mean, 10))
        return 10 * np.mean(log)

    with pytest.raises(simroot.ModelError, match="does not repeat"):
        simroot.calibrate(run, {"mean": 1}, {"value": 30}, seed=1)
