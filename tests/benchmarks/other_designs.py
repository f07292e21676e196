"""Design problems of other kinds than those in `design_problems.py`, scored in the same way.

python other_designs.py [NAME ...] [--runs 100] [--first-seed 0]
"""

from __future__ import annotations

import itertools
import sys
import zlib
from dataclasses import dataclass, field, replace

import numpy as np
from design_problems import Problem, fill_rate, main, names, newsvendor, queues, vector
from scipy import optimize, stats

from simroot import Param


@dataclass
class Pooled(Problem):
    """Its limit is a percentile or a ratio, so a single replication has no value of it."""

    allowed: int = field(default=0, kw_only=True)

    def reference(self):
        feasible = [(self.cost(d), d) for d in self.candidates() if self.safe(d)]
        return *min(feasible, key=lambda pair: pair[0]), self.allowed


def departures(name, count):
    """Buses in order, for passengers who mostly come early. A last bus leaves at 60."""
    keys, law = names("bus", count), stats.beta(2, 4, scale=60)

    def model(rng, **design):
        times, arrivals = np.append(vector(design, keys), 60), 60 * rng.beta(2, 4, 200)
        return {"wait": np.mean(times[np.searchsorted(times, arrivals)] - arrivals)}

    def wait(x):
        times = np.append(x, 60)
        return times @ np.diff(law.cdf(times), prepend=0) - law.mean()

    def candidates():
        found = optimize.minimize(wait, law.ppf(np.arange(1, count + 1) / (count + 0.5)))
        return [dict(zip(keys, found.x, strict=True))]

    return Problem(
        name, model, lambda **design: {"wait": wait(vector(design, keys))},
        {key: Param(30.0, 0, 60) for key in keys}, {"wait": 1}, candidates, {}, [" <= ".join(keys)],
        lambda **design: np.all(np.diff(vector(design, keys)) >= 0),
    )  # fmt: skip


def stock_out(name, chance):
    """Two stocks, and a replication that says only whether either ran out."""

    def model(rng, tea, milk):
        return {"out": float(rng.normal(100, 25) > tea or rng.normal(60, 10) > milk)}

    def exact(tea, milk):
        return {"out": 1 - stats.norm.cdf(tea, 100, 25) * stats.norm.cdf(milk, 60, 10)}

    def candidates():
        return [
            {
                "tea": k * stats.norm.ppf(p, 100, 25),
                "milk": k * stats.norm.ppf((1 - chance) / p, 60, 10),
            }
            for p in np.linspace(1 - chance, 1, 42)[1:-1]
            for k in np.linspace(1 + 1e-9, 1.03, 13)
        ]

    params = {"tea": Param(50.0, low=0), "milk": Param(300.0, low=0)}
    cost, limit = {"tea": 2, "milk": 3}, {"out": f"<={chance}"}
    return Problem(name, model, exact, params, cost, candidates, limit, rtol=0.03)


def pooled_agents(name, limit):
    """Juniors and seniors serve one queue, so either can stand in for the other."""

    def spare(juniors, seniors):
        return max(juniors + 1.7 * seniors - 12, 0.05)

    def model(rng, juniors, seniors):
        waits = rng.exponential(1 / spare(juniors, seniors), rng.poisson(60))
        return {"waits": waits, "late": float(np.sum(waits > 1)), "calls": float(waits.size)}

    def exact(**design):
        return {"p90(waits)": np.log(10) / spare(**design), "late/calls": np.exp(-spare(**design))}

    def candidates():
        return [{"juniors": j, "seniors": s} for j in range(25) for s in range(15)]

    params = {"juniors": Param(2, low=0, integer=True), "seniors": Param(1, low=0, integer=True)}
    cost = {"juniors": 100, "seniors": 185}
    return Pooled(name, model, exact, params, cost, candidates, limit, allowed=2500)


def hourly_limits(name, loads):
    """Overlapping shifts of two hours, with a limit on the wait in every hour."""
    keys, loads, hours = names("shift", len(loads) - 1), np.array(loads), names("wait", len(loads))

    def law(design):
        return queues(np.convolve(vector(design, keys), [1, 1]), loads)

    def model(rng, **design):
        chance, rate = law(design)
        waits = np.maximum(0, np.log(chance / rng.random((60, len(loads))))) / rate
        return dict(zip(hours, waits.mean(axis=0), strict=True))

    def exact(**design):
        return dict(zip(hours, np.divide(*law(design)), strict=True))

    def candidates():
        grid = itertools.product(range(3, 11), repeat=len(keys))
        return [dict(zip(keys, x, strict=True)) for x in grid]

    params = {key: Param(15, low=1, integer=True) for key in keys}
    limits = dict.fromkeys(hours, "<=0.2")
    return Problem(name, model, exact, params, dict.fromkeys(keys, 1), candidates, limits)


