"""--csv: an answer as rows that a spreadsheet cannot take for formulas."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterator
from pathlib import Path

from simroot.display.saving import replace_file
from simroot.result import Result
from simroot.summaries import Sweep

Cell = str | float
UNKNOWN = (math.nan, math.nan)

#: Where a formula could begin: at the start of a cell, or after a character at which a spreadsheet
#: set to another language would cut it.
FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])|^(?=[\t\r\n])")


def save_csv(answer: Result | Sweep, path: Path) -> None:
    """Write `answer` to `path`, which keeps what it held if the write fails."""
    rows = _result_rows(answer) if isinstance(answer, Result) else _sweep_rows(answer)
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
    for name, target in result.targets.items():
        yield ["output", name, result.outputs[name], *result.output_intervals[name], target, *run]


def _sweep_rows(sweep: Sweep) -> Iterator[list[Cell]]:
    outputs = list(dict.fromkeys(name for row in sweep.rows for name in row["outputs"]))
    endings = ("", " low", " high", " difference", " difference low", " difference high")
    yield [*sweep.over, *(name + ending for name in outputs for ending in endings)]
    for row in sweep.rows:
        cells: list[Cell] = [row["params"][name] for name in sweep.over]
        for name in outputs:
            cells += [row["outputs"].get(name, math.nan)]
            cells += row["output_intervals"].get(name, UNKNOWN)
            cells += [row["differences"].get(name, math.nan)]
            cells += row["difference_intervals"].get(name, UNKNOWN)
        yield cells


def _safe(cell: Cell) -> Cell:
    """An apostrophe marks text for a spreadsheet. A number that is not finite is left out."""
    if isinstance(cell, str):
        return FORMULA_START.sub(r"\1'", cell)
    return cell if math.isfinite(cell) else ""
