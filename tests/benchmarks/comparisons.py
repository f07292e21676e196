"""`compare` and `rtol` on problems with exact answers.

    python tests/benchmarks/comparisons.py {intervals,best,limits,rtol} [--runs 200]
        [--first-seed 0] [--scenarios 2 8 50]

Every output has a mean of exactly `mean`. In "apart" outputs each scenario draws its own random
numbers, which is the hardest case for intervals that must hold at once. In "together" outputs they
share them, so that two scenarios of a 0/1 output agree in most replications.
"""

import argparse
import hashlib
import math
import random
from collections import Counter, defaultdict
from statistics import NormalDist

import numpy as np

import simroot

NORMAL = NormalDist()
#: Each kind of output, from its mean and a uniform number.
KINDS = {
    "normal": lambda mean, u: mean + 0.2 * NORMAL.inv_cdf(u),
    "exponential": lambda mean, u: -mean * math.log(u),
    "lognormal": lambda mean, u: mean * math.exp(NORMAL.inv_cdf(u) - 0.5),
    "0/1": lambda mean, u: float(u < mean),
}
OUTPUTS = [f"{kind}, {way}" for kind in KINDS for way in ("apart", "together")]
LEAST = 0.2
#: The standard deviation of each kind at the least mean.
DEVIATIONS = dict(zip(KINDS, (0.2, 0.2, 0.2 * math.sqrt(math.e - 1), 0.4), strict=True))


def model(seed, mean=LEAST, number=0, only=""):
    def output(name):
        kind, way = name.split(", ")
        digest = hashlib.sha256(f"{seed} {number if way == 'apart' else ''}".encode()).digest()
        return KINDS[kind](mean, (int.from_bytes(digest[:6]) + 0.5) / 2**48)

    return {"y": output(only)} if only else {name: output(name) for name in OUTPUTS}


def scenarios(means):
    return {f"s{number}": {"mean": mean, "number": number} for number, mean in enumerate(means)}


def holds(comparison, output, means):
    """Whether every interval of one output holds its exact value."""
    for row, mean in zip(comparison.rows, means, strict=True):
        exact = {"output": mean, "difference": mean - means[0]}
        exact["percent_difference"] = 100 * (mean / means[0] - 1)
        for key, value in exact.items():
            low, high = row[f"{key}_intervals"].get(output, (math.nan, math.nan))
            if value < low - 1e-9 or value > high + 1e-9:
                return False
    return True


def intervals(size, seeds):
    """100 replications of each scenario."""
    means, held = np.linspace(LEAST, 1.25 * LEAST, size).tolist(), Counter()
    for seed in seeds:
        found = simroot.compare(model, scenarios(means), seed=seed)
        held.update({it: int(holds(found, it, means)) for it in found.rows[0]["outputs"]})
    for name, count in held.items():
        print(f"{size} scenarios, {name}: all intervals held in {count} of {len(seeds)}")


def best(size, seeds, rtol=0.25):
    """Up to seven scenarios are worse than the best by just over `rtol`, and the rest by more."""
    worse = [LEAST * (1 + 1.01 * rtol * max(1, number / 7)) for number in range(1, size)]
    for output in ("normal, apart", "lognormal, apart", "0/1, apart", "0/1, together"):
        right = held = spent = 0
        for seed in seeds:
            means = random.Random(seed).sample([LEAST, *worse], size)
            found = simroot.compare(
                model, scenarios(means), minimize="y", rtol=rtol, fixed={"only": output}, seed=seed
            )
            right += found.best == f"s{means.index(LEAST)}"
            held, spent = held + holds(found, "y", means), spent + found.total_replications
        print(
            f"{size} scenarios, {output}: the best was picked in {right} of {len(seeds)}, all "
            f"intervals held in {held}, with {spent / len(seeds):,.0f} replications",
            flush=True,
        )


def limits(size, seeds):
    """Each scenario is cheaper than the last, and all but the first just break the limit."""
    means = [0.75 * LEAST] + [1.001 * LEAST] * (size - 1)
    for output in ("lognormal, apart", "0/1, apart"):
        options = {"maximize": "number", "targets": {"y": f"<={LEAST}"}, "margin": LEAST / 5}
        found = [
            simroot.compare(model, scenarios(means), fixed={"only": output}, seed=seed, **options)
            for seed in seeds
        ]
        right = sum(each.best == "s0" for each in found)
        print(f"{size} scenarios, {output}: the safe one was picked in {right} of {len(seeds)}")


def rtol(_, seeds):
    """`evaluate`, against the replications that a known standard deviation would need."""
    for kind, deviation in DEVIATIONS.items():
        for share in (0.2, 0.1):
            need, found = (1.96 * deviation / (share * LEAST)) ** 2, defaultdict(list)
            for seed in seeds:
                run = simroot.evaluate(
                    model, fixed={"only": f"{kind}, apart"}, rtol=share, seed=seed
                )
                low, high = run.output_intervals["y"]
                found["held"].append(low <= LEAST <= high)
                found["ratio"].append(run.replications / need)
            middle, most = np.quantile(found["ratio"], [0.5, 0.95])
            print(
                f"{kind}, rtol {share}: held in {sum(found['held'])} of {len(seeds)}; of the "
                f"{need:.0f} needed it took {middle:.2f} times (median), {most:.2f} (19 in 20)"
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (intervals, best, limits, rtol)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--scenarios", type=int, nargs="+", default=[2, 8, 50])
    given = parser.parse_args()
    for size in [1] if given.part == "rtol" else given.scenarios:
        parts[given.part](size, range(given.first_seed, given.first_seed + given.runs))
