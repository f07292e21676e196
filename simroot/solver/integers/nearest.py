"""The whole number whose output is nearest to an equality target."""

from __future__ import annotations

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.integers.tightest import Tightest
from simroot.solver.sequential.tester import Point
from simroot.stats.intervals import Estimate

#: At a bound, an output is on its target once it is known to be within this share of one step.
#: Without some allowance, a target that the bound meets exactly could never be settled.
ON_TARGET = 0.1


class Nearest(Tightest):
    """The same search, with another verdict.

    Turn the output so that it rises. The nearest whole number is then the lowest whose gap, added
    to that of the next, is not negative.
    """

    def residual_bounds(self, value: float) -> Array:
        """The lower and upper bound on the gap at `value`, turned to rise."""
        (output,) = self.assigned.own
        return np.sort(self.senses[output] * self.tester.bounds(self.point(value))[:, output])

    def verdict(self, value: float) -> float:
        here, beside = self.residual_bounds(value), self.residual_bounds(value + 1)
        if here[0] >= 0 or beside[1] < 0:
            return 1 if here[0] >= 0 else -1
        if self._usable(value + 1):
            return self._sign_of_sum(value) if np.isfinite([here, beside]).all() else 0
        return -1 if here[1] < 0 else int(self._on_target(value, value - 1))

    def work(self) -> dict[Point, int]:
        if (work := super().work()) or self.met is None:
            return work
        if work := self._first_look(filter(self._usable, (self.met - 1, self.met + 1))):
            return work
        low, high = self.residual_bounds(self.met)
        if self.missed is None and self.sure and low <= 0 < high:
            return {} if self._on_target(self.met, self.met + 1) else self._look([self.met])
        return {}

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

    def _sign_of_sum(self, value: float) -> int:
        """The proved sign of the gap at `value` plus the next. Reaches add as errors do."""
        residuals = np.array([self._distance(value), self._distance(value + 1)])
        correlation = self.tester.correlation(self.point(value), self.point(value + 1))
        one, other = np.abs(residuals[:, 1:] - residuals[:, :1])
        reach = np.sqrt(one**2 + other**2 + 2 * correlation * one * other)
        low, high = np.sort(self.senses[self.own] * (residuals[:, 0].sum() + [-1, 1] * reach))
        return 1 if low >= 0 else -1 if high < 0 else 0

    def _usable(self, value: float) -> bool:
        """Whether `value` may serve as a neighbour: it does not lead out past the last probe."""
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
