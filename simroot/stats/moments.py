"""Running moments of replications, so that memory does not grow with their number."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.stats.control_variates import ControlTable


class OutputRows(NamedTuple):
    """A row for each replication and a column for each target.

    An output is the mean of its amounts over the mean of its weights; `None` stands for ones.
    """

    amounts: Array
    weights: Array | None = None
    #: For whoever estimates a level to adjust the amounts with; see `ControlledMoments`.
    controls: ControlTable | None = None

    @property
    def weights_or_ones(self) -> Array:
        """The weights, which are all 1 if none were given."""
        return np.ones_like(self.amounts) if self.weights is None else self.weights


def ratio_deviations(amounts: Array, weights: Array, ratio: Array, mean_weight: Array) -> Array:
    """Each replication's deviation from a `ratio` of means, by the delta method.

    They vary as the ratio does, so two points' ratios can be compared by paired differences.
    """
    return (amounts - ratio * weights) / mean_weight


@dataclass(frozen=True)
class RunningMoments:
    """The moments of the residuals, amount - target·weight, at one point. Add two to pool them.

    Residuals are summed about `origin`, the first of them, which keeps the variance exact when
    the mean is large, and exactly zero when all replications agree.
    """

    count: int
    origin: Array
    sums: Array  # rows: the first to fourth powers
    products: Array  # of each pair of outputs
    weight_sums: Array  # rows: weight, weight², weight·residual
    least: Array
    most: Array

    @classmethod
    def of(cls, output_rows: OutputRows, target: Array) -> RunningMoments:
        weights = output_rows.weights_or_ones
        residuals = output_rows.amounts - target * weights
        first = residuals - residuals[0]
        second = first * first
        return cls(
            len(residuals),
            residuals[0].copy(),
            np.array([power.sum(0) for power in (first, second, second * first, second * second)]),
            first.T @ first,
            np.array([part.sum(0) for part in (weights, weights * weights, weights * first)]),
            residuals.min(0),
            residuals.max(0),
        )

    def __add__(self, other: RunningMoments) -> RunningMoments:
        shift, n = other.origin - self.origin, other.count
        s1, s2, s3, s4 = other.sums
        sums = [
            s1 + n * shift,
            s2 + 2 * shift * s1 + n * shift**2,
            s3 + 3 * shift * s2 + 3 * shift**2 * s1 + n * shift**3,
            s4 + 4 * shift * s3 + 6 * shift**2 * s2 + 4 * shift**3 * s1 + n * shift**4,
        ]
        products = other.products + np.outer(shift, s1) + np.outer(sums[0], shift)
        weight, squares, mixed = other.weight_sums
        return RunningMoments(
            self.count + n,
            self.origin,
            self.sums + sums,
            self.products + products,
            self.weight_sums + [weight, squares, mixed + shift * weight],
            np.minimum(self.least, other.least),
            np.maximum(self.most, other.most),
        )

    @cached_property
    def weight(self) -> Array:
        """The mean weight; NaN where it is zero, which leaves the output undefined."""
        total = self.weight_sums[0]
        return np.where(total != 0, total / self.count, np.nan)

    @cached_property
    def residual(self) -> Array:
        """Each output less its target: the paper's ȳ - γ. NaN where the output is undefined."""
        return (self.origin + self.sums[0] / self.count) / self.weight

    @cached_property
    def variance(self) -> Array:
        """The variance of one replication of each output; for a ratio, by the delta method."""
        weight, squares, mixed = self.weight_sums
        n, first = self.count, self.sums[0]
        spread = (
            (self.sums[1] - first**2 / n)
            - 2 * self.residual * (mixed - weight * first / n)
            + self.residual**2 * (squares - weight**2 / n)
        )
        return np.maximum(spread, 0) / max(n - 1, 1) / self.weight**2

    @property
    def error(self) -> Array:
        """The standard error of `residual`."""
        return np.sqrt(self.variance / self.count)

    @cached_property
    def covariance(self) -> Array:
        """The covariance of one replication of the outputs, near the root: S."""
        first = self.sums[0]
        spread = self.products - np.outer(first, first) / self.count
        return spread / max(self.count - 1, 1) / np.outer(self.weight, self.weight)

    @cached_property
    def central(self) -> Array:
        """Rows of the second, third and fourth central moments of the residuals."""
        m1, m2, m3, m4 = self.sums / self.count
        return np.array(
            [
                np.maximum(m2 - m1**2, 0),
                m3 - 3 * m1 * m2 + 2 * m1**3,
                np.maximum(m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4, 0),
            ]
        )

    @property
    def constant(self) -> Mask:
        """Where every replication gave the same value: no noise, or no event yet."""
        return self.least == self.most
