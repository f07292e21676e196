"""How often the sequential test gives a verdict on an output that is exactly on its target.

    python tests/benchmarks/false_verdicts.py [NAME ...] [--runs 2000] [--replications 2000]

Either verdict is then false, or as near to false as can be. At 95% confidence each may come in
2.5% of runs over all looks, of which about half is spent by 1,000 replications.
"""

import argparse
import math

import numpy as np

from simroot.api.solve import FunctionOracle
from simroot.core.budget import Budget
from simroot.core.targets import Sense
from simroot.solver.problem import Problem
from simroot.solver.sampler import Sampler
from simroot.solver.sequential.looks import sample_size
from simroot.solver.sequential.tester import SequentialTester

#: Each output's replications, and their exact mean.
OUTPUTS = {
    "normal": (lambda rng, n: rng.normal(1, 1, n), 1),
    "exponential": (lambda rng, n: rng.exponential(1, n), 1),
    "lognormal-1": (lambda rng, n: rng.lognormal(0, 1, n), math.exp(0.5)),
    "lognormal-1.5": (lambda rng, n: rng.lognormal(0, 1.5, n), math.exp(1.125)),
    "event-50%": (lambda rng, n: rng.random(n) < 0.5, 0.5),
    "event-5%": (lambda rng, n: rng.random(n) < 0.05, 0.05),
    "event-0.5%": (lambda rng, n: rng.random(n) < 0.005, 0.005),
    "rare-loss": (lambda rng, n: (rng.random(n) < 0.1) * rng.exponential(10, n), 1),
}


def verdict(name, seed, replications):
    """1 if the mean is "proved" to be at most the target, -1 if above it, and 0 for neither."""
    draw, mean = OUTPUTS[name]
    origin, senses = np.zeros(1), (Sense.AT_MOST,)
    problem = Problem(origin, origin, origin + 1, np.array([True]), np.array([mean]), senses)
    sampler = Sampler(
        FunctionOracle(lambda x, rng, n: draw(rng, n), problem, seed, math.inf),
        problem,
        Budget(replications),
    )
    tester, point = SequentialTester(sampler), (0.0,)
    while sample_size(tester.next_look(point)) <= replications:
        tester.run({point: tester.next_look(point)})
        if found := tester.verdicts(point, np.array(senses))[0]:
            return found
    return 0


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=list(OUTPUTS))
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--replications", type=int, default=2000)
    args = parser.parse_args()
    print(f"{'output':14} {'below':>6} {'above':>6}")
    for name in args.names:
        found = np.array([verdict(name, seed, args.replications) for seed in range(args.runs)])
        print(f"{name:14} {np.mean(found > 0):6.1%} {np.mean(found < 0):6.1%}", flush=True)


if __name__ == "__main__":
    main()
