"""Draws stay in step across parameter values, and what must keep its own sequence keeps it."""

import random
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simroot
from simroot.adapter import load, replication_seeds

ON = {"synchronize": True, "control_variates": True}
SEEDS = [3, 42, *replication_seeds(1, 0, 2)]

WARD = """
import functools, random
import numpy as np, scipy.stats, simpy
from numpy.random import default_rng, exponential
{top}
def run({arguments}nurses=2):
    {inside}
    env, treatments = simpy.Environment(), {{}}
    room = simpy.Resource(env, nurses)
    def sample(mean):
        return mean * {draw}
    def patient(number):
        with room.request() as turn:
            yield turn
            if nurses > 2:
                sample(1)
            treatments[number] = sample(6)
            yield env.timeout(treatments[number])
    def door():
        for number in range(20):
            env.process(patient(number))
            yield env.timeout(sample(2))
    env.process(door())
    env.run()
    return {{"treatments": [treatments[it] for it in range(20)]}}
"""
SOURCES = [
    ("", "", "", "random.expovariate(1)"),
    ("", "", "", "exponential()"),
    ("", "", "random.seed(42)", "abs(random.gauss(0, 1))"),
    ("", "", "np.random.seed(42)", "np.random.lognormal()"),
    ("", "", "own = random.Random(1)", "own.random()"),
    ("", "", "own = np.random.RandomState()", "own.rand()"),
    ("", "", "own = np.random.Generator(np.random.Philox(key=1))", "own.random()"),
    ("", "", "own = default_rng(1).spawn(2)[1]", "own.random()"),
    ("", "", "", "scipy.stats.expon.rvs()"),
    ("", "rng, ", "", "rng.exponential()"),
    ("", "rng, ", "own = rng.spawn(1)[0]", "own.exponential()"),
    ("", "seed, ", "own = default_rng(seed)", "own.random()"),
    ("", "seed, ", "random.seed(1000 * seed + 7)", "random.random()"),
    (
        "",
        "seed, ",
        "own = default_rng(default_rng(seed).integers(2**40, size=3)[1])",
        "own.random()",
    ),
    ("", "seed, ", "own = default_rng(np.random.SeedSequence(seed).spawn(2)[1])", "own.random()"),
    (
        "",
        "seed, ",
        "own = default_rng(np.random.SeedSequence(seed).generate_state(2))",
        "own.random()",
    ),
    ("RNG = default_rng(1)", "", "", "RNG.random()"),
    ("RNG = random.Random(1)", "", "", "RNG.random()"),
    ("class g: draw = np.random.RandomState(1).rand", "", "", "g.draw()"),
    ("TIMES = {'a': (functools.partial(random.expovariate, 1), 0)}", "", "", "TIMES['a'][0]()"),
    ("TIME = scipy.stats.expon()", "", "", "TIME.rvs()"),
]


def ward(top="", arguments="", inside="", draw="random.random()"):
    return WARD.format(top=top, arguments=arguments, inside=inside, draw=draw)


def as_cell(text):
    """The function as a user has it who imported its file: it holds the real generators."""
    cell = {"__name__": "__main__"}
    exec(compile(text, "ward.py", "exec"), cell)
    return cell["run"]


@pytest.mark.parametrize("source", SOURCES, ids=" ".join)
def test_each_patient_keeps_a_treatment_time_with_two_nurses_or_three(write, runner, source):
    text, params = ward(*source), {"nurses": simroot.Param(2, integer=True)}
    loaded = runner(load(write("ward.py", text) + ":run"), params, **ON)
    imported = runner(as_cell(text.lstrip()), params, **ON)
    times = []
    for seed in SEEDS[1:3]:
        two = loaded(seed)
        times.append(two.outputs["treatments"].tolist())
        assert loaded(seed, nurses=3).outputs["treatments"].tolist() == times[-1]
        assert imported(seed).outputs["treatments"].tolist() == times[-1]
        assert imported(seed).controls == two.controls
        assert sum("ward.py:10 from" in name for name in two.controls) == 2
    assert len({*times[0], *times[1]}) == 40


def test_numbers_and_controls_are_the_same_in_any_folder_and_on_workers(write):
    text = ward("RNG = default_rng(1)", draw="(RNG.random() + exponential() + random.random())")
    models = [load(write(f"{folder}/ward.py", text) + ":run") for folder in "ab"]
    here = simroot.evaluate(models[0], replications=40, seed=1).outputs
    assert simroot.evaluate(models[1], replications=40, seed=1).outputs == here
    cell = as_cell(text.lstrip())
    assert simroot.evaluate(cell, replications=40, seed=1, workers=2).outputs == here


def test_distributions_on_one_line_have_sums_of_their_own(runner):
    def model():
        return sum(random.expovariate(random.choice([0.5, 0.1])) for _ in range(50))

    names = [re.sub(r" at \S+( from \S+)*", "", it) for it in runner(model, **ON)().controls]
    assert names == ["choice", "expovariate", "expovariate (10 ± 10)", "expovariate (2 ± 2)"]


