"""The columns of --table: recognises their headings, and catches misspelt ones."""

from __future__ import annotations

import difflib
import itertools
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from simroot.cli.files.sheet import INVISIBLE, Sheet

NAME_COLUMNS = ("parameter", "output")
NUMBER_COLUMNS = ("start", "low", "high", "target")
COLUMNS = ("parameter", "start", "low", "high", "integer", "output", "target")

#: Words that people use for our columns. Ignoring such a column would lose a setting silently.
SYNONYMS = {
    "initial": "start",
    "guess": "start",
    "min": "low",
    "minimum": "low",
    "lower": "low",
    "max": "high",
    "maximum": "high",
    "upper": "high",
    "int": "integer",
    "whole": "integer",
    "goal": "target",
}

#: How alike two headings must be to count as a slip: "hihg" is, "status" and "start" are not.
LIKENESS = 0.75

#: Far more than a sheet of settings has. Each one is compared with our columns, which is slow.
MAX_HEADINGS = 200


class SettingsSheet(Sheet):
    """A table of parameters and targets. A further header may start a second table below it."""

    def __init__(self, path: Path) -> None:
        tests = (lambda cells, _: _is_header(cells), lambda cells, _: _is_lone_heading(cells))
        super().__init__(path, tests, f"the columns in use: {', '.join(COLUMNS)}")
        #: The headings met so far that mean nothing to us.
        self.ignored: list[str] = []

    def named_rows(self) -> Iterator[tuple[int, dict[str, str]]]:
        """Each row's number, and its filled cells by column. Rows are read only when asked for."""
        records = self.records()
        header = self._header(*next(records))
        for number, cells in records:
            if _is_further_header(cells):
                header = self._header(number, cells)
                continue
            self._check_fit(number, header, cells)
            pairs = zip(header, cells, strict=False)
            if named := {name: cell for name, cell in pairs if cell and name in COLUMNS}:
                yield number, named

    def _header(self, number: int, cells: list[str]) -> list[str]:
        if sum(map(bool, cells)) > MAX_HEADINGS:
            raise ValueError(
                f"{self.place(number)}: there are too many columns. The limit is {MAX_HEADINGS}; "
                "give each parameter a row, not a column."
            )
        header = [_heading(cell) for cell in cells]
        for heading, cell in zip(header, cells, strict=True):
            if heading in COLUMNS:
                if header.count(heading) > 1:
                    raise ValueError(
                        f"{self.place(number)}: duplicate column {heading}. Keep only one."
                    )
            elif (meant := _column_meant(heading)) and meant not in header:
                raise ValueError(
                    f"{self.place(number)}: unknown column {cell!r}. Did you mean {meant}? "
                    f"The columns are {', '.join(COLUMNS)}."
                )
            elif heading:
                self.ignored.append(cell)
        return header

    def _check_fit(self, number: int, header: list[str], cells: list[str]) -> None:
        """Refuse a row whose cells may not be under the headings that they were meant for."""
        padded = list(itertools.zip_longest(header, cells, fillvalue=""))
        if self.separator == "," and _has_split_number(padded, len(cells) > len(header)):
            raise ValueError(
                f"{self.place(number)}: a comma seems to split a number into two cells. "
                'Use a decimal point, or put the number in quotes, like "0,05".'
            )
        self.check_width(number, header, cells)
        for heading, cell in padded:
            if heading not in COLUMNS and cell in ("<=", ">=", "<", ">", "≤", "≥"):
                raise ValueError(
                    f"{self.place(number)}: {cell} stands in a column of its own. "
                    "Put it in the target's cell, like <=5."
                )


def _is_lone_heading(cells: list[str]) -> bool:
    return _heading("".join(cells).strip(',;|" ')) == "parameter"


def _is_header(cells: list[str]) -> bool:
    """Whether a row has two of our headings. "Parameter" and "Output" alone may be labels."""
    headings = {_heading(cell) for cell in itertools.islice(filter(None, cells), MAX_HEADINGS)}
    if headings.isdisjoint(COLUMNS):
        return False
    meant = {_column_meant(heading) for heading in headings} - {None}
    return len(meant) > 1 and not meant <= set(NAME_COLUMNS)


def _is_further_header(cells: list[str]) -> bool:
    """Whether a row starts a second table, such as the targets below the parameters."""
    return not re.search(r"\d", "".join(cells)) and _is_header(cells)


def _heading(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).strip(INVISIBLE).casefold()


def _column_meant(heading: str) -> str | None:
    """The column that a heading names, or seems meant to name."""
    words = re.findall(r"[a-z]+", heading)
    # A phrase counts by its first word: "lower bound in litres", but not "notes on the target".
    for word in words if len(words) <= 2 else words[:1]:
        if word in COLUMNS or word in SYNONYMS:
            return SYNONYMS.get(word, word)
    if not 0 < len(words) <= 2:
        return None
    for column in COLUMNS:
        alike = difflib.SequenceMatcher(None, heading, column).ratio() >= LIKENESS
        if alike or sorted(heading) == sorted(column):
            return column
    return None


def _has_split_number(padded: list[tuple[str, str]], too_long: bool) -> bool:
    """Whether two cells look like the halves of one number, as in 0,05 with no quotes."""
    uses_points = any(column in NUMBER_COLUMNS and "." in cell for column, cell in padded)
    for (column, whole), (beside, rest) in itertools.pairwise(padded):
        if column in NUMBER_COLUMNS and whole[-1:].isdigit() and re.fullmatch(r"\d+ ?%?", rest):
            padded_with_zero = re.match(r"0\d", rest)
            if padded_with_zero or not beside or too_long and not uses_points:
                return True
    return False
