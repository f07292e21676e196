import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.random import RandomState, SeedSequence, default_rng

import simroot
from simroot.adapter import bind, load, replication_seeds
from simroot.adapter.randomness.seeds import LARGEST_SEED


def test_seeds_are_distinct_scattered_and_in_range():
    seeds = np.array(replication_seeds(1, 0, 200_000))
    assert len(set(seeds)) == len(seeds) and seeds.min() >= 1 and seeds.max() <= LARGEST_SEED
    assert abs(np.corrcoef(seeds[1:], seeds[:-1])[0, 1]) < 0.01
    assert abs(seeds.mean() / LARGEST_SEED - 0.5) < 0.003
    assert np.abs(np.diff(seeds[:1000])).min() > 1
    assert set(seeds[:1000]).isdisjoint(replication_seeds(2, 0, 1000))


@settings(max_examples=30)
@given(st.integers(0, 2**70), st.integers(0, LARGEST_SEED - 40), st.integers(0, 20))
def test_a_seed_does_not_depend_on_the_block_that_holds_it(seed, first, cut):
    parts = replication_seeds(seed, first, cut) + replication_seeds(seed, first + cut, 20 - cut)
    assert parts == replication_seeds(seed, first, 20)


def test_a_stream_depends_on_the_seed_and_its_name_alone(runner):
    def model(streams, others):
        for name in range(int(others)):
            streams[name].random()
        assert streams["a"] is streams["a"]
        return streams["a"].random()

    run = runner(model, {"others": 0})
    assert run(1) == run(1, others=5) != run(2)


def test_all_sources_are_repeatable_and_apart(runner):
    def model(rng, streams, seed):
        own = [default_rng(seed), RandomState(seed), random.Random(seed)]
        return tuple(it.random() for it in [rng, streams["rng"], random, np.random, *own])

    run = runner(model)
    assert run(1) == run(1)
    assert len({*run(1).outputs.values(), *run(2).outputs.values()}) == 14
    assert run(3).outputs["value.4"] == default_rng(3).random() and not run(4).notices


def test_the_callers_generators_are_restored(runner):
    run = runner(lambda: random.gauss(0, 1) + np.random.normal())
    random.seed(5), np.random.seed(5)
    expected = random.random(), np.random.random()
    random.seed(5), np.random.seed(5)
    run()
    assert (random.random(), np.random.random()) == expected
    assert np.random.default_rng is default_rng and np.random.RandomState is RandomState


def test_threads_do_not_interleave(runner):
    run = runner(lambda: sum(random.random() for _ in range(30_000)))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(1, 13))) == [run(seed) for seed in range(1, 13)]


IMPORTS = """import random, random as rnd
import numpy as np, numpy.random as npr
from random import seed, Random, random as uniform
from numpy.random import seed as np_seed, default_rng as make, RandomState, SeedSequence, PCG64
from scipy.stats import uniform as flat
"""
SEEDINGS = [
    "random.seed(SEED) or random.random()",
    "seed(a=SEED) or uniform()",
    "rnd.Random(SEED).random()",
    "Random(str(SEED)).random()",
    "np.random.seed(SEED) or np.random.rand()",
    "np_seed(seed=SEED) or npr.rand()",
    "RandomState(SEED).rand()",
    "(state := npr.RandomState(0)).seed(SEED) or state.rand()",
    "make(SEED).random()",
    "npr.default_rng(seed=[SEED, 7]).random()",
    "make(SeedSequence(SEED).spawn(2)[1]).random()",
    "np.random.Generator(PCG64(SEED)).random()",
    "np.random.Generator(np.random.Philox(SEED)).random()",
    "flat.rvs(random_state=SEED)",
]


@pytest.mark.parametrize("draw", SEEDINGS)
@pytest.mark.parametrize("style", ["script", "function"])
def test_a_models_own_seeds_are_mixed_with_the_replications(write, runner, style, draw):
    text = f"{IMPORTS}def draw(SEED): return {draw}\nX = 0\n"
    text += "def run(x=0): return {'a': draw(42), 'b': draw(43), 'c': draw(42)}\n"
    if style == "script":
        model, name = simroot.script(write("shop.py", text + "a, b, c = run().values()")), "X"
    else:  # imported by the user, so that its names hold the real functions
        cell = {}
        exec(compile(text, write("shop.py", text), "exec"), cell)
        model, name = cell["run"], "x"
    run = runner(model, {name: 0})
    one, [notice], *_ = run(1)
    assert one["a"] == one["c"] != one["b"]
    assert one == run(1, **{name: 5}).outputs and one["a"] != run(2).outputs["a"]
    assert "shop.py:6" in notice.text and not notice.warning
    kept = runner(model, keep_seeds=True)
    assert kept(1) == kept(2) and not kept(1).notices


def test_unseeded_generators_become_repeatable_and_stay_apart(runner):
    def model():
        random.seed()
        makers = [default_rng, default_rng, RandomState, random.Random, lambda: random]
        return tuple(make().random() for make in makers)

    run = runner(model)
    assert run(1) == run(1)
    assert len({*run(1).outputs.values(), *run(2).outputs.values()}) == 10


def test_stand_ins_pass_for_the_originals(outputs):
    state, sequence = RandomState(1), SeedSequence(1)

    def model():
        made = np.random.RandomState(1)
        return (
            isinstance(state, np.random.RandomState),
            isinstance(sequence, np.random.SeedSequence),
            isinstance(made, type(state)),
            not isinstance(1, np.random.RandomState),
        )

    assert all(outputs(model).values())


