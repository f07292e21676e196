"""Estimates from the replications at one point, and paired differences between two points."""

from __future__ import annotations

import copy
import math
import operator
from array import array
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from simroot.core.arrays import Array
from simroot.core.targets import Outputs, Quantity
from simroot.stats.control_variates import ControlTable, cross_fit
from simroot.stats.intervals import Estimate, student_interval, with_longer_tail
from simroot.stats.quantiles import UNDEFINED, Observations

#: Enough for the ends of a 95% interval to settle within about 4% of its half-width.
RESAMPLES = 1000
#: Two differences count as equal if they agree to this share of the outputs: that is rounding.
ROUNDING_ERROR = 1e-12
#: With fewer events than this, a 0/1 output's exact interval is the narrower, and it is kept.
LEAST_EVENTS = 20
#: Control variates may raise the variance of a paired difference by this factor. Up to that, it is
#: better that the difference agrees with the two estimates shown beside it.
MOST_PAIRING_LOST = 1.1


class Sample(Protocol):
    """The replications of one quantity at one point. See `student_interval` for `robust`."""

    quantity: Quantity

    @property
    def value(self) -> float:
        """The estimate, or NaN where nothing was observed."""

    @property
    def influences(self) -> Array:
        """The influence on the estimate of each replication, or group. They sum to zero."""

    def add(self, outputs: Outputs) -> None:
        """Take in one replication."""

    def estimate(self, confidence: float, robust: bool = False) -> Estimate:
        """The quantity with its interval; NaN where nothing was observed."""

    def difference(self, before: Any, confidence: float, robust: bool = False) -> Estimate:
        """The change from `before`, another point on the same seeds. Either may have had more."""

    def controlled(self, controls: ControlTable) -> Sample:
        """The sample adjusted by control variates, or this very one if they do not pay."""

    def mostly_ties(self, other: Any) -> bool:
        """Whether most replications are as in `other`, so that a difference rests on a few."""


def empty_sample(quantity: Quantity) -> Sample:
    """A sample of the kind that `quantity` needs."""
    return MeanSample(quantity) if quantity.tail is None else PercentileSample(quantity)


def best_pairing(plain: Sequence[Sample], controlled: Sequence[Sample]) -> Sequence[Sample]:
    """Whether to take a difference between two plain samples, or between their controlled forms.

    Common random numbers cancel most of what control variates would, and exactly. So where they
    work best, the small errors in two regressions would only add noise.
    """

    def variance(one: Sample, other: Sample) -> float:
        shared = min(one.influences.size, other.influences.size)
        scaled = [each.influences[:shared] * each.influences.size for each in (one, other)]
        return float(np.var(scaled[0] - scaled[1]))

    if all(map(operator.is_, plain, controlled)) or plain[0].mostly_ties(plain[1]):
        return plain
    return controlled if variance(*controlled) <= MOST_PAIRING_LOST * variance(*plain) else plain


class MeanSample:
    """A mean, or a ratio of means: an amount and a weight for each replication."""

    def __init__(self, quantity: Quantity) -> None:
        self.quantity = quantity
        self._parts = array("d")
        #: Adjusted 0/1 outputs give up an exact interval for a robust one.
        self._is_adjusted = self._were_events = False

    def add(self, outputs: Outputs) -> None:
        self._parts.extend(self.quantity.parts(outputs))

    def __len__(self) -> int:
        return len(self._parts) // 2

    def head(self, count: int) -> MeanSample:
        """The first `count` replications."""
        if count >= len(self):
            return self
        head = MeanSample(self.quantity)
        head._parts = self._parts[: 2 * count]
        return head

    def controlled(self, controls: ControlTable) -> MeanSample:
        amounts, weights = self._columns
        residuals = self.influences * weights.sum()
        if np.ptp(residuals) <= ROUNDING_ERROR * np.abs(amounts).max():
            return self
        events = self._events()
        if events is not None and min(events.sum(), (~events).sum()) < LEAST_EVENTS:
            return self
        luck, _ = cross_fit(residuals[:, None], controls)
        if not luck.any():
            return self
        adjusted = MeanSample(self.quantity)
        adjusted._parts = array("d", np.column_stack([amounts - luck[:, 0], weights]).tobytes())
        adjusted._is_adjusted, adjusted._were_events = True, events is not None
        return adjusted

    def mostly_ties(self, other: MeanSample) -> bool:
        return bool(self.head(len(other)).unseen_difference(other.head(len(self))))

    def to_bytes(self) -> bytes:
        """The replications' amounts and weights, to tell whether two samples are identical."""
        return self._parts.tobytes()

    def estimate(self, confidence: float, robust: bool = False) -> Estimate:
        if math.isnan(self.value):
            return UNDEFINED
        if (events := self._events()) is not None:
            return _proportion(events, confidence)
        if self.value in (0, 1) and not self.influences.any():
            # Nobody was lost, or everybody was served, so far: that is no proof that it is so.
            return _proportion(np.full(self._informative, bool(self.value)), confidence)
        robust = robust or self._were_events
        found = student_interval(self.value, self.influences, self._informative, confidence, robust)
        if self._is_adjusted and not robust:
            return with_longer_tail(found, self.influences, confidence)
        return found

    def difference(self, before: MeanSample, confidence: float, robust: bool = False) -> Estimate:
        if len(self) != len(before):
            return self.head(len(before)).difference(before.head(len(self)), confidence, robust)
        change = self.value - before.value
        if math.isnan(change):
            return UNDEFINED
        now, then = self._events(), before._events()
        if now is not None and then is not None:
            gained, lost = now & ~then, then & ~now
            ends = _proportion(gained, confidence), _proportion(lost, confidence)
            return _subtract(*ends, _correlation(gained, lost))
        if not self.influences.any() or not before.influences.any():
            one, other = (each.estimate(confidence, robust) for each in (self, before))
            return _subtract(one, other, 0.0)
        informative = min(self._informative, before._informative)
        influences = self.influences - before.influences
        unseen = self.unseen_difference(before) if robust else 0.0
        return student_interval(change, influences, informative, confidence, robust, unseen)

    def unseen_difference(self, before: MeanSample) -> float:
        """The influence that one more replication would have if the two points parted in it.

        Common random numbers can make two points agree in most replications. The sample variance
        then says little, since the few in which they differ may not have come up. This is zero if
        they mostly differ, or if one is simply the other plus a constant.
        """
        changes = self._columns - before._columns
        usual = np.median(changes, axis=1, keepdims=True)
        rounding = ROUNDING_ERROR * np.abs(self._columns).max(axis=1, keepdims=True)
        ties = np.all(np.abs(changes - usual) <= rounding, axis=0)
        if ties.mean() < 0.5 or ties.all() and usual.any():
            return 0.0
        return max(self.typical_change, before.typical_change) / len(self)

    @property
    def typical_change(self) -> float:
        """The standard deviation of one replication, or the step between values if that is more."""
        amounts, weights = self._columns
        if not (influences := self.influences).any():
            return float(self.value in (0, 1))  # It may be a rare event, or a near-certain one.
        step = np.diff(np.unique(amounts)).min() if np.all(weights == 1) else 0.0
        return float(max(math.sqrt(influences @ influences * len(self)), step))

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
        events = amounts == 1
        return events if np.all(weights == 1) and np.all(events | (amounts == 0)) else None


