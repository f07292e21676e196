"""The weighted residuals as a linear function of the parameters, and the steps that follow."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.solver.least_squares.observed import ObservedFigures, whitening
from simroot.solver.least_squares.secants import PointSample, Secant
from simroot.stats.arithmetic import ratio

#: A parameter's scale is this share of its size: a standard error beyond it says next to nothing.
RELATIVE_SCALE = 0.7
#: Near zero, the scale is this many of the standard errors that it would have on its own:
#: the second if the Jacobian is precise enough to show so weak an effect, but at least the first.
COLLINEAR = 10.0, 100.0
#: The squared standard errors that noise in the Jacobian may then feign over one scale.
FEIGNED = 0.3
#: A direction is flat if one scale along it moves the figures by fewer squared standard errors.
FLAT = 2.0
#: A parameter belongs to a flat direction if it makes up more than this share of its length.
FLAT_SHARE = 0.1
#: A squared second difference counts only beyond so many times what noise alone would give it.
BEND_NOISES = 2.5
#: The share of a secant's rise that is put down to its bend at most: that of 1/x over ±50%.
MOST_STEEPENING = 0.25
#: A penalty that holds a step still along a flat direction, as a multiple of the largest slope.
FROZEN = 10.0


class Round(NamedTuple):
    """The replications of one iteration."""

    centre: PointSample
    secants: Sequence[Secant]


def least_replications(figures: int) -> int:
    """The replications from which the model's covariance can be inverted with some safety."""
    return 2 * figures + 20


