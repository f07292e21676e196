"""Restricts a problem to some parameters and outputs, so that any method can solve that part."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from simroot.core.arrays import Array
from simroot.errors import ModelError
from simroot.solver.oracle import Block, Oracle, Request
from simroot.solver.problem import Problem, StoppingRule
from simroot.solver.sampler import Sampler
from simroot.solver.solution import Finding, Labels, Reading, Solution
from simroot.stats.moments import OutputRows


class Subproblem(Sampler):
    """Some of the parameters and outputs of `parent`, with the other parameters held at `x`.

    It starts from `x`, shares the parent's budget and random numbers, and is its own oracle.
    """

    def __init__(
        self, parent: Sampler, x: Array, parameters: Sequence[int], outputs: Sequence[int]
    ) -> None:
        self.parent, self.held = parent, x.copy()
        self.parameters, self.outputs = list(parameters), list(outputs)
        whole, chosen = parent.problem, self.parameters
        part = Problem(
            x[chosen],
            whole.low[chosen],
            whole.high[chosen],
            whole.integer[chosen],
            whole.target[self.outputs],
            tuple(whole.senses[output] for output in outputs),
        )
        super().__init__(cast(Oracle, self), part, parent.budget)
        self.largest_block = parent.largest_block

    @property
    def replications(self) -> int:
        return self.parent.used

    @property
    def remaining(self) -> int:
        return self.parent.remaining

    def fresh(self, size: int) -> list[Block]:
        return self.parent.fresh(size)

    def __call__(self, requests: Sequence[Request]) -> list[OutputRows | ModelError]:
        outcomes = self.parent.output_rows(
            [Request(self.embedded(x), block) for x, block in requests]
        )
        return [o if isinstance(o, ModelError) else self._picked(o[0]) for o in outcomes]

    def note_control_gains(self, count: int, gains: Mapping[int, float]) -> None:
        self.parent.note_control_gains(count, {self.outputs[j]: gains[j] for j in gains})

    def adopt(self, rule: StoppingRule) -> StoppingRule:
        """Take on the parent's deadline, and return the part of `rule` that applies here."""
        self.deadline = self.parent.deadline
        tol = tuple(rule.tol[parameter] for parameter in self.parameters)
        margin = rule.margin and tuple(rule.margin[output] for output in self.outputs)
        return replace(rule, tol=tol, margin=margin)

    def embedded(self, values: Array) -> Array:
        """The parent's point that `values` stands for."""
        return spliced(self.held, self.parameters, values)

    def labels(self, labels: Labels) -> Labels:
        """The parent's labels for this subproblem's parameters and outputs."""
        return Labels(
            [labels.parameters[parameter] for parameter in self.parameters],
            [labels.outputs[output] for output in self.outputs],
            [labels.levels[output] for output in self.outputs],
            lambda j, x, estimate: labels.in_units(self.outputs[j], self.embedded(x), estimate),
        )

    def lifted(self, part: Solution, rest: Solution) -> Solution:
        """`rest`, a solution of the parent's problem, with `part` written into it."""
        mine, outputs, covariance = self.parameters, self.outputs, rest.covariance.copy()
        covariance[np.ix_(mine, mine)] = part.covariance
        shape = rest.reading.value.size, rest.x.size
        jacobian = np.zeros(shape) if rest.jacobian is None else rest.jacobian.copy()
        if part.jacobian is not None:
            jacobian[np.ix_(outputs, mine)] = part.jacobian
        columns = zip(rest.reading, (mine, outputs, outputs, outputs), part.reading, strict=True)
        return Solution(
            part.status,
            Reading(*(spliced(*column) for column in columns)),
            spliced(rest.low, mine, part.low),
            spliced(rest.high, mine, part.high),
            spliced(rest.tolerance, mine, part.tolerance),
            covariance,
            jacobian,
            rest.neighbours,
            [*rest.findings, *(_Lifted(finding, self) for finding in part.findings)],
            [*rest.warnings, *(_Lifted(warning, self) for warning in part.warnings)],
            [*rest.notices, *(_Lifted(notice, self) for notice in part.notices)],
        )

    def _picked(self, output_rows: OutputRows) -> OutputRows:
        weights = None if output_rows.weights is None else output_rows.weights[:, self.outputs]
        return OutputRows(output_rows.amounts[:, self.outputs], weights, output_rows.controls)


@dataclass(frozen=True)
class _Lifted:
    """A finding about a subproblem, described with the parent's labels."""

    finding: Finding
    origin: Subproblem

    def describe(self, labels: Labels) -> str:
        return self.finding.describe(self.origin.labels(labels))


def spliced(whole: Array, places: Sequence[int], values: Array) -> Array:
    """A copy of `whole` with `values` at `places`."""
    copy = np.array(whole, dtype=float)
    copy[list(places)] = values
    return copy
