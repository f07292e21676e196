"""Chooses what a plot of an output shows: against which parameter, and which points tried."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from simroot.core.result_data import Interval, ResultData, TriedPoint
from simroot.core.targets import Requirement
from simroot.display.content import has_root

#: A point lies on an output's curve while the other parameters move the output by less than this
#: share of what its own parameter does, or by less than their intervals allow.
SIDE_EFFECT = 0.2
#: A close-up reaches at least this many half-widths to each side, so that the interval stands
#: clear, and at most that many, so that it is still seen as a band.
LEAST_REACH, MOST_REACH = 4.0, 60.0
#: Points of a curve that are drawn with their intervals. More would be a thicket.
FIRM_POINTS = 8


class Dot(NamedTuple):
    """An output's estimate at one value of its parameter."""

    x: float
    y: float
    interval: Interval
    replications: int = 0
    #: Whether the other parameters that move the output were near their answers.
    on_curve: bool = True
    #: Whether it is among the points on the curve with most replications.
    firm: bool = False


@dataclass(frozen=True)
class Curve:
    """All that was seen of one output against one parameter."""

    parameter: str
    output: str
    target: Requirement
    #: Where the run ended. That is an answer only if `interval` is not `None`.
    end: Dot
    interval: Interval | None
    #: The half-width wanted.
    tolerance: float
    dots: list[Dot]
    #: Whether this is a close-up, and how many points it leaves out.
    close: bool = False
    hidden: int = 0

    @property
    def integer(self) -> bool:
        return isinstance(self.end.x, int)

    @property
    def has_band(self) -> bool:
        return self.interval is not None and self.interval[0] < self.interval[1]

    @property
    def firm(self) -> list[Dot]:
        return [dot for dot in self.dots if dot.firm]

    @property
    def rough(self) -> list[Dot]:
        return [dot for dot in self.dots if dot.on_curve and not dot.firm]

    @property
    def elsewhere(self) -> list[Dot]:
        return [dot for dot in self.dots if not dot.on_curve]

    def close_up(self) -> Curve:
        """The part near the answer, wide enough to show the output on both sides of its target."""
        if self.interval is None or not self.dots:
            return self
        low, high = self.interval
        unit = max((high - low) / 2, 0.5 if self.integer else self.tolerance)
        if not 0 < unit < math.inf:
            return self
        steps = {dot: (dot.x - self.end.x) / unit for dot in self.dots if dot.on_curve}
        reach = LEAST_REACH
        for side in (-1, 1):
            beside = {dot: side * s for dot, s in steps.items() if 0 < side * s <= MOST_REACH}
            clear = [distance for dot, distance in beside.items() if self._is_clear(dot)]
            reach = max(reach, min(clear, default=max(beside.values(), default=0.0)))
        near = [dot for dot, distance in steps.items() if abs(distance) <= 1.25 * reach]
        if all(dot.x == self.end.x for dot in near):
            return self
        return replace(self, dots=near, close=True, hidden=len(self.dots) - len(near))

    def _is_clear(self, dot: Dot) -> bool:
        """Whether a point is off the target by the whole length of its interval."""
        low, high = dot.interval
        seen_noise = low < high or self.end.interval[0] == self.end.interval[1]
        return seen_noise and abs(dot.y - self.target.level) > high - low


def curves_of(result: ResultData) -> list[Curve]:
    """A curve for each output, against the parameter that has most to do with it."""
    return [_curve(result, parameter, output) for output, parameter in _pairs(result).items()]


def _curve(result: ResultData, parameter: str, output: str) -> Curve:
    dots = [
        Dot(
            point.params[parameter],
            point.outputs[output],
            point.output_intervals[output],
            point.replications,
            _on_curve(result, point, parameter, output),
        )
        for point in result._details.points
        if math.isfinite(point.outputs[output])
    ]
    # An integer's neighbours are the evidence for it, so they are shown as in the table.
    beside = {
        found["value"]: Dot(found["value"], y, found["output_intervals"][output], firm=True)
        for found in result.neighbours.get(parameter, [])
        if math.isfinite(y := found["outputs"][output])
    }
    dots = [dot for dot in _with_firm_marked(dots) if not (dot.on_curve and dot.x in beside)]
    return Curve(
        parameter,
        output,
        result._requirements[output],
        Dot(result.params[parameter], result.outputs[output], result.output_intervals[output]),
        result.intervals[parameter] if has_root(result) else None,
        result.tolerance[parameter],
        [*dots, *beside.values()],
    )


def _with_firm_marked(dots: list[Dot]) -> list[Dot]:
    """Only replications decide which points stand out, never what they measured."""
    counts = sorted((dot.replications for dot in dots if dot.on_curve), reverse=True)
    least = min(counts[FIRM_POINTS] + 1, counts[0]) if len(counts) > FIRM_POINTS else 0
    return [dot._replace(firm=dot.on_curve and dot.replications >= least) for dot in dots]


def _on_curve(result: ResultData, point: TriedPoint, parameter: str, output: str) -> bool:
    shares = result._details.effects.get(output)
    changed = [name for name, value in point.params.items() if value != result.params[name]]
    others = [name for name in changed if name != parameter]
    # Nothing rules out the effect of an integer, or that of anything if none were measured.
    if not shares or any(isinstance(result.params[name], int) for name in others):
        return not others
    moves = {
        name: abs(share * (point.params[name] - result.params[name])) / _width(result, name)
        for name, share in shares.items()
    }
    own = moves.pop(parameter, 0.0)
    return sum(moves.values()) <= max(0.5, SIDE_EFFECT * own)


def _width(result: ResultData, parameter: str) -> float:
    """The step over which a parameter's share in an output was measured."""
    low, high = result.intervals[parameter]
    return high - low if 0 < high - low < math.inf else 1.0


def _pairs(result: ResultData) -> dict[str, str]:
    """A parameter for each output, each used once, so that every parameter is seen."""
    parameters, outputs = list(result.params), list(result.outputs)
    if len(parameters) == 1:
        return dict.fromkeys(outputs, parameters[0])
    from scipy.optimize import linear_sum_assignment

    effects = result._details.effects
    shares = np.abs([[effects.get(y, {}).get(x, 0.0) for x in parameters] for y in outputs])
    in_order = 1e-9 * np.eye(*shares.shape)  # settles it where no effect was seen
    rows, columns = linear_sum_assignment(np.nan_to_num(shares) + in_order, maximize=True)
    return {outputs[row]: parameters[column] for row, column in zip(rows, columns, strict=True)}
