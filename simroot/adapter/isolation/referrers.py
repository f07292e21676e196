"""Finding where a model's objects refer to something, so that a stand-in can take its place."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from operator import getitem, setitem
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

from simroot.adapter.object_graph import GENERATORS, MOST_MEMBERS, is_users_function

#: Gives the stand-in for an object, or the object itself if it has none.
Substitute = Callable[[Any], Any]


class Reference(NamedTuple):
    """An item or attribute of `holder`, and what it held when it was found."""

    holder: Any
    key: Any
    value: Any
    get: Callable[[Any, Any], Any] = getitem
    set: Callable[[Any, Any, Any], None] = setitem

    def holds(self, value: Any) -> bool:
        """Whether it refers to `value` now."""
        with suppress(LookupError, AttributeError, ValueError):
            return self.get(self.holder, self.key) is value
        return False


def references_among(objects: Iterable[Any], is_wanted: Callable[[Any], bool]) -> list[Reference]:
    """Where `objects` refer to something wanted, be it inside a tuple or a `partial`."""
    found: dict[tuple[int, Any], Reference] = {}
    searched: set[int] = set()
    for holder in objects:
        for it in _references_of(holder, searched):
            if any(map(is_wanted, _parts(it.value))):
                found[id(it.holder), it.key] = it
    return list(found.values())


@contextmanager
def substituted(references: Iterable[Reference], substitute: Substitute) -> Iterator[None]:
    """Point the references at stand-ins for a while. Those that the model has changed are left."""
    changed = [(it, _rebuilt(it.value, substitute)) for it in references if it.holds(it.value)]
    for it, stand_in in changed:
        it.set(it.holder, it.key, stand_in)
    try:
        yield
    finally:
        for it, stand_in in changed:
            if it.holds(stand_in):
                it.set(it.holder, it.key, it.value)


def _references_of(holder: Any, searched: set[int]) -> Iterator[Reference]:
    if id(holder) in searched or isinstance(holder, GENERATORS):
        return
    searched.add(id(holder))
    if isinstance(holder, dict):
        yield from (Reference(holder, *it) for it in islice(holder.items(), 10 * MOST_MEMBERS))
    elif isinstance(holder, list):
        yield from (Reference(holder, *it) for it in enumerate(holder[:MOST_MEMBERS]))
    elif isinstance(holder, type):
        if holder.__module__ != "builtins":
            yield from (Reference(holder, *it, _own, setattr) for it in vars(holder).items())
    elif is_users_function(holder):
        yield from _references_of(holder.__globals__, searched)
        yield from _references_of(holder.__kwdefaults__, searched)
        yield Reference(holder, "__defaults__", holder.__defaults__, getattr, setattr)
        for cell in holder.__closure__ or ():
            with suppress(ValueError):  # not assigned yet
                yield Reference(cell, "cell_contents", cell.cell_contents, getattr, setattr)
    elif not isinstance(holder, FunctionType | ModuleType):
        yield from _references_of(getattr(holder, "__dict__", None), searched)


def _own(cls: type, name: str) -> Any:
    return vars(cls)[name]


def _parts(value: Any) -> Iterator[Any]:
    if type(value) is tuple and len(value) <= MOST_MEMBERS:
        for part in value:
            yield from _parts(part)
    elif type(value) is functools.partial:
        yield from _parts((value.func, *value.args, *value.keywords.values()))
    else:
        yield value


def _rebuilt(value: Any, substitute: Substitute) -> Any:
    if type(value) is tuple:
        return tuple(_rebuilt(part, substitute) for part in value)
    if type(value) is functools.partial:
        keywords = {name: _rebuilt(it, substitute) for name, it in value.keywords.items()}
        return functools.partial(*_rebuilt((value.func, *value.args), substitute), **keywords)
    return substitute(value)
