"""Chooses the values to probe when bracketing along one integer parameter."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from simroot.solver.problem import Problem

#: The first step is this share of the start, and a step toward zero leaves at least this share of
#: the value. Models are slow or fail with too few servers, so zero is never stepped over.
SHARE = 1 / 4
#: With no bound, the search goes this many times the start away, and further only while the output
#: still approaches its target.
SEARCH_RANGE = 10_000
#: Floats hold every whole number up to here.
LARGEST = 2.0**53
#: A real parameter moves in multiples of this share of its size. That is coarse, but it is only
#: probed here to see which outputs it moves.
REAL_UNIT = 2.0**-10


@dataclass(frozen=True)
class IntegerAxis:
    """The values that one parameter may take."""

    index: int
    start: float
    low: float
    high: float
    unit: float

    @classmethod
    def of(cls, problem: Problem, index: int) -> IntegerAxis:
        start, low, high = (float(c[index]) for c in (problem.start, problem.low, problem.high))
        if problem.integer[index]:
            return cls(index, start, float(np.ceil(low)) + 0.0, float(np.floor(high)), 1.0)
        return cls(index, start, low, high, REAL_UNIT * (abs(start) or min(high - low, 1.0)))

    def bound(self, side: int) -> float:
        """The last value on the lower (-1) or the upper (1) side."""
        return self.high if side > 0 else self.low

    def first_step(self, origin: float) -> float:
        """A step that is likely to show an effect, from a start that may be far off."""
        size = abs(origin) if origin or self.unit == 1 else self.unit / REAL_UNIT
        return self.unit * max(1, math.floor(SHARE * size / self.unit))

    def beyond(self, edge: float, side: int, origin: float, first_step: float) -> float | None:
        """The probe after `edge`, three times as far from `origin`; `None` at the bound."""
        value = edge + side * max(first_step, 2 * side * (edge - origin))
        if side * edge < 0:
            least = self.unit * math.ceil(SHARE * abs(edge) / self.unit)
            value = -side * max(-side * value, least) if abs(edge) > self.unit else 0.0
        value = min(max(value, self.low, -LARGEST * self.unit), self.high, LARGEST * self.unit)
        return None if value == edge else value + 0.0

    def is_far(self, value: float, side: int) -> bool:
        """Whether `value` is at the end of the search range, on a side with no bound."""
        distance = SEARCH_RANGE * max(abs(self.start), self.unit)
        return math.isinf(self.bound(side)) and side * (value - self.start) >= distance


def halfway(one: float, other: float) -> float | None:
    """A whole number between two others, halving their ratio if that is large; or `None`."""
    low, high = sorted((one, other))
    if high - low < 2:
        return None
    if low * high > 0 and not SHARE <= low / high <= 1 / SHARE:
        return math.copysign(round(math.sqrt(low * high)), low)
    return low + (high - low) // 2
