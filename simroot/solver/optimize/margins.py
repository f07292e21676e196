"""The indifference zone: how near its limit a whole-number design may be passed over."""

from __future__ import annotations

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.optimize.common_sample import error
from simroot.solver.optimize.surrogate import CLEAR_Z, Surrogate
from simroot.solver.problem import StoppingRule
from simroot.solver.solution import Labels, Reading

#: The default margin is this share of the limit, or for a share of its distance to 0 or 1.
MARGIN_OF_LIMIT = 0.03
#: It is at most this share of a replication's deviation, which some hundred replications resolve.
MARGIN_OF_DEVIATION = 0.1


def margin_slacks(model: Surrogate, rule: StoppingRule, labels: Labels) -> Array:
    """For each limit, the slack below which a design may be passed over as too close to call.

    It is zero where a real parameter can tune the slack. By default it is also no more than one
    step of an integer makes, so that a stock of thousands is treated much as a real number is.
    """
    problem, link, whole = model.problem, model.link, model.problem.integer
    if not whole.any():
        return np.zeros(problem.limits)
    anchor = model.anchors[0]
    record = model.evidence.records[anchor]
    size = np.where(link.is_share, np.minimum(link.level, 1 - link.level), np.abs(link.level))
    size = np.where((size == 0) & ~link.one_signed, np.inf, size)
    deviation = record.error[: problem.limits] * record.count**0.5
    default = np.minimum(MARGIN_OF_LIMIT * size, MARGIN_OF_DEVIATION * deviation)
    slopes = model.slopes[:, 1:]
    step = np.abs(slopes[whole, :, 0] / model.space.radius[whole, None]).max(axis=0)
    slacks = np.minimum(link.slack(problem.sides * default), step)
    value = model.evidence.target + record.residual
    reading = Reading.around(np.array(anchor), value, 2 * record.error)
    for j in range(problem.limits):
        if (given := rule.margin_of(j, -1)) >= 0:
            _, low, high = labels.estimate(j, reading)  # the solver sees a percentile as a share
            scale = (reading.high - reading.low)[j] / (high - low) if high > low else 1.0
            slacks[j] = link.slack(problem.sides * given * scale)[j]
    tunable = np.abs(slopes[~whole, :, 0]) > CLEAR_Z * error(slopes[~whole])
    return slacks * ~tunable.any(axis=0)
