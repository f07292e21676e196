"""What a method knows after an iteration, still as arrays, and how it is put into words."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from simroot.core.arrays import Array
from simroot.core.result_data import Status
from simroot.solver.problem import Problem, StoppingRule
from simroot.stats.intervals import Estimate


class Reading(NamedTuple):
    """Every output at the point `x`, with its interval."""

    x: Array
    value: Array
    low: Array
    high: Array

    @classmethod
    def around(cls, x: Array, value: Array, half_width: Array) -> Reading:
        return cls(x, value, value - half_width, value + half_width)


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

    @property
    def x(self) -> Array:
        return self.reading.x

    @classmethod
    def unknown(cls, problem: Problem, rule: StoppingRule, x: Array) -> Solution:
        """A guess, of which nothing is known but that the root lies within the bounds."""
        nothing = np.full(problem.target.size, np.nan)
        reading = Reading(x, nothing, nothing, nothing)
        covariance = np.full((x.size, x.size), np.nan)
        return cls("running", reading, problem.low, problem.high, rule.tolerance(x), covariance)


class Method(Protocol):
    """A way to solve a problem, made from a `Sampler`."""

    def iterate(self, rule: StoppingRule) -> Iterator[Solution]:
        """Yield a `running` solution after each iteration, and last one with a final status.

        `OutOfBudget` or Ctrl-C may end it at any step, and the last solution yielded is then the
        answer, so each must be true as it stands. A later call carries on toward a new goal.
        """
