"""`--run EXPRESSION`, as a function that is added to the end of the model's file."""

from __future__ import annotations

import ast
import builtins
from collections.abc import Container

from simroot.adapter.entry.arguments import SUPPLIED
from simroot.adapter.source.definitions import global_names
from simroot.core.options import argument

#: The name of that function, which a traceback shows.
RUN_FUNCTION = "run_expression"


class Expression:
    """Python code that runs one replication. Statements may come before the expression."""

    def __init__(self, text: object) -> None:
        example = '"Model(Settings(beds=beds), seed).run()"'
        if not isinstance(text, str):
            raise TypeError(f"{argument('run')} must be text, such as {example}, not {text!r}.")
        try:
            compile(text.strip(), "", "exec")
            self._statements = ast.parse(text.strip()).body
        except (SyntaxError, ValueError) as error:
            reason = getattr(error, "msg", error)
            raise ValueError(f"{argument('run')} {text!r} is not Python: {reason}.") from None
        if not self._statements:
            raise ValueError(f"{argument('run')} is empty. Give an expression, such as {example}.")

    def as_function(self, defined: Container[str] | None) -> str:
        """The function's source. Its arguments are the names that the file has not `defined`.

        Until the file has been loaded, which `None` says, only the supplied names are arguments.
        """
        arguments: list[str] = []
        assigned: list[str] = []
        for statement in self._statements:
            assigned += sorted(_bound_by(statement) - {*assigned, *arguments})
            arguments += sorted(global_names(statement) - {*assigned, *arguments})
        arguments = [
            name
            for name in arguments
            if name in SUPPLIED
            or not (defined is None or name in defined or hasattr(builtins, name))
        ]
        shared = [f"global {name}" for name in assigned]  # the file's functions may read them
        lines = "\n".join([*shared, *self._body()]).split("\n")
        return "\n    ".join([f"def {RUN_FUNCTION}({', '.join(arguments)}):", *lines]) + "\n"

    def _body(self) -> list[str]:
        """The function's lines. `Model().run()` gives the object if `run` gives `None`."""
        *before, last = self._statements
        match last:
            case ast.Expr(ast.Call(ast.Attribute(ast.Call() as owner, method), args, keywords)):
                call = ast.Call(ast.Name(f"_object.{method}"), args, keywords)
                ending = [f"_object = {ast.unparse(owner)}", f"_result = {ast.unparse(call)}"]
                ending.append("return _object if _result is None else _result")
            case ast.Expr(value):
                ending = [f"return {ast.unparse(value)}"]
            case _:
                ending = [ast.unparse(last)]
        return [*map(ast.unparse, before), *ending]


def _bound_by(statement: ast.stmt) -> set[str]:
    """The variables that a statement assigns or imports."""
    nodes = list(ast.walk(statement))
    stored = {it.id for it in nodes if isinstance(it, ast.Name) and isinstance(it.ctx, ast.Store)}
    aliases = [it.asname or it.name for it in nodes if isinstance(it, ast.alias)]
    return stored & global_names(statement) | {name.partition(".")[0] for name in aliases}
