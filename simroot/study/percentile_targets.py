"""Turns what the solver knows of a percentile target, a share of observations, into its units."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from simroot.core.arrays import Array
from simroot.core.targets import Outputs, Target
from simroot.stats.intervals import Estimate
from simroot.stats.quantiles import UNDEFINED, Observations, SortedObservations

#: A share this close to the target's, in proportion, has nearly the same standard error.
CLOSE = 0.25
#: Points like the root whose observations are read together, to fill the gaps between them.
POINTS_MIXED = 8
#: Observations by which an interval reaches further out, as the gaps between them are random too.
#: That costs (z² + 1) / 2 of them, like Student's t beside the normal.
MARGIN = 2.5
#: Points of which only the estimate is remembered: as many as the solver remembers.
SUMMARIES_KEPT = 2000
#: A percentile's density is measured over this share of the nearer tail, on either side.
DENSITY_WINDOW = 0.5

Point = tuple[float, ...]


class PercentileRecord:
    """The observations behind one percentile target, at the last `points` points that were run."""

    def __init__(self, target: Target, confidence: float, points: int) -> None:
        assert target.quantity.tail is not None
        self._target = target
        self._tail = target.quantity.tail
        self._confidence = confidence
        self._points = points
        self._recent: dict[Point, Observations] = {}
        self._earlier: dict[Point, Estimate] = {}

    def add(self, x: Array, replications: Iterable[Outputs]) -> None:
        """Take in replications that were run at `x`."""
        point = tuple(x.tolist())
        self._recent[point] = seen = self._recent.pop(point, None) or Observations()
        for outputs in replications:
            seen.add(self._target.quantity.observations(outputs))
        if len(self._recent) > self._points:
            oldest = next(iter(self._recent))
            pool = self._recent.pop(oldest).pool
            self._earlier[oldest] = pool.percentile(self._tail, self._confidence)
        if len(self._earlier) > SUMMARIES_KEPT:
            del self._earlier[next(iter(self._earlier))]

    def in_units(self, x: Array, share: Estimate) -> Estimate:
        """The percentile at `x`, where the solver puts the share beyond the level at `share`."""
        point, tail = tuple(x.tolist()), self._tail
        observed = [each for each, seen in self._recent.items() if seen.pool.count]
        if math.isnan(share.value) or not (observed or point in self._earlier):
            return UNDEFINED
        if point in observed:
            pool, allowance = self._recent[point].pool, CLOSE * min(tail, 1 - tail)
            is_close = tail - allowance <= share.low < share.high <= tail + allowance
            # Control variates may have moved the solver's share across the target.
            if is_close or (self._share(pool) - tail) * (share.value - tail) < 0:
                return self._shifted(pool, share)  # so that a close verdict is shown as it fell
            return pool.percentile(tail, self._confidence)
        if point in self._earlier:
            return self._earlier[point]
        if share.low > 0 and share.high < 1 and abs(share.value - tail) <= share.high - share.low:
            # At the root the solver knows more than any one point shows.
            pool = self._mixture(observed, share.value)
            if 0 < self._share(pool) < 1:
                return self._shifted(pool, share)
        return self._beside(self._recent[observed[_nearest(np.array(observed), x)]].pool, share)

    def _share(self, pool: SortedObservations) -> float:
        return pool.tail_at(self._target.level, self._target.counts_ties)

    def _mixture(self, points: list[Point], share: float) -> SortedObservations:
        """The observations of those `points` whose true share is surely closest to `share`."""

        def distance(seen: Observations) -> float:
            error = math.sqrt(self._tail * (1 - self._tail) / seen.replications)
            return abs(self._share(seen.pool) - share) + error

        alike = sorted((self._recent[point] for point in points), key=distance)[:POINTS_MIXED]
        return SortedObservations(
            seen for seen in alike if distance(seen) <= 2 * distance(alike[0])
        )

    def _shifted(self, pool: SortedObservations, share: Estimate) -> Estimate:
        """Read the percentile off the observations in `pool`, as if their share were `share`."""
        middle, widest, narrowest = (_rescaled(self._tail, self._share(pool), it) for it in share)
        margin = MARGIN / pool.count
        return self._as_judged(pool.between(middle, widest + margin, narrowest - margin), share)

    def _beside(self, pool: SortedObservations, share: Estimate) -> Estimate:
        """The percentile at a point beside that of `pool`, when it is far from the level.

        A change in the share at the level then says only roughly how far the percentile has
        moved, so the interval takes in anything from no shift to the full one.
        """
        own = (self._tail, *pool.tail_range(self._tail, self._confidence))
        moved = [_rescaled(tail, self._share(pool), share.value) for tail in own]
        middle, widest, narrowest = zip(own, moved, strict=True)
        return self._as_judged(pool.between(sum(middle) / 2, max(widest), min(narrowest)), share)

    def _as_judged(self, percentile: Estimate, share: Estimate) -> Estimate:
        """Put each number on the same side of the level as the solver's is of its target."""

        def sided(number: float, judged: float) -> float:
            if math.isclose(judged, self._tail):
                return self._target.level
            return (max if judged > self._tail else min)(number, self._target.level)

        return Estimate(*map(sided, percentile, share))


class InOwnUnits(Target):
    """A target whose percentile reaches the solver as a value, and not as a share."""

    @property
    def solver_level(self) -> float:
        return self.level


def pooled_percentile(lists: Sequence[Array], share: float) -> Array:
    """Amounts and weights whose ratio is the pooled percentile, and which vary as it does."""
    pooled, sizes = np.concatenate(lists), np.array([it.size for it in lists])
    if not pooled.size:
        return np.zeros((len(lists), 2))
    window = DENSITY_WINDOW * min(share, 1 - share)
    below, value, above = np.quantile(pooled, [share - window, share, share + window])
    beyond = np.array([np.count_nonzero(it > value) for it in lists])
    excess = beyond - sizes * beyond.sum() / pooled.size
    return np.column_stack([value * sizes + excess * (above - below) / (2 * window), sizes])


def _rescaled(tail: float, seen: float, share: float) -> float:
    """The place, among observations with the share `seen`, of `tail` at a point with `share`.

    Between nearby points, the odds of exceeding any nearby level change by about the same factor.
    """
    if not all(0 < each < 1 for each in (tail, seen, share)):
        return tail
    odds = tail / (1 - tail) * seen / (1 - seen) * (1 - share) / share
    return odds / (1 + odds)


def _nearest(points: Array, x: Array) -> int:
    """The row of `points` nearest to `x`, with each parameter on the scale of its own moves."""
    distances = np.abs(points - x)
    scales = np.median(distances, axis=0)
    scales = np.where(scales > 0, scales, distances.max(axis=0))
    return int(np.argmin((distances / np.where(scales > 0, scales, 1)).sum(axis=1)))
