"""Checks the `observed` argument of `fit`, and lays it out as arrays."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from simroot.core.arrays import Array
from simroot.core.options import worded
from simroot.core.validation import finite_number, positive_number
from simroot.solver.least_squares.observed import ObservedFigures

#: The covariance of the figures takes five replications for each, and memory by their square.
MOST_FIGURES = 500


def read_observed(observed: Any) -> tuple[list[str], ObservedFigures]:
    """The figures' names and values, from a dict of lists, of values with errors or of numbers."""
    if observed is not None and not isinstance(observed, Mapping):
        raise TypeError(
            'observed must be a DataFrame or a dict by output, such as {"wait": [3.1, 2.7, 3.4]}, '
            f"not a {type(observed).__name__}."
        )
    figures = dict(_flattened(observed or {}))
    if not figures:
        how = worded("observed=, as a DataFrame or a dict by output", "--data FILE or --observed")
        raise ValueError(f"There is no observed data to fit to. Give it with {how}.")
    if len(figures) > MOST_FIGURES:
        raise ValueError(
            f"There are {len(figures):,} observed figures, and the limit is {MOST_FIGURES}. "
            "Combine some, such as hours into parts of the day."
        )
    series = {name: _series(name, it) for name, it in figures.items() if _is_series(it)}
    measured = {
        name: _measured(name, it) for name, it in figures.items() if isinstance(it, Mapping)
    }
    bare = {
        name: finite_number(f"The observed {name}", it)
        for name, it in figures.items()
        if name not in series and name not in measured
    }
    _check_bare(bare, [*series, *measured])
    periods = np.full((_period_count(series), len(figures)), np.nan)
    value, error = np.zeros((2, len(figures)))
    for column, name in enumerate(figures):
        if name in series:
            periods[:, column], value[column] = series[name], _mean(series[name])
        else:
            value[column], error[column] = measured.get(name) or (bare[name], 0.0)
    return list(figures), ObservedFigures(value, error, periods[np.isfinite(periods).any(1)])


def cell_number(cell: Any) -> float:
    """A period's value in Python, or NaN if it is missing."""
    if cell is None or type(cell).__name__ == "NAType":  # pandas need not be installed
        return math.nan
    if not isinstance(cell, numbers.Number | np.bool_) or math.isinf(value := float(cell)):  # type: ignore[arg-type]
        raise ValueError(f"{cell!r} is not a finite number.")
    return value


def _flattened(nested: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, item in nested.items():
        if isinstance(item, Mapping) and item and not {"value", "error"} & item.keys():
            yield from _flattened(item, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", item


def _is_series(item: Any) -> bool:
    is_scalar = isinstance(item, np.ndarray) and not item.ndim
    return isinstance(item, Iterable) and not isinstance(item, str | Mapping) and not is_scalar


def _series(name: str, cells: Iterable[Any]) -> Array:
    if isinstance(cells, np.ndarray) and cells.dtype == float and cells.ndim == 1:
        cells = cells.tolist()
    values = []
    for period, cell in enumerate(cells, start=1):
        try:
            values.append(cell_number(cell))
        except ValueError as error:
            raise ValueError(
                f"The observed {name}, period {period}: {error} Give one number for each period, "
                "or None where it is missing."
            ) from None
    if np.isnan(values).all():
        raise ValueError(f"The observed {name} has no values. Give some, or leave it out.")
    return np.array(values)


def _mean(values: Array) -> float:
    """The mean of those that are known, which is exact if they are all the same."""
    known = values[np.isfinite(values)]
    return float(known[0] + np.mean(known - known[0]))


def _measured(name: str, given: Mapping[str, Any]) -> tuple[float, float]:
    if given.keys() != {"value", "error"}:
        raise ValueError(
            f"The observed {name} has the keys {list(given)}. Write it as "
            '{"value": 3.1, "error": 0.4}, where the error is one standard error.'
        )
    value = finite_number(f"The observed {name}", given["value"])
    return value, positive_number(f"The standard error of {name}", given["error"])


def _with_error(name: str) -> str:
    return worded(f'"{name}": {{"value": 3.1, "error": 0.4}}', f"--observed {name}=3.1+-0.4")


def _check_bare(bare: dict[str, float], others: list[str]) -> None:
    if bare and others:
        name = next(iter(bare))
        raise ValueError(
            f"The observed {name} is a bare number, but the noise of {others[0]} is known, and the "
            f"two cannot be weighed against each other. Give {name} a standard error, like "
            f"{_with_error(name)}, or make every figure a bare number."
        )
    if zeros := [name for name, value in bare.items() if value == 0]:
        raise ValueError(
            f"The observed {zeros[0]} is 0, but bare numbers are weighed by relative misfit, which "
            f"zero does not have. Give every figure a standard error, like {_with_error(zeros[0])}."
        )


def _period_count(series: dict[str, Array]) -> int:
    if not series:
        return 0
    (first, values), *rest = series.items()
    for name, other in rest:
        if other.size != values.size:
            raise ValueError(
                f"The observed {first} has {values.size:,} periods, but {name} has {other.size:,}. "
                "Give every output the same periods in the same order, with None for a missing one."
            )
    if max(np.isfinite(each).sum() for each in series.values()) < 2:
        raise ValueError(
            "The data has only one row, and no errors are given, so it may be one period or a "
            "summary of many. Give a row for each period, or give each figure its standard error, "
            f"like {_with_error(first)}."
        )
    return values.size
