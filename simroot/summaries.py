"""What `evaluate`, `sweep` and `compare` return: their data, with the methods that display it.

Users' pickles name this module, so every name in `__all__` must stay importable from it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from simroot.core.summary_data import ComparisonData, EvaluationData, SweepData

if TYPE_CHECKING:
    from os import PathLike

__all__ = ["Comparison", "Evaluation", "Sweep"]


class Displayable:
    """The methods that all three have."""

    def save_report(self: Any, path: str | PathLike[str]) -> None:
        """Write one HTML file that needs no network."""
        from simroot.display.report import save_report

        save_report(self, path)

    def _repr_html_(self: Any) -> str:
        from simroot.display.notebook import summary_html

        return summary_html(self)


class Evaluation(EvaluationData, Displayable):
    """The outputs of a model at one set of parameter values."""


class Sweep(SweepData, Displayable):
    """The outputs of a model across parameter values, on common random numbers."""


class Comparison(ComparisonData, Displayable):
    """The outputs of a model in named scenarios, and how each differs from the first."""
