"""Calling a model's function: arguments by name, and dotted paths into them."""

from __future__ import annotations

import dataclasses
import inspect
import typing
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from inspect import Parameter
from types import GeneratorType
from typing import Any

import numpy as np
import simpy

from simroot.adapter.entry.declaration import namespace_of
from simroot.adapter.nested_values import MISSING, members, numbers_in, private_copy, read, replaced
from simroot.adapter.randomness.streams import Streams, generator
from simroot.core.names import UnknownName, splits
from simroot.core.options import option

#: What a model gets just by having an argument of that name, made from the replication's seed.
SUPPLIED: dict[str, Callable[[int], Any]] = {
    "env": lambda seed: simpy.Environment(),
    "rng": lambda seed: generator(seed, "rng"),
    "streams": Streams,
    "seed": int,
}


class Signature:
    """The arguments of a function, and what each holds before any parameter is put in.

    `shapes` are the dicts and lists that the user wrote in `params`, or objects from `fixed`.
    """

    def __init__(self, function: Callable[..., Any], shapes: Mapping[str, Any]) -> None:
        self.function, self._shapes = function, shapes
        everything = inspect.signature(function).parameters.values()
        self.takes_any = any(it.kind is Parameter.VAR_KEYWORD for it in everything)
        self.positional = [it.name for it in everything if it.kind is Parameter.POSITIONAL_ONLY]
        self.defaults = {
            it.name: MISSING if it.default is Parameter.empty else it.default
            for it in everything
            if it.kind not in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
        }
        self.supplied = [name for name in SUPPLIED if name in self.defaults]

    def has(self, name: str) -> bool:
        """Whether `name` is a named argument, or a path into one."""
        return name.partition(".")[0] in self.defaults

    def base(self, argument: str) -> Any:
        """What `argument` holds apart from the parameters: its default, or the user's shape."""
        default = self.defaults.get(argument, MISSING)
        if _is_absent(default):
            default = self._annotated_default(argument, default)
        shape = self._shapes.get(argument, MISSING)
        if isinstance(shape, Mapping) and isinstance(default, Mapping):
            return _overlaid(default, shape)
        if isinstance(shape, Mapping) and not _is_absent(default):
            return default
        return default if shape is MISSING else shape

    def _annotated_default(self, argument: str, otherwise: Any) -> Any:
        """A new dataclass for `scenario: Scenario | None = None`."""
        with suppress(Exception):  # the annotation may not resolve, or the class need arguments
            hint = typing.get_type_hints(self.function)[argument]
            for kind in (hint, *typing.get_args(hint)):
                if isinstance(kind, type) and dataclasses.is_dataclass(kind):
                    return kind()
        return otherwise

    def candidates(self) -> dict[str, int | float]:
        """The numbers among the arguments, by dotted name."""
        free = [name for name in [*self.defaults, *self._shapes] if name not in SUPPLIED]
        return {path: it for name in free for path, it in numbers_in(name, self.base(name))}

    def check(self, name: str, given: Mapping[str, Any]) -> None:
        """Refuse a path that leads nowhere. `given` holds the values of all names."""
        if name in self.supplied:
            raise ValueError(
                f"simroot supplies {name} itself, anew for each replication, so it cannot be "
                f"calibrated or fixed. To repeat a run, give {option('seed')}."
            )
        argument, _, path = name.partition(".")
        holder, prefix = self.base(argument), argument
        if read(holder, path) is not MISSING:
            return
        for parent, rest in reversed(splits(name)[1:]):
            if parent in given:
                holder, prefix, path = given[parent], parent, rest
        if not path or _is_absent(holder) or read(holder, path) is not MISSING:
            return
        if isinstance(holder, Mapping) and not holder:
            return
        if read(holder, path, attributes=True) is not MISSING:
            raise ValueError(_cannot_rebuild(name, argument, holder))
        raise UnknownName("parameter", name, dict(numbers_in(prefix, holder)))


def _is_absent(value: Any) -> bool:
    return value is MISSING or value is None


def _overlaid(default: Any, shape: Any) -> Any:
    if not isinstance(shape, Mapping) or members(default) is None:
        return shape
    if not isinstance(default, Mapping):
        return default
    return {**default, **{key: _overlaid(default.get(key), it) for key, it in shape.items()}}


def _cannot_rebuild(name: str, argument: str, holder: Any) -> str:
    field = name.rpartition(".")[2]
    kind = holder.__name__ if isinstance(holder, type) else type(holder).__name__
    return (
        f"simroot cannot set {name}: it is no field of a dataclass or key of a dict, so values "
        "derived from it might not follow. Calibrate a wrapper that makes the object:\n\n"
        f"    def wrapper({field}):\n"
        f"        return model({argument}={kind}({field}={field}))"
    )


class FunctionCall:
    """How to call a function with values for `names`, worked out once."""

    def __init__(self, signature: Signature, names: Iterable[str]) -> None:
        self._signature = signature
        self._paths: dict[str, dict[str, str]] = {}
        for name in names:
            argument, _, path = name.partition(".")
            self._paths.setdefault(argument, {})[path] = name
        self._bases = {
            argument: signature.base(argument)
            for argument, paths in self._paths.items()
            if "" not in paths
        }
        self._supplied = [name for name in signature.supplied if name not in self._paths]
        self._defaults = {
            name: default
            for name, default in signature.defaults.items()
            if name not in self._paths
            and name not in self._supplied
            and (name in signature.positional or self._needs_copy(default))
        }

    def _needs_copy(self, default: Any) -> bool:
        """An empty list that also has a global name collects results, and must stay itself."""
        if not isinstance(default, set | np.ndarray) and members(default) is None:
            return False
        shared = any(it is default for it in namespace_of(self._signature.function).values())
        return not (shared and isinstance(default, list | dict | set) and not default)

    def lacking(self) -> list[str]:
        """The arguments that have no value."""
        return [
            name
            for name, default in self._signature.defaults.items()
            if default is MISSING and name not in self._paths and name not in self._supplied
        ]

    def __call__(self, values: Mapping[str, Any], seed: int, own: Mapping[str, Any]) -> Any:
        """What the function returns. `own` are the caller's own `env`, `rng` or `streams`."""
        arguments = {name: own.get(name) or SUPPLIED[name](seed) for name in self._supplied}
        for name, default in self._defaults.items():
            arguments[name] = private_copy(default)
        for argument, paths in self._paths.items():
            if len(paths) == 1 and "" in paths:
                arguments[argument] = private_copy(values[argument])
            else:
                changes = {path: values[name] for path, name in paths.items()}
                arguments[argument] = private_copy(replaced(self._bases.get(argument), changes))
        env = arguments.get("env")
        positional = [arguments.pop(name) for name in self._signature.positional]
        returned = self._signature.function(*positional, **arguments)
        if not isinstance(returned, GeneratorType) or "env" in own:
            return returned
        if env is None:
            raise TypeError(
                "A model that yields is run as a SimPy process, so it needs an argument called env."
            )
        return env.run(until=env.process(returned))
