"""Picks designs from one local model, by its estimates or by its confidence bounds."""

from __future__ import annotations

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.optimize.design_problem import Design
from simroot.solver.optimize.minimizer import Minimizer
from simroot.solver.optimize.surrogate import Surrogate

#: How far from the centre a design may be picked, in radii.
NEARBY = 1.25
#: The share of the risk that the bound on the best cost spends on the level of the limits.
LEVEL_RISK = 0.7


class Selector:
    """Poses the questions that screening asks of a model. Nothing is simulated here."""

    def __init__(self, model: Surrogate, risk: float) -> None:
        from scipy.special import ndtri

        self._model = model
        #: The standard errors by which a level, and a difference, get the benefit of the doubt.
        self.level_z = float(ndtri(1 - LEVEL_RISK * risk))
        self.difference_z = float(ndtri(risk / 2) ** 2 + (model.noisy_directions - 1) / 2) ** 0.5

    def is_near(self, design: Design) -> bool:
        """Whether `design` is so close to the centre that its surroundings are modelled."""
        space = self._model.space
        moved = np.abs(space.locate([design])[0])
        return bool(np.all((moved < 0.99 * NEARBY) | space.integer & (moved * space.radius < 1.5)))

    def cheapest(self, slacks: Array | float, *hints: Design) -> Design:
        """The cheapest design that is expected to have these slacks."""
        return self._expected(slacks).best(*hints)

    def roomiest(self, ample: Array, cap: float, *hints: Design) -> Design:
        """Of the designs that cost at most `cap`, the one whose slacks come closest to `ample`."""
        return self._expected(ample, ample, cap).best(*hints)

    def optimistic(
        self,
        reference: Design,
        needed: Array | float = 0.0,
        levels: bool = True,
        differences: bool = True,
    ) -> Minimizer:
        """The problem in which each cost is at its lower bound, and each slack at its upper one.

        The costs' errors are those of their differences from `reference`. The slacks must reach
        `needed`, and their bounds allow for the errors in `levels`, in `differences`, or in both.
        """
        (origin,) = self._model.space.locate([reference])

        def predict(u: Array) -> tuple[Array, Array]:
            found = self._model.predict(u, origin)
            doubt = levels * self.level_z**2 * found.level_variance
            doubt += differences * self.difference_z**2 * found.difference_variance
            cost = found.cost - self.difference_z * np.sqrt(found.cost_variance)
            return cost, found.slack + np.sqrt(doubt) - needed

        return Minimizer(self._model, predict, NEARBY)

    def _expected(
        self, needed: Array | float, units: Array | float = 1.0, cap: float = np.inf
    ) -> Minimizer:
        def predict(u: Array) -> tuple[Array, Array]:
            found = self._model.predict(u)
            return found.cost, found.slack - needed

        return Minimizer(self._model, predict, NEARBY, units, cap)
