"""A model's parameters and targets, checked against each other and laid out as arrays."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simroot.adapter import Binding
from simroot.core.arrays import Array
from simroot.core.parameters import Param, flatten
from simroot.core.targets import SIGNS, Outputs, Quantity, Target, read_target
from simroot.running.jobs import Values
from simroot.solver.problem import Problem, StoppingRule, read_margins
from simroot.solver.solution import Labels

#: How far the repeatability check moves a parameter: enough to change the run, not to break it.
NUDGE = 0.01


class Equations:
    """The unknowns, and what they must bring about."""

    def __init__(self, binding: Binding) -> None:
        self.params = binding.params
        self.levels = {name: read_target(name, level) for name, level in binding.targets.items()}
        self.binding = binding
        #: What the user must be told about how the question was read.
        self.notices: list[str] = []

    @property
    def start(self) -> Values:
        """Each parameter at its start."""
        return self.values(np.array([param.start for param in self.params.values()], dtype=float))

    @property
    def near_start(self) -> Values:
        """Each parameter a little way from its start."""
        return {name: moved(param, NUDGE) for name, param in self.params.items()}

    @property
    def labels(self) -> Labels:
        """The user's names for the solver's rows and columns."""
        levels = [level for level, _ in self.levels.values()]
        return Labels(list(self.params), list(self.levels), levels)

    @property
    def written_targets(self) -> dict[str, float | str]:
        """The targets as a result shows them."""
        return {name: requirement.written for name, requirement in self.levels.items()}

    def values(self, x: Array) -> Values:
        """The solver's point by name, with Python ints for the integer parameters."""
        named = zip(self.params.items(), x.tolist(), strict=True)
        return {name: round(value) if param.integer else value for (name, param), value in named}

    def targets(self, quantities: Sequence[Quantity]) -> list[Target]:
        """The targets, once a replication has shown what their names mean."""
        return [Target(quantity, *self.levels[quantity.name]) for quantity in quantities]

    def parts(self, targets: Sequence[Target], replications: Sequence[Outputs]) -> Array:
        """An array of replications by targets by (numerator, denominator).

        Every target is a ratio of two means, which the solvers call its amount and its weight.
        """
        parts = [[target.parts(outputs) for target in targets] for outputs in replications]
        return np.array(parts, dtype=float)

    def share_columns(self, targets: Sequence[Target]) -> list[int]:
        """The percentiles, which `parts` gives as the share of observations beyond their level."""
        return [i for i, target in enumerate(targets) if target.quantity.tail is not None]

    def problem(self, targets: Sequence[Target]) -> Problem:
        """What the solver is asked."""
        params = self.params.values()
        return Problem(
            start=np.array([param.start for param in params], dtype=float),
            low=np.array([param.low for param in params], dtype=float),
            high=np.array([param.high for param in params], dtype=float),
            integer=np.array([param.integer for param in params], dtype=bool),
            target=np.array([target.solver_level for target in targets]),
            senses=tuple(target.sense for target in targets),
        )

    def stopping_rule(
        self, tol: Any, rtol: Any, confidence: Any, max_replications: Any, margin: Any = None
    ) -> StoppingRule:
        """When to stop. Dicts of tolerances and margins may be nested, as the names may."""
        tol = flatten(tol) if isinstance(tol, Mapping) else tol
        margin = flatten(margin) if isinstance(margin, Mapping) else margin
        rule = StoppingRule.checked(list(self.params), tol, rtol, confidence, max_replications)
        return replace(rule, margin=read_margins(list(self.levels), margin))

    def identity(self, method: str, seed_arg: str | None) -> dict[str, Any]:
        """All that decides which replications a seed leads to, as a checkpoint stores it."""
        return {
            "model": self.binding.replicator().fingerprint(),
            "parameters": [
                {
                    "name": name,
                    "start": float(param.start),
                    "low": float(param.low) if math.isfinite(param.low) else None,
                    "high": float(param.high) if math.isfinite(param.high) else None,
                    "integer": bool(param.integer),
                }
                for name, param in self.params.items()
            ],
            "targets": [
                {"name": name, "sense": SIGNS[sense], "level": level}
                for name, (level, sense) in self.levels.items()
            ],
            "method": method,
            "seed_arg": seed_arg,
            "keep_seeds": self.binding.keep_seeds,
        }


def moved(param: Param, share: float) -> float:
    """The start changed by `share` of its size, or the other way if a bound leaves more room."""
    size = min(abs(param.start) or math.inf, param.high - param.low)
    step = share * (size if math.isfinite(size) else 1.0)
    low, high = param.low, param.high
    if param.integer:
        step = math.copysign(max(1, round(abs(step))), step)
        low, high = np.ceil(low), np.floor(high)
    ends = [min(max(param.start + way, low), high) for way in (step, -step)]
    value = (
        ends[0]
        if ends[0] == param.start + step
        else max(ends, key=lambda end: abs(end - param.start))
    )
    return round(value) if param.integer else float(value)
