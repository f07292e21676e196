"""Confidence intervals and critical values. SciPy loads on first use, to keep imports quick."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simroot.core.arrays import Array

#: The weight of the second-order term in the allowance for skewness. It would be 1 for a gamma
#: mean of known shape, but the samples that miss are those that understate their own skewness.
SECOND_ORDER = 4
#: One outlier must not lengthen a side beyond this factor: such a sample has seen its long tail.
#: There is no such limit where most replications are equal, and the rest are too few to tell.
MOST_LENGTHENING = 3
#: An end moves by at most this share of the half-width: a larger skewness is one outlier.
MOST_SHIFT = 0.25


class Estimate(NamedTuple):
    """A number with its confidence interval."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        half_width = (self.high - self.low) / 2
        if not 0 < half_width < math.inf:
            return f"{self.value:.4g}" if math.isfinite(self.value) else "undefined"
        size = math.log10(max(abs(self.value), half_width))
        digits = math.floor(size) - math.floor(math.log10(half_width)) + 2
        return f"{self.value:.{min(max(digits, 2), 12)}g} ± {half_width:.2g}"


def t_quantile(confidence: float, degrees: ArrayLike) -> Array:
    """How many standard errors a two-sided Student interval reaches; infinite with no data."""
    from scipy.special import stdtrit

    degrees = np.asarray(degrees, dtype=float)
    return np.where(degrees >= 1, stdtrit(np.maximum(degrees, 1), (1 + confidence) / 2), np.inf)


def student_interval(
    value: float,
    influences: Array,
    informative: int,
    confidence: float,
    robust: bool = False,
    unseen: float = 0.0,
) -> Estimate:
    """Student's interval for an estimate, from each replication's influence on it.

    A sample that lacks its rare large values has both a low mean and a low variance, so the plain
    interval misses on the side of the long tail: most of all at high confidence, or when the
    sample's own variance decided its size. A `robust` interval lengthens that side by the sample's
    skewness. It also leaves room for an event that no replication showed, and that would have had
    the influence `unseen`. `informative` counts the replications that observed anything.
    """
    if informative < 2:
        return Estimate(value, -math.inf, math.inf)
    error = math.sqrt(influences @ influences * informative / (informative - 1))
    critical = float(t_quantile(confidence, informative - 1))
    down = up = critical * error
    if robust:
        shift = critical / 2 * float(np.sum((influences / error) ** 3)) if error else 0.0
        room = -math.log((1 - confidence) / 2) * unseen  # the Poisson bound after no event
        mostly_equal = np.mean(influences == np.median(influences)) >= 0.5
        most = math.inf if mostly_equal else MOST_LENGTHENING
        down, up = (
            math.hypot(up * min(1 + side + SECOND_ORDER * side**2, most), room)
            for side in (max(-shift, 0), max(shift, 0))
        )
    return Estimate(value, value - down, value + up)


def with_longer_tail(found: Estimate, influences: Array, confidence: float) -> Estimate:
    """Student's interval, with Johnson's correction for skewness on the side of the long tail.

    What control variates leave of a long-tailed output is more skewed than the output itself. The
    correction would also shorten the other side, which loses as much coverage as it gains.
    """
    critical = float(t_quantile(confidence, influences.size - 1))
    skewness = np.sum((influences / np.linalg.norm(influences)) ** 3)
    share = np.clip((2 * critical**2 + 1) / (6 * critical) * skewness, -MOST_SHIFT, MOST_SHIFT)
    shift = float(share) * (found.high - found.value)
    return Estimate(found.value, found.low + min(shift, 0), found.high + max(shift, 0))


def chi_square_limit(degrees: int, chance: float) -> float:
    """The value that a sum of so many squared standard normals exceeds with this chance."""
    from scipy.special import chdtri

    return float(chdtri(degrees, chance))
