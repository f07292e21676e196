"""How an answer of `optimize` is shown: the design, its cost, its slack and the runners-up."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from simroot.core.optimum_data import MISSES, TOO_CLOSE, WITHIN_RTOL, OptimumData
from simroot.core.targets import MISSED
from simroot.display.content import Column, Table, has_root, setting
from simroot.display.digits import counted, in_words, is_exact, number, percent, rounded
from simroot.display.result_view import ResultView
from simroot.display.text import one_line
from simroot.display.wording import Opening

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Parameters that one line names; the rest are counted, or left to the table.
MOST_NAMED = 4
#: A longer objective would push its value off an 80-column screen.
LONGEST_FORMULA = 48
#: Digits of a saving or of a real step, which are rough.
ROUGH_DIGITS = 3
#: A real step below this share of the largest, each relative to its value, is only counted.
SLIGHT = 0.6
#: Limits that a report plots the cost against.
MOST_PLOTS = 6


class OptimumView(ResultView):
    """The parts of an optimization that the terminal, the notebook and the report lay out."""

    template = "optimum.html"
    result: OptimumData

    def tables(self) -> list[Table]:
        result = self.result
        interval = Column(f"{percent(result.confidence)} interval")
        design = Table(
            [Column("parameter", False), Column("value")],
            [[one_line(name), number(value)] for name, value in result.params.items()],
        )
        outputs = Table(
            [
                Column("output", False),
                Column("limit"),
                Column("achieved"),
                interval,
                Column("slack"),
            ],
            [self._limit_row(name) for name in result.targets],
        )
        terms = [it for it in result.outputs if it not in result.targets and it != self._formula]
        objective = Table(
            [Column(result._formula.keyword, False), Column("value"), interval],
            [[self._formula, *self._objective]]
            + [[f"where {one_line(name)} is", *self._figures(name)] for name in terms],
        )
        runners_up = Table(
            [Column("against the answer", False), Column(self.noun), Column("why not", False)],
            [
                [self._change(row["params"]), self._difference(row), self._reason(row)]
                for row in result.alternatives
            ],
            "Runners-up",
        )
        savings = Table(
            [Column("limit", False), Column("relaxed to"), Column(f"would {self._save} about")],
            [
                [
                    one_line(name),
                    number(it["level"], ROUGH_DIGITS),
                    number(it["saving"], ROUGH_DIGITS),
                ]
                for name, it in result.savings.items()
            ],
            "What the binding limits cost",
        )
        return [it for it in (design, objective, outputs, runners_up, savings) if it.rows]

    def opening(self) -> Opening:
        result = self.result
        if not has_root(result):
            headline = "No design was found that meets the limits."
            if result.status == "flat":
                headline = f"There is no best design: the {self.noun} improves without end."
            return Opening(headline, [result.message, "The figures below are not an answer."])
        if not result.safe:
            return Opening("The run ended before any design was proved safe.", [result.message])
        few = len(result.params) <= MOST_NAMED
        design = setting(result.params, result.params) if few else "in the table below"
        headline = f"The best design found is {design}."
        value, interval = self._objective
        spread = (
            "" if interval == "exact" else f" ({percent(result.confidence)} interval {interval})"
        )
        details = [f"Its {self.noun}, {self._formula}, is {value}{spread}."]
        details += [
            f"Relaxing {one_line(name)} to {number(it['level'], ROUGH_DIGITS)} would "
            f"{self._save} about {number(it['saving'], ROUGH_DIGITS)}."
            for name, it in list(result.savings.items())[:MOST_NAMED]
        ]
        return Opening(
            headline if result.converged else f"The run ended early. {headline}", details
        )

    def sections(self) -> dict[str, Any]:
        from simroot.display.optimum_plots import trade_off_charts

        return {
            "charts": trade_off_charts(self.result, self._plotted, self.noun),
            "noun": self.noun,
        }

    def plot(self) -> Figure:
        from simroot.display.optimum_plots import plot_trade_offs

        return plot_trade_offs(self.result, self._plotted, self.noun)

    @property
    def noun(self) -> str:
        """What the objective is called."""
        return "cost" if self.result._formula.sign > 0 else "gain"

    @property
    def _plotted(self) -> list[str]:
        """The binding limits; failing those any limits, and failing those the parameters."""
        result = self.result
        return list(result.savings or result.targets or result.params)[:MOST_PLOTS]

    @property
    def _formula(self) -> str:
        text, terms = one_line(str(self.result._formula)), len(self.result._formula.weights)
        return text if len(text) <= LONGEST_FORMULA or terms == 1 else f"a sum of {terms} terms"

    @property
    def _save(self) -> str:
        return "save" if self.result._formula.sign > 0 else "gain"

    @property
    def _objective(self) -> tuple[str, str]:
        value, interval = self.result.objective, self.result.objective_interval
        return (number(value), "exact") if is_exact(value, interval) else rounded(value, interval)

    def _figures(self, name: str) -> tuple[str, str]:
        return rounded(self.result.outputs[name], self.result.output_intervals[name])

    def _limit_row(self, name: str) -> list[str]:
        limit = in_words(self.result._requirements[name])
        return [one_line(name), limit, *self._figures(name), number(self.result.slack[name], 2)]

    def _change(self, params: Mapping[str, float]) -> str:
        """How a design differs from the answer, such as "nurses 1 fewer, doctors 1 more"."""
        answer = self.result.params
        steps = {name: it - answer[name] for name, it in params.items() if it != answer[name]}
        sizes = {name: abs(step) / (abs(answer[name]) or 1) for name, step in steps.items()}
        least = SLIGHT * max(sizes.values(), default=0)
        large = [it for it in steps if sizes[it] >= least or isinstance(steps[it], int)]
        named = sorted(large, key=lambda name: -sizes[name])[:MOST_NAMED]
        words = [
            f"{one_line(name)} {number(abs(step), ROUGH_DIGITS)} "
            + (("fewer", "more") if isinstance(step, int) else ("lower", "higher"))[step > 0]
            for name, step in steps.items()
            if name in named
        ]
        rest = len(steps) - len(words)
        return ", ".join(words) + (f", and {counted(rest, 'smaller change')}" if rest else "")

    def _difference(self, row: Mapping[str, Any]) -> str:
        extra = row["objective"] - self.result.objective
        if math.isclose(row["objective"], self.result.objective):
            return "the same"
        words = ("cheaper", "dearer") if self.result._formula.sign > 0 else ("less", "more")
        return f"{number(abs(extra), ROUGH_DIGITS)} {words[extra > 0]}"

    def _reason(self, row: Mapping[str, Any]) -> str:
        verdict, limits = row["verdict"], self.result._requirements
        if verdict == WITHIN_RTOL:
            return f"{self._save}s too little to matter"
        if verdict not in (MISSES, TOO_CLOSE):
            return "no cheaper" if self.result._formula.sign > 0 else "no better"
        standings = {it: limits[it].verdict(row["output_intervals"][it]) for it in limits}
        names = [it for it in limits if standings[it] == MISSED]
        names = names or [it for it in limits if standings[it] != "met"]
        figures = ", ".join(
            f"{one_line(it)} is {rounded(row['outputs'][it], row['output_intervals'][it]).value}"
            for it in names[:2]
        )
        return ": ".join(filter(None, ["misses" if verdict == MISSES else verdict, figures]))
