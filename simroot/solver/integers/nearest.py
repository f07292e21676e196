"""Searches one integer parameter for the value whose output is nearest to an equality target.

Flip the output's sign, if need be, so that it rises. The nearest value is then the lowest one whose
residual, added to that of the next value, is not negative. That is a limit on the sum, so the
search of tightest.py applies, with a test of the sum in place of the test of one value. If
neighbouring values give identical replications, the output is on a plateau and no value is the
nearest.
"""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.integers.tightest import TightestSearch
from simroot.solver.sequential.record import PAIRED, ROUNDING
from simroot.solver.sequential.tester import Point
from simroot.stats.intervals import Estimate

#: At a bound, an output is on its target once it is known to be within this share of one step.
#: Without some allowance, a target that the bound meets exactly could never be settled.
ON_TARGET = 0.1
#: Two undecided values with identical replications show a plateau if they span this share of the
#: bracket. Golden-section probes span a little more.
PLATEAU_SHARE = 0.2
#: An output must have taken this many values before identical replications mean anything: those
#: of a 0/1 output can agree by chance.
LEAST_DISTINCT = 16


class NearestSearch(TightestSearch):
    """Chooses the replications to run next for an equality target."""

    def residual_bounds(self, value: float) -> Array:
        """The confidence bounds on the residual at `value`, signed so that it rises."""
        (output,) = self.assigned.own
        return np.sort(self.senses[output] * self.tester.bounds(self.point(value))[:, output])

    def proof(self, value: float) -> float:
        here, beside = self.residual_bounds(value), self.residual_bounds(value + 1)
        if here[0] >= 0 or beside[1] < 0:
            return 1 if here[0] >= 0 else -1
        if self._usable(value + 1):
            _, low, high = self.slack(value, self.assigned.own[0])
            return 1 if low >= 0 else -1 if high < 0 else 0
        return -1 if here[1] < 0 else int(self._on_target(value, value - 1))

    def slack(self, value: float, output: int) -> Estimate:
        """How much nearer to the target `value` is than the next: the sum of their residuals."""
        if not np.isfinite([self.residual_bounds(value), self.residual_bounds(value + 1)]).all():
            return Estimate(np.nan, -np.inf, np.inf)
        residuals = np.array([self._distance(value), self._distance(value + 1)])
        correlation = self.tester.correlation(self.point(value), self.point(value + 1))
        # The distances to the bounds add as standard errors do.
        one, other = np.abs(residuals[:, 1:] - residuals[:, :1])
        arms = np.sqrt(one**2 + other**2 + 2 * correlation * one * other)
        total, sense = residuals[:, 0].sum(), self.senses[output]
        return Estimate(sense * total, *np.sort(sense * (total + [-1, 1] * arms)))

    def plateau(self) -> tuple[float, float] | None:
        """The range of values that are all equally near the target, if there is one."""
        tested = [value for value in self.open if self.records[value].count >= PAIRED]
        ends = (self.missed, self.end(-1)), (self.met, self.end(1))
        low, high = (last if proved is None else proved for proved, last in ends)
        for one, other in combinations(tested, 2):
            record, own = self.records[one], self.own
            constant, on_target = record.constant[own].all(), not record.residual[own].any()
            telling = on_target if constant else other - one >= PLATEAU_SHARE * (high - low)
            if telling and self._identical(one, other):
                return self._identical_range(one)
        if self.met is None or self.open or not any(map(self._compared, self._twins(self.met))):
            return None
        return self._identical_range(self.met)

    def work(self) -> dict[Point, int]:
        if self.plateau():
            return {}
        if (work := super().work()) or self.met is None:
            return work
        if work := self._first_look(filter(self._usable, (self.met - 1, self.met + 1))):
            return work
        low, high = self.residual_bounds(self.met)
        if self.missed is None and self.sure and low <= 0 < high:
            return {} if self._on_target(self.met, self.met + 1) else self._look([self.met])
        points = [self.point(k) for twin in self._twins(self.met)[:1] for k in twin]
        return self._least_advanced({point: self.tester.next_look(point) for point in points})

    def candidates(self) -> list[float]:
        nearest = self._nearer_side()
        return [value for value in (nearest, nearest - 1) if self._usable(value)]

    def needs(self, value: float) -> list[float]:
        beside = [other for other in (value + 1, value - 1) if self._usable(other)]
        return [value, *beside[:1]]

    @property
    def likely(self) -> float:
        lost = None in (self.below, self.above) and not self.hinted
        return self.origin if lost else self._nearer_side()

    def _nearer_side(self) -> float:
        sides = [value for value in (self.below, self.above) if value not in (None, self.missed)]
        residuals = {k: abs(self._distance(k).value) for k in sides if k is not None}
        return min(residuals, key=residuals.__getitem__, default=self.end(1))

    def _orient(self) -> None:
        super()._orient()
        self.senses, self.direction = self.senses * self.direction, 1
        self._verdicts.clear()

    def _distance(self, value: float) -> Estimate:
        return self.tester.distance(self.point(value), self.assigned.own[0])

    def _twins(self, value: float) -> list[tuple[float, float]]:
        """`value` paired with each neighbour whose replications have so far been the same."""
        beside = [other for other in (value - 1, value + 1) if other in self.records]
        return [(value, other) for other in beside if self._identical(value, other)]

    def _compared(self, values: tuple[float, float]) -> bool:
        """Whether two values have had enough replications to show even a rare difference."""
        if not self.tester.events[self.assigned.own[0]].noisy:
            return all(map(self.looked_at, values))
        return all(self.records[value].count >= PAIRED for value in values)

    def _identical(self, one: float, other: float) -> bool:
        """Whether two values gave the same replications, and not for want of possible outcomes."""
        first, second, (output,) = self.records[one], self.records[other], self.assigned.own
        if first.constant[output] and second.constant[output]:
            return math.isclose(first.floor[output], second.floor[output], rel_tol=ROUNDING)
        shared = min(first.count, second.count, PAIRED)
        mine, theirs = (record.head[:, :shared, output] for record in (first, second))
        varied = np.unique(first.head[0, :, output]).size >= LEAST_DISTINCT
        return varied and np.allclose(mine, theirs, rtol=ROUNDING, atol=0)

    def _identical_range(self, value: float) -> tuple[float, float]:
        alike = [other for other in self.values if self._identical(value, other)]
        return min(alike), max(alike)

    def _usable(self, value: float) -> bool:
        """Whether `value` can be a neighbour: it is defined, and within the search range."""
        if (
            value not in self.records
            and self.axis.is_far(value - 1, 1)
            and value > max(self.records)
        ):
            return False
        return self.axis.low <= value <= self.axis.high and value not in self.holes

    def _on_target(self, value: float, beside: float) -> bool:
        if value not in self.records or beside not in self.records:
            return False
        step = np.abs(self.records[value].residual - self.records[beside].residual)[self.own]
        return bool(np.abs(self.residual_bounds(value)).max() <= ON_TARGET * step[0])
