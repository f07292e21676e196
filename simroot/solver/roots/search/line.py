"""The sample path of one output along one parameter, as far as it has been probed."""

from __future__ import annotations

import math
import statistics
from typing import NamedTuple

from simroot.errors import ModelError
from simroot.solver.linear.probes import Probe
from simroot.solver.roots.search.step_sizes import GROWTH
from simroot.solver.roots.search.walks import Position, Walk

#: Standard errors that make a difference worth acting on. Verdicts are confirmed separately.
NOTICEABLE = 3.0


class LinePoint(NamedTuple):
    value: float
    residual: float
    error: float
    probe: Probe


class Line:
    """The points probed along one parameter, in order, all on common random numbers."""

    def __init__(self, position: Position, parameter: int, output: int, start: Probe) -> None:
        self.position, self.parameter, self.output = position, parameter, output
        self.origin = float(position.x[parameter])
        self.points: list[LinePoint] = []
        #: Values at which the model failed, or with `None`, at which the output was undefined.
        self.failures: dict[float, ModelError | None] = {}
        self._smooth = True
        self._add(self.origin, start)

    def visit(self, value: float) -> Walk[LinePoint | None]:
        """Probe one value. Returns `None` if there is no output to be had there."""
        (outcome,) = yield [{self.parameter: value}]
        return self._add(value, outcome)

    def _add(self, value: float, outcome: Probe | ModelError) -> LinePoint | None:
        output = self.output
        if isinstance(outcome, ModelError) or math.isnan(outcome.residual[output]):
            self.failures[value] = outcome if isinstance(outcome, ModelError) else None
            return None
        point = LinePoint(
            value, float(outcome.residual[output]), float(outcome.moments.error[output]), outcome
        )
        if self.points and self._smooth:
            change = outcome.since(self.best.probe)
            self._smooth = not change.seen[output] or change.agreeing[output] > 0
        self.points.append(point)
        self.points.sort(key=lambda point: point.value)
        self.position.x[self.parameter] = self.best.value
        return point

    @property
    def best(self) -> LinePoint:
        """The point nearest the target, and among equals the one nearest the start."""
        return min(
            self.points, key=lambda point: (abs(point.residual), abs(point.value - self.origin))
        )

    def noise(self, one: LinePoint, other: LinePoint) -> float:
        """The standard error of the difference between two points."""
        if self._smooth:
            return float(one.probe.since(other.probe).error[self.output])
        # A few replications often understate their noise, so the other points have a say.
        usual = statistics.median_low(point.error for point in self.points)
        return math.sqrt(2) * max(usual, min(one.error, other.error))

    def apart(self, one: LinePoint, other: LinePoint) -> bool:
        """Whether the output differs between two points by more than noise."""
        change = one.probe.since(other.probe)
        if self._smooth and change.agreeing[self.output] == len(one.probe.rows):
            return True
        beyond_noise = abs(one.residual - other.residual) > NOTICEABLE * self.noise(one, other)
        return bool(change.seen[self.output] and beyond_noise)


def secant(one: LinePoint, other: LinePoint) -> float:
    """The slope of the straight line through two points."""
    return (other.residual - one.residual) / (other.value - one.value)


def midpoint(low: float, high: float) -> float:
    """Halfway, on a logarithmic scale where the ends differ in magnitude."""
    small, large = sorted([low, high], key=abs)
    if abs(large) <= GROWTH * abs(small):
        return (low + high) / 2
    if low < 0 < high:
        return -small
    if small == 0:
        return large / GROWTH
    return math.copysign(math.sqrt(abs(small)) * math.sqrt(abs(large)), large)
