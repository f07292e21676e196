"""Narrows a bracket on one sample path: the paper's step 3.1.3.

It uses false position while that makes good progress, and bisection otherwise. It stops when both
ends are within noise of the target. If the bracket becomes far narrower than the tolerance while
the outputs at its ends stay apart, it reports a suspected jump.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from simroot.solver.roots.search.line import NOTICEABLE, Line, LinePoint, midpoint, secant
from simroot.solver.roots.search.walks import Walk

#: A bracket this share of the tolerance wide, with its outputs still apart, suggests a jump.
JUMP_RESOLUTION = 1 / 16
#: Below this many replications, probes are cheap enough to tell a jump from a very steep rise.
CHEAP_SIZE = 256
#: A jump is suspected if the bracket has narrowed by this factor and the rise has not halved.
JUMP_NARROWING = 8
#: Failures inside a bracket before they count as being at the root.
HOLES = 8
#: Rare events expected at the root before a sample can show where the root is.
EVENTS = 2.5


@dataclass(frozen=True)
class Crossing:
    """The output crosses its target. Locating the crossing needs `size` replications a probe."""

    size: float = 0


@dataclass(frozen=True)
class SuspectedJump:
    """The output seems to jump over its target between two values."""

    parameter: int
    output: int
    below: float
    above: float


class Bisection:
    """A bracket that shrinks, by interpolation while that gains and otherwise by halving."""

    def __init__(self, line: Line, low: LinePoint, high: LinePoint) -> None:
        self._line, self._low, self._high = line, low, high
        self._first_width = high.value - low.value
        #: The bracket as it was when the rise across it last halved.
        self._width, self._rise = self._first_width, abs(high.residual - low.residual)
        self._size = low.probe.moments.count

    def narrow(self) -> Walk[Crossing | SuspectedJump]:
        """Shrink the bracket until noise hides the rest, and note the root in the position."""
        line, position = self._line, self._line.position
        j, i = line.parameter, line.output
        if self._low.residual * self._high.residual >= 0:
            return self._crossed(min(self._low, self._high, key=lambda end: abs(end.residual)))
        if exact := [p for p in line.points if self._low.value < p.value < self._high.value]:
            return self._crossed(exact[0])
        # An end on a plateau says nothing of how far the plateau reaches, so it gets a closer look.
        interpolate, spare = True, 2 if self._size <= 8 else 1
        first_residual = min(abs(self._low.residual), abs(self._high.residual))
        while True:
            low, high = ends = self._low, self._high
            constant = [bool(end.probe.moments.constant[i]) for end in ends]
            if self._within_noise():
                spare -= 1
                if spare < 0 or not any(constant):
                    return self._crossed()
            if high.value - low.value <= self._resolution():
                position.x[j] = high.value
                return SuspectedJump(j, i, low.value, high.value)
            point = yield from line.visit(self._split(interpolate and constant[0] == constant[1]))
            if point is None:
                if self._undefined_at_root():
                    return self._crossed()
                continue
            left = abs(point.residual) / min(abs(low.residual), abs(high.residual))
            interpolate = (
                left < 0.5
                or not interpolate
                and point.residual not in (low.residual, high.residual)
            )
            same_side = (point.residual > 0) == (low.residual > 0)
            self._low, self._high = (point, high) if same_side else (low, point)
            if abs(point.residual) < 0.3 * first_residual:
                position.jacobian[i, j] = secant(self._low, self._high)
                if position.settled(point.probe, i, j):
                    return self._crossed(point)

    def _within_noise(self) -> bool:
        """Whether both ends may be on the target, unless the output between them seems to jump."""
        low, high = ends = self._low, self._high
        width, rise = high.value - low.value, abs(high.residual - low.residual)
        if rise < self._rise / 2:
            self._width, self._rise = width, rise
        errors = [self._error(end) for end in ends]
        if width < self._width / JUMP_NARROWING and rise > NOTICEABLE * math.hypot(*errors):
            return False
        return all(
            abs(e.residual) <= NOTICEABLE * error for e, error in zip(ends, errors, strict=True)
        )

    def _extremes(self) -> tuple[float, float]:
        """The least and the greatest residual of any replication at either end."""
        i, samples = self._line.output, (self._low.probe.moments, self._high.probe.moments)
        least = min(moments.least[i] / moments.weight[i] for moments in samples)
        return least, max(moments.most[i] / moments.weight[i] for moments in samples)

    def _error(self, end: LinePoint) -> float:
        """The standard error at one end. An end with no event yet borrows the other's range."""
        if end.error or not (self._low.error or self._high.error):
            return end.error
        least, most = self._extremes()
        return math.sqrt(max(-least * most, 0) / self._size)

    def _resolution(self) -> float:
        """The bracket's width at which a remaining rise counts as a jump."""
        position, (small, large) = (
            self._line.position,
            sorted(map(abs, (self._low.value, self._high.value))),
        )
        given = position.rule.tol[self._line.parameter]
        tolerance = position.rule.rtol * small if math.isnan(given) else given
        share = min(JUMP_RESOLUTION, (self._size / CHEAP_SIZE) ** 4)
        floor = max(1e-18 * self._first_width, 8 * math.ulp(large))
        return max(share * min(tolerance, self._first_width), floor)

    def _holes(self) -> list[float]:
        return sorted(v for v in self._line.failures if self._low.value < v < self._high.value)

    def _split(self, interpolate: bool) -> float:
        low, high = self._low, self._high
        if holes := self._holes():
            sides = (low.value, holes[0]), (holes[-1], high.value)
            return midpoint(*max(sides, key=lambda side: side[1] - side[0]))
        guess = low.value - low.residual / secant(low, high)
        usable = interpolate and low.value < guess < high.value
        return guess if usable else midpoint(low.value, high.value)

    def _undefined_at_root(self) -> bool:
        """Whether the output is undefined all around the root. If the model fails there, raises."""
        holes = self._holes()
        if len(holes) >= HOLES and (failure := self._line.failures[holes[len(holes) // 2]]):
            raise failure
        return len(holes) >= HOLES

    def _crossed(self, nearest: LinePoint | None = None) -> Crossing:
        """Record the root, its slope and a step size in the position."""
        position, j, i = self._line.position, self._line.parameter, self._line.output
        low, high = self._low, self._high
        lower, higher = self._clear_span()
        slope, width = secant(lower, higher) or secant(low, high), higher.value - lower.value
        position.jacobian[i, j] = slope
        variance = self._size * (nearest.error if nearest else max(low.error, high.error)) ** 2
        if nearest:
            position.x[j] = nearest.value
            exact = position.rule.tolerance(position.x)[j] or width / 100
            position.step[j] = min(width, math.sqrt(variance) / abs(slope) or exact)
        else:
            root = low.value - low.residual / secant(low, high)
            position.x[j], position.step[j] = min(max(root, low.value), high.value), width / 2
        one, other = low.probe.moments, high.probe.moments
        tied = one.least[i] == other.least[i] or one.most[i] == other.most[i]
        least, most = self._extremes()
        if not (least < 0 < most and (tied or one.constant[i] or other.constant[i])):
            return Crossing()
        return Crossing(EVENTS * min(variance, -least * most) / min(-least, most) ** 2)

    def _clear_span(self) -> tuple[LinePoint, LinePoint]:
        """The closest points around the bracket between which the output rises beyond noise."""
        low, high, points = self._low, self._high, self._line.points
        noise = math.sqrt(2) * min(self._error(low), self._error(high))
        while abs(high.residual - low.residual) < NOTICEABLE * noise:
            wider = [(point, high) for point in points if point.value < low.value][-1:]
            wider += [(low, point) for point in points if point.value > high.value][:1]
            if not wider:
                break
            low, high = min(wider, key=lambda pair: pair[1].value - pair[0].value)
        return low, high
