"""`simroot.Result`: a result's data, with the methods that display it.

Users' pickles name this module, so every name in `__all__` must stay importable from it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from simroot.core.result_data import Details, ResultData, TriedPoint

if TYPE_CHECKING:
    from os import PathLike

    from matplotlib.figure import Figure

__all__ = ["Details", "Result", "TriedPoint"]


class Result(ResultData):
    """Parameter values that meet the targets, with how sure they are and what they cost.

    Look at `status` first: a run that does not converge is a result too, and `message` says
    what happened and what to do next. Each interval holds one parameter at a time.
    """

    # The displays load on first use: they are slow to import, and some need the `report` extra.

    def plot(self) -> Figure:
        """A matplotlib figure of each output against its parameter."""
        from simroot.display.plots import plot_result

        return plot_result(self)

    def save_report(self, path: str | PathLike[str]) -> None:
        """Write the answer as one HTML file that needs no network."""
        from simroot.display.report import save_report

        save_report(self, path)

    def _repr_html_(self) -> str:
        from simroot.display.notebook import result_html

        return result_html(self)