class PercentileSample:
    """A percentile of the observations of all replications together."""

    def __init__(self, quantity: Quantity) -> None:
        assert quantity.tail is not None
        self.quantity = quantity
        self._tail = quantity.tail
        self._seen = Observations()
        #: With control variates: how far each group's luck raised the share beyond the estimate.
        self._luck: Array | None = None

    def add(self, outputs: Outputs) -> None:
        self._seen.add(self.quantity.observations(outputs))

    @property
    def value(self) -> float:
        pool = self._seen.pool
        return pool.value_at(self._observed_tail) if pool.count else math.nan

    def controlled(self, controls: ControlTable) -> PercentileSample:
        """Adjust the share of observations beyond the percentile, which is a ratio of means."""
        if not self._seen.pool.count:
            return self
        influences = self.influences
        luck, _ = cross_fit(influences[:, None], controls.dealt_out(influences.size))
        adjusted = copy.copy(self)
        adjusted._luck = luck[:, 0]
        return adjusted if luck.any() and 0 < adjusted._observed_tail < 1 else self

    def mostly_ties(self, other: PercentileSample) -> bool:
        return self.value == other.value

    def estimate(self, confidence: float, robust: bool = False) -> Estimate:
        """An interval from order statistics, which is robust already."""
        pool = self._seen.pool
        if self._luck is None:
            return pool.percentile(self._tail, confidence)
        plain = pool.influences(pool.value_at(self._tail))
        narrowing = float(np.linalg.norm(self.influences) / np.linalg.norm(plain))
        # Each end was rounded outward to a whole observation, and that allowance does not narrow.
        tail, margin = self._observed_tail, (1 - narrowing) / pool.count
        widest, narrowest = pool.tail_range(self._tail, confidence)
        if widest < 1:
            widest = tail + narrowing * (widest - self._tail) + margin
        if narrowest >= 0:
            narrowest = tail + narrowing * (narrowest - self._tail) - margin
        return pool.between(tail, widest, narrowest)

    def difference(
        self, before: PercentileSample, confidence: float, robust: bool = False
    ) -> Estimate:
        now, then = self.estimate(confidence), before.estimate(confidence)
        if math.isnan(now.value - then.value):
            return UNDEFINED
        influences = self.influences, before.influences
        groups = max(each.size for each in influences)
        padded = (np.pad(each, (0, groups - each.size)) for each in influences)
        change, low, high = _subtract(now, then, _correlation(*padded))
        if math.isinf(high - low):
            return Estimate(change, low, high)
        # That is too narrow for few observations, and a paired bootstrap over the groups is too
        # narrow for a few skewed replications. So the interval takes in both.
        one, other = (each._resampled(_picks(groups)) for each in (self, before))
        ends = np.nanquantile(one - other, [(1 - confidence) / 2, (1 + confidence) / 2])
        return Estimate(change, min(low, float(ends[0])), max(high, float(ends[1])))

    @property
    def influences(self) -> Array:
        pool = self._seen.pool
        plain = pool.influences(pool.value_at(self._tail))
        return plain if self._luck is None else plain - self._luck + self._luck.mean()

    @property
    def _observed_tail(self) -> float:
        """The share of this sample that is thought to lie beyond the true percentile."""
        return self._tail if self._luck is None else self._tail + float(self._luck.sum())

    def _resampled(self, picks: Array) -> Array:
        return self._seen.pool.resampled(self._observed_tail, picks[:, : len(self._seen.groups)])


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
