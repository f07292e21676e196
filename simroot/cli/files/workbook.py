"""Reads one sheet of an Excel workbook into rows of text, with openpyxl."""

from __future__ import annotations

import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from simroot.cli.numerals import StoredNumber
from simroot.core.names import listed

#: How a zipped workbook (.xlsx, .ods) begins, and an old or encrypted one (.xls).
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

#: Room for 100,000 rows of 10 columns. Parsing that much XML already takes about half a minute.
MAX_UNPACKED_BYTES = 50_000_000

#: The limit on a sheet's cells, empty ones included. A stray cell far away could take minutes.
MAX_CELLS = 5_000_000

#: Excel keeps 15 significant digits. Any beyond them are the rounding error of a formula.
DIGITS = 15

MERGED_RANGE = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')

#: A program that writes formulas without working them out leaves this request for Excel.
NOT_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


class WorkbookError(ValueError):
    """A fault that we have named ourselves, unlike whatever openpyxl raises on a damaged file."""


def split_sheet_name(path: Path) -> tuple[Path, str | None]:
    """The file and the sheet in `FILE.xlsx:SHEET`."""
    match = re.fullmatch(r"(.+\.xls[xm]):(.+)", str(path), re.IGNORECASE)
    return (Path(match[1]), match[2]) if match else (path, None)


def is_workbook(data: bytes) -> bool:
    """Whether a file's bytes are a workbook's, whatever the file is called."""
    return data.startswith(WORKBOOK_MARKS)


def read_workbook(path: Path, data: bytes, name: str | None) -> list[list[str]]:
    """The rows of the sheet called `name`, or of the first visible one. All are equally long."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            rows = _read_sheet(data, name)
    except WorkbookError as error:
        raise ValueError(f"{path}: {error}") from None
    except Exception:
        raise ValueError(
            f"{path} is not a workbook that simroot can open: it is damaged, has a password, or "
            "is in another format, such as .xls or .ods. Save it again as .xlsx or CSV."
        ) from None
    if not any(map(any, rows)):
        raise ValueError(f"{path}: the sheet is empty. To read another, write {path}:SHEET.")
    return rows


def _read_sheet(data: bytes, name: str | None) -> list[list[str]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never unpacks more than the size that a member declares.
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise WorkbookError(
                f"the workbook is too large: the limit is {MAX_UNPACKED_BYTES / 1e6:g} MB, "
                "unpacked. Copy the table into a workbook of its own, or save it as CSV."
            )
        calculated = not NOT_CALCULATED.search(archive.read("xl/workbook.xml"))
    sheet = _open_sheet(data, name, formulas=True)
    rows, formulas = [], set()
    for cells in _cells(sheet):
        formulas |= {(cell.row, cell.column) for cell in cells if cell.data_type == "f"}
        rows.append([_text(cell.value) for cell in cells])
    if formulas:
        _put_results(rows, formulas, _open_sheet(data, name, formulas=False), calculated)
    width = max(map(len, rows), default=0)
    _check_cell_count(width * len(rows))
    rows = [row + [""] * (width - len(row)) for row in rows]
    _fill_merged(rows, sheet)
    return rows


def _open_sheet(data: bytes, name: str | None, formulas: bool) -> Any:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=not formulas, keep_links=False)
    for sheet in book.worksheets:
        if sheet.title.casefold() == name.casefold() if name else sheet.sheet_state == "visible":
            sheet.reset_dimensions()  # Some programs record them wrongly.
            return sheet
    raise WorkbookError(f"there is no sheet {name!r}. The sheets are {listed(book.sheetnames)}.")


def _cells(sheet: Any) -> Iterator[tuple[Any, ...]]:
    count = 0
    for cells in sheet.iter_rows():
        _check_cell_count(count := count + max(len(cells), 1))
        yield cells


def _check_cell_count(count: int) -> None:
    if count > MAX_CELLS:
        raise WorkbookError(
            f"the sheet is too large: the limit is {MAX_CELLS:,} cells, empty ones included. "
            "Copy the table into a new sheet."
        )


def _put_results(
    rows: list[list[str]], formulas: set[tuple[int, int]], results: Any, calculated: bool
) -> None:
    """Replace each formula by the result that the workbook has stored for it."""
    for cells in _cells(results):
        for cell in cells:
            if (getattr(cell, "row", 0), getattr(cell, "column", 0)) in formulas:
                if not calculated or cell.value is None and cell.data_type == "n":
                    raise WorkbookError(
                        f"the formula in cell {cell.coordinate} has not been calculated. Open "
                        "the workbook in a spreadsheet and save it, or put the value there."
                    )
                rows[cell.row - 1][cell.column - 1] = _text(cell.value)


def _fill_merged(rows: list[list[str]], sheet: Any) -> None:
    """Give each row of a merged range its value, which a workbook stores in the top row only."""
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as source:  # openpyxl lists no merged ranges in read-only mode.
        ranges = MERGED_RANGE.findall(source.read())
    filled = 0
    for left, top, _, bottom in (range_boundaries(each.decode()) for each in ranges):
        _check_cell_count(filled := filled + len(below := rows[top:bottom]))
        for row in below:
            row[left - 1 : left] = rows[top - 1][left - 1 : left]


def _text(value: Any) -> str:
    """A cell as a CSV file would have it."""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return StoredNumber(value if isinstance(value, int) else f"{value:.{DIGITS}g}")
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else unicodedata.normalize("NFC", str(value))
