"""Computes the root of the local linear model, and its confidence interval.

The root is c - J⁻¹(ȳ - γ), and the delta method gives it the covariance J⁻¹SJ⁻ᵀ/N. The Student
interval from that is widened for the error in J (after Fieller), for curvature, and for skewness
(by an Edgeworth expansion). J is inverted by a truncated singular value decomposition, which leaves
out the directions that are lost in noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.solver.linear.centres import PooledCentres
from simroot.solver.linear.jacobian import PooledJacobian
from simroot.solver.linear.structure import Part
from simroot.stats.arithmetic import ratio
from simroot.stats.intervals import t_quantile

#: Standard errors by which a slope must differ from zero before a step is taken along it.
VISIBLE = 2.0
#: The root's interval is not trusted if the Jacobian's relative half-width exceeds this.
LOOSEST_JACOBIAN = 0.7
#: Nor is it if the slope changes by this share across the interval.
SHARPEST_BEND = 0.7
#: Sample skewness understates that of a long tail, so its correction counts this many times.
SKEW_CAUTION = 2.5
#: The share of two outputs' correlation that the errors of their slopes are taken to have.
SHARED_ERROR = 0.95
#: Replications below which no variance is believed.
LEAST_COUNT = 8


@dataclass(frozen=True)
class RootEstimate:
    x: Array  # may lie beyond a bound
    inverse: Array  # of the Jacobian; zero along directions in which no slope was seen
    covariance: Array
    error: Array  # the standard error from the centres' noise alone
    half_width: Array
    #: The relative error of each half-width that comes from the error in the Jacobian.
    jacobian_error: Array
    #: For each parameter, the share of its variance that comes from each output.
    sources: Array
    visible: Mask
    #: Whether the interval is valid: it has enough data, and the outputs are nearly linear across
    #: it.
    trusted: Mask


def equilibrated(jacobian: Array, radius: Array) -> tuple[Array, Array]:
    """Row and column scalings that equilibrate the Jacobian, which removes its units."""
    columns = radius
    for _ in range(3):
        rows = ratio(1.0, np.linalg.norm(jacobian * columns, axis=1), otherwise=1.0)
        columns = columns * ratio(
            1.0, np.linalg.norm(rows[:, None] * jacobian * columns, axis=0), 1.0
        )
    return rows, columns


def decompose(jacobian: Array, variance: Array, radius: Array) -> tuple[Array, Array, Array, Array]:
    """The equilibrated Jacobian's singular vectors (unscaled), values and their errors."""
    rows, columns = equilibrated(jacobian, radius)
    left, singular, right = np.linalg.svd(rows[:, None] * jacobian * columns)
    left, right = left.T * rows, right * columns
    return left, right, singular, np.sqrt(((left**2 @ variance) * right**2).sum(1))


def invert(jacobian: PooledJacobian, parts: Sequence[Part]) -> tuple[Array, Mask]:
    """J⁻¹ along the directions that stand out from the noise, and the parameters it pins down."""
    size = jacobian.radius.size
    inverse, visible = np.zeros((size, size)), np.zeros(size, dtype=bool)
    variance = jacobian.noise + jacobian.bias
    for parameters, outputs in parts:
        if parameters.size == 1:
            j, i = parameters[0], outputs[0]
            if jacobian.value[i, j] ** 2 > VISIBLE**2 * jacobian.noise[i, j]:
                inverse[j, i], visible[j] = 1 / jacobian.value[i, j], True
            continue
        entries = np.ix_(outputs, parameters)
        left, right, singular, error = decompose(
            jacobian.value[entries], variance[entries], jacobian.radius[parameters]
        )
        seen = singular > VISIBLE * error + 1e-7
        inverse[np.ix_(parameters, outputs)] = right[seen].T / singular[seen] @ left[seen]
        visible[parameters] = seen.all()
    return inverse, visible


def root_of(pool: PooledCentres, jacobian: PooledJacobian, inverse: Array, near: Array) -> Array:
    """The estimate c - J⁻¹(ȳ - γ), where each output has its own pooled centre c."""
    return near - inverse @ (pool.residual + (jacobian.value * (near - pool.x)).sum(1))


