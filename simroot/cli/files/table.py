"""--table: parameters and targets from the rows of a spreadsheet."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from simroot.cli.files.table_header import NUMBER_COLUMNS, SettingsSheet
from simroot.cli.settings import MAX_NAMES, Settings

#: The columns that describe a parameter, named as the fields of a `Param` are.
PARAMETER_COLUMNS = ("start", "low", "high", "integer")

YES = ("yes", "y", "true", "1", "1.0", "x", "integer")
NO = ("no", "n", "false", "0", "0.0")


def read_table(path: Path) -> Settings:
    """The settings in a CSV file or workbook. A row holds a parameter, a target or one of each."""
    sheet = SettingsSheet(path)
    # Each row names something, so one row more than this is sure to pass the limit.
    rows = list(itertools.islice(sheet.named_rows(), 2 * MAX_NAMES + 1))
    if not rows:
        raise ValueError(f"{path} has a header but no rows. Add parameters or targets below it.")
    notation = sheet.notation(row.get(column, "") for _, row in rows for column in NUMBER_COLUMNS)
    readers: dict[str, Callable[[str], Any]] = {
        "start": notation.number,
        "low": notation.bound,
        "high": notation.bound,
        "integer": _yes_or_no,
        "target": notation.target,
    }
    settings = Settings(encoding_guessed=sheet.encoding_guessed)
    for number, row in rows:
        place = sheet.place(number)
        _add_row(settings, _read_cells(row, readers, place), place)
        settings.check_size(place)
    if sheet.ignored:
        settings.notices.append(f"{path}: ignoring the columns {', '.join(sheet.ignored)}.")
    return settings


def _read_cells(
    row: dict[str, str], readers: dict[str, Callable[[str], Any]], place: str
) -> dict[str, Any]:
    values = {}
    for column, cell in row.items():
        try:
            values[column] = readers.get(column, str)(cell)
        except ValueError as error:
            raise ValueError(f"{place}, column {column}: {error}") from None
    return values


def _add_row(settings: Settings, values: dict[str, Any], place: str) -> None:
    described = {column: values[column] for column in PARAMETER_COLUMNS if column in values}
    if "parameter" in values:
        _add_name(settings, settings.params, values["parameter"], described, place)
    elif any(value is not False for value in described.values()):
        raise ValueError(f"{place}: it has a {next(iter(described))} but no parameter. Name one.")
    if "output" in values and "target" in values:
        _add_name(settings, settings.targets, values["output"], values["target"], place)
    elif "output" in values:
        raise ValueError(f"{place}: the output {values['output']} has no target. Give it one.")
    elif "target" in values:
        raise ValueError(f"{place}: it has a target but no output. Name one.")


def _add_name(settings: Settings, named: dict[str, Any], name: str, value: Any, place: str) -> None:
    if name in named:
        raise ValueError(
            f"{place}: duplicate name {name}, first given in {settings.places[name]}. "
            "Give each name once; a row may hold only a parameter, or only a target."
        )
    named[name] = value
    settings.places[name] = place


def _yes_or_no(cell: str) -> bool:
    if cell.casefold() not in YES + NO:
        raise ValueError(f"{cell!r} is neither yes nor no. Write one of them, or nothing.")
    return cell.casefold() in YES
