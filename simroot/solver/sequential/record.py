"""The sample at one point of a sequential test, with its confidence bounds."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.solver.sequential.looks import FIRST_LOOK, sample_size
from simroot.stats.moments import OutputRows, RunningMoments, ratio_deviations

#: Replications kept one by one for comparing points: enough to show an effect of a third of the
#: noise even when common random numbers do not help.
PAIRED = 256
#: Numbers that agree to this share are equal but for rounding.
ROUNDING = 1e-12
#: The z of a change that is beyond doubt: chance gives it less than once in 2,000 comparisons.
CLEAR = 3.5
#: On n replications z cannot exceed √n. This share of √n counts as weak evidence of a change: on 4
#: replications it has a chance of one in 20.
HINT = 0.85
#: The values that a wait, a share or a percentage takes when nothing, or everything, goes wrong.
RESTING = (0, 1, 100)


class PairedChange(NamedTuple):
    """How each output differs between two points, on the replications that they share."""

    size: Array
    #: The self-normalised sum of the differences. If the two points have the same distribution, its
    #: tails are no heavier than a normal's, whatever that distribution is.
    z: Array
    shared: int

    @property
    def strength(self) -> Array:
        """|z| over its threshold, so that 1 or more is evidence of a change."""
        return np.abs(self.z) / min(CLEAR, HINT * max(self.shared, 1) ** 0.5)

    @property
    def shown(self) -> Array:
        """`size`, or zero where it may well be noise."""
        return np.where(self.strength >= 1, self.size, 0.0)


@dataclass(frozen=True)
class Record:
    """The replications of one point. Add two to pool them."""

    moments: RunningMoments
    target: Array
    #: Replications in which each output had anything to average.
    filled: Array
    #: The least and the greatest value that each output took in one replication.
    floor: Array
    ceiling: Array
    #: The amounts and weights of the first replications, whose random numbers points share.
    head: Array

    @classmethod
    def of(cls, output_rows: OutputRows, moments: RunningMoments, target: Array) -> Record:
        amounts = output_rows.amounts
        weights = output_rows.weights_or_ones
        values = amounts / np.where(weights == 0, np.nan, weights)
        filled = ((weights != 0) | (amounts != 0)).sum(0)
        head = np.array([amounts[:PAIRED], weights[:PAIRED]])
        return cls(moments, target, filled, np.fmin.reduce(values), np.fmax.reduce(values), head)

    def __add__(self, other: Record) -> Record:
        head = self.head
        if self.count < PAIRED:
            head = np.concatenate([head, other.head], axis=1)[:, :PAIRED]
        floor, ceiling = np.fmin(self.floor, other.floor), np.fmax(self.ceiling, other.ceiling)
        moments, filled = self.moments + other.moments, self.filled + other.filled
        return Record(moments, self.target, filled, floor, ceiling, head)

    @property
    def count(self) -> int:
        return self.moments.count

    @cached_property
    def constant(self) -> Mask:
        """Where an output has had one value throughout: no noise, or no event yet."""
        return _same(self.floor, self.ceiling) & _same(
            self.moments.residual,
            self.floor - self.target,
            np.abs(self.floor) + np.abs(self.target),
        )

    @property
    def saturated(self) -> Mask:
        """Where every replication gave the same one of the `RESTING` values."""
        return self.constant & np.isin(self.floor, RESTING)

    @property
    def eventful(self) -> Mask:
        """Where the variance rests on many replications, and not on a few rare events."""
        second, _, fourth = self.moments.central
        return self.count * second**2 > sample_size(FIRST_LOOK) * fourth

    @cached_property
    def residual(self) -> Array:
        """Each output less its target; NaN where it is undefined."""
        exact = np.where(_same(self.floor, self.target), 0.0, self.floor - self.target)
        return np.where(self.constant, exact, self.moments.residual)

    @cached_property
    def error(self) -> Array:
        """The standard error of `residual`."""
        return np.where(self.constant, 0.0, self.moments.error)

    @cached_property
    def spread(self) -> Array:
        """The standard deviation of a replication that is not empty, in the output's units."""
        return self.error * np.sqrt(self.filled)

    @cached_property
    def _scale(self) -> Array:
        """The factor that standardises a replication's residual, signed as the output is."""
        second = self.moments.central[0] * self.count / np.maximum(self.filled, 1)
        return np.sign(self.moments.weight) / np.sqrt(np.where(second > 0, second, np.inf))

    @cached_property
    def extremes(self) -> Array:
        """Rows of how far the most extreme replication lay below the mean, and above it."""
        moments = self.moments
        mean = moments.origin + moments.sums[0] / moments.count
        ends = np.sort((np.array([moments.least, moments.most]) - mean) * self._scale, axis=0)
        return np.abs(ends) * self.spread

    def bound_distances(self, z: float, unseen: Array) -> Array:
        """Rows of how far below and above `residual` the true one may be, at `z` normal deviates.

        The sample gains one imagined replication, `unseen` from its mean on the side in question,
        and the bound is a quantile of its mean under Dirichlet weights, from three moments. That
        is close to Clopper and Pearson's bound for 0/1 outputs and to Student's for normal ones,
        and it leans toward the tail of a skewed one.
        """
        from scipy.special import ndtr, stdtrit

        seen = np.maximum(self.filled, 2)
        skewness = self.moments.central[1] * self.count / seen * self._scale**3
        unit = np.maximum(np.maximum(unseen, self.spread), np.finfo(float).tiny)
        extra, spread, n = unseen / unit, self.spread / unit, seen + 1
        shift, square = extra / n, (seen * spread**2 + extra**2) / n
        cube = (np.array([[-1], [1]]) * seen * skewness * spread**3 + extra**3) / n
        variance = (square - shift**2) / (n + 1)
        third = 2 * (cube - 3 * shift * square + 2 * shift**3) / ((n + 1) * (n + 2))
        lean = np.maximum(third, 0) / np.where(variance > 0, variance, 1) ** 1.5 / 6
        t = -stdtrit(seen - 1, ndtr(-z)) - lean
        quantile = t + lean * t**2 + lean**2 * t**3 / 3  # Wilson and Hilferty's, of a gamma
        return unit * (shift + np.sqrt(variance) * quantile)

    def since(self, other: Record) -> PairedChange:
        """The change from `other` to this point."""
        count = min(self.count, other.count, PAIRED)
        mine, theirs = _linearised(self.head[:, :count]), _linearised(other.head[:, :count])
        differences = np.nan_to_num(np.where(_same(mine, theirs), 0.0, mine - theirs))
        length = np.hypot.reduce(differences, initial=0.0)
        z = differences.sum(0) / np.where(length > 0, length, 1)
        return PairedChange(differences.mean(0), z, count)


def _linearised(head: Array) -> Array:
    """A number for each replication, whose mean is the ratio and whose variance is its own."""
    amounts, weights = head
    weight = weights.mean(0)
    weight[weight == 0] = np.nan
    ratio = amounts.mean(0) / weight
    return ratio + ratio_deviations(amounts, weights, ratio, weight)


def _same(one: Array, other: Array, size: Array | None = None) -> Mask:
    size = np.maximum(np.abs(one), np.abs(other)) if size is None else size
    return np.abs(one - other) <= ROUNDING * size
