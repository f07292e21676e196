"""Prints a result, a sweep or a check, for a terminal of any width or for a file."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from typing import TextIO

from rich.cells import cell_len
from rich.text import Text

from simroot.core.result_data import ResultData
from simroot.core.summary_data import Check, EvaluationData, SweepData
from simroot.display import content
from simroot.display.content import Table
from simroot.display.terminal import open_console
from simroot.display.text import printable
from simroot.display.views import summary_view, view_of

#: Spaces between columns: as many as look best, or as few as still keep them apart.
COLUMN_GAPS = (3, 2)


def print_result(result: ResultData, file: TextIO | None = None) -> None:
    """Print the answer, then what it means, since the last lines are the ones that are read."""
    page, view = Page(file), view_of(result)
    page.tables(view.tables())
    colour = "green" if result.converged else "red"
    page.line(result.message, f"{view.verdict()}.", f"bold {colour}")
    page.close(result)


def print_summary(summary: EvaluationData | SweepData, file: TextIO | None = None) -> None:
    """Print an evaluation, a sweep or a comparison."""
    page, view = Page(file), summary_view(summary)
    page.tables(view.tables())
    if closing := view.closing():
        page.line(closing)
    page.close(summary)


def print_check(check: Check, file: TextIO | None = None) -> None:
    """Print what a trial showed of a model."""
    page = Page(file)
    page.tables(content.check_tables(check))
    for heading, finding in content.check_findings(check).items():
        page.line(finding, f"{heading}:")
    for note in check.notes:
        page.line(note)
    page.close(check)


class Page:
    """Lines and tables on one stream. A number is never cut or broken to make a table fit."""

    def __init__(self, file: TextIO | None) -> None:
        self._file = file or sys.stdout
        self._console = open_console(self._file)

    def line(self, text: str = "", lead: str = "", style: str = "bold") -> None:
        """Print `text`, after `lead` in `style`."""
        opening = (printable(lead, self._file), style)
        gap = " " if lead and text else ""
        self._console.print(Text.assemble(opening, gap, printable(text, self._file)))

    def tables(self, tables: Iterable[Table]) -> None:
        """Print each table, with a blank line after it."""
        for table in tables:
            if table.caption:
                self.line(lead=table.caption)
            for gap in COLUMN_GAPS:
                headings, *rows = self._aligned(table, gap)
                if max(map(cell_len, [headings, *rows])) <= self._console.width:
                    self.line(lead=headings)
                    self.line("\n".join(rows))
                    break
            else:
                self._stack(table)
            self.line()

    def close(self, run: content.Run) -> None:
        """End with the warnings and the cost."""
        for warning in run.warnings:
            self.line(warning, "Warning:", "bold yellow")
        self.line(content.cost(run))

    def _aligned(self, table: Table, gap: int) -> list[str]:
        """The headings, a rule and the rows, each padded into one line."""
        rows = [[column.heading for column in table.columns], *table.rows]
        cells = [[printable(cell, self._file) for cell in row] for row in rows]
        widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, [printable("─" * width, self._file) for width in widths])
        lines = []
        for row in cells:
            padded = []
            for cell, width, column in zip(row, widths, table.columns, strict=True):
                padding = " " * (width - cell_len(cell))
                padded.append(padding + cell if column.numeric else cell + padding)
            lines.append((" " * gap).join(padded).rstrip())
        return lines

    def _stack(self, table: Table) -> None:
        """Print a table that is too wide with a line for each cell."""
        for row in table.rows:
            (first, name), *rest = zip(table.columns, row, strict=True)
            self.line(lead=f"{first.heading} {name}")
            for column, cell in rest:
                if cell:
                    self.line(f"  {column.heading}: {cell}")
