"""A way out of a corner, where other parameters hold an output on a plateau.

When two stocks can each cover a demand, lowering either alone changes nothing. One parameter at a
time then finds no effect, though there is a root.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.linear.probes import Probe, probe
from simroot.solver.roots.search.verdicts import LEAST_SIZE
from simroot.solver.sampler import Sampler

#: Corners that a search leaves before it believes that there is no root.
CORNERS = 3
#: Factors by which a parameter shrinks or grows, modest ones first. Large values can be slow.
REACHES = (1 / 16, 16), (1e-6, 1e3)
#: So many parameters move in every combination of directions. Any more take turns to copy them.
COMBINED = 4
#: Replications that screen a move. One that ends a plateau makes a large difference.
SCREENING_SIZE = 8
#: Halvings of the move, which bring even the longest to within a third of the crossing.
HALVINGS = 6


def way_out(sampler: Sampler, x: Array, step: Array, output: int, residual: float) -> Array | None:
    """Move all of `x` until `output` crosses its target from `gap`. `None` if it never does."""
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

    for shrink, grow in REACHES:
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
