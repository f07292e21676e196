"""How a sweep is shown. An evaluation and a comparison are shown as variations of it."""

from __future__ import annotations

from simroot.core.summary_data import EvaluationData, SweepData
from simroot.display import content, wording
from simroot.display.content import Table
from simroot.display.digits import percent


class SummaryView:
    """The parts that the terminal, the notebook and the report lay out, in this order."""

    #: What one confidence level covers.
    scope = "each for one figure at a time"

    def opening(self) -> wording.Opening:
        """The report's headline, and the sentences below it."""
        raise NotImplementedError

    def overview(self) -> list[Table]:
        """Tables that are not about one output."""
        return []

    def key(self) -> str:
        """How to read the report's plots."""
        return ""

    def by_output(self) -> dict[str, Table]:
        """A table for each output."""
        return {}

    def chart(self, output: str) -> str:
        """The plot beside an output's table, as markup. It needs the `report` extra."""
        raise NotImplementedError

    def closing(self) -> str:
        """What follows the tables where there is no opening: in a terminal or a notebook."""
        return ""

    def tables(self) -> list[Table]:
        """All of the tables."""
        return [*self.overview(), *self.by_output().values()]


class EvaluationView(SummaryView):
    """One table, with a row for each output."""

    def __init__(self, evaluation: EvaluationData) -> None:
        self._evaluation = evaluation

    def opening(self) -> wording.Opening:
        return wording.evaluation_opening(self._evaluation)

    def overview(self) -> list[Table]:
        return [content.evaluation_table(self._evaluation)]


class SweepView(SummaryView):
    """A table and a curve for each output."""

    def __init__(self, sweep: SweepData) -> None:
        self._sweep = sweep

    def opening(self) -> wording.Opening:
        return wording.sweep_opening(self._sweep)

    def key(self) -> str:
        target = ", and a dashed line is a target" if self._sweep.targets else ""
        return (
            f"Bars are {percent(self._sweep.confidence)} intervals{target}. Each change is against "
            "the row above. Both rows ran on the same random numbers, so judge a difference by the "
            "interval of the change, not by whether two bars overlap."
        )

    def by_output(self) -> dict[str, Table]:
        return content.sweep_tables(self._sweep, self._sweep.over)

    def chart(self, output: str) -> str:
        from simroot.display.charts import sweep_chart

        return sweep_chart(self._sweep, output)

    def closing(self) -> str:
        paired = "Each change is against the row above, on the same random numbers."
        return paired if len(self._sweep.rows) > 1 else ""
