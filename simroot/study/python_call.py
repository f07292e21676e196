"""Writes out the Python call that repeats a run, for its report."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

from simroot.adapter import declaration_of
from simroot.core.parameters import Param

#: These change how a run is carried out or watched, but none of its numbers.
INCIDENTAL = ("model", "workers", "executor", "callback", "progress")


def python_call(function: Callable[..., object], arguments: Mapping[str, Any]) -> str:
    """The call of `function`, with each of the `arguments` that is not at its default."""
    words = [_model(arguments["model"])]
    for name, parameter in inspect.signature(function).parameters.items():
        if name not in INCIDENTAL and (text := _code(arguments[name])) != repr(parameter.default):
            words.append(f"{name}={text}")
    return f"simroot.{function.__name__}({', '.join(words)})"


def _model(model: Any) -> str:
    declaration = declaration_of(model)
    if declaration.function:
        return declaration.name
    outputs = f", outputs={declaration.expressions!r}" if declaration.expressions else ""
    return f"simroot.script({declaration.name!r}{outputs})"


def _code(value: Any) -> str:
    if isinstance(value, Param):
        given = [item.name for item in fields(Param) if getattr(value, item.name) != item.default]
        return f"simroot.Param({', '.join(f'{name}={getattr(value, name)}' for name in given)})"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_code(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_code, value))}]"
    return repr(os.fspath(value) if isinstance(value, os.PathLike) else value)
