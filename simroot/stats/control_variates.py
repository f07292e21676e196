"""Control variates: how much of each replication's output was the luck of its random draws.

A control is a sum of centred draws, whose mean is exactly zero. An output less any multiple of it
keeps the output's mean, provided that the multiple was chosen without that replication. So the
regression is cross-fitted: each fold of the replications gets the coefficients of the other folds.
Choosing among the controls then adds no bias, and a poor fit shows as variance. The adjusted
outputs can be treated as any other sample.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from simroot.core.arrays import Array
from simroot.core.replication import Controls
from simroot.stats.arithmetic import ratio

#: With fewer replications than this, a regression costs about as much as it can gain.
LEAST_REPLICATIONS = 24
#: The coefficients are learnt from the first so many replications, and then serve all the rest.
TRAINING_REPLICATIONS = 2000
#: Each replication's coefficients rest on nine tenths of the sample.
FOLDS = 10
#: Passes of coordinate descent. Controls are nearly uncorrelated, so it settles quickly.
PASSES = 4
#: From this many controls on, their total is offered too: many small effects may be alike.
TOTAL_FROM = 10
#: A control that has shown less than this share of its known variance has yet to show its tail.
LEAST_VARIANCE_SHOWN = 0.4
#: One that has shown less than this is a rare event that has not happened. What it would do to the
#: outputs is unknown, so no interval is narrowed.
NO_VARIANCE_SHOWN = 0.02
#: The adjusted outputs keep the variance of one replication this many standard deviations out.
#: A fit can be perfect on a sample only because the exception to it has not come up yet.
UNSEEN_DEVIATIONS = 3.0
#: Or this many, if some draw seems to have no effect: it may decide a rare and costly event.
#: That allows a gain of 2 on 100 replications, and more than queues offer from 300 on.
UNSEEN_DEVIATIONS_IF_IDLE = 6.5
#: A control is idle if it explains less than this share of what the best one does.
IDLE_SHARE = 0.01
#: Or that of so many outliers like the largest one seen: the Poisson bound after no exception.
UNSEEN_OUTLIERS = 3.0
#: The squared skewness of the mean may grow by this much, which costs under a point of coverage.
#: What a straight line leaves of a long-tailed output is more skewed than the output itself.
MOST_ADDED_SKEWNESS = 0.015
#: Controls must remove this share of the variance, and more than chance gives to n replications,
#: which is up to `CHANCE_GAIN` / n. Otherwise the output is left exactly as it is.
LEAST_GAIN, CHANCE_GAIN = 0.03, 6.0
#: The factors by which a whole fit may be scaled back.
SCALES = np.linspace(0, 1, 41)[:, None]


@dataclass(frozen=True)
class ControlTable:
    """The controls of some replications: a row for each, and a column for each name."""

    names: tuple[str, ...]
    sums: Array
    variances: Array

    @classmethod
    def of(cls, replications: Sequence[Controls]) -> ControlTable:
        """A control that a replication lacks summed no draws there, and so is zero."""
        names = _recurring(Counter(chain.from_iterable(replications)), len(replications))
        cells = [[each.get(name, (0.0, 0.0)) for name in names] for each in replications]
        table = np.array(cells, dtype=float).reshape(len(replications), len(names), 2)
        table[~np.isfinite(table).all(2)] = 0.0
        return cls(names, table[:, :, 0], table[:, :, 1])

    @classmethod
    def joined(cls, tables: Sequence[ControlTable]) -> ControlTable:
        """The rows of all `tables` in turn."""
        if len(tables) == 1:
            return tables[0]
        counts = Counter[str]()
        for table in tables:
            present = np.count_nonzero(table.variances, axis=0).tolist()
            counts.update(dict(zip(table.names, present, strict=True)))
        names = _recurring(counts, sum(len(table.sums) for table in tables))
        aligned = [table.with_columns(names) for table in tables]
        sums = np.concatenate([table.sums for table in aligned])
        return cls(names, sums, np.concatenate([table.variances for table in aligned]))

    def with_columns(self, names: tuple[str, ...]) -> ControlTable:
        """The same replications, with just the controls called `names`."""
        if names == self.names:
            return self
        places = {name: column for column, name in enumerate(self.names)}
        columns = [places.get(name, -1) for name in names]
        padded = (np.pad(part, [(0, 0), (0, 1)]) for part in (self.sums, self.variances))
        return ControlTable(names, *(part[:, columns] for part in padded))

    def dealt_out(self, groups: int) -> ControlTable:
        """The totals of `groups` groups, to which the replications are dealt in turn."""
        totals = np.zeros((2, groups, len(self.names)))
        for total, part in zip(totals, (self.sums, self.variances), strict=True):
            np.add.at(total, np.arange(len(part)) % groups, part)
        return ControlTable(self.names, *totals)


def _recurring(counts: Mapping[str, int], replications: int) -> tuple[str, ...]:
    """The names that enough of the `replications` have for a coefficient to be learnt.

    A model that draws a rate, and then draws at that rate, has new names in every replication.
    Whether a replication keeps a control depends only on the others, so its mean stays zero.
    """
    least = replications // LEAST_REPLICATIONS
    return tuple(sorted(name for name, count in counts.items() if count > least))


class Regression(NamedTuple):
    """The coefficients of the controls called `names`, with a column for each output."""

    names: tuple[str, ...]
    coefficients: Array

    def luck(self, table: ControlTable) -> Array:
        """What to subtract from the outputs of replications that the fit has not seen."""
        return table.with_columns(self.names).sums @ self.coefficients


def cross_fit(
    outputs: Array, table: ControlTable, unseen_if_idle: float = UNSEEN_DEVIATIONS_IF_IDLE
) -> tuple[Array, Regression]:
    """What to subtract from `outputs`, which has a row for each replication, and the regression.

    Both are zero in the column of an output for which the controls do not pay.
    """
    regression = Regression(table.names, np.zeros((len(table.names), outputs.shape[1])))
    count = min(len(outputs), TRAINING_REPLICATIONS)
    if count < LEAST_REPLICATIONS or not table.names or _awaits_an_event(table, count):
        return np.zeros_like(outputs), regression
    folds = _Folds(table.sums[:count], table.variances[:count])
    held_out = np.zeros((count, outputs.shape[1]))
    for column, output in enumerate(outputs[:count].T):
        if not 0 < (spread := np.ptp(output)) < math.inf:
            continue
        coefficients = folds.fit((output - output[0]) / spread, unseen_if_idle)
        luck = (table.sums[:count] @ coefficients)[np.arange(count), folds.numbers]
        gain = 1 - np.var(output / spread - luck) / np.var(output / spread)
        if gain > max(LEAST_GAIN, CHANCE_GAIN / count):
            held_out[:, column] = luck * spread
            regression.coefficients[:, column] = coefficients[:, -1] * spread
    rest = table.sums[count:] @ regression.coefficients
    return np.concatenate([held_out, rest]), regression


def _awaits_an_event(table: ControlTable, count: int) -> bool:
    """Whether a control that most of the first `count` replications draw has hardly varied."""
    sums, variances = table.sums[:count], table.variances[:count]
    is_common = np.count_nonzero(variances, axis=0) > count / 2
    return bool((is_common & (sums.var(0) < NO_VARIANCE_SHOWN * variances.mean(0))).any())


class _Folds:
    """Fits all folds at once. Arrays have a column for each, and a last for the whole sample."""

    def __init__(self, sums: Array, variances: Array) -> None:
        self._has_total = sums.shape[1] >= TOTAL_FROM
        if self._has_total:
            sums, variances = (np.column_stack([it, it.sum(1)]) for it in (sums, variances))
        self.numbers = np.arange(len(sums)) % FOLDS
        self._training = (self.numbers[:, None] != np.arange(FOLDS + 1)).astype(float)
        self._sizes = self._training.sum(0)
        self._sums, self._squares = sums, sums**2
        self._means = sums.T @ self._training / self._sizes
        self._spreads = self._squares.T @ self._training - self._sizes * self._means**2
        self._usable = self._spreads > LEAST_VARIANCE_SHOWN * (variances.T @ self._training)
        #: The squared t statistic that the best of so many useless controls reaches by chance.
        self._threshold = 2 * math.log(sums.shape[1] + 1)

    def fit(self, output: Array, unseen_if_idle: float) -> Array:
        """The coefficients, with a row for each control."""
        centred = (output[:, None] - output @ self._training / self._sizes) * self._training
        coefficients, residuals = self._garrote(centred)
        if self._has_total:
            coefficients = coefficients[:-1] + coefficients[-1]
        explained = coefficients**2 * self._spreads[: len(coefficients)]
        has_idle = explained.min(0) < IDLE_SHARE * explained.max(0)
        unseen = np.where(has_idle, unseen_if_idle, UNSEEN_DEVIATIONS)
        return coefficients * self._safe_scale(centred, centred - residuals, unseen)

    def _garrote(self, centred: Array) -> tuple[Array, Array]:
        """Least squares, with each coefficient shrunk by the factor 1 - threshold / t², or to zero.

        The t statistic is self-normalised, so its square cannot exceed the number of replications
        that it rests on. One outlier, or a control that is seldom drawn, then counts for nothing.
        """
        coefficients, residuals = np.zeros_like(self._means), centred.copy()
        for _ in range(PASSES):
            scores = (self._sums.T @ residuals) ** 2
            promising = scores > self._threshold * (self._squares.T @ residuals**2)
            for j in np.flatnonzero((promising & self._usable | (coefficients != 0)).any(1)):
                control = (self._sums[:, j, None] - self._means[j]) * self._training
                residuals += control * coefficients[j]
                products = control * residuals
                score = products.sum(0)
                excess = np.maximum(score**2 - self._threshold * (products**2).sum(0), 0)
                coefficients[j] = ratio(excess * self._usable[j], score * self._spreads[j])
                residuals -= control * coefficients[j]
        return coefficients, residuals

    def _safe_scale(self, centred: Array, fitted: Array, unseen: Array) -> Array:
        """The most of the fit that leaves enough variance, and adds little skewness."""

        def moment(power: int) -> Array:
            """The sum of (centred - scale * fitted) ** power, with a row for each scale."""
            terms = (
                math.comb(power, k) * (-SCALES) ** k * (ours[power - k] * theirs[k]).sum(0)
                for k in range(power + 1)
            )
            return sum(terms, np.zeros(()))

        ours, theirs = (np.cumprod([np.ones_like(it), it, it, it], 0) for it in (centred, fitted))
        second = moment(2)
        skewness = ratio(moment(3) ** 2, second**3)
        variance = second[0] / self._sizes
        outlier = ours[2].max(0) - 2 * np.log(self._sizes) * variance  # beyond a normal sample's
        safe = second >= np.maximum(unseen**2 * variance, UNSEEN_OUTLIERS * outlier)
        safe &= skewness <= skewness[0] + MOST_ADDED_SKEWNESS
        return (SCALES * np.cumprod(safe, axis=0)).max(0)
