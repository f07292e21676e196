"""`simroot.fit` beside optimagic's `estimate_msm`, on the same data and at equal replications.

    python tests/benchmarks/fit_rivals.py [NAME ...] [--runs 100] [--first-seed 0]

`estimate_msm` minimises on one fixed set of seeds. The replications that simroot used on that data
are shared equally among its evaluations, which a free trial run counts. A point that it asks for
twice is free too. It gets SciPy's least-squares optimiser, and differences of 5%.
"corrected" widens its intervals by the textbook's √(1 + days / replications), which it leaves out.
The columns are those of fit_problems.py, and `error` is the median error over the least width.
"""

import argparse
import functools
import warnings
from collections import defaultdict

import numpy as np
import optimagic as om
from estimagic import estimate_msm
from fit_problems import PROBLEMS, Problem

import simroot

#: The optimiser's steps, each with a Jacobian. More would leave fewer replications for each.
STEPS = 8
#: A finite difference, as a share of the parameter. The default, near 1e-8, sees no step function.
DIFFERENCE = 0.05


def optimagic_fit(problem: Problem, data: dict, size: int, seed: int, weights: str):
    """The estimates, their half-widths, and the points evaluated, each by `size` replications."""
    params, days = problem.params.values(), np.transpose(list(data.values()))

    @functools.cache
    def simulate(*x):
        values = dict(zip(problem.params, x, strict=True))
        generators = np.random.default_rng(seed).spawn(size)
        return np.mean([list(problem.model(rng, **values).values()) for rng in generators], axis=0)

    differences = {"scaling_factor": DIFFERENCE / np.finfo(float).eps ** 0.5}
    found = estimate_msm(
        lambda x: simulate(*x),
        days.mean(axis=0),
        np.cov(days.T) / len(days),
        np.array([param.start for param in params], float),
        {
            "algorithm": om.algos.scipy_ls_trf(stopping_maxfun=STEPS),
            "numdiff_options": {"method": "forward", **differences},
        },
        bounds=om.Bounds(*np.array([(param.low, param.high) for param in params], float).T),
        weights=weights,
        jacobian_numdiff_options={"method": "central", **differences},
    )
    return found.params, 1.96 * found.se(), simulate.cache_info().misses


def main(problem: Problem, seeds: range) -> None:
    least, truth = problem.least_half_width(), np.array(list(problem.truth.values()))
    rows = defaultdict(list)

    def record(method, x, half_width, used):
        error = np.abs(x - truth)
        shares = error <= half_width, half_width / least, error / least
        rows[method].append([*(np.mean(share) for share in shares), used])

    for seed in seeds:
        data = problem.observe(seed)
        ours = simroot.fit(problem.model, problem.params, data, seed=seed)
        record("simroot", ours.x, ours.half_width, ours.replications)
        for weights in ("diagonal", "optimal"):
            points = (STEPS + 2) * (truth.size + 1)
            for _ in ("trial", "charged"):
                size = round(ours.replications / points)
                with warnings.catch_warnings(action="ignore"):
                    x, half, points = optimagic_fit(problem, data, size, seed, weights)
            used = size * points
            record(f"{weights} weights", x, half, used)
            record(f"{weights}, corrected", x, half * np.sqrt(1 + problem.days / size), used)
    for method, runs in rows.items():
        (coverage, *_, used), (_, width, error, _) = np.mean(runs, 0), np.median(runs, 0)
        figures = f"{coverage:8.3f} {width:6.2f} {error:6.2f} {used:6.0f}"
        print(f"{problem.name:14} {method:20} {figures}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["ward", "call-centre", "profile"])
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    given = parser.parse_args()
    print(f"{'problem':14} {'method':20} coverage  width  error   used")
    for name in given.names:
        [problem] = (each for each in PROBLEMS if each.name == name)
        main(problem, range(given.first_seed, given.first_seed + given.runs))
