"""Turns a `Solution`, which is arrays, into a `Result`, which has names and sentences."""

from __future__ import annotations

import math
import re
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from simroot.core.arrays import Array
from simroot.core.options import argument
from simroot.core.result_data import Details, TriedPoint
from simroot.core.targets import MISSED, Requirement
from simroot.errors import ModelError
from simroot.result import Result
from simroot.solver.findings import NotMonotone
from simroot.solver.integer_findings import NotRuledOut
from simroot.solver.problem import StoppingRule
from simroot.solver.sampler import Sampler
from simroot.solver.solution import Labels, Reading, Solution

#: A run that ends on its budget with less than this share spent says why.
NEARLY_ALL = 0.9
#: The line that follows the frames of a traceback: the exception's type and text.
EXCEPTION_LINE = re.compile(r"^  File .*\n(?: .*\n)*(\S.*)", re.MULTILINE)


def in_brief(failure: ModelError) -> str:
    """A failure that the answer does not rest on, in one line: values, seed and exception."""
    text = str(failure)
    return " ".join([text.partition("\n")[0], *EXCEPTION_LINE.findall(text)[-1:]])


@dataclass(frozen=True)
class BackedOff:
    """The model failed at probes that the answer does not depend on."""

    points: int
    first: ModelError

    def describe(self, labels: Labels) -> str:
        where = "one point" if self.points == 1 else f"{self.points} points"
        return (
            f"The model failed at {where} away from the answer, so the search backed off. "
            "Bounds would keep it from going there. If an unlucky draw was the cause, mend the "
            f"model instead. The first failure: {in_brief(self.first)}"
        )


