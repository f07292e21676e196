"""--data: observed periods from a CSV file or a workbook."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from simroot.cli.files.sheet import MAX_DATA_BYTES, Sheet
from simroot.cli.files.spelling import Spellings
from simroot.core.targets import Outputs
from simroot.study.period_table import PeriodTable

#: Numbers as a program writes them, less those like 1.234, in which the point may mark thousands.
PLAIN_NUMBER = re.compile(r"-?(?![1-9][0-9]{0,2}\.[0-9]{3}$)[0-9]{1,20}(?:\.[0-9]+)?")


class DataFile(PeriodTable):
    """A file with a row for each period. Its cells stay text until the outputs are known."""

    def __init__(self, path: Path) -> None:
        self._sheet = sheet = Sheet(path, wanted="each output", max_bytes=MAX_DATA_BYTES)
        records = list(sheet.rows())
        columns = {
            heading or f"column {index + 1}": [cells[index] for _, cells in records]
            for index, heading in enumerate(sheet.header)
        }
        filled = {
            name: cells for name, cells in columns.items() if any(cells) or name in sheet.header
        }
        super().__init__(str(path), filled, [number for number, _ in records])

    def figure_named(self, heading: str, outputs: Outputs) -> str | None:
        return super().figure_named(heading, outputs) or Spellings(outputs).of_target(heading)

    def reader(self, headings: Sequence[str]) -> Callable[[str], float]:
        cells = [cell for heading in headings for cell in self.columns[heading]]
        notation = functools.cache(lambda: self._sheet.notation(cells))

        def read(cell: str) -> float:
            if PLAIN_NUMBER.fullmatch(cell):  # many times quicker, and has one reading only
                return float(cell)
            return notation().number(cell) if cell else math.nan

        return read
