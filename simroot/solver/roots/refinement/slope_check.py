"""Tests whether the slope on each side of the estimate agrees with the fitted one.

The fitted slope is an average over stencils that may be much wider than the confidence interval.
Beside a kink or at an inflection the output is flatter than that, and the interval is too narrow. A
sequential probability ratio test on a narrow stencil detects this, and the interval is then
widened.

On a smooth sample path the test takes a few replications, so it is always made. On a rough one it
can cost more than the run itself, and is made only if the stencils suggest a bend.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.errors import ModelError
from simroot.solver.linear.centres import Centre
from simroot.solver.linear.stencil import Differences, Stencil
from simroot.solver.roots.refinement.local_model import LocalLinearModel, RefinementData
from simroot.solver.roots.refinement.planning import Planner
from simroot.solver.roots.refinement.root_estimate import VISIBLE
from simroot.solver.sampler import Sampler
from simroot.stats.arithmetic import ratio
from simroot.stats.moments import OutputRows

#: A side with this share of the fitted slope passes: that end of the interval then still misses in
#: under 4% of runs.
STEEP_ENOUGH = 0.9
#: The test's alternative hypothesis: the slope is only this share of the fitted one.
FLAT = 0.4
#: The log likelihood ratio at which the test passes, if a bend is suspected and if not.
PASS_IN_DOUBT, PASS = 1.5, -1.0
#: Standard errors by which a side's slope must fall short to fail.
FAIL = 2.5
#: Replications behind a failure, at least: the noise was judged from only a few.
LEAST_TO_FAIL = 16
#: Looks at most; each doubles the sample.
LOOKS = 5
#: One failure lowers the slope to no less than this share. The next check can lower it again.
STEEPEST_DROP = 0.25
#: A half of a stencil with less than this share of the whole's slope suggests a kink.
LOPSIDED = 0.45
#: Stencils up to this many times the current radius count as being of the current size.
LIKE_RADIUS = 1.3


class SlopeCheck:
    """What is known of the slope on either side of the estimate, for each parameter."""

    def __init__(self, sampler: Sampler, data: RefinementData, planner: Planner) -> None:
        self._sampler, self._data, self._planner = sampler, data, planner
        # The least slope that a test has found. It is never raised again, or the run could end
        # just when its estimate has strayed to the steep side of a kink.
        self._least_slope = np.full(data.partner.size, np.inf)
        self._inflected, self._kinked, self._uneven = np.zeros((3, data.partner.size), bool)
        self._passed_at: Centre | None = None
        #: Parameters with a suspected bend, whose intervals are not trusted until it is tested.
        self.doubted: Mask = np.zeros_like(self._inflected)

    def review(self, model: LocalLinearModel) -> LocalLinearModel:
        """Look for signs of a bend, and widen the intervals where the fitted slope is too steep."""
        fit, jacobian = model.fit, model.jacobian
        self._inflected |= jacobian.inflected
        if (rough := jacobian.power > 0).any():
            self._uneven = self._kinked | _lopsided(self._data, model)
        self.doubted = rough & (self._inflected | self._uneven)
        stretch = 1 / np.minimum(self._share(model), 1 - np.minimum(jacobian.steepening, 0.5))
        # The step from the pooled centre to the estimate is too short by the same factor.
        half_width = stretch * fit.half_width + (stretch - 1) * np.abs(
            fit.inverse @ model.pool.residual
        )
        covariance = fit.covariance * np.outer(stretch, stretch)
        return replace(model, fit=replace(fit, half_width=half_width, covariance=covariance))

    def bent(self) -> Mask:
        """The parameters with a bend on a rough sample path, where the test has little power."""
        return self.doubted & (self._inflected | self._kinked)

    def to_check(self, model: LocalLinearModel) -> Mask:
        """The parameters that need the test. A pass is valid until the centre moves."""
        due = self._data.centres[-1] is not self._passed_at
        return due & (model.fit.error > 0) & (self.doubted | (model.jacobian.power == 0))

    def check(self, model: LocalLinearModel) -> None:
        """Run Wald's sequential test on a narrow stencil: on the whole, and on each half."""
        fit, jacobian, asked = model.fit, model.jacobian, self.to_check(model)
        rough, claimed = jacobian.power > 0, self._share(model)
        stencil = self._planner.stencil_with(
            np.maximum(fit.half_width, rough * jacobian.radius / 2)
        )
        halves = asked & (stencil.repeats == 1) & (self._uneven | ~rough)
        undecided = np.array([asked, halves, halves])
        noise = _unit_variances(model, stencil.radius) / stencil.repeats / claimed**2
        line_noise = _own(jacobian.noise, fit.inverse**2)
        to_pass = np.where(self.doubted, PASS_IN_DOUBT, PASS)
        to_fail = math.sqrt(FAIL**2 + 2 * math.log(asked.sum()))

        size = max(2, math.ceil((undecided * noise * to_pass).max() / (1 - FLAT) ** 2))
        sums, count = np.zeros_like(noise), 0
        for _ in range(LOOKS):
            if not (undecided.any() and (differences := self._run(stencil, size, model))):
                break
            sums, count = sums + size * _steepness(differences, fit.inverse) / claimed, count + size
            seen = _own(differences.jacobian_variance, fit.inverse**2) / claimed**2
            steepness, variance = sums / count, np.maximum(noise, seen) / count
            failed = undecided & (
                STEEP_ENOUGH - steepness > to_fail * np.sqrt(variance + line_noise)
            )
            if failed.any() and count >= LEAST_TO_FAIL:
                share = np.where(failed, steepness, np.inf).min(0).clip(STEEPEST_DROP) * claimed
                self._least_slope = np.minimum(self._least_slope, share * self._slope(model))
                self._inflected |= failed[0]
                self._kinked |= failed[1:].any(0)
                return
            undecided &= failed | ((steepness - (1 + FLAT) / 2) * (1 - FLAT) < to_pass * variance)
            size = count
        self._passed_at = self._data.centres[-1]

    def _run(self, stencil: Stencil, size: int, model: LocalLinearModel) -> Differences | None:
        blocks: list[OutputRows] = []
        moments, found = stencil.run(self._sampler, size, size, blocks)
        if isinstance(moments, ModelError):
            raise moments
        self._data.add_centre(Centre(stencil.centre, model.jacobian.radius, moments), blocks)
        if not isinstance(found, Differences):
            return None  # a failure this near the root is raised when the answer is reviewed
        self._data.audits.append(found)
        return found

    def _slope(self, model: LocalLinearModel) -> Array:
        return ratio(1.0, np.abs(model.fit.inverse[self._data.own.T]), np.inf)

    def _share(self, model: LocalLinearModel) -> Array:
        """The share of the fitted slope from which the intervals are computed."""
        slope = self._slope(model)
        known = np.isfinite(slope) & (self._least_slope < slope)
        return np.divide(self._least_slope, slope, out=np.ones_like(slope), where=known)