class Reporter:
    """Keeps the history of a run, and words its solutions.

    A verb with more to report overrides `result_type`, `fields` and the two sentences. If a run
    ends before its method's first solution, they get a plain `Solution.unknown`.
    """

    result_type: type[Result] = Result

    def __init__(self, sampler: Sampler, labels: Labels, method: str, seed: int) -> None:
        self._sampler = sampler
        self._labels = labels
        self._method = method
        self._seed = seed
        self._began = time.monotonic()
        self._history: list[dict[str, float]] = []

    def record(self, solution: Solution) -> None:
        """Add an iteration to the history."""
        half_widths = self._named((solution.high - solution.low) / 2)
        self._history.append(
            {"iteration": len(self._history) + 1, "replications": self._sampler.used}
            | {f"params.{name}": value for name, value in self._params(solution.x).items()}
            | {f"half_width.{name}": value for name, value in half_widths.items()}
        )

    def result(self, solution: Solution, rule: StoppingRule, out_of_time: bool = False) -> Result:
        """The solution in the user's names and units."""
        warnings = list(solution.warnings)
        if failures := list(self._sampler.failures.values()):
            warnings.append(BackedOff(len(failures), failures[0]))
        sentences = [self._verdict(solution, rule, out_of_time)]
        sentences += [finding.describe(self._labels) for finding in solution.findings]
        return self.result_type(
            status=solution.status,
            message=" ".join(filter(None, sentences)),
            **self.fields(solution, rule),
            warnings=[warning.describe(self._labels) for warning in warnings],
            replications=self._sampler.used,
            seed=self._seed,
            confidence=rule.confidence,
            history=list(self._history),
            _details=Details(
                self._method,
                time.monotonic() - self._began,
                () if solution.status == "running" else self._points(rule),
                {} if solution.status == "running" else self._effects(solution),
                control_gains={
                    self._labels.outputs[output]: gain
                    for output, (_, gain) in self._sampler.control_gains.items()
                },
            ),
        )

    def fields(self, solution: Solution, rule: StoppingRule) -> dict[str, Any]:
        """The result's fields that hold the answer, as opposed to how the run went."""
        labels, low, high = self._labels, self._params(solution.low), self._params(solution.high)
        senses = self._sampler.problem.senses
        return {
            "params": self._params(solution.x),
            "intervals": {name: (low[name], high[name]) for name in labels.parameters},
            "tolerance": self._named(solution.tolerance),
            "covariance": solution.covariance,
            "targets": {
                name: Requirement(level, sense).written
                for name, level, sense in zip(labels.outputs, labels.levels, senses, strict=True)
            },
            **self._outputs(solution.reading),
            "neighbours": {
                labels.parameters[index]: [self._neighbour(solution, index, it) for it in beside]
                for index, beside in solution.neighbours.items()
            },
        }

    def converged_sentence(self, solution: Solution, rule: StoppingRule) -> str:
        """What `converged` promises. It opens the message."""
        if self._sampler.problem.integer.all():
            if any(isinstance(warning, NotMonotone) for warning in solution.warnings):
                return f"The answer holds locally, at {100 * rule.confidence:g}% confidence."
            but = ", to within the margin" if np.any(solution.low < solution.high) else ""
            return f"The answer is settled at {100 * rule.confidence:g}% confidence{but}."
        return f"Every {100 * rule.confidence:g}% interval is within its tolerance."

    def stopped_sentence(self, solution: Solution) -> str:
        """What the answer is worth if the run ended early."""
        problem = self._sampler.problem
        if np.any((solution.low > problem.low) | (solution.high < problem.high)):
            return "The intervals hold, but are wider than wanted."
        return "The answer had not been located yet, so the estimate is only a guess."

    def _verdict(self, solution: Solution, rule: StoppingRule, out_of_time: bool) -> str:
        """The sentence that opens the message, unless the findings say it all."""
        if solution.status == "converged":
            return self.converged_sentence(solution, rule)
        if solution.status not in ("budget", "interrupted"):
            return ""
        cause, remedy = "The run was interrupted", ""
        if solution.status == "budget":
            spent, limit = ("time", "max_time") if out_of_time else ("budget", "max_replications")
            cause, remedy = f"The {spent} ran out", f" Raise {argument(limit)} to go further."
        used = self._sampler.used
        cause += f" after {used:,} replication{'s' * (used != 1)}"
        if remedy and not out_of_time and used < NEARLY_ALL * rule.max_replications:
            cause += ", as the next step needs more than are left"
        return f"{cause}. {self.stopped_sentence(solution)}{remedy}"

    def _named(self, values: Array) -> dict[str, float]:
        return dict(zip(self._labels.parameters, values.tolist(), strict=True))

    def _params(self, x: Array) -> dict[str, float]:
        named = zip(self._named(x).items(), self._sampler.problem.integer, strict=True)
        return {
            name: int(value) if whole and value.is_integer() else value
            for (name, value), whole in named
        }

    def _outputs(self, reading: Reading) -> dict[str, Any]:
        labels = self._labels
        found = {name: labels.estimate(i, reading) for i, name in enumerate(labels.outputs)}
        return {
            "outputs": {name: estimate.value for name, estimate in found.items()},
            "output_intervals": {name: (low, high) for name, (_, low, high) in found.items()},
        }

    def _neighbour(self, solution: Solution, parameter: int, reading: Reading) -> dict[str, Any]:
        """The outputs at a whole number beside the answer.

        Where the sequential test has not ruled it out, each interval is stretched to its limit.
        A pilot sample or a percentile has a fixed-sample interval, which could show a verdict
        that the test does not accept.
        """
        value, found = int(reading.x[parameter]), self._outputs(reading)
        if solution.low[parameter] <= value <= solution.high[parameter]:
            labels, intervals = self._labels, found["output_intervals"]
            targets = zip(labels.outputs, labels.levels, self._sampler.problem.senses, strict=True)
            doubts = [it for it in solution.findings if isinstance(it, NotRuledOut)]
            undecided = {it.output for it in doubts if np.array_equal(it.neighbour.x, reading.x)}
            for output, (name, level, sense) in enumerate(targets):
                low, high = intervals[name]
                if output in undecided or Requirement(level, sense).verdict((low, high)) == MISSED:
                    beyond = math.nextafter(level, level - sense * (1 + abs(level)))
                    intervals[name] = min(low, level, beyond), max(high, level, beyond)
        return {"value": value, **found}

    def _points(self, rule: StoppingRule) -> tuple[TriedPoint, ...]:
        points = []
        for visit in self._sampler.visits.values():
            reading = Reading.student(visit.x, visit, self._sampler.problem.target, rule.confidence)
            outputs = self._outputs(reading)
            points.append(TriedPoint(self._params(visit.x), **outputs, replications=visit.count))
        return tuple(points)

    def _effects(self, solution: Solution) -> dict[str, dict[str, float]]:
        """How far each parameter, moved across its own interval, moves each output."""
        if solution.jacobian is None:
            return {}
        width = solution.high - solution.low
        step = np.where(np.isfinite(width) & (width > 0), width, 1.0)
        effects = {}
        for name, moves in zip(self._labels.outputs, solution.jacobian * step, strict=True):
            shares = self._named(moves / (np.abs(moves).sum() or 1.0))
            effects[name] = {parameter: share for parameter, share in shares.items() if share}
        return effects
