"""The constants of a model's modules, and code in which some of them are replaced."""

from __future__ import annotations

import ast
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from types import CodeType
from typing import Any, NamedTuple

from simroot.adapter.libraries import is_library_class
from simroot.adapter.nested_values import LONGEST_OFFERED, MISSING, numbers_in, read, replaced
from simroot.adapter.source.assignments import (
    Assignment,
    Assignments,
    Unchained,
    dotted,
    items,
    names_in,
)
from simroot.adapter.source.definitions import drop_demonstrations, in_use
from simroot.adapter.source.modules import PRIVATE, Sources
from simroot.core.names import UnknownName, listed, splits
from simroot.core.parameters import is_number

#: Names through which a script takes a setting from outside. It gets ours instead.
_FROM_OUTSIDE = {"argv", "args", "environ", "getenv", "input"}
#: Imports that lead on to further imports are followed this far, which also ends a cycle.
_MOST_HOPS = 8


class QualifiedName(NamedTuple):
    """A dotted name in the module that defines it."""

    module: str
    name: str


class _Site(NamedTuple):
    module: str
    assignment: Assignment


class Constants:
    """Where the model's modules assign each name, whichever module they do it from.

    The model is `function` in their main module, or without one, that module as a script.
    """

    def __init__(self, sources: Sources, function: str) -> None:
        self._sources, self._function = sources, function.partition(".")[0]
        self._trees = {name: Unchained().visit(it.parse()) for name, it in sources.used.items()}
        running = in_use(self._trees, sources.main, self._function)
        found = {name: Assignments(tree) for name, tree in running.items()}
        self._defined = {name: _defined_in(self._trees[name], it) for name, it in found.items()}
        self._imported = {name: self._imports(name, it) for name, it in found.items()}
        self._sites: defaultdict[QualifiedName, list[_Site]] = defaultdict(list)
        for module, assignments in found.items():
            for assignment in assignments.found:
                if place := self._resolve(module, assignment.name):
                    self._sites[place].append(_Site(module, assignment))
        self._fields = {QualifiedName(name, it) for name in found for it in found[name].bare_fields}
        for module, assignments in found.items():
            for keyword in assignments.keywords:
                self._add_keyword(module, keyword)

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

    def _resolve(self, module: str, name: str, hops: int = _MOST_HOPS) -> QualifiedName | None:
        head, dot, rest = name.partition(".")
        if head in self._defined.get(module, ()):
            return QualifiedName(module, name)
        origin = self._imported.get(module, {}).get(head)
        return self._resolve_full(origin + dot + rest, hops) if origin and hops else None

    def _resolve_full(self, name: str, hops: int = _MOST_HOPS) -> QualifiedName | None:
        for module, rest in splits(name):
            if rest and module in self._trees:
                return self._resolve(module, rest, hops - 1)
        return None

    def _add_keyword(self, module: str, keyword: Assignment) -> None:
        """`Config(rate=3)` gives the field a value once more, unless it passes the field on."""
        place = self._resolve(module, keyword.name)
        known = place in self._sites or place in self._fields
        if place and known and self._resolve(module, dotted(keyword.value)) != place:
            self._sites[place].append(_Site(module, keyword))

    def place(self, name: str) -> QualifiedName | None:
        """Where the constant is that the user calls `name`."""
        local = self._resolve(self._sources.main, name)
        return local or self._resolve_full(self._sources.local_name(name))

    def has(self, name: str) -> bool:
        """Whether anything assigns `name`, or something that may hold it."""
        place = self.place(name)
        return bool(place and (place in self._sites or self._holders(place)))

    def _holders(self, place: QualifiedName) -> list[tuple[_Site, str]]:
        """Assignments of objects that may hold the constant unseen, with the path down to it."""
        return [
            (site, rest)
            for parent, rest in splits(place.name)[1:]
            for site in self._sites.get(QualifiedName(place.module, parent), ())
            if not _is_written_out(site.assignment.value)
        ]

    def check(self, name: str) -> None:
        """Refuse a name that the model itself varies."""
        place = self.place(name)
        assert place
        if varying := self._varying(place):
            given = [it for it in self._sites.get(place, ()) if it not in varying]
            first = f"It is assigned at {self._lines(given)}, but the" if given else "The"
            raise ValueError(
                f"{name} is not a constant. {first} model itself varies it, at "
                f"{self._lines(varying)}. Name a constant that it starts from, or call the part "
                "that runs one replication from a function of your own."
            )

    def _varying(self, place: QualifiedName) -> list[_Site]:
        sites = self._sites.get(place, [])
        holders = [site for site, _ in self._holders(place) if site.assignment.value is None]
        return holders + [site for site in sites if self._varies(site, place, len(sites) == 1)]

    def _varies(self, site: _Site, place: QualifiedName, alone: bool) -> bool:
        value, in_loop = site.assignment.value, site.assignment.in_loop
        if value is None:
            return True
        if in_loop:
            return not alone or bool(names_in(value))
        parts = [dotted(it) for it in ast.walk(value) if isinstance(it, ast.expr)]
        if alone or not _FROM_OUTSIDE.isdisjoint(".".join(parts).split(".")):
            return False
        if any(self._resolve(site.module, part) == place for part in parts if part):
            return True
        # A second value is a constant if it is made of constants, and calls nothing to compute it.
        return not all(
            (other := self._resolve(site.module, name))
            and all(it.assignment.value for it in self._sites.get(other, ()))
            for name in names_in(value)
        ) or any(isinstance(it, ast.Call) for it in ast.walk(value))

    def _lines(self, sites: Iterable[_Site]) -> str:
        files = {name: os.path.basename(it.file) for name, it in self._sources.used.items()}
        lines = sorted({(files[site.module], site.assignment.line) for site in sites})
        return listed([f"{file}:{line}" for file, line in lines])

    def written_values(self, place: QualifiedName) -> list[Any]:
        """The value of each assignment, or `MISSING` where only running the code can tell."""
        sites = self._sites.get(place, ())
        return [self._evaluate(site.module, site.assignment.value) for site in sites]

    def is_literal(self, place: QualifiedName) -> bool:
        """Whether the constant's values are written out, and derived from no other."""
        values = [site.assignment.value for site in self._sites[place]]
        return not any(map(names_in, filter(None, values)))

    def _evaluate(self, module: str, value: ast.expr | None, hops: int = _MOST_HOPS) -> Any:
        """The value of a literal, or of arithmetic on literals and other constants."""
        if value is None or not hops:
            return MISSING
        if name := dotted(value):
            sites = self._sites.get(self._resolve(module, name) or QualifiedName("", ""), [])
            if len(sites) != 1:
                return MISSING
            return self._evaluate(sites[0].module, sites[0].assignment.value, hops - 1)
        with suppress(ValueError, TypeError, ArithmeticError):
            if not isinstance(value, ast.BinOp):
                return ast.literal_eval(value)
            sides = [self._evaluate(module, it, hops) for it in (value.left, value.right)]
            if all(map(is_number, sides)):
                sum_ = ast.BinOp(ast.Constant(sides[0]), value.op, ast.Constant(sides[1]))
                return eval(compile(ast.fix_missing_locations(ast.Expression(sum_)), "", "eval"))
        return MISSING

    def assigned(self) -> dict[str, QualifiedName]:
        """Every name that is assigned, as the user would write it."""
        main = self._sources.main
        return {
            it.name if it.module == main else f"{it.module.removeprefix(PRIVATE)}.{it.name}": it
            for it in self._sites
            if not _is_data(it.name)
        }

    def steady(self) -> dict[str, QualifiedName]:
        """Those of them that are not varied."""
        return {name: it for name, it in self.assigned().items() if not self._varying(it)}

    def candidates(self) -> dict[str, int | float]:
        """The numbers that could be parameters, with the values that the files give them."""
        values = {name: self.written_values(place)[-1] for name, place in self.steady().items()}
        return {name: value for name, value in values.items() if is_number(value)}

    def rewritten(self, names: Iterable[str]) -> dict[str, CodeType]:
        """The modules' code with each of `names` taken from `injected`.

        For a function, the modules lose the runs that they make on import. This
        changes the syntax trees, so the object is of no further use.
        """
        exact: dict[ast.AST, str] = {}
        inside: defaultdict[ast.AST, list[tuple[str, str, bool]]] = defaultdict(list)
        if self._function:
            drop_demonstrations(self._trees, self._sources.main, self._function)
        for name in sorted(names, key=len):
            place = self.place(name)
            assert place
            sites, holders = self._sites.get(place, []), self._holders(place)
            exact |= {site.assignment.value: name for site in sites if site.assignment.value}
            for parent, rest in splits(place.name)[1:]:
                for site in self._sites.get(QualifiedName(place.module, parent), ()):
                    value = site.assignment.value
                    if value and (value in exact or (site, rest) in holders):
                        inside[value].append((rest, name, not sites))
        rewriter = _Rewriter(exact, inside)
        return {
            module: compile(
                ast.fix_missing_locations(rewriter.visit(tree)),
                self._sources.path(self._sources.used[module]),
                "exec",
                dont_inherit=True,
            )
            for module, tree in self._trees.items()
            if tree.body  # an empty one may stand for a syntax error, which importing will show
        }


