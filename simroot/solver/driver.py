"""Runs a method to its end, and reports each iteration as a `Result`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from simroot.core.budget import Budget, OutOfBudget
from simroot.core.result_data import Status
from simroot.result import Result
from simroot.solver.oracle import Oracle
from simroot.solver.problem import Problem, StoppingRule
from simroot.solver.reporting import Reporter
from simroot.solver.sampler import Sampler
from simroot.solver.solution import Labels, Method, Solution


@dataclass(frozen=True)
class Algorithm:
    """What a verb brings to the solver: its method, and the reporter that words its solutions."""

    name: str
    method: Callable[[Sampler, Labels], Method]
    reporter: type[Reporter] = Reporter


class Solver:
    """Solves one problem. `run` may be called again, to continue under a stricter rule."""

    def __init__(
        self,
        oracle: Oracle,
        problem: Problem,
        labels: Labels,
        algorithm: Algorithm,
        seed: int,
        budget: Budget | None = None,
    ) -> None:
        self._sampler = Sampler(oracle, problem, budget or Budget())
        self._method = algorithm.method(self._sampler, labels)
        self._reporter = algorithm.reporter(self._sampler, labels, algorithm.name, seed)
        self._labels = labels
        self._latest: Solution | None = None

    def run(
        self,
        rule: StoppingRule,
        deadline: float = math.inf,
        callback: Callable[[Result], object] | None = None,
    ) -> Result:
        """Solve until the rule is met or `time.monotonic()` reaches `deadline`."""
        sampler = self._sampler
        sampler.budget.limit, sampler.deadline = rule.max_replications, deadline
        latest = self._latest or Solution.unknown(sampler.problem, rule, sampler.problem.start)
        self._rule, self._out_of_time = rule, False
        iterations = self._method.iterate(rule)
        try:
            while True:
                # Far probes can overflow. The methods check what matters for themselves.
                with np.errstate(all="ignore"):
                    latest = self._latest = next(iterations)
                self._reporter.record(latest)
                if latest.status != "running":
                    break
                if callback:
                    callback(self._reporter.result(latest, rule))
        except OutOfBudget as end:
            latest = replace(latest, status="budget")
            self._out_of_time = (
                end.of_time or sampler.remaining < sampler.budget.limit - sampler.used
            )
        except (KeyboardInterrupt, StopIteration):
            latest = replace(latest, status="interrupted")
        self._latest = latest
        return self.result()

    @property
    def notices(self) -> list[str]:
        """The advice that goes with the latest solution, in the user's names."""
        return [it.describe(self._labels) for it in self._latest.notices] if self._latest else []

    def warned_of(self, kind: type) -> bool:
        """Whether the last run ended with a warning of this kind."""
        return bool(self._latest and any(isinstance(it, kind) for it in self._latest.warnings))

    def result(self, status: Status | None = None) -> Result:
        """The last run's result, with the replications as they stand now, and perhaps a status."""
        assert self._latest is not None, "there was no run"
        latest = replace(self._latest, status=status or self._latest.status)
        return self._reporter.result(latest, self._rule, self._out_of_time)
