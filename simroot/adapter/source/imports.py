"""Follows a name through the model's `import` statements, to the module that defines it."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from typing import NamedTuple

from simroot.adapter.source.assignments import Assignments
from simroot.adapter.source.modules import PRIVATE, Sources
from simroot.core.names import splits

#: Imports that lead on to further imports are followed this far, which also ends a cycle.
_MOST_HOPS = 8


class QualifiedName(NamedTuple):
    """A dotted name in the module that defines it."""

    module: str
    name: str


class ModuleNames:
    """The names that each of the model's modules defines, and those that it imports."""

    def __init__(
        self, sources: Sources, trees: Mapping[str, ast.Module], found: Mapping[str, Assignments]
    ) -> None:
        self._sources = sources
        self._defined = {name: _defined_in(trees[name], it) for name, it in found.items()}
        self._imported = {name: self._imports(name, it) for name, it in found.items()}

    def _imports(self, module: str, assignments: Assignments) -> dict[str, str]:
        """The full name of everything that `module` imports, by the name that it has there."""
        imported = {}
        for node in assignments.imports:
            for alias in node.names:
                if isinstance(node, ast.Import):
                    name = alias.name if alias.asname else alias.name.partition(".")[0]
                    imported[alias.asname or name] = self._sources.local_name(name)
                    continue
                origin = self._sources.origin(node, module)
                for name in self._defined.get(origin, ()) if alias.name == "*" else [alias.name]:
                    imported[alias.asname or name] = f"{origin}.{name}"
        return imported

    def resolve(self, module: str, name: str, hops: int = _MOST_HOPS) -> QualifiedName | None:
        """What the dotted `name` means in `module`, if the model's own code defines it."""
        head, dot, rest = name.partition(".")
        if head in self._defined.get(module, ()):
            return QualifiedName(module, name)
        origin = self._imported.get(module, {}).get(head)
        return self.resolve_full(origin + dot + rest, hops) if origin and hops else None

    def resolve_full(self, name: str, hops: int = _MOST_HOPS) -> QualifiedName | None:
        """The same, for a name that starts with that of a module."""
        for module, rest in splits(name):
            if rest and module in self._defined:
                return self.resolve(module, rest, hops - 1)
        return None

    def name_of(self, place: QualifiedName) -> str:
        """The name by which the user gives the value at `place`."""
        if place.module == self._sources.main:
            return place.name
        return f"{place.module.removeprefix(PRIVATE)}.{place.name}"

    def aliases(self, place: QualifiedName) -> list[QualifiedName]:
        """The variables into which other modules import the value at `place`."""
        full_name = f"{place.module}.{place.name}"
        return [
            QualifiedName(module, alias)
            for module, imported in self._imported.items()
            for alias, origin in imported.items()
            if origin == full_name
        ]


def _defined_in(tree: ast.Module, assignments: Assignments) -> set[str]:
    classes = {node.name for node in ast.walk(tree) if isinstance(node, ast.ClassDef)}
    functions = {it.name.partition(".")[0] for it in assignments.inner} & {
        node.name for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)
    }
    return classes | functions | {it.name for it in assignments.top_level if "." not in it.name}