def injected(values: Mapping[str, Any]) -> dict[str, Any]:
    """The variables through which rewritten code gets `values`."""

    def put_inside(holder: Any, paths: list[tuple[str, str, bool]]) -> Any:
        changes = {}
        for path, name, required in paths:
            if read(holder, path) is not MISSING:
                changes[path] = values[name]
            elif required:
                raise _not_inside(holder, name, path)
        return replaced(holder, changes)

    return {"__simroot_values__": values, "__simroot_inside__": put_inside}


def _not_inside(holder: Any, name: str, path: str) -> UnknownName:
    known = [found for found, _ in numbers_in(name.removesuffix(f".{path}"), holder)]
    kind = type(holder).__name__
    hint = f"simroot cannot rebuild a {kind}. Set the attribute from a constant, and name that."
    if not is_library_class(type(holder)):
        hint += f" If the class itself gives it a number or a default, name it as {kind}.{path}."
    return UnknownName("parameter", name, known, hint if hasattr(holder, path) else "")


class _Rewriter(ast.NodeTransformer):
    def __init__(self, exact: dict[ast.AST, str], inside: Mapping[ast.AST, Any]) -> None:
        self._exact, self._inside = exact, inside

    def visit(self, node: ast.AST) -> Any:
        new: Any = self.generic_visit(node)
        if node in self._exact:
            values = ast.Name("__simroot_values__", ast.Load())
            new = ast.Subscript(values, ast.Constant(self._exact[node]), ast.Load())
        if node in self._inside:
            paths: Any = tuple(self._inside[node])
            new = ast.Call(
                ast.Name("__simroot_inside__", ast.Load()), [new, ast.Constant(paths)], []
            )
        return ast.copy_location(new, node)


def _defined_in(tree: ast.Module, assignments: Assignments) -> set[str]:
    classes = {node.name for node in ast.walk(tree) if isinstance(node, ast.ClassDef)}
    return classes | {it.name for it in assignments.found if "." not in it.name}


def _is_written_out(value: ast.expr | None) -> bool:
    """Whether all that `value` holds can be read from the source."""
    if isinstance(value, ast.Dict | ast.List | ast.Tuple):
        size = len(value.values if isinstance(value, ast.Dict) else value.elts)
        return len(list(items(value))) == size
    return isinstance(value, ast.Constant)


def _is_data(name: str) -> bool:
    return any(part.isdecimal() and int(part) >= LONGEST_OFFERED for part in name.split("."))
