"""Reads a replication's outputs as numbers and lists of observations."""

from __future__ import annotations

import math
import numbers
from collections import Counter, deque
from collections.abc import Collection, Container, Iterable, Iterator, Mapping, Set, ValuesView
from contextlib import suppress
from decimal import Decimal
from itertools import islice
from types import FunctionType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simroot.adapter.libraries import is_library_class
from simroot.adapter.nested_values import DEEPEST, MISSING, is_pandas
from simroot.adapter.output_errors import UndefinedOutput as UndefinedOutput
from simroot.adapter.output_errors import not_finite, not_found, not_numeric
from simroot.adapter.output_lookup import BARE as BARE
from simroot.adapter.output_lookup import COLUMN, Namespace, find, has_labels, labelled, records_in

Output = float | NDArray[np.float64]

#: Listing stops here, since a result that holds a key for each customer has no end of names.
MOST_OUTPUTS = 2000
#: So few records may be machines, hours or weeks, and are listed singly too. More are customers.
MOST_RECORDS_LISTED = 60
#: A Series with more labels than this has one for each customer, and holds observations.
MOST_LABELS = 100
#: The plain kinds come first, because they are much quicker to recognise.
_NUMBERS = (float, int, np.bool_, Decimal, numbers.Real)


def read_named(
    returned: Any, names: Iterable[str], confirmed: bool = False, whole: Collection[str] = ()
) -> dict[str, Output]:
    """The named outputs, all finite.

    If they are `confirmed`, an earlier replication had them. Those in `whole` were whole numbers.
    """
    outputs = {}
    for name in names:
        if (value := find(returned, name, confirmed, name in whole)) is MISSING:
            raise not_found(returned, name, read_all(returned))
        if (output := _as_output(value)) is None:
            inside = [it for it in read_all({name: value}) if it.startswith(f"{name}.")]
            raise not_numeric(name, value, inside, read_all(returned))
        if not (math.isfinite(output) if isinstance(output, float) else np.isfinite(output).all()):
            raise not_finite(name, value, output, read_all(returned))
        outputs[name] = output
    return outputs


def read_all(
    returned: Any, names: Iterable[str] = (), confirmed: bool = False, whole: Collection[str] = ()
) -> dict[str, Output]:
    """Every numeric output that can be found, and those of `names` that exist, finite or not."""
    names = list(names)
    outputs: dict[str, Output] = {}
    seen: set[int] = set()
    level = [("", returned)]
    kept = []  # an object that was let go could pass its id on to another
    met: list[str] = []
    for _ in range(DEEPEST):
        below: list[tuple[str, Any]] = []
        for name, value in level:
            if type(value) is float:  # the usual case, made quick
                outputs.setdefault(name or BARE, value)
            elif (output := _as_output(value)) is not None and not _is_split(name, value):
                outputs.setdefault(name or BARE, output)
            elif id(value) not in seen and len(outputs) + len(below) < MOST_OUTPUTS:
                seen.add(id(value))
                kept.append(value)
                below += _named_parts(name, value, only_needed=bool(names))
        if not (level := below):
            break
        met += [name for name, _ in level]
    if len(set(met)) < len(met):  # keys with dots spell one name in two ways: let `find` choose
        twice = [name for name, count in Counter(met).items() if count > 1]
        outputs = {name: output for name, output in outputs.items() if name not in twice}
        names = [*twice, *names]
    for name in [it for it in names if it not in outputs]:
        if (output := _as_output(find(returned, name, confirmed, name in whole))) is not None:
            outputs[name] = output
    return outputs


def pooled_name(name: str, names: Container[str]) -> str | None:
    """For a name like `patients.3.wait`, the one among `names` that is like `patients.wait`."""
    *path, last = name.split(".")
    if last.isdecimal() and path and path[-1].isdecimal():
        last = COLUMN + last
    pooled = ".".join(word for word in [*path, last] if not word.isdecimal())
    spellings = () if pooled in (name, BARE) else (pooled, pooled.removeprefix(f"{BARE}."))
    return next((it for it in spellings if it in names), None)


def is_field_of(name: str, lists: Collection[str]) -> bool:
    """Whether `name` could be a pooled field of the records in one of the `lists`."""
    if name in lists or any(word.isdecimal() for word in name.split(".")):
        return False
    return BARE in lists or any(name.startswith(f"{it}.") for it in lists)


