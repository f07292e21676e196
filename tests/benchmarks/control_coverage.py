"""Coverage with control variates and without, where they are most likely to mislead.

    python tests/benchmarks/control_coverage.py {evaluate,calibrate,limit} [--runs 400]

evaluate   intervals on 30, 100 and 400 replications; the gain is in the median squared width
calibrate  intervals on the root; the gain is in the median replications
limit      how often a whole number is not called safe that just misses its limit; at least 97.5%

The estimators and solvers are the verbs' own. The models draw whole blocks of replications with
NumPy and sum their controls as the adapter would, which makes hundreds of runs affordable.
"""

import argparse
import math
import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats

from simroot.api.solve import _read_problem
from simroot.core.targets import meanings
from simroot.solver.driver import Solver
from simroot.solver.methods import root_finding
from simroot.solver.problem import StoppingRule
from simroot.stats.control_variates import ControlTable
from simroot.stats.estimators import empty_sample
from simroot.stats.moments import OutputRows


class Luck:
    """The draws of `n` replications, with a control for each call."""

    def __init__(self, seed, n):
        self.rng, self.n, self._controls = np.random.default_rng(seed), n, []

    def control(self, total, variance):
        self._controls.append(np.broadcast_arrays(total, variance))

    def _summed(self, draws, mean, variance):
        rows = draws.reshape(self.n, -1)
        self.control((rows - mean).sum(1) / math.sqrt(variance), rows.shape[1])
        return draws

    def normal(self, *each):
        return self._summed(self.rng.normal(size=(self.n, *each)), 0, 1)

    def exponential(self, *each):
        return self._summed(self.rng.exponential(size=(self.n, *each)), 1, 1)

    def uniform(self):
        return self._summed(self.rng.random(self.n), 1 / 2, 1 / 12)

    def event(self, chance):
        return self._summed(self.rng.binomial(1, chance, self.n), chance, chance * (1 - chance))

    @property
    def table(self):
        names = tuple(f"{number:03}" for number in range(len(self._controls)))
        return ControlTable(names, *np.array(self._controls, dtype=float).transpose(1, 2, 0))


class ControlledOracle:
    """Runs `model(x, luck)`, and gives the solver its controls if they are `used`."""

    def __init__(self, model, seed, used):
        self.replications, self._model, self._seed, self._used = 0, model, seed, used

    def __call__(self, requests):
        return [self._run(x, *block) for x, block in requests]

    def _run(self, x, first, n):
        self.replications += n
        luck = Luck([first, self._seed], n)
        amounts = np.array(self._model(x, luck), dtype=float).reshape(n, -1)
        return OutputRows(amounts, None, luck.table if self._used else None)


def solve(model, start, targets, bounds, seed, used, integer=None, rtol=0.01, budget=100_000):
    """As `simroot.solve`, which has no way to be given controls."""
    problem, labels = _read_problem(start, targets, bounds, integer)
    rule = StoppingRule.checked(labels.parameters, None, rtol, 0.95, budget)
    oracle = ControlledOracle(model, seed, used)
    return Solver(oracle, problem, labels, root_finding("bounding-ra"), seed).run(rule)


class Case(NamedTuple):
    """A model whose `output` has the value `truth` at x = 1, and rises with x."""

    model: Callable[[float, Luck], np.ndarray]
    truth: float
    rtol: float
    output: str = "y"


def many_sites(x, luck):
    return x * np.mean([luck.exponential() for _ in range(200)], axis=0)


def with_a_common_cause(x, luck):
    return x * np.exp(0.6 * luck.normal()[:, None] + 0.8 * luck.normal(20))


def queue(x, luck, customers=50):
    """The mean wait of the first customers of one server, by Lindley's recursion."""
    walk = np.cumsum(0.7 * x * luck.exponential(customers) - luck.exponential(customers), axis=1)
    return np.mean(walk - np.minimum(np.minimum.accumulate(walk, axis=1), 0), axis=1)


def mean_wait(customers=50):
    """By Spitzer's identity, the kth wait is the sum over j ≤ k of E[max(walk after j, 0)] / j."""
    j = np.arange(1, customers + 1)
    rises = 0.7 * stats.beta.sf(1 / 1.7, j + 1, j) - stats.beta.sf(1 / 1.7, j, j + 1)
    return np.cumsum(rises).mean()


