"""Generators that would give the same numbers in every replication, and libraries that seed."""

import json
import pickle
import random
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest

import simroot
from simroot.adapter import load, replication_seeds

SEEDS = replication_seeds(1, 0, 3)
OPTIONS = pytest.mark.parametrize(
    "options", [{"synchronize": True, "control_variates": True}, {}], ids=["on", "off"]
)

TOP = """
import pickle, random
import numpy as np
from numpy.random.mtrand import RandomState as FromMtrand

class Lehmer(random.Random):
    def __init__(self, start=12345): self.word = start
    def random(self):
        self.word = self.word * 48271 % (2**31 - 1)
        return self.word / (2**31 - 1)
    def getstate(self): return self.word
    def setstate(self, word): self.word = word

class Bits(Lehmer):
    def getrandbits(self, k):
        self.word = self.word * 48271 % (2**31 - 1)
        return self.word**9 % 2**k

class Own(np.random.RandomState):
    def __init__(self): super().__init__(42)

class OwnBits(np.random.PCG64): pass

def restored(generator, state):
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    else:
        (getattr(generator, "setstate", None) or generator.set_state)(state)
    return generator
"""
STATES = {
    "PYTHON": random.Random(1).getstate(),
    "LEGACY": ("MT19937", np.random.RandomState(1).get_state()[1].tolist(), 624),
    "PCG": np.random.PCG64(1).state,
}
CONSTANTS = [
    "Lehmer().expovariate(1)",
    "Lehmer().randrange(10**9)",
    "Bits().randrange(10**9)",
    "Own().rand()",
    "np.random.Generator(OwnBits(42)).random()",
    "np.random.Generator(np.random.Philox(key=42)).random()",
    "np.random.Generator(np.random.Philox(None, 5, [1, 2])).random()",
    "np.random.mtrand.RandomState(42).rand()",
    "FromMtrand(42).rand()",
    "np.random.mtrand.seed(42) or np.random.rand()",
    "restored(random, PYTHON).random()",
    "restored(random.Random(), PYTHON).random()",
    "restored(np.random, LEGACY).rand()",
    "restored(np.random.RandomState(), LEGACY).rand()",
    "restored(np.random.default_rng(), PCG).random()",
]


@pytest.fixture(params=["loaded", "imported"])
def model_of(request, write):
    """Makes a function of the file above, as the command loads it or as a user imports it."""

    def model_of(function):
        text = TOP + "".join(f"{name} = {it!r}\n" for name, it in STATES.items()) + function
        if request.param == "loaded":
            return load(write("shop.py", text) + ":run")
        exec(compile(text, "shop.py", "exec"), cell := {})
        return cell["run"]

    return model_of


@OPTIONS
@pytest.mark.parametrize("draw", CONSTANTS)
def test_a_constant_generator_is_mixed_and_still_equals_its_twin(runner, model_of, draw, options):
    run = runner(model_of(f"def run(): return {draw}, {draw}"), **options)
    pairs = [tuple(run(seed).outputs.values()) for seed in SEEDS]
    assert all(one == other for one, other in pairs) and len(set(pairs)) == len(SEEDS)
    assert tuple(run(SEEDS[0]).outputs.values()) == pairs[0]
    assert "shop.py:" in run().notices[0].text and not any(it.warning for it in run().notices)


@OPTIONS
@pytest.mark.parametrize("draw", CONSTANTS)
def test_beside_a_seed_from_us_it_is_left_and_warned_of(runner, model_of, draw, options):
    run = runner(model_of(f"def run(seed): return {draw}"), **options)
    one, two = run(SEEDS[0]), run(SEEDS[1])
    assert one.outputs == two.outputs and not two.controls
    [warning] = [it.text for it in two.notices if it.warning]
    assert "constant seed at shop.py:" in warning


def test_a_state_that_may_be_the_models_own_is_warned_of(runner, model_of):
    run = runner(
        model_of("def run(): return random.getstate() and restored(random, PYTHON).random()")
    )
    assert run(SEEDS[0]).outputs == run(SEEDS[1]).outputs
    assert "constant seed at shop.py:" in run(SEEDS[2]).notices[0].text


@OPTIONS
@pytest.mark.parametrize("kind", ["default_rng", "RandomState"])
def test_a_generator_from_a_pickle_is_warned_of(runner, model_of, kind, options):
    saved = pickle.dumps(getattr(np.random, kind)(1))
    run = runner(model_of(f"def run(): return pickle.loads({saved!r}).random()"), **options)
    assert run(SEEDS[0]).outputs == run(SEEDS[1]).outputs
    assert "constant seed at shop.py:" in run(SEEDS[2]).notices[0].text


@OPTIONS
@pytest.mark.parametrize(
    ("kind", "state"), [("default_rng", "PCG"), ("RandomState", "LEGACY"), ("Random", "PYTHON")]
)
def test_a_kept_generator_that_is_put_back_to_one_state_is_warned_of(
    runner, model_of, kind, state, options
):
    kept = f"OWN = {'random' if kind == 'Random' else 'np.random'}.{kind}()\n"
    draws = "sum(own.random() for _ in range(random.randint(1, 50)))"
    text = f"{kept}def run(): own = restored(OWN, {state}); return {draws}"
    run = runner(model_of(text), **options)
    [warning] = [it.text for seed in SEEDS[:2] for it in run(seed).notices if it.warning]
    assert "constant seed at shop.py:" in warning or "constant seed at OWN" in warning


