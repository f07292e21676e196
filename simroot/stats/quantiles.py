"""Percentiles of pooled observations, with intervals, in memory that hardly grows."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from simroot.core.arrays import Array
from simroot.stats.intervals import Estimate, t_quantile

#: Replications are dealt out to this many groups. Observations within a replication may be
#: correlated, but groups are independent, and 100 of them give the variance well enough.
GROUPS = 100
#: Observations at which a layer is thinned. It moves a pooled rank by 2 to 5 in 10,000.
LAYER_SIZE = 256
#: Rounding in a share must not move its rank across a whole observation.
ROUNDING = 1e-12
#: A resampled percentile is read off this many levels across the whole sample, and as many again
#: within a few standard errors of the estimate, where it nearly always falls.
STEPS = 128
RESAMPLING_REACH = 4

#: The estimate of a quantity of which nothing was observed.
UNDEFINED = Estimate(math.nan, math.nan, math.nan)


class Observations:
    """The observations of many replications at one point.

    Each group keeps layers in which one value stands for 1, 2, 4, ... observations. A full layer
    is sorted and passes every second value up, from a random start. That leaves every rank
    unbiased, and what little noise it adds shows in the spread between the groups.
    """

    def __init__(self) -> None:
        self.replications = 0
        self.groups: list[list[Array]] = []
        self._coin = np.random.default_rng(0)
        self._pool: SortedObservations | None = None

    def add(self, values: Array) -> None:
        """Take in one replication, which may be empty."""
        if self.replications < GROUPS:
            self.groups.append([])
        layers = self.groups[self.replications % GROUPS]
        self.replications += 1
        self._pool = None
        height = 0
        while values.size:
            if height == len(layers):
                layers.append(np.empty(0))
            values = np.concatenate([layers[height], values])
            if values.size < LAYER_SIZE:
                layers[height] = values
                return
            odd = values.size % 2
            layers[height] = values[:odd].copy()
            values = np.sort(values[odd:])[self._coin.integers(2) :: 2]
            height += 1

    @property
    def pool(self) -> SortedObservations:
        """All of them so far, in order."""
        if self._pool is None:
            self._pool = SortedObservations([self])
        return self._pool


class SortedObservations:
    """Sorted observations. A place among them is a `tail`: the share that lies above it."""

    def __init__(self, sources: Iterable[Observations]) -> None:
        groups = [group for source in sources for group in source.groups]
        layers = [layer for group in groups for layer in group]
        sizes = np.array([layer.size for layer in layers], dtype=int)
        weights = [2.0**height for group in groups for height in range(len(group))]
        owners = np.array([i for i, group in enumerate(groups) for _ in group], dtype=np.uint16)
        values = np.concatenate([np.empty(0), *layers])
        order = np.argsort(values)
        self._values = values[order]
        self._weights = np.repeat(weights, sizes)[order]
        self._owners = np.repeat(owners, sizes)[order]
        self._group_count = len(groups)
        #: How many observations there were.
        self.count = float(self._weights.sum())

    def tail_at(self, level: float, ties: bool = False) -> float:
        """The share of observations above `level`, or with `ties` at or above it."""
        return float(self._weights[self._first_above(level, ties) :].sum()) / self.count

    def value_at(self, tail: float) -> float:
        """The least observation that no more than the share `tail` of them exceed."""
        index = int(np.searchsorted(self._ranks, (1 - tail - ROUNDING) * self.count))
        return float(self._values[min(index, self._values.size - 1)])

    def between(self, tail: float, widest: float, narrowest: float) -> Estimate:
        """The value at `tail`, in the interval from the tail `widest` to the tail `narrowest`.

        An end that lies beyond the observations is infinite.
        """
        low = self.value_at(widest) if widest < 1 else -math.inf
        high = self.value_at(narrowest) if narrowest >= 0 else math.inf
        return Estimate(self.value_at(tail), low, high)

    def percentile(self, tail: float, confidence: float) -> Estimate:
        """The percentile that leaves `tail` above it, with its interval."""
        if not self.count:
            return UNDEFINED
        return self.between(tail, *self.tail_range(tail, confidence))

    def tail_range(self, tail: float, confidence: float) -> tuple[float, float]:
        """The widest and the narrowest tail that the true percentile may leave in this sample.

        These are the exact binomial ranks for as many independent observations as ours are worth
        (Woodruff's interval, with Korn and Graubard's effective sample size).
        """
        from scipy.special import bdtrik

        worth = self._worth(self.value_at(tail), confidence)
        miss = (1 - confidence) / 2

        def spare(share: float) -> float:
            """The most observations that surely lie on a side that holds `share` of them."""
            if (1 - share) ** worth > miss:
                return 0
            return math.floor(bdtrik(miss, worth, share)) + 1

        return 1 - spare(1 - tail) / worth, (spare(tail) - 1) / worth

    def influences(self, level: float, ties: bool = False) -> Array:
        """How far each group pulls `tail_at(level)` from its mean; they sum to zero."""
        first = self._first_above(level, ties)
        above = np.bincount(self._owners[first:], self._weights[first:], self._group_count)
        return (above - self._group_sizes * self.tail_at(level, ties)) / self.count

    def resampled(self, tail: float, picks: Array) -> Array:
        """The value at `tail` for each row of `picks`, which says how often each group counts."""
        spread = math.sqrt(np.sum(self.influences(self.value_at(tail)) ** 2))
        close = np.linspace(-RESAMPLING_REACH, RESAMPLING_REACH, STEPS) * spread + 1 - tail
        shares = np.concatenate([close, np.linspace(0, 1, STEPS)])
        places = np.searchsorted(self._ranks, shares * self.count).clip(max=self._values.size - 1)
        levels = np.unique(self._values[places])
        cells = np.zeros((self._group_count, levels.size))
        np.add.at(cells, (self._owners, np.searchsorted(levels, self._values)), self._weights)
        ranks = picks @ cells.cumsum(axis=1)
        reached = ranks >= (1 - tail - ROUNDING) * ranks[:, -1:]
        return np.where(ranks[:, -1] > 0, levels[reached.argmax(axis=1)], np.nan)

    def _worth(self, level: float, confidence: float) -> float:
        """How many independent observations would tell as much about the tail at `level`."""
        groups = int(np.count_nonzero(self._group_sizes))
        if groups in (1, self.count):
            return groups
        worths = []
        for ties in (False, True):
            tail = self.tail_at(level, ties)
            variance = np.sum(self.influences(level, ties) ** 2) * groups / (groups - 1)
            if 0 < tail < 1:
                worths.append(tail * (1 - tail) / variance if variance else math.inf)
        # A variance taken from few groups is itself unsure.
        doubt = float(t_quantile(confidence, groups - 1) / t_quantile(confidence, self.count)) ** 2
        return min(min(worths, default=groups) / doubt, self.count)

    def _first_above(self, level: float, ties: bool) -> int:
        return int(np.searchsorted(self._values, level, side="left" if ties else "right"))

    @cached_property
    def _ranks(self) -> Array:
        return np.cumsum(self._weights)

    @cached_property
    def _group_sizes(self) -> Array:
        return np.bincount(self._owners, self._weights, self._group_count).astype(float)
