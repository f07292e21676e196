"""Making a dataclass anew with some fields changed, so that what it derives from them follows."""

from __future__ import annotations

import dataclasses
from contextlib import suppress
from typing import Any

import numpy as np

from simroot.adapter.fingerprints import describe
from simroot.adapter.object_graph import object_graph
from simroot.core.names import WrongName


def rebuilt_dataclass(instance: Any, changes: dict[str, Any]) -> Any:
    """A new `instance` with `changes`. Attributes that were added to it afterwards are kept."""
    kind = type(instance)
    arguments = {it.name: getattr(instance, it.name) for it in _fields(instance)}
    if hasattr(instance, "__post_init__"):
        arguments = _given_fields(instance, arguments, changes)
    made = kind(**arguments | changes)
    for name, value in getattr(instance, "__dict__", {}).items():
        if not (name.startswith("_") or hasattr(kind, name) or name in vars(made)):
            vars(made)[name] = value
    return made


def _fields(instance: Any) -> list[dataclasses.Field[Any]]:
    return [field for field in dataclasses.fields(instance) if field.init]


def _given_fields(instance: Any, held: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """The arguments that make `instance`: what it holds, less what `__post_init__` filled in.

    Passing that again would freeze a derived default, or convert a unit a second time.
    """
    fields = _fields(instance)
    absent = dataclasses.MISSING
    given = {it.name: held[it.name] for it in fields if it.default is it.default_factory is absent}
    while True:
        try:
            made = type(instance)(**given)
        except Exception:  # the class may refuse a mixture of defaults and given values
            return held
        differing = [it for it in fields if not _same(getattr(made, it.name), held[it.name], it)]
        if not (others := [it for it in differing if it.name not in given]):
            break
        first = min(others, key=lambda field: field.default is None)
        given[first.name] = held[first.name]
    for name in (field.name for field in differing if field.name not in changes):
        if not _alike(getattr(made, name), held[name]):
            kind = type(instance).__name__
            raise WrongName(
                f"simroot cannot rebuild this {kind}: its __post_init__ changes {name}, so the "
                "value that it was given is lost. Make the object from the parameters, in a "
                "function of your own, and calibrate that."
            )
    return given


def _same(one: Any, other: Any, field: dataclasses.Field[Any]) -> bool:
    with suppress(TypeError, ValueError):  # a table has no single truth value
        if np.array_equal(one, other) if isinstance(one, np.ndarray) else one == other:
            return True
    return field.default is None and _alike(one, other)


def _alike(one: Any, other: Any) -> bool:
    """Whether two objects hold the same, although their class may not define `==`."""
    return list(describe(object_graph({"": one}))) == list(describe(object_graph({"": other})))
