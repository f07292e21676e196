"""Four questions with exact answers, put to SimPy models through `simroot.calibrate`.

    python tests/benchmarks/service_levels.py [NAME ...] [--runs 100] [--first-seed 0]
        [--max-replications 100000] [--margin X] [--both-off]

Each queue starts in a state drawn from its steady state, so that the formula is exact for a run of
any length. Servers are kept as the times at which they fall free, which is several times as fast
as a `simpy.Resource`: proving that 13 agents fall short takes millions of calls.
"""

import argparse
import heapq
import math
import sys
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

import simroot

#: Callers in the queue at the start, when there are too few agents for a steady state.
BACKLOG = 100


def arrival_gaps(rng, rate, duration):
    """The times between Poisson arrivals, up to the last within `duration`."""
    times = np.sort(rng.uniform(0, duration, rng.poisson(rate * duration)))
    return np.diff(times, prepend=0).tolist()


def busy_weights(servers, load):
    """In proportion to the chance of 0, 1, ... `servers` being busy while nobody queues."""
    weights = np.cumprod([1, *(load / np.arange(1, servers + 1))])
    return weights / weights.sum()


def call_centre(env, rng, agents, rate=100 / 1800, handling=180, duration=1800):
    gaps, load = arrival_gaps(rng, rate, duration), rate * handling
    work = rng.exponential(handling, len(gaps)).tolist()
    present = agents + BACKLOG
    if agents > load:
        weights = busy_weights(agents, load)
        weights[-1] /= 1 - load / agents
        present = int(np.searchsorted(weights.cumsum(), rng.random() * weights.sum()))
        present += (present == agents) * (rng.geometric(1 - load / agents) - 1)
    free_at = [0.0] * agents
    for remaining in rng.exponential(handling, present).tolist():
        heapq.heapreplace(free_at, free_at[0] + remaining)
    in_time = 0
    for gap, length in zip(gaps, work, strict=True):
        yield env.timeout(gap)
        now = env.now
        in_time += free_at[0] <= now + 20
        heapq.heapreplace(free_at, max(free_at[0], now) + length)
    return {"in_time": in_time, "calls": len(gaps)}


def switchboard(env, rng, load, lines=15, duration=50):
    busy = int(np.searchsorted(busy_weights(lines, load).cumsum(), rng.random()))
    free_at = sorted((rng.exponential(size=lines) * (np.arange(lines) < busy)).tolist())
    gaps, lost = arrival_gaps(rng, load, duration), 0
    for gap, length in zip(gaps, rng.exponential(size=len(gaps)).tolist(), strict=True):
        yield env.timeout(gap)
        if free_at[0] > env.now:
            lost += 1
        else:
            heapq.heapreplace(free_at, env.now + length)
    return {"lost": lost, "calls": len(gaps)}


def single_server(env, rng, rate, duration=300):
    free_at = max(0.0, (rng.exponential() - math.log(rate)) / (rate - 1))
    gaps, times = arrival_gaps(rng, 1, duration), []
    for gap, work in zip(gaps, rng.exponential(size=len(gaps)).tolist(), strict=True):
        yield env.timeout(gap)
        free_at = max(free_at, env.now) + work / rate
        times.append(free_at - env.now)
    return {"times": times}


def shop(env, rng, stock, weeks=52):
    short = 0
    for demand in rng.poisson(10, weeks).tolist():
        yield env.timeout(7)
        short += demand > stock
    return {"short": short / weeks}


def erlang_b_load(lines, loss):
    return optimize.brentq(lambda load: busy_weights(lines, load)[-1] - loss, 1, lines)


class Question(NamedTuple):
    model: object
    parameter: str
    start: simroot.Param
    targets: dict
    answer: float

    def ask(self, seed, **options):
        params = {self.parameter: self.start}
        options = {"targets": self.targets, "seed": seed, "progress": False} | options
        return simroot.calibrate(self.model, params, **options)

    def is_right(self, result):
        """An integer must be the answer, and a real parameter's interval must hold it."""
        if self.start.integer:
            return result.params[self.parameter] == self.answer
        low, high = result.intervals[self.parameter]
        return low <= self.answer <= high


QUESTIONS = {
    "erlang-c": Question(
        call_centre, "agents", simroot.Param(20, 1, integer=True), {"in_time/calls": ">=0.8"}, 14
    ),
    "erlang-b": Question(
        switchboard, "load", simroot.Param(0.001, 0), {"lost/calls": 0.02}, erlang_b_load(15, 0.02)
    ),
    "percentile": Question(
        single_server, "rate", simroot.Param(3, 1.01), {"p90(times)": 5}, 1 + math.log(10) / 5
    ),
    "stock": Question(shop, "stock", simroot.Param(30, 0, integer=True), {"short": "<=0.05"}, 15),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=list(QUESTIONS))
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--max-replications", type=int, default=100_000)
    parser.add_argument("--margin", type=float)
    parser.add_argument("--both-off", action="store_true", help="no variance reduction")
    args = parser.parse_args()
    options = {"max_replications": args.max_replications, "margin": args.margin}
    options |= dict.fromkeys(["synchronize", "control_variates"], not args.both_off)
    print(
        f"{'question':12} {'answer':>7} {'right':>6} {'converged':>9}  replications: median, most"
    )
    passed, seeds = True, range(args.first_seed, args.first_seed + args.runs)
    for name in args.names:
        question = QUESTIONS[name]
        results = [question.ask(seed, **options) for seed in seeds]
        right, used = sum(map(question.is_right, results)), [r.replications for r in results]
        # True 95% intervals fall below the least in one benchmark out of a hundred.
        least = (
            0.95 * args.runs if question.start.integer else stats.binom.ppf(0.01, args.runs, 0.95)
        )
        passed &= right >= least
        print(
            f"{name:12} {question.answer:7.5g} {right:6} {sum(r.converged for r in results):9}"
            f"  {np.median(used):,.0f}, {max(used):,}",
            flush=True,
        )
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
