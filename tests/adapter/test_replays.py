"""Equal seeds, restored states and copies give equal numbers, although draws are synchronised."""

import copy
import pickle
import random

import numpy as np
import pytest
from scipy import stats

import simroot
from simroot.adapter import replication_seeds
from simroot.core.notices import Code

ON = {"synchronize": True, "control_variates": True}
SEEDS = [3, 42, *replication_seeds(1, 0, 2)]


def twins_from_the_start():
    one, other = np.random.default_rng(1), np.random.default_rng(1)
    return one.random(3)[2], [other.random() for _ in range(3)][2]


def seeded_again():
    random.seed(1)
    first = random.expovariate(1)
    random.seed(1)
    assert first == (again := random.expovariate(1))
    return first, again


def legacy_and_global(seed):
    np.random.seed(seed)
    first = np.random.normal()
    return first, np.random.RandomState(seed).normal()


def python_state():
    random.gauss(0, 1)
    state = random.getstate()
    first = random.gauss(0, 1)
    random.setstate(state)
    return first, random.gauss(0, 1)


def legacy_state():
    state, other = np.random.get_state(), np.random.RandomState()
    first = np.random.rand()
    other.set_state(state)
    return first, other.rand()


def bit_generator_state():
    rng = np.random.default_rng(1)
    state = rng.bit_generator.state
    first = rng.random()
    rng.bit_generator.state = state
    return first, rng.random()


KEPT = np.random.default_rng(1)


def kept_state():
    other = np.random.default_rng()
    other.bit_generator.state = KEPT.bit_generator.state
    first = KEPT.random()
    return first, other.random()


def copied(make, duplicate):
    def model():
        one = make(1)
        one.random()
        other = duplicate(one)
        first = one.random()
        return first, other.random()

    return model


REPLAYS = [
    *(twins_from_the_start, seeded_again, legacy_and_global),
    *(python_state, legacy_state, bit_generator_state, kept_state),
    *(
        copied(make, duplicate)
        for make in (np.random.default_rng, np.random.RandomState, random.Random)
        for duplicate in (copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it)))
    ),
]


@pytest.mark.parametrize("options", [ON, {}], ids=["on", "off"])
@pytest.mark.parametrize("model", REPLAYS)
def test_equal_seeds_and_restored_states_give_equal_numbers(runner, model, options):
    run = runner(model, **options)
    replications = [run(seed) for seed in SEEDS]
    for it in replications:
        assert it.outputs["value.0"] == it.outputs["value.1"]
        assert not any(notice.warning for notice in it.notices)
        said = {Code.UNSYNCHRONIZED, Code.EQUAL_SEEDS} & {notice.code for notice in it.notices}
        assert bool(said) == bool(options)
    assert len({it.outputs["value.0"] for it in replications}) == len(SEEDS)


def test_a_model_that_always_repeats_a_seed_is_not_run_twice_for_each_replication():
    calls = []

    def model():
        calls.append(None)
        return seeded_again()

    simroot.evaluate(model, replications=100, seed=1)
    assert len(calls) < 115


def test_a_seed_that_is_repeated_by_chance_is_no_rarer_for_it(runner):
    def model():
        random.seed(1)
        if repeats := random.random() < 0.3:
            random.seed(1)
        return repeats

    run = runner(model, **ON)
    count = sum(run(seed).outputs["value"] for seed in replication_seeds(1, 0, 400))
    assert stats.binomtest(int(count), 400, 0.3).pvalue > 0.001


@pytest.mark.parametrize(
    "make",
    [
        "random.Random(1)",
        "np.random.RandomState(1)",
        "np.random.default_rng(1)",
        "np.random.default_rng(np.random.SeedSequence(1).spawn(1)[0])",
        "np.random.Generator(np.random.Philox(1))",
    ],
)
def test_a_generator_can_be_pickled_during_and_after_its_replication(runner, make):
    made = []

    def model():
        made.append(eval(make))
        made.append(pickle.dumps(made[0]))
        return 1

    runner(model, **ON)()
    pickles = made[1], pickle.dumps(made[0])
    assert {pickle.loads(it).random() for it in pickles} == {made[0].random()}
    assert not any(b"simroot" in it for it in pickles)
