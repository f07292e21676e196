"""Shows a result or a sweep as HTML tables. It needs no extra, and the report uses its tables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape

from simroot.core.result_data import ResultData
from simroot.core.summary_data import EvaluationData, SweepData
from simroot.display import content
from simroot.display.content import Table
from simroot.display.text import visible
from simroot.display.views import summary_view, view_of

#: The classes that stop Jupyter from reading the text between two `$` as a formula.
NO_FORMULAS = "tex2jax_ignore mathjax_ignore"


def result_html(result: ResultData) -> str:
    """The answer, as a notebook shows it."""
    view = view_of(result)
    return _output(result, view.tables(), _paragraph(f"{view.verdict()}.", result.message))


def summary_html(summary: EvaluationData | SweepData) -> str:
    """An evaluation, a sweep or a comparison, as a notebook shows it."""
    view = summary_view(summary)
    return _output(summary, view.tables(), _paragraph("", view.closing()))


def table_html(table: Table) -> str:
    """One table, with every cell escaped."""

    def row(tag: str, cells: Sequence[str]) -> str:
        sides = ("right" if column.numeric else "left" for column in table.columns)
        joined = "".join(
            f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{joined}</tr>\n"

    head = row("th", [column.heading for column in table.columns])
    body = "".join(row("td", cells) for cells in table.rows)
    caption = f"<caption>{escape(table.caption)}</caption>" if table.caption else ""
    return f"<table>{caption}\n<thead>{head}</thead>\n<tbody>\n{body}</tbody>\n</table>\n"


def _output(run: content.Run, tables: Iterable[Table], message: str) -> str:
    warnings = [_paragraph("Warning:", warning) for warning in run.warnings]
    parts = [*map(table_html, tables), message, *warnings, f"<p>{content.cost(run)}</p>"]
    return f'<div class="{NO_FORMULAS}">\n{"".join(parts)}</div>'


def _paragraph(lead: str, text: str) -> str:
    return f'<p style="white-space:pre-wrap"><strong>{lead}</strong> {escape(visible(text))}</p>\n'
