"""Finds the initial transient in series of observations, from independent replications of them."""

from __future__ import annotations

import numpy as np

from simroot.core.arrays import Array
from simroot.stats.intervals import student_interval

#: The chance of seeing a drift in a stationary series. A model may have several lists.
FALSE_ALARM = 0.01
#: The smallest window is the batch of MSER-5.
FIRST_WINDOW = 5
#: A long transient has not ended if this share of its drift comes between the last two quarters.
#: That share is 1/3 for an overloaded queue, and 1/6 for one at exactly full load.
STILL_MOVING = 0.08


def truncation_point(series: Array) -> int | None:
    """The observations to discard, or `None` if the mean still moves in the second half.

    `series` has a row for each replication. Observations within a row may be correlated, so every
    test takes one contrast from each row. MSER is consulted only once a drift is significant,
    because by itself it often truncates a stationary series.
    """
    length = series.shape[1]
    half, quarter = length // 2, length // 4
    late = series[:, half:]
    windows = {min(FIRST_WINDOW * 2**power, half) for power in range(length.bit_length())}
    risk = FALSE_ALARM / (len(windows) + 1)
    if _differ(late[:, :quarter], late[:, quarter:], risk):
        return None
    if not any(_differ(series[:, :window], late, risk) for window in windows):
        return 0
    means = series.mean(axis=0)
    point = mser(means)
    drift = means[half:].mean() - means[:FIRST_WINDOW].mean()
    late_drift = means[half + quarter :].mean() - means[half : half + quarter].mean()
    return None if point > quarter and late_drift * drift > STILL_MOVING * drift**2 else point


def mser(means: Array) -> int:
    """The cut, within the first half, that minimises the marginal standard error of the rest."""
    backwards = means[::-1] - means[-1]
    kept = np.arange(1, means.size + 1)
    squares = np.cumsum(backwards**2) - np.cumsum(backwards) ** 2 / kept
    return int(np.argmin((squares / kept**2)[::-1][: means.size // 2 + 1]))


def _differ(early: Array, late: Array, risk: float) -> bool:
    """Whether two stretches have different means, by a paired test over the replications."""
    contrasts = early.mean(axis=1) - late.mean(axis=1)
    mean, count = float(contrasts.mean()), contrasts.size
    # A short stretch may simply lack the rare large values that a long one has.
    unseen = float(np.ptp(late)) / early.size
    _, low, high = student_interval(mean, (contrasts - mean) / count, count, 1 - risk, True, unseen)
    return (low > 0 or high < 0) and not np.isclose(early.mean(), late.mean(), rtol=1e-9, atol=0)
