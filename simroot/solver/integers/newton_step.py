"""Takes a rounded Newton step for several integer parameters with coupled equality targets.

Coordinate search zigzags, or stalls, when each parameter moves the others' outputs. Forward
differences of one unit give a Jacobian, and the Newton point is rounded to whole numbers.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.integers.coordinate import AssignedTargets
from simroot.solver.sequential.looks import FIRST_LOOK
from simroot.solver.sequential.tester import Point, SequentialTester, moved

#: A step is kept if it leaves at most this share of the distance, which noise seldom achieves.
GAIN = 0.5
#: A scaled Jacobian whose condition number is above this is singular but for rounding.
DEPENDENT = 1e9


class IntegerNewtonStep:
    """The Jacobian of the equality targets at `x`, and the step that follows from it."""

    def __init__(
        self, tester: SequentialTester, assignments: Sequence[AssignedTargets], x: Point
    ) -> None:
        self._tester, self._x = tester, x
        self._axes = [assigned.axis for assigned in assignments]
        self.parameters = [axis.index for axis in self._axes]
        self.outputs = [assigned.own[0] for assigned in assignments]
        steps = [1 if x[axis.index] < axis.high else -1 for axis in self._axes]
        beside = [moved(x, i, x[i] + step) for i, step in zip(self.parameters, steps, strict=True)]
        tester.run(dict.fromkeys([x, *beside], FIRST_LOOK))
        here, jacobian = tester.record(x), np.zeros((len(assignments), len(assignments)))
        for column, point in enumerate(beside):
            if here and (there := tester.record(point)):
                jacobian[:, column] = steps[column] * there.since(here).shown[self.outputs]
        self._jacobian = jacobian
        self._complete = bool(jacobian.any(0).all() and jacobian.any(1).all())

    @property
    def redundant(self) -> bool:
        """Whether the Jacobian is singular, so that the targets do not determine the parameters."""
        if not self._complete:
            return False
        scaled = self._jacobian / np.abs(self._jacobian).max(0)
        singular = np.linalg.svd(scaled / np.abs(scaled).max(1, keepdims=True), compute_uv=False)
        return bool(singular[-1] * DEPENDENT < singular[0])

    def rounded_root(self) -> Point | None:
        """The rounded Newton point, if a run there shows it to be much nearer the root."""
        if not self._complete or self.redundant:
            return None
        point, step = self._x, self._step(self._x)
        for axis, move in zip(self._axes, np.nan_to_num(step), strict=True):
            value = np.clip(np.rint(point[axis.index] - move), axis.low, axis.high)
            point = moved(point, axis.index, value + 0.0)
        self._tester.run({point: FIRST_LOOK})
        nearer = np.linalg.norm(self._step(point)) < GAIN * np.linalg.norm(step)
        return point if nearer else None

    def _step(self, point: Point) -> Array:
        record = self._tester.record(point)
        if record is None:
            return np.full(len(self.outputs), np.nan)
        return np.linalg.solve(self._jacobian, record.residual[self.outputs]).astype(float)
