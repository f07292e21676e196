"""Each kind of draw has its exact law, synchronised or not, and its controls have mean zero."""

import random

import numpy as np
import pytest
import simpy
from scipy import stats

from simroot.adapter import bind, replication_seeds
from simroot.adapter.randomness import counter_based
from simroot.adapter.randomness.distributions import FORMULAS

DRAWS = 3000
#: Standard errors allowed. Among the thousand comparisons here, chance passes it 1 time in 2,000.
LIMIT = 5


def triangular(low, mode, high):
    return stats.triang((mode - low) / (high - low), low, high - low)


WEIGHTED = stats.rv_discrete(values=([1, 2, 7], [0.2, 0.5, 0.3]))
PYTHON = [
    ("random()", stats.uniform()),
    ("uniform(2, 5)", stats.uniform(2, 3)),
    ("triangular(1, 6, 2)", triangular(1, 2, 6)),
    ("triangular(1, 6)", triangular(1, 3.5, 6)),
    ("randint(1, 6)", stats.randint(1, 7)),
    ("randrange(3, 30, 4) // 4", stats.randint(0, 7)),
    ("choice([1, 2, 3])", stats.randint(1, 4)),
    ("choices([1, 2, 7], weights=[2, 5, 3])[0]", WEIGHTED),
    ("expovariate(lambd=4)", stats.expon(scale=0.25)),
    ("gauss(3, 2)", stats.norm(3, 2)),
    ("normalvariate(3, 2)", stats.norm(3, 2)),
    ("lognormvariate(1, 0.3)", stats.lognorm(0.3, scale=np.e)),
    ("gammavariate(0.5, 3)", stats.gamma(0.5, scale=3)),
    ("gammavariate(4, 3)", stats.gamma(4, scale=3)),
    ("betavariate(2, 5)", stats.beta(2, 5)),
    ("paretovariate(20)", stats.pareto(20)),
    ("weibullvariate(3, 2)", stats.weibull_min(2, scale=3)),
    ("weibullvariate(3, 0.9)", stats.weibull_min(0.9, scale=3)),
]
NUMPY = [
    ("random()", stats.uniform()),
    ("uniform(2, 5)", stats.uniform(2, 3)),
    ("triangular(1, 2, 6)", triangular(1, 2, 6)),
    ("choice([1, 2, 7], p=[0.2, 0.5, 0.3])", WEIGHTED),
    ("choice(['b', 'a', 'b']).count('a')", stats.bernoulli(1 / 3)),
    ("exponential(scale=3)", stats.expon(scale=3)),
    ("exponential(3, size=(2, 2))[1, 0]", stats.expon(scale=3)),
    ("standard_exponential()", stats.expon()),
    ("normal(3, 2)", stats.norm(3, 2)),
    ("standard_normal()", stats.norm()),
    ("lognormal(1, 0.3)", stats.lognorm(0.3, scale=np.e)),
    ("gamma(4, 3)", stats.gamma(4, scale=3)),
    ("standard_gamma(0.5)", stats.gamma(0.5)),
    ("chisquare(3)", stats.chi2(3)),
    ("beta(2, 5)", stats.beta(2, 5)),
    ("power(3)", stats.powerlaw(3)),
    ("pareto(20)", stats.lomax(20)),
    ("weibull(2)", stats.weibull_min(2)),
    ("rayleigh(2)", stats.rayleigh(scale=2)),
    ("gumbel(1, 2)", stats.gumbel_r(1, 2)),
    ("laplace(1, 2)", stats.laplace(1, 2)),
    ("logistic(1, 2)", stats.logistic(1, 2)),
    ("poisson(30)", stats.poisson(30)),
    ("binomial(10, 0.3)", stats.binom(10, 0.3)),
    ("geometric(0.3)", stats.geom(0.3)),
    ("negative_binomial(3, 0.4)", stats.nbinom(3, 0.4)),
]
LEGACY = [
    ("rand()", stats.uniform()),
    ("randn()", stats.norm()),
    ("random_sample()", stats.uniform()),
    ("randint(2, 9)", stats.randint(2, 9)),
]
WITHOUT_CONTROL = [
    ("random.getrandbits(3)", stats.randint(0, 8)),
    ("random.getrandbits(100) / 2**100", stats.uniform()),
    ("random.sample(range(5), 2)[1]", stats.randint(0, 5)),
    ("rng.permutation(5)[0]", stats.randint(0, 5)),
    ("rng.choice(5, 2, replace=False)[1]", stats.randint(0, 5)),
    ("np.random.standard_t(30)", stats.t(30)),
]
WITH_CONTROL = [
    *((f"random.{call}", law) for call, law in PYTHON),
    *((f"rng.{call}", law) for call, law in NUMPY),
    *((f"np.random.{call}", law) for call, law in NUMPY + LEGACY),
    ("rng.integers(2, 9)", stats.randint(2, 9)),
    ("rng.integers(5, endpoint=True)", stats.randint(0, 6)),
    ("stats.gamma.rvs(4)", stats.gamma(4)),
    ("streams['a'].normal(3, 2)", stats.norm(3, 2)),
]


