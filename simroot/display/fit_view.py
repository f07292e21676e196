"""How an answer of `fit` is shown: the parameters, and observed against simulated."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from simroot.core.fit_data import FitData
from simroot.core.names import listed
from simroot.display.content import Column, Table
from simroot.display.digits import given, percent, rounded
from simroot.display.result_view import ResultView
from simroot.display.text import one_line
from simroot.display.wording import FEW, Opening

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FitView(ResultView):
    """The parts of a fit that the terminal, the notebook and the report lay out."""

    template = "fit.html"
    result: FitData

    def verdict(self) -> str:
        return "Mismatch" if self.result.status == "mismatch" else super().verdict()

    def tables(self) -> list[Table]:
        result = self.result
        interval = Column(f"{percent(result.confidence)} interval")
        parameters = Table(
            [Column("parameter", False), Column("estimate"), interval],
            [[one_line(name), *self._estimate(name)] for name in result.params],
        )
        columns = [Column("output", False), Column("observed"), Column("simulated")]
        bare = not result.observed_intervals
        columns.append(Column("misfit" if bare else "misfit in standard errors"))
        return [parameters, Table(columns, [self._figure_row(name) for name in result.outputs])]

    def opening(self) -> Opening:
        result = self.result
        values = "the values in the table below"
        if len(result.params) <= FEW:
            values = listed([f"{one_line(it)} = {self._estimate(it)[0]}" for it in result.params])
        headlines = {
            "converged": f"The best fit to the data has {values}.",
            "mismatch": "The model does not fit the data.",
            "flat": "No single answer: the data does not determine every parameter.",
        }
        headline = headlines.get(result.status, "The run ended before the fit was finished.")
        return Opening(headline, [result.message])

    def sections(self) -> dict[str, Any]:
        from simroot.display.fit_plots import fit_charts

        return fit_charts(self.result)

    def plot(self) -> Figure:
        from simroot.display.fit_plots import plot_fit

        return plot_fit(self.result)

    def _estimate(self, name: str) -> tuple[str, str]:
        result, index = self.result, list(self.result.params).index(name)
        if math.isnan(result.covariance[index, index]):
            undetermined = result.status in ("flat", "mismatch")
            return f"{result.params[name]:.3g}", "not determined" if undetermined else "unknown"
        return rounded(result.params[name], result.intervals[name])

    def _figure_row(self, name: str) -> list[str]:
        result = self.result
        observed, simulated = float(result.targets[name]), result.outputs[name]
        if interval := result.observed_intervals.get(name):
            reach = (interval[1] - interval[0]) / 2
            cells = [rounded(it, (it - reach, it + reach)).value for it in (observed, simulated)]
            misfit, form = round(result.residuals[name], 1) + 0.0, "{:.1f}"
        else:
            cells = [given(observed), rounded(simulated, result.output_intervals[name]).value]
            misfit, form = (simulated - observed) / (abs(observed) or math.nan), "{:.1%}"
        shown = form.format(misfit) if math.isfinite(misfit) else ""
        return [one_line(name), *cells, f"+{shown}" if misfit > 0 and shown else shown]
