"""A table with a row for each observed period: which columns are outputs, and their numbers."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from simroot.adapter import Binding
from simroot.core.arrays import Array
from simroot.core.names import listed, nearest
from simroot.core.notices import Notice
from simroot.core.options import option, worded
from simroot.core.targets import Outputs, meanings
from simroot.study.observed_values import cell_number

#: What a spreadsheet, or pandas, calls a row that sums up the others.
SUMMARY_LABEL = re.compile(
    r"(.* )?((grand |sub-?)?totals?|sum|summe|gesamt|totaal|totale|average|avg|mean)( .*|:)?"
    r"|(all|overall|median|min(imum)?|maximum|count|std|std?[ .]*dev|mittelwert|moyenne)[.:]?",
    re.IGNORECASE,
)
#: A total may differ from the sum of rounded cells by this share.
TOTAL_TOLERANCE = 0.002
#: One column that adds up is no accident if it has so many terms. With fewer, all must add up.
TELLING_TERMS = 6


class PeriodTable:
    """Columns of cells by heading. A subclass says how a file's cells and headings are read."""

    def __init__(
        self, source: str, columns: Mapping[str, Sequence[Any]], rows: Sequence[Any]
    ) -> None:
        self.source, self.columns, self.rows = source, columns, rows

    @classmethod
    def of_frame(cls, frame: Any) -> PeriodTable:
        """The table of a pandas DataFrame."""
        headings = [
            ".".join(map(str, it)) if isinstance(it, tuple) else str(it) for it in frame.columns
        ]
        if repeated := [name for name, count in Counter(headings).items() if count > 1]:
            raise ValueError(f"observed: duplicate column {repeated[0]}. Keep only one.")
        columns = {name: frame.iloc[:, i].tolist() for i, name in enumerate(headings)}
        return cls("observed", columns, frame.index.tolist())

    def figure_named(self, heading: str, outputs: Outputs) -> str | None:
        """The figure that a heading stands for, if the model gives it."""
        given = (all(need in outputs for need in each.needs) for each in meanings(heading))
        return heading if any(given) else None

    def reader(self, headings: Sequence[str]) -> Callable[[Any], float]:
        """What turns a cell of these columns into a number, or into NaN if it is empty."""
        return cell_number

    def observed(self, outputs: Outputs, binding: Binding) -> tuple[dict[str, Any], list[Notice]]:
        """The `observed` argument for a model that gave `outputs`, and what was left out."""
        names = {heading: self.figure_named(heading, outputs) for heading in self.columns}
        self._refuse_inputs(names, outputs, binding)
        used = {heading: name for heading, name in names.items() if name}
        if not used:
            raise ValueError(
                f"{self.source}: no column is named after an output of the model. The columns are "
                f"{listed(list(self.columns))}, and the outputs are {listed(list(outputs))}. "
                "The table needs a row for each period, and a column for each output."
            )
        if twice := [name for name, count in Counter(used.values()).items() if count > 1]:
            raise ValueError(f"{self.source}: duplicate column for {twice[0]}. Keep only one.")
        ignored = [heading for heading in self.columns if heading not in used]
        self._refuse_summary_labels([self.rows, *(self.columns[it] for it in ignored)])
        read = self.reader(list(used))
        series = {name: self._numbers(heading, read) for heading, name in used.items()}
        empty = [name for name, values in series.items() if np.isnan(values).all()]
        if len(empty) == len(series):
            raise ValueError(f"{self.source} has no values under {listed(empty)}.")
        series = {name: values for name, values in series.items() if name not in empty}
        self._refuse_totals(np.transpose(list(series.values())))
        notices = [
            Notice(f"{self.source}: taking {heading} to mean {name}.")
            for heading, name in used.items()
            if heading != name
        ]
        if empty:
            notices.append(Notice(f"{self.source}: {listed(empty)} has no values.", warning=True))
        if gaps := sum(int(np.isnan(values).sum()) for values in series.values()):
            notices.append(Notice(f"{self.source}: leaving out empty cells ({gaps:,})."))
        unused = [name for name in outputs if name not in used.values()]
        return series, notices + self._ignoring(ignored, unused)

    def _numbers(self, heading: str, read: Callable[[Any], float]) -> Array:
        values = np.empty(len(self.rows))
        for index, cell in enumerate(self.columns[heading]):
            try:
                values[index] = read(cell)
            except ValueError as error:
                raise ValueError(
                    f"{self._place(index)}, {heading}: {error} If the value is missing, "
                    "leave the cell empty."
                ) from None
        return values

    def _place(self, index: int) -> str:
        return f"{self.source}, row {self.rows[index]}"

    def _ignoring(self, ignored: list[str], unused: list[str]) -> list[Notice]:
        opening = f"{self.source}: ignoring"
        slips = {heading: name for heading in ignored if (name := nearest(heading, unused))}
        notices = [
            Notice(f"{opening} the column {heading}. Did you mean the output {name}?", warning=True)
            for heading, name in slips.items()
        ]
        if rest := [heading for heading in ignored if heading not in slips]:
            notices.append(Notice(f"{opening} what names no output of the model: {listed(rest)}."))
        return notices

    def _refuse_inputs(
        self, names: Mapping[str, str | None], outputs: Outputs, binding: Binding
    ) -> None:
        chosen, own = {*binding.params, *binding.fixed}, binding.candidates()
        inputs = {name.rpartition(".")[2].casefold(): name for name in [*own, *chosen]}
        inputs |= {name.casefold(): name for name in [*own, *chosen]}
        for heading, figure in names.items():
            name = inputs.get((figure or heading).casefold())
            # A script's counter starts as a constant too, but its run then changes it.
            unchanged = (
                figure in own and own[figure] and np.array_equal(outputs[figure], own[figure])
            )
            if name and (not figure or figure in chosen or unchanged):
                raise ValueError(
                    f"{self.source}: the column {heading} names an input of the model, but simroot "
                    f"takes all periods as alike. Keep only periods with the same {heading}, "
                    f"remove the column, and give that value with {option('fixed')}"
                    f"{worded('', f' {name}=VALUE')}."
                )

    def _refuse_summary_labels(self, columns: Sequence[Sequence[Any]]) -> None:
        for cells in columns:
            labels = {cell for cell in cells if isinstance(cell, str)}
            summaries = {it for it in labels if len(it) < 30 and SUMMARY_LABEL.fullmatch(it)}
            found = [
                i for i, cell in enumerate(cells) if isinstance(cell, str) and cell in summaries
            ]
            if 0 < len(found) <= len(cells) / 2:
                why = f"is labelled {cells[found[0]]!r}"
                raise self._summary_row(found[0], why, " If it is a period, reword the label.")

    def _refuse_totals(self, values: Array) -> None:
        """Refuse a first or last row that is the sum of the others, whatever its label."""
        filled = np.flatnonzero(np.isfinite(values).any(1))
        for index in (filled[-1], filled[0]):
            others, row = np.nan_to_num(np.delete(values, index, axis=0)), values[index]
            terms = np.count_nonzero(others, axis=0)
            adds_up = np.abs(row - others.sum(0)) < TOTAL_TOLERANCE * np.abs(row)
            everywhere = np.all(adds_up & (terms > 1)) and terms.sum() >= TELLING_TERMS / 2
            if everywhere or np.any(adds_up & (terms >= TELLING_TERMS)):
                raise self._summary_row(index, "is the sum of the other rows")

    def _summary_row(self, index: int, why: str, otherwise: str = "") -> ValueError:
        return ValueError(
            f"{self._place(index)}: it {why}, so it seems to hold totals and not one period. "
            f"Remove that row.{otherwise}"
        )
