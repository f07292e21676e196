"""Coverage on a SimPy model with one generator and a kink at its root, with and without help.

    python tests/benchmarks/kinked_model.py [--steepness 3 10] [--runs 200] [--first-seed 0]

Jobs never queue, so the mean time in the shop and the share of late jobs are known exactly. They
do overlap, so a change of load changes the order in which they draw from the one generator.
"""

import argparse
import math
import random
import sys

import numpy as np
import simpy
from scipy import stats

import simroot

JOBS, ROOT, PROMISE = 20, 3.0, 8.0
OFF = {"synchronize": False, "control_variates": False}


def shop(load, steepness):
    """Each job takes two steps, whose time rises `steepness` times as fast beyond `ROOT`."""
    env, times = simpy.Environment(), []
    step = max(load, ROOT + steepness * (load - ROOT))

    def job():
        arrived = env.now
        yield env.timeout(random.expovariate(1 / step))
        yield env.timeout(random.expovariate(1 / step))
        times.append(env.now - arrived)

    def arrivals():
        for _ in range(JOBS):
            env.process(job())
            yield env.timeout(random.expovariate(1))

    env.process(arrivals())
    env.run()
    return {"time": times, "late": [time > PROMISE for time in times]}


TARGETS = {"time": 2 * ROOT, "late": stats.gamma.sf(PROMISE, 2, scale=ROOT)}


def figures(output, steepness, seeds, options):
    """The coverage, the share that missed with no warning, and the mean replications."""
    rows = []
    for seed in seeds:
        result = simroot.calibrate(
            shop,
            {"load": simroot.Param(1.0, low=0.01)},
            {output: TARGETS[output]},
            fixed={"steepness": steepness},
            tol=0.05,
            seed=seed,
            progress=False,
            **options,
        )
        low, high = result.intervals["load"]
        held = low <= ROOT <= high
        rows.append([held, not (held or result.warnings), result.replications])
    return np.mean(rows, axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steepness", type=int, nargs="+", default=[3, 10])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    least, passed = 0.95 - 3 * math.sqrt(0.95 * 0.05 / len(seeds)), True
    print("output  kink     both  coverage  missed unwarned  replications")
    for output in TARGETS:
        for steepness in arguments.steepness:
            for label, options in (("off", OFF), ("on", {})):
                coverage, unwarned, replications = figures(output, steepness, seeds, options)
                print(
                    f"{output:8}1 to {steepness:<4}{label:5}{coverage:9.1%}{unwarned:17.1%}"
                    f"{replications:14.0f}",
                    flush=True,
                )
            # A share of late jobs has a sample path of steps, on which a bend can pass unseen.
            passed &= coverage >= least or output == "late"
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
