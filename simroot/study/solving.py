"""Runs a solver on a user's model, with repeatability checks around it and a checkpoint behind."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from simroot.adapter.randomness.seeding import SeedingMode
from simroot.core.budget import OutOfBudget
from simroot.core.result_data import plain
from simroot.result import Result
from simroot.solver.driver import Algorithm, Solver
from simroot.solver.findings import NoNoise
from simroot.solver.problem import StoppingRule
from simroot.study.equations import Equations
from simroot.study.model_oracle import ModelOracle, StoppedOracle, unstarted
from simroot.study.noiseless import HiddenNoise, NoiselessOracle
from simroot.study.session import Session

Callback = Callable[[Result], object]


def solve_model(
    session: Session, equations: Equations, algorithm: Algorithm, rule: StoppingRule
) -> Result:
    """Run `algorithm` on the model, with the workers, checkpoint and progress of the session."""
    unstarted(equations, algorithm)  # refuses an unsuitable method before anything is run
    identity = partial(equations.identity, algorithm.name, session.arguments["seed_arg"])
    budget = rule.max_replications
    with session.running(equations.binding, identity=identity, max_replications=budget):
        return SolverRun(session, equations, algorithm).result(rule)


class SolverRun:
    """Checks the model, solves under each stopping rule in turn, and checks the model again."""

    def __init__(self, session: Session, equations: Equations, algorithm: Algorithm) -> None:
        self._session = session
        self._equations = equations
        self._algorithm = algorithm
        self._runs, self._monitor = session.runs, session.monitor

    def result(self, rule: StoppingRule) -> Result:
        """The answer, or how far the run had got when it was stopped."""
        equations, monitor, runs = self._equations, self._monitor, self._runs
        for notice in equations.notices:
            runs.tell(notice, warning=True)
        try:
            monitor.begin(equations.start, equations.near_start)
            result = monitor.protect(lambda: self._solve(rule))
        except (OutOfBudget, KeyboardInterrupt) as stop:
            stopped = StoppedOracle(runs.replications, stop)
            result = unstarted(equations, self._algorithm, runs.seed, stopped).run(rule)
        result = self._with_warnings(result)
        if checkpoint := self._session.checkpoint:
            checkpoint.finish(result.to_dict())
        return replace(result, _details=self._session.details(result._details))

    def _solve(self, rule: StoppingRule) -> Result:
        try:
            return self._solve_afresh(rule, copying=True)
        except HiddenNoise:
            return self._solve_afresh(rule, copying=False)

    def _solve_afresh(self, rule: StoppingRule, copying: bool) -> Result:
        """Solve under the checkpoint's rules, then `rule`. For `copying` see noiseless.py."""
        equations, runs, checkpoint = self._equations, self._runs, self._session.checkpoint
        targets = equations.targets(self._monitor.quantities)
        model = ModelOracle(runs, self._monitor, equations, targets, rule.confidence)
        gets_seed = equations.binding.seeding is not SeedingMode.MIX
        oracle = NoiselessOracle(model, runs, gets_seed, copying)
        labels = replace(equations.labels, in_units=model.in_units)
        problem = equations.problem(targets)
        solver = Solver(oracle, problem, labels, self._algorithm, runs.seed, runs.budget)
        for earlier in checkpoint.earlier_goals(_as_data(rule)) if checkpoint else ():
            result = self._run_until(solver, oracle, _as_rule(type(rule), earlier), runs.show)
            if result.status == "interrupted":
                return result
        result = self._run_until(solver, oracle, rule, partial(self._report, solver))
        if result.status in ("budget", "interrupted"):
            result = replace(result, message=" ".join([result.message, *solver.notices]))
        if solver.warned_of(NoNoise):
            self._monitor.explain_sameness()
        return result

    def _run_until(
        self, solver: Solver, oracle: NoiselessOracle, rule: StoppingRule, callback: Callback
    ) -> Result:
        """Solve until `rule` is met, keeping enough of its budget for the last repeat check."""
        runs, before = self._runs, self._runs.replications
        runs.budget.limit = rule.max_replications
        try:
            with runs.budget.holding_back(self._monitor.audit_size):
                within = replace(rule, max_replications=int(runs.budget.limit))
                result = solver.run(within, self._session.solver_deadline, callback)
            if result.status == "interrupted":
                return result
            try:
                oracle.confirm(result)
            except OutOfBudget:
                return solver.result("budget")
            if runs.replications == before:
                return result
            with suppress(OutOfBudget):  # the time is up, and that comes first
                self._monitor.audit()
            return solver.result()
        except KeyboardInterrupt:
            return solver.result("interrupted")

    def _report(self, solver: Solver, result: Result) -> None:
        for notice in solver.notices:
            self._runs.tell(notice)
        self._runs.show(result)
        if callback := self._session.arguments["callback"]:
            callback(self._with_warnings(result))

    def _with_warnings(self, result: Result) -> Result:
        return replace(result, warnings=[*result.warnings, *self._runs.warnings])


def _as_data(rule: StoppingRule) -> dict[str, Any]:
    """The rule as a checkpoint stores it. Without a margin it equals what older files hold."""
    return {name: plain(value) for name, value in asdict(rule).items() if value != ()}


def _as_rule(kind: type[StoppingRule], data: dict[str, Any]) -> StoppingRule:
    def restored(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(math.nan if each is None else each for each in value)
        return value

    return kind(**{name: restored(value) for name, value in data.items()})
