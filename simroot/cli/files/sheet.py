"""Finds the table in a spreadsheet's CSV: its separator, its header and the cells of each row."""

from __future__ import annotations

import csv
import difflib
import itertools
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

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

#: No title is longer than this many lines, and looking further would make a wrong file slow.
MAX_TITLE_LINES = 200

#: Far more than a sheet of settings has. Each one is compared with our columns, which is slow.
MAX_HEADINGS = 200

#: Spaces, control characters and zero-width characters, which a spreadsheet does not show.
INVISIBLE = "".join(map(chr, range(33))) + "\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"

#: What ends a table that was copied from a README or a chat.
CODE_FENCE = "```"


@dataclass(frozen=True)
class SheetRow:
    """The cells of one row that hold anything, by column."""

    number: int
    cells: dict[str, str]


class Sheet:
    """The text of a CSV file, read as a table."""

    def __init__(self, path: Path, text: str) -> None:
        self._path = path
        self._lines = text.split("\n")
        self.separator, self._title_lines = _find_header(path, self._lines)
        #: The headings met so far that mean nothing to us.
        self.ignored: list[str] = []

    def place(self, number: int) -> str:
        """A row's name in messages. Its number is the one that a spreadsheet shows."""
        return f"{self._path}, row {number}"

    def rows(self) -> Iterator[SheetRow]:
        """The rows below the header, read only as far as they are asked for."""
        records = self._records()
        header = self._header(*next(records))
        for number, cells in records:
            if _is_further_header(cells):
                header = self._header(number, cells)
            elif any(cells) and cells != [CODE_FENCE]:
                self._check_fit(number, header, cells)
                pairs = zip(header, cells, strict=False)
                yield SheetRow(
                    number, {name: cell for name, cell in pairs if cell and name in COLUMNS}
                )

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        # The added blank line is a record of its own, unless a quote that is still open takes it.
        source = (line + "\n" for line in [*self._lines[self._title_lines :], ""])
        number, cells = self._title_lines, []
        try:
            for cells in csv.reader(source, delimiter=self.separator, skipinitialspace=True):
                number += 1
                yield number, [cell.strip(INVISIBLE) for cell in cells]
        except csv.Error as error:
            raise ValueError(f"{self.place(number + 1)}: {error}. Check its quotes.") from None
        if cells:
            raise ValueError(f'{self.place(number)}: a quote (") is never closed. Remove it.')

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
        if any(cells[len(header) :]) or self.separator == " " and not all(map(all, padded)):
            raise ValueError(
                f"{self.place(number)}: it has {len(cells)} cells under {len(header)} headings. "
                "Give each column a heading, and quote text that holds the separator."
            )
        for heading, cell in padded:
            if heading not in COLUMNS and cell in ("<=", ">=", "<", ">", "≤", "≥"):
                raise ValueError(
                    f"{self.place(number)}: {cell} stands in a column of its own. "
                    "Put it in the target's cell, like <=5."
                )


def _find_header(path: Path, lines: list[str]) -> tuple[str, int]:
    """The separator, and the index of the first line that it cuts into a header."""
    filled = ((index, line) for index, line in enumerate(lines) if re.search(r"\w", line))
    top = list(itertools.islice(filled, MAX_TITLE_LINES))
    declared = re.match(r'"?sep=([^\w"])', lines[0], re.IGNORECASE)
    # A space is the last resort, since it also cuts a title into words.
    for separators in (declared[1] if declared else ",;\t|", " "):
        for (index, line), separator in itertools.product(top, separators):
            start = line[: csv.field_size_limit()]
            if _is_header(next(csv.reader([start], delimiter=separator, skipinitialspace=True))):
                return separator, index
    for index, line in top:
        if _heading(line.strip(',;\t|" ')) == "parameter":
            return ",", index
    raise ValueError(
        f"{path} has no header row. Above the values, name the columns in use: "
        f"{', '.join(COLUMNS)}."
    )


def _is_header(cells: list[str]) -> bool:
    """Whether a row names two columns. "Parameter" and "Output" alone are only group labels."""
    headings = {_heading(cell) for cell in itertools.islice(filter(None, cells), MAX_HEADINGS)}
    if headings.isdisjoint(COLUMNS):
        return False
    meant = {_column_meant(heading) for heading in headings} - {None}
    return len(meant) > 1 and not meant <= set(NAME_COLUMNS)


def _is_further_header(cells: list[str]) -> bool:
    """Whether a row starts a second table, such as the targets below the parameters."""
    return any(cells) and not re.search(r"\d", "".join(cells)) and _is_header(cells)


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
