"""What `evaluate` and `sweep` return: their data, with the methods that display it.

Users' pickles name this module, so every name in `__all__` must stay importable from it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from simroot.core.summary_data import EvaluationData, SweepData

if TYPE_CHECKING:
    from os import PathLike

__all__ = ["Evaluation", "Sweep"]


class Evaluation(EvaluationData):
    """The outputs of a model at one set of parameter values."""


class Sweep(SweepData):
    """The outputs of a model across parameter values, on common random numbers."""

    def save_report(self, path: str | PathLike[str]) -> None:
        """Write the sweep as one HTML file that needs no network."""
        from simroot.display.report import save_report

        save_report(self, path)

    def _repr_html_(self) -> str:
        from simroot.display.notebook import sweep_html

        return sweep_html(self)
