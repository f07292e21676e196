"""The slope at the root, pooled from every polytope that was near enough and small enough."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.solver.linear.stencil import Differences
from simroot.stats.arithmetic import ratio
from simroot.stats.intervals import t_quantile

#: The share by which the slope may change over a radius: the two sides then differ twofold.
WIDEST_BEND = 0.8
#: The share by which the slope may be overstated for an output that steepens on both sides.
STEEPENING = 0.05
#: Even where no curvature was seen, a slope may change by this share over one radius.
UNSEEN_DRIFT = 0.03
#: Standard errors, and share of the slope, by which a new slope must differ to oust the old.
SURPRISE, SURPRISE_SHARE = 5.0, 0.25
#: The `roughness` above which a sample path is made of steps, and above which it is mere noise.
ROUGHNESS_LEVELS = 0.3, 1.8


@dataclass(frozen=True)
class PooledJacobian:
    """The Jacobian J, with a row for each output, and what limits it."""

    value: Array
    noise: Array  # the variance that more replications would remove
    staleness: Array  # the squared error from polytopes that were off the root, or too wide
    bias: Array  # the squared error that even a polytope of `radius` at the root would have
    unit_noise: Array  # the variance of one more replication in one pair of vertices
    clear: Mask  # entries that stand out from their noise
    curvature: Array  # the size of second derivatives, as far as they stand out from their noise
    curvature_limit: Array  # and as large as they may well be
    #: For each parameter, the power of the radius by which its slope gains in precision: 0 on a
    #: smooth sample path, 1 on a path of steps, 2 where the random numbers do not stay common.
    power: Array
    radius: Array
    #: Whether the newest polytope contradicted the one before.
    surprised: bool
    #: For each parameter, the share by which a difference over `radius` overstates the slope
    #: because the output steepens on both sides, which the curvature cannot show.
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
        """The share by which each row of the slope changes per unit of each parameter."""
        return _relative(self.curvature, self.value, self.radius)


def pool_jacobians(
    rounds: Sequence[Differences], x: Array, radius: Array, own: Mask, rough: Mask
) -> PooledJacobian:
    """The slope at `x`. `own` marks the entries that pair a parameter with its output.

    For parameters known to be `rough`, `radius` was chosen to be as wide as is safe.
    """
    stencils = _Stencils(rounds, x, radius, own, rough)
    curvature, likely, limit = stencils.curvature()
    # A central difference overstates the slope of a convex tail, by `spans` for an exponential.
    spans = np.minimum((stencils.relative(likely) * stencils.radii) ** 2 / 6, 0.5)
    drifts = stencils.relative(limit) * stencils.offsets
    too_wide = rough * WIDEST_BEND**2 / 6 * np.maximum(stencils.width**2 - 1, 0)
    unseen = UNSEEN_DRIFT * (stencils.distance + np.log(np.maximum(stencils.width, 1)))
    doubt = np.linalg.norm(drifts, axis=2, keepdims=True) + spans / 2 + too_wide + unseen
    ousted = stencils.contradicted()
    weights = stencils.weights(doubt, ousted)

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
        surprised=bool(ousted[-2:, :, stencils.power == 0].any()),
        steepening=stencils.steepening(value, noise),
    )


class _Stencils:
    """All the polytopes in arrays with three axes: polytope, output and parameter.

    A first sketch of the slope, weighted by distances alone, shows the shape of the sample path.
    Weights come from the design and never from a polytope's own variance: with counts, a low
    variance goes with a low slope, and would drag the average down.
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

        # How many of its radii a polytope lies from x, along the parameters that move the output.
        strength = np.abs(self.jacobians * self.radii).sum(0) + own * np.finfo(float).tiny
        strength = ratio(strength, strength.max(1, keepdims=True))
        self.distance = (strength * np.abs(self.offsets / self.radii)).max(2, keepdims=True)
        fading = (1 + (self.distance / 1.5) ** 4) * (1 + (self.width / 2) ** 4)
        self._relevance = self.size * repeats * self.pattern / fading

        noisy = self._relevance * (self.variances > 0)
        roughness = ratio((noisy * self._stack("roughness")).sum((0, 1)), noisy.sum((0, 1)))
        # Fine steps look smooth on a wide polytope, so a path once seen to be rough stays so.
        stepped = rough | self._stack("stepped").any(0)
        self.power = np.maximum(np.digitize(roughness, ROUGHNESS_LEVELS), stepped).astype(float)

        precision = self.width**self.power * repeats
        weights = _shares(self._relevance * self.width**self.power)
        self.unit_noise = (weights * self.variances * precision).sum(0)
        self.noises = self.unit_noise / (self.size * precision)
        self._sketch = (weights * self.jacobians).sum(0)
        self._row_size = _row_change(self._sketch, radius) / radius

    def _stack(self, name: str) -> Array:
        return np.array([getattr(differences, name) for differences in self._rounds], dtype=float)

    def relative(self, curvature: Array) -> Array:
        """Curvature as the share by which a row of the slope changes."""
        return _relative(curvature, self._sketch, self._radius)

    def curvature(self) -> tuple[Array, Array, Array]:
        """The second derivatives that are certain, and the sizes that are likely and possible."""
        radius = self._radius
        weights = _shares(self._relevance * self.width ** (self.power + 2 * (self.power > 0)))
        # Wide polytopes show curvature best. Their steeper slope must not count as more of it.
        theirs = _row_change((weights * self.jacobians).sum(0), radius)
        weights = weights * np.minimum(ratio(_row_change(self._sketch, radius), theirs, 1.0), 1)
        measured = (weights * self._stack("curvature")).sum(0)
        unsure = (weights**2 * self._stack("curvature_variance") / self.size).sum(0)
        certain = np.sqrt(np.maximum(measured**2 - self.significant**2 * unsure, 0))
        likely = np.sqrt(np.maximum(measured**2 - unsure, 0))
        plausible = np.maximum(certain, WIDEST_BEND * np.abs(self._sketch) / radius)
        possible = np.sqrt(likely**2 + unsure)
        return certain, np.minimum(likely, plausible), np.minimum(possible, plausible)

    def contradicted(self) -> Mask:
        """The slopes that the newest one rules out."""
        allowed = (
            SURPRISE * np.sqrt(self.noises + self.noises[-1]) + SURPRISE_SHARE * self._row_size
        )
        return np.abs(self.jacobians - self.jacobians[-1]) > allowed

    def weights(self, doubt: Array, ousted: Mask) -> Array:
        """In inverse proportion to the squared error: noise, and a relative `doubt`."""
        squared_error = self.noises + ((doubt + 1e-6) * self._row_size) ** 2
        return _shares(ratio(self.pattern & ~ousted, squared_error))

    def steepening(self, value: Array, noise: Array) -> Array:
        """Compare the slope with the flatter half of each wider polytope, as for a cubic."""
        half, slope = self.radii / 2, np.abs(value)
        excess = np.abs(self.jacobians) - np.abs(self._stack("curvature")) * half - slope
        variance = (self.variances + self._stack("curvature_variance") * half**2) / self.size
        telling = self._own & (self.power > 0) & (self.width > 1.8) & (self.distance < 0.5)
        telling &= excess > 2 * np.sqrt(variance + noise)
        return np.where(telling, ratio(excess, slope * (self.width**2 - 1)), 0).max((0, 1))


def _relative(curvature: Array, slope: Array, radius: Array) -> Array:
    return ratio(curvature * radius, _row_change(slope, radius))


def _row_change(slope: Array, radius: Array) -> Array:
    """How far each output moves across a polytope, as a column."""
    return np.linalg.norm(slope * radius, axis=1, keepdims=True)


def _shares(weights: Array) -> Array:
    """Weights that sum to one over the polytopes; the newest gets all if none has any."""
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