def fit_root(
    pool: PooledCentres,
    jacobian: PooledJacobian,
    inverse: Array,
    visible: Mask,
    near: Array,
    confidence: float,
) -> RootEstimate:
    """The root with an interval that allows for the slope's error, curvature and skewness."""
    x = root_of(pool, jacobian, inverse, near)
    covariance = inverse @ pool.covariance @ inverse.T
    error = np.sqrt(np.maximum(np.diag(covariance), 0))
    z = float(t_quantile(confidence, np.inf))

    sources = inverse**2 * np.diag(pool.covariance)
    sources = np.where(sources.any(1, keepdims=True), sources, inverse != 0)
    sources = ratio(sources, sources.sum(1, keepdims=True))
    jacobian_error = relative_jacobian_error(
        jacobian.variance, pool, inverse, error, jacobian.radius
    )
    offsets = x - pool.x
    line_errors = np.column_stack([np.sqrt(jacobian.variance) * np.abs(offsets), pool.bias])
    line_variance = _propagated(line_errors, pool, inverse)
    # An output with no noise is right to within the last Newton step.
    exact = np.diag(pool.covariance) == 0
    line_variance += (inverse**2 @ (exact * (jacobian.value * offsets).sum(1) ** 2)) / z**2
    covariance = covariance + np.diag(line_variance)

    skewness = sources @ np.minimum(pool.skewness, 1e3)
    critical = _critical_value(pool, sources, skewness, confidence) * _jacobian_allowance(
        jacobian_error, z
    )
    half_width = critical * np.sqrt(np.diag(covariance))
    half_width = np.where(visible, half_width, 0) + 8 * np.spacing(np.abs(x))

    bend = sources @ (jacobian.bend @ np.minimum(half_width, jacobian.radius)) / 2
    sharp = np.minimum(bend, SHARPEST_BEND)
    half_width = half_width * (1 + sharp**2 / ((1 - sharp) * (sharp + 0.15)))
    trusted = (
        visible
        & (max(z, 2) * jacobian_error < LOOSEST_JACOBIAN)
        & (bend < SHARPEST_BEND)
        & (skewness < 0.5)
        & (jacobian.steepening < 0.25)
        & ((inverse != 0) @ (pool.count < LEAST_COUNT) == 0)
    )
    return RootEstimate(
        x, inverse, covariance, error, half_width, jacobian_error, sources, visible, trusted
    )


def _critical_value(
    pool: PooledCentres, sources: Array, skewness: Array, confidence: float
) -> Array:
    """Standard errors in a half-width: Student's, with Edgeworth's term for skewness."""
    z = t_quantile(confidence, np.inf)
    # Heavy tails, and stopping when the variance looks small, both cost degrees of freedom.
    degrees = 1 / np.maximum(sources @ ((pool.kurtosis + 1) / (2 * pool.count)), 1e-12)
    edgeworth = 1 + SKEW_CAUTION * skewness * np.maximum(z**4 + 2 * z**2 - 3, 1) / 18
    return t_quantile(confidence, np.maximum(degrees, 1)) * edgeworth


def _jacobian_allowance(jacobian_error: Array, z: float) -> Array:
    """The widening for dividing by an estimated slope, whose relative error is r.

    The divisor is Fieller's, less the part that a centre at the root does not need. Measuring a
    slope until it is precise enough also leaves it too steep, by about 1.5r² on average.
    """
    fieller = np.sqrt(1 - np.minimum(max(z**2 - 1.5, 0.5) * jacobian_error**2, 0.75))
    return (1 + 1.5 * np.minimum(jacobian_error, 0.5) ** 2) / fieller


def relative_jacobian_error(
    variance: Array, pool: PooledCentres, inverse: Array, error: Array, radius: Array
) -> Array:
    """The relative error of each standard error, given the variances of the Jacobian."""
    length = error + 1e-6 * radius
    return np.sqrt(_propagated(np.sqrt(variance) * length, pool, inverse)) / length


def _propagated(errors: Array, pool: PooledCentres, inverse: Array) -> Array:
    """The variance of the root from errors in the outputs, a column for each separate cause.

    Outputs that share their noise, such as a wait and a total that includes it, are taken to
    share most of these errors too.
    """
    deviation = np.sqrt(np.diag(pool.covariance))
    correlation = SHARED_ERROR * ratio(pool.covariance, np.outer(deviation, deviation))
    np.fill_diagonal(correlation, 1)
    return np.maximum((inverse @ (correlation * (errors @ errors.T)) * inverse).sum(1), 0)
