"""Solves a coupled block on one sample path by the Levenberg-Marquardt method.

The Jacobian comes from forward differences on common random numbers, and is reused while each step
halves the residual. Steps are scaled by the parameters' sizes and kept within a trust region, which
grows when the predicted reduction is achieved and shrinks when a step fails. Steps stop short of a
bound or zero before they may cross it, since models often fail there.
"""

from __future__ import annotations

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.solver.linear.probes import Probe
from simroot.solver.linear.structure import Part, colours
from simroot.solver.roots.search.target_assignment import TargetAssignment
from simroot.solver.roots.search.walks import Position, Walk

#: Jacobians measured before the method gives way to a Gauss-Seidel sweep.
MEASUREMENTS = 25
#: Times that the trust region may shrink with one Jacobian.
RETREATS = 5
#: A parameter goes this share of the way to a bound, or to zero, before it may go all the way.
APPROACH = 0.875


def damped_step(jacobian: Array, residual: Array, radius: float) -> Array:
    """The least-squares step of Levenberg and Marquardt that is about `radius` long at most."""
    left, singular, right = np.linalg.svd(jacobian)
    pull, damping = singular * (left.T @ residual), (1e-6 * singular[0]) ** 2
    while np.abs(step := -right.T @ (pull / (singular**2 + damping))).max() > radius:
        damping *= 2
    return step


class Newton:
    """Iterates one coupled block toward its root."""

    def __init__(
        self, position: Position, part: Part, structure: TargetAssignment, start: Probe
    ) -> None:
        self.position, self.part, self.at = position, part, start
        self.entries = np.ix_(part.outputs, part.parameters)
        self.changed = structure.changed[self.entries]
        self.low = position.problem.low[part.parameters]
        self.high = position.problem.high[part.parameters]
        self.radius, self.scrambled = 2.0, structure.scrambled
        self.unit = position.step[part.parameters].copy()
        self.held_back = np.zeros(part.parameters.size, dtype=bool)

    @property
    def x(self) -> Array:
        return self.position.x[self.part.parameters]

    @property
    def settled(self) -> bool:
        """Whether every output is as near its target as this sample can tell."""
        return self.position.settled(self.at, self.part.outputs, self.part.parameters)

    def run(self) -> Walk[bool]:
        """Returns whether it reached the root. If not, `at` is where it stopped."""
        for _ in range(MEASUREMENTS):
            if np.isnan(self.at.residual[self.part.outputs]).any() or not (
                yield from self._measure()
            ):
                return False
            if self.settled:
                return True
            gain = yield from self._advance()
            if gain > 0.98:
                return False
            # The old Jacobian serves for as long as each step halves the residual.
            while gain < 0.5 and not self.settled:
                gain = yield from self._advance(retreats=1)
            if self.settled:
                return True
        return False

    def _measure(self) -> Walk[bool]:
        """Forward differences. Returns whether every parameter and output took part."""
        position, (parameters, outputs), x = self.position, self.part, self.x
        above, below = self.high - x, x - self.low
        step = np.minimum(position.step[parameters], np.maximum(above, below) / 2)
        outward = np.where(x < 0, below < 2 * step, above >= 2 * step)
        step = np.where(outward, step, -step)
        groups = colours(self.changed)
        outcomes = yield [dict(zip(parameters[g], (x + step)[g], strict=True)) for g in groups]
        change, unanimous = np.zeros(self.changed.shape), np.zeros(x.size, dtype=bool)
        for group, outcome in zip(groups, outcomes, strict=True):
            if isinstance(outcome, Probe):
                found = outcome.since(self.at)
                moved = found.seen[outputs]
                unanimous[group] = (
                    found.agreeing[outputs][moved] == len(self.at.rows)
                ).all() and not self.scrambled
                real = found.beyond(2) | (found.agreeing > 1)
                change[:, group] = np.where(real, found.size, 0)[outputs, None]
        change = np.nan_to_num(change) * self.changed
        if not (change.any(0).all() and change.any(1).all()):
            return False
        position.jacobian[self.entries] = change / step
        # Next time move each parameter until some output moves by twice its noise.
        noise = np.sqrt(self.at.moments.variance[outputs])[:, None]
        needed = np.divide(
            2 * noise, np.abs(change), out=np.full_like(change, np.inf), where=change != 0
        )
        wanted = np.abs(step) * np.clip(np.where(unanimous, 1 / 4, needed.min(0)), 1 / 16, 2)
        scale = np.maximum(np.abs(x), self.unit)
        position.step[parameters] = np.clip(
            wanted, np.minimum(1e-2 * np.abs(x), np.abs(step)), scale / 2
        )
        return True

    def _advance(self, retreats: int = RETREATS) -> Walk[float]:
        """Take one step if it helps, and return the share of the residual that is left."""
        (parameters, outputs), x = self.part, self.x
        scale = np.maximum(np.abs(x), self.unit)
        jacobian = self.position.jacobian[self.entries] * scale
        rows = np.linalg.norm(jacobian, axis=1)
        jacobian, residual = jacobian / rows[:, None], self.at.residual[outputs] / rows
        free = self._free(jacobian, residual)
        before = np.linalg.norm(residual[free])
        if not before or not jacobian[np.ix_(free, free)].any():
            return 1.0
        for _ in range(retreats):
            step = np.zeros(x.size)
            step[free] = damped_step(jacobian[np.ix_(free, free)], residual[free], self.radius)
            trial = self._restrained(x + step * scale)
            (outcome,) = yield [dict(zip(parameters, trial, strict=True))]
            length = np.abs((trial - x) / scale).max()
            if isinstance(outcome, Probe):
                after = np.linalg.norm((outcome.residual[outputs] / rows)[free])
                promised = np.linalg.norm((residual + jacobian @ ((trial - x) / scale))[free])
                if after < before:
                    if before - after > 0.5 * (before - promised):
                        self.radius = min(max(self.radius, 4 * length), 8.0)
                    self.at, self.position.x[parameters] = outcome, trial
                    as_promised = before - after > 0.8 * (before - promised) > 0
                    return float(min(after / before, 0.9 if as_promised and length > 0.5 else 1))
            if retreats > 1 and length:
                self.radius = length / 4
        return 1.0

    def _free(self, jacobian: Array, residual: Array) -> Mask:
        """The parameters whose bounds are not active. The others' outputs are left out."""
        step, x = damped_step(jacobian, residual, np.inf), self.x
        return ~((x == self.low) & (step < 0) | (x == self.high) & (step > 0))

    def _restrained(self, trial: Array) -> Array:
        """`trial`, stopped short of a bound or zero unless the last step was stopped too."""
        x = self.x
        low = np.where(x > 0, np.maximum(self.low, 0), self.low)
        high = np.where(x < 0, np.minimum(self.high, 0), self.high)
        careful = np.clip(trial, x + APPROACH * (low - x), x + APPROACH * (high - x))
        chosen = np.where(self.held_back, np.clip(trial, self.low, self.high), careful)
        self.held_back = careful != trial
        return chosen