@pytest.mark.parametrize(
    ("use", "is_warned_of"),
    [
        ("0", False),
        ("first.random()", True),
        ("first.spawn(1)[0].random()", True),
        ("np.random.Generator(first.bit_generator.jumped()).random()", True),
        ("pickle.loads(pickle.dumps(first)).random()", True),
        ("int(seeds[1].generate_state(1)[0])", True),
    ],
)
def test_a_default_seed_that_is_replaced_before_any_draw_gets_no_warning(
    runner, model_of, use, is_warned_of
):
    text = f"""
def streams_of(number):
    seeds = np.random.SeedSequence(number).spawn(2)
    return np.random.default_rng(seeds[0]), seeds

def run(seed):
    first, seeds = streams_of(0)
    return streams_of(seed)[0].random() + {use}
"""
    run = runner(model_of(text), synchronize=True)
    assert any(it.warning for seed in SEEDS for it in run(seed).notices) is is_warned_of


def test_a_kept_subclass_starts_anew(runner, model_of):
    run = runner(model_of("OWN = Lehmer()\ndef run(): return OWN.random()"))
    assert run(1).outputs == run(1).outputs != run(2).outputs


def test_a_subclass_on_pythons_own_numbers_is_left_as_it_is(runner):
    class Antithetic(random.Random):
        def random(self):
            return 1 - super().random()

    assert runner(lambda: Antithetic(1).random() + random.Random(1).random())().outputs == {
        "value": 1
    }


def assert_finds_three(model, name="m", **options):
    params = {name: simroot.Param(1, low=0)}
    result = simroot.calibrate(model, params, {"y": 3}, rtol=0.03, seed=1, **options)
    assert_holds_three(result.to_dict(), name)


def assert_holds_three(result, name="m"):
    low, high = result["intervals"][name]
    assert result["status"] == "converged" and not result["warnings"]
    assert abs((low + high) / 2 - 3) <= high - low


@pytest.mark.parametrize(
    "mean",
    [
        "np.mean([own.expovariate(1 / m) for own in [Lehmer()] for _ in range(10)])",
        "np.random.Generator(np.random.Philox(key=42)).exponential(m, 4).mean()",
    ],
)
def test_a_constant_generator_beside_a_varying_one_gives_the_true_value(write, mean):
    text = f"{TOP}def run(m): return {{'y': {mean} * random.uniform(0.9, 1.1)}}"
    assert_finds_three(load(write("shop.py", text) + ":run"))


@pytest.mark.parametrize(
    "draw",
    [
        "np.random.RandomState(number * 3).exponential(m, 50)",
        "np.random.seed(number * 1000 + 1) or np.random.exponential(m, 50)",
        "np.random.RandomState([number**2, 1]).exponential(m, 50)",
        "np.random.RandomState(np.array([number * 1000, 1])).exponential(m, 50)",
    ],
)
def test_a_seed_that_is_multiplied_out_of_range_still_works(draw):
    assert_finds_three(eval(f"lambda number, m: {{'y': ({draw}).mean()}}"), seed_arg="number")


@pytest.mark.parametrize("backend", ["", ", backend='threading'"])
def test_a_joblib_loop_runs_here_with_its_seeds_and_its_neighbours(write, backend):
    pytest.importorskip("joblib")
    text = "import random\ndef once(m, k): return random.seed(k) or random.expovariate(1 / m)"
    write("beside.py", text)
    text = f"""
    from joblib import Parallel, delayed
    from beside import once
    M = 2.0
    y = sum(Parallel(n_jobs=2{backend})(delayed(once)(M, k) for k in range(10))) / 10
    """
    assert_finds_three(simroot.script(write("shop.py", text)), "M")


NUMBA_MODEL = """
import random
import numba, numpy as np
from numpy.random import exponential

@numba.njit
def times(m, seed):
    np.random.seed(seed)
    return exponential(m, 10).mean() * random.uniform(0.9, 1.1)

@numba.njit
def factor(rng):
    return 0.5 + rng.random()

def run(m=1.0):
    return {"y": times(m, 1) * factor(np.random.default_rng(1))}
"""
NUMBA_PROGRAM = """
import json, sys
import numpy as np
import simroot
from simroot.adapter import load

if sys.argv[1] == "imported":
    from shop import run
else:
    run = load("shop.py:run")
result = simroot.calibrate(run, {"m": simroot.Param(1, low=0)}, {"y": 3}, rtol=0.05, seed=1)

import numba

@numba.njit
def afterwards():
    np.random.seed(3)
    return np.random.random()

assert afterwards() == np.random.RandomState(3).random()
print(json.dumps(result.to_dict()))
"""
COMPILED_BEFORE = """
import json, numba, numpy as np, simroot

@numba.njit
def time():
    np.random.seed(1)
    return np.random.random()

@numba.njit
def mean_time(seed, m):
    np.random.seed(seed)
    return np.random.exponential(m, 40).mean()

def run(seed, m):
    return {"y": mean_time(seed, m)}

time()
warnings = simroot.evaluate(lambda: time() + np.random.rand(), seed=1).warnings
result = simroot.calibrate(run, {"m": simroot.Param(1, low=0)}, {"y": 3}, seed=1)
print(json.dumps([warnings, result.to_dict()]))
"""


def printed_by(write, program, *arguments):
    """Numba's tables last as long as its process, so each of these tests has one of its own."""
    if not find_spec("numba"):
        pytest.skip("Numba is not installed")
    command = [sys.executable, write("program.py", program), *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("way", ["imported", "loaded"])
def test_numbas_seeds_are_mixed_and_it_works_during_and_after_a_run(write, way):
    write("shop.py", NUMBA_MODEL)
    assert_holds_three(printed_by(write, NUMBA_PROGRAM, way))


def test_with_numba_in_use_a_constant_seed_is_warned_of_and_ours_is_not(write):
    [warning], result = printed_by(write, COMPILED_BEFORE)
    assert_holds_three(result)
    assert "constant seed in code that Numba compiled" in warning