def replicator(model, params=None, synchronize=True):
    binding = bind(model, params, synchronize=synchronize, control_variates=True)
    return binding.replicator(all_outputs=True)


def assert_standard(terms):
    """The terms have a mean of 0 and a variance of 1, as far as their number can show."""
    for deviations in terms, np.square(terms) - 1:
        assert abs(np.mean(deviations)) <= LIMIT * stats.sem(deviations)


@pytest.mark.parametrize("synchronize", [True, False])
@pytest.mark.parametrize(
    ("call", "law"), WITH_CONTROL + WITHOUT_CONTROL, ids=lambda it: it if type(it) is str else ""
)
def test_a_draw_has_its_exact_moments(call, law, synchronize):
    model = eval(f"lambda rng, streams: {{'x': [float({call}) for _ in range({DRAWS})]}}")
    replication = replicator(model, synchronize=synchronize)({}, 123456789)
    assert_standard((replication.outputs["x"] - law.mean()) / law.std())
    if (call, law) in WITHOUT_CONTROL:
        assert not replication.controls
        return
    [(total, variance)] = replication.controls.values()
    assert abs(total) < LIMIT * variance**0.5
    if not any(it in call for it in ("lognorm", "pareto", "0.9", "size", "'b'")):  # as drawn
        exact = np.sum((replication.outputs["x"] - law.mean()) / law.std())
        assert (total, variance) == (pytest.approx(exact, abs=1e-6), DRAWS)


def test_every_formula_is_tested():
    tested = {call.split("(")[0].split(".")[-1] for call, _ in WITH_CONTROL}
    named = {name for kind, table in FORMULAS.items() for name in table if hasattr(kind, name)}
    assert named - tested <= {"binomialvariate"}  # Python 3.12 added it


@pytest.mark.parametrize(
    "call",
    [
        "random.lognormvariate(1, 3)",
        "random.paretovariate(0.7)",
        "random.weibullvariate(2, 0.2)",
        "rng.pareto(0.7)",
        "rng.choice(['b', 'a', 'c'], p=[0.5, 0.2, 0.3])",
    ],
)
def test_a_long_tail_or_a_name_is_transformed_to_a_standard_term(call):
    run = replicator(eval(f"lambda rng: {call} and 1"))
    with run.session():
        controls = [run({}, seed).controls for seed in replication_seeds(1, 0, 500)]
    assert_standard([total for it in controls for total, _ in it.values()])


def test_controls_have_mean_zero_however_the_model_stops_and_chooses():
    def model():
        total = 0.0
        while total < 4:
            total += random.expovariate(total if total > 3 else 1 if total % 1 < 0.5 else 3)
        return total

    run = replicator(model)
    with run.session():
        controls = [run({}, seed).controls for seed in replication_seeds(1, 0, 3000)]
    names = {name for it in controls for name in it}
    assert len(names) == 3  # the line, and each of its two recurring distributions
    for name in names:
        sums, variances = np.transpose([it.get(name, (0, 0)) for it in controls])
        assert abs(sums.mean()) < LIMIT * stats.sem(sums)
        assert abs(np.mean(sums**2 - variances)) < LIMIT * stats.sem(sums**2 - variances)


@pytest.mark.parametrize("draw", ["random.random()", "rng.random()", "np.random.normal()"])
def test_neighbouring_processes_lines_counts_and_seeds_are_independent(draw):
    one, other = eval(f"lambda rng: {draw}"), eval(f"\nlambda rng: {draw}")

    def model(env, rng):
        drawn = []

        def process():
            drawn.extend([line(rng) for line in (one, other) for _ in range(10)])
            yield env.timeout(1)

        for _ in range(100):
            env.process(process())
        env.run()
        return {"x": drawn}

    run = replicator(model)
    drawn = np.array([run({}, seed).outputs["x"] for seed in range(1, 11)])
    assert len(np.unique(drawn)) == drawn.size
    ranks = stats.zscore(stats.rankdata(drawn)).reshape(10, 100, 2, 10)
    for axis in range(4):  # seed, process, line, count
        along = np.moveaxis(ranks, axis, 0)
        for products in along[1:] * along[:-1], (along[1:] ** 2 - 1) * (along[:-1] ** 2 - 1):
            assert abs(products.mean()) < LIMIT * stats.sem(products, axis=None)


def test_both_ways_to_set_the_counter_give_the_same_numbers():
    draw = counter_based.counter_based(np.random.Generator, "integers")
    numbers = []
    for set_counter in counter_based.set_counter, counter_based._assign_state:
        set_counter(2**64 - 1, 2**63, 5, 17)
        numbers.append(draw(1000, size=5, dtype=np.uint32).tolist())
    assert numbers[0] == numbers[1]


def test_a_process_that_is_no_python_generator_still_draws():
    class Compiled:
        def send(self, _):
            raise StopIteration(random.random())

        throw = send

    def model():
        env = simpy.Environment()
        return env.run(env.process(Compiled()))

    assert 0 <= replicator(model)({}, 1).outputs["value"] < 1
