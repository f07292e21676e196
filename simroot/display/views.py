"""Which view shows which kind of result."""

from __future__ import annotations

from simroot.core.fit_data import FitData
from simroot.core.optimum_data import OptimumData
from simroot.core.result_data import ResultData
from simroot.core.summary_data import ComparisonData, EvaluationData, SweepData
from simroot.display.comparison_view import ComparisonView
from simroot.display.fit_view import FitView
from simroot.display.optimum_view import OptimumView
from simroot.display.result_view import ResultView
from simroot.display.sweep_view import EvaluationView, SummaryView, SweepView


def view_of(result: ResultData) -> ResultView:
    """The view for the verb that gave `result`."""
    if isinstance(result, OptimumData):
        return OptimumView(result)
    return FitView(result) if isinstance(result, FitData) else ResultView(result)


def summary_view(summary: EvaluationData | SweepData) -> SummaryView:
    """The view for `evaluate`, `sweep` or `compare`."""
    if isinstance(summary, ComparisonData):
        return ComparisonView(summary)
    return SweepView(summary) if isinstance(summary, SweepData) else EvaluationView(summary)
