"""Turns a fit's solutions into results."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from simroot.result import FitResult
from simroot.solver.driver import Algorithm
from simroot.solver.least_squares.fit_findings import p_value_text
from simroot.solver.least_squares.method import FitSolution, SimulatedMoments
from simroot.solver.least_squares.observed import ObservedFigures
from simroot.solver.problem import StoppingRule
from simroot.solver.reporting import Reporter
from simroot.solver.solution import Solution


def fitting(data: ObservedFigures) -> Algorithm:
    """The algorithm of `fit`."""
    return Algorithm(
        "simulated method of moments",
        lambda sampler, _: SimulatedMoments(sampler, data),
        FitReporter,
    )


class FitReporter(Reporter):
    """Adds the test of fit and the residuals."""

    result_type = FitResult

    def fields(self, solution: Solution, rule: StoppingRule) -> dict[str, Any]:
        names, observed = self._labels.outputs, np.array(self._labels.levels)
        fields = super().fields(solution, rule) | {"residuals": dict.fromkeys(names, math.nan)}
        if not isinstance(solution, FitSolution):
            return fields
        fields |= {
            "p_value": solution.p_value,
            "residuals": dict(zip(names, solution.residuals.tolist(), strict=True)),
        }
        if (reach := solution.observed_half_width) is not None:
            ends = zip((observed - reach).tolist(), (observed + reach).tolist(), strict=True)
            fields["observed_intervals"] = dict(zip(names, ends, strict=True))
        return fields

    def converged_sentence(self, solution: Solution, rule: StoppingRule) -> str:
        assert isinstance(solution, FitSolution)
        if solution.observed_half_width is None:
            return (
                "The observed figures are bare numbers, so they were weighed by relative misfit, "
                "and there is no test of fit. The intervals cover the noise of the simulation "
                "alone, and not that of the data."
            )
        test = "No figure is left over to test the fit with: that takes more figures."
        if solution.p_value is not None:
            test = f"The model is consistent with the data ({p_value_text(solution.p_value)})."
        return f"{test} The intervals cover the noise of both the data and the simulation."

    def stopped_sentence(self, solution: Solution) -> str:
        if isinstance(solution, FitSolution) and solution.mismatched:
            return (
                "The best values so far do not fit the data, but other starts remain to be tried."
            )
        return super().stopped_sentence(solution)
