"""Reads a table from a CSV file or a workbook: finds its header, and gives its cells as text."""

from __future__ import annotations

import csv
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from simroot.cli.files.encoding import MAX_BYTES, decode, read_bytes
from simroot.cli.files.workbook import is_workbook, read_workbook, split_sheet_name
from simroot.cli.numerals import Notation, StoredNumber

#: A row's number as a spreadsheet shows it, and its cells.
Record = tuple[int, list[str]]
#: Says whether a row is the header, given its cells and those of the next row that has any.
HeaderTest = Callable[[list[str], list[str]], bool]

#: No title is longer than this many lines, and looking further would make a wrong file slow.
MAX_TITLE_LINES = 200

#: The comma comes last, because it is also common within a cell.
SEPARATORS = "\t;|,"

#: Spaces, control characters and zero-width characters, which a spreadsheet does not show.
INVISIBLE = "".join(map(chr, range(33))) + "\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"

#: What ends a table that was copied from a README or a chat.
CODE_FENCE = "```"


class Sheet:
    """The table in a CSV file, in a workbook's first sheet, or in `FILE.xlsx:SHEET`.

    Args:
        path: The file.
        header_tests: Ways to recognise the header, the surest first. Rows above it are a title.
        wanted: What the header should name, for the message when there is none.
        max_bytes: The largest CSV file to accept. Workbooks have a limit of their own.
    """

    def __init__(
        self,
        path: Path,
        header_tests: Sequence[HeaderTest],
        wanted: str,
        max_bytes: int = MAX_BYTES,
    ) -> None:
        self.path = path
        #: The character between cells, which is empty for a workbook.
        self.separator = ""
        #: Whether the file is not all UTF-8, so that its letters beyond ASCII may be misread.
        self.encoding_guessed = False
        file, sheet_name = split_sheet_name(path)
        data = read_bytes(file, max_bytes)
        if is_workbook(data):
            rows = read_workbook(file, data, sheet_name)
            self._cells = [_trimmed(row) for row in rows]
            start = _header_index(self._cells, header_tests)
        else:
            text, self.encoding_guessed = decode(file, data)
            self._lines = text.split("\n")
            self.separator, start = _find_separator(self._lines, header_tests)
        if start is None:
            other = "" if self.separator else f" To read another sheet, write {file}:SHEET."
            raise ValueError(f"{path} has no header row. Above the values, name {wanted}.{other}")
        self._title_rows = start
        self.header_row, self.header = next(self.records())

    def place(self, number: int) -> str:
        """A row's name in messages. Its number is the one that a spreadsheet shows."""
        return f"{self.path}, row {number}"

    def notation(self, cells: Iterable[str]) -> Notation:
        """How to read numbers, judging by these cells and by the separator."""
        return Notation.shown_by(cells, usual_mark="." if self.separator == "," else "")

    def rows(self) -> Iterator[Record]:
        """The rows below the header, each with one cell for each heading."""
        counts = Counter(filter(None, self.header))
        if repeated := [heading for heading, count in counts.items() if count > 1]:
            raise ValueError(
                f"{self.place(self.header_row)}: duplicate column {repeated[0]}. Keep only one."
            )
        width = len(self.header)
        for number, cells in itertools.islice(self.records(), 1, None):
            if cells != self.header:  # A printed or pasted table may repeat its header.
                self.check_width(number, self.header, cells)
                yield number, cells[:width] + [""] * (width - len(cells))

    def records(self) -> Iterator[Record]:
        """The header and each later row that holds anything, as they are in the file."""
        rows = self._parsed() if self.separator else self._cells[self._title_rows :]
        for number, cells in enumerate(rows, self._title_rows + 1):
            if any(cells) and cells != [CODE_FENCE]:
                yield number, cells

    def check_width(self, number: int, header: list[str], cells: list[str]) -> None:
        """Refuse a row whose cells may not be under the headings that they were meant for."""
        has_gap = self.separator == " " and sum(map(bool, cells)) != sum(map(bool, header))
        if any(cells[len(header) :]) or has_gap:
            quoting = f", and quote a cell that holds {self.separator!r}" if self.separator else ""
            raise ValueError(
                f"{self.place(number)}: it has {len(cells)} cells under {len(header)} headings. "
                f"Give each column a heading{quoting}."
            )

    def _parsed(self) -> Iterator[list[str]]:
        # The added blank line is a record of its own, unless a quote that is still open takes it.
        source = (line + "\n" for line in [*self._lines[self._title_rows :], ""])
        number, cells = self._title_rows, []
        try:
            for cells in csv.reader(source, delimiter=self.separator, skipinitialspace=True):
                number += 1
                yield _trimmed(cells)
        except csv.Error as error:
            raise ValueError(f"{self.place(number + 1)}: {error}. Check its quotes.") from None
        if cells:
            raise ValueError(f'{self.place(number)}: a quote (") is never closed. Remove it.')


def _trimmed(cells: list[str]) -> list[str]:
    return [cell if isinstance(cell, StoredNumber) else cell.strip(INVISIBLE) for cell in cells]


def _find_separator(lines: list[str], tests: Sequence[HeaderTest]) -> tuple[str, int | None]:
    """The separator, and the index of the first line that it cuts into a header."""
    filled = ((index, line) for index, line in enumerate(lines) if re.search(r"\w", line))
    top = dict(itertools.islice(filled, MAX_TITLE_LINES))
    if declared := re.match(r'"?sep=([^\w"])', lines[0], re.IGNORECASE):
        del top[0]
    usual = declared[1] if declared else SEPARATORS
    # A space is tried only with the surest test, since it also cuts a title into words.
    attempts = [(tests[0], usual), (tests[0], " "), *((test, usual) for test in tests[1:])]
    for test, separators in attempts:
        found = {
            separator: index
            for separator in separators
            if (index := _header_index([_cut(it, separator) for it in top.values()], [test]))
            is not None
        }
        if found:
            separator = min(found, key=found.__getitem__)
            return separator, list(top)[found[separator]]
    return ",", None


def _cut(line: str, separator: str) -> list[str]:
    start = line[: csv.field_size_limit()]
    return _trimmed(next(csv.reader([start], delimiter=separator, skipinitialspace=True)))


def _header_index(rows: list[list[str]], tests: Sequence[HeaderTest]) -> int | None:
    """The first of `rows` to pass the first test that any of them passes."""
    filled = (index for index, cells in enumerate(rows) if any(cells))
    top = list(itertools.islice(filled, MAX_TITLE_LINES))
    for test in tests:
        for index, following in itertools.zip_longest(top, top[1:]):
            if test(rows[index], [] if following is None else rows[following]):
                return index
    return None
