"""`@simroot.model`: a function that knows its parameters and targets, and is still a function."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, overload

from simroot.adapter.entry.declaration import declaration_of
from simroot.adapter.entry.direct_call import Model, callable_model
from simroot.core.weighted_sums import read_constraints, read_objective


@overload
def model(function: Model, /, **options: Any) -> Model: ...
@overload
def model(
    *,
    params: Mapping[str, Any] | None = None,
    targets: Mapping[str, Any] | None = None,
    minimize: str | Mapping[str, Any] | None = None,
    maximize: str | Mapping[str, Any] | None = None,
    constraints: str | Sequence[str] = (),
    seed_arg: str | None = None,
    keep_seeds: bool = False,
    synchronize: bool | None = None,
    control_variates: bool | None = None,
) -> Callable[[Model], Model]: ...
def model(  # type: ignore[misc]
    function: Model | None = None,
    /,
    *,
    params: Mapping[str, Any] | None = None,
    targets: Mapping[str, Any] | None = None,
    minimize: str | Mapping[str, Any] | None = None,
    maximize: str | Mapping[str, Any] | None = None,
    constraints: str | Sequence[str] = (),
    seed_arg: str | None = None,
    keep_seeds: bool = False,
    synchronize: bool | None = None,
    control_variates: bool | None = None,
) -> Any:
    """Declare a function's parameters and targets, so that `calibrate` needs nothing else.

    The function gets `env`, `rng`, `streams` and `seed` if it has arguments of those names. Calling
    it, as `shop(threshold=120, seed=3)`, runs one replication.

    Args:
        function: The model, where this is not used as a decorator.
        params: The start or `Param` of each unknown. Those given to a verb merge with them.
        targets: The number, or text such as "<=5", for each output. They merge in the same way.
        minimize: The cost that [`optimize`][simroot.optimize] lowers, unless it is given another.
        maximize: Or the gain that it raises.
        constraints: Linear constraints on the parameters, which only `optimize` observes.
        seed_arg: The argument that takes the replication's seed, if it is not called `seed`.
        keep_seeds: Leave the model's own constant seeds as they are.
        synchronize: With `True`, a direct call draws the numbers that the verbs draw for its seed.
            With `False`, no verb synchronises this model. By default only the verbs do.
        control_variates: With `False`, no verb uses control variates for this model.
    """

    def decorate(function: Model) -> Model:
        inner = declaration_of(function)
        declaration = replace(
            inner,
            given_params=(*inner.given_params, params),
            given_targets=(*inner.given_targets, targets),
            objective=read_objective(minimize, maximize) or inner.objective,
            constraints=(*inner.constraints, *read_constraints(constraints)),
            seed_arg=seed_arg or inner.seed_arg,
            keep_seeds=keep_seeds or inner.keep_seeds,
            synchronize=inner.synchronize if synchronize is None else synchronize,
            control_variates=(
                inner.control_variates if control_variates is None else control_variates
            ),
        )
        return callable_model(declaration)

    if isinstance(function, Mapping):
        raise TypeError("Name the arguments: @simroot.model(params={...}, targets={...}).")
    return decorate if function is None else decorate(function)
