"""Outputs that a model does not return: its variables, and expressions in them."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np

from simroot.core.names import UnknownName
from simroot.core.parameters import as_dict

#: How the file name of an expression starts in a traceback.
EXPRESSION_FILE = "<output "
#: A few lines are enough to see why a pattern does not match.
MOST_PRINTED = 300


def checked_expressions(outputs: Any) -> dict[str, str]:
    """The argument `outputs`, or an error that shows what is wrong with it."""
    expressions = as_dict("outputs", outputs)
    for name, expression in expressions.items():
        if not isinstance(expression, str):
            raise TypeError(
                f'The output {name} must be an expression as text, such as "sum(waits)", '
                f"not {expression!r}."
            )
        try:
            _compiled(name, expression)
        except SyntaxError as error:
            raise ValueError(
                f"The output {name} is {expression!r}, which is not a Python expression: "
                f"{error.msg}."
            ) from None
    return expressions


@lru_cache(maxsize=256)
def _compiled(name: str, expression: str) -> CodeType:
    return compile(expression.strip(), f"{EXPRESSION_FILE}{name}>", "eval")


class Variables(Mapping[str, Any]):
    """The variables that a replication left, and expressions that are worked out on demand.

    Those in `unlisted` can be asked for by name, but are not offered as outputs.
    """

    def __init__(
        self,
        variables: Mapping[str, Any],
        expressions: Mapping[str, str],
        printed: str,
        unlisted: Collection[str],
    ) -> None:
        self._variables, self._expressions = variables, expressions
        self._printed, self._unlisted = printed, unlisted

    def __contains__(self, name: object) -> bool:
        return name in self._expressions or name in self._variables

    def __getitem__(self, name: str) -> Any:
        if name not in self._expressions:
            return self._variables[name]
        namespace = {"np": np, "re": re, "printed": self._printed, **self._variables}
        code = _compiled(name, self._expressions[name])
        try:
            return eval(code, namespace)
        except Exception as error:
            if isinstance(error, NameError) and error.name and self._uses(name, error.name):
                known = [it for it in namespace if not it.startswith("_")]
                hint = f"The output {name} uses it."
                raise UnknownName("variable", error.name, known, hint) from None
            error.add_note(f"The output {name} is: {self._expressions[name]}")
            if self._uses(name, "printed"):
                start = "starts with" if len(self._printed) > MOST_PRINTED else "is"
                error.add_note(f"printed {start} {self._printed[:MOST_PRINTED]!r}")
            raise

    def _uses(self, name: str, variable: str) -> bool:
        return bool(re.search(rf"\b{variable}\b", self._expressions[name]))

    def __iter__(self) -> Iterator[str]:
        listed = [it for it in self._variables if it[:1] != "_" and it not in self._unlisted]
        return iter(dict.fromkeys([*self._expressions, *listed]))

    def __len__(self) -> int:
        return sum(1 for _ in self)
