"""Tries long trades between whole numbers, which the local model does not reach.

Where two kinds of staff can stand in for each other, every small trade may lose by rounding while
a large one gains.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.optimize.common_sample import CommonSample, error
from simroot.solver.optimize.design_problem import Design
from simroot.solver.optimize.screening import Screening
from simroot.solver.optimize.surrogate import TYPICAL_Z
from simroot.solver.optimize.trust_region import FIRST_SIZE
from simroot.solver.optimize.valleys import COMPARISON_SIZES

#: Each pair is traded among so many whole numbers, the dearest. The pairs grow with the square.
TRADED = 5
#: The most steps in which a trade gives up all of a parameter.
TRADE_STEPS = 10
#: The cheapest few trades that may meet the limits are compared on larger samples.
CONTENDERS = 4


def cheaper_trade(screening: Screening) -> Design | None:
    """A design that seems to meet the limits, and saves more than the tolerance on the answer."""
    model, answer = screening.model, screening.candidate
    tolerance = screening.tolerance(answer)
    needed = np.append(tolerance, screening.margins - model.at(answer).slack)

    def surpluses(sample: CommonSample, designs: list[Design]) -> dict[Design, Array]:
        """Rows of each design's saving and slacks beyond what is needed, and of their errors."""
        sample.run([answer, *designs] if designs else [])
        found = {}
        for design in designs:
            if design in sample.values and answer in sample.values:
                change = np.subtract(*model.observed([design, answer], sample))
                change[0] *= -1
                found[design] = np.array([change[:, 0] - needed, error(change)])
        return found

    sample = CommonSample(model.evidence, max(FIRST_SIZE, model.sample.size // 4))
    trades = _trades(screening, tolerance)
    tried: dict[Design, Array] = {}
    while steps := {trade: design for trade in trades if (design := next(trade, None))}:
        tried |= surpluses(sample, list(steps.values()))
        # A trade goes on while it misses by no more than one step of the stencil could make up.
        trades = [it for it, at in steps.items() if at in tried and np.all(tried[at][0, 1:] > -1)]
    for size in COMPARISON_SIZES:
        hopeful = [it for it, (mean, noise) in tried.items() if all(mean >= -TYPICAL_Z * noise)]
        hopeful.sort(key=lambda design: -tried[design][0, 0])
        tried = surpluses(CommonSample(model.evidence, size), hopeful[:CONTENDERS])
        if any(all(mean >= TYPICAL_Z * noise) for mean, noise in tried.values()):
            break
    return next((design for design, (mean, _) in tried.items() if all(mean >= 0)), None)


def _trades(screening: Screening, saving: float) -> list[Iterator[Design]]:
    """For each pair, designs with ever less of one, and as much of the other as leaves `saving`."""
    problem, x = screening.model.problem, np.array(screening.candidate)
    prices = problem.prices

    def trade(cut: int, bought: int) -> Iterator[Design]:
        step = np.ceil(x[cut] / TRADE_STEPS)
        for fewer in np.arange(2, TRADE_STEPS + 1) * step:
            y = x.copy()
            y[cut] -= fewer
            y[bought] += (prices[cut] * fewer - saving) // prices[bought]
            inside = problem.region.snapped(y)
            if y[bought] > x[bought] and inside is not None and np.array_equal(inside, y):
                yield tuple(y.tolist())

    whole = np.flatnonzero(problem.integer & (prices > 0) & (problem.limits > 0))
    dearest = sorted(whole.tolist(), key=lambda i: -prices[i] * x[i])[:TRADED]
    return [trade(*pair) for pair in itertools.permutations(dearest, 2)]
