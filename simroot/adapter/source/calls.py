"""Names the arguments that a call passes by position, where the source shows the signature."""

from __future__ import annotations

import ast
import inspect
from collections.abc import Iterable
from itertools import takewhile

import simpy

from simroot.adapter.source.assignments import arguments, callee_name, dotted


class Signatures:
    """The argument names of the model's own functions and classes, and of SimPy's resources."""

    def __init__(self, trees: Iterable[ast.Module]) -> None:
        self._functions: dict[str, list[str]] = {}
        self._classes = {
            name: list(inspect.signature(kind).parameters)
            for name, kind in vars(simpy).items()
            if name.endswith(("Resource", "Store", "Container"))
        }
        for node in (node for tree in trees for node in ast.walk(tree)):
            if isinstance(node, ast.FunctionDef):
                self._functions[node.name] = arguments(node)
            elif isinstance(node, ast.ClassDef):
                self._classes[node.name] = _constructor_arguments(node)

    def constructs(self, call: ast.Call) -> bool:
        """Whether `call` makes an instance of one of these classes."""
        return callee_name(call) in self._classes

    def passed(self, call: ast.Call) -> dict[str, ast.expr]:
        """The expressions that `call` passes, by the name of the argument."""
        callee = callee_name(call)
        names = self._classes.get(callee) or self._functions.get(callee, [])
        positional = takewhile(lambda it: not isinstance(it, ast.Starred), call.args)
        keywords = {it.arg: it.value for it in call.keywords if it.arg}
        return dict(zip(names, positional, strict=False)) | keywords


def _constructor_arguments(definition: ast.ClassDef) -> list[str]:
    """The arguments of `__init__`, or else a dataclass's fields, unless it may inherit some."""
    for node in definition.body:
        if isinstance(node, ast.FunctionDef) and node.name == "__init__":
            return arguments(node)
    fields = [dotted(it.target) for it in definition.body if isinstance(it, ast.AnnAssign)]
    return [] if definition.bases else fields


def assigned_call(value: ast.expr | None) -> ast.Call | None:
    """The call that makes `value`, or that makes each item of a comprehension."""
    if isinstance(value, ast.ListComp | ast.DictComp):
        value = value.elt if isinstance(value, ast.ListComp) else value.value
    return value if isinstance(value, ast.Call) else None
