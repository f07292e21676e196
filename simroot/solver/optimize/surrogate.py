"""The local model of the cost and of each limit's slack, with its standard errors."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.solver.optimize.common_sample import CommonSample, error
from simroot.solver.optimize.design_problem import Design
from simroot.solver.optimize.links import Link
from simroot.solver.optimize.neighbourhood import Neighbourhood
from simroot.solver.sequential.rare_events import SPARSE

#: Prior variances of the model's terms, where that of an interaction that was seen is 1. The
#: separable quadratic is as good as free. Higher powers of one coordinate, the other interactions
#: and a radial term take up the rest.
SEPARABLE, HIGHER_POWER, REMAINDER = 1e4, 0.05, 0.01
#: The least noise assumed in a design's value, which keeps the equations solvable.
LEAST_NUGGET = 1e-7
#: A point this close to one that was run, in radii, needs no run of its own.
COVERED = 0.3
#: Measurements that set the level of the limits: the largest few carry nearly all the weight.
ANCHORS = 8
#: The z of the bounds from which a measurement's standard error is taken.
TYPICAL_Z = 2.0
#: The z beyond which one of many differences is taken to be real.
CLEAR_Z = 3.0
#: A path is rough if its second differences have this share of the variance of its first ones.
ROUGH = 0.6
#: The error of a central difference, as a share of the second difference over the same stencil.
SLOPE_BIAS = 0.05
#: Around zero, `rtol` applies to this share of the standard deviation of a replication's cost.
LEAST_COST = 0.1


class Prediction(NamedTuple):
    """The model at some points: a row for each, and for slacks a column for each limit."""

    cost: Array
    slack: Array
    #: The variance of the cost's difference from that of a reference design.
    cost_variance: Array
    #: A slack is a measured level plus a difference from there, and each part has its variance.
    level_variance: Array
    difference_variance: Array

    @property
    def slack_error(self) -> Array:
        """The standard error of each slack."""
        return np.sqrt(self.level_variance + self.difference_variance)


class Surrogate:
    """A response surface through the designs of one common sample.

    The stencil fixes a separable quadratic, and each further design adds to the interactions, by
    kriging. Common random numbers make differences between designs far more precise than their
    level. So the level of each limit comes from direct measurements, the anchors, and the surface
    only carries it from there to other designs.
    """

    def __init__(self, space: Neighbourhood, sample: CommonSample) -> None:
        self.space, self.sample = space, sample
        self.evidence, self.problem = sample.evidence, sample.evidence.problem
        vertices = space.run_stencil(sample)
        stencil = [space.centre, *(design for found in vertices for design in found)]
        self.link = Link(self.evidence, np.array([sample.values[it][1:] for it in stencil]))
        self._origin = self.observed([space.centre])[0]
        #: For each direction, in the form of `CommonSample.values`: the first difference over one
        #: radius, and the second difference.
        self.slopes, self.bends = np.stack([*map(self._parabola, enumerate(vertices))], axis=1)
        signal, noise = (np.sum(it**2, axis=0) for it in (self.bends[..., 0], error(self.bends)))
        # A second difference has six times the variance of a value.
        self._nugget = LEAST_NUGGET + noise / np.maximum(signal + noise, np.finfo(float).tiny) / 6
        self._misfit = REMAINDER * np.maximum(signal - noise, 0) / len(vertices) ** 2
        #: How the part of the cost that needs no simulation changes over each radius.
        self.known_slopes = self.problem.prices @ space.basis * space.radius
        self._known = float(self.problem.known_cost(np.array(space.centre)))
        self._unseen = self._unseen_variances(stencil)
        #: The pairs of directions that may interact, in two rows.
        self.pairs = np.zeros((2, 0), dtype=int)
        self.prices = self._multipliers()
        #: For each direction, the variance that allows for the bias of a wide central difference.
        #: On a smooth path the designs that are run later correct that bias instead.
        self._bias = (
            SLOPE_BIAS * self.is_rough * ~space.integer[:, None] * self.bends[..., 0]
        ) ** 2
        self.refit()

    def observed(self, designs: Iterable[Design], sample: CommonSample | None = None) -> Array:
        """The cost and the slacks of designs that were run, in the form of the sample's values."""
        designs = list(designs)
        values = np.array([(sample or self.sample).values[design] for design in designs])
        values[:, 1:] = self.link.applied(values[:, 1:])
        values[:, 0, 0] += self.problem.known_cost(np.array(designs))
        return values

    def refit(self) -> None:
        """Take in the designs that the sample has gained."""
        self.designs = list(self.sample.values)
        self.points = self.space.locate(self.designs)
        changes = self.observed(self.designs) - self._origin
        changes[:, 0, 0] -= self.points @ self.known_slopes
        terms = self._expanded(self.points)
        kernel = terms @ terms.T + self._remainder(self.points)
        kernel += 1e-14 * np.diag(np.diag(kernel))
        changes = changes.transpose(1, 0, 2)
        nuggets = np.repeat(self._nugget[:, None], len(kernel), axis=1)
        for _ in range(2):  # a design that the fit misses by more than its noise is interpolated
            weights = np.linalg.solve(kernel + nuggets[..., None] * np.eye(len(kernel)), changes)
            noise = np.maximum(error(changes), np.median(error(changes), axis=1, keepdims=True))
            missed = (np.abs(nuggets * weights[..., 0]) > CLEAR_Z * noise) & (nuggets > 1e-4)
            if not missed.any():
                break
            nuggets[missed] *= 1e-4
        self._weights = weights.transpose(1, 0, 2).reshape(len(kernel), -1)
        self._coefficients = terms.T @ self._weights
        self._coefficients[0] += self._origin.ravel() / SEPARABLE**0.5
        self._coefficients[1 : 1 + self.known_slopes.size, 0] += self.known_slopes / SEPARABLE**0.5
        self.anchor()

    def anchor(self) -> None:
        """Take in the direct measurements."""
        records, limits = self.evidence.records, self.problem.limits
        designs = sorted(records, key=lambda design: -records[design].count)
        points = self.space.locate(designs)
        usable = [
            design
            for design, near in zip(designs, self.covers(points), strict=True)
            if near and np.isfinite(records[design].residual).all()
        ]
        self.anchors = usable[:ANCHORS]
        anchors = [records[design] for design in self.anchors]
        self._anchor_points = self.space.locate(self.anchors)
        self._anchor_values = self.surface(self._anchor_points)[:, 1:]
        levels = self.link.slack(np.array([record.residual[:limits] for record in anchors]))
        self._offsets = levels - self._anchor_values[..., 0]
        ends = np.array([self.evidence.bounds(it, TYPICAL_Z)[1:, :limits] for it in anchors])
        self._anchor_variance = (np.ptp(self.link.slack(ends), axis=1) / 2 / TYPICAL_Z) ** 2
        #: The standard deviation of one replication's slack, with an allowance for its tail.
        self.spread = np.sqrt(self._anchor_variance[0] * anchors[0].count)

    def probe(self, designs: Iterable[Design | None]) -> bool:
        """Run those of `designs` of which the model is only a guess, and say if there were any."""
        new = [it for it in designs if it and not self.sample.has(it)]
        new = [
            it
            for it, near in zip(new, self.covers(self.space.locate(new)), strict=True)
            if not near
        ]
        if new:
            self.sample.run(new)
            self.refit()
        return bool(new)

    def covers(self, u: Array) -> Mask:
        """Whether each point lies close to one that was run."""
        return _squares(u[:, None] - self.points).min(axis=1) <= COVERED**2

    def surface(self, u: Array) -> Array:
        """The fitted cost and slacks at the rows of `u`, at the level of the common sample."""
        values = self._expanded(u) @ self._coefficients + self._remainder(u) @ self._weights
        return values.reshape(-1, *self._origin.shape)

    def predict(self, u: Array, reference: Array | None = None) -> Prediction:
        """The cost and the slacks at the rows of `u`. The cost's variance needs a `reference`."""
        cost_variance = np.zeros(len(u))
        values = self.surface(u if reference is None else np.concatenate([u, reference[None]]))
        cost, slack = values[: len(u), 0], values[: len(u), 1:]
        if reference is not None:
            apart = np.minimum(_squares(u - reference), 1)
            cost_variance = _squares((cost - values[-1, 0])[:, 1:]) + self._unseen[0] * apart
            cost_variance += (u - reference) ** 2 @ self._bias[:, 0]
        if not slack.size:
            return Prediction(
                cost[:, 0], slack[..., 0], cost_variance, slack[..., 0], slack[..., 0]
            )
        offsets = (u[:, None] - self._anchor_points) ** 2
        apart = np.minimum(offsets.sum(axis=2), 1)[..., None]
        doubt = apart * (self._unseen[1:] + apart * self._misfit[1:]) + offsets @ self._bias[:, 1:]
        changes = slack[:, None, :, 1:] - self._anchor_values[..., 1:]
        weights = 1 / (self._anchor_variance + _squares(changes) + doubt + 1e-30)
        weights /= weights.sum(axis=1, keepdims=True)
        squares = weights * weights
        return Prediction(
            cost[:, 0],
            slack[..., 0] + (weights * self._offsets).sum(axis=1),
            cost_variance,
            (squares * self._anchor_variance).sum(axis=1),
            _squares(np.einsum("paj,pajb->pjb", weights, changes)) + (squares * doubt).sum(axis=1),
        )

    def at(self, design: Design, reference: Design | None = None) -> Prediction:
        """As `predict`, for a single design."""
        points = self.space.locate([design, reference or self.space.centre])
        return Prediction(*(part[0] for part in self.predict(points[:1], points[1])))

    def lagrangian(self, values: Array) -> Array:
        """The cost less the worth of the slacks, for numbers in the form of the sample's values."""
        return values[..., 0, :] - np.einsum("j,...jb->...b", self.prices, values[..., 1:, :])

    def cost_scale(self, cost: float) -> float:
        """The amount of which `rtol` is a share: the size of the cost, unless that is near zero."""
        return max(abs(cost), LEAST_COST * self.cost_deviation)

    @property
    def cost_deviation(self) -> float:
        """The standard deviation of one replication's cost."""
        return float(error(self._origin[0])) * self.sample.size**0.5

    @property
    def event_effect(self) -> float:
        """How far one more rare event in the sample would move the slack of a binding limit."""
        return float(np.max(self._unseen[1:] * (self.prices > 0), initial=0.0)) ** 0.5

    @property
    def noisy_directions(self) -> float:
        """The effective number of noisy slopes. Each adds luck to the design that looks best."""
        noise = error(self.lagrangian(self.slopes)) ** 2
        return float(noise.sum() ** 2 / np.sum(noise**2)) if np.any(noise**2) else 1.0

    @property
    def is_rough(self) -> bool:
        """Whether a replication jumps as the design moves, as a 0/1 output does."""
        first, second = (
            np.sum(error(self.lagrangian(it)) ** 2) for it in (self.slopes, self.bends)
        )
        return bool(second > ROUGH * 4 * first)

    @property
    def cost_step(self) -> float:
        """How much the cost changes across the stencil."""
        changes = np.abs(self.slopes[:, 0, 0]) + np.abs(self.bends[:, 0, 0]) / 2
        return float(changes.max()) or 1.0

    def _expanded(self, u: Array) -> Array:
        """The polynomial terms at each point, scaled by their prior standard deviations."""
        squares = u * u
        parts = [np.ones((len(u), 1)), u, squares, squares * u, squares * squares / 4]
        terms = np.concatenate([*parts, u[:, self.pairs[0]] * u[:, self.pairs[1]]], axis=1)
        count = u.shape[1]
        terms[:, : 1 + 2 * count] *= SEPARABLE**0.5
        terms[:, 1 + 2 * count : 1 + 4 * count] *= HIGHER_POWER**0.5
        return terms

    def _remainder(self, u: Array) -> Array:
        """The covariance, from all other terms, of the rows of `u` with the points run."""
        inner = u @ self.points.T
        radial = np.exp(2 * inner - _squares(u)[:, None] - _squares(self.points))
        return REMAINDER * (inner * inner / u.shape[1] + radial)

    def _parabola(self, line: tuple[int, list[Design]]) -> Array:
        k, vertices = line
        found = np.zeros((2, *self._origin.shape))
        if vertices:
            u = self.space.locate(vertices)[:, k]
            terms = np.column_stack([u, u**2 / 2])[:, : u.size]
            changes = self.observed(vertices) - self._origin
            found[: u.size] = np.tensordot(np.linalg.inv(terms), changes, 1)
        return found

    def _unseen_variances(self, stencil: list[Design]) -> Array:
        """For an output made of rare events, the variance that one more event would add."""
        sample = self.sample
        extremes = np.array([sample.records[it].extremes[:, sample.columns] for it in stencil])
        spreads = np.array([sample.records[it].spread[sample.columns] for it in stencil])
        sparse = np.mean(extremes.min(axis=1) <= SPARSE * spreads, axis=0) > 0.5
        event = extremes.sum(axis=1).max(axis=0)
        slope = np.append(1.0, self.link.slope(np.zeros(self.problem.limits)))
        return (sparse * event * slope / sample.size) ** 2

    def _multipliers(self) -> Array:
        """The cost of a unit of each slack: the least-squares Lagrange multipliers."""
        from scipy.optimize import nnls

        slopes = self.slopes[..., 0] / self.cost_step
        rows, ceilings = self.space.faces()
        binding = self._origin[1:, 0] < 2 + TYPICAL_Z * error(self._origin[1:])
        if not binding.any():
            return np.zeros(binding.size)
        normals = np.column_stack([self.slopes[:, 1:, 0] * binding, -rows[ceilings < COVERED].T])
        return (
            nnls(normals, slopes[:, 0], maxiter=100 * normals.size)[0][: binding.size]
            * self.cost_step
        )


def _squares(rows: Array) -> Array:
    return np.einsum("...i,...i->...", rows, rows)