def test_a_constant_seed_beside_our_randomness_is_left_alone_and_warned_of(write, runner):
    text = """
    import numpy as np
    def run(seed):
        own = np.random.default_rng(seed + 1)
        return np.random.default_rng(42).random()
    """
    run = runner(load(write("shop.py", text)))
    assert run(1).outputs == {"value": default_rng(42).random()}
    [notice] = run(2).notices
    assert notice.warning and "at shop.py:4." in notice.text and "not cover" in notice.text


KEPT = [
    ("RNG = random.Random(1)", "RNG.random()"),
    ("RNG = np.random.default_rng()", "RNG.random()"),
    ("RNG = np.random.default_rng(1)", "RNG.spawn(1)[0].random()"),
    ("RNG = np.random.RandomState(1)", "RNG.normal()"),
    ("RNG = np.random.SeedSequence(1)", "np.random.default_rng(RNG.spawn(1)[0]).random()"),
    ("RNG = {'a': [np.random.default_rng(1)]}", "RNG['a'][0].random()"),
    ("class g: rng = random.Random(1)", "g.rng.random()"),
    ("draw = np.random.default_rng(1).normal", "draw()"),
    ("def draw(rng=random.Random(1)): return rng.random()", "draw()"),
    ("TIMES = np.random.default_rng(1).normal(size=3)", "TIMES[0]"),
]


@pytest.mark.parametrize(
    ("drawing", "use"),
    [
        ("def make(): return [random.random()]\nTIMES = make()", "TIMES[0]"),
        ("TIMES = []\nfor i in range(3): TIMES.append(random.random())", "TIMES[0]"),
        ("TIMES = list(range(999))\nrandom.shuffle(TIMES)", "TIMES[0]"),
        ("class Job:\n    def __init__(self): self.t = random.random()\nJOB = Job()", "JOB.t"),
        ("class g:\n    t = random.random()", "g.t"),
        ("def time(t=random.random()): return t", "time()"),
        (
            "from dataclasses import *\n@dataclass\nclass Job:\n"
            "    t: float = field(default_factory=lambda: random.random())\nJOB = Job()",
            "JOB.t",
        ),
    ],
)
def test_numbers_drawn_on_import_are_drawn_anew(write, runner, drawing, use):
    run = runner(
        load(write("shop.py", f"import random\n{drawing}\ndef run(): return {use}") + ":run")
    )
    assert run(1) == run(1) and run(1).outputs != run(2).outputs


def test_a_file_that_only_defines_how_to_draw_is_not_loaded_anew(write):
    text = """
    import random
    class Times:
        def sample(self): return random.random()
    TIMES, DRAW = Times(), lambda: random.random()
    def run(): return TIMES.sample() + DRAW()
    first = run()
    """
    assert bind(load(write("shop.py", text) + ":run")).can_reload


@pytest.mark.parametrize(("kept", "draw"), KEPT)
def test_a_generator_at_module_level_does_not_carry_over(write, runner, kept, draw):
    text = f"import random\nimport numpy as np\n{kept}\ndef run(): return {draw}\n"
    run = runner(load(write("shop.py", text) + ":run"))
    one, two, again = run(1), run(2), run(1)
    assert one == again and one.outputs != two.outputs
    assert "shop.py:3" in one.notices[0].text


def test_beside_our_randomness_it_is_a_constant_seed(write, runner):
    text = """
    import random
    from numpy.random import default_rng
    random.seed(1)
    USED = default_rng(7)
    RESEEDED = random.Random(7)
    def run(seed):
        RESEEDED.seed(seed)
        return USED.random(), RESEEDED.random(), random.random()
    """
    run = runner(load(write("shop.py", text) + ":run"))
    one, two = run(1), run(2)
    assert one.outputs["value.0"] == two.outputs["value.0"] == default_rng(7).random()
    assert one.outputs["value.2"] != two.outputs["value.2"]
    [notice] = two.notices
    assert notice.warning and "at shop.py:4." in notice.text


STATE = RandomState(0)


def seeds_its_state():
    STATE.seed(42)
    return STATE.rand()


def test_a_random_state_from_before_the_run_is_mixed_too(runner):
    run = runner(seeds_its_state)
    assert run(1) == run(1) and run(1).outputs != run(2).outputs


def test_a_generator_in_a_closure_or_an_argument_is_reseeded_and_then_restored(runner):
    kept, passed = default_rng(1), default_rng(2)
    run = runner(lambda source: (kept.random(), source.random()), fixed={"source": passed})
    assert run(1) == run(1)
    assert len({*run(1).outputs.values(), *run(2).outputs.values()}) == 4
    assert (kept.random(), passed.random()) == (default_rng(1).random(), default_rng(2).random())


def test_a_scripts_constant_can_take_the_seed(write, runner):
    write("shop.py", "import random\nSEED = 42\nrandom.seed(SEED)\nx = random.random()")
    run = runner(simroot.script("shop.py"), seed_arg="SEED")
    assert [run(seed)[:2] for seed in (5, 6)] == [
        ({"x": random.Random(it).random()}, ()) for it in (5, 6)
    ]


def test_seeds_are_mixed_in_the_models_own_threads_and_in_no_other(runner):
    def draw():
        return np.random.default_rng(42).random()

    with ThreadPoolExecutor(1) as bystander:
        expected = bystander.submit(draw).result()

        def model():
            with ThreadPoolExecutor(1) as own:
                return own.submit(draw).result(), bystander.submit(draw).result()

        run = runner(model)
        one, two = run(1).outputs, run(2).outputs
        assert one == run(1).outputs
    assert one["value.0"] != two["value.0"] and one["value.1"] == two["value.1"] == expected
