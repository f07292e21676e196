"""Calling a decorated function or a script directly, which runs one replication."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import simpy

from simroot.adapter.binding import Binding
from simroot.adapter.entry.declaration import ATTRIBUTE, Declaration
from simroot.adapter.outputs import read_all
from simroot.adapter.randomness.seeding import seed_within_replication
from simroot.adapter.replicator import Replicator
from simroot.core.parameters import flatten
from simroot.core.validation import read_seed

Model = Callable[..., Any]

#: What a caller may pass for the arguments that we would otherwise supply.
_OWN = {"env": simpy.Environment, "rng": np.random.Generator, "streams": Mapping}


def callable_model(declaration: Declaration) -> Model:
    """A function that runs one replication, and carries `declaration`."""
    replicators = _Replicators()

    def replication(*args: Any, **values: Any) -> Any:
        return _call(getattr(replication, ATTRIBUTE), replicators, args, values)

    if declaration.function:
        functools.update_wrapper(replication, declaration.function)
    setattr(replication, ATTRIBUTE, replace(declaration, carrier=replication))
    return replication


class _Replicators(dict[tuple[str, ...], Replicator]):
    """The replicators of earlier calls, by argument names, so that a loop of calls is quick."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _Replicators, ()


def _call(
    declaration: Declaration,
    replicators: _Replicators,
    args: tuple[Any, ...],
    values: dict[str, Any],
) -> Any:
    if args:
        values = _by_name(declaration, args, values)
    seed = values.pop("seed", None)
    seed = read_seed(seed_within_replication() if seed is None else seed)
    own = {name: values.pop(name) for name in _OWN if name in values}
    leaves = flatten(values)
    names = (*values, *leaves)
    if not (replicator := replicators.get(names)):
        synchronize = bool(declaration.synchronize)
        replicator = Binding(declaration, fixed=values, synchronize=synchronize).replicator()
        if all(isinstance(it, int | float | str) for it in leaves.values()):
            replicators[names] = replicator
    returned = replicator.directly(values, seed, own)
    return returned if declaration.function else read_all(returned)


def _by_name(
    declaration: Declaration, args: tuple[Any, ...], values: dict[str, Any]
) -> dict[str, Any]:
    """Positional arguments fill the function's own, skipping those that we supply."""
    waiting, named = list(args), dict(values)
    arguments = inspect.signature(declaration.function).parameters if declaration.function else {}
    for name in arguments:
        if waiting and (name not in _OWN or _is_own(name, waiting[0])):
            if name in named and name != "seed":
                raise TypeError(f"{declaration.name} got two values for {name}.")
            if name not in named:
                named[name] = waiting.pop(0)
    if waiting:
        raise TypeError(f"{declaration.name} got {len(waiting)} more values than it has arguments.")
    return named


def _is_own(name: str, value: Any) -> bool:
    parts = value.values() if isinstance(value, Mapping) else ()
    return isinstance(value, _OWN[name]) and all(isinstance(it, _OWN["rng"]) for it in parts)
