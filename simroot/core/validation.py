"""Checks the numbers that a user passes, with errors that name the argument."""

from __future__ import annotations

import math
import numbers
import secrets
from typing import Any

from simroot.core.options import argument


def read_seed(seed: Any) -> int:
    """The seed of a run: the one given, or a fresh one for `None`."""
    return (
        secrets.randbelow(2**31 - 1) + 1
        if seed is None
        else whole_number(argument("seed"), seed, least=0)
    )


def finite_number(what: str, value: Any) -> float:
    """`value` as a float, or an error that names `what`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{what} must be a number, not {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{what} must be a finite number, not {value}.")
    return float(value)


def positive_number(what: str, value: Any) -> float:
    """As `finite_number`, for a value that must be above zero."""
    if finite_number(what, value) <= 0:
        raise ValueError(f"{what} must be above zero, not {value}.")
    return float(value)


def non_negative_number(what: str, value: Any) -> float:
    """As `finite_number`, for a value that must be zero or more."""
    if finite_number(what, value) < 0:
        raise ValueError(f"{what} must be zero or more, not {value}.")
    return float(value)


def whole_number(what: str, value: Any, least: int) -> int:
    """`value` as an int of at least `least`, or an error that names `what`."""
    if finite_number(what, value) < least or value != int(value):
        raise ValueError(f"{what} must be a whole number of at least {least}, not {value}.")
    return int(value)


def confidence_level(value: Any) -> float:
    """`value` as a confidence level, or an error that shows one."""
    if not 0 < finite_number(argument("confidence"), value) < 1:
        raise ValueError(
            f"{argument('confidence')} must lie between 0 and 1, such as 0.95, not {value}."
        )
    return float(value)


def check_start(name: str, start: float, low: float, high: float, integer: bool) -> None:
    """Refuse a parameter whose start and bounds do not fit together."""
    finite_number(f"The start of {name}", start)
    if not low < high:
        raise ValueError(
            f"The bounds of {name}, {low:g} to {high:g}, leave nothing to search. "
            "Give a lower bound that is below the upper one."
        )
    if not low <= start <= high:
        raise ValueError(
            f"{name} starts at {start:g}, outside its bounds of {low:g} to {high:g}. "
            "Move the start, or widen the bounds."
        )
    if integer and start != int(start):
        raise ValueError(f"{name} is an integer but starts at {start:g}. Give a whole number.")
