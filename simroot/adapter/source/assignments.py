"""Finds the statements of a module that assign a value, and gives each target a dotted name."""

from __future__ import annotations

import ast
import copy
from collections.abc import Iterator
from typing import NamedTuple

Function = ast.FunctionDef | ast.AsyncFunctionDef


class Assignment(NamedTuple):
    """One place that sets the dotted `name`, as the module spells it.

    `value` is the expression to replace. It is `None` where there is none, as with `+=` or a loop
    variable, and where a function changes a name that is not its own.
    """

    name: str
    line: int
    value: ast.expr | None
    in_loop: bool = False
    #: For a function's argument, the function; for a part of an unpacked value, the statement.
    #: `value` then only reads the name back, and a new statement after this one has to set it.
    bound_by: Function | ast.Assign | None = None


class Assignments(ast.NodeVisitor):
    """Collects a module's assignments, imports and calls."""

    def __init__(self, tree: ast.Module) -> None:
        #: Those to top-level names, class attributes and dict keys.
        self.top_level: list[Assignment] = []
        #: Those that functions make, as `function.name`, and the parts of unpacked values.
        self.inner: list[Assignment] = []
        self.imports: list[ast.Import | ast.ImportFrom] = []
        self.calls: list[ast.Call] = []
        #: The fields of dataclasses that have no default.
        self.bare_fields: set[str] = set()
        self._class = ""
        self._scope = ""  # the enclosing classes and functions, each followed by a dot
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
            self._assign(target, node.value, node)
        self.visit(node.value)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> None:
        if node.value:
            self._assign(node.target, node.value)
            self.visit(node.value)
        elif self._class and not self._function:
            self.bare_fields.add(self._class + dotted(node.target))

    def visit_AugAssign(self, node: ast.AugAssign | ast.NamedExpr) -> None:
        self._assign(node.target, None)
        self.visit(node.value)

    visit_NamedExpr = visit_AugAssign

    def visit_For(self, node: ast.For) -> None:
        self._assign(node.target, None)
        self.visit_While(node)

    def visit_While(self, node: ast.While | ast.For) -> None:
        outer, self._in_loop = self._in_loop, True
        self.generic_visit(node)
        self._in_loop = outer

    def visit_Call(self, node: ast.Call) -> None:
        self.calls.append(node)
        self.generic_visit(node)

    def visit_ClassDef(self, node: ast.ClassDef) -> None:
        outer = self._class, self._scope
        self._class = "" if self._function else f"{self._class}{node.name}."
        self._scope += f"{node.name}."
        self.generic_visit(node)
        self._class, self._scope = outer

    def visit_FunctionDef(self, node: Function) -> None:
        constructs = self._class and not self._function and node.name == "__init__"
        for name, default in defaults(node) if constructs else ():
            self._add(self.top_level, self._class + name, default.lineno, default)
        outer = self._function, self._locals, self._scope
        self._function, self._locals = node, self._locals | local_names(node)
        self._scope += f"{node.name}."
        for argument in arguments(node):
            name = (self._class if constructs else self._scope) + argument
            variable = ast.Name(argument, ast.Load())
            self.inner.append(Assignment(name, node.lineno, variable, bound_by=node))
        self.generic_visit(node)
        self._function, self._locals, self._scope = outer

    visit_AsyncFunctionDef = visit_FunctionDef

    def _assign(
        self, target: ast.expr, value: ast.expr | None, statement: ast.Assign | None = None
    ) -> None:
        if isinstance(target, ast.Tuple | ast.List):
            values = value.elts if isinstance(value, ast.Tuple | ast.List) else []
            for index, part in enumerate(target.elts):
                written = values[index] if len(values) == len(target.elts) else None
                self._assign(part, written, statement)
            return
        if not (name := dotted(target)):
            return
        if value is None and statement:
            unpacked = Assignment(self._scope + name, target.lineno, target, bound_by=statement)
            self.inner.append(unpacked)
        elif self._function:
            self._add(self.inner, self._scope + name, target.lineno, value)
        if self._function:
            self._assign_in_function(name, target.lineno, value)
        else:
            self._add(self.top_level, self._class + name, target.lineno, value)

    def _assign_in_function(self, name: str, line: int, value: ast.expr | None) -> None:
        """Note what a function does to a top-level name, or a method to an attribute."""
        assert self._function
        head, _, attribute = name.partition(".")
        if head not in self._locals:
            self._add(self.top_level, name, line, None)
        elif self._class and attribute and head in ("self", "cls"):
            name, constructs = self._class + attribute, self._function.name == "__init__"
            if constructs and value and self._locals.isdisjoint(names_in(value)):
                self._add(self.top_level, name, line, value)
                return
            if not (constructs and value):
                self._add(self.top_level, name, line, None)
            if not (constructs and attribute in arguments(self._function)):
                self._add(self.inner, name, line, value)

    def _add(self, found: list[Assignment], name: str, line: int, value: ast.expr | None) -> None:
        if isinstance(value, ast.Call) and callee_name(value).lower() == "field":
            value = _field_default(value)
        found.append(Assignment(name, line, value, self._in_loop))
        for key, item in items(value):
            self._add(found, f"{name}.{key}", item.lineno, item)


def items(value: ast.expr | None) -> Iterator[tuple[object, ast.expr]]:
    """The items of a dict or list literal, by key."""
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


def arguments(function: Function) -> list[str]:
    """The named arguments of a function, in order, without `self` or `cls`."""
    given = function.args
    names = [it.arg for it in (*given.posonlyargs, *given.args, *given.kwonlyargs)]
    return [name for name in names if name not in ("self", "cls")]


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


def callee_name(call: ast.Call) -> str:
    """The last word of what is called: `Resource` for `simpy.Resource(env)`."""
    return getattr(call.func, "attr", None) or str(getattr(call.func, "id", ""))


def calls_input(node: ast.AST) -> bool:
    """Whether a piece of code asks the user to type something."""
    return any(isinstance(it, ast.Call) and dotted(it.func) == "input" for it in ast.walk(node))


def is_look_up(value: ast.expr | None) -> bool:
    """Whether `value` only fetches something, as `conf["rate"]` or `int(conf.get("beds"))` do."""
    match value:
        case ast.Call(ast.Name("int" | "float"), [inner]):
            return is_look_up(inner)
        case ast.Call():
            return callee_name(value) in ("get", "getenv", "getint", "getfloat")
    return isinstance(value, ast.Subscript | ast.Attribute)


def names_in(node: ast.AST) -> set[str]:
    """The variables that appear in a piece of code."""
    return {it.id for it in ast.walk(node) if isinstance(it, ast.Name)}


def reads(node: ast.AST, variable: str, hidden: bool = False) -> bool:
    """Whether the code may read a top-level `variable`. A local of that name makes it `hidden`."""
    match node:
        case ast.Name(name, ast.Load()) if not hidden:
            return name in (variable, "globals", "vars", "eval")
        case ast.Attribute(attr=name, ctx=ast.Load()) | ast.alias(name) if name == variable:
            return True
        case ast.FunctionDef(args=signature, body=body):
            is_local = hidden or variable in _own_variables(node)
            inside = any(reads(it, variable, is_local) for it in body)
            return inside or reads(signature, variable, hidden)
    return any(reads(it, variable, hidden) for it in ast.iter_child_nodes(node))


def _own_variables(function: Function) -> set[str]:
    """As `local_names`, without those of the functions inside it."""
    inner = [it for it in ast.walk(function) if isinstance(it, Function) and it is not function]
    return local_names(function).difference(*map(local_names, inner))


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
