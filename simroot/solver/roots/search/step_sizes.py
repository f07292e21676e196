"""Chooses the values to probe when bracketing along a real parameter of unknown scale."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.problem import Problem, StoppingRule

#: Each probe is this many times as far from the start, or as near to a barrier, as the last.
GROWTH = 4
#: Steps toward a bound or zero before probing it. Models often fail or hang exactly there.
APPROACHES = 8
#: Steps toward a value at which the model failed, before that side is abandoned.
FAILURE_APPROACHES = 12


def first_steps(problem: Problem, rule: StoppingRule) -> Array:
    """A first step for each parameter, scaled by its start, bounds or tolerance."""
    span = problem.high - problem.low
    nearest = np.fmin(*(np.where(b == 0, np.nan, np.abs(b)) for b in (problem.low, problem.high)))
    hints = [np.abs(problem.start), span / 8, 16 * np.array(rule.tol), nearest / 4]
    step = np.ones(span.size)
    for hint in reversed(hints):
        step = np.where(np.isfinite(hint) & (hint > 0), hint, step)
    return np.minimum(step, span / 2)


@dataclass
class StepSizes:
    """A sequence of values that move geometrically away from `origin`, on one side.

    The steps shrink again before a barrier: the bound, zero, where most models change their nature,
    or a value at which the model failed.
    """

    origin: float
    step: float  # signed
    bound: float
    outermost: float = field(init=False)
    count: int = 0
    failed_at: float | None = None
    _approaches: int = 0

    def __post_init__(self) -> None:
        self.outermost = self.origin

    @property
    def ended(self) -> bool:
        """Whether there is no further value to try."""
        walled = self.failed_at is not None and self._approaches >= FAILURE_APPROACHES
        return self.outermost == self.bound or walled

    def next(self, root_distance: float = math.nan) -> float:
        """The next value. `root_distance` is the secant estimate of the distance left, if any."""
        side, travelled = math.copysign(1, self.step), abs(self.outermost - self.origin)
        stride = max((GROWTH - 1) * travelled, abs(self.step))
        if root_distance > 0:
            # Overshoot the root in order to bracket it, and keep the steps from getting tiny.
            stride = min(stride, max(1.5 * root_distance, travelled / 2))
        barrier = self.bound if self.failed_at is None else self.failed_at
        if self.outermost * side < 0 < barrier * side:
            barrier = 0.0
        room = abs(barrier - self.outermost)
        share = 1 - 1 / GROWTH if self.count and self.failed_at is None else 0.5
        self.count += 1
        if stride <= share * room:
            return self.outermost + side * stride
        self._approaches += 1
        hopeless = self._approaches > 2 and root_distance > GROWTH * room
        if barrier != self.failed_at and (hopeless or self._approaches > APPROACHES):
            self._approaches = 0
            return barrier
        if barrier == self.failed_at and barrier in (0, self.bound):
            share = 1 - 1 / GROWTH
        return self.outermost + side * share * room
