"""Follows an output's dotted name into whatever a model returns."""

from __future__ import annotations

import numbers
import re
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from simroot.adapter.libraries import is_library_class
from simroot.adapter.nested_values import MISSING, is_pandas
from simroot.core.names import splits

#: The name of the one output of a model that returns a bare number or list.
BARE = "value"
#: A plain tuple in a list is a record whose fields are called `column0`, `column1` and so on.
COLUMN = "column"
#: What may be a field of the records in an empty list. `p90(wait)` and `a/b` are statistics.
_FIELD = re.compile(r"[^\W\d][\w .]*")


class Namespace(Mapping[str, Any]):
    """Named outputs, behind which lies what the function returned, under the name `BARE`."""


def find(returned: Any, name: str, confirmed: bool = False, whole: bool = False) -> Any:
    """The value called `name`, or `MISSING`.

    If an earlier replication has `confirmed` the name, a count that is absent now is zero. `whole`
    says that it was a whole number there, without which a plain dict is not taken for counts.
    """
    value = _follow(returned, name)
    if value is MISSING and confirmed:
        value = absent_count(returned, name, whole)
    if value is not MISSING:
        return value
    if isinstance(returned, Namespace):
        return find(returned[BARE], name, confirmed, whole) if BARE in returned else MISSING
    if isinstance(returned, Mapping) or (name == BARE and has_labels(name, returned)):
        return MISSING
    return _follow({BARE: returned}, name)


def absent_count(returned: Any, name: str, whole: bool = True) -> Any:
    """What a table of counts means by lacking `name`, or `MISSING` if it lies in no such table."""
    for parent, key in [*splits(name)[1:], ("", name)]:
        counts = find(returned, parent) if parent else returned
        if isinstance(counts, Namespace):
            counts = counts.get(BARE)
        if isinstance(counts, defaultdict) and counts.default_factory:
            empty = counts.default_factory()
            rest = key.partition(".")[2]
            return find(empty, rest, True) if isinstance(empty, Mapping) and rest else empty
        if _holds_counts(counts) and (whole or type(counts) is not dict):
            return 0
    return MISSING


def _holds_counts(value: Any) -> bool:
    """Whether `value` is like a `Counter`, or what `value_counts()` or `size()` gives in pandas."""
    if type(value) is dict:  # counting never leaves a zero
        return all(isinstance(it, int | np.integer) and it > 0 for it in value.values())
    if is_pandas(value) and value.ndim == 1:
        is_size = value.name is None and value.index.name and value.dtype.kind == "i"
        return bool(is_size) or value.name in ("count", "proportion") and _has_categories(value)
    return isinstance(value, Counter)


def _has_categories(series: Any) -> bool:
    """Whether its index is more than row numbers, as in a column that is just called "count"."""
    return type(series.index).__name__ != "RangeIndex" or series.index.name is not None


def _follow(value: Any, path: str) -> Any:
    """What lies at `path`. Longer keys are tried first, so an exact name wins over a path."""
    if type(value) is dict and path in value:
        return value[path]
    for key, rest in splits(path):
        if (found := _part(value, key)) is not MISSING and rest:
            found = _follow(found, rest)
        if found is not MISSING:
            return found
    return _pooled(value, path)


def _part(value: Any, key: str) -> Any:
    if isinstance(value, Mapping) and key in value:
        return value[key]
    if isinstance(value, Mapping) or is_pandas(value):
        return next((item for label, item in labelled(value) if str(label) == key), MISSING)
    if isinstance(value, np.ndarray) and key in (value.dtype.names or ()):
        return value[key]
    if type(value) is tuple:
        key = key.removeprefix(COLUMN)
    if key.removeprefix("-").isdecimal() and isinstance(value, list | tuple | deque | np.ndarray):
        in_range = np.iterable(value) and -len(value) <= int(key) < len(value)
        return value[int(key)] if in_range else MISSING
    if isinstance(value, numbers.Number | str | list | deque):
        return MISSING
    return getattr(value, key, MISSING)


def _pooled(value: Any, field: str) -> Any:
    """The `field` of each record in `value`. It is `None` for a record that lacks it."""
    if isinstance(value, list | deque) and not value and _FIELD.fullmatch(field):
        return MISSING if field.partition(".")[0] == BARE else []
    found = [_follow(record, field) for record in records_in(value)]
    if all(it is MISSING for it in found):
        return MISSING
    pooled: list[Any] = []
    for it in found:
        is_list = isinstance(it, list | deque | np.ndarray) and np.iterable(it)
        pooled.extend(it if is_list else [None if it is MISSING else it])
    return pooled


def records_in(value: Any) -> list[Any]:
    """The items of a list of dicts, tuples or objects, or of a dict of them by number, if so."""
    if isinstance(value, dict) and all(isinstance(key, int | np.integer) for key in value):
        value = list(value.values())
    if not isinstance(value, list | deque) or not value or not _is_record(value[0]):
        return []
    return list(value)


def _is_record(value: Any) -> bool:
    if isinstance(value, Mapping | tuple) or hasattr(value, "_asdict") or is_pandas(value):
        return True
    return not isinstance(value, numbers.Number | Decimal) and not is_library_class(type(value))


def labelled(value: Any) -> Iterable[tuple[Any, Any]]:
    """The items of a mapping, Series or DataFrame. One row gives numbers, more give columns."""
    if is_pandas(value) and value.ndim == 2 and len(value) == 1:
        return ((label, column.iloc[0]) for label, column in value.items())
    return value.items()


def has_labels(name: str, value: Any) -> bool:
    """Whether `value` is a Series of different quantities, and not of observations of one."""
    if not is_pandas(value):
        return False
    return _holds_counts(value) or (len(value) > 0 and (not name or value.index.dtype.kind == "O"))
