"""The observed figures, and the weights that their covariance gives them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.stats.arithmetic import ratio

#: A bare number is weighted as if it had this relative error, which also sizes the differences.
NOMINAL_ERROR = 0.01
#: A combination of figures with less than this share of their variance is nearly an identity,
#: such as a total. Rounding in the data may swamp it, so the data's own variance counts too.
NEARLY_REDUNDANT = 0.02
#: The least variance of any combination, which keeps the weights of exact identities finite.
RIDGE = 1e-10


@dataclass(frozen=True)
class ObservedFigures:
    """Each figure is a mean over periods, or a value with a standard error, or a bare number."""

    value: Array
    #: The standard errors that were given, and zero for the other figures.
    error: Array
    #: A row for each period, in order of time, with NaN where a figure was not observed.
    periods: Array

    @cached_property
    def bare(self) -> bool:
        """Whether nothing is known of the data's noise."""
        return not (self.error.any() or self.periods.size)

    @cached_property
    def counts(self) -> Array:
        """How many periods (rows of the data) have a value for each figure."""
        return np.isfinite(self.periods).sum(0)

    @cached_property
    def influences(self) -> Array:
        """Each period's pull on `value`. Their sum of squares estimates its variance."""
        return ratio(np.nan_to_num(self.periods - self.value), self.counts)

    @cached_property
    def overlap(self) -> Array:
        """The factors that turn the covariance of one period into that of `value`."""
        seen = np.isfinite(self.periods).astype(float)
        return ratio(seen.T @ seen, np.outer(self.counts, self.counts))

    @cached_property
    def own_covariance(self) -> Array:
        """The covariance of `value` as the data alone shows it. From few periods it is rough."""
        pulls = self.influences * np.sqrt(ratio(self.counts, self.counts - 1))
        error = NOMINAL_ERROR * self.value if self.bare else self.error
        return pulls.T @ pulls + np.diag(error**2)


def whitening(covariance: Array, own_covariance: Array, size: Array) -> tuple[Array, Mask]:
    """A matrix L with LᵀL = covariance⁻¹, and which of its rows have any noise.

    `size` is the unit for a figure that has no variance, in the model or in the data.
    """
    unit = np.sqrt(np.maximum(np.diag(covariance), np.diag(own_covariance)))
    unit = np.where(unit > RIDGE * size, unit, size)
    variances, axes = np.linalg.eigh(covariance / np.outer(unit, unit))
    axes = axes.T / unit
    in_data = np.einsum("ij,ij->i", axes @ own_covariance, axes)
    variances = np.where(variances < NEARLY_REDUNDANT, np.maximum(variances, in_data), variances)
    return axes / np.sqrt(np.maximum(variances, RIDGE))[:, None], variances > RIDGE
