"""Outputs that are a model's variables, or expressions that the user writes in them."""

from __future__ import annotations

import builtins
import re
from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np

from simroot.adapter.isolation.process import PRINTED
from simroot.adapter.nested_values import MISSING
from simroot.adapter.object_graph import nested_code
from simroot.adapter.output_lookup import Namespace, find
from simroot.core.names import UnknownName
from simroot.core.parameters import as_dict

#: How the file name of an expression starts in a traceback.
EXPRESSION_FILE = "<output "
#: A few lines are enough to see why a pattern does not match.
MOST_PRINTED = 300


def checked_expressions(outputs: Any) -> dict[str, str]:
    """Check that `outputs` maps names to Python expressions, and return it as a dict."""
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


class Variables(Namespace):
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
        self._printed, self._logged, self._unlisted = printed, PRINTED.last_log, unlisted

    def __contains__(self, name: object) -> bool:
        return name in self._expressions or name in self._variables

    def __getitem__(self, name: str) -> Any:
        if name not in self._expressions:
            return self._variables[name]
        code = _compiled(name, self._expressions[name])
        namespace = self._namespace_for(code)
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

    def _namespace_for(self, code: CodeType) -> dict[str, Any]:
        """What an expression sees: the variables, and the model's own outputs by their names."""
        own = Variables(self._variables, {}, self._printed, ())

        def look_up(output: str) -> Any:
            if (value := find(own, output)) is MISSING:
                raise KeyError(output)
            return value

        helpers = {"np": np, "re": re, "look_up": look_up}
        namespace = {**helpers, "printed": self._printed, "logged": self._logged, **self._variables}
        for word in {word for part in nested_code(code) for word in part.co_names}:
            is_new = word not in namespace and not hasattr(builtins, word)
            if is_new and (value := find(own, word)) is not MISSING:
                namespace[word] = value
        return namespace

    def _uses(self, name: str, variable: str) -> bool:
        return bool(re.search(rf"\b{variable}\b", self._expressions[name]))

    def __iter__(self) -> Iterator[str]:
        listed = [it for it in self._variables if it[:1] != "_" and it not in self._unlisted]
        return iter(dict.fromkeys([*self._expressions, *listed]))

    def __len__(self) -> int:
        return sum(1 for _ in self)