def wage_bill(name, rule, obeys):
    """The least wait that a fixed wage bill can buy."""
    keys, loads = names("staff", 3), np.array([2.4, 5.3, 1.6])

    def model(rng, **design):
        chance, rate = queues(vector(design, keys), loads)
        return {"wait": np.mean(np.maximum(0, np.log(chance / rng.random((200, 3)))) / rate) * 3}

    def exact(**design):
        return {"wait": np.divide(*queues(vector(design, keys), loads)).sum()}

    def candidates():
        grid = (dict(zip(keys, x, strict=True)) for x in itertools.product(range(1, 16), repeat=3))
        return [design for design in grid if obeys(**design)]

    params = {key: Param(10, low=1, integer=True) for key in keys}
    return Problem(name, model, exact, params, {"wait": 1}, candidates, {}, [rule], obeys)


def formula(name, outputs, params, cost, best, targets=None, noise=0.0, common=True):
    """Outputs with normal noise, which is new at every design unless it is `common`."""

    def model(rng, **design):
        if not common:
            rng = np.random.default_rng([rng.integers(2**62), zlib.crc32(repr(design).encode())])
        return {key: it + noise * rng.standard_normal() for key, it in outputs(**design).items()}

    return Pooled(name, model, outputs, params, cost, lambda: [best], targets or {}, allowed=3000)


def reciprocals(name, count, integer=False, noise=0.05, common=True, scale=1.0):
    """The least total of several capacities, under one limit on the sum of their delays."""
    keys, work = names("size", count), scale * np.linspace(4, 40, count)
    best = np.sqrt(work) * np.sqrt(work).sum() / count
    if integer:  # the delay is convex in each size, so adding greedily is exact
        best = np.ones(count)
        while np.sum(work / best) > count:
            best[np.argmax(work / best / (best + 1))] += 1
    return formula(
        name, lambda **design: {"delay": np.mean(work / vector(design, keys))},
        {key: Param(60 * scale, low=1, integer=integer) for key in keys}, dict.fromkeys(keys, 1),
        dict(zip(keys, best * (1 + 1e-12 * (not integer)), strict=True)), {"delay": "<=1"},
        noise, common,
    )  # fmt: skip


def bowl(name, count, coupling):
    """A quadratic in which each parameter is tied to the next, and each has noise of its own."""
    keys, best = names("x", count), np.linspace(5, 15, count)

    def cost(miss):
        return 20 + np.mean(miss**2) + coupling * np.mean(np.diff(miss) ** 2)

    def model(rng, **design):
        miss = vector(design, keys) - best
        return {"f": cost(miss) + miss @ rng.standard_normal(count) / count + rng.normal()}

    return Problem(
        name, model, lambda **design: {"f": cost(vector(design, keys) - best)},
        {key: Param(20.0) for key in keys}, {"f": 1}, lambda: [dict(zip(keys, best, strict=True))],
    )  # fmt: skip


def knapsack(name, count):
    """Which improvements to buy: each parameter is 0 or 1."""
    keys, rng = names("buy", count), np.random.default_rng(1)
    prices, gains = rng.integers(10, 50, count), rng.uniform(1, 5, count)
    choices = np.array(list(itertools.product([0, 1], repeat=count)))
    enough = choices[choices @ gains >= count]
    return formula(
        name, lambda **design: {"gain": vector(design, keys) @ gains},
        {key: Param(0, 0, 1, integer=True) for key in keys},
        dict(zip(keys, prices.tolist(), strict=True)),
        dict(zip(keys, enough[np.argmin(enough @ prices)], strict=True)), {"gain": f">={count}"}, 1,
    )  # fmt: skip


def appointments(name, count, chance):
    """Ordered appointments that end as early as a limit on the chance of any wait allows."""
    keys, law = names("time", count), stats.gamma(4, scale=2.5)

    def gaps(design):
        return np.diff(vector(design, keys), prepend=0)

    def model(rng, **design):
        return {"waited": bool(np.any(rng.gamma(4, 2.5, count) > gaps(design)))}

    def candidates():
        times = law.ppf((1 - chance) ** (1 / count)) * np.arange(1, count + 1)
        return [dict(zip(keys, k * times, strict=True)) for k in np.linspace(1 + 1e-9, 1.03, 31)]

    return Problem(
        name, model, lambda **design: {"waited": 1 - law.cdf(gaps(design)).prod()},
        {key: Param(10.0 * i + 10, low=0) for i, key in enumerate(keys)}, {keys[-1]: 1}, candidates,
        {"waited": f"<={chance}"}, [" <= ".join(keys)], lambda **design: gaps(design).min() >= 0,
        rtol=0.03,
    )  # fmt: skip


def fragile(name, problem, works, outcome):
    """`problem`, with a model that calls `outcome` wherever `works` is false."""

    def model(rng, **design):
        return problem.model(rng, **design) if works(**design) else outcome()

    return replace(problem, name=name, model=model)


def restarted(name, problem, factor):
    params = {key: replace(it, start=it.start * factor) for key, it in problem.params.items()}
    return replace(problem, name=name, params=params)


def bill(staff0, staff1, staff2):
    return 3 * staff0 + 7 * staff1 + 5 * staff2


