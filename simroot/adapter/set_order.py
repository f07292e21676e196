"""Finds a model's loops over sets, whose order changes with Python's hash seed.

The order is fixed within a process, so running the model again cannot show it. Only the source can.
"""

from __future__ import annotations

import ast
import inspect
import textwrap
from collections.abc import Iterator
from contextlib import suppress

from simroot.adapter.entry.declaration import Declaration
from simroot.adapter.object_graph import is_users_function, object_graph

#: These take a set's items in its own order.
ORDER_KEEPERS = {"list", "tuple", "enumerate", "zip", "iter"}


def looped_set(declaration: Declaration) -> str | None:
    """The first set that the model's code loops over, as it is written there."""
    graph = object_graph({"model": declaration.function})
    functions = dict.fromkeys(it.value for it in graph if is_users_function(it.value))
    trees = []
    for function in functions:
        with suppress(OSError, SyntaxError):  # it may have no source, or be part of a line
            trees.append(ast.parse(textwrap.dedent(inspect.getsource(function))))
    if declaration.workspace and not declaration.function:
        trees = [source.parse() for source in declaration.workspace.sources.used.values()]
    nodes = [node for tree in trees for node in ast.walk(tree)]

    names = {it.path.rpartition(".")[2] for it in graph if isinstance(it.value, set | frozenset)}
    for node in nodes:
        if isinstance(node, ast.Assign) and _is_set(node.value, names):
            names.update(map(_last_name, node.targets))
    return next((ast.unparse(it) for it in _looped_over(nodes) if _is_set(it, names)), None)


def _looped_over(nodes: list[ast.AST]) -> Iterator[ast.expr]:
    for node in nodes:
        if isinstance(node, ast.For | ast.comprehension):
            yield node.iter
        elif isinstance(node, ast.Call) and _last_name(node.func) in ORDER_KEEPERS:
            yield from node.args


def _is_set(node: ast.expr, names: set[str]) -> bool:
    match node:
        case ast.Set() | ast.SetComp() | ast.Call(ast.Name("set" | "frozenset")):
            return True
        case ast.BinOp(left, _, right):
            return _is_set(left, names) or _is_set(right, names)
    return _last_name(node) in names - {""}


def _last_name(node: ast.expr) -> str:
    return getattr(node, "id", "") or getattr(node, "attr", "")
