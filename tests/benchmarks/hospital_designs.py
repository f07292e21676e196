"""Does `simroot.optimize` find the hospital's cheapest mix, as a brute-force grid does?

    python tests/benchmarks/hospital_designs.py [--runs 20] [--first-seed 0] [--weeks 100]

The grid calls the model in a plain loop. The exit status is 1 if under 95% of the runs agree.
"""

import argparse
import itertools
import sys
from pathlib import Path

import numpy as np

import simroot

sys.path.insert(0, str(Path(__file__).parents[2]))
from models.hospital import hospital

PRICES = {"doctors": 1400, "beds": 300}
LIMITS = {"to_doctor": 1, "to_bed": 4}
#: Fewer than these cannot keep up with the patients, and more cost more than a safe design does.
GRID = {"doctors": range(3, 6), "beds": range(8, 15)}


def cheapest_on_grid(weeks):
    """Print each design's 90th percentiles, and return the cheapest that meets the limits."""
    safe = []
    for values in itertools.product(*GRID.values()):
        design = dict(zip(GRID, values, strict=True))
        runs = [hospital(**design, seed=seed) for seed in range(1, weeks + 1)]
        p90 = {it: np.percentile(np.concatenate([run[it] for run in runs]), 90) for it in LIMITS}
        print(design, *(f"p90({name}) {value:.2f}" for name, value in p90.items()))
        if all(p90[name] <= limit for name, limit in LIMITS.items()):
            safe.append(design)
    return min(safe, key=lambda design: sum(PRICES[name] * design[name] for name in design))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--weeks", type=int, default=100, help="for each design of the grid")
    args = parser.parse_args()
    best, agree, used = cheapest_on_grid(args.weeks), 0, []
    for seed in range(args.first_seed, args.first_seed + args.runs):
        result = simroot.optimize(hospital, minimize=PRICES, seed=seed, progress=False)
        agree += result.converged and result.params == best
        used.append(result.replications)
        print(f"seed {seed}: {result.status}, {result.params}, {used[-1]} replications", flush=True)
    print(f"{agree} of {args.runs} agree with {best}; {np.mean(used):.0f} replications on average")
    return int(agree < 0.95 * args.runs)


if __name__ == "__main__":
    sys.exit(main())