class Linearisation:
    """Residuals and Jacobian at the newest centre, pooled from `rounds` that lie close together.

    `whiten` turns figures into independent standard errors. `residual` and `jacobian` are in those
    units. With few replications only the data's own variances weigh the figures; with enough, the
    covariance of the model's replications does. No scale exceeds `widest`.
    """

    def __init__(self, rounds: Sequence[Round], data: ObservedFigures, widest: Array) -> None:
        self.rounds, self.data, self.x = rounds, data, rounds[-1].centre.x
        centres = [each.centre for each in rounds]
        self.secants = [secant for each in rounds for secant in each.secants]
        self.sizes = np.array([len(secant.rises) for secant in self.secants])
        self.count = sum(len(centre.rows) for centre in centres)
        self.degrees = self.count - len(rounds)

        # The Jacobian is the regression of the first differences on their axes.
        halves = np.array([secant.half for secant in self.secants])
        #: The newest axes, a row for each.
        self.axes = halves[-self.x.size :]
        root, length = np.sqrt(self.sizes), np.linalg.norm(halves, axis=0)
        self.duals = np.linalg.pinv(root[:, None] * halves / length).T * root[:, None] / length
        rises = np.array([secant.rises.mean(0) for secant in self.secants]).T

        moved = np.vstack([it.rows + rises @ self.duals @ (self.x - it.x) for it in centres])
        defined = np.isfinite(moved)
        #: Simulated less observed, in the figures' own units. NaN where the model gave nothing.
        self.difference = ratio(np.where(defined, moved, 0).sum(0), defined.sum(0), np.nan)
        self.deviations = np.nan_to_num(np.vstack([_centred(it.rows) for it in centres]))
        self._estimate_covariances(np.vstack([it.seen for it in centres]).astype(float))
        self._choose_weights()
        self.residual = self.whiten @ np.nan_to_num(self.difference)
        self.slopes = rises * [self._tangent_share(it) for it in self.secants] @ self.duals
        self.jacobian = self.whiten @ self.slopes
        self._find_flat_directions(widest)

    def _estimate_covariances(self, seen: Array) -> None:
        products = self.deviations.T @ self.deviations / self.degrees
        self.simulation_covariance = products / self.count
        # A replication that observed nothing is left out, as such a period is from the data.
        both = ratio(np.outer(seen.sum(0), seen.sum(0)), self.count * (seen.T @ seen))
        self.period_covariance = products * both * self.data.overlap
        self.covariance = (
            self.period_covariance + np.diag(self.data.error**2) + self.simulation_covariance
        )

    def _choose_weights(self) -> None:
        data = self.data
        size = np.hypot(np.nan_to_num(self.difference), self.deviations.std(0))
        own = np.sqrt(np.diag(data.own_covariance))
        #: Weights that hardly depend on the point, so that distant points can be compared.
        self.plain_weights = ratio(1, np.where(own > 0, own, size))
        self.efficient = not data.bare and self.count >= least_replications(own.size)
        if self.efficient:
            size = np.maximum(size, np.abs(data.value))
            self.whiten, self.noisy = whitening(
                self.covariance, data.own_covariance, np.where(size > 0, size, 1.0)
            )
        else:
            self.whiten, self.noisy = np.diag(self.plain_weights), self.plain_weights > 0

    def _tangent_share(self, secant: Secant) -> float:
        """The harmonic mean of a secant's two halves, over their arithmetic mean.

        Along a curve like 1/x or exp(x), a secant is steeper than the tangent, and would make the
        intervals too narrow. The harmonic mean is exact for the first, and close for the others.
        """
        rise = self.whiten @ secant.rises.mean(0)
        bends = ratio(secant.bends @ (rise @ self.whiten), rise @ rise)
        square = bends.mean() ** 2 - bends.var(ddof=1) / len(bends)
        return 1 - float(np.clip(square, 0, MOST_STEEPENING))

    def _find_flat_directions(self, widest: Array) -> None:
        #: The squared error of each secant's mean rise, summed over the whitened figures.
        self.noises = np.array([self._noise(secant.rises) for secant in self.secants])
        self.information = self.jacobian.T @ self.jacobian
        #: Noise in the Jacobian adds to JᵀJ, and would pass for information.
        self.net_information = self.information - self.duals.T * self.noises @ self.duals
        alone = 1 / np.sqrt(np.maximum(np.diag(self.net_information), 0))
        units = np.outer(*[np.minimum(alone, widest)] * 2)
        weakest = np.linalg.eigh(self.net_information * units)[1][:, 0]
        noise = abs(weakest @ ((self.information - self.net_information) * units) @ weakest)
        near_zero = alone * np.clip(np.sqrt(FEIGNED / noise), *COLLINEAR)
        #: The change in each parameter that the data must notice, or else it is flat.
        self.scale = np.minimum(np.maximum(RELATIVE_SCALE * abs(self.x), near_zero), widest)
        #: The unit for the length of a step.
        reach = np.maximum(RELATIVE_SCALE * abs(self.x), np.abs(self.axes).max(0))
        self.stride = np.minimum(self.scale, reach)
        scaled = self.net_information * np.outer(self.scale, self.scale)
        self.strengths, self.directions = np.linalg.eigh(scaled)
        self.flat_directions = self.directions[:, self.strengths < FLAT]

    def _noise(self, rows: Array) -> float:
        return float((rows @ self.whiten.T).var(0, ddof=1).sum() / len(rows))

    @property
    def flat(self) -> Mask:
        """The parameters that the data does not determine."""
        return np.linalg.norm(self.flat_directions, axis=1) > FLAT_SHARE

    @property
    def effective_sizes(self) -> Array:
        """For each of `axes`, the replications on it alone that would be as precise as all."""
        return 1 / (1 / self.sizes @ (self.duals @ self.axes.T) ** 2)

    @property
    def replication_noise(self) -> float:
        """The variance of one replication, summed over the whitened figures."""
        return float(np.sum((self.deviations @ self.whiten.T) ** 2) / self.degrees)

    def inverse_information(self, floor: float = 0.0) -> Array:
        """(JᵀJ)⁻¹ without the flat directions; or with them, if every strength has a `floor`."""
        kept = (self.strengths >= FLAT) | (floor > 0)
        axes = self.directions[:, kept] * self.scale[:, None]
        return axes / np.maximum(self.strengths[kept], floor) @ axes.T

    @cached_property
    def gain(self) -> Array:
        """How the estimate moves with each observed figure: a row for each parameter."""
        return self.inverse_information() @ self.jacobian.T @ self.whiten

    def step(self, low: Array, high: Array, trust: float, explore: bool = False) -> Array:
        """The Levenberg–Marquardt step from `low` to `high`, at most `trust` strides long.

        Unless it is to `explore`, it has no part along a flat direction.
        """
        from scipy.optimize import lsq_linear

        scaled = self.jacobian * self.stride
        largest = np.linalg.norm(scaled) + 1
        if not explore:
            flat = np.linalg.qr(self.flat_directions * (self.scale / self.stride)[:, None])[0]
            scaled = np.vstack([scaled, FROZEN * largest * flat.T])
        wanted = np.zeros(len(scaled))
        wanted[: self.residual.size] = -self.residual
        u, s, _ = np.linalg.svd(scaled, full_matrices=False)
        most = max(largest * np.linalg.norm(wanted) / trust, largest**2)
        dampings = most * np.geomspace(1e-24, 1, 120)
        lengths = np.linalg.norm(s * (wanted @ u) / (s**2 + dampings[:, None]), axis=1)
        damping = dampings[np.argmax(lengths <= trust)]
        system = np.vstack([scaled, np.sqrt(damping) * np.eye(self.x.size)])
        bounds = (low - self.x) / self.stride, (high - self.x) / self.stride
        found = lsq_linear(system, np.pad(wanted, (0, self.x.size)), bounds, "bvls")
        ends = [found.active_mask < 0, found.active_mask > 0]
        return np.select(ends, [low - self.x, high - self.x], found.x * self.stride)

    def misfit(self, step: Array | None = None) -> float:
        """The weighted sum of squared residuals, here or as predicted after `step`."""
        residual = self.residual if step is None else self.residual + self.jacobian @ step
        return float(residual @ residual)

    def curvature_error(self, step: Array) -> float:
        """The squared standard errors by which the second differences spoil a prediction."""
        bends = np.array([secant.bends.mean(0) for secant in self.secants])
        along = self.duals @ step
        shares = np.einsum("ij,ij->i", self.duals, [secant.half for secant in self.secants])
        return float(np.sum((self.whiten @ (ratio(along**2, shares) @ bends)) ** 2))

    def relative_bends(self) -> tuple[Array, Array]:
        """For each of `axes`, its second difference beyond noise over its first, and that first."""
        newest = self.rounds[-1].secants
        rises, bends = np.transpose(
            [[np.sum((self.whiten @ it.mean(0)) ** 2) for it in each[1:]] for each in newest]
        )
        clear = np.maximum(
            bends - BEND_NOISES * np.array([self._noise(it.bends) for it in newest]), 0
        )
        return np.sqrt(clear / np.maximum(rises, FLAT)), np.sqrt(rises)


def _centred(rows: Array) -> Array:
    """Deviations from the mean, which are exactly zero where all replications agree."""
    shifted = rows - rows[0]
    return shifted - shifted.mean(0)
