"""--scenarios: a scenario from each row of a spreadsheet."""

from __future__ import annotations

import itertools
import re
from pathlib import Path
from typing import Any

from simroot.cli.files.encoding import MISREAD_VALUE
from simroot.cli.files.sheet import Sheet
from simroot.cli.numerals import INFINITY, Notation, is_numeral
from simroot.cli.scenario_values import add_scenario, scenario_value
from simroot.cli.settings import Settings
from simroot.study.scenarios import MOST_SCENARIOS

NAME_HEADINGS = ("scenario", "scenarios", "scenario name")

#: Excel writes TRUE and FALSE in the language that it is set to.
TRUE = ("WAHR", "VRAI", "VERDADERO", "VERDADEIRO", "VERO", "WAAR")
FALSE = ("FALSCH", "FAUX", "FALSO", "ONWAAR")

#: What a formula shows when it fails, such as #DIV/0!, #N/A or #NAME?.
FORMULA_ERROR = re.compile(r"#(?:N/A|[A-Z/0]+[!?])")


def read_scenarios(path: Path) -> Settings:
    """The scenarios in a CSV file or workbook. An empty cell sets nothing."""
    sheet = Sheet(path, (_is_header, _is_lone_heading), "a scenario column, and one for each value")
    rows = list(itertools.islice(sheet.rows(), MOST_SCENARIOS + 1))
    if not rows:
        raise ValueError(f"{path} has a header but no rows. Add a row for each scenario.")
    settings = Settings(encoding_guessed=sheet.encoding_guessed)
    name_column, columns = _columns(sheet, settings)
    if rows[-1][1][name_column].casefold() in ("total", "totals", "grand total", "sum"):
        raise ValueError(
            f"{sheet.place(rows[-1][0])}: this looks like a row of totals. Remove it, or if it is "
            "a scenario, give it another name."
        )
    notation = sheet.notation(cells[column] for _, cells in rows for column in columns)
    header = sheet.place(sheet.header_row)
    for number, cells in rows:
        values = {}
        for column, heading in columns.items():
            if cell := cells[column]:
                place = f"{sheet.place(number)}, column {heading or column + 1}"
                if not heading:
                    raise ValueError(f"{place}: {cell!r} has no heading. Name the value it sets.")
                values[str(heading)] = _value(cell, notation, place, sheet.encoding_guessed)
                settings.places.setdefault(heading, f"{header} (first set in row {number})")
        add_scenario(settings, str(cells[name_column]), values, sheet.place(number))
        settings.notice_text(sheet.place(number), values)
    if sheet.encoding_guessed and not "".join(settings.scenarios).isascii():
        settings.notices.append(f"{path} is not in UTF-8, so scenario names may be misread.")
    return settings


def _columns(sheet: Sheet, settings: Settings) -> tuple[int, dict[int, str]]:
    """The index of the names, and the heading of each column of values."""
    name_column, *others = (i for i, heading in enumerate(sheet.header) if _names(heading))
    if others:
        raise ValueError(f"{sheet.place(sheet.header_row)}: duplicate column scenario. Keep one.")
    columns = {}
    for column, heading in enumerate(sheet.header):
        if heading.startswith("#"):
            settings.notices.append(f"{sheet.path}: ignoring the column {heading}.")
        elif column > name_column or heading and column != name_column:  # not a row number
            columns[column] = heading
    return name_column, columns


def _value(cell: str, notation: Notation, place: str, guessed: bool) -> Any:
    if cell.casefold() in ("true", "false") or cell in TRUE + FALSE:
        return cell.casefold() == "true" or cell in TRUE
    try:
        if FORMULA_ERROR.fullmatch(cell):
            raise ValueError(f"its formula gives {cell}. Mend it.")
        # Bare digits are left to `scenario_value`, which keeps a long number exact and 007 as text.
        if is_numeral(cell) and not cell.isdecimal() or INFINITY.fullmatch(cell):
            # A program may write 3 as 3.0, and a workbook keeps no difference between them.
            return int(number) if (number := notation.bound(cell)).is_integer() else number
        if guessed and not cell.isascii():
            raise ValueError(MISREAD_VALUE)
        return scenario_value(cell, place)
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def _names(heading: str) -> bool:
    return heading.casefold() in NAME_HEADINGS


def _is_header(cells: list[str], below: list[str]) -> bool:
    return sum(map(bool, cells)) > 1 and _is_lone_heading(cells, below)


def _is_lone_heading(cells: list[str], below: list[str]) -> bool:
    """A title may say "Scenarios" too, but then the real header comes next."""
    return any(map(_names, cells)) and (cells == below or not any(map(_names, below)))
