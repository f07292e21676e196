"""Coverage where the output is flatter at its root than a little way out.

    python tests/benchmarks/bends.py [--runs 200] [--first-seed 0]

Each shape is solved with common random numbers and without. Only a smooth sample path has a bar:
on a rough one, a bend within the polytope costs several times the run to see.
"""

import argparse
import math
import sys

import numpy as np
from kinds import additive, without_crn
from problems import INF, problem

import simroot

ROOT, BUDGET = 3, 100_000


def shape(name, curve):
    """`curve` of the distance from the root, plus standard normal noise."""
    return additive(name, lambda x: curve(x - ROOT), 1, 1, ROOT, 1)


def two_modes(x, rng, n):
    return rng.normal(ROOT + rng.choice([-2, 2], (n, 1))) < x


#: Each problem with its tolerance, and whether its sample paths are smooth.
SHAPES = [
    (shape("kink, 1 to 3", lambda u: max(u, 3 * u)), 0.03, True),
    (shape("kink, 1 to 10", lambda u: max(u, 10 * u)), 0.03, True),
    (shape("inflection", lambda u: u**3 + 0.3 * u), 0.1, True),
    (shape("slack", lambda u: 1.1 * u - np.clip(u, -0.5, 0.5)), 0.2, True),
    (shape("no slope", lambda u: u**3), 0.3, True),
    (problem("median between modes", two_modes, 1, 0.5, ROOT, 1, [(-INF, INF)], 1), 0.2, False),
]


def solve(case, tolerance, seeds):
    return [
        simroot.solve(
            case.oracle, case.start, case.target, tol=tolerance, seed=seed, max_replications=BUDGET
        )
        for seed in seeds
    ]


def holds(result):
    [(low, high)] = result.intervals.values()
    return low <= ROOT <= high


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    least, passed = 0.95 - 3 * math.sqrt(0.95 * 0.05 / len(seeds)), True
    print(f"{'shape':22}{'numbers':10}{'coverage':>9}{'missed unwarned':>17}{'converged':>11}")
    for case, tolerance, smooth in SHAPES:
        for numbers, form in [("common", case), ("scrambled", without_crn(case, case.name))]:
            results = solve(form, tolerance, seeds)
            coverage, unwarned, converged = np.mean(
                [(holds(r), not (holds(r) or r.warnings), r.converged) for r in results], axis=0
            )
            print(f"{case.name:22}{numbers:10}{coverage:9.1%}{unwarned:17.1%}{converged:11.1%}")
            passed &= coverage >= least or not (smooth and form is case)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
