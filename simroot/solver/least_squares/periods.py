"""Checks that the observed periods behave like independent replications, and allows for it if not.

The covariance of the data's means comes from the model. Where the periods contradict it, their own
long-run variance is used. That is the equal-weighted cosine estimator: the mean square of the
slowest terms of the series' cosine transform, with one degree of freedom for each.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.stats.arithmetic import ratio

#: The chance of each kind of warning for sound data, over all figures together.
WARNING_LEVEL = 0.01
#: Widening an interval by mistake does little harm, so it takes less evidence than a warning.
WIDENING_LEVEL = 0.025
#: A variance this many times the model's is far more than the model's.
FAR_MORE = 2.0
#: A correlation below this changes a standard error by 5% at most, however surely it is there.
SLIGHT_CORRELATION = 0.05
#: With fewer periods than this, their order shows nothing.
LEAST_ORDERED = 8
#: Of n periods, this times n^(2/3) cosines count as slow, the usual balance of bias and noise.
SLOW_COSINES = 0.4
#: With fewer, Student's t would more than double an interval by itself.
LEAST_COSINES = 3


class Irregularities(NamedTuple):
    """For each series, whether it drifts, depends on the period before, or varies too much."""

    drifting: Mask
    dependent: Mask
    dispersed: Mask

    @property
    def serial(self) -> Mask:
        return self.drifting | self.dependent


class PeriodSeries:
    """Linear combinations of the figures, period by period, beside what the model expects of them.

    `pulls` has a column for each series, which sums to zero. `expected` is the variance that the
    model gives each series' mean, and `replications` holds the model's own values of it.
    """

    def __init__(self, pulls: Array, expected: Array, replications: Array) -> None:
        from scipy.fft import dct

        self._pulls, self._replications = pulls, replications
        self.count = len(pulls)
        #: For independent periods, each row has the covariance of the series' means.
        self.cosines = np.sqrt(self.count) * dct(pulls, norm="ortho", axis=0)[1:]
        variance = np.mean(self.cosines**2, axis=0)
        #: How many times the model's variance each series has.
        self.dispersion = np.where(variance > 0, ratio(variance, expected, np.inf), 0.0)

    def irregularities(self, level: float, least_dispersion: float = 1.0) -> Irregularities:
        """What three tests find in each series, each with a chance `level` of a false alarm."""
        from scipy.special import fdtrc, ndtr, stdtr

        n, pulls, rows = self.count, self._pulls, self._replications
        # Heavy tails in the model make a large sample variance less surprising.
        kurtosis = np.maximum(ratio(np.mean(rows**4, 0), np.mean(rows**2, 0) ** 2) - 3, 0)
        degrees = 2 / (2 / (n - 1) + kurtosis / n), len(rows) / (1 + kurtosis / 2)
        dispersed = fdtrc(*degrees, self.dispersion) < level
        dispersed &= self.dispersion > least_dispersion
        if n < LEAST_ORDERED:
            return Irregularities(dispersed & False, dispersed & False, dispersed)
        time, squares = np.arange(n) - (n - 1) / 2, np.sum(pulls**2, axis=0)
        trend = ratio(time @ pulls, np.sqrt(squares * (time @ time)))
        student = np.abs(trend) * np.sqrt((n - 2) / np.maximum(1 - trend**2, 1e-12))
        drifting = (2 * stdtr(n - 2, -student) < level) & (np.abs(trend) > SLIGHT_CORRELATION)
        # The lag-one correlation by way of von Neumann's ratio, whose variance is known exactly.
        lagged = 1 - ratio(np.sum(np.diff(pulls, axis=0) ** 2, axis=0), 2 * squares, 1.0)
        dependent = ndtr(-lagged * np.sqrt((n * n - 1) / (n - 2))) < level
        return Irregularities(drifting, dependent & (lagged > SLIGHT_CORRELATION), dispersed)

    def terms(self, serial: bool) -> Array:
        """The cosines that estimate the variance of the means: the slow ones, if order matters."""
        slow = max(round(SLOW_COSINES * self.count ** (2 / 3)), LEAST_COSINES)
        return self.cosines[:slow] if serial else self.cosines
