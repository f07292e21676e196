"""What `check` says of the warm-up of M/M/1 queues and of independent draws.

python tests/benchmarks/warm_ups.py [RUNS]
"""

import sys
from collections import Counter

import numpy as np

from simroot.api.check import check


def queue(rng, load, waiting=0, customers=1000):
    """Waits by Lindley's recursion, with some customers `waiting` at the start."""
    steps = rng.exponential(load, customers) - rng.exponential(1, customers)
    steps[0] = rng.gamma(waiting, load)
    walk = steps.cumsum()
    return walk - np.minimum(np.minimum.accumulate(walk), 0)


def model(rng):
    return {
        "load 0.8, 50 waiting at the start": queue(rng, 0.8, waiting=50),
        "load 1.1": queue(rng, 1.1),
        "independent lognormal draws": rng.lognormal(0, 1, 1000),
    }


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 100
    found = [check(model, seed=seed).warm_up for seed in range(runs)]
    for name in found[0]:
        cuts = [each[name]["observations"] if each[name]["steady"] else None for each in found]
        kinds = Counter("not steady" if it is None else "warm-up" if it else "none" for it in cuts)
        print(f"{name}: {dict(kinds)}, median cut {np.median([it or 0 for it in cuts]):.0f}")
