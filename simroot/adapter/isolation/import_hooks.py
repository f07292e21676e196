"""Preparing a library for the model, whether it is loaded already or the model imports it."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from simroot.adapter.isolation.patching import originals_back

#: Changes a module for as long as the context lasts.
Preparation = Callable[[Any], AbstractContextManager[object]]

#: These file the functions of `random` and NumPy in tables as they load, and need the real ones.
_NEED_ORIGINALS = ("numba",)


@contextmanager
def libraries_prepared(preparations: Mapping[str, Preparation]) -> Iterator[None]:
    """Apply each preparation to the module of its name, as soon as there is one."""
    with ExitStack() as stack:
        for name, prepare in preparations.items():
            if module := sys.modules.get(name):
                stack.enter_context(prepare(module))
        finder = _Finder(preparations, stack)
        sys.meta_path.insert(0, finder)
        try:
            yield
        finally:
            sys.meta_path.remove(finder)


class _Finder:
    """Finds those modules as Python would, and steps in when they are run."""

    def __init__(self, preparations: Mapping[str, Preparation], stack: ExitStack) -> None:
        self._preparations, self._stack = preparations, stack

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: Any = None
    ) -> ModuleSpec | None:
        if name not in self._preparations and name.partition(".")[0] not in _NEED_ORIGINALS:
            return None
        spec = PathFinder.find_spec(name, path, target)
        if not (spec and spec.loader):
            return None
        loader: Any = spec.loader

        def exec_module(module: ModuleType) -> None:
            del loader.exec_module
            with originals_back():
                loader.exec_module(module)
            if self in sys.meta_path and name in self._preparations:
                self._stack.enter_context(self._preparations[name](module))

        loader.exec_module = exec_module
        return spec
