"""The optimizer's own share of a run at 20 parameters, if a replication takes 2 ms.

    python tests/benchmarks/optimizer_time.py

Its own time is the processor time of the whole run, less that spent on replications. Exits with 1
if the share is over the limit for any kind of problem.
"""

import sys
import time
from unittest import mock

from design_problems import HOURS, fill_rate, shifts
from other_designs import bowl

import simroot
from simroot.study.model_oracle import ModelOracle

MODEL_SECONDS = 0.002
LIMIT = 0.1
SEEDS = range(3)
PROBLEMS = [
    fill_rate("real, with a limit", 20, 0.95),
    shifts("whole, with a limit", HOURS + HOURS[2:10], 0.8),
    bowl("real, with no limit", 20, coupling=0),
]


def measured(problem, seed):
    """The optimizer's own seconds in one run, and the replications."""
    replicate, spent = ModelOracle.__call__, []

    def timed(oracle, requests):
        began = time.process_time()
        outcomes = replicate(oracle, requests)
        spent.append(time.process_time() - began)
        return outcomes

    began = time.process_time()
    with mock.patch.object(ModelOracle, "__call__", timed):
        result = simroot.optimize(
            problem.model, problem.params, problem.targets, minimize=problem.minimize, seed=seed
        )
    return time.process_time() - began - sum(spent), result.replications


def main():
    worst = 0
    for problem in PROBLEMS:
        runs = [measured(problem, seed) for seed in SEEDS]
        own, replications = (sum(column) / len(runs) for column in zip(*runs, strict=True))
        share = own / (own + MODEL_SECONDS * replications)
        print(f"{problem.name:22}{own:5.2f} s for {replications:6.0f} replications: {share:.1%}")
        worst = max(worst, share)
    return int(worst > LIMIT)


if __name__ == "__main__":
    sys.exit(main())
