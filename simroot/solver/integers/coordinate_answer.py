"""Turns the tests along one integer parameter into an answer: status, interval and findings."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from simroot.core.result_data import Status
from simroot.errors import ModelError
from simroot.solver.findings import NoEffect, NotMonotone, Undefined, Unreachable, failed_all_around
from simroot.solver.integer_findings import (
    BothSides,
    CannotRunAtZero,
    EquallyNear,
    FalseZero,
    NeighbourMisses,
    NotRuledOut,
    PassedOver,
)
from simroot.solver.integers.coordinate import Coordinate
from simroot.solver.integers.nearest import NearestSearch
from simroot.solver.limit_findings import Binds, Conflict, HoldsAtBound, NoTightest
from simroot.solver.sequential.record import CLEAR
from simroot.solver.solution import Cause, Diagnosis, Finding, Reading


@dataclass(frozen=True)
class CoordinateAnswer:
    """The value to report, which is a safe one if any is known, with its explanation."""

    status: Status
    value: float
    interval: tuple[float, float]
    neighbours: tuple[Reading, ...] = ()
    findings: tuple[Finding, ...] = ()
    warnings: tuple[Finding, ...] = ()
    #: A failure of the model that may hide the true answer, and so must be raised.
    failure: ModelError | None = None
    diagnosis: Diagnosis | None = None


def read_answer(line: Coordinate, finished: bool) -> CoordinateAnswer:
    """The answer so far, or the final one if there is nothing left to run."""
    found = _ending(line) if finished else _so_far(line)
    reversal = line.reversal if line.reversal and line.reversal.confirmed else None
    if not (reversal or line.contradicted):
        return found
    output = reversal.output if reversal else line.assigned.own[0]
    readings = [_reading(line, value) for value in reversal.values] if reversal else []
    warning = NotMonotone(line.axis.index, output, readings)
    # With no miss beside it, an answer rests on the assumed direction alone.
    if line.contradicted or reversal and (reversal.material or finished and line.missed is None):
        diagnosis = Diagnosis(Cause.NOT_MONOTONE, line.axis.index, output)
        found = _no_answer(line, "flat" if finished else "running", found.value, warning)
        return replace(found, warnings=(warning,), diagnosis=diagnosis)
    return replace(found, findings=(*found.findings, warning), warnings=(warning,))


def _interval(line: Coordinate) -> tuple[float, float]:
    """The values that are not proved to be too tight or needlessly loose."""
    way, axis = line.direction, line.axis
    tight = axis.bound(-way) if line.ruled_out is None else line.ruled_out + way
    loose = axis.bound(way) if line.met is None else line.met
    low, high = sorted((tight, loose)) if line.hinted else (axis.low, axis.high)
    return max(low, axis.low), min(high, axis.high)


def _so_far(line: Coordinate) -> CoordinateAnswer:
    way, axis, interval = line.direction, line.axis, _interval(line)
    if isinstance(line, NearestSearch):
        value = min(max(line.likely, interval[0]), interval[1])
        return CoordinateAnswer("running", value, interval, _beside(line, value, -1, 1))
    value = _safest_guess(line) if line.met is None else line.met
    found = CoordinateAnswer("running", value, interval, _beside(line, value, -way))
    if line.met is None or value - way not in (*line.open, *line.passed_over):
        return found
    worst = _worst(line, value - way)
    finding = NotRuledOut(axis.index, worst, _reading(line, value), found.neighbours[0])
    return replace(found, findings=(finding,))


def _safest_guess(line: Coordinate) -> float:
    """With nothing proved, the tightest value that seems to meet the targets with room to spare."""
    if line.above is None or line.likely != line.above:
        return line.likely
    hopeful = line.values[line.values.index(line.above) :]
    rooms = {value: min(line.z_scores(value)[line.counted].min(), CLEAR) for value in hopeful}
    return max(rooms, key=rooms.__getitem__)


def _ending(line: Coordinate) -> CoordinateAnswer:
    axis, met = line.axis, line.met
    if not line.values:
        lost = _no_answer(line, "flat", line.origin, Undefined(axis.index, line.assigned.own[0]))
        return replace(lost, failure=line.tester.failure(line.point(line.origin)))
    if line.indifferent:
        return _no_effect(line)
    if isinstance(line, NearestSearch) and (span := line.plateau()):
        value = min(max(line.likely, span[0]), span[1])
        return _no_answer(line, "flat", value, EquallyNear(axis.index, line.assigned.own[0], span))
    if line.missed is not None and line.conflicts(line.missed):
        return _conflict(line, line.missed, _worst(line, line.missed))
    if met is None or line.missed is None:
        return _without_bracket(line)
    return _bracketed(line, met)


def _bracketed(line: Coordinate, value: float) -> CoordinateAnswer:
    """The value meets its targets, and the next one misses, is undefined or fails."""
    index, answer = line.axis.index, _reading(line, value)
    neighbour = value - line.direction
    if neighbour in line.passed_over:
        finding = PassedOver(index, _worst(line, neighbour), answer, _reading(line, neighbour))
        sides = (-1, 1) if isinstance(line, NearestSearch) else (-line.direction,)
        beside = _beside(line, value, *sides)
        return CoordinateAnswer("converged", value, _interval(line), beside, (finding,))
    if isinstance(line, NearestSearch):
        beside = _beside(line, value, -1, 1)
        found = _settled(value, BothSides(index, line.assigned.own[0], answer, beside))
        failure = line.tester.failure(line.point(value - 1)) if value != 1 else None
        return replace(found, neighbours=beside, failure=failure)
    if failure := line.tester.failure(line.point(neighbour)):
        found = _settled(value, CannotRunAtZero(index))
        return found if neighbour == 0 else replace(found, failure=failure)
    binding, missing = _worst(line, neighbour), _reading(line, neighbour)
    if neighbour in line.holes and not np.isnan(missing.value[line.own]).any():
        return _settled(value, FalseZero(index))
    if line.conflicts(value):
        return _conflict(line, value, binding)
    several = len(line.assigned.own) > 1 or binding not in line.assigned.own
    findings = [Binds(index, binding)] * several + [
        NeighbourMisses(index, binding, answer, missing)
    ]
    return replace(_settled(value, *findings), neighbours=(missing,))


def _without_bracket(line: Coordinate) -> CoordinateAnswer:
    """The answer when all the values that can be tried lie on one side of the target."""
    axis, own, exact = line.axis, line.assigned.own, isinstance(line, NearestSearch)
    side = line.direction if line.met is None else -line.direction
    end = line.end(side)
    at_bound, at_wall = end == axis.bound(side), end + side in line.holes
    undefined_beyond = at_wall and not line.tester.failure(line.point(end + side))
    at_rest = line.saturated and (at_bound or at_wall) and not exact
    if not (line.sure or at_rest or (undefined_beyond and line.met is not None and not exact)):
        return _no_effect(line)
    if line.met is None or (isinstance(line, NearestSearch) and line.residual_bounds(end)[0] > 0):
        return _unreachable(line, end, side)
    if exact or (at_wall and not line.conflicts(end)):
        return _bracketed(line, end)
    if (line.verdicts(end)[line.own] < 0).any():
        return _unreachable(line, end, side)
    if at_bound:
        found = _settled(end, HoldsAtBound(axis.index, own, _reading(line, end), side, line.sure))
        cause = Cause.NO_CROSSING if line.sure else Cause.NO_EFFECT
        return replace(found, diagnosis=Diagnosis(cause, axis.index, own[0], side))
    return _no_answer(line, "flat", end, NoTightest(axis.index, own, _reading(line, end)))


def _conflict(line: Coordinate, value: float, binding: int) -> CoordinateAnswer:
    finding = Conflict(line.axis.index, binding, line.conflicts(value)[0], _reading(line, value))
    return _no_answer(line, "unreachable", value, finding)


def _no_effect(line: Coordinate) -> CoordinateAnswer:
    finding = NoEffect([line.axis.index], line.assigned.own, (min(line.values), max(line.values)))
    found = _no_answer(line, "flat", line.origin, finding)
    failures = [line.tester.failure(line.point(value)) for value in line.holes if value]
    hemmed_in = max(line.values) - min(line.values) < line.first_step
    failure = next(filter(None, failures), None) if hemmed_in else None
    return replace(found, failure=failure and failed_all_around(failure))


def _unreachable(line: Coordinate, end: float, side: int) -> CoordinateAnswer:
    axis = line.axis
    missed = np.flatnonzero(line.own & (line.verdicts(end) < 0)).tolist()
    output = missed[0] if missed else _worst(line, end)
    bound = side if math.isfinite(axis.bound(side)) else 0
    finding = Unreachable(axis.index, output, _reading(line, end), bound, (axis.low, axis.high))
    failure = line.tester.failure(line.point(end + side)) if end + side else None
    return replace(_no_answer(line, "unreachable", end, finding), failure=failure)


def _settled(value: float, *findings: Finding) -> CoordinateAnswer:
    return CoordinateAnswer("converged", value, (value, value), findings=findings)


def _no_answer(
    line: Coordinate, status: Status, value: float, finding: Finding
) -> CoordinateAnswer:
    """An ending with no answer, whose interval is the parameter's bounds."""
    return CoordinateAnswer(status, value, (line.axis.low, line.axis.high), findings=(finding,))


def _worst(line: Coordinate, value: float) -> int:
    """The output that misses its target most clearly at `value`, or comes nearest to that."""
    counted = np.flatnonzero(line.counted)
    z_scores = line.z_scores(value) if value in line.records else np.zeros(line.own.size)
    return int(counted[np.lexsort([z_scores[counted], line.verdicts(value)[counted]])[0]])


def _reading(line: Coordinate, value: float) -> Reading:
    return line.tester.reading(line.point(value))


def _beside(line: Coordinate, value: float, *sides: int) -> tuple[Reading, ...]:
    tried = [value + side for side in sides if line.tester.record(line.point(value + side))]
    return tuple(_reading(line, other) for other in tried)
