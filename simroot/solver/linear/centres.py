"""Estimates the outputs near the root by pooling the centres of successive iterations.

Each iteration runs most of its replications at one point, its centre. Pooling more centres lowers
the variance of the mean, but older ones lie further from the root and add bias through curvature.
Each output therefore pools the window of its newest centres that has the least estimated mean
squared error. A centre that is an outlier from the linear model ends the window.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.solver.linear.jacobian import UNSEEN_DRIFT, PooledJacobian
from simroot.solver.linear.structure import Part
from simroot.stats.arithmetic import ratio
from simroot.stats.intervals import chi_square_limit
from simroot.stats.moments import RunningMoments

#: The weight of bias against standard error in choosing the window, as bias spoils coverage.
BIAS_AVERSION = 3.0
#: The oldest centres are dropped while they hold less than this share of the replications: they add
#: little precision, and were furthest from the root.
NEGLIGIBLE = 0.015
#: Standard errors by which a centre may deviate from the linear model of the later ones.
MISFIT = 4.5
#: The first centres, which are still far from the root and are left out of tests of fit.
SETTLING = 2
#: The number of centres in the χ² test for lack of fit, and the test's level.
SCATTER_CENTRES, SCATTER_CHANCE = 6, 0.01


class Centre(NamedTuple):
    """One iteration's centre, the radius of its stencil, and the replications run there."""

    x: Array
    radius: Array
    moments: RunningMoments


@dataclass(frozen=True)
class PooledCentres:
    """For each output, the pooled mean residual of its newest centres, and its accuracy."""

    x: Array  # a row for each output: where its replications were run, on average
    residual: Array
    covariance: Array  # of `residual`
    bias: Array  # from curvature between the centres
    count: Array
    skewness: Array  # squared, over the count: for a rare event, one over the events seen
    kurtosis: Array
    #: Outputs whose newest centre contradicts the centres before it.
    misfit: Mask
    #: Outputs that fail the χ² test for lack of fit, as a step function would.
    scatter: Mask


def pool_centres(
    centres: Sequence[Centre],
    jacobian: PooledJacobian,
    x: Array,
    spread: Array,
    coupled: Sequence[Part],
) -> PooledCentres:
    """Pool the centres around the estimate `x`.

    `spread` is each output's widest range at any one point, and zero if it has no noise.
    """
    samples = [centre.moments for centre in centres]
    counts = np.array([moments.count for moments in samples], dtype=float)[:, None]
    weights = np.array([moments.weight_sums[0] for moments in samples])
    means = np.array([moments.origin + moments.sums[0] / moments.count for moments in samples])
    central = np.array([moments.central for moments in samples])
    offsets = np.array([centre.x for centre in centres]) - x
    radii = np.array([centre.radius for centre in centres])

    line = offsets @ jacobian.value.T
    misses = means - line * weights / counts
    bias = offsets**2 @ jacobian.curvature_limit.T / 2
    bias += (offsets**2 / radii) @ np.abs(jacobian.value.T) * UNSEEN_DRIFT / 2
    doubt = bias**2 + offsets**2 @ jacobian.variance.T
    kept, misfit = _window(counts, weights, central[:, 0], misses, bias, doubt, spread, coupled)

    newest = slice(max(len(centres) - SCATTER_CENTRES, min(SETTLING, len(centres) - 1)), None)
    scatter = _scatter(
        counts[newest],
        central[newest, 0],
        misses[newest],
        bias[newest] * (weights / counts)[newest] / 2,
    )

    count, weight = (kept * counts).sum(0), (kept * weights).sum(0)
    shares = ratio(kept * weights, weight)
    shares[-1] += weight == 0
    misses = kept * (misses - weights / counts * ratio((kept * counts * misses).sum(0), weight))
    products = sum(
        np.outer(keep, keep) * (t.products - np.outer(t.sums[0], t.sums[0]) / t.count)
        + t.count * np.outer(miss, miss)
        for keep, miss, t in zip(kept, misses, samples, strict=True)
        if keep.any()
    )
    m2, m3, m4 = central.transpose(1, 0, 2)
    second, third, fourth = (
        (kept * counts * moment).sum(0) / count
        for moment in (
            m2 + misses**2,
            m3 + 3 * misses * m2 + misses**3,
            m4 + 4 * misses * m3 + 6 * misses**2 * m2 + misses**4,
        )
    )
    residual = ratio((kept * counts * means).sum(0), weight)
    scale = ratio(np.sqrt(count / np.maximum(count - 1, 1)), weight)
    covariance = products * np.outer(scale, scale)
    skewness = ratio(third**2, second**3) / count
    # A rare event that has not yet occurred gets the variance that it would have at its target.
    silent = (spread > 0) & ~(kept * m2).any(0) & (residual != 0) | (weight == 0)
    covariance[np.diag_indices(count.size)] += silent * np.abs(residual) * spread / count
    return PooledCentres(
        x=x + shares.T @ offsets,
        residual=residual,
        covariance=covariance,
        bias=(shares * bias).sum(0),
        count=np.where(spread > 0, count, counts.sum()),
        skewness=np.where(silent, np.inf, skewness),
        kurtosis=ratio(fourth, second**2, otherwise=1.0),
        misfit=misfit,
        scatter=scatter,
    )