CASES = {
    "queue": Case(queue, mean_wait(), 0.02),
    "fully explained": Case(lambda x, luck: x + luck.normal(), 1, 0.03),
    "clipped": Case(lambda x, luck: x + np.maximum(luck.normal(), -2), 1.0084907, 0.03),
    "nothing to explain": Case(lambda x, luck: x + luck.normal() * luck.normal(), 1, 0.06),
    "200 call sites": Case(many_sites, 1, 0.005),
    "lognormal": Case(lambda x, luck: x * np.exp(luck.normal()), math.exp(0.5), 0.08),
    "Pareto": Case(lambda x, luck: x * np.exp(luck.exponential() / 2.5), 2.5 / 1.5, 0.05),
    "event, 10%": Case(lambda x, luck: x * luck.exponential() > math.log(10), 0.1, 0.08),
    "event, 1%": Case(lambda x, luck: x * luck.exponential() > math.log(100), 0.01, 0.1),
    "rare cost": Case(lambda x, luck: x + luck.normal() + 10 * (luck.uniform() < 0.01), 1.1, 0.05),
    "rare draw": Case(lambda x, luck: x + luck.normal() + 10 * luck.event(0.01), 1.1, 0.05),
    "percentile": Case(with_a_common_cause, math.exp(stats.norm.ppf(0.9)), 0.05, "p90(y)"),
}


def evaluated(case, seed, used, replications):
    luck = Luck([seed, replications], replications)
    sample = empty_sample(list(meanings(case.output))[-1])
    for row in case.model(1.0, luck).astype(float):
        sample.add({"y": row if row.ndim else float(row)})
    _, low, high = (sample.controlled(luck.table) if used else sample).estimate(0.95)
    return low <= case.truth <= high, (high - low) ** 2


def as_a_mean(case):
    """The model and its target as a solver sees them: a percentile is a share beyond it."""
    if case.output == "y":
        return case.model, case.truth
    return lambda x, luck: np.mean(case.model(x, luck) > case.truth, axis=1), 0.1


def calibrated(case, seed, used):
    model, target = as_a_mean(case)
    result = solve(model, 2.0, target, [(0.01, None)], seed, used, rtol=case.rtol)
    low, high = result.intervals["x.0"]
    return low <= 1 <= high, result.replications


def limited(case, seed, used):
    """Two servers are surely enough, and one just misses, so the test of one runs to its budget."""
    model, target = as_a_mean(case)
    result = solve(
        lambda servers, luck: model(1.0 if servers == 1 else 0.2, luck),
        1, f"<={target * (1 - 1e-6)}", [(1, 2)], seed, used, integer=[True], budget=1000,
    )  # fmt: skip
    return not (result.converged and result.x[0] == 1), result.replications


def compare(name, trial, seeds, wanted):
    """Print both coverages and the gain. False if controls cost more coverage than chance may."""
    off, on = (np.array([trial(seed, used) for seed in seeds]) for used in (False, True))
    gain = np.median(off[:, 1]) / np.median(on[:, 1])
    print(f"{name:26}{off[:, 0].mean():9.1%}{on[:, 0].mean():9.1%}{gain:7.1f}", flush=True)
    chance = 3 * math.sqrt(wanted * (1 - wanted) / len(seeds))
    return on[:, 0].mean() >= min(off[:, 0].mean(), wanted) - chance


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("verb", choices=["evaluate", "calibrate", "limit"])
    parser.add_argument("names", nargs="*", metavar="CASE", help="cases to run (default: all)")
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    print(f"{'case':26}{'without':>9}{'with':>9}{'gain':>7}")
    passed = True
    for name in arguments.names or CASES:
        if arguments.verb == "evaluate":
            for count in (30, 100, 400):
                trial = partial(evaluated, CASES[name], replications=count)
                passed &= compare(f"{name}, {count}", trial, seeds, 0.95)
        elif arguments.verb == "calibrate":
            passed &= compare(name, partial(calibrated, CASES[name]), seeds, 0.95)
        else:
            passed &= compare(name, partial(limited, CASES[name]), seeds, 0.975)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
