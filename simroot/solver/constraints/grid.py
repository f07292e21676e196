"""Discretises one real parameter, so that the integer search can be applied to it."""

from __future__ import annotations

from dataclasses import is_dataclass, replace

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.integer_findings import CannotRunAtZero, FalseZero, NeighbourMisses, NotRuledOut
from simroot.solver.problem import Problem, StoppingRule
from simroot.solver.sampler import Sampler
from simroot.solver.solution import Finding, Reading, Solution
from simroot.solver.subproblems import Subproblem

#: Steps between two bounds, at least, however loose the tolerance.
LEAST_COUNTS = 128
#: Findings that make no sense for a real parameter, and are dropped.
OF_WHOLE_NUMBERS = (NeighbourMisses, NotRuledOut, CannotRunAtZero, FalseZero)


class Grid(Subproblem):
    """The parameter as a count of `step`s from zero. The outermost counts stand for its bounds."""

    def __init__(self, parent: Sampler, x: Array, step: float) -> None:
        whole = parent.problem
        super().__init__(parent, x, [0], range(whole.target.size))
        self.step = step
        low, high = np.floor(whole.low / step), np.ceil(whole.high / step)
        start = np.rint(x / step)
        self.problem = Problem(start, low, high, np.array([True]), whole.target, whole.senses)

    def embedded(self, values: Array) -> Array:
        whole, counts = self.parent.problem, self.problem
        outermost = [values <= counts.low, values >= counts.high]
        return np.select(outermost, [whole.low, whole.high], whole.clip(values * self.step))

    def adopt(self, rule: StoppingRule) -> StoppingRule:
        """A margin is for whole numbers only: here the tolerance ends a close call."""
        return replace(super().adopt(rule), margin=())

    def solution(self, counted: Solution, rule: StoppingRule) -> Solution:
        """`counted` in the parameter's own units, with its interval out to a value that misses."""
        reading, tight = self._reading(counted.reading), tight_end(counted)
        kept = [each for each in counted.findings if not isinstance(each, OF_WHOLE_NUMBERS)]
        return replace(
            counted,
            reading=reading,
            low=self.embedded(np.minimum(counted.low, tight)),
            high=self.embedded(np.maximum(counted.high, tight)),
            tolerance=rule.tolerance(reading.x),
            jacobian=None if counted.jacobian is None else counted.jacobian / self.step,
            neighbours={},
            findings=[self._finding(each) for each in kept],
            warnings=[self._finding(each) for each in counted.warnings],
            notices=(),
        )

    def _reading(self, counted: Reading) -> Reading:
        return counted._replace(x=self.embedded(counted.x))

    def _finding(self, counted: Finding) -> Finding:
        changes: dict[str, object] = {}
        if reading := getattr(counted, "reading", None):
            changes["reading"] = self._reading(reading)
        if readings := getattr(counted, "readings", None):
            changes["readings"] = [self._reading(reading) for reading in readings]
        if span := getattr(counted, "span", None):
            changes["span"] = tuple(self.embedded(np.array(span)).tolist())
        assert is_dataclass(counted) and not isinstance(counted, type)
        return replace(counted, **changes)


def first_step(problem: Problem, rule: StoppingRule) -> float:
    """The first grid's step: half the tolerance, so that one undecided count is within it."""
    span = problem.high - problem.low
    size = np.abs(problem.start) if problem.start else np.minimum(span, 1)
    return float(min(rule.tolerance(size) / 2, span / LEAST_COUNTS)[0])


def tight_end(counted: Solution) -> Array:
    """The count just past the interval, away from the answer: the last one known to miss."""
    if counted.low == counted.high:
        beside = counted.neighbours.get(0)
        return beside[0].x if beside else counted.x
    return counted.low - 1 if counted.x == counted.high else counted.high + 1