def _own(matrix: Array, inverse: Array) -> Array:
    """The diagonal of `inverse @ matrix`."""
    return (inverse * matrix.T).sum(1)


def _steepness(differences: Differences, inverse: Array) -> Array:
    """The slope across a stencil and across each half, as shares of the fitted slope."""
    slope = _own(differences.jacobian, inverse)
    turn = _own(differences.curvature, inverse) * differences.radius / 2
    return np.array([slope, slope - turn, slope + turn])


def _unit_variances(model: LocalLinearModel, radius: Array) -> Array:
    """The variances of `_steepness`, for one replication on a stencil of `radius`."""
    jacobian = model.jacobian
    whole = _own(jacobian.unit_noise, model.fit.inverse**2)
    whole = whole * (jacobian.radius / radius) ** jacobian.power
    return whole * np.array([[1], [2], [2]]) ** jacobian.power


def _lopsided(data: RefinementData, model: LocalLinearModel) -> Mask:
    """The parameters with a kink: one half of the stencils stays flatter as they narrow."""
    fit, stencils = model.fit, data.stencils
    shares = np.array([_steepness(each, fit.inverse) for each in stencils])
    shortfalls = LOPSIDED * shares[:, :1] - shares[:, 1:]
    precisions = np.array(
        [
            ratio(each.size, _unit_variances(model, each.radius)[1:])
            * ((each.repeats == 1) & (np.abs(each.middle - fit.x) < each.radius / 2))
            for each in stencils
        ]
    )
    seen = (shortfalls * np.sqrt(precisions) > VISIBLE).any(0)
    precisions *= np.array(
        [[each.radius < LIKE_RADIUS * model.jacobian.radius] for each in stencils]
    )
    by_chance = np.sqrt(2 * math.log(fit.x.size) * precisions.sum(0))
    return (seen & ((precisions * shortfalls).sum(0) > by_chance)).any(0)
