"""Signs in a function's code that replications share state: draws on import, or a cache."""

from __future__ import annotations

import ast
import functools
import os
import random
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import simpy

from simroot.adapter.fingerprints import state_of
from simroot.adapter.libraries import is_library_class
from simroot.adapter.object_graph import GraphNode, is_users_function
from simroot.adapter.randomness.kept_generators import is_seeded_unseen
from simroot.adapter.source.assignments import defaults, dotted, names_in
from simroot.adapter.source.definitions import is_main_guard, names_set
from simroot.adapter.source.modules import Sources

#: The methods that draw random numbers, by name.
_DRAWS = {
    name
    for name in ["rvs", *dir(random.Random), *dir(np.random.Generator), *dir(np.random.RandomState)]
    if not re.search("^_|seed|state|spawn", name)
}
#: A method's test of whether an attribute of its object has been filled in.
_ASKS_ITSELF = re.compile(r"(self|cls)\.\w+ is|(in|not) (self|cls)\.|hasattr\((self|cls)")


def _run_on_import(sources: Sources) -> Iterator[tuple[str, ast.Module]]:
    """Each file's name and code, less what it only does as the main program."""
    for source in sources.used.values():
        body = [node for node in source.parse().body if not is_main_guard(node)]
        yield os.path.basename(source.file), ast.Module(body, [])


def seeds_on_import(sources: Sources) -> list[str]:
    """The top-level lines that call `seed`."""
    return [
        f"{file}:{node.lineno}"
        for file, tree in (_run_on_import(sources) if sources.mention(b"seed(") else ())
        for node in tree.body
        if isinstance(node, ast.Expr) and _called(node.value) == "seed"
    ]


def draws_on_import(sources: Sources, graph: list[GraphNode]) -> bool:
    """Whether the function uses a variable that holds random numbers drawn on import."""
    if not sources.mention(b"random"):
        return False
    trees = [tree for _, tree in _run_on_import(sources)]
    calls = [(name, _calls(body)) for tree in trees for name, body in _callables(tree)]
    draws = set(_DRAWS)
    while drawing := {name for name, called in calls if called & draws} - draws:
        draws |= drawing
    used = {part for item in graph for part in item.path.split(".")}
    statements = [it for tree in trees for it in tree.body]
    statements += [it for kind in statements if isinstance(kind, ast.ClassDef) for it in kind.body]
    functions = [it for it in statements if isinstance(it, ast.FunctionDef)]
    return any(
        _calls([it]) & draws and _drawn_into(it) & used
        for it in statements
        if not isinstance(it, ast.ClassDef)
    ) or any(
        name in used and _calls([value]) & draws for it in functions for name, value in defaults(it)
    )


def _drawn_into(statement: ast.stmt) -> set[str]:
    shuffles = [it for it in ast.walk(statement) if _called(it) == "shuffle"]
    return names_set(statement, by_method=True).union(*map(names_in, shuffles))


def _callables(tree: ast.Module) -> Iterator[tuple[str, Iterable[ast.AST]]]:
    """The name and the code of each function and method, and of each class's constructor."""
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef) and not node.name.startswith("__"):
            yield node.name, node.body
        elif isinstance(node, ast.ClassDef):
            methods = [it for it in node.body if isinstance(it, ast.FunctionDef)]
            yield from ((node.name, it.body) for it in methods if it.name.endswith("init__"))
            keywords = [it for it in ast.walk(node) if isinstance(it, ast.keyword)]
            factories = [it.value for it in keywords if it.arg == "default_factory"]
            yield node.name, [it.body for it in factories if isinstance(it, ast.Lambda)]


def _calls(nodes: Iterable[ast.AST]) -> set[str]:
    """What running the code calls, by last name. It does not run the functions that it defines."""
    running = [it for it in nodes if not isinstance(it, ast.Lambda | ast.FunctionDef)]
    return {_called(it) for it in running}.union(
        *(_calls(ast.iter_child_nodes(it)) for it in running)
    )


def _called(node: ast.AST) -> str:
    if not isinstance(node, ast.Call):
        return ""
    return node.func.attr if isinstance(node.func, ast.Attribute) else dotted(node.func)


def is_used_up(sources: Sources, graph: list[GraphNode]) -> bool:
    """Whether the function shares an environment with a run on import, or has a generator that
    simroot cannot reseed.
    """
    environments = [it.value for it in graph if isinstance(it.value, simpy.Environment)]
    return any(it.now or sources.runs_on_import for it in environments) or is_seeded_unseen(graph)


def may_cache(sources: Sources, graph: list[GraphNode]) -> bool:
    """Whether the function may work something out in its first run, and keep it for the others."""
    if any(_is_cache(it.value) for it in graph):
        return True
    state = {name.rpartition(".")[2] for name in state_of(graph)}
    names = {it.value.__name__ for it in graph if is_users_function(it.value)}
    objects = any(not is_library_class(type(it.value)) for it in graph)
    return any(
        _fills_once(node, state, objects)
        for source in sources.used.values()
        for node in ast.walk(source.parse())
        if isinstance(node, ast.FunctionDef) and node.name in names
    )


def _is_cache(value: Any) -> bool:
    return isinstance(value, functools.cached_property) or hasattr(type(value), "cache_clear")


def _fills_once(function: ast.FunctionDef, state: set[str], objects: bool) -> bool:
    """Whether the function tests if a value is already there, as a cache does.

    The value is a name in `state`, or if any `objects` outlive a call, an attribute of `self`.
    """
    for node in ast.walk(function):
        match node:
            case ast.If(ast.Compare(comparators=[ast.Constant(int(limit))])) if limit > 1:
                continue  # a count
            case ast.If(asked) | ast.IfExp(asked) | ast.Attribute(asked, "get" | "setdefault"):
                if state & set(re.findall(r"\w+", text := ast.unparse(asked))):
                    return True
                if objects and _ASKS_ITSELF.search(text):
                    return True
            case ast.ExceptHandler(ast.Name("KeyError" | "NameError" | "AttributeError")) if state:
                return True
    return False
