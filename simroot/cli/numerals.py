"""Numbers and targets as people and spreadsheets write them: 5%, 0,05, 1 234,5 or ≤ 4."""

from __future__ import annotations

import ast
import math
import re
import unicodedata
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

SENSES = {"<=": "<=", "=<": "<=", "≤": "<=", ">=": ">=", "=>": ">=", "≥": ">=", "=": "", "": ""}

NUMERAL = re.compile(
    r"(?P<sign>[+-]?) ?(?P<digits>[\d.,'_ ]*\d[.,]?)(?P<power>[eE][+-]?\d{1,4})? ?(?P<percent>%?)"
)
PLAIN_SIGNS = str.maketrans("−–’", "--'")
INFINITY = re.compile(r"([+-]?)(?:inf|infinity|∞)", re.IGNORECASE)

#: For each decimal mark, the digits that can go with it: plain, or in groups of three.
DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?P<group>[{other}'_ ])\d{{3}}(?:(?P=group)\d{{3}})*)"
        rf"(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
#: For each decimal mark, the translation that drops the marks between groups.
TO_PYTHON = {mark: str.maketrans(mark, ".", f"{other}'_ ") for mark, other in (".,", ",.")}

#: Digits of one shape have the same readings, so a long column need not be read cell by cell.
SHAPE = str.maketrans("23456789", "11111111")


class StoredNumber(str):
    """The text of a cell that a workbook holds as a number, which has only one reading."""


@dataclass(frozen=True)
class Notation:
    """The marks that a source is known to use. They decide what 1,234 or 1.234 means."""

    decimal_marks: frozenset[str]
    group_marks: frozenset[str]

    @classmethod
    def shown_by(cls, texts: Iterable[str], usual_mark: str = "") -> Notation:
        """Infer a file's decimal and thousands marks from its unambiguous numbers."""
        decimal_marks, group_marks = set(), set()
        for text in {it.translate(SHAPE) for it in texts if not isinstance(it, StoredNumber)}:
            numeral = NUMERAL.fullmatch(_split_sense(text)[1])
            if numeral and len(readings := _readings(numeral["digits"])) == 1:
                (mark,) = readings
                marks_used = set(numeral["digits"]) & set(".,")
                decimal_marks |= marks_used & {mark}
                group_marks |= marks_used - {mark}
        return cls(
            frozenset(decimal_marks or set(usual_mark) - group_marks), frozenset(group_marks)
        )

    def number(self, text: str) -> float:
        """The finite number in `text`, or a `ValueError` that says why there is none."""
        if isinstance(text, StoredNumber) and math.isfinite(value := float(text)):
            return value
        numeral = NUMERAL.fullmatch(_tidy(text))
        readings = _readings(numeral["digits"]) if numeral else {}
        if not numeral or not readings:
            raise ValueError(f"{text!r} is not a finite number. Write one like 80, 0.05 or 5%.")
        digits = self._choose(text, numeral["digits"], readings)
        exact = Decimal(numeral["sign"] + digits + (numeral["power"] or ""))
        value = float(exact.scaleb(-2) if numeral["percent"] else exact)
        if not math.isfinite(value):
            raise ValueError(f"{text!r} is too large to be a finite number.")
        return value

    def bound(self, text: str) -> float:
        """Read a bound: a number, which may be infinite."""
        infinity = INFINITY.fullmatch(_tidy(text))
        return float(f"{infinity[1]}inf") if infinity else self.number(text)

    def target(self, text: str) -> float | str:
        """A target as `calibrate` takes it: a number, or text such as "<=5.0"."""
        sense, level = ("", text) if isinstance(text, StoredNumber) else _split_sense(text)
        if sense not in SENSES:
            raise ValueError(f"{text!r} is not a target. Write one like 5, <=5 or >=0.8.")
        value = self.number(level)
        return f"{SENSES[sense]}{value!r}" if SENSES[sense] else value

    def _choose(self, text: str, digits: str, readings: dict[str, str]) -> str:
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        mark, other = (".", ",") if "." in digits else (",", ".")
        if self.decimal_marks == {mark} and mark not in self.group_marks:
            return readings[mark]
        if mark in self.group_marks and mark not in self.decimal_marks:
            return readings[other]
        raise ValueError(
            f"{text!r} is ambiguous: the {mark!r} could mark thousands or decimals. "
            f"Write {readings[other]} for the first, or {digits}0 for the second."
        )


#: Flags and TOML files, in which 1.234 has decimals.
TYPED = Notation(decimal_marks=frozenset("."), group_marks=frozenset())
#: Counts, in which 10,000 has no decimals, and 10.000 may well have none.
COUNTED = Notation(decimal_marks=frozenset(), group_marks=frozenset(","))


def is_numeral(text: str) -> bool:
    """Whether `text` is a number in some notation."""
    numeral = NUMERAL.fullmatch(_tidy(text))
    return bool(numeral and _readings(numeral["digits"]))


def literal(text: str) -> Any:
    """The Python literal in `text`, or else the text."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.literal_eval(text)
    except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
        return text


def whole_number(text: str) -> int:
    """A count or a seed, which may be written as 1e6 or 10,000."""
    if text.isdecimal():  # a long seed would lose digits as a float
        return int(text)
    if not (value := COUNTED.number(text)).is_integer():
        raise ValueError(f"{text!r} is not a whole number.")
    return int(value)


def tolerance(text: str) -> float:
    """Read a half-width in a parameter's units. "1%" is refused: that is what --rtol is for."""
    if "%" in text:
        raise ValueError("tol is in the parameter's units. For a share of it, use rtol.")
    return TYPED.number(text)


def relative_tolerance(text: str) -> float:
    """Read a half-width as a share of the estimate. "5" is refused, as 5% was probably meant."""
    if (share := TYPED.number(text)) >= 1:
        meant = f"{share:g}%" if share < 100 and "%" not in text else "1%"
        raise ValueError(f"rtol is a share of the estimate, below 1. Did you mean {meant}?")
    return share


def _tidy(text: str) -> str:
    """`text` with plain characters for wide digits, no-break spaces and typographic signs."""
    return unicodedata.normalize("NFKC", text).translate(PLAIN_SIGNS).strip()


def _split_sense(text: str) -> tuple[str, str]:
    tidy = _tidy(text)
    level = tidy.lstrip("<>=≤≥")
    return tidy.removesuffix(level), level.strip()


def _readings(digits: str) -> dict[str, str]:
    """Each way to read `digits`, by decimal mark: 1,234 may be 1234 or 1.234."""
    return {
        mark: digits.translate(TO_PYTHON[mark])
        for mark, pattern in DIGITS.items()
        if pattern.fullmatch(digits.strip())
    }
