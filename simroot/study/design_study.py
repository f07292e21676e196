"""A model's objective, limits and constraints, checked against its names and laid out as arrays."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simroot.adapter import Binding
from simroot.core.arrays import Array
from simroot.core.names import UnknownName, listed, within
from simroot.core.options import argument, option, worded
from simroot.core.parameters import flatten, is_number
from simroot.core.targets import Outputs, Quantity, Sense, Target
from simroot.core.weighted_sums import (
    Inequality,
    NotLinear,
    Objective,
    WeightedSum,
    not_a_weighted_sum,
)
from simroot.running.jobs import Values
from simroot.solver.optimize.design_problem import DesignProblem
from simroot.solver.optimize.region import Region
from simroot.solver.solution import Labels
from simroot.study.equations import NUDGE, Equations
from simroot.study.percentile_targets import InOwnUnits, pooled_percentile

#: The most parameters: the designs that the optimizer runs and keeps grow with their square.
MOST_PARAMETERS = 60
#: A strict inequality in real parameters keeps this gap, as a share of its terms at the start.
STRICT_GAP = 1e-9


class DesignStudy(Equations):
    """The solver's outputs are the limits, and then the outputs in the objective."""

    def __init__(
        self, binding: Binding, objective: Objective, constraints: Sequence[Inequality]
    ) -> None:
        super().__init__(binding)
        self._check_counts_and_limits()
        resolved = self._resolved(objective)
        self.objective = Objective(resolved.weights, resolved.constant, objective.sign)
        self.priced = [name for name in resolved.weights if name not in self.params]
        for name in self.priced:
            if divided := [it for it in name.split("/") if it in self.params]:
                reason = NotLinear(f"it has the parameter {divided[0]} in a ratio")
                raise not_a_weighted_sum(argument(objective.keyword), str(objective), reason)
        self.binding = copy.copy(binding)
        self.binding.targets = dict.fromkeys(self.priced, 0) | binding.targets
        self._constraints = constraints
        self.region = self._region(constraints)
        self._start = self._start_inside()

    @property
    def start(self) -> Values:
        return self.values(self._start)

    @property
    def near_start(self) -> Values:
        x, region = self._start, self.region
        step = np.where(region.integer, 1, NUDGE * np.where(x != 0, np.abs(x), 1))
        moves = (region.basis(x, step) * step).T
        tried = [moves.sum(axis=0), -moves.sum(axis=0), *moves, *-moves]
        inside = (region.snapped(x + move) for move in tried)
        return self.values(next((it for it in inside if it is not None and any(it != x)), x))

    @property
    def labels(self) -> Labels:
        limits = super().labels
        levels = [*limits.levels, *[0.0] * len(self.priced)]
        return replace(limits, outputs=[*limits.outputs, *self.priced], levels=levels)

    def targets(self, quantities: Sequence[Quantity]) -> list[Target]:
        meaning = {quantity.name: quantity for quantity in quantities}
        limits = super().targets([meaning[name] for name in self.levels])
        priced = [meaning.get(name, Quantity(name, name)) for name in self.priced]
        return [*limits, *(InOwnUnits(quantity, 0.0, Sense.EQUAL) for quantity in priced)]

    def share_columns(self, targets: Sequence[Target]) -> list[int]:
        return super().share_columns(targets[: len(self.levels)])

    def parts(self, targets: Sequence[Target], replications: Sequence[Outputs]) -> Array:
        parts = super().parts(targets, replications).reshape(len(replications), len(targets), 2)
        for column, quantity in enumerate(target.quantity for target in targets):
            if column >= len(self.levels) and quantity.tail is not None:
                lists = [quantity.observations(outputs) for outputs in replications]
                parts[:, column] = pooled_percentile(lists, 1 - quantity.tail)
        return parts

    def problem(self, targets: Sequence[Target]) -> DesignProblem:
        cost = self.objective.times(self.objective.sign)
        return DesignProblem(
            **vars(replace(super().problem(targets), start=self._start)),
            prices=self._row(cost),
            weights=np.array([0.0] * len(self.levels) + [cost.weights[it] for it in self.priced]),
            constant=cost.constant,
            region=self.region,
            sign=self.objective.sign,
        )

    def identity(self, method: str, seed_arg: str | None) -> dict[str, Any]:
        return super().identity(method, seed_arg) | {
            "objective": f"{self.objective.keyword} {self.objective}",
            "constraints": np.column_stack([self.region.rows, self.region.ceilings]).tolist(),
        }

    def _check_counts_and_limits(self) -> None:
        if not 0 < len(self.params) <= MOST_PARAMETERS:
            raise ValueError(
                f"{self.binding.name} has {len(self.params) or 'no'} parameters to optimize. Name "
                f"from 1 to {MOST_PARAMETERS}, each with its start, in {option('params')}. "
                "`simroot check` lists those that it can find."
            )
        for name, (level, sense) in self.levels.items():
            if not sense:
                remedy = worded(
                    f'"<={level:g}" or ">={level:g}", or take it out with a target of None',
                    f"--at-most {name}={level:g} or --at-least {name}={level:g}, or take it out "
                    f"with --drop-target {name}",
                )
                raise ValueError(
                    f"The target for {name} is an equality, and no simulation can prove that a "
                    f"design meets one. optimize takes limits: write {remedy}."
                )

    def _resolved(self, total: WeightedSum) -> WeightedSum:
        """`total` with fixed values put in, and with each group of parameters spelt out."""
        fixed = {name: it for name, it in flatten(self.binding.fixed).items() if is_number(it)}
        found = WeightedSum({}, total.constant)
        for name, weight in total.weights.items():
            members = [it for it in self.params | fixed if within(it, name)] or [name]
            held = [it for it in members if it not in self.params and it in fixed]
            weights = {it: weight for it in members if it not in held}
            found += WeightedSum(weights, weight * sum(fixed[it] for it in held))
        return found

    def _row(self, total: WeightedSum) -> Array:
        return np.array([total.weights.get(name, 0.0) for name in self.params])

    def _region(self, constraints: Sequence[Inequality]) -> Region:
        start, low, high, whole = (
            np.array([getattr(param, part) for param in self.params.values()], dtype=float)
            for part in ("start", "low", "high", "integer")
        )
        integer, faces = whole.astype(bool), []
        for written, strict, text in constraints:
            excess = self._resolved(written)
            for name in excess.weights:
                if name not in self.params:
                    limit = worded("a target", "--at-most or --at-least")
                    hint = f"The constraint {text!r} may name only those. An output takes {limit}."
                    raise UnknownName("parameter", name, self.params, hint)
            row, ceiling = self._row(excess), -excess.constant
            if integer[row != 0].all() and np.all(row % 1 == 0):
                ceiling = np.ceil(ceiling) - 1 if strict else np.floor(ceiling)
            elif strict:
                ceiling -= STRICT_GAP * (np.abs(row) @ np.abs(start) + abs(ceiling) or 1.0)
            if row.any() or ceiling < 0:  # fixed values may leave nothing to constrain
                faces.append(np.append(row, ceiling))
        table = np.array(faces).reshape(-1, start.size + 1)
        low, high = np.where(integer, np.ceil(low), low), np.where(integer, np.floor(high), high)
        return Region(table[:, :-1], table[:, -1], low, high, integer)

    def _start_inside(self) -> Array:
        given = np.array([param.start for param in self.params.values()], dtype=float)
        start = self.region.nearest(given)
        if start is None:
            raise ValueError(self._contradiction(given))
        changes = [
            f"{name}={now:g}"
            for name, now, before in zip(self.params, start, given, strict=True)
            if not np.isclose(now, before, rtol=STRICT_GAP, atol=0)
        ]
        if changes:
            self.notices = [
                f"The start violates a constraint, so it was moved to {listed(changes)}."
            ]
        return start

    def _contradiction(self, start: Array) -> str:
        """Name constraints that leave no design, with none among them that could be spared."""
        needed = list(self._constraints)
        for constraint in self._constraints:
            others = [it for it in needed if it is not constraint]
            if self._region(others).nearest(start) is None:
                needed = others
        region, endless = self._region(needed), np.full(start.size, np.inf)
        unbounded = replace(region, low=-endless, high=endless)
        real = replace(region, integer=np.zeros(start.size, dtype=bool))
        names = [it for it, used in zip(self.params, region.rows.T, strict=True) if used.any()]
        texts = list(dict.fromkeys(repr(it.text) for it in needed))
        what = f"The constraint{'s' * (len(texts) > 1)} {listed(texts)}"
        if unbounded.nearest(start) is not None:
            return (
                f"{what} cannot be met within the bounds of {listed(names)}. "
                "Widen the bounds, or loosen a constraint."
            )
        cause = "in whole numbers" if real.nearest(start) is not None else "by any design"
        return f"{what} cannot be met {cause}. Loosen or remove what contradicts the rest."
