"""Measures the outputs, and their first and second differences, around one point.

A stencil is a centre with pairs of vertices on opposite sides of it. The centre gets most of the
replications, since they locate the root. The vertices repeat a few of them on common random
numbers, which gives central differences for the Jacobian and the curvature. Next to a bound both
vertices of a pair go on the inner side.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.errors import ModelError
from simroot.solver.linear.probes import ROUNDING, residual_rows
from simroot.solver.linear.structure import Indices, colours
from simroot.solver.oracle import Request
from simroot.solver.problem import Problem
from simroot.solver.sampler import Sampler
from simroot.stats.arithmetic import ratio
from simroot.stats.moments import OutputRows, RunningMoments

#: A vertex goes at most this share of the way to a bound, at which models tend to be singular.
BOUND_MARGIN = 0.8
#: With less room than this share of the radius, both vertices go on the inside.
CRAMPED = 0.25

Outcome = tuple[OutputRows, RunningMoments] | ModelError


@dataclass(frozen=True)
class Differences:
    """Central differences on one stencil. Matrices have a row for each output."""

    size: int
    middle: Array  # the point to which the slope belongs
    radius: Array
    jacobian: Array
    jacobian_variance: Array  # of one replication
    repeats: Indices
    curvature: Array
    curvature_variance: Array
    #: The variance of a replication's second difference over that of its first. It is near 0 on a
    #: smooth sample path, 1 on a step function, and 3 without common random numbers.
    roughness: Array
    #: Parameters that moved some replications and left others exactly as they were.
    stepped: Mask
    least: Array  # the extremes of each output's residual
    most: Array
    spread: Array  # the widest range of each output at any one vertex


@dataclass(frozen=True)
class VertexFailure:
    """At a vertex, the model failed or an output was undefined."""

    parameters: Mask
    failure: ModelError | None


class Stencil:
    """A centre with vertices in opposite pairs around it.

    Parameters that share no output move in the same pair. With `mixed`, every pair moves all of
    them, with the signs of a Hadamard matrix, as in simultaneous perturbation. Without common
    random numbers that is cheaper, because each replication then measures every entry of the
    Jacobian.
    """

    def __init__(
        self, problem: Problem, centre: Array, radius: Array, pattern: Mask, mixed: bool = False
    ) -> None:
        below, above = centre - problem.low, problem.high - centre
        room = BOUND_MARGIN * np.minimum(below, above)
        radius = np.minimum(radius, BOUND_MARGIN * np.maximum(below, above))
        self.one_sided = room < CRAMPED * radius
        inside = np.minimum(radius, BOUND_MARGIN * np.maximum(below, above) / 2)
        self.radius = np.where(self.one_sided, inside, np.minimum(radius, room))
        self.inward = np.where(above >= below, 1.0, -1.0)
        self.middle = centre + self.one_sided * self.inward * self.radius
        self.problem, self.centre, self.pattern = problem, centre, pattern
        self.signs = _design(pattern, ~self.one_sided & mixed) * self.inward
        #: How many pairs of vertices each parameter moves in.
        self.repeats = np.count_nonzero(self.signs, axis=0)

    @property
    def vertex_count(self) -> int:
        return 2 * len(self.signs)

    def vertices(self) -> Iterator[Array]:
        """The near and the far end of each pair. Beside a bound, the near end is the middle."""
        for signs in self.signs:
            move = signs * self.radius
            yield self.problem.clip(self.centre + np.where(self.one_sided, move, -move))
            yield self.problem.clip(self.centre + np.where(self.one_sided, 2 * move, move))

    def run(
        self, sampler: Sampler, total: int, shared: int, at_centre: list[OutputRows] | None = None
    ) -> tuple[RunningMoments | ModelError, Differences | VertexFailure | None]:
        """Run `total` replications at the centre, and `shared` of them at the vertices too.

        The centre's own blocks are appended to `at_centre`.
        """
        blocks, own = sampler.fresh(shared), sampler.fresh(total - shared)
        points = [self.centre, *self.vertices()] if blocks else []
        requests = [Request(x, block) for block in blocks for x in points]
        outcomes = sampler.output_rows(requests + [Request(self.centre, block) for block in own])
        sums = _Sums(self)
        centre: RunningMoments | None = None
        for index, outcome in enumerate(outcomes):
            if isinstance(outcome, ModelError):
                return outcome, None
            centre = outcome[1] if centre is None else centre + outcome[1]
            if at_centre is not None:
                at_centre.append(outcome[0])
            for pair in range(len(self.signs) if index < len(blocks) else 0):
                sums.add(pair, outcome, next(outcomes), next(outcomes))
        assert centre is not None
        return centre, (sums.failed or sums.differences(shared)) if blocks else None


def _design(pattern: Mask, mixed: Mask) -> Array:
    """A row for each pair of vertices, with the direction in which each parameter moves."""
    from scipy.linalg import hadamard

    apart = np.flatnonzero(~mixed)
    groups = [np.isin(np.arange(mixed.size), apart[group]) for group in colours(pattern[:, apart])]
    count = int(mixed.sum())
    together = np.zeros((count and 1 << (count - 1).bit_length(), mixed.size))
    if count:
        together[:, mixed] = hadamard(len(together))[:, -count:]
    return np.vstack([*groups, together])


class _Sums:
    """Running sums of the first and second differences, for each pair of vertices and output."""

    def __init__(self, stencil: Stencil) -> None:
        self._stencil = stencil
        self.failed: VertexFailure | None = None
        outputs = len(stencil.pattern)
        self._sums = np.zeros((7, len(stencil.signs), outputs))
        self._least, self._most = np.full(outputs, np.inf), np.full(outputs, -np.inf)
        self._spread = np.zeros(outputs)

    def add(self, pair: int, *three: Outcome) -> None:
        stencil, target = self._stencil, self._stencil.problem.target
        moves = stencil.pattern & (stencil.signs[pair] != 0)
        rows = []
        for outcome in three:
            if isinstance(outcome, ModelError):
                return self._miss(stencil.signs[pair] != 0, outcome)
            rows.append(residual_rows(*outcome, target))
        residuals = np.array(rows)
        if (undefined := np.isnan(residuals[:, 0]).any(0)).any():
            return self._miss(stencil.pattern[undefined].sum(0) > 0, None)
        centre, near, far = residuals
        one_sided = (moves & stencil.one_sided).any(1)
        first, middle = np.where(one_sided, centre, near), np.where(one_sided, near, centre)
        rounding = ROUNDING * (np.abs(far) + np.abs(target))
        lower, upper = (
            np.where(np.abs(half) > rounding, half, 0.0) for half in (middle - first, far - middle)
        )
        rise, bend = lower + upper, upper - lower
        terms = rise, bend, rise * rise, bend * bend, rise * bend, lower == 0, upper == 0
        self._sums[:, pair] += [term.sum(0) for term in terms]
        least, most = residuals.min(1), residuals.max(1)
        self._least = np.minimum(self._least, least.min(0))
        self._most = np.maximum(self._most, most.max(0))
        self._spread = np.maximum(self._spread, (most - least).max(0))
        return None

    def _miss(self, parameters: Mask, failure: ModelError | None) -> None:
        earlier = self.failed or VertexFailure(parameters, failure)
        self.failed = VertexFailure(earlier.parameters | parameters, earlier.failure or failure)

    def differences(self, size: int) -> Differences:
        stencil, radius, pattern = self._stencil, self._stencil.radius, self._stencil.pattern
        rise, bend, rise_square, bend_square, product, *unmoved = self._sums / size
        rise_variance, bend_variance = (
            np.where(square - mean**2 > 1e-12 * square, square - mean**2, 0.0)
            for mean, square in ((rise, rise_square), (bend, bend_square))
        )
        # On a smooth path, however curved, a replication's two differences go together.
        unexplained = bend_variance - ratio((product - rise * bend) ** 2, rise_variance)
        roughness = ratio(unexplained, rise_variance) * (size - 1) / max(size - 2, 1)
        stepped = np.any([(share > 0) & (share < 1) for share in unmoved], axis=0)

        repeats = stencil.repeats
        average, bessel = np.abs(stencil.signs) / repeats, size / (size - 1)
        jacobian = rise.T @ stencil.signs / repeats / (2 * radius) * pattern
        # Mixed pairs show only the sum of the curvatures. It goes to the parameters that matter.
        moves = (jacobian * radius) ** 2 * (repeats > 1)
        share = (
            np.where(repeats > 1, ratio(moves, moves.sum(1, keepdims=True)), pattern) / radius**2
        )
        return Differences(
            size=size,
            middle=stencil.middle,
            radius=radius,
            jacobian=jacobian,
            jacobian_variance=bessel
            * rise_variance.T
            @ average
            / repeats
            / (2 * radius) ** 2
            * pattern,
            repeats=repeats,
            curvature=bend.T @ average * share,
            curvature_variance=bessel * bend_variance.T @ average * share**2,
            roughness=np.minimum(roughness, 6).T @ average * pattern,
            stepped=(stepped.T @ average * pattern).any(0),
            least=self._least,
            most=self._most,
            spread=self._spread,
        )
