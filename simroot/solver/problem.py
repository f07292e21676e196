"""The problem that a solver is given, and its stopping rule."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.core.names import UnknownName
from simroot.core.options import argument
from simroot.core.targets import Sense
from simroot.core.validation import (
    confidence_level,
    non_negative_number,
    positive_number,
    whole_number,
)

#: No relative tolerance can be met at a root of zero. There `rtol` is applied to this many standard
#: deviations of the root estimated from one replication.
FLOOR_DEVIATIONS = 3


@dataclass(frozen=True)
class Problem:
    """Find x within the bounds at which each mean output meets its `target` (the paper's γ)."""

    start: Array
    low: Array
    high: Array
    integer: Mask
    target: Array
    senses: tuple[Sense, ...]

    def clip(self, x: Array) -> Array:
        """The nearest point within the bounds."""
        return np.clip(x, self.low, self.high)


@dataclass(frozen=True)
class StoppingRule:
    """When to stop: the precision wanted, and the budget."""

    #: The half-width wanted for each parameter, or NaN where `rtol` applies.
    tol: tuple[float, ...]
    rtol: float
    confidence: float
    max_replications: int
    #: Each target's indifference zone in the user's units, or NaN where none was given. It is
    #: empty if none was given at all. Read it with `margin_of`.
    margin: tuple[float, ...] = ()

    @classmethod
    def checked(
        cls, names: Sequence[str], tol: Any, rtol: Any, confidence: Any, max_replications: Any
    ) -> StoppingRule:
        """The rule that a user's arguments describe, or an error that says which one is wrong."""
        return cls(
            _tolerances(names, tol),
            positive_number(argument("rtol"), rtol),
            confidence_level(confidence),
            whole_number(argument("max_replications"), max_replications, least=1),
        )

    def tolerance(self, x: Array) -> Array:
        """The half-width wanted around the estimate `x`."""
        return np.where(np.isnan(self.tol), self.rtol * np.abs(x), self.tol)

    def margin_of(self, output: int, default: float = 0.0) -> float:
        """How near its limit an output may be for a design to be passed over as a close call."""
        given = self.margin[output] if self.margin else math.nan
        return default if math.isnan(given) else given


def read_margins(targets: Sequence[str], margin: Any) -> tuple[float, ...]:
    """`StoppingRule.margin` from a user's argument: `None`, one number, or a dict by target."""
    what = argument("margin")
    if margin is None:
        return ()
    if not isinstance(margin, Mapping):
        return (non_negative_number(what, margin),) * len(targets)
    for name in margin:
        if name not in targets:
            raise UnknownName("target", name, targets, f"{what} takes the name of a target.")
    return tuple(
        non_negative_number(f"{what} for {name}", margin[name]) if name in margin else math.nan
        for name in targets
    )


def is_determined(parameters: int, senses: Sequence[Sense]) -> bool:
    """Whether there is one target for each parameter, or only limits on a single one."""
    return parameters == len(senses) or parameters == 1 and all(senses)


def _tolerances(names: Sequence[str], tol: Any) -> tuple[float, ...]:
    if tol is None:
        tol = {}
    elif isinstance(tol, str) or not isinstance(tol, Mapping) and np.ndim(tol) == 0:
        tol = dict.fromkeys(names, tol.item() if isinstance(tol, np.ndarray) else tol)
    elif not isinstance(tol, Mapping):
        if len(tol) != len(names):
            raise ValueError(
                f"tol has {len(tol)} values for {len(names)} parameters. "
                "Give one number, or one for each parameter."
            )
        tol = dict(zip(names, tol, strict=True))
    if unknown := [name for name in tol if name not in names]:
        raise ValueError(
            f"{argument('tol')} names {unknown[0]}, which is not a parameter. "
            f"The parameters are {', '.join(names)}."
        )
    return tuple(
        positive_number(f"{argument('tol')} for {name}", tol[name]) if name in tol else math.nan
        for name in names
    )
