"""The replications that picking the best takes: `compare`, equal allocation, and sim-tools' KN.

    python tests/benchmarks/selection_rivals.py [--runs 10] [--first-seed 0] [--rtol 0.03]

All three run one SimPy model that draws from a single generator, on common seeds, with the same
indifference zone and confidence. The rivals call the model as it is written, and are told the best
scenario's mean, from which their zone is worked out. Equal allocation is the two-stage rule that
sizes every sample for the noisiest paired difference, so only its first stage needs to be run.
"""

import argparse
import itertools
import math
import random
from collections import defaultdict

import numpy as np
import simpy
from scipy import stats
from sim_tools.ovs.indifference_zone import KN

import simroot

RISK = 0.05
FIRST_STAGE = 30
#: Seven minutes of work for each caller, split between two desks in eight ways.
SCENARIOS = {f"front {it}": {"front": it} for it in (2.0, 2.5, 3.0, 3.5, 4.0, 4.5, 5.0, 5.5)}


def desks(front=3.5):
    env, stays = simpy.Environment(), []
    stages = [(simpy.Resource(env), front), (simpy.Resource(env), 7 - front)]

    def caller():
        arrived = env.now
        for desk, mean in stages:
            with desk.request() as turn:
                yield turn
                yield env.timeout(random.expovariate(1 / mean))
        stays.append(env.now - arrived)

    def door():
        for _ in range(25):
            env.process(caller())
            yield env.timeout(random.expovariate(1 / 6))

    env.process(door())
    env.run()
    return {"stay": sum(stays) / len(stays)}


class SeededDesks:
    """The model as sim-tools wants it. Replication i of every scenario has the same seed."""

    def __init__(self, seed):
        self.seed, self.seen = seed, defaultdict(list)

    def register_observer(self, observer):
        self.observer = observer

    def simulate(self, design):
        random.seed(f"{self.seed} {len(self.seen[design])}")
        self.seen[design].append(desks(**list(SCENARIOS.values())[design])["stay"])
        self.observer.feedback(self, design, self.seen[design][-1])


def rivals(seed, zone):
    """KN's pick and replications, and the replications of equal allocation."""
    model, size = SeededDesks(seed), len(SCENARIOS)
    [pick] = KN(model, size, zone, RISK, FIRST_STAGE, obj="min").solve()
    first = np.array([seen[:FIRST_STAGE] for seen in model.seen.values()])
    widest = max(np.std(one - other, ddof=1) for one, other in itertools.combinations(first, 2))
    critical = stats.t.ppf(1 - RISK / (size - 1), FIRST_STAGE - 1)
    equal = size * max(FIRST_STAGE, math.ceil((critical * widest / zone) ** 2))
    return list(SCENARIOS)[pick], sum(map(len, model.seen.values())), equal


def main(seeds, rtol):
    reference = simroot.compare(desks, SCENARIOS, replications=500, seed=10**6)
    means = {row["name"]: row["outputs"]["stay"] for row in reference.rows}
    print("Means from 500 replications:", {name: round(it, 2) for name, it in means.items()})
    good = [name for name, mean in means.items() if mean <= (1 + rtol) * min(means.values())]
    spent, right = defaultdict(list), defaultdict(int)
    for seed in seeds:
        ours = simroot.compare(desks, SCENARIOS, minimize="stay", rtol=rtol, seed=seed)
        pick, sequential, equal = rivals(seed, rtol * min(means.values()))
        for method, count, best in (
            ("simroot", ours.total_replications, ours.best),
            ("KN", sequential, pick),
            ("equal allocation", equal, None),
        ):
            spent[method].append(count)
            right[method] += best in good
        print(f"seed {seed}:", {method: counts[-1] for method, counts in spent.items()}, flush=True)
    for method, counts in spent.items():
        picks = (
            "" if method == "equal allocation" else f", right in {right[method]} of {len(seeds)}"
        )
        print(f"{method}: {np.mean(counts):,.0f} replications{picks}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--rtol", type=float, default=0.03)
    given = parser.parse_args()
    main(range(given.first_seed, given.first_seed + given.runs), given.rtol)
