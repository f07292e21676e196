"""--data: observed periods from a CSV file or a workbook."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from simroot.adapter import Binding
from simroot.cli.files.sheet import Sheet
from simroot.cli.files.spelling import Spellings
from simroot.cli.numerals import Notation, is_numeral
from simroot.core.notices import Notice
from simroot.core.targets import Outputs
from simroot.study.period_table import PeriodTable

#: The limit for a CSV file: 100,000 rows of 20 columns at full precision.
MAX_DATA_BYTES = 40_000_000
#: Numbers as a program writes them, less those like 1.234, in which the point may mark thousands.
PLAIN_NUMBER = re.compile(r"-?(?![1-9][0-9]{0,2}\.[0-9]{3}$)[0-9]{1,20}(?:\.[0-9]+)?")


class DataFile(PeriodTable):
    """A file with a row for each period. It is read once the model's outputs are known."""

    def __init__(self, path: Path, extra: dict[str, Any]) -> None:
        super().__init__(str(path), {}, [])
        self._path, self._extra = path, extra

    def observed(self, outputs: Outputs, binding: Binding) -> tuple[dict[str, Any], list[Notice]]:
        """The figures in the file, and the `extra` ones, which replace its columns."""
        self._spellings = Spellings(outputs)

        def names_outputs(cells: list[str], _: list[str]) -> bool:
            return sum(bool(self.figure_named(it, outputs)) for it in set(cells) if it) > 1

        tests = names_outputs, _heads_numbers, _is_text_above_number
        self._sheet = sheet = Sheet(self._path, tests, "each output", MAX_DATA_BYTES)
        records = list(sheet.rows())
        self.rows = [number for number, _ in records]
        self.columns = {
            heading or f"column {index + 1}": [cells[index] for _, cells in records]
            for index, heading in enumerate(sheet.header)
            if heading or any(cells[index] for _, cells in records)
        }
        figures, notices = super().observed(outputs, binding)
        return figures | self._extra, notices

    def figure_named(self, heading: str, outputs: Outputs) -> str | None:
        return super().figure_named(heading, outputs) or self._spellings.of_target(heading)

    def reader(self, headings: Sequence[str]) -> Callable[[str], float]:
        notation = functools.cache(lambda: self._notation([self.columns[it] for it in headings]))

        def read(cell: str) -> float:
            if PLAIN_NUMBER.fullmatch(cell):  # many times quicker, and has one reading only
                return float(cell)
            return notation().number(cell) if cell else math.nan

        return read

    def _notation(self, columns: Sequence[Sequence[str]]) -> Notation:
        """With 0.25 in the file, 1,204 has thousands, unless its own column has such decimals."""
        cells = [cell for column in columns for cell in column]
        marks = Notation.shown_by(cells).decimal_marks
        if len(marks) != 1 or any({".", ","} <= set("".join(column)) for column in columns):
            return self._sheet.notation(cells)
        return Notation(marks, frozenset(".,") - marks)


def _heads_numbers(cells: list[str], below: list[str]) -> bool:
    return sum(map(bool, cells)) > 1 and _is_text_above_number(cells, below)


def _is_text_above_number(cells: list[str], below: list[str]) -> bool:
    numbers_below = any(cell and is_numeral(it) for cell, it in zip(cells, below, strict=False))
    return numbers_below and not any(map(is_numeral, cells))