def test_named_streams_keep_their_numbers_and_give_controls(runner):
    def model(streams):
        return streams["a"].exponential(2), streams["a"].spawn(1)[0].normal()

    on = runner(model, **ON)()
    assert on.outputs == runner(model)().outputs
    [total] = [it for name, it in on.controls.items() if name.startswith("streams['a'].expo")]
    assert total == (pytest.approx(on.outputs["value.0"] / 2 - 1), 1)


CONSTANT_SEEDS = """
import random, numpy as np
def run():
    random.seed(42)
    np.random.seed(42)
    seeded = random.gauss(0, 1) + np.random.normal()
    return seeded + random.Random().random() + np.random.default_rng().random()
"""


@pytest.mark.parametrize(
    ("model", "mean", "called"),
    [
        (
            lambda streams: streams["a"].random() + streams["b", 1].exponential(),
            1.7033978486772878,
            0.436801644942161,
        ),
        (
            lambda rng: rng.random() + random.random() + np.random.rand(),
            1.4066801601246937,
            1.1741923156642728,
        ),
        (as_cell(CONSTANT_SEEDS), 0.7521313973356047, 4.508229564532908),
    ],
)
def test_both_options_off_and_a_direct_call_give_the_first_releases_numbers(model, mean, called):
    off = {"synchronize": False, "control_variates": False}
    outputs = simroot.evaluate(model, replications=4, seed=1, **off).outputs
    assert (outputs["value"], simroot.model(model)(seed=77)) == pytest.approx((mean, called))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("constant", [3, 42, 20240101, 2**100])
def test_a_constant_seed_keeps_its_numbers_and_gives_no_control(runner, seed, constant):
    def floor_plan(seed=0):
        random.seed(constant)
        return np.random.default_rng(constant).random(), random.random()

    expected = list(floor_plan())
    for run in runner(floor_plan, **ON), runner(lambda: floor_plan(), keep_seeds=True, **ON):
        assert (list(run(seed).outputs.values()), run(seed).controls) == (expected, {})


def test_watched_generators_pass_for_the_real_ones(runner):
    real = np.random.default_rng(1)

    def model(rng):
        table = pd.DataFrame({"a": range(5)})
        return (
            isinstance(rng, type(real)) and isinstance(real, np.random.Generator),
            isinstance(random.Random(1), random.Random),
            np.random.default_rng(rng) is rng,
            stats.norm(5, 0.1).rvs(random_state=rng) > 4,
            len(table.sample(2)) == len(table.sample(2, random_state=rng)) == 2,
            repr(rng).startswith("Generator(PCG64)"),
        )

    assert all(runner(model, **ON)().outputs.values())
    assert type(stats.norm.random_state) is np.random.RandomState


def test_the_call_in_an_error_repeats_a_synchronised_failure():
    def model(x):
        assert (drawn := random.random()) < 0.9, drawn
        return x

    with pytest.raises(simroot.ModelError) as failure:
        simroot.evaluate(model, {"x": 1}, seed=1)
    [call] = re.findall(r"simroot.model\(model, synchronize=True\)\(.*\)", str(failure.value))
    with pytest.raises(AssertionError) as again:
        eval(call)
    assert str(again.value).split("\n")[0] in str(failure.value)


@pytest.mark.parametrize("options", [ON, {}], ids=["on", "off"])
def test_another_threads_draws_take_nothing_from_a_replication(runner, options):
    """A Dask worker's own threads sample from `random` while they measure a result."""

    def disturb():
        return random.sample(range(100), 10), np.random.rand(), random.seed(0)

    with ThreadPoolExecutor(1) as bystander:
        bystander.submit(int).result()

        def model(disturbed):
            state = random.getstate(), np.random.get_state()  # so that the sequences are plain
            if disturbed:
                bystander.submit(disturb).result()
            return random.random(), np.random.rand(), len(state)

        run = runner(model, {"disturbed": 0}, **options)
        assert run(1, disturbed=1).outputs == run(1).outputs


def test_a_model_that_uses_random_gives_the_same_answer_on_dask():
    distributed = pytest.importorskip("distributed")

    def model():
        return {"waits": [random.expovariate(1) for _ in range(5000)][-50:]}

    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=False, n_workers=1, set_as_default=False, **local) as client:
        for on in True, False:
            options = {"replications": 30, "seed": 1, "synchronize": on, "control_variates": on}
            here = simroot.evaluate(model, **options).outputs
            assert simroot.evaluate(model, executor=client, **options).outputs == here


KEPT = np.random.default_rng(1)
REAL_DRAW = stats.multivariate_normal([0.0])


@pytest.mark.parametrize("options", [ON, {}], ids=["on", "off"])
@pytest.mark.parametrize(
    ("model", "drew"),
    [
        (lambda: 1, False),
        (lambda seed: random.seed(seed) or np.random.seed(42) or 1, False),
        (lambda: random.random(), True),
        (lambda: np.random.rand(), True),
        (lambda: (random.random(), random.seed(1))[0], True),
        (lambda: REAL_DRAW.rvs(), True),
        (lambda rng: rng.random(), True),
        (lambda streams: streams["a"].random(), True),
        (lambda seed: np.random.default_rng(42).random(), True),
        (lambda: random.Random(1).random(), True),
        (lambda: KEPT.random(), True),
    ],
)
def test_a_replication_says_whether_it_drew(runner, model, drew, options):
    assert runner(model, **options)().drew is drew
