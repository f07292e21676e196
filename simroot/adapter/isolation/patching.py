"""Putting stand-ins in place of library functions, under every name that they were imported by."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from types import ModuleType
from typing import Any

Namespace = dict[str, Any]

#: These keep the real thing: they define it, pickle it by name or import modules with it.
_LEFT_ALONE = ("simroot.", "numpy.random.", "importlib.", "_frozen_importlib", "_io", "posix", "nt")
#: Its public names are those of `numpy.random`, and models import them from here too.
_PUBLIC_NAMES_ONLY = "numpy.random.mtrand"

#: Each stand-in and its original, by the `id` of the stand-in.
_originals: dict[int, tuple[Any, Any]] = {}
#: For each `StandIns` that is in place: a namespace, a name in it, the original and its stand-in.
_in_place: list[list[tuple[Namespace, str, Any, Any]]] = []
_ABSENT = object()


class StandIns:
    """Replacements for functions and classes. Each must act as the original when it is idle,
    because a module that is imported while they are in place keeps them for good.
    """

    def __init__(self, replacements: Mapping[Any, Any]) -> None:
        self._pairs = {id(original): (original, it) for original, it in replacements.items()}
        _originals.update({id(it): (it, original) for original, it in replacements.items()})
        self._aliases: list[tuple[Namespace, str]] = []
        self._searched: set[str] = set()
        self._module_count = 0

    def get(self, original: Any) -> Any:
        """The stand-in for `original`, or `None` if it has none."""
        return self._pairs.get(id(original), (None, None))[1]

    def in_place(self, namespaces: Iterable[Namespace]) -> AbstractContextManager[None]:
        """Replace the originals in every loaded module, and in the model's own `namespaces`."""
        self._search_new_modules()
        return self.in_own(namespaces)

    @contextmanager
    def in_own(self, namespaces: Iterable[Namespace]) -> Iterator[None]:
        """As `in_place`, without searching the loaded modules."""
        own = [alias for namespace in namespaces for alias in self._aliases_in(namespace)]
        changed: list[tuple[Namespace, str, Any, Any]] = []
        _in_place.append(changed)
        try:
            for namespace, name in self._aliases + own:
                if pair := self._pairs.get(id(namespace.get(name))):
                    changed.append((namespace, name, *pair))
                    namespace[name] = pair[1]
            yield
        finally:
            _put_back(_in_place.pop())

    def _search_new_modules(self) -> None:
        if len(sys.modules) == self._module_count:
            return
        self._module_count = len(sys.modules)
        for name in sys.modules.copy().keys() - self._searched:
            self._searched.add(name)
            module = sys.modules.get(name)
            if issubclass(type(module), ModuleType) and not _is_left_alone(name):
                # Not vars(), which would wake a module that loads lazily.
                found = self._aliases_in(object.__getattribute__(module, "__dict__"))
                self._aliases += [
                    it for it in found if name != _PUBLIC_NAMES_ONLY or it[1][0] != "_"
                ]

    def _aliases_in(self, namespace: Namespace) -> list[tuple[Namespace, str]]:
        return [(namespace, name) for name, it in namespace.copy().items() if id(it) in self._pairs]


def _put_back(
    changed: list[tuple[Namespace, str, Any, Any]],
) -> list[tuple[Namespace, str, Any, Any]]:
    """Undo those changes that still stand, and give the changes that would redo them."""
    standing = [it for it in changed if it[0].get(it[1]) is it[3]]
    for namespace, name, original, _ in standing:
        namespace[name] = original
    return [
        (namespace, name, stand_in, original) for namespace, name, original, stand_in in standing
    ]


@contextmanager
def originals_back() -> Iterator[None]:
    """Take all the stand-ins that are in place away for a while."""
    undone = _put_back([it for changed in _in_place for it in changed])
    try:
        yield
    finally:
        _put_back(undone)


def original_of(value: Any) -> Any:
    """What `value` stands in for, or `value` itself if it is no stand-in."""
    return _originals.get(id(value), (value, value))[1]


def _is_left_alone(module: str) -> bool:
    return module != _PUBLIC_NAMES_ONLY and any(
        module.startswith(it) if it[-1] == "." else module == it for it in _LEFT_ALONE
    )


@contextmanager
def attribute_set(owner: Any, name: str, value: Any) -> Iterator[None]:
    """Give an attribute another value for a while."""
    # What a class holds itself, so that an inherited or a class method is left as it was.
    is_class = isinstance(owner, type)
    original = vars(owner).get(name, _ABSENT) if is_class else getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        if original is _ABSENT:
            delattr(owner, name)
        else:
            setattr(owner, name, original)
