"""Confidence intervals and critical values. SciPy loads on first use, to keep imports quick."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simroot.core.arrays import Array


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


def chi_square_limit(degrees: int, chance: float) -> float:
    """The value that a sum of so many squared standard normals exceeds with this chance."""
    from scipy.special import chdtri

    return float(chdtri(degrees, chance))
