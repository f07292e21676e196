"""The functions, classes and methods of a file that look as if they run one replication."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from typing import TypeGuard

from simroot.adapter.source.definitions import definitions_in
from simroot.adapter.source.modules import Sources


def likely_entries(sources: Sources) -> list[str]:
    """The names to put after `FILE:` that may run SimPy, the likeliest first.

    One that returns its results comes before one that does not, and one that uses another, as to
    sum up its results, comes before that other. One that calls another in a loop comes last.
    """
    everywhere = definitions_in(it.parse() for it in sources.used.values())
    functions = [it for each in everywhere for it in ast.walk(each) if is_plain_function(it)]
    #: How many calls away from SimPy's own `run` or `step` each function's name is.
    distances = {"run": 0, "step": 0}
    for distance in range(1, len(functions) + 1):
        callers = {it.name for it in functions if _called(it) & distances.keys()}
        if not (new := callers - distances.keys()):
            break
        distances |= dict.fromkeys(new, distance)
    ranks: dict[str, tuple[int, ...]] = {}
    for name, function in _callables(sources.used[sources.main].parse()):
        if used := _called(function) & distances.keys():
            loops = [it for it in ast.walk(function) if isinstance(it, _LOOPS)]
            repeats = any(_called(it) & (used - {"step"}) for it in loops)
            returns = any(isinstance(it, ast.Return) and it.value for it in ast.walk(function))
            keeps = returns or name != function.name
            outer = max(distances[it] for it in used) + (name == function.name)
            ranks.setdefault(name, (repeats, not keeps, -outer, -function.lineno))
    return sorted(ranks, key=ranks.__getitem__)


_LOOPS = ast.For | ast.While | ast.ListComp | ast.GeneratorExp | ast.DictComp


def _callables(tree: ast.Module) -> Iterator[tuple[str, ast.FunctionDef]]:
    """Each function with the name that runs it. A class's own name runs `__init__` and `run`."""
    for definition in {it.name: it for it in definitions_in([tree])}.values():
        if is_plain_function(definition):
            yield definition.name, definition
        elif isinstance(definition, ast.ClassDef):
            for method in filter(is_plain_function, definition.body):
                if method.name in ("__init__", "run"):
                    yield definition.name, method
                elif not method.name.startswith("_"):
                    yield f"{definition.name}.{method.name}", method


def is_plain_function(node: ast.AST) -> TypeGuard[ast.FunctionDef]:
    """Whether it is a function that does not yield, although those inside it may."""
    return isinstance(node, ast.FunctionDef) and not any(map(_yields, node.body))


def _yields(node: ast.AST) -> bool:
    if isinstance(node, ast.FunctionDef | ast.Lambda):
        return False
    return isinstance(node, ast.Yield | ast.YieldFrom) or any(
        map(_yields, ast.iter_child_nodes(node))
    )


def _called(node: ast.AST) -> set[str]:
    """The last names of all that a piece of code calls, or hands on to be called."""
    calls = [it for it in ast.walk(node) if isinstance(it, ast.Call)]
    started = [it for call in calls if _last_name(call.func) == "process" for it in call.args]
    handed = {_last_name(it) for call in calls for it in call.args} - {"run", "step"}
    return handed | {_last_name(it.func) for it in calls if it not in started}


def _last_name(node: ast.expr) -> str:
    return getattr(node, "attr", None) or getattr(node, "id", "")
