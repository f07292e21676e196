"""Coverage with control variates and without, where they are most likely to mislead.

    python tests/benchmarks/control_coverage.py {evaluate,calibrate,limit} [--runs 400]

evaluate   intervals on 30, 100 and 400 replications; the gain is in the median squared width
calibrate  intervals on the root; the gain is in replications
limit      how often a whole number is called safe that just misses its limit; at most 2.5%

Both sides of a comparison have the same replications, so their coverage differs by design alone.
"""

import argparse
import math
import random
import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats

import simroot

SITES = 200
many_sites = eval(  # Each draw has a line of its own.
    "lambda x: x * (\n" + "+\n".join(["random.expovariate(1)"] * SITES) + f") / {SITES}"
)


class Case(NamedTuple):
    """A model whose `output` has the value `truth` at x = 1, and rises with x."""

    draw: Callable[[float], object]
    truth: float
    rtol: float
    output: str = "y"

    def model(self, x):
        return {"y": self.draw(x)}


def with_a_common_cause(x):
    cause = random.gauss(0, 0.6)
    return [x * math.exp(cause + random.gauss(0, 0.8)) for _ in range(20)]


def poisson_list(x):
    return [x * random.expovariate(1) for _ in range(np.random.poisson(3))]


CASES = {
    "fully explained": Case(lambda x: x + random.gauss(0, 1), 1, 0.03),
    "clipped": Case(lambda x: x + max(random.gauss(0, 1), -2), 1.0084907, 0.03),
    "nothing to explain": Case(lambda x: x + random.gauss(0, 1) * random.gauss(0, 1), 1, 0.06),
    "200 call sites": Case(many_sites, 1, 0.005),
    "list": Case(poisson_list, 1, 0.04),
    "lognormal": Case(lambda x: x * random.lognormvariate(0, 1), math.exp(0.5), 0.08),
    "Pareto": Case(lambda x: x * random.paretovariate(2.5), 2.5 / 1.5, 0.05),
    "event, 10%": Case(lambda x: x * random.expovariate(1) > math.log(10), 0.1, 0.08),
    "event, 1%": Case(lambda x: x * random.expovariate(1) > math.log(100), 0.01, 0.1),
    "rare large cost": Case(
        lambda x: x + random.gauss(0, 1) + 10 * (random.random() < 0.01), 1.1, 0.05
    ),
    "percentile": Case(with_a_common_cause, math.exp(stats.norm.ppf(0.9)), 0.05, "p90(y)"),
}


def evaluated(case, seed, replications, **options):
    found = simroot.evaluate(
        case.model,
        {"x": 1.0},
        targets={case.output: case.truth},
        replications=replications,
        seed=seed,
        **options,
    )
    low, high = found.output_intervals[case.output]
    return low <= case.truth <= high, (high - low) ** 2


def calibrated(case, seed, **options):
    start, target = {"x": simroot.Param(2.0, low=0.01)}, {case.output: case.truth}
    result = simroot.calibrate(case.model, start, target, rtol=case.rtol, seed=seed, **options)
    low, high = result.intervals["x"]
    return low <= 1 <= high, result.replications


def limited(case, seed, **options):
    """Two servers are surely enough, and one just misses, so the test of one runs to its budget."""
    result = simroot.calibrate(
        lambda servers: case.model(1.0 if servers == 1 else 0.2),
        {"servers": simroot.Param(1, 1, 2, integer=True)},
        {case.output: f"<={case.truth * (1 - 1e-6)}"},
        max_replications=1000,
        seed=seed,
        **options,
    )
    return not (result.converged and result.params["servers"] == 1), result.replications


def compare(name, trial, seeds):
    """Print both coverages and the gain. False if controls cost more coverage than chance may."""
    off, on = (
        np.array([trial(seed, control_variates=used, progress=False) for seed in seeds])
        for used in (False, True)
    )
    gain = np.median(off[:, 1]) / np.median(on[:, 1])
    print(f"{name:26}{off[:, 0].mean():9.1%}{on[:, 0].mean():9.1%}{gain:7.1f}", flush=True)
    return on[:, 0].mean() >= min(off[:, 0].mean(), 0.95) - 3 * math.sqrt(0.95 * 0.05 / len(seeds))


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
                passed &= compare(f"{name}, {count}", trial, seeds)
        else:
            trial = calibrated if arguments.verb == "calibrate" else limited
            passed &= compare(name, partial(trial, CASES[name]), seeds)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
