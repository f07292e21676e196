"""Turns the optimizer's answer into a result, with the reason why each runner-up lost."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from simroot.core.optimum_data import MISSES, TOO_CLOSE, WITHIN_RTOL, WORSE
from simroot.core.options import option
from simroot.core.weighted_sums import Objective
from simroot.result import OptimizeResult
from simroot.solver.optimize.design_answer import DesignSolution, RunnerUp
from simroot.solver.optimize.design_problem import DesignProblem
from simroot.solver.problem import StoppingRule
from simroot.solver.reporting import Reporter
from simroot.solver.solution import Reading, Solution

#: Runners-up that are shown: so many cheaper than the answer, and as many dearer.
MOST_SHOWN = 3


class DesignReporter(Reporter):
    """Words the solutions of `DesignSearch`."""

    result_type = OptimizeResult

    @property
    def _problem(self) -> DesignProblem:
        assert isinstance(self._sampler.problem, DesignProblem)
        return self._sampler.problem

    def record(self, solution: Solution) -> None:
        super().record(solution)
        row = {name: it for name, it in self._history[-1].items() if "half_width." not in name}
        self._history[-1] = row | {"objective": self._problem.sign * _design(solution).cost.value}

    def fields(self, solution: Solution, rule: StoppingRule) -> dict[str, Any]:
        answer, problem, labels = _design(solution), self._problem, self._labels
        fields = super().fields(answer, rule)
        limits = list(zip(labels.outputs, labels.levels, problem.senses, strict=True))
        limits = limits[: problem.limits]
        objective, *ends = (problem.sign * number + 0.0 for number in answer.cost)
        terms = zip(
            [*labels.parameters, *labels.outputs], [*problem.prices, *problem.weights], strict=True
        )
        weights = {name: problem.sign * float(weight) for name, weight in terms if weight}
        return fields | {
            "targets": {
                name: f"{'>=' if sense > 0 else '<='}{level:.15g}" for name, level, sense in limits
            },
            "objective": objective,
            "objective_interval": (min(ends), max(ends)),
            "safe": answer.safe,
            "slack": {
                name: sense * (fields["outputs"][name] - level) for name, level, sense in limits
            },
            "alternatives": [self._row(it, answer) for it in _shown(answer)],
            "savings": self._savings(answer, rule.rtol),
            "_formula": Objective(weights, problem.sign * problem.constant, problem.sign),
        }

    def converged_sentence(self, solution: Solution, rule: StoppingRule) -> str:
        problem, level = self._problem, f"{100 * rule.confidence:g}%"
        safe = f"Every limit holds at {level} confidence, and no" if problem.limits else "No"
        passed_over = any(map(_is_close_call, _design(solution).runners_up))
        margin = f"a smaller {option('margin')} looks into"
        but = f", except those too close to call, which {margin}" if passed_over else ""
        return (
            f"{safe} design nearby is {'cheaper' if problem.sign > 0 else 'better'} by more than "
            f"{100 * rule.rtol:g}%{but}. The claim is local: simroot looked further out and found "
            "nothing better, but cannot rule it out."
        )

    def stopped_sentence(self, solution: Solution) -> str:
        if not self._problem.limits:
            return "This is the best design so far, and there may be a better one nearby."
        if _design(solution).safe:
            return "This is the best design that was proved safe, and there may be a better one."
        return "No design has been proved safe: this one is only where the search had got to."

    def _outputs(self, reading: Reading) -> dict[str, Any]:
        """An output that is both limited and priced is shown as the limit saw it."""
        found: dict[str, Any] = {"outputs": {}, "output_intervals": {}}
        for column, name in enumerate(self._labels.outputs[: reading.value.size]):
            value, low, high = self._labels.estimate(column, reading)
            found["outputs"].setdefault(name, value)
            found["output_intervals"].setdefault(name, (low, high))
        return found

    def _row(self, other: RunnerUp, answer: DesignSolution) -> dict[str, Any]:
        verdict = MISSES if other.missed.any() else WORSE if other.extra_cost >= 0 else WITHIN_RTOL
        return {
            "params": self._params(other.reading.x),
            "objective": self._problem.sign * (answer.cost.value + other.extra_cost),
            **self._outputs(other.reading),
            "verdict": TOO_CLOSE if _is_close_call(other) else verdict,
        }

    def _savings(self, answer: DesignSolution, rtol: float) -> dict[str, dict[str, float]]:
        """For each limit that alone bars a cheaper design, the least relaxation that matters."""
        savings, matters = {}, 2 * rtol * abs(answer.cost.value)
        for j, name in enumerate(self._labels.outputs[: self._problem.limits]):
            barred = [
                it
                for it in answer.runners_up
                if it.extra_cost < 0 and np.flatnonzero(it.slack < 0).tolist() == [j]
            ]
            if barred:
                best = min(barred, key=lambda it: (max(it.extra_cost, -matters), -it.slack[j]))
                level = self._labels.estimate(j, best.reading).value
                savings[name] = {"level": level, "saving": -best.extra_cost}
        return savings


def _design(solution: Solution) -> DesignSolution:
    return solution if isinstance(solution, DesignSolution) else DesignSolution(**vars(solution))


def _is_close_call(other: RunnerUp) -> bool:
    return bool(other.extra_cost < 0 and other.close.any() and not other.missed.any())


def _shown(answer: DesignSolution) -> list[RunnerUp]:
    """The cheaper designs that came closest to the limits, and the cheapest that meet them."""

    def shortfall(other: RunnerUp) -> float:
        return float(np.max(-other.slack, initial=0.0))

    def first(others: list[RunnerUp]) -> list[RunnerUp]:
        """The first few, without those that only go further the same way as an earlier one."""
        steps = np.array([it.reading.x - answer.x for it in others]).reshape(-1, answer.x.size)
        kept = (
            other
            for i, (other, step) in enumerate(zip(others, steps, strict=True))
            if _is_close_call(other) or not np.all(steps * (step - steps) >= 0, axis=1)[:i].any()
        )
        return list(itertools.islice(kept, MOST_SHOWN))

    cheaper = [it for it in answer.runners_up if it.extra_cost < 0]
    cheaper.sort(key=lambda it: (not _is_close_call(it), shortfall(it), it.extra_cost))
    # Of those that seem safe but save too little, the cheapest speaks for the rest.
    lesser = [it for it in cheaper if not shortfall(it) and not _is_close_call(it)][1:]
    cheaper = [it for it in cheaper if not any(it is other for other in lesser)]
    dearer = [it for it in answer.runners_up if it.extra_cost >= 0 and not shortfall(it)]
    dearer.sort(key=lambda it: it.extra_cost)
    return sorted(first(cheaper) + first(dearer), key=lambda it: it.extra_cost)
