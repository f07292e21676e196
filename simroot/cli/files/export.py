"""--csv: an answer as rows that a spreadsheet cannot take for formulas."""

from __future__ import annotations

import csv
import io
import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from simroot.core.optimum_data import OptimumData
from simroot.display.content import setting
from simroot.display.saving import replace_file
from simroot.result import FitResult, Result
from simroot.summaries import Comparison, Evaluation, Sweep

Cell = Any
UNKNOWN = (math.nan, math.nan)

#: Where a formula could begin: at the start of a cell, or after a character at which a spreadsheet
#: set to another language would cut it.
FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])|^(?=[\t\r\n])")


def save_csv(answer: Result | Evaluation | Sweep | Comparison, path: Path) -> None:
    """Write `answer` to `path`, which keeps what it held if the write fails."""
    if isinstance(answer, Sweep | Comparison):
        rows = _sweep_rows(answer)
    elif isinstance(answer, FitResult):
        rows = _fit_rows(answer)
    else:
        rows = _result_rows(answer) if isinstance(answer, Result) else _evaluation_rows(answer)
    buffer = io.StringIO()
    csv.writer(buffer).writerows([_safe(cell) for cell in row] for row in rows)
    text = buffer.getvalue()
    # Excel reads UTF-8 only after a byte-order mark, which other programs are better off without.
    encoding = "ascii" if text.isascii() else "utf-8-sig"
    replace_file(path, text.encode(encoding, "backslashreplace"))


def _result_rows(result: Result) -> Iterator[list[Cell]]:
    yield ["kind", "name", "estimate", "low", "high", "target", "confidence", "status"]
    run: list[Cell] = [result.confidence, result.status]
    for name, value in result.params.items():
        yield ["parameter", name, value, *result.intervals[name], "", *run]
    for name, value in result.outputs.items():
        target = result.targets.get(name, "")
        yield ["output", name, value, *result.output_intervals[name], target, *run]
    if isinstance(result, OptimumData):
        figures = [result.objective, *result.objective_interval]
        yield ["objective", str(result._formula), *figures, result._formula.keyword, *run]
        for row in result.alternatives:
            design = ["alternative", setting(row["params"], row["params"]), row["objective"]]
            yield [*design, "", "", "", result.confidence, row["verdict"]]
        for name, relaxed in result.savings.items():
            yield ["saving", name, relaxed["saving"], "", "", relaxed["level"], *run]


def _fit_rows(result: FitResult) -> Iterator[list[Cell]]:
    """A calibration's rows, in which the targets are the observed values, with two more columns."""
    header, *rows = _result_rows(result)
    yield [*header, "residual", "p_value"]
    p_value = "" if result.p_value is None else result.p_value
    for row in rows:
        yield [*row, result.residuals[row[1]] if row[0] == "output" else "", p_value]


def _evaluation_rows(evaluation: Evaluation) -> Iterator[list[Cell]]:
    yield ["output", "estimate", "low", "high", "target", "confidence", "replications"]
    run = [evaluation.confidence, evaluation.replications]
    for name, value in evaluation.outputs.items():
        target = (evaluation.targets or {}).get(name, "")
        yield [name, value, *evaluation.output_intervals[name], target, *run]


def _sweep_rows(sweep: Sweep | Comparison) -> Iterator[list[Cell]]:
    """A row for each point or scenario. Each figure of an output has three columns."""
    rows: list[Any] = sweep.rows
    is_comparison = isinstance(sweep, Comparison)
    figures = {"": "output", " difference": "difference"}
    figures |= {" percent": "percent_difference"} if is_comparison else {}
    outputs = list(dict.fromkeys(name for row in rows for name in row["outputs"]))
    headings = [
        name + it + end for name in outputs for it in figures for end in ("", " low", " high")
    ]
    first, last = (["scenario"], ["replications", "limits", "best"]) if is_comparison else ([], [])
    yield [*first, *sweep.over, *headings, *last]
    for row in rows:
        cells = [row["params"].get(name, "") for name in sweep.over]
        for name, key in itertools.product(outputs, figures.values()):
            cells += [
                row[f"{key}s"].get(name, math.nan),
                *row[f"{key}_intervals"].get(name, UNKNOWN),
            ]
        if isinstance(sweep, Comparison):
            is_best = "yes" if row["name"] == sweep.best else ""
            cells = [row["name"], *cells, row["replications"], row["verdict"] or "", is_best]
        yield cells


def _safe(cell: Cell) -> Cell:
    """An apostrophe marks text for a spreadsheet. A number that is not finite is left out."""
    if isinstance(cell, int | float):
        return cell if isinstance(cell, int) or math.isfinite(cell) else ""
    return FORMULA_START.sub(r"\1'", str(cell))
