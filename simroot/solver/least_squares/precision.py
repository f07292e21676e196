"""How many replications a fit needs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.least_squares.inference import Inference
from simroot.solver.problem import FLOOR_DEVIATIONS, StoppingRule
from simroot.stats.arithmetic import ratio

#: The simulation may add this share to the variance that the data leaves: 5% to an interval.
SIMULATION_SHARE = 0.1
#: Replications for each spare figure, so that estimated weights add little to an interval.
PER_SPARE_FIGURE = 4
#: And so many besides, for the variances themselves.
BASE_REPLICATIONS = 30
#: Unless a tolerance was asked for, the default one ends only runs that are this long.
LONG_RUN = 10_000
#: The share of the information in any direction that may be noise in the Jacobian.
NOISE_SHARE = 0.1
#: The relative variance that noise in the Jacobian may give a standard error.
SLOPE_VARIANCE = 0.01
#: A flat direction is measured well enough to show so many squared standard errors a scale.
FLAT_RESOLUTION = 8.0


@dataclass(frozen=True)
class FitRule(StoppingRule):
    """A stopping rule that knows whether the user chose its tolerance."""

    asked: bool = False


def tolerance(inference: Inference, rule: FitRule) -> Array:
    """The half-width that `tol` or `rtol` asks for, with a floor where the interval holds zero."""
    spread = np.sqrt(np.abs(np.diag(inference.simulation_covariance)) * inference.local.count)
    size = np.abs(inference.x)
    floor = np.maximum(size, FLOOR_DEVIATIONS * spread)
    return rule.tolerance(np.where(size <= inference.half_width, floor, size))


def replications_wanted(inference: Inference, rule: FitRule) -> float:
    """The replications at which every interval meets its tolerance, or can hardly be narrowed."""
    local, share = inference.local, _share(inference)
    allowed = ratio(tolerance(inference, rule), inference.half_width, np.inf) ** 2 - (1 - share)
    wanted = local.count * ratio(share, np.maximum(allowed, 0), np.inf)
    least = BASE_REPLICATIONS + PER_SPARE_FIGURE * inference.spare * (not local.data.bare)
    if not local.data.bare:
        narrowest = least + local.count * ratio(share, SIMULATION_SHARE * (1 - share), np.inf)
        wanted = np.minimum(wanted if rule.asked else np.maximum(wanted, LONG_RUN), narrowest)
    return float(max(least, *wanted[~local.flat & (share > 0)], 0))


def wanted_half_width(inference: Inference, rule: FitRule) -> Array:
    """The half-width at which the run ends: the tolerance, or about what the data allows."""
    asked = tolerance(inference, rule)
    if inference.local.data.bare:
        return asked
    narrowest = inference.half_width * np.sqrt((1 - _share(inference)) * (1 + SIMULATION_SHARE))
    return np.maximum(asked, narrowest) if rule.asked else narrowest


def _share(inference: Inference) -> Array:
    """The share of each estimate's variance that comes from the simulation."""
    variance, simulated = np.diag(inference.covariance), np.diag(inference.simulation_covariance)
    return np.clip(ratio(simulated, variance), 0, 1)


def jacobian_shortfall(inference: Inference) -> Array:
    """For each of the newest axes, by what factor its replications must grow."""
    local = inference.local
    strength = np.linalg.inv(
        local.inverse_information(FLAT_RESOLUTION) / np.outer(*[local.scale] * 2)
    )
    axes = local.axes / local.scale
    noises = local.noises @ (local.duals @ local.axes.T) ** 2
    shortfall = noises / np.einsum("ij,ij->i", axes @ strength, axes) / NOISE_SHARE
    # An axis also answers for the standard error of each parameter in which it has a fair part.
    parts = (
        noises[:, None]
        * np.linalg.solve(axes.T, local.inverse_information() / local.scale[:, None]) ** 2
    )
    blamed = (parts * len(axes) >= parts.sum(0)) * inference.slope_errors * ~local.flat
    return np.maximum(shortfall, blamed.max(1) / SLOPE_VARIANCE)
