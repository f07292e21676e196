"""What the optimizer is asked: a cost to minimize, limits on outputs, and a region to stay in."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.optimize.region import Region
from simroot.solver.problem import Problem

#: One value for each parameter. It is a tuple, so that it can be the key of a dict.
Design = tuple[float, ...]


@dataclass(frozen=True)
class DesignProblem(Problem):
    """Minimize `prices`·x + `weights`·outputs + `constant`, within `region` and the limits.

    The outputs with a sense come first, and are the limits. The rest only enter the cost.
    """

    prices: Array
    weights: Array
    constant: float
    region: Region
    #: -1 if the user maximizes, so that the cost is the negative of the objective.
    sign: int = 1

    @cached_property
    def sides(self) -> Array:
        """For each limit, 1 if more is better and -1 if less is."""
        return np.array([sense for sense in self.senses if sense], dtype=float)

    @property
    def limits(self) -> int:
        """How many limits there are."""
        return self.sides.size

    def known_cost(self, x: Array) -> Array:
        """The part of the cost that needs no simulation, for one design or a row of each."""
        return x @ self.prices + self.constant
