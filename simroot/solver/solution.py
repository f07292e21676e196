"""A method's answer after an iteration, as arrays, and the labels that put it into words."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple, Protocol

import numpy as np

from simroot.core.arrays import Array
from simroot.core.result_data import Status
from simroot.solver.problem import Problem, StoppingRule
from simroot.stats.intervals import Estimate, t_quantile


class ResidualSample(Protocol):
    """The replications at one point: their number, mean residuals and standard errors."""

    @property
    def count(self) -> int: ...
    @property
    def residual(self) -> Array: ...
    @property
    def error(self) -> Array: ...


class Reading(NamedTuple):
    """Every output at the point `x`, with its interval."""

    x: Array
    value: Array
    low: Array
    high: Array

    @classmethod
    def around(cls, x: Array, value: Array, half_width: Array) -> Reading:
        return cls(x, value, value - half_width, value + half_width)

    @classmethod
    def student(cls, x: Array, sample: ResidualSample, target: Array, confidence: float) -> Reading:
        """The means of `sample` with Student intervals, which are infinite for one replication."""
        error = sample.error if sample.count > 1 else np.full_like(target, np.inf)
        half_width = t_quantile(confidence, sample.count - 1) * error
        return cls.around(x, target + sample.residual, half_width)


def _as_measured(output: int, x: Array, estimate: Estimate) -> Estimate:
    return estimate


@dataclass(frozen=True)
class Labels:
    """The user's words for the solver's rows and columns."""

    parameters: Sequence[str]
    outputs: Sequence[str]
    #: Each target's level as the user gave it, which for a percentile is not the solver's.
    levels: Sequence[float]
    #: Turns the solver's estimate of one output at a point into the user's units.
    in_units: Callable[[int, Array, Estimate], Estimate] = _as_measured

    def estimate(self, output: int, reading: Reading) -> Estimate:
        """One output of a reading, in the user's units."""
        numbers = (float(column[output]) for column in (reading.value, reading.low, reading.high))
        return self.in_units(output, reading.x, Estimate(*numbers))


class Finding(Protocol):
    """Something that the user must be told."""

    def describe(self, labels: Labels) -> str:
        """What happened, in the user's names, and what to do next."""


class Cause(Enum):
    """Why a search ended without an ordinary root."""

    #: The output stays on one side of its target.
    NO_CROSSING = auto()
    NO_EFFECT = auto()
    NOT_MONOTONE = auto()
    #: The output equals its target over a range of the parameter.
    PLATEAU = auto()
    JUMP = auto()


class Diagnosis(NamedTuple):
    """A `Cause` with its place. Methods that build on others act on this, never on findings."""

    cause: Cause
    parameter: int
    output: int
    #: For `NO_CROSSING`, the bound that was reached: -1 for the lower, 1 for the upper, or 0.
    bound: int = 0
    #: For `JUMP`, the outputs just below and just above it.
    sides: tuple[Reading, ...] = ()


@dataclass(frozen=True)
class Solution:
    """The best answer so far. `reading.x` is the estimate, and `low` to `high` its interval."""

    status: Status
    reading: Reading
    low: Array
    high: Array
    tolerance: Array
    covariance: Array
    #: The Jacobian J, a row for each output, with zero where no effect was seen.
    jacobian: Array | None = None
    #: For each integer parameter, the outputs at the whole numbers beside the answer.
    neighbours: Mapping[int, Sequence[Reading]] = field(default_factory=dict)
    #: They make up the message, after the sentence that `converged` or `budget` always has.
    findings: Sequence[Finding] = ()
    warnings: Sequence[Finding] = ()
    #: Advice to show while the run goes on.
    notices: Sequence[Finding] = ()
    diagnosis: Diagnosis | None = None

    @property
    def x(self) -> Array:
        return self.reading.x

    @classmethod
    def unknown(cls, problem: Problem, rule: StoppingRule, x: Array) -> Solution:
        """A guess `x`, with the bounds as its interval and no outputs."""
        nothing = np.full(problem.target.size, np.nan)
        reading = Reading(x, nothing, nothing, nothing)
        covariance = np.full((x.size, x.size), np.nan)
        return cls("running", reading, problem.low, problem.high, rule.tolerance(x), covariance)


class Method(Protocol):
    """A way to solve a problem, made from a `Sampler`."""

    def iterate(self, rule: StoppingRule) -> Iterator[Solution]:
        """Yield a `running` solution after each iteration, and last one with a final status.

        `OutOfBudget` or Ctrl-C may end it at any step, and the last solution yielded is then the
        answer, so each must be true as it stands. A later call carries on toward a new rule.
        """
