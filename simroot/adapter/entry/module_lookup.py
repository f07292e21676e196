"""Finding the file and the module variables of a function that the user imported."""

from __future__ import annotations

import ast
import functools
import os
import sys
from collections.abc import Callable
from enum import Enum
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from simroot.adapter.isolation.patching import Namespace
from simroot.adapter.libraries import is_library
from simroot.adapter.nested_values import MISSING, members, read, replaced
from simroot.adapter.object_graph import GraphNode, object_graph
from simroot.adapter.source.modules import Sources, module_name


def sources_of(namespace: Namespace, graph: list[GraphNode]) -> Sources:
    """The source files of a function that the user has imported, or typed in a notebook."""
    file, name = namespace.get("__file__"), str(namespace.get("__name__"))
    if not (isinstance(file, str) and file.endswith(".py") and os.path.isfile(file)):
        sources = Sources(Path.cwd(), "")
    else:
        path = Path(file).absolute()
        if name == "__main__":
            name = getattr(namespace.get("__spec__"), "name", None) or module_name(path.stem)
        sources = sources_at(path, name)
    for item in graph:
        if isinstance(item.value, ModuleType):
            sources.also.append(item.value.__name__)
        elif isinstance(item.value, FunctionType | type) and item.value.__module__:
            sources.also.append(item.value.__module__)
    return sources


def sources_at(path: Path, name: str) -> Sources:
    """The source files of the module `name`, from the folder in which `import` finds it."""
    parts = name.split(".")
    module = path.parent if path.stem == "__init__" else path.with_suffix("")
    on_its_own = list(module.parts[-len(parts) :]) != parts or module_name(parts[0]) != parts[0]
    if on_its_own:  # under a made-up name, or in a package that we must not load a second time
        folder, name = path.parent, module_name(parts[-1])
    else:
        folder = module.parents[len(parts) - 1]
    return Sources(folder, name, path, name.partition(".")[0] if is_library(str(path)) else None)


def is_defined_on_import(sources: Sources, name: str) -> bool:
    """Whether the model's file defines `name` at its top level."""
    source = sources.get(sources.main)
    body = source.parse().body if source else []
    return any(isinstance(it, ast.FunctionDef | ast.ClassDef) and it.name == name for it in body)


def assign(namespace: Namespace, name: str, value: Any) -> Callable[[], None]:
    """Set a global, or something inside one, without running the file. Gives the way to undo it."""
    head, _, path = name.partition(".")
    put: Callable[[Any], None] = functools.partial(namespace.__setitem__, head)
    old = namespace[head]
    while path and members(old) is None:
        head, _, path = path.partition(".")
        put, old = functools.partial(setattr, old, head), getattr(old, head)
    put(replaced(old, {path: value}))
    return functools.partial(put, old)


def counterparts(value: Any, main: str) -> dict[int, Any]:
    """The reloaded version of each class, function and enum member in `value`, by its `id`."""

    def reloaded(old: Any) -> Any:
        module = sys.modules.get(main if old.__module__ == "__main__" else old.__module__)
        return read(module, old.__qualname__, attributes=True)

    pairs = {}
    for _, old, _ in object_graph({"": value}):
        if isinstance(old, Enum):
            pairs[id(old)] = getattr(reloaded(type(old)), old.name, MISSING)
        elif isinstance(old, type | FunctionType):
            pairs[id(old)] = reloaded(old)
    return {key: new for key, new in pairs.items() if new is not MISSING}
