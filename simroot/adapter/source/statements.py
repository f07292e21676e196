"""Says what the statement on a given line does to a value, once a run has shown that it matters."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from simroot.adapter.source.assignments import dotted

_Simple = ast.Assign | ast.AnnAssign | ast.AugAssign | ast.Expr | ast.Return


class SourceLine(NamedTuple):
    """A line of one of the model's modules."""

    module: str
    number: int


class Statements:
    """The simple statements of a model's modules."""

    def __init__(self, trees: Mapping[str, ast.Module]) -> None:
        self._all = [
            (module, node)
            for module, tree in trees.items()
            for node in ast.walk(tree)
            if isinstance(node, _Simple)
        ]

    def _at(self, line: SourceLine) -> Iterator[ast.stmt]:
        for module, node in self._all:
            if module == line.module and node.lineno <= line.number <= (node.end_lineno or 0):
                yield node

    def builds_on(self, name: str, line: SourceLine) -> bool:
        """Whether the line is like `stock -= 1` or `queue.pop(0)`, and so uses the old value."""
        by_position = name.rpartition(".")[2].isdecimal()
        return any(
            _reads_its_target(node) or (by_position and _moves_items(node))
            for node in self._at(line)
        )

    def may_copy(self, variable: str, line: SourceLine) -> bool:
        """Whether the line uses the dict called `variable` whole, as `{**variable}` does."""
        for node in (it for statement in self._at(line) for it in ast.walk(statement)):
            match node:
                case ast.Dict(keys, values):
                    whole = [it for key, it in zip(keys, values, strict=True) if key is None]
                case ast.BinOp(left, ast.BitOr()):
                    whole = [left]
                case ast.Call(function, args) if dotted(function).endswith(("dict", "copy")):
                    whole = [function, *args[:1]]
                case _:
                    continue
            if any(variable in dotted(it).split(".") for it in whole):
                return True
        return False

    def that_assign(self, name: str) -> list[SourceLine]:
        """The lines that give a wholly new value to an attribute or key that ends like `name`."""
        ending = "." + name.rpartition(".")[2]
        return [
            SourceLine(module, node.lineno)
            for module, node in self._all
            if isinstance(node, ast.Assign) and not _reads_its_target(node)
            if any(
                it.endswith(ending) and it != f"self{ending}" for it in map(dotted, node.targets)
            )
        ]


def _reads_its_target(statement: ast.stmt) -> bool:
    if not isinstance(statement, ast.Assign):
        return isinstance(statement, ast.AugAssign)
    parts = {ast.unparse(it) for it in ast.walk(statement.value) if isinstance(it, ast.expr)}
    return any(ast.unparse(target) in parts for target in statement.targets)


def _moves_items(statement: ast.stmt) -> bool:
    """Whether it may be a call like `pop` or `sort`, after which items have other positions."""
    return not any(isinstance(it, ast.Subscript) for it in getattr(statement, "targets", ()))
