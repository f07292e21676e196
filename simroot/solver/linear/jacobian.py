"""Estimates the Jacobian at the root by pooling the finite differences of all iterations.

Each iteration gives central differences on one stencil. They are averaged, entry by entry, with
weights inverse to their mean squared error. That error is the sampling variance, plus the bias that
curvature causes on a stencil that is wide or far from the current estimate. An estimate that the
newest one contradicts is discarded. Cross effects that do not stand out from their noise are shrunk
toward zero, by the James-Stein rule.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.solver.linear.stencil import Differences
from simroot.stats.arithmetic import ratio
from simroot.stats.intervals import t_quantile

#: The largest relative change of slope over one radius: the slopes of a stencil's two halves then
#: differ about twofold.
WIDEST_BEND = 0.8
#: The relative error allowed in a slope at an inflection, where differences overstate it.
STEEPENING = 0.05
#: The relative change of slope over one radius that is assumed where no curvature was seen.
UNSEEN_DRIFT = 0.03
#: An old slope is discarded if the newest differs from it by so many standard errors plus this
#: share of its size.
SURPRISE, SURPRISE_SHARE = 5.0, 0.25
#: The `roughness` above which a sample path counts as a step function, and above which it counts as
#: independent noise at each point.
ROUGHNESS_LEVELS = 0.3, 1.8


@dataclass(frozen=True)
class PooledJacobian:
    """The estimated Jacobian J, with a row for each output, and its sources of error."""

    value: Array
    noise: Array  # the variance that more replications would remove
    staleness: Array  # the squared error from stencils that were off the root, or too wide
    bias: Array  # the squared error that even a stencil of `radius` at the root would have
    unit_noise: Array  # the variance of one more replication in one pair of vertices
    clear: Mask  # entries that stand out from their noise
    curvature: Array  # the size of second derivatives, as far as they stand out from their noise
    curvature_limit: Array  # and as large as they may well be
    #: For each parameter, p such that a difference's variance is proportional to radius⁻ᵖ. It is 0
    #: on a smooth sample path, 1 on a step function, and 2 without common random numbers.
    power: Array
    radius: Array
    #: Whether the newest stencil contradicted the one before.
    surprised: bool
    #: For each parameter, the share by which a central difference over `radius` overstates the
    #: slope at an inflection. This comes from the third derivative, so `curvature` misses it.
    steepening: Array

    @property
    def variance(self) -> Array:
        return self.noise + self.staleness + self.bias

    @property
    def inflected(self) -> Mask:
        """The parameters whose slope is overstated by well over what is allowed."""
        return self.steepening > 2 * STEEPENING

    @property
    def bend(self) -> Array:
        """The relative change in each row of the Jacobian, per unit of each parameter."""
        return _relative(self.curvature, self.value, self.radius)


def pool_jacobians(
    rounds: Sequence[Differences], x: Array, radius: Array, own: Mask, rough: Mask
) -> PooledJacobian:
    """The Jacobian at `x`, from the differences of each iteration.

    `own` marks the entries that pair a parameter with its output. `rough` marks the parameters
    whose sample path is known not to be smooth, for which `radius` is already as wide as is safe.
    """
    stencils = _Stencils(rounds, x, radius, own, rough)
    curvature, likely, limit = stencils.curvature()
    # A central difference overstates the slope of a convex tail, by `spans` for an exponential.
    spans = np.minimum((stencils.relative(likely) * stencils.radii) ** 2 / 6, 0.5)
    drifts = stencils.relative(limit) * stencils.offsets
    too_wide = rough * WIDEST_BEND**2 / 6 * np.maximum(stencils.width**2 - 1, 0)
    unseen = UNSEEN_DRIFT * (stencils.distance + np.log(np.maximum(stencils.width, 1)))
    relative_bias = np.linalg.norm(drifts, axis=2, keepdims=True) + spans / 2 + too_wide + unseen
    discarded = stencils.contradicted()
    weights = stencils.weights(relative_bias, discarded)

    value = (weights * stencils.jacobians / (1 + spans)).sum(0)
    noises = np.maximum(stencils.variances / stencils.size, stencils.noises / 2)
    noise = (weights**2 * noises).sum(0)
    drift = np.linalg.norm((weights * drifts).sum(0), axis=1, keepdims=True)
    staleness = np.minimum(np.hypot(drift, (weights * too_wide).sum(0)), 1)
    clear = value**2 > stencils.significant**2 * noise
    kept, retained = _shrinkage(value, noise, stencils.pattern & ~clear & ~own)
    return PooledJacobian(
        value=value * kept,
        noise=noise * retained,
        staleness=(value * kept * staleness) ** 2,
        bias=(value * kept * (weights * spans).sum(0) / 3) ** 2,
        unit_noise=stencils.unit_noise * retained,
        clear=clear,
        curvature=curvature,
        curvature_limit=limit * kept,
        power=stencils.power,
        radius=radius,
        surprised=bool(discarded[-2:, :, stencils.power == 0].any()),
        steepening=stencils.steepening(value, noise),
    )


class _Stencils:
    """All stencils' differences, in arrays indexed by stencil, output and parameter.

    A preliminary Jacobian, weighted by distance alone, sets the scales. No weight depends on a
    stencil's own sample variance: for counts a low variance goes with a low slope, which would bias
    the average downward.
    """

    def __init__(
        self, rounds: Sequence[Differences], x: Array, radius: Array, own: Mask, rough: Mask
    ) -> None:
        self._rounds, self._radius, self._own = rounds, radius, own
        self.jacobians, self.variances = self._stack("jacobian"), self._stack("jacobian_variance")
        self.size, repeats = self._stack("size")[:, None, None], self._stack("repeats")[:, None]
        self.radii, self.offsets = (
            self._stack("radius")[:, None],
            self._stack("middle")[:, None] - x,
        )
        self.width = self.radii / radius
        self.pattern = own | self.jacobians.any(0) | self.variances.any(0)
        #: Standard errors beyond which one of so many entries is more than noise.
        self.significant = t_quantile(1 - 0.05 / self.pattern.sum(), (self.size - 1).sum())

        # How many of its radii a stencil lies from x, along the parameters that move the output.
        strength = np.abs(self.jacobians * self.radii).sum(0) + own * np.finfo(float).tiny
        strength = ratio(strength, strength.max(1, keepdims=True))
        self.distance = (strength * np.abs(self.offsets / self.radii)).max(2, keepdims=True)
        fading = (1 + (self.distance / 1.5) ** 4) * (1 + (self.width / 2) ** 4)
        self._relevance = self.size * repeats * self.pattern / fading

        noisy = self._relevance * (self.variances > 0)
        roughness = ratio((noisy * self._stack("roughness")).sum((0, 1)), noisy.sum((0, 1)))
        # Fine steps look smooth on a wide stencil, so a path once seen to be rough stays so.
        stepped = rough | self._stack("stepped").any(0)
        self.power = np.maximum(np.digitize(roughness, ROUGHNESS_LEVELS), stepped).astype(float)

        precision = self.width**self.power * repeats
        weights = _shares(self._relevance * self.width**self.power)
        self.unit_noise = (weights * self.variances * precision).sum(0)
        self.noises = self.unit_noise / (self.size * precision)
        self._preliminary = (weights * self.jacobians).sum(0)
        self._row_size = _row_change(self._preliminary, radius) / radius

    def _stack(self, name: str) -> Array:
        return np.array([getattr(differences, name) for differences in self._rounds], dtype=float)

    def relative(self, curvature: Array) -> Array:
        """`curvature` as the relative change in a row of the Jacobian."""
        return _relative(curvature, self._preliminary, self._radius)

    def curvature(self) -> tuple[Array, Array, Array]:
        """The size of the second derivatives: a lower bound, an estimate and an upper bound."""
        radius = self._radius
        weights = _shares(self._relevance * self.width ** (self.power + 2 * (self.power > 0)))
        # Wide stencils show curvature best. Their steeper slope must not count as more of it.
        theirs = _row_change((weights * self.jacobians).sum(0), radius)
        weights = weights * np.minimum(
            ratio(_row_change(self._preliminary, radius), theirs, 1.0), 1
        )
        measured = (weights * self._stack("curvature")).sum(0)
        unsure = (weights**2 * self._stack("curvature_variance") / self.size).sum(0)
        certain = np.sqrt(np.maximum(measured**2 - self.significant**2 * unsure, 0))
        likely = np.sqrt(np.maximum(measured**2 - unsure, 0))
        plausible = np.maximum(certain, WIDEST_BEND * np.abs(self._preliminary) / radius)
        possible = np.sqrt(likely**2 + unsure)
        return certain, np.minimum(likely, plausible), np.minimum(possible, plausible)

    def contradicted(self) -> Mask:
        """The earlier estimates that differ significantly from the newest."""
        allowed = (
            SURPRISE * np.sqrt(self.noises + self.noises[-1]) + SURPRISE_SHARE * self._row_size
        )
        return np.abs(self.jacobians - self.jacobians[-1]) > allowed

    def weights(self, relative_bias: Array, discarded: Mask) -> Array:
        """Weights inverse to the mean squared error, given a relative bias of `relative_bias`."""
        squared_error = self.noises + ((relative_bias + 1e-6) * self._row_size) ** 2
        return _shares(ratio(self.pattern & ~discarded, squared_error))

    def steepening(self, value: Array, noise: Array) -> Array:
        """The relative bias at an inflection, from fitting a cubic to the wider stencils."""
        half, slope = self.radii / 2, np.abs(value)
        excess = np.abs(self.jacobians) - np.abs(self._stack("curvature")) * half - slope
        variance = (self.variances + self._stack("curvature_variance") * half**2) / self.size
        telling = self._own & (self.power > 0) & (self.width > 1.8) & (self.distance < 0.5)
        telling &= excess > 2 * np.sqrt(variance + noise)
        return np.where(telling, ratio(excess, slope * (self.width**2 - 1)), 0).max((0, 1))


def _relative(curvature: Array, slope: Array, radius: Array) -> Array:
    return ratio(curvature * radius, _row_change(slope, radius))


def _row_change(slope: Array, radius: Array) -> Array:
    """How far each output moves across a stencil, as a column."""
    return np.linalg.norm(slope * radius, axis=1, keepdims=True)


def _shares(weights: Array) -> Array:
    """Weights that sum to one over the stencils; the newest gets all if none has any."""
    weights[-1] += weights.sum(0) == 0
    return weights / weights.sum(0)


def _shrinkage(value: Array, noise: Array, faint: Mask) -> tuple[Array, Array]:
    """James and Stein's factors for the faint cross effects, and for their variances.

    With one shared generator every parameter seems to move every output a little. If those
    effects are together no larger than their noise, most of them are zero.
    """
    faint = faint & (noise > 0)
    if faint.sum() < 4:
        return np.ones(value.shape), np.ones(value.shape)
    signal = max(1 - (faint.sum() - 2) / max((value[faint] ** 2 / noise[faint]).sum(), 1e-9), 0)
    doubtful = min(signal + np.sqrt(2 / faint.sum()), 1)
    return np.where(faint, signal, 1), np.where(faint, doubtful, 1)
