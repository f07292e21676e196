"""Estimates from a fixed number of replications, and paired differences between two points."""

from __future__ import annotations

import math
from array import array
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from simroot.core.arrays import Array
from simroot.core.targets import Outputs, Quantity
from simroot.stats.intervals import Estimate, t_quantile
from simroot.stats.quantiles import UNDEFINED, Observations

#: Enough for the ends of a 95% interval to settle within about 4% of its half-width.
RESAMPLES = 1000


class Sample(Protocol):
    """The replications of one quantity at one point."""

    quantity: Quantity

    @property
    def influences(self) -> Array:
        """The pull on the estimate of each replication, or group of them. They sum to zero."""

    def add(self, outputs: Outputs) -> None:
        """Take in one replication."""

    def estimate(self, confidence: float) -> Estimate:
        """The quantity with its interval; NaN where nothing was observed."""

    def difference(self, before: Any, confidence: float) -> Estimate:
        """The change from `before`, which holds the same replications at another point."""


def empty_sample(quantity: Quantity) -> Sample:
    """A sample of the kind that `quantity` needs."""
    return MeanSample(quantity) if quantity.tail is None else PercentileSample(quantity)


class MeanSample:
    """A mean, or a ratio of means: an amount and a weight for each replication."""

    def __init__(self, quantity: Quantity) -> None:
        self.quantity = quantity
        self._parts = array("d")

    def add(self, outputs: Outputs) -> None:
        self._parts.extend(self.quantity.parts(outputs))

    def estimate(self, confidence: float) -> Estimate:
        if math.isnan(self.value):
            return UNDEFINED
        if (events := self._events()) is not None:
            return _proportion(events, confidence)
        if self.value in (0, 1) and not self.influences.any():
            # Nobody was lost, or everybody was served, so far: that is no proof that it is so.
            return _proportion(np.full(self._informative, bool(self.value)), confidence)
        return _student(self.value, self.influences, self._informative, confidence)

    def difference(self, before: MeanSample, confidence: float) -> Estimate:
        change = self.value - before.value
        if math.isnan(change):
            return UNDEFINED
        now, then = self._events(), before._events()
        if now is not None and then is not None:
            gained, lost = now & ~then, then & ~now
            ends = _proportion(gained, confidence), _proportion(lost, confidence)
            return _subtract(*ends, _correlation(gained, lost))
        if not self.influences.any() or not before.influences.any():
            return _subtract(self.estimate(confidence), before.estimate(confidence), 0.0)
        informative = min(self._informative, before._informative)
        return _student(change, self.influences - before.influences, informative, confidence)

    @property
    def value(self) -> float:
        """The mean amount over the mean weight."""
        amounts, weights = self._columns
        if not weights.sum():
            return math.nan
        if np.all(amounts == amounts[0]) and np.all(weights == weights[0]):
            return float(amounts[0] / weights[0])  # a sum would round, and pass for noise
        return float(amounts.sum() / weights.sum())

    @property
    def influences(self) -> Array:
        amounts, weights = self._columns
        if not weights.sum():
            return np.zeros_like(amounts)
        residuals = amounts - self.value * weights
        return residuals / weights.sum() if np.ptp(residuals) else np.zeros_like(residuals)

    @property
    def _columns(self) -> Array:
        return np.array(self._parts).reshape(-1, 2).T

    @property
    def _informative(self) -> int:
        """The replications in which anything was observed."""
        return int(np.count_nonzero(self._columns.any(axis=0)))

    def _events(self) -> np.ndarray | None:
        """Whether each replication gave 1, if every one gave 0 or 1."""
        amounts, weights = self._columns
        return amounts == 1 if np.all(weights == 1) and np.isin(amounts, (0, 1)).all() else None


class PercentileSample:
    """A percentile of the observations of all replications together."""

    def __init__(self, quantity: Quantity) -> None:
        assert quantity.tail is not None
        self.quantity = quantity
        self._tail = quantity.tail
        self._seen = Observations()

    def add(self, outputs: Outputs) -> None:
        self._seen.add(self.quantity.observations(outputs))

    def estimate(self, confidence: float) -> Estimate:
        return self._seen.pool.percentile(self._tail, confidence)

    def difference(self, before: PercentileSample, confidence: float) -> Estimate:
        now, then = self.estimate(confidence), before.estimate(confidence)
        if math.isnan(now.value - then.value):
            return UNDEFINED
        change, low, high = _subtract(now, then, _correlation(self.influences, before.influences))
        if math.isinf(high - low):
            return Estimate(change, low, high)
        # That is too narrow for few observations, and a paired bootstrap over the groups is too
        # narrow for a few skewed replications. So the interval takes in both.
        picks = _picks(self.influences.size)
        one, other = (each._seen.pool.resampled(self._tail, picks) for each in (self, before))
        ends = np.nanquantile(one - other, [(1 - confidence) / 2, (1 + confidence) / 2])
        return Estimate(change, min(low, float(ends[0])), max(high, float(ends[1])))

    @property
    def influences(self) -> Array:
        pool = self._seen.pool
        return pool.influences(pool.value_at(self._tail))


def _student(value: float, influences: Array, informative: int, confidence: float) -> Estimate:
    if informative < 2:
        return Estimate(value, -math.inf, math.inf)
    error = math.sqrt(influences @ influences * informative / (informative - 1))
    half_width = float(t_quantile(confidence, informative - 1)) * error
    return Estimate(value, value - half_width, value + half_width)


def _proportion(events: np.ndarray, confidence: float) -> Estimate:
    """The share of true `events`, in Clopper and Pearson's exact interval."""
    from scipy.special import betaincinv

    hits, misses = np.count_nonzero(events), np.count_nonzero(~events)
    low = betaincinv(hits, misses + 1, (1 - confidence) / 2) if hits else 0.0
    high = betaincinv(hits + 1, misses, (1 + confidence) / 2) if misses else 1.0
    return Estimate(float(hits / events.size), float(low), float(high))


def _subtract(now: Estimate, then: Estimate, correlation: float) -> Estimate:
    """The difference of two estimates whose intervals may be lopsided (Zou and Donner's rule)."""

    def reach(one: float, other: float) -> float:
        if math.isinf(one + other):
            return math.inf
        return math.sqrt(max(one**2 + other**2 - 2 * correlation * one * other, 0))

    change = now.value - then.value
    down = reach(now.value - now.low, then.high - then.value)
    up = reach(now.high - now.value, then.value - then.low)
    return Estimate(change, change - down, change + up)


def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    return float(np.corrcoef(one, other)[0, 1]) if one.std() and other.std() else 0.0


@lru_cache(maxsize=1)
def _picks(groups: int) -> Array:
    """How often each group is drawn, with a row for each resample."""
    counts = np.random.default_rng(0).multinomial(groups, [1 / groups] * groups, RESAMPLES)
    return counts.astype(float)
