"""Tries Gauss–Newton steps of several lengths, and takes the best."""

from __future__ import annotations

import math

import numpy as np

from simroot.core.arrays import Array
from simroot.errors import ModelError
from simroot.solver.least_squares.linearisation import Linearisation
from simroot.solver.least_squares.secants import PointSample, sample_points
from simroot.solver.sampler import Sampler

#: Each damped step is this many times shorter than the one before.
SHORTER = 3.0
#: A step multiplies or divides a parameter by this at most: a model may be very slow far away.
LARGEST_FACTOR = 5.0
#: Replications at each trial point: the first at least, and the second for each parameter.
LEAST_SIZE, SIZE_PER_PARAMETER = 6, 2
#: The linearisation's promise is taken to be right to within this share, until a trial says more.
DOUBT = 0.5


def line_search(
    sampler: Sampler, local: Linearisation, low: Array, high: Array, trust: float
) -> tuple[Array, float]:
    """The best point from `low` to `high`, or the centre if none gains, and the next `trust`."""
    x = local.x
    full = local.step(low, high, trust, explore=True)
    length = float(np.linalg.norm(full / local.stride))
    trusts = [trust, trust, length / SHORTER, length / SHORTER**2]
    steps = [full, full, *(local.step(low, high, each, explore=True) for each in trusts[2:])]
    points = [np.clip(x + step, low, high) for step in steps]
    points[1] = np.clip(_by_factors(local, low, high, trust), low, high)
    blocks = sampler.fresh(max(LEAST_SIZE, SIZE_PER_PARAMETER * x.size))
    here, *others = sample_points(sampler, [(point, blocks) for point in [x, *points]])
    if isinstance(here, ModelError):
        raise here
    gains = [_gain(local, step, here, other) for step, other in zip(steps, others, strict=True)]
    best = int(np.argmax(gains))
    if gains[best] > 0:
        return points[best], SHORTER * trusts[best]
    return x, trusts[-1] / SHORTER


def _by_factors(local: Linearisation, low: Array, high: Array, trust: float) -> Array:
    """The end of a step in the logarithms, which suits rates and times, and never reaches zero."""
    x = local.x
    scalable = np.abs(x) >= local.stride / LARGEST_FACTOR
    ends = np.sort([x * np.log(np.maximum(end / x, 1 / LARGEST_FACTOR)) for end in (low, high)], 0)
    ends = np.clip(ends, *np.outer([-1, 1], np.abs(x) * math.log(LARGEST_FACTOR)))
    least, most = np.where(scalable, x + ends, [low, high])
    step = local.step(least, most, trust, explore=True)
    return np.where(scalable, x * np.exp(step / x), x + step)


def _gain(
    local: Linearisation, step: Array, here: PointSample, other: PointSample | ModelError
) -> float:
    """How far the misfit falls: the promise and the paired trial, weighted by their precision."""
    if isinstance(other, ModelError) or _undefined(other) > _undefined(here):
        return -math.inf
    rows = np.nan_to_num(other.rows - here.rows) @ local.whiten.T
    residual, noise = local.residual + rows.mean(0), rows.var(0, ddof=1) / len(rows)
    measured = local.misfit() - residual @ residual + noise.sum()
    variance = 4 * np.var(rows @ local.residual, ddof=1) / len(rows) + 2 * noise @ noise
    promised = local.misfit() - local.misfit(step)
    weight = variance / (variance + (DOUBT * promised) ** 2) if variance else 0.0
    return float(measured + weight * (promised - measured))


def _undefined(sample: PointSample) -> int:
    return int(np.isnan(sample.residual).sum())
