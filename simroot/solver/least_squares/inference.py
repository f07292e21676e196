"""The intervals and the test of fit, from a linearisation that holds at the estimate.

Weights that were estimated from ν degrees of freedom are allowed for as in Rao's growth-curve
model: with k figures to spare, the misfit T² is Hotelling's, the covariance of the estimate grows
by (ν + T²) / (ν − k), and Student's t has ν − k degrees of freedom.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.least_squares.linearisation import Linearisation
from simroot.solver.least_squares.periods import (
    FAR_MORE,
    WARNING_LEVEL,
    WIDENING_LEVEL,
    Irregularities,
    PeriodSeries,
)
from simroot.solver.problem import Problem
from simroot.stats.arithmetic import ratio
from simroot.stats.intervals import t_quantile

#: A p-value below this is a mismatch.
MISMATCH_LEVEL = 0.01


class Inference:
    """What can be said of the estimate that lies `step` away from the linearisation's centre."""

    def __init__(
        self, local: Linearisation, step: Array, problem: Problem, confidence: float
    ) -> None:
        self.local, self.step, self._confidence = local, step, confidence
        self.at_low, self.at_high = step <= problem.low - local.x, step >= problem.high - local.x
        self.x = np.select([self.at_low, self.at_high], [problem.low, problem.high], local.x + step)
        self.difference = local.difference + local.slopes @ step
        self.residual = local.residual + local.jacobian @ step
        self.misfit = local.misfit(step)

        # A parameter at its bound absorbs no misfit, and neither does a flat direction.
        firm = local.directions[:, local.flat_directions.shape[1] :]
        free = firm * ~(self.at_low | self.at_high)[:, None]
        absorbed = _basis(local.jacobian * local.scale @ _basis(free))
        live = local.noisy | (np.linalg.norm(absorbed, axis=1) > 0.5)
        #: The degrees of freedom of the test of fit.
        self.spare = max(int(live.sum()) - absorbed.shape[1], 0)
        #: Turns figures into the part of the whitened residual that no parameter can absorb.
        self._unabsorbed = local.whiten - absorbed @ (absorbed.T @ local.whiten)
        given = np.sum((local.whiten * local.data.error) ** 2) / max(live.sum(), 1)
        self._degrees = local.degrees / max(1 - given, 0.01) ** 2

    @cached_property
    def simulation_covariance(self) -> Array:
        """The part of the estimate's covariance that more replications would remove."""
        local = self.local
        covariance = local.gain @ local.simulation_covariance @ local.gain.T
        if not local.data.bare:
            return covariance
        # A misfit that stays turns noise in the Jacobian into noise in the estimate.
        pulls = self._noise_along(np.tile(self.residual, (len(local.secants), 1)))
        moves = local.duals @ local.inverse_information()
        return covariance + moves.T * pulls @ moves

    @cached_property
    def covariance(self) -> Array:
        """The estimate's covariance, if the periods are like the model's replications."""
        local = self.local
        if not local.efficient:
            data = local.covariance - local.simulation_covariance
            return self.simulation_covariance + local.gain @ data @ local.gain.T
        inverse = local.inverse_information()
        misfit = min(self.misfit, 2 * self.spare)  # a worse one is allowed for by `half_width`
        growth = (self._degrees + misfit) / (self._degrees - self.spare)
        return growth * inverse @ local.information @ inverse

    @cached_property
    def slope_errors(self) -> Array:
        """The relative variance that noise in the Jacobian gives each standard error."""
        local, inverse = self.local, self.local.inverse_information()
        responses = local.jacobian @ inverse
        count = len(local.secants)
        noises = [self._noise_along(np.tile(response, (count, 1))) for response in responses.T]
        return np.sum(np.transpose(noises) * ratio(local.duals @ inverse, np.diag(inverse)) ** 2, 0)

    def _noise_along(self, directions: Array) -> Array:
        """The variance of each secant's mean rise along its own whitened direction."""
        pairs = zip(self.local.secants, directions @ self.local.whiten, strict=True)
        return np.array([np.var(it.rises @ way, ddof=1) for it, way in pairs]) / self.local.sizes

    @cached_property
    def half_width(self) -> Array:
        """Half of each interval: infinite for a parameter that the data does not identify."""
        local = self.local
        degrees = 1 / (1 / max(self._degrees - self.spare, 1) + 2 * self.slope_errors)
        critical = t_quantile(self._confidence, np.maximum(degrees, 1))
        half_width = critical * np.sqrt(np.maximum(np.diag(self.covariance), 0))
        half_width = self._widened(local.gain, half_width, critical)
        if self.mismatched:  # Birge's ratio: errors as large as the misfit suggests
            half_width = half_width * np.sqrt(self.misfit / max(self.spare, 1))
        return np.where(local.flat, np.inf, half_width)

    @cached_property
    def figure_errors(self) -> Array:
        """The standard error of each figure's simulated less its observed value."""
        normal = t_quantile(self._confidence, np.inf)
        errors = np.sqrt(np.diag(self.local.covariance))
        return self._widened(np.eye(errors.size), normal * errors, normal) / normal

    @cached_property
    def p_value(self) -> float:
        """The chance of so large a misfit if the model is right."""
        from scipy.special import fdtrc

        local, spare = self.local, max(self.spare, 1)
        if np.isnan(self.difference).any():
            return 0.0
        if not local.efficient:
            noise = np.sum(self._unabsorbed @ local.simulation_covariance * self._unabsorbed)
            return float(fdtrc(spare, local.degrees, self.misfit / (spare + noise)))
        # The mean of a few heavy-tailed periods has heavy tails too, by Mardia's kurtosis.
        squares = np.sum((local.deviations @ self._unabsorbed.T) ** 2, axis=1)
        excess = ratio(np.mean(squares**2), np.mean(squares) ** 2) * spare - (spare + 2)
        periods = np.median(local.data.counts)
        shape = spare / (1 + max(float(ratio(excess, 2 * periods)), 0))
        left = self._degrees - spare + 1
        p_value = float(fdtrc(shape, left, self.misfit / spare * left / self._degrees))
        return max(p_value, self._robust_p_value()) if self.spare else p_value

    @property
    def mismatched(self) -> bool:
        """Whether the test of fit fails. Bare numbers have none."""
        return not self.local.data.bare and self.p_value < MISMATCH_LEVEL

    @property
    def misfit_removed(self) -> Array:
        """For each figure, how far the misfit would fall if it were left out."""
        columns = self._unabsorbed
        return ratio((self.residual @ columns) ** 2, np.sum(columns**2, axis=0))

    @cached_property
    def figure_series(self) -> PeriodSeries | None:
        """The figures period by period, if the data has periods."""
        return self._series(np.eye(self.difference.size))

    @cached_property
    def irregularities(self) -> Irregularities:
        """The figures whose periods are surely unlike independent replications."""
        if self.figure_series is None:
            return Irregularities(*np.zeros((3, self.difference.size), dtype=bool))
        return self.figure_series.irregularities(WARNING_LEVEL / self.difference.size, FAR_MORE)

    def _series(self, combinations: Array) -> PeriodSeries | None:
        local = self.local
        if not local.data.periods.size:
            return None
        expected = np.einsum("ij,ij->i", combinations @ local.period_covariance, combinations)
        rows = local.deviations * (local.data.counts > 0)
        return PeriodSeries(local.data.influences @ combinations.T, expected, rows @ combinations.T)

    def _widened(self, combinations: Array, half_width: Array, critical: Array) -> Array:
        """Half-widths for `combinations` of the figures, from the periods where these demand it."""
        series, local = self._series(combinations), self.local
        if series is None:
            return half_width
        own, sure = series.irregularities(WIDENING_LEVEL), self.irregularities
        others = local.covariance - local.period_covariance
        rest = critical**2 * np.einsum("ij,ij->i", combinations @ others, combinations)
        for serial, applies in (
            (False, own.dispersed | sure.dispersed.any()),
            (True, own.serial | sure.serial.any()),
        ):
            terms = series.terms(serial)
            square = t_quantile(self._confidence, len(terms)) ** 2 * np.mean(terms**2, axis=0)
            half_width = np.maximum(half_width, applies * np.sqrt(np.maximum(square + rest, 0)))
        return half_width

    def _robust_p_value(self) -> float:
        """The p-value by the periods' own covariance, if they are irregular; otherwise zero.

        The misfit is then a weighted sum of χ², which Box's approximation matches in two moments.
        """
        from scipy.special import fdtrc

        series, local = self._series(self._unabsorbed), self.local
        if series is None:
            return 0.0
        own, sure = series.irregularities(WIDENING_LEVEL / self.spare), self.irregularities
        serial = bool(own.serial.any() or sure.serial.any())
        if not (serial or own.dispersed.any() or sure.dispersed.any()):
            return 0.0
        terms = series.terms(serial)
        count, squares = len(terms), np.sum(terms**2, axis=1)
        crossed = np.sum((terms.T @ terms) ** 2) - squares @ squares
        shape = np.clip(ratio(squares.mean() ** 2 * count * (count - 1), crossed), 1, self.spare)
        others = local.covariance - local.period_covariance
        mean = squares.mean() + np.sum(self._unabsorbed @ others * self._unabsorbed)
        return float(fdtrc(shape, shape * count, self.misfit / mean))


def _basis(columns: Array) -> Array:
    """Orthonormal columns that span the same space."""
    from scipy.linalg import orth

    return orth(columns, rcond=1e-9) if columns.size else columns
