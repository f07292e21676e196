"""The scoreboard on harder kinds of problem: units, starts, bounds, tails, structure.

    python tests/benchmarks/kinds.py [NAME ...] [--runs 200] [--first-seed 0]

The columns and bars are those of scoreboard.py, except that cost has no bar: several of these
problems cannot be solved near the limit by a solver that is not told the slope.
"""

from __future__ import annotations

import math
import sys
import zlib
from dataclasses import replace

import numpy as np
import scoreboard
from problems import INF, Problem, coupled, problem, products, queue, square, stockout
from scipy import stats

FREE = [(-INF, INF)]


def in_units(base: Problem, name: str, x_unit, y_unit) -> Problem:
    """The same problem with its parameters and outputs multiplied, perhaps by a negative."""
    x_unit, y_unit = (np.resize(np.asarray(u, float), base.root.size) for u in (x_unit, y_unit))
    return problem(
        name,
        lambda x, rng, n: base.oracle(x / x_unit, rng, n) * y_unit,
        base.start * x_unit,
        base.target * y_unit,
        base.root * x_unit,
        base.jacobian * y_unit[:, None] / x_unit,
        [tuple(sorted(np.multiply(b, u))) for b, u in zip(base.bounds, x_unit, strict=True)],
        base.limit,
    )


def started_at(base: Problem, name: str, start) -> Problem:
    return replace(base, name=name, start=np.resize(np.asarray(start, float), base.root.size))


def scrambled(oracle):
    """The same oracle without common random numbers: they change whenever any parameter does."""

    def reseeded(x, rng, n):
        return oracle(x, np.random.default_rng([rng.integers(2**62), zlib.crc32(x.tobytes())]), n)

    return reseeded


def without_crn(base: Problem, name: str) -> Problem:
    """The same problem with a `scrambled` oracle, as for a model with one shared generator."""
    return replace(base, name=name, oracle=scrambled(base.oracle))


def additive(name, curve, slope, start, root, limit, bounds=FREE, noise=None) -> Problem:
    """One parameter: `curve(x)` plus noise of mean zero, by default standard normal."""
    noise = noise or (lambda rng, n: rng.standard_normal(n))

    def oracle(x, rng, n):
        return (curve(x[0]) + noise(rng, n))[:, None]

    return problem(name, oracle, start, curve(root), root, slope, bounds, limit)


def scaled_draw(name: str, law, limit: int) -> Problem:
    """The output is x times a draw from a long-tailed law, so its noise grows with x."""

    def oracle(x, rng, n):
        return x * law.ppf(rng.random((n, 1)))

    made = problem(name, oracle, 1, 3 * law.mean(), 3, law.mean(), [(0, INF)], limit)
    made.variance = np.array([9 * law.var() / law.mean() ** 2])
    return made


def exceedance(name: str, chance: float, start: float, limit: int) -> Problem:
    """A 0/1 output: whether a normal draw exceeds x."""
    law = stats.norm(100, 15)
    root = law.isf(chance)

    def oracle(x, rng, n):
        return (rng.normal(100, 15, (n, 1)) > x).astype(float)

    made = problem(name, oracle, start, chance, root, -law.pdf(root), [(0, INF)], limit)
    made.variance = np.array([chance * (1 - chance) / law.pdf(root) ** 2])
    return made


def side_by_side(name: str, parts: list[Problem], limit: int) -> Problem:
    """Independent blocks in one problem, with the outputs in reverse order."""
    from scipy.linalg import block_diag

    edges = np.cumsum([part.root.size for part in parts])[:-1]

    def oracle(x, rng, n):
        pieces = zip(parts, np.split(x, edges), strict=True)
        return np.hstack([part.oracle(piece, rng, n) for part, piece in pieces])[:, ::-1]

    start, target, root = (
        np.concatenate([getattr(part, field) for part in parts])
        for field in ("start", "target", "root")
    )
    slope = block_diag(*(part.jacobian for part in parts))[::-1]
    bounds = [pair for part in parts for pair in part.bounds]
    return problem(name, oracle, start, target[::-1], root, slope, bounds, limit)


def mixed_stock(name: str, mix, start, limit: int) -> Problem:
    """0/1 stock-outs of products that can draw on each other's stock."""
    mix = np.asarray(mix, float)
    law, target = stats.gamma(4, scale=25), np.linspace(0.05, 0.2, len(mix))
    level = law.isf(target)

    def oracle(x, rng, n):
        return (rng.gamma(4, 25, (n, len(mix))) > mix @ x).astype(float)

    slope, root = -law.pdf(level)[:, None] * mix, np.linalg.solve(mix, level)
    return problem(name, oracle, start, target, root, slope, [(0, INF)] * len(mix), limit)