def _is_split(name: str, value: Any) -> bool:
    """Whether a Series of numbers is listed as one output for each label."""
    return has_labels(name, value) and (not name or len(value) <= MOST_LABELS)


def _named_parts(name: str, value: Any, only_needed: bool) -> list[tuple[str, Any]]:
    """The parts of `value` in which to look for more outputs.

    An output expression that fails is an error, unless `only_needed` says that others are targets.
    """
    prefix, found = f"{name}." if name else "", []
    if isinstance(value, Namespace):
        for key in value:
            with suppress(Exception if only_needed else ()):  # type: ignore[arg-type]
                found.append((key, value[key]))
        return found
    with suppress(Exception):  # nothing that a model leaves behind may break its run
        if records := records_in(value):
            fields = dict.fromkeys(
                f"{COLUMN}{key}" if type(it) is tuple else str(key)
                for it in (records[0], records[-1])
                for key, _ in _parts(it)
            )
            found = [(prefix + field, _numbers_among(find(value, field))) for field in fields]
            if len(records) > MOST_RECORDS_LISTED:
                return found
        if not name and isinstance(value, list | tuple | np.ndarray) and not _has_fields(value):
            prefix = f"{BARE}."
        if not name or _may_hold_outputs(value):
            found += [(f"{prefix}{key}", item) for key, item in _parts(value)]
    return found


def _numbers_among(pooled: Any) -> Any:
    """A field of all records, unless it holds objects, which often refer back to them."""
    return pooled if _as_output(pooled) is not None or isinstance(pooled[0], dict) else None


def _may_hold_outputs(value: Any) -> bool:
    containers = Mapping | list | tuple | np.ndarray | FunctionType
    if isinstance(value, containers) or is_pandas(value):
        return True
    if isinstance(value, type):  # a dataclass's own attributes are only defaults
        return not is_library_class(value) and not hasattr(value, "__dataclass_fields__")
    return not is_library_class(type(value))


def _parts(value: Any) -> Iterator[tuple[Any, Any]]:
    if isinstance(value, Mapping) or is_pandas(value):
        yield from labelled(value)
    elif _has_fields(value):
        fields = getattr(value, "_fields", None)
        yield from (
            zip(fields, value, strict=True)
            if fields
            else ((it, value[it]) for it in value.dtype.names)
        )
    elif isinstance(value, list | tuple | np.ndarray):
        yield from enumerate(islice(value, MOST_OUTPUTS))
    else:
        for attribute in dict.fromkeys([*getattr(value, "__dict__", ()), *dir(value)]):
            with suppress(Exception):  # a property that no target uses may fail
                if not attribute.startswith("_"):
                    yield attribute, getattr(value, attribute)


def _has_fields(value: Any) -> bool:
    """Whether `value` is a named tuple or a structured array."""
    return bool(value.dtype.names) if isinstance(value, np.ndarray) else hasattr(value, "_asdict")


def _as_output(value: Any) -> Output | None:
    """`value` as a number or a flat array of observations, or `None` if it is neither."""
    if type(value) is dict:
        return None
    try:
        return float(value) if _is_number(value) else _as_array(value)
    except Exception:  # rows of unequal length, an integer beyond any float, a library's refusal
        return None


def _is_number(value: Any) -> bool:
    """NumPy counts a duration as an integer, but its unit is arbitrary."""
    return isinstance(value, _NUMBERS) and not isinstance(value, np.timedelta64)


def _as_array(value: Any) -> Output | None:
    if isinstance(value, deque | Set | ValuesView):
        value = list(value)
    if not isinstance(value, list) and not hasattr(type(value), "__array__"):
        return None
    if hasattr(value, "compressed") and np.ndim(value) < 2:  # masked, which asarray would undo
        value = value.compressed() if value.ndim else value.astype(float).filled(math.nan)
    array = np.asarray(value)
    if array.dtype.kind == "O" and array.ndim == 1:
        if all(_is_number(it) or _is_gap(it) for it in array):
            return np.array([math.nan if _is_gap(it) else float(it) for it in array])
    elif array.dtype.kind in "biuf" and array.ndim < 2:
        return array.astype(float) if array.ndim else float(array)
    return None


def _is_gap(value: Any) -> bool:
    return value is None or type(value).__name__ == "NAType"
