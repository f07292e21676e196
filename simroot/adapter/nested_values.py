"""Reading and replacing values inside dicts, lists, dataclasses and pandas tables."""

from __future__ import annotations

import copy
import dataclasses
from argparse import Namespace
from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from simroot.adapter.rebuilding import rebuilt_dataclass
from simroot.core.names import splits
from simroot.core.parameters import is_number

#: Stands for a value that is not there, since `None` may be one.
MISSING: Any = object()
#: A longer list is data. Its items can still be named, but are not offered as parameters.
LONGEST_OFFERED = 100
#: Settings nest two or three deep; the limit ends the walk in a structure that holds itself.
DEEPEST = 6


def members(value: Any) -> dict[Any, Any] | None:
    """What `value` holds, by key, or `None` if we could not rebuild it with one changed."""
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return dict(value._asdict())
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return dict(enumerate(value))
    if is_pandas(value):  # columns by name, or the cells of one by row label
        return {_label(key): item for key, item in value.items()}
    if is_dataclass_instance(value):
        return {it.name: getattr(value, it.name) for it in dataclasses.fields(value) if it.init}
    return dict(vars(value)) if isinstance(value, SimpleNamespace | Namespace) else None


def is_pandas(value: Any) -> bool:
    """Whether `value` is a DataFrame or a Series, found out without importing pandas."""
    return hasattr(type(value), "iloc")


def _label(key: Any) -> Any:
    """A pandas label as a key. One with several levels becomes a dotted path."""
    return ".".join(map(str, key)) if isinstance(key, tuple) else key


def is_dataclass_instance(value: Any) -> bool:
    """Whether `value` is an instance of a dataclass, and not the class."""
    return dataclasses.is_dataclass(value) and not isinstance(value, type)


def read(value: Any, path: str, attributes: bool = False) -> Any:
    """What lies at the dotted `path` inside `value`, or `MISSING`."""
    if not path:
        return value
    inside = members(value) or {}
    if step := _step(inside, path):
        return read(inside[step[0]], step[1], attributes)
    name, _, rest = path.partition(".")
    if attributes and hasattr(value, name):
        return read(getattr(value, name), rest, attributes)
    return MISSING


def numbers_in(name: str, value: Any, depth: int = DEEPEST) -> Iterator[tuple[str, int | float]]:
    """Each number in `value`, with its dotted name below `name`."""
    if is_number(value):
        yield name, value.item() if isinstance(value, np.generic) else value
    elif is_pandas(value) and len(value) > LONGEST_OFFERED:
        return
    elif depth and len(inside := members(value) or {}) <= LONGEST_OFFERED:
        for key, item in inside.items():
            yield from numbers_in(f"{name}.{key}", item, depth - 1)


def replaced(value: Any, changes: Mapping[str, Any]) -> Any:
    """A new `value` with `changes` made at their dotted paths. The old one is left alone.

    A key that is not there is added, to a new dict or list if `value` is `MISSING`.
    """
    if type(value) is dict and changes.keys() <= value.keys():  # the usual case, made quick
        return {**value, **changes}
    value = changes.get("", value)
    if changes.keys() <= {""}:
        return value
    inside = members(value) or {}
    below: dict[Any, dict[str, Any]] = {}
    for path, item in changes.items():
        if path:
            key, rest = _step(inside, path) or path.partition(".")[::2]
            below.setdefault(key, {})[rest] = item
    new = {key: replaced(inside.get(key, MISSING), it) for key, it in below.items()}
    return _rebuilt(value, inside, new)


def _step(inside: dict[Any, Any], path: str) -> tuple[Any, str] | None:
    """The key at which `path` starts, and the rest of it. A key may itself hold dots."""
    for head, rest in splits(path):
        if head in inside:
            return head, rest
        if head.isdecimal() and int(head) in inside:
            return int(head), rest
    keys = {str(key): key for key in inside}
    return next(((keys[head], rest) for head, rest in splits(path) if head in keys), None)


def _rebuilt(value: Any, inside: dict[Any, Any], new: dict[Any, Any]) -> Any:
    whole = inside | new
    if value is MISSING or value is None:
        places = [str(index) for index in range(len(new))]
        return [new[place] for place in places] if set(new) == set(places) else new
    if isinstance(value, dict):
        value = copy.copy(value)  # keeps a defaultdict's factory
        for key, item in new.items():
            value[key] = item
        return value
    if isinstance(value, Mapping):
        return whole
    if isinstance(value, np.ndarray):
        return np.array(list(whole.values()))  # an array of ints must not round a real value
    if is_pandas(value):
        return _rebuilt_table(value, new)
    if isinstance(value, list | tuple) and not hasattr(value, "_asdict"):
        return type(value)(whole.values())
    return rebuilt_dataclass(value, new) if is_dataclass_instance(value) else type(value)(**whole)


def _rebuilt_table(table: Any, new: dict[Any, Any]) -> Any:
    """A DataFrame with `new` columns, or a Series with `new` cells, in a type that holds them."""
    table = table.copy()
    for position, key in enumerate(table.keys()):
        if (item := new.get(_label(key), MISSING)) is MISSING:
            continue
        if table.ndim == 2:
            table[key] = item
            continue
        if table.dtype.kind in "iuf" and is_number(item):
            table = table.astype(np.result_type(table.to_numpy(), np.asarray(item)))
        elif not isinstance(item, type(table.iloc[position])):
            table = table.astype(object)
        table.iloc[position] = item
    return table


def private_copy(value: Any, counterparts: dict[int, Any] | None = None) -> Any:
    """A copy that a model may change freely. What cannot be copied, such as a lock, is shared.

    `counterparts` gives, by `id`, objects to use in place of those in `value`.
    """
    kind = type(value)
    if kind in _UNCHANGEABLE:
        return value
    items = value.values() if kind is dict else value
    if kind in (dict, list) and _UNCHANGEABLE.issuperset(map(type, items)):
        return value.copy()
    try:
        return copy.deepcopy(value, dict(counterparts or {}))
    except (TypeError, RuntimeError, copy.Error):
        if kind is dict:
            return {key: private_copy(item, counterparts) for key, item in value.items()}
        return [private_copy(item, counterparts) for item in value] if kind is list else value


#: A bare `object` is a sentinel, whose identity is its whole meaning.
_UNCHANGEABLE = frozenset({float, int, bool, str, type(None), object})