def tandem(name: str, start, limit: int) -> Problem:
    """Rates of three stations in a row, for the time to the end of each: skewed and triangular."""
    root = np.array([1.5, 3.0, 1.25])

    def oracle(x, rng, n):
        return np.cumsum(rng.gamma(2, 0.5, (n, 3)) / (x - 1), axis=1)

    slope = -np.tril(np.ones((3, 3))) / (root - 1) ** 2
    target = np.cumsum(1 / (root - 1))
    return problem(name, oracle, start, target, root, slope, [(1.01, INF)] * 3, limit)


def linear(name: str, slope, start, root, limit: int) -> Problem:
    slope, root = np.asarray(slope, float), np.asarray(root, float)

    def oracle(x, rng, n):
        return slope @ x + rng.standard_normal((n, len(root)))

    return problem(name, oracle, start, slope @ root, root, slope, FREE * len(root), limit)


def saturating(x):
    return 3 * math.tanh(x / 2)


STOCK, QUEUE = stockout("", 10, 20_000), queue("", 2_000)
PRODUCTS, COUPLED = products("", 5, 2_000), coupled("", 4, 5_000, seed=11)
SHARING = [[1, 0.3, 0], [0.1, 1, 0.2], [0.2, 0, 1]]
SATURATING = additive("saturating", saturating, 1.5, 2_000, 0, 5_000)
NEAR_BOUND = additive("near-bound", lambda x: x, 1, 5, 0.03, 5_000, [(0, 10)])

KINDS = [
    in_units(STOCK, "units-stockout", -1e-6, 1e6),
    in_units(COUPLED, "units-coupled", [1e6, -1e-6, 1, -1], [1e-6, 1e6, -1, 1]),
    in_units(started_at(STOCK, "", 0), "zero-start-large", 1e6, 1),
    in_units(started_at(STOCK, "", 0), "zero-start-small", 1e-6, -1),
    started_at(COUPLED, "zero-start-coupled", 0),
    started_at(QUEUE, "queue-on-bound", 1.02),
    started_at(QUEUE, "queue-far", 1_400),
    started_at(PRODUCTS, "products-far", PRODUCTS.root * [1e3, 1e-3, 1, 1e3, 1e-3]),
    started_at(COUPLED, "coupled-far", COUPLED.root * [1e3, 1e-3, 1e3, 1e-3]),
    SATURATING,
    NEAR_BOUND,
    additive("logarithm", math.log, 1e3, 1, 1e-3, 2_000, [(0, INF)]),
    additive("exponential", lambda x: math.exp(min(x, 500)), math.e, 300, 1, 2_000),
    additive("kink", lambda x: max(x, 3 * x - 2), 1, 5, 0.98, 2_000),
    scaled_draw("lognormal", stats.lognorm(1.5), 2_000),
    scaled_draw("lognormal-quick", stats.lognorm(1), 100),
    scaled_draw("exponential-quick", stats.expon(), 50),
    scaled_draw("pareto", stats.lomax(2.5), 2_000),
    exceedance("even-odds", 0.5, 10, 2_000),
    exceedance("one-in-20-quick", 0.05, 10, 1_000),
    exceedance("one-in-1000", 0.001, 100, 300_000),
    exceedance("one-in-1000-far", 0.001, 100_000, 50_000),
    without_crn(square("", 100), "no-crn-quick"),
    without_crn(STOCK, "no-crn-stockout"),
    without_crn(exceedance("", 0.001, 1_000, 300_000), "no-crn-rare"),
    without_crn(QUEUE, "no-crn-queue"),
    without_crn(SATURATING, "no-crn-saturating"),
    without_crn(NEAR_BOUND, "no-crn-near-bound"),
    without_crn(additive("", lambda x: x**3 + x, 1, 3, 0, 5_000), "no-crn-inflection"),
    without_crn(started_at(square("", 5_000), "", 0.0014), "no-crn-tiny-start"),
    without_crn(PRODUCTS, "no-crn-products-5"),
    without_crn(products("", 20, 2_000), "no-crn-products-20"),
    without_crn(COUPLED, "no-crn-coupled"),
    without_crn(mixed_stock("", SHARING, [10] * 3, 20_000), "no-crn-sharing"),
    mixed_stock("sharing", SHARING, [10] * 3, 20_000),
    mixed_stock("sharing-far", SHARING, [1e5] * 3, 20_000),
    mixed_stock("stockouts-8", np.eye(8), [1e4, 1] * 4, 20_000),
    tandem("tandem", [5, 5, 5], 2_000),
    tandem("tandem-far", [1.01, 1000, 1.01], 2_000),
    linear("rotation", [[1, -1.2], [1.1, 1]], [1, 1], [-4, 7], 2_000),
    linear("ill-conditioned", [[1, 1], [1, 1.05]], [1, 1], [30, -8], 2_000),
    side_by_side("blocks", [coupled("", 3, 1, seed) for seed in range(4)] + [PRODUCTS], 5_000),
    coupled("coupled-40", 40, 5_000, seed=3),
]

if __name__ == "__main__":
    Problem.allowed_cost = math.inf
    sys.exit(scoreboard.main(KINDS))
