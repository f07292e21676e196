"""The objects that a function refers to, directly or not: constants, helpers, generators."""

from __future__ import annotations

import functools
import logging
import random
from collections import deque
from collections.abc import Iterator, Mapping
from itertools import islice
from types import BuiltinMethodType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

from numpy.random import BitGenerator, Generator, RandomState, SeedSequence

from simroot.adapter.libraries import is_library, is_library_class, is_library_module

GENERATORS = (random.Random, Generator, RandomState, BitGenerator, SeedSequence)
#: A longer collection is a log or a data set, and its later items are like the first.
MOST_MEMBERS = 1000
#: Ends the walk, in a fraction of a second, in what a simulation on import has left behind.
MOST_OBJECTS = 50_000


class GraphNode(NamedTuple):
    """An object, its dotted path from a variable, and the file in which that variable is used."""

    path: str
    value: Any
    filename: str = ""


def object_graph(roots: Mapping[str, Any]) -> list[GraphNode]:
    """Walk breadth first from the `roots`, in an order that is the same in any process."""
    found: list[GraphNode] = []
    seen: set[int] = set()
    queue = deque(GraphNode(name, value) for name, value in roots.items())
    while queue and len(found) < MOST_OBJECTS:
        found.append(item := queue.popleft())
        if id(item.value) not in seen:
            seen.add(id(item.value))
            queue.extend(_referents(item))
    return found


def is_users_function(value: Any) -> bool:
    """Whether `value` is a Python function from the user's own code."""
    return isinstance(value, FunctionType) and not is_library(value.__code__.co_filename)


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """Yield `code`, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def names_used(function: FunctionType) -> list[str]:
    """The global names and attributes that appear in a function."""
    return sorted({name for code in nested_code(function.__code__) for name in code.co_names})


def _referents(item: GraphNode) -> Iterator[GraphNode]:
    if is_users_function(item.value):
        yield from _variables(item.value)
    for key, value in islice(_members(item.value).items(), MOST_MEMBERS):
        yield GraphNode(f"{item.path}.{key}", value, item.filename)


def _variables(function: FunctionType) -> Iterator[GraphNode]:
    code, names = function.__code__, names_used(function)
    positional = code.co_varnames[: code.co_argcount]
    local = dict(zip(reversed(positional), reversed(function.__defaults__ or ()), strict=False))
    local |= function.__kwdefaults__ or {}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            local[name] = cell.cell_contents
        except ValueError:  # not assigned yet
            continue
    yield from (GraphNode(name, value, code.co_filename) for name, value in local.items())
    yield from _globals("", function.__globals__, names, code.co_filename)


def _globals(
    prefix: str, namespace: dict[str, Any], names: list[str], filename: str
) -> Iterator[GraphNode]:
    for name in names:
        if name not in namespace or name.startswith("__") or name in prefix.split("."):
            continue
        value = namespace[name]
        if not isinstance(value, ModuleType):
            yield GraphNode(prefix + name, value, filename)
        elif not is_library_module(value.__name__):
            yield GraphNode(prefix + name, value, filename)
            file = vars(value).get("__file__") or ""
            yield from _globals(f"{prefix}{name}.", vars(value), names, file)


def _members(value: Any) -> Mapping[Any, Any]:
    if isinstance(value, (*GENERATORS, ModuleType, logging.Logger)):
        return {}
    if isinstance(value, dict):
        return value
    if isinstance(value, list | tuple | deque):
        return dict(enumerate(islice(value, MOST_MEMBERS)))
    if isinstance(value, functools.partial):
        return {"func": value.func, "args": value.args, **value.keywords}
    if isinstance(value, MethodType | BuiltinMethodType):
        return {"self": value.__self__, "function": getattr(value, "__func__", None)}
    if isinstance(value, property):
        return {"get": value.fget}
    if isinstance(value, FunctionType | staticmethod | classmethod):
        return {"wrapped": value.__wrapped__} if hasattr(value, "__wrapped__") else {}
    if isinstance(value, type):
        return {} if is_library_class(value) else _class_members(value)
    attributes = getattr(value, "__dict__", None)
    attributes = attributes if isinstance(attributes, dict) else {}
    if not is_library_class(type(value)):
        slots = {name: getattr(value, name, None) for name in getattr(value, "__slots__", ())}
        return {**attributes, **slots, "class": type(value)}
    return {  # a library's private attributes are caches, but for a distribution's generator
        name: it
        for name, it in attributes.items()
        if not name.startswith("_") or name == "__wrapped__" or isinstance(it, GENERATORS)
    }


def _class_members(cls: type) -> dict[str, Any]:
    members = {
        name: value
        for name, value in sorted(vars(cls).items())
        if not (name.startswith("_") and name.endswith("_"))
        # Methods that `dataclass` generates come from no file, and differ between versions.
        or (is_users_function(value) and value.__qualname__ == f"{cls.__qualname__}.{name}")
        and name in ("__init__", "__post_init__", "__call__")
    }
    return members | {base.__name__: base for base in cls.__bases__}
