"""`@simroot.model`: a function that knows its parameters and targets, and is still a function."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, overload

from simroot.adapter.entry.declaration import declaration_of
from simroot.adapter.entry.direct_call import Model, callable_model


@overload
def model(function: Model, /, **options: Any) -> Model: ...
@overload
def model(
    *,
    params: Mapping[str, Any] | None = None,
    targets: Mapping[str, Any] | None = None,
    seed_arg: str | None = None,
    keep_seeds: bool = False,
) -> Callable[[Model], Model]: ...
def model(  # type: ignore[misc]
    function: Model | None = None,
    /,
    *,
    params: Mapping[str, Any] | None = None,
    targets: Mapping[str, Any] | None = None,
    seed_arg: str | None = None,
    keep_seeds: bool = False,
) -> Any:
    """Declare a function's parameters and targets, so that `calibrate` needs nothing else.

    The function gets `env`, `rng`, `streams` and `seed` if it has arguments of those names. Calling
    it, as `shop(threshold=120, seed=3)`, runs one replication just as `calibrate` would.
    """

    def decorate(function: Model) -> Model:
        inner = declaration_of(function)
        declaration = replace(
            inner,
            given_params=(*inner.given_params, params),
            given_targets=(*inner.given_targets, targets),
            seed_arg=seed_arg or inner.seed_arg,
            keep_seeds=keep_seeds or inner.keep_seeds,
        )
        return callable_model(declaration)

    if isinstance(function, Mapping):
        raise TypeError("Name the arguments: @simroot.model(params={...}, targets={...}).")
    return decorate if function is None else decorate(function)
