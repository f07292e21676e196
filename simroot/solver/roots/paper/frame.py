"""Preconditions the problem for the paper's method, from a pilot sample at the rough root.

The paper assumes that output i rises with parameter i, and that all have similar scales.
Multiplying the residuals by the inverse Jacobian, and measuring each parameter in standard
deviations of its root, makes that nearly true.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.linear.probes import Probe, probe, succeeded
from simroot.solver.linear.structure import colours
from simroot.solver.oracle import Block
from simroot.solver.problem import StoppingRule
from simroot.solver.roots.search.locating import Location
from simroot.solver.sampler import Sampler

#: Replications in the pilot: a variance good to 25%.
PILOT_SIZE = 32
#: And at least this many of the search's samples, so that a rare event shows about ten times.
PILOT_SAMPLES = 4
#: Standard errors by which an output must move for its slope to be good to 20% with any numbers.
CLEAR_MOVE = 7.0
#: Times that the steps grow in search of such a move, which takes them a millionfold.
WIDENINGS = 10
#: The least step as a share of its parameter, so that widening can reach the parameter's size.
LEAST_SCALE = 1e-6
#: A model with no noise steps by this share of the tolerance, so its least run is precise enough.
QUIET_SHARE = 1 / 32
#: Standard errors within which a parameter's effect on another's output is taken for noise.
NOISE = 3.0


@dataclass(frozen=True)
class Frame:
    """Coordinates in which the Jacobian is near the identity, and a replication's noise near 1."""

    jacobian: Array
    noise: Array  # the covariance of one replication of the outputs
    scale: Array  # a move of each parameter that the outputs notice
    quiet_unit: Array  # the unit of a parameter with no noise

    @classmethod
    def measured(cls, sampler: Sampler, location: Location, rule: StoppingRule) -> Frame:
        scale = np.maximum(location.scale, LEAST_SCALE * np.abs(location.x))
        location = replace(location, scale=scale)
        blocks = sampler.fresh(max(PILOT_SIZE, PILOT_SAMPLES * location.size))
        pilot = succeeded(probe(sampler, [location.x], blocks)[0])
        jacobian = _central_jacobian(sampler, location, blocks, pilot.moments.error)
        tolerance = rule.tolerance(location.x)
        small = np.minimum(scale, np.where(tolerance > 0, tolerance, np.inf))
        noise = np.nan_to_num(pilot.moments.covariance)
        return cls(jacobian, noise, scale, QUIET_SHARE * small)

    @cached_property
    def unit(self) -> Array:
        """For each parameter, the standard deviation of a root found from one replication: σ̂₁."""
        variance = np.diag(self._inverse @ self.noise @ self._inverse.T)
        return np.where(variance > 0, np.sqrt(np.abs(variance)), self.quiet_unit)

    def offset(self, residual: Array) -> Array:
        """The offset from the root, in units, that would explain the outputs' residuals."""
        return self._inverse @ residual / self.unit

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.jacobian).astype(float)


def _central_jacobian(
    sampler: Sampler, location: Location, blocks: list[Block], error: Array
) -> Array:
    """Central differences, as narrow as the noise allows, or else the search's Jacobian.

    The search's own may be mostly noise, and one that is too steep makes the variance too small.
    """
    jacobian, x, step = location.jacobian.copy(), location.x, location.scale / 2
    for group in colours(location.pattern):
        own, move = location.partner[group], np.zeros(x.size)
        for _ in range(WIDENINGS):
            move[group] = step[group]
            points = [sampler.problem.clip(x - move), sampler.problem.clip(x + move)]
            below, above = probe(sampler, points, blocks)
            if not (isinstance(below, Probe) and isinstance(above, Probe)):
                break
            change, width = above.since(below), (above.x - below.x)[group]
            seen = change.beyond(NOISE)
            measured = np.where(seen, change.size, 0)[:, None] * location.pattern[:, group] / width
            # An effect that does not show cannot be steeper than one that would have.
            steepest = np.where(error[own] > 0, CLEAR_MOVE * error[own] / width, np.inf)
            jacobian[own, group] = np.clip(jacobian[own, group], -steepest, steepest)
            jacobian[:, group] = np.where(seen[own], measured, jacobian[:, group])
            clear = seen[own] & (np.abs(change.size[own]) >= CLEAR_MOVE * error[own])
            if clear.all():
                break
            step[group] *= np.select([clear, seen[own]], [1, 2], default=4)
    return jacobian
