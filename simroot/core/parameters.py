"""Parameters as the user writes them, and their flat, checked form."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simroot.core.validation import check_start, finite_number


@dataclass(frozen=True)
class Param:
    """A parameter to calibrate: where the search starts, and the bounds that it never crosses.

    Attributes:
        start: The first value to try. A rough guess is enough.
        low: The least value with which the model may be run.
        high: The greatest.
        integer: Whether it is a whole number. The model then only ever gets Python ints.
    """

    start: float
    low: float = -math.inf
    high: float = math.inf
    integer: bool = False


@dataclass(frozen=True)
class ParamChange:
    """Part of a `Param`, as flags give it. Whatever is `None` stays as the model has it."""

    start: float | None = None
    low: float | None = None
    high: float | None = None
    integer: bool | None = None

    @classmethod
    def of(cls, given: Any) -> ParamChange:
        """Read one value of `params`. A `Param` with no bound keeps the bound that was declared."""
        if isinstance(given, ParamChange):
            return given
        if isinstance(given, Param):
            low = None if given.low == -math.inf else given.low
            high = None if given.high == math.inf else given.high
            return cls(given.start, low, high, given.integer or None)
        return cls(given)

    def over(self, earlier: ParamChange) -> ParamChange:
        """`earlier`, with the fields that this change sets replaced."""
        return replace(earlier, **{key: it for key, it in vars(self).items() if it is not None})

    def checked(self, name: str) -> Param:
        """The whole parameter, or an error that says what is wrong with it."""
        start = finite_number(f"The start of {name}", self.start)
        low, high = _bound(name, self.low, -math.inf), _bound(name, self.high, math.inf)
        check_start(name, start, low, high, bool(self.integer))
        return Param(int(start) if self.integer else start, low, high, bool(self.integer))


class UnquotedText(str):
    """A value that was typed with no quotes and is no number, so it may be a mistyped one."""

    #: Where it was given, such as "plans.csv, row 3, column nurses".
    place = ""


def _bound(name: str, value: Any, absent: float) -> float:
    if value is None:
        return absent
    if not is_number(value):
        raise TypeError(f"The bounds of {name} must be numbers, not {value!r}.")
    return float(value)


def is_number(value: Any) -> bool:
    """Whether `value` is a number that a search could move: so not `True` or `False`."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def as_dict(what: str, given: Any) -> dict[str, Any]:
    """The argument called `what` as a dict by name."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise TypeError(f'{what} must be a dict by name, such as {{"name": 1.5}}, not {given!r}.')
    return dict(given)


def flatten(nested: Mapping[str, Any]) -> dict[str, Any]:
    """The values inside nested dicts and lists, by dotted name."""
    flat: dict[str, Any] = {}

    def add(name: str, value: Any) -> None:
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if isinstance(value, Mapping | list | tuple):
            for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
                add(f"{name}.{key}", item)
        elif name in flat:
            raise ValueError(f"{name} is given twice, nested and with dots. Keep one of them.")
        else:
            flat[name] = value

    for name, value in nested.items():
        add(name, value)
    return flat


def starts(nested: Any) -> Any:
    """The same dicts and lists, with each `Param` replaced by its start."""
    if isinstance(nested, Mapping):
        return {key: starts(item) for key, item in nested.items()}
    if type(nested) in (list, tuple):
        return type(nested)(starts(item) for item in nested)
    return nested.start if isinstance(nested, Param | ParamChange) else nested