def _scatter(counts: Array, m2: Array, misses: Array, bias: Array) -> Mask:
    """The χ² test for lack of fit, from each centre's deviation from the linear model."""
    variance = (counts * m2).sum(0) / np.maximum((counts - 1).sum(), 1)
    allowed = np.maximum(variance, m2) / counts + bias**2
    precision = ratio(variance > 0, allowed)
    squares = (misses - ratio((precision * misses).sum(0), precision.sum(0))) ** 2
    limit = chi_square_limit(max(len(counts) - 1, 1), SCATTER_CHANCE / variance.size)
    return (precision * squares).sum(0) > limit


def _later(values: Array) -> Array:
    """For each centre, the sum over it and all later ones."""
    return np.cumsum(values[::-1], axis=0)[::-1]


def _window(
    counts: Array,
    weights: Array,
    m2: Array,
    misses: Array,
    bias: Array,
    doubt: Array,
    spread: Array,
    coupled: Sequence[Part],
) -> tuple[Array, Mask]:
    """Which centres each output pools, and the outputs whose newest centre is an outlier."""
    total = _later(counts)
    recent = counts * (total - counts < total[0] / 2)
    weight = ratio((recent * weights / counts).sum(0), recent.sum(0))
    variance = (recent * m2).sum(0) / recent.sum(0)
    variance = np.where(variance > 0, variance, np.abs(misses[-1]) * spread * weight)
    # One large value can sway a small block of a skewed output, but it shows in its variance.
    own_variance = np.maximum(variance, m2)

    later_miss = _later(counts * misses) / total
    later_variance = np.maximum(variance, _later(counts * m2) / total) / total
    apart = (misses[:-1] - later_miss[1:]) ** 2
    allowed = own_variance[:-1] / counts[:-1] + later_variance[1:]
    allowed += weight**2 * (doubt[:-1] + _later(counts * doubt)[1:] / total[1:])
    contradicted = np.vstack([apart > MISFIT**2 * allowed, np.zeros_like(misses[:1], dtype=bool)])

    error = variance / total + (BIAS_AVERSION * weight * _later(counts * bias) / total) ** 2
    negligible = total[0] - total + counts < NEGLIGIBLE * total[0]
    error = np.where((_later(contradicted) > 0) | negligible, np.inf, error)
    # Correlated outputs must keep the same centres, or their noise would no longer cancel.
    for _, outputs in coupled:
        noisy = outputs[spread[outputs] > 0]
        error[:, noisy] = ratio(error[:, noisy], error[:, noisy].min(0)).sum(1, keepdims=True)
    first = np.where(spread > 0, error.argmin(0), len(counts) - 1)
    kept = (np.arange(len(counts))[:, None] >= first).astype(float)
    return kept, (spread > 0) & contradicted[-2:].any(0)
