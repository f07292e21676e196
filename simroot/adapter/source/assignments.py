"""Reading from a module's source where it gives values to its top-level names."""

from __future__ import annotations

import ast
import copy
from collections.abc import Iterator
from typing import NamedTuple

Function = ast.FunctionDef | ast.AsyncFunctionDef


class Assignment(NamedTuple):
    """One place that sets the dotted `name`, as the module spells it.

    `value` is `None` where the code varies it: in a function, by `+=` or as a loop variable.
    """

    name: str
    line: int
    value: ast.expr | None
    in_loop: bool = False


class Assignments(ast.NodeVisitor):
    """Collects the assignments to top-level names, class attributes and dict keys."""

    def __init__(self, tree: ast.Module) -> None:
        self.found: list[Assignment] = []
        self.imports: list[ast.Import | ast.ImportFrom] = []
        #: The keyword arguments of every call, as `Callee.keyword`. They may set a field.
        self.keywords: list[Assignment] = []
        self.bare_fields: set[str] = set()
        self._class = ""
        self._function: Function | None = None
        self._locals: set[str] = set()
        self._in_loop = False
        self.visit(tree)

    def visit_Import(self, node: ast.Import) -> None:
        self.imports.append(node)

    def visit_ImportFrom(self, node: ast.ImportFrom) -> None:
        self.imports.append(node)

    def visit_Assign(self, node: ast.Assign) -> None:
        for target in node.targets:
            self._assign(target, node.value)
        self.visit(node.value)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> None:
        if node.value:
            self._assign(node.target, node.value)
            self.visit(node.value)
        elif self._class and not self._function:
            self.bare_fields.add(self._class + dotted(node.target))

    def visit_AugAssign(self, node: ast.AugAssign) -> None:
        self._assign(node.target, None)
        self.visit(node.value)

    def visit_NamedExpr(self, node: ast.NamedExpr) -> None:
        self._assign(node.target, None)
        self.visit(node.value)

    def visit_For(self, node: ast.For) -> None:
        self._assign(node.target, None)
        self.visit_While(node)

    def visit_While(self, node: ast.While | ast.For) -> None:
        outer, self._in_loop = self._in_loop, True
        self.generic_visit(node)
        self._in_loop = outer

    def visit_Call(self, node: ast.Call) -> None:
        if callee := dotted(node.func):
            self.keywords += [
                Assignment(f"{callee}.{it.arg}", it.value.lineno, it.value) for it in node.keywords
            ]
        self.generic_visit(node)

    def visit_ClassDef(self, node: ast.ClassDef) -> None:
        outer = self._class
        self._class = "" if self._function else f"{outer}{node.name}."
        self.generic_visit(node)
        self._class = outer

    def visit_FunctionDef(self, node: Function) -> None:
        if self._class and not self._function and node.name == "__init__":
            for name, default in defaults(node):
                self._add(self._class + name, default.lineno, default)
        outer = self._function, self._locals
        self._function, self._locals = node, self._locals | local_names(node)
        self.generic_visit(node)
        self._function, self._locals = outer

    visit_AsyncFunctionDef = visit_FunctionDef

    def _assign(self, target: ast.expr, value: ast.expr | None) -> None:
        if isinstance(target, ast.Tuple | ast.List):
            values = value.elts if isinstance(value, ast.Tuple | ast.List) else []
            for index, part in enumerate(target.elts):
                self._assign(part, values[index] if len(values) == len(target.elts) else None)
        elif (name := dotted(target)) and self._function:
            self._assign_in_function(name, target.lineno, value)
        elif name:
            self._add(self._class + name, target.lineno, value)

    def _assign_in_function(self, name: str, line: int, value: ast.expr | None) -> None:
        assert self._function
        head, _, attribute = name.partition(".")
        if head not in self._locals:
            self._add(name, line, None)
        elif self._class and attribute and head in ("self", "cls"):
            if self._function.name != "__init__" or value is None:
                self._add(self._class + attribute, line, None)
            elif self._locals.isdisjoint(names_in(value)):
                self._add(self._class + attribute, line, value)

    def _add(self, name: str, line: int, value: ast.expr | None) -> None:
        if isinstance(value, ast.Call) and dotted(value.func).rpartition(".")[2].lower() == "field":
            value = _field_default(value)
        self.found.append(Assignment(name, line, value, self._in_loop))
        for key, item in items(value):
            self._add(f"{name}.{key}", item.lineno, item)


def items(value: ast.expr | None) -> Iterator[tuple[object, ast.expr]]:
    """The parts of a dict or list that is written out, by key."""
    if isinstance(value, ast.Dict):
        for key, item in zip(value.keys, value.values, strict=True):
            if isinstance(key, ast.Constant):
                yield key.value, item
    elif isinstance(value, ast.List | ast.Tuple):
        if not any(isinstance(item, ast.Starred) for item in value.elts):
            yield from enumerate(value.elts)
    elif isinstance(value, ast.Call) and dotted(value.func).endswith(("dict", "Namespace")):
        yield from ((it.arg, it.value) for it in value.keywords if it.arg)


def _field_default(call: ast.Call) -> ast.expr:
    """The default of a dataclass's `field(...)`."""
    for keyword in call.keywords:
        if keyword.arg == "default":
            return keyword.value
        if keyword.arg == "default_factory" and isinstance(keyword.value, ast.Lambda):
            return keyword.value.body
    return call.args[0] if call.args else call


def defaults(function: Function) -> Iterator[tuple[str, ast.expr]]:
    """The arguments of a function that have defaults."""
    given = function.args
    positional = reversed(given.posonlyargs + given.args)
    pairs = [
        *reversed(list(zip(positional, reversed(given.defaults), strict=False))),
        *zip(given.kwonlyargs, given.kw_defaults, strict=True),
    ]
    return ((argument.arg, default) for argument, default in pairs if default)


def dotted(node: ast.expr | None) -> str:
    """`a.b["c"]` as "a.b.c", or nothing for any other kind of expression."""
    match node:
        case ast.Name(id=name):
            return name
        case ast.Attribute(value=owner, attr=key) | ast.Subscript(owner, ast.Constant(key)):
            return (parent := dotted(owner)) and f"{parent}.{key!s}"
    return ""


def names_in(node: ast.AST) -> set[str]:
    """The variables that appear in a piece of code."""
    return {it.id for it in ast.walk(node) if isinstance(it, ast.Name)}


def local_names(function: Function) -> set[str]:
    """The arguments and variables of a function, and of those inside it."""
    local, shared = set(), set()
    for node in ast.walk(function):
        if isinstance(node, ast.Global):
            shared.update(node.names)
        elif isinstance(node, ast.arg):
            local.add(node.arg)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            local.add(node.id)
    return local - shared


class Unchained(ast.NodeTransformer):
    """Turns `A = B = 3` into two statements, so that one can be replaced without the other."""

    def visit_Assign(self, node: ast.Assign) -> ast.Assign | list[ast.Assign]:
        if len(node.targets) == 1 or not all(isinstance(it, _PLAIN) for it in ast.walk(node.value)):
            return node
        return [
            ast.copy_location(ast.Assign([target], copy.deepcopy(node.value)), node)
            for target in node.targets
        ]


_PLAIN = (ast.Constant, ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop)