PROBLEMS = [
    departures("departures-3", 3),
    departures("departures-8", 8),
    stock_out("stock-out", 0.1),
    pooled_agents("percentile", {"p90(waits)": "<=0.9"}),
    pooled_agents("ratio", {"late/calls": "<=0.08"}),
    hourly_limits("hourly-limits", [4.2, 9.5, 12.3, 10.8, 3.6]),
    wage_bill("wage-bill", "3*staff0 + 7*staff1 + 5*staff2 <= 90", lambda **x: bill(**x) <= 90),
    wage_bill("head-count", "staff0 + staff1 + staff2 = 16", lambda **x: sum(x.values()) == 16),
    formula(
        "banana", lambda x, y: {"f": 1 + 100 * (y - x**2) ** 2 + (1 - x) ** 2},
        {"x": Param(-1.2), "y": Param(1.0)}, {"f": 1}, {"x": 1, "y": 1},
    ),
    formula(
        "noiseless-limit", lambda x, y: {"area": x * y}, {"x": Param(1.0, 0), "y": Param(90.0, 0)},
        {"x": 1, "y": 4}, {"x": 20, "y": 5}, {"area": ">=100"},
    ),
    formula(
        "odd-units", lambda x, y: {"f": 10 + (x / 1e6 - 3) ** 2 + (y * 1e5 + 2) ** 2},
        {"x": Param(0.0), "y": Param(0.0)}, {"f": 1}, {"x": 3e6, "y": -2e-5}, noise=1,
    ),
    formula(
        "independent-noise", lambda x, y: {"f": 50 + (x - 8) ** 2 + (x + y - 20) ** 2},
        {"x": Param(1.0), "y": Param(2.0)}, {"f": 1}, {"x": 8, "y": 12}, noise=2, common=False,
    ),
    restarted("far-below", fill_rate("", 3, 0.9), 1e-3),
    restarted("far-above", fill_rate("", 3, 0.9), 1e3),
    restarted("newsvendor-from-below", newsvendor("", 1), 1e-2),
    reciprocals("one-real", 1),
    reciprocals("one-whole", 1, integer=True, scale=3.1),
    reciprocals("thousands", 3, integer=True, scale=500),
    reciprocals("thirty-whole", 30, integer=True),
    reciprocals("independent-limit", 3, common=False),
    bowl("bowl-30", 30, coupling=0),
    bowl("trough-8", 8, coupling=20),
    knapsack("knapsack", 8),
    appointments("appointments", 3, 0.2),
    fragile("raises", reciprocals("", 2), lambda size0, size1: size0 > 7, lambda: 1 / 0),
    fragile(
        "not-a-number", reciprocals("", 2), lambda size0, size1: size0 + size1 > 30,
        lambda: {"delay": np.nan},
    ),
    formula(
        "ridge", lambda x, y: {"f": 10 + 5 * abs(x - y) + 0.5 * abs(x + y - 30)},
        {"x": Param(4.0), "y": Param(4.0)}, {"f": 1}, {"x": 15, "y": 15}, noise=1,
    ),
    formula(
        "slanted-ridge", lambda x, y, z: {"f": 10 + 4 * abs(x - 1.7 * y) + abs(y - 9) + abs(z - 2)},
        dict.fromkeys("xyz", Param(3.0)), {"f": 1}, {"x": 15.3, "y": 9, "z": 2}, noise=1,
    ),
    formula(
        "slowest-stage", lambda x, y, z: {"sales": 10 * min(x, 2.3 * y, 0.7 * z, 14)},
        dict.fromkeys("xyz", Param(3.0, 0)), dict.fromkeys("xyz", 1) | {"sales": -1},
        {"x": 14, "y": 14 / 2.3, "z": 20}, noise=1,
    ),
    formula(
        "bottleneck", lambda x, y, z: {"rate": min(x, 2 * y, 3 * z)},
        dict.fromkeys("xyz", Param(2.0, 0)), dict.fromkeys("xyz", 1), {"x": 12, "y": 6, "z": 4},
        {"rate": ">=12"}, noise=0.5,
    ),
    formula(
        "whole-bottleneck", lambda **x: {"profit": 10 * min(*x.values(), 17)},
        dict.fromkeys("wxyz", Param(5, 0, integer=True)), dict.fromkeys("wxyz", 1) | {"profit": -1},
        dict.fromkeys("wxyz", 17), noise=3,
    ),
    formula(
        "saddle", lambda x, y: {"f": 5 + (x * y - 2) ** 2 + (x - y) ** 2},
        {"x": Param(0.0), "y": Param(0.0)}, {"f": 1}, {"x": 2**0.5, "y": 2**0.5}, noise=0.5,
    ),
    formula(
        "priced-and-limited", lambda x, y: {"loss": 100 / x + 400 / y, "wait": 30 / (x + y)},
        {"x": Param(50.0, 1), "y": Param(3.0, 1)}, {"x": 1, "y": 1, "loss": 1},
        {"x": 20.000001, "y": 40}, {"wait": "<=0.5"}, noise=0.02,
    ),
]  # fmt: skip

if __name__ == "__main__":
    sys.exit(main(PROBLEMS))
