"""A digest of a model that changes when its code or settings do, and is the same in any process."""

from __future__ import annotations

import dis
import hashlib
import inspect
from collections.abc import Iterable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from simroot.adapter.libraries import is_library_class
from simroot.adapter.object_graph import GENERATORS, GraphNode, is_users_function, nested_code
from simroot.core.names import within

_CHANGING_METHODS = {
    *("add", "append", "appendleft", "clear", "discard", "extend", "insert", "pop", "popleft"),
    *("put", "remove", "set", "setdefault", "update", "write"),
}


def digest(parts: Iterable[bytes]) -> str:
    """One hash of all the parts."""
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()


def describe(graph: list[GraphNode]) -> Iterator[bytes]:
    """Describe each object of the graph, except the logs and counters that the code writes to."""
    state = state_of(graph)
    for path, value, _ in graph:
        if not any(within(path, name) for name in state):
            yield f"{path}={as_text(value)}".encode(errors="surrogatepass")


def state_of(graph: list[GraphNode]) -> set[str]:
    """The dotted names of the logs, counters and caches that the graph's code writes to."""
    functions = [item.value for item in graph if is_users_function(item.value)]
    return {
        name for it in functions for code in nested_code(it.__code__) for name in _changed(code)
    }


def _changed(code: CodeType) -> Iterator[str]:
    """The dotted names, outside its own variables, that a piece of code writes to."""
    chains: dict[Any, list[str]] = {}  # the names loaded so far, by where their expression starts
    for step in dis.get_instructions(code):
        start = step.positions and (step.positions.lineno, step.positions.col_offset)
        chain = chains.get(start)
        if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
            if step.argval not in code.co_cellvars:
                chains[start] = [step.argval]
        elif step.opname in ("STORE_GLOBAL", "STORE_DEREF"):
            if step.argval not in code.co_cellvars:
                yield step.argval
        elif chain and step.opname == "STORE_ATTR":
            yield ".".join(chain if chain[-1] == step.argval else [*chain, step.argval])
        elif chain and step.opname == "STORE_SUBSCR":
            yield ".".join(chain)
        elif chain and step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            if step.argval in _CHANGING_METHODS:
                yield ".".join(chain)
            chain.append(step.argval)


def as_text(value: Any) -> str:
    """Describe `value` itself. The objects inside it are separate nodes of the graph."""
    if is_users_function(value):
        return _code_text(value)
    if isinstance(value, type | FunctionType | ModuleType):
        return value.__name__
    if isinstance(value, set | frozenset):
        return repr(sorted(map(as_text, value)))
    if isinstance(value, dict | list | tuple):
        items = [*value, *value.values()] if isinstance(value, dict) else value
        return repr([it for it in items if isinstance(it, int | float | str)])
    if isinstance(value, np.ndarray) or hasattr(type(value), "to_numpy"):
        array = np.asarray(value)
        content = repr(array.tolist()).encode() if array.dtype.hasobject else array.tobytes()
        return f"{array.shape} {list(getattr(value, 'columns', ()))} {digest([content])}"
    if isinstance(value, (*GENERATORS, Iterator)) or not is_library_class(type(value)):
        return type(value).__name__
    text = repr(value)
    return type(value).__name__ if "0x" in text and not isinstance(value, str) else text


def _code_text(function: FunctionType) -> str:
    """A function's source, which is the same on any version of Python, or else its bytecode."""
    if function.__name__ != "<lambda>":  # its line would include the call that calibrates it
        with suppress(OSError, SyntaxError):
            return inspect.getsource(function.__code__)
    return repr(
        [
            (code.co_code, code.co_names, [_constant_text(it) for it in code.co_consts])
            for code in nested_code(function.__code__)
        ]
    )


def _constant_text(value: Any) -> str:
    return "" if isinstance(value, CodeType) else as_text(value)
