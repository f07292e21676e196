"""Finding out how to build an argument that is an ordinary object, such as a `Scenario`."""

from __future__ import annotations

import functools
import inspect
import re
import typing
from collections.abc import Callable
from contextlib import suppress
from enum import Enum
from inspect import Parameter
from typing import Any

from simroot.adapter.fingerprints import describe
from simroot.adapter.isolation.patching import Namespace
from simroot.adapter.libraries import is_library_class
from simroot.adapter.nested_values import members
from simroot.adapter.object_graph import object_graph

#: An argument with one of these names, or its plural, also matches a class whose name contains
#: it, as `params` does `ModelParameters`. Others must match in full: `servers` is no `Server`.
SETTINGS_WORDS = {"param", "parameter", "config", "setting", "scenario", "experiment", "input"}


def constructor_of(
    argument: Parameter, function: Callable[..., Any], namespaces: list[Namespace]
) -> Callable[..., Any] | None:
    """What builds that argument of `function`, going by its default, its annotation or its name.

    `namespaces` hold the variables of the model's modules, the function's own first.
    """
    default = argument.default
    if default is not Parameter.empty and default is not None:
        is_ordinary = members(default) is None and _is_settings_class(type(default))
        return _rebuilding(default) if is_ordinary else None
    if argument.annotation is not Parameter.empty:
        return _annotated(argument.annotation, namespaces)
    return None if _is_used_as_dict(argument.name, function) else _named(argument.name, namespaces)


def _is_settings_class(cls: Any) -> bool:
    if not isinstance(cls, type) or is_library_class(cls) or issubclass(cls, Enum | dict):
        return False
    with suppress(TypeError, ValueError):  # a subclass of a built-in type may have no signature
        return bool(inspect.signature(cls)) and not inspect.isabstract(cls)
    return False


def _annotated(annotation: Any, namespaces: list[Namespace]) -> type | None:
    """The class in `Plan`, `"Plan"` or `Plan | None`."""
    for namespace in namespaces * 2:  # quotes under `from __future__ import annotations` nest
        if isinstance(annotation, str):
            with suppress(Exception):  # its names may be imported only for a type checker
                annotation = eval(annotation, dict(namespace))
    options = typing.get_args(annotation)
    classes = options if type(None) in options else [annotation]
    return next(filter(_is_settings_class, classes), None)


def _named(argument: str, namespaces: list[Namespace]) -> type | None:
    """The one class that is called like the argument, whatever the capitals and underscores."""
    classes = {
        value: _folded(value.__name__)
        for namespace in namespaces
        for value in list(namespace.values())
        if isinstance(value, type) and not is_library_class(value)
    }
    name = _folded(argument)
    found = [cls for cls, it in classes.items() if it == name]
    if not found and (stem := name.removesuffix("s")) in SETTINGS_WORDS:
        found = [cls for cls, it in classes.items() if stem in it]
    return found[0] if len(found) == 1 and _is_settings_class(found[0]) else None


def _folded(name: str) -> str:
    return name.replace("_", "").casefold()


def _is_used_as_dict(argument: str, function: Callable[..., Any]) -> bool:
    with suppress(OSError, TypeError):
        source = inspect.getsource(inspect.unwrap(function))
        return bool(re.search(rf"\b{argument}(\[|\.(get|items|keys|values)\()", source))
    return False


def _rebuilding(default: Any) -> Callable[..., Any] | None:
    """The call that made `default`, if passing its attributes back in gives the same object."""
    cls: Any = type(default)
    names = inspect.signature(cls).parameters
    held = {name: getattr(default, name) for name in names if hasattr(default, name)}
    for arguments in ({}, held):
        with suppress(Exception):
            if _contents(cls(**arguments)) == _contents(default):
                return functools.partial(cls, **arguments)
    return None


def _contents(value: Any) -> list[bytes]:
    return list(describe(object_graph({"": value})))
