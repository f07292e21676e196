"""Restarts a search that is stuck because parameters mask each other's effects.

When either of two stocks can cover a demand, lowering one alone changes nothing, so a coordinate
search sees no effect although there is a root. Scaling all parameters at once, in every combination
of directions, can take the output past its target and give a better start.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.findings import MaskedEffects
from simroot.solver.linear.probes import Probe, probe
from simroot.solver.roots.search.verdicts import LEAST_SIZE
from simroot.solver.sampler import Sampler
from simroot.solver.solution import Finding

#: Restarts after which a search reports that there is no root.
MOST_RESTARTS = 3
#: Factors by which a parameter shrinks or grows, modest ones first. Large values can be slow.
SCALE_FACTORS = (1 / 16, 16), (1e-6, 1e3)
#: Parameters that move in every combination of directions. Any others repeat their pattern.
COMBINED = 4
#: Replications that screen a move. One that ends a plateau makes a large difference.
SCREENING_SIZE = 8
#: Halvings of the move, which bring even the longest to within a third of the crossing.
HALVINGS = 6


class Restarts:
    """Finds new starting points for a search that is stuck, up to `MOST_RESTARTS` of them."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        self._count = 0

    @property
    def caveats(self) -> list[Finding]:
        """What must be added to a verdict of no root, once a restart has shown masking."""
        return [MaskedEffects()] if self._count else []

    def find(self, x: Array, step: Array, output: int, residual: float) -> Array | None:
        """A point at which the residual of `output` has the other sign, or `None`."""
        if self._count == MOST_RESTARTS:
            return None
        start = _crossing(self._sampler, x, step, output, residual)
        self._count += start is not None
        return start


def _crossing(
    sampler: Sampler, x: Array, step: Array, output: int, residual: float
) -> Array | None:
    """Scale all parameters at once until the residual changes sign, and bisect that move."""
    problem, blocks = sampler.problem, sampler.fresh(LEAST_SIZE)
    origin = np.where(x != 0, x, np.copysign(step, problem.start))
    sizes = np.abs([origin, np.where(problem.start != 0, problem.start, origin)]) / np.abs(origin)
    combinations = product((False, True), repeat=min(x.size, COMBINED))
    ways = [np.resize(up, x.size) for up in sorted(combinations, key=lambda up: len(set(up)))]

    def point(factors: Array) -> Array:
        moved = problem.clip(origin * factors)
        return np.where(problem.integer, np.round(moved) + 0.0, moved)

    def crosses(found: object) -> bool:
        return isinstance(found, Probe) and bool(found.residual[output] * residual < 0)

    def beyond(factors: Array) -> bool:
        return crosses(probe(sampler, [point(factors)], blocks)[0])

    for shrink, grow in SCALE_FACTORS:
        moves = [np.where(up, grow * sizes.max(0), shrink * sizes.min(0)) for up in ways]
        screened = probe(sampler, list(map(point, moves)), sampler.fresh(SCREENING_SIZE))
        for move, found in zip(moves, screened, strict=True):
            if crosses(found) and beyond(move):
                near, far = 0.0, 1.0
                for _ in range(HALVINGS):
                    middle = (near + far) / 2
                    near, far = (near, middle) if beyond(move**middle) else (middle, far)
                return point(move**far)
    return None
