"""The last check: does the output move across the interval as steeply as the line says?

The line's slope is an average over polytopes that may be much wider than the interval. Beside a
kink or at an inflection, the output is flatter than that just where it matters. On a smooth sample
path a few replications show it, so the check is always made. On a rough one it can cost more than
the run itself, and is made only if the polytopes give cause for doubt.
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
from simroot.stats.moments import Draws

#: A flank with this share of the line's slope passes: its end still misses in under 4% of runs.
STEEP_ENOUGH = 0.9
#: The share of the slope that the check is sized to tell from all of it.
FLAT = 0.4
#: The log odds of steep against flat that end the check, with cause for doubt and without.
PASS_IN_DOUBT, PASS = 1.5, -1.0
#: Standard errors by which a flank must fall short to fail.
FAIL = 2.5
#: Replications behind a failure, at least: the noise was judged from only a few.
LEAST_TO_FAIL = 16
#: Looks at most; each doubles the sample.
LOOKS = 5
#: One failure lowers the slope to no less than this share. The next check can lower it again.
STEEPEST_DROP = 0.25
#: A half with less than this share of its polytope's slope is more than curvature is allowed.
LOPSIDED = 0.45
#: Polytopes up to this many times the present radius speak for the present scale.
LIKE_RADIUS = 1.3


class Flanks:
    """What is known of the slope on either side of the estimate, for each parameter."""

    def __init__(self, sampler: Sampler, data: RefinementData, planner: Planner) -> None:
        self._sampler, self._data, self._planner = sampler, data, planner
        # The least slope that a check has found. It is never raised again: an estimate that
        # strays onto steep ground would otherwise end the run just when it is most wrong.
        self._least_slope = np.full(data.partner.size, np.inf)
        self._inflected, self._kinked, self._uneven = np.zeros((3, data.partner.size), bool)
        self._passed_at: Centre | None = None
        #: Parameters whose line cannot be believed until the check is made.
        self.doubted: Mask = np.zeros_like(self._inflected)

    def review(self, model: LocalLinearModel) -> LocalLinearModel:
        """Look for cause to doubt the line, and widen its intervals where it is too steep."""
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
        """Where the doubt is well founded, and the check itself too rough to lay it to rest."""
        return self.doubted & (self._inflected | self._kinked)

    def to_check(self, model: LocalLinearModel) -> Mask:
        """The parameters whose intervals need the check, which holds until the centre moves."""
        due = self._data.centres[-1] is not self._passed_at
        return due & (model.fit.error > 0) & (self.doubted | (model.jacobian.power == 0))

    def check(self, model: LocalLinearModel) -> None:
        """Run Wald's sequential test on a narrow polytope: on the whole, and on each half."""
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
            if not (undecided.any() and (polytope := self._run(stencil, size, model))):
                break
            sums, count = sums + size * _steepness(polytope, fit.inverse) / claimed, count + size
            seen = _own(polytope.jacobian_variance, fit.inverse**2) / claimed**2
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
        blocks: list[Draws] = []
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
        """The share of the line's slope that the intervals rest on."""
        slope = self._slope(model)
        known = np.isfinite(slope) & (self._least_slope < slope)
        return np.divide(self._least_slope, slope, out=np.ones_like(slope), where=known)


def _own(matrix: Array, inverse: Array) -> Array:
    """The diagonal of `inverse @ matrix`."""
    return (inverse * matrix.T).sum(1)


def _steepness(polytope: Differences, inverse: Array) -> Array:
    """The slope across a polytope, its lower half and its upper half, as shares of the line's."""
    slope = _own(polytope.jacobian, inverse)
    turn = _own(polytope.curvature, inverse) * polytope.radius / 2
    return np.array([slope, slope - turn, slope + turn])


def _unit_variances(model: LocalLinearModel, radius: Array) -> Array:
    """The variances of `_steepness`, for one replication on a polytope of `radius`."""
    jacobian = model.jacobian
    whole = _own(jacobian.unit_noise, model.fit.inverse**2)
    whole = whole * (jacobian.radius / radius) ** jacobian.power
    return whole * np.array([[1], [2], [2]]) ** jacobian.power


def _lopsided(data: RefinementData, model: LocalLinearModel) -> Mask:
    """Where one half of the polytopes is far flatter, and stays so as they narrow: a kink."""
    fit, rounds = model.fit, data.rounds
    shares = np.array([_steepness(each, fit.inverse) for each in rounds])
    shortfalls = LOPSIDED * shares[:, :1] - shares[:, 1:]
    precisions = np.array(
        [
            ratio(each.size, _unit_variances(model, each.radius)[1:])
            * ((each.repeats == 1) & (np.abs(each.middle - fit.x) < each.radius / 2))
            for each in rounds
        ]
    )
    seen = (shortfalls * np.sqrt(precisions) > VISIBLE).any(0)
    precisions *= np.array([[each.radius < LIKE_RADIUS * model.jacobian.radius] for each in rounds])
    by_chance = np.sqrt(2 * math.log(fit.x.size) * precisions.sum(0))
    return (seen & ((precisions * shortfalls).sum(0) > by_chance)).any(0)
