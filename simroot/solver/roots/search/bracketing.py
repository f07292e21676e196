"""Brackets the root along one parameter, on one sample path: the paper's step 3.1.2.

Steps grow geometrically from the start. Unlike the paper, it does not know the direction and may
start on a plateau, so it takes whichever side looks better, or both in turn. A side is abandoned at
its bound, at a failure of the model, or when the output gets worse or levels off.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

from simroot.errors import ModelError
from simroot.solver.roots.search.line import NOTICEABLE, Line, LinePoint, midpoint
from simroot.solver.roots.search.step_sizes import GROWTH, StepSizes
from simroot.solver.roots.search.walks import Walk

#: A side on which nothing changes is abandoned at this many times the start.
PLATEAU_RANGE = 1e5
#: The same from a start at zero, in first steps. It is larger because the units are unknown.
UNSCALED_RANGE = 1e12
#: Steps on one side at most, while the output still creeps toward its target.
MOST_STEPS = 60
#: An output has levelled off when a step removes less than this share of its residual.
LEVELLED = 0.05
#: Rounds of bisection around a turning point.
VALLEY_ROUNDS = 6


@dataclass(frozen=True)
class NoBracket:
    """The output stayed on one side of its target at all the `values`, or was never defined."""

    parameter: int
    output: int
    values: list[float]
    best: float
    #: Failures of the model that ended a side, keyed by the last value that worked.
    end_failures: dict[float, ModelError]
    #: The far end of each side, -1 or 1, that was left early because it looked worse.
    unexplored: dict[int, float]
    #: A failure, if the model ran only over a range that is shorter than the first step.
    hemmed_in: ModelError | None


class Bracketing:
    """Two sequences of growing steps from the start, one in each direction."""

    def __init__(self, line: Line) -> None:
        self._line = line
        problem, j = line.position.problem, line.parameter
        step = float(line.position.step[j])
        self._sequences = {
            1: StepSizes(line.origin, step, float(problem.high[j])),
            -1: StepSizes(line.origin, -step, float(problem.low[j])),
        }

    def bound(self) -> Walk[tuple[LinePoint, LinePoint] | NoBracket]:
        """Two points, in order, between which the root lies as far as this sample can tell."""
        line = self._line
        while not self._bracket() and (side := self._choose_side()):
            steps = self._sequences[side]
            value = steps.next(self._root_distance(side))
            found = yield from line.visit(value)
            if found or not line.points and line.failures[value] is None:
                steps.outermost = value
            else:
                steps.failed_at = value
        yield from self._search_valley()
        return self._bracket() or self._at_bound() or self._stuck()

    def _bracket(self) -> tuple[LinePoint, LinePoint] | None:
        signed = [point for point in self._line.points if point.residual]
        pairs = [(a, b) for a, b in pairwise(signed) if (a.residual > 0) != (b.residual > 0)]
        return min(pairs, key=lambda pair: abs(pair[0].value - self._line.origin), default=None)

    def _choose_side(self) -> int:
        """The side that looks better, or on a plateau each in turn; 0 if neither is left."""
        line, points = self._line, self._line.points
        if len(points) > 1:
            promise = abs(points[0].residual) - abs(points[-1].residual)
        else:
            slope = line.position.jacobian[line.output, line.parameter]
            promise = -slope * points[0].residual if points else 0
        sides = [side for side in (1, -1) if not (self._worse(side) or self._exhausted(side))]
        return min(
            sides, key=lambda s: self._sequences[s].count - 1.5 * (s * promise > 0), default=0
        )

    def _worse(self, side: int) -> bool:
        line = self._line
        if len(line.points) < 2:
            return False
        outermost = line.points[::side][-1]
        return abs(outermost.residual) > abs(line.best.residual) and line.apart(
            outermost, line.best
        )

    def _far_end(self, side: int) -> float:
        steps = self._sequences[side]
        if math.isfinite(steps.bound):
            return steps.bound
        factor = PLATEAU_RANGE if steps.origin else UNSCALED_RANGE
        return steps.origin + side * factor * max(abs(steps.step), abs(steps.origin))

    def _exhausted(self, side: int) -> bool:
        steps, points = self._sequences[side], self._line.points[::side]
        if steps.ended or steps.count >= MOST_STEPS:
            return True
        if math.isfinite(steps.bound) or steps.failed_at is not None:
            return False
        moving = len(points) > 1 and self._line.apart(points[-1], points[-2])
        return (
            self._levelled(points)
            or side * (steps.outermost - self._far_end(side)) >= 0
            and not moving
        )

    def _levelled(self, points: list[LinePoint]) -> bool:
        """Whether the output, having moved, has all but stopped, far short of its target."""
        line, last = self._line, points[-4:]
        if len(last) < 4:
            return False
        gains = [abs(a.residual) - abs(b.residual) for a, b in pairwise(last)]
        start = min(points, key=lambda point: abs(point.value - line.origin))
        noise = line.noise(last[-1], last[-2])
        return (
            abs(last[-2].value) > GROWTH * abs(last[0].value) > GROWTH * abs(line.origin)
            and abs(start.residual) > abs(last[-1].residual)
            and line.apart(last[-1], start)
            and all(later <= max(earlier / 2, noise) for earlier, later in pairwise(gains))
            and gains[-1] + noise <= LEVELLED * abs(last[-1].residual)
        )

    def _root_distance(self, side: int) -> float:
        """How far beyond the outermost point a straight line puts the root; NaN if unknown."""
        points = self._line.points[::side]
        if len(points) < 2 or not self._line.apart(points[-1], points[-2]):
            return math.nan
        inner, outermost = points[-2:]
        gain = abs(inner.residual) - abs(outermost.residual)
        return (
            abs(outermost.residual * (outermost.value - inner.value)) / gain
            if gain > 0
            else math.nan
        )

    def _search_valley(self) -> Walk[None]:
        """Bisect around a turning point, where the output may have crossed between two probes."""
        line = self._line
        for _ in range(VALLEY_ROUNDS):
            if self._bracket() or not (self._worse(1) and self._worse(-1)):
                return
            values = [point.value for point in line.points]
            index = values.index(line.best.value)
            for ends in pairwise(values[index - 1 : index + 2]):
                yield from line.visit(midpoint(*ends))

    def _at_bound(self) -> tuple[LinePoint, LinePoint] | None:
        """The last two points before a bound, if the output there is within noise of its target."""
        for side, steps in self._sequences.items():
            points = self._line.points[::side]
            if len(points) < 2 or points[-1].value != steps.bound:
                continue
            inner, outermost = points[-2:]
            if (
                abs(outermost.residual) <= NOTICEABLE * outermost.error
                and self._root_distance(side) >= 0
            ):
                return (inner, outermost) if side > 0 else (outermost, inner)
        return None

    def _stuck(self) -> NoBracket:
        line, sequences = self._line, self._sequences
        end_failures = {
            steps.outermost: failure
            for steps in sequences.values()
            # A model may well be singular just at zero or at its bound, with nothing beyond.
            if steps.failed_at is not None and steps.failed_at not in (0, steps.bound)
            if (failure := line.failures[steps.failed_at])
        }
        unexplored = {side: self._far_end(side) for side in sequences if not self._exhausted(side)}
        values = [point.value for point in line.points] or [
            sequences[-1].outermost,
            sequences[1].outermost,
        ]
        best = line.origin
        if line.points:
            # Where noise alone makes a far point the best, a nearer one is the better guess.
            level = [point for point in line.points if not line.apart(point, line.best)]
            best = min(level, key=lambda point: abs(point.value - line.origin)).value
        line.position.x[line.parameter] = best
        narrow = values[-1] - values[0] < sequences[1].step
        hemmed_in = next(filter(None, line.failures.values()), None) if narrow else None
        return NoBracket(
            line.parameter, line.output, values, best, end_failures, unexplored, hemmed_in
        )
