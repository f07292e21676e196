"""A bracketing interval for the root, for use while the linear model cannot be trusted."""

from __future__ import annotations

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.roots.refinement.local_model import LocalLinearModel, RefinementData
from simroot.solver.sampler import Sampler
from simroot.stats.intervals import t_quantile


def enclose(
    sampler: Sampler,
    data: RefinementData,
    model: LocalLinearModel,
    direction: Array,
    confidence: float,
) -> tuple[Array, Array]:
    """The nearest points tried at which an output is clearly on either side of its target.

    It rests on monotonicity alone, so it serves only for an output with a single parameter.
    Elsewhere it returns the bounds. `direction` is the sign of each parameter's own slope.
    """
    problem, outputs, pool = sampler.problem, data.partner, model.pool
    visits = list(sampler.visits.values())
    xs = np.array([visit.x for visit in visits])
    counts = np.array([[visit.count] for visit in visits])
    rises = np.array([visit.residual for visit in visits])[:, outputs] * direction
    # A point is judged by the noise at the root too: its own may hold no event yet.
    errors = np.array([visit.error for visit in visits])
    errors = np.maximum(errors, np.sqrt(np.diag(pool.covariance) * pool.count / counts))[:, outputs]
    half_widths = t_quantile(1 - (1 - confidence) / len(visits), counts - 1) * errors
    alone = (data.pattern.sum(1) == 1) & (pool.skewness < 0.5)
    low = np.where(alone[outputs] & (rises < -half_widths), xs, problem.low).max(0)
    high = np.where(alone[outputs] & (rises > half_widths), xs, problem.high).min(0)
    sound = (low <= model.estimate) & (model.estimate <= high)
    return np.where(sound, low, problem.low), np.where(sound, high, problem.high)
