"""Newton's step on whole numbers, for equalities that one parameter at a time cannot untangle."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.integers.coordinate import AssignedTargets
from simroot.solver.sequential.looks import FIRST_LOOK
from simroot.solver.sequential.tester import Point, SequentialTester, moved

#: A leap is kept if it leaves at most this share of the distance, which noise seldom does.
GAIN = 0.5
#: Slopes whose condition number is above this, once scaled, are dependent but for rounding.
DEPENDENT = 1e9


class IntegerNewtonStep:
    """The slopes of the equality targets at `x`, from the whole numbers beside it."""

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
        """Whether the targets say the same thing, so that they leave the parameters loose."""
        if not self._complete:
            return False
        scaled = self._jacobian / np.abs(self._jacobian).max(0)
        singular = np.linalg.svd(scaled / np.abs(scaled).max(1, keepdims=True), compute_uv=False)
        return bool(singular[-1] * DEPENDENT < singular[0])

    def landing(self) -> Point | None:
        """The whole numbers nearest the root of the slopes, if they prove much nearer than `x`."""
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
