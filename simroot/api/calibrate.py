"""`simroot.calibrate`: model -> adapter -> oracle -> solver -> Result."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, replace
from os import PathLike
from typing import Any

from simroot.adapter import Binding, bind
from simroot.core.validation import read_seed
from simroot.display.progress import open_progress
from simroot.errors import ModelError
from simroot.result import Result
from simroot.running import Checkpoint, open_checkpoint
from simroot.solver.driver import Solver
from simroot.solver.oracle import OutOfBudget
from simroot.solver.problem import StoppingRule
from simroot.study.equations import Equations
from simroot.study.model_oracle import ModelOracle, StoppedOracle, unstarted
from simroot.study.python_call import python_call
from simroot.study.repeatability.monitor import RepeatabilityMonitor
from simroot.study.runs import Resources, Runs

Callback = Callable[[Result], object]


def calibrate(
    model: Any,
    params: Mapping[str, Any] | None = None,
    targets: Mapping[str, Any] | None = None,
    *,
    fixed: Mapping[str, Any] | None = None,
    seed_arg: str | None = None,
    keep_seeds: bool = False,
    tol: float | Mapping[str, float] | None = None,
    rtol: float = 0.01,
    confidence: float = 0.95,
    seed: int | None = None,
    max_replications: int = 100_000,
    max_time: float | None = None,
    timeout: float | None = None,
    workers: int | str = 1,
    executor: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    method: str = "bounding-ra",
    callback: Callback | None = None,
    progress: bool | None = None,
) -> Result:
    """Find the values of `params` at which the model's outputs meet `targets`.

    `model` is a function that runs one replication, or a `simroot.script`. `params` gives each
    unknown a start or a `Param`, and `targets` gives each output a number or text such as "<=5";
    both merge by name with those of `@simroot.model`. The search ends when each interval's
    half-width is within `tol`, or else within `rtol` times the estimate.

    A run that does not converge is a `Result` too: look at its `status` and `message`. A wrong
    call raises `ValueError` or `TypeError`, and a failure of the model `ModelError`.
    """
    arguments, began = dict(locals()), time.monotonic()
    resources = Resources.checked(workers, executor, timeout, max_time)
    run_seed = read_seed(seed)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function that takes a Result, not {callback!r}.")
    binding = bind(model, params, targets, fixed=fixed, seed_arg=seed_arg, keep_seeds=keep_seeds)
    equations = Equations(binding)
    if objection := equations.objection():
        if 0 < len(binding.params) < len(binding.targets):
            _refuse_misspelt_targets(binding, equations, resources, run_seed)
        raise ValueError(objection)
    goal = equations.goal(tol, rtol, confidence, max_replications)
    unstarted(equations, method)  # refuses an unsuitable method before anything is run

    with ExitStack() as stack:
        store = None
        if checkpoint is not None:
            identity = equations.identity(method, seed_arg)
            given = None if seed is None else run_seed
            store = stack.enter_context(open_checkpoint(checkpoint, identity, given))
            run_seed = store.seed
        screen = stack.enter_context(open_progress(progress, None, goal.max_replications, max_time))
        runs = stack.enter_context(closing(Runs(binding, resources, run_seed, screen, store)))
        # Steps sized by the clock could not be found again in a checkpoint.
        deadline = math.inf if store else resources.deadline
        result = Calibration(binding, runs, method, store, deadline, callback).run(goal)
        if store:
            store.finish(result.to_dict())

    command = python_call(calibrate, arguments | {"seed": run_seed})
    details = replace(result._details, command=command, seconds=time.monotonic() - began)
    return replace(result, _details=details)


class Calibration:
    """One run: check the model, solve for each goal in turn, and check the model again."""

    def __init__(
        self,
        binding: Binding,
        runs: Runs,
        method: str,
        store: Checkpoint | None,
        deadline: float,
        callback: Callback | None,
    ) -> None:
        self._equations = Equations(binding)
        self._guard = RepeatabilityMonitor(binding, runs)
        self._runs = runs
        self._method = method
        self._store = store
        self._deadline = deadline
        self._callback = callback

    def run(self, goal: StoppingRule) -> Result:
        """The answer, or how far the run had got when it was stopped."""
        equations, guard, runs = self._equations, self._guard, self._runs
        runs.limit = goal.max_replications
        try:
            guard.begin(equations.start, equations.near_start)
            result = guard.protect(lambda: self._solve(goal))
        except (OutOfBudget, KeyboardInterrupt) as stop:
            stopped = StoppedOracle(runs.replications, stop)
            result = unstarted(equations, self._method, runs.seed, stopped).run(goal)
        if any("no noise" in warning for warning in result.warnings):
            guard.explain_sameness()
        return self._with_warnings(result)

    def _solve(self, goal: StoppingRule) -> Result:
        equations = self._equations
        targets = equations.targets(self._guard.quantities)
        oracle = ModelOracle(self._runs, self._guard, equations, targets, goal.confidence)
        labels = replace(equations.labels, in_units=oracle.in_units)
        solver = Solver(oracle, equations.problem(targets), labels, self._method, self._runs.seed)
        for earlier in self._store.earlier_goals(_as_data(goal)) if self._store else ():
            result = self._pursue(solver, _as_goal(earlier), self._runs.show)
            if result.status == "interrupted":
                return result
        return self._pursue(solver, goal, self._report)

    def _pursue(self, solver: Solver, goal: StoppingRule, callback: Callback) -> Result:
        """Solve toward one goal, holding back from its budget enough for the closing audit."""
        runs, before = self._runs, self._runs.replications
        runs.limit = goal.max_replications
        try:
            with runs.holding_back(self._guard.audit_size):
                within = replace(goal, max_replications=int(runs.limit))
                result = solver.run(within, self._deadline, callback)
            if result.status == "interrupted" or runs.replications == before:
                return result
            with suppress(OutOfBudget):  # the time is up, and that comes first
                self._guard.audit()
            return solver.result()
        except KeyboardInterrupt:
            return solver.result("interrupted")

    def _report(self, result: Result) -> None:
        self._runs.show(result)
        if self._callback:
            self._callback(self._with_warnings(result))

    def _with_warnings(self, result: Result) -> Result:
        return replace(result, warnings=[*result.warnings, *self._runs.warnings])


def _refuse_misspelt_targets(
    binding: Binding, equations: Equations, resources: Resources, seed: int
) -> None:
    """A misspelt target joins the decorator's, and should not be reported as one too many."""
    with (
        open_progress(False) as screen,
        closing(Runs(binding, resources, seed, screen)) as runs,
        suppress(ModelError, OutOfBudget),
    ):
        RepeatabilityMonitor(binding, runs).introduce(equations.start)


def _as_data(goal: StoppingRule) -> dict[str, Any]:
    return asdict(goal) | {"tol": [None if math.isnan(tol) else tol for tol in goal.tol]}


def _as_goal(data: dict[str, Any]) -> StoppingRule:
    tol = tuple(math.nan if each is None else each for each in data["tol"])
    return StoppingRule(tol, data["rtol"], data["confidence"], data["max_replications"])
