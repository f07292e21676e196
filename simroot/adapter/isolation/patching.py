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


class StandIns:
    """Replacements for functions and classes. Each must act as the original when it is idle,
    because a module that is imported while they are in place keeps them for good.
    """

    def __init__(self, replacements: Mapping[Any, Any]) -> None:
        self._pairs = {id(original): (original, it) for original, it in replacements.items()}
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
        changed = []
        try:
            for namespace, name in self._aliases + own:
                if pair := self._pairs.get(id(namespace.get(name))):
                    changed.append((namespace, name, *pair))
                    namespace[name] = pair[1]
            yield
        finally:
            for namespace, name, original, stand_in in changed:
                if namespace.get(name) is stand_in:
                    namespace[name] = original

    def _search_new_modules(self) -> None:
        if len(sys.modules) == self._module_count:
            return
        self._module_count = len(sys.modules)
        for name in sys.modules.copy().keys() - self._searched:
            self._searched.add(name)
            module = sys.modules.get(name)
            if issubclass(type(module), ModuleType) and not _is_left_alone(name):
                # Not vars(), which would wake a module that loads lazily.
                self._aliases += self._aliases_in(object.__getattribute__(module, "__dict__"))

    def _aliases_in(self, namespace: Namespace) -> list[tuple[Namespace, str]]:
        return [(namespace, name) for name, it in namespace.copy().items() if id(it) in self._pairs]


def _is_left_alone(module: str) -> bool:
    return any(module.startswith(it) if it[-1] == "." else module == it for it in _LEFT_ALONE)


@contextmanager
def attribute_set(owner: Any, name: str, value: Any) -> Iterator[None]:
    """Give an attribute another value for a while."""
    original = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, original)
