"""What the optimizer says when there is no answer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simroot.core.arrays import Array
from simroot.core.names import listed
from simroot.core.options import worded
from simroot.solver.optimize.design_problem import DesignProblem
from simroot.solver.solution import Labels, Reading


@dataclass(frozen=True)
class Unbounded:
    """The cost kept falling as parameters ran away. `ways` has 1 for up and -1 for down."""

    ways: Array
    sign: int

    def describe(self, labels: Labels) -> str:
        moves = [
            (labels.parameters[i], self.ways[i] > 0) for i in np.flatnonzero(self.ways).tolist()
        ]
        name, rises = moves[0]
        how = worded(
            f"Param(start, {'high' if rises else 'low'}=...)",
            f"--bounds {name}={':HIGH' if rises else 'LOW:'}",
        )
        return (
            f"The {'cost falls' if self.sign > 0 else 'objective rises'} without end as "
            f"{listed([it + (' grows' if up else ' falls') for it, up in moves])}, and no limit "
            f"stops it. Give {name} {'an upper' if rises else 'a lower'} bound, with {how}, or add "
            "the limit or the cost that holds it back."
        )


@dataclass(frozen=True)
class NearestMiss:
    """No design was found that meets the limits, and the one in `reading` came closest."""

    reading: Reading
    problem: DesignProblem

    def describe(self, labels: Labels) -> str:
        problem, x = self.problem, self.reading.x
        misses = [
            f"{labels.outputs[j]} is {labels.estimate(j, self.reading)} and should be "
            f"{'at least' if side > 0 else 'at most'} {labels.levels[j]:g}"
            for j, side in enumerate(problem.sides)
            if side * (self.reading.value[j] - problem.target[j]) < 0
        ]
        design = [f"{name}={value:.6g}" for name, value in zip(labels.parameters, x, strict=True)]
        bounded = [
            labels.parameters[i]
            for i in np.flatnonzero((x == problem.low) | (x == problem.high)).tolist()
        ]
        remedies = [f"widen the bounds of {listed(bounded)}"] if bounded else []
        remedies += ["loosen a constraint"] if len(problem.region.rows) else []
        return (
            "The search found no design that meets the limits. The nearest miss is "
            f"{listed(design)}, where {'; '.join(misses)}. "
            f"Relax a limit, or {' or '.join(remedies) or 'add a parameter that moves it'}."
        )
