"""Where to probe next when walking away from a start, with no idea of the scale."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.problem import Problem, StoppingRule

#: Each rung is this many times as far from the start, or as near to a barrier, as the last.
GROWTH = 4
#: Rungs toward a bound or zero before stepping onto it. Models often fail or hang just there.
APPROACHES = 8
#: Rungs toward a value at which the model failed before giving up on that side.
WALL_APPROACHES = 12


def first_steps(problem: Problem, rule: StoppingRule) -> Array:
    """A first move for each parameter, in its own units wherever the call shows them."""
    span = problem.high - problem.low
    nearest = np.fmin(*(np.where(b == 0, np.nan, np.abs(b)) for b in (problem.low, problem.high)))
    hints = [np.abs(problem.start), span / 8, 16 * np.array(rule.tol), nearest / 4]
    step = np.ones(span.size)
    for hint in reversed(hints):
        step = np.where(np.isfinite(hint) & (hint > 0), hint, step)
    return np.minimum(step, span / 2)


@dataclass
class StepSizes:
    """Ever further values on one side of `origin`.

    It slows down before the bound, before zero, where most models change their nature, and
    before a value at which the model failed.
    """

    origin: float
    step: float  # signed
    bound: float
    tip: float = field(init=False)
    rungs: int = 0
    wall: float | None = None
    _approaches: int = 0

    def __post_init__(self) -> None:
        self.tip = self.origin

    @property
    def ended(self) -> bool:
        """Whether there is no further value to try."""
        walled = self.wall is not None and self._approaches >= WALL_APPROACHES
        return self.tip == self.bound or walled

    def next(self, root_distance: float = math.nan) -> float:
        """The next value. A straight line puts the root `root_distance` beyond the tip."""
        side, travelled = math.copysign(1, self.step), abs(self.tip - self.origin)
        stride = max((GROWTH - 1) * travelled, abs(self.step))
        if root_distance > 0:
            # Aim beyond the root, so as to bound it, but never crawl.
            stride = min(stride, max(1.5 * root_distance, travelled / 2))
        barrier = self.bound if self.wall is None else self.wall
        if self.tip * side < 0 < barrier * side:
            barrier = 0.0
        room = abs(barrier - self.tip)
        share = 1 - 1 / GROWTH if self.rungs and self.wall is None else 0.5
        self.rungs += 1
        if stride <= share * room:
            return self.tip + side * stride
        self._approaches += 1
        hopeless = self._approaches > 2 and root_distance > GROWTH * room
        if barrier != self.wall and (hopeless or self._approaches > APPROACHES):
            self._approaches = 0
            return barrier
        if barrier == self.wall and barrier in (0, self.bound):
            share = 1 - 1 / GROWTH
        return self.tip + side * share * room
