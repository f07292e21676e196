"""Keeps the refinement's measurements, and fits the local linear model to them.

The model is ȳ(x) ≈ ȳ(c) + J(x - c), with ȳ(c) from the pooled centres and J from the pooled
stencils. Its root is the next centre. Until the model is trusted, that Newton step is limited to a
trust region, and shortened where it may be mere noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.solver.linear.centres import SETTLING, Centre, PooledCentres, pool_centres
from simroot.solver.linear.jacobian import PooledJacobian, pool_jacobians
from simroot.solver.linear.stencil import Differences
from simroot.solver.linear.structure import Indices, split
from simroot.solver.problem import Problem
from simroot.solver.roots.refinement.root_estimate import RootEstimate, fit_root, invert
from simroot.solver.solution import Reading
from simroot.stats.arithmetic import ratio
from simroot.stats.controlled_moments import ControlledMoments
from simroot.stats.intervals import chi_square_limit, t_quantile
from simroot.stats.moments import OutputRows

#: The centre moves at most this many radii in one iteration.
STRIDE = 3.0
#: Until the model is trusted, the centre goes at most this share of the way to a bound.
APPROACH = 0.75
#: Iterations remembered. Samples double, so older ones hold next to nothing.
ITERATIONS_KEPT = 40
#: The slopes of a stencil's halves may differ by this share of their sum. At a jump it is 1.
LOPSIDED = 0.9
#: The number of successive centres in the test for oscillation, and the test's level.
OSCILLATION_CENTRES, OSCILLATION_CHANCE = 3, 1e-4
#: The room that control variates leave for a rare event, in standard deviations. It exceeds a fixed
#: sample's, since a run whose rare event is overdue has less variance, and so stops sooner.
UNSEEN_AT_ROOT = 9.0


@dataclass(frozen=True)
class LocalLinearModel:
    """The outputs as a linear function near the root, and that function's root."""

    jacobian: PooledJacobian
    pool: PooledCentres
    fit: RootEstimate
    #: The root, or as far toward it as the bounds and the trust region allow.
    estimate: Array

    def reading(self, x: Array, target: Array, confidence: float) -> Reading:
        """The predicted outputs at `x`, with their intervals."""
        pool, jacobian = self.pool, self.jacobian
        offsets = x - pool.x
        variance = np.diag(pool.covariance) + (jacobian.variance * offsets**2).sum(1) + pool.bias**2
        half_width = t_quantile(confidence, np.maximum(pool.count - 1, 1)) * np.sqrt(variance)
        return Reading.around(
            x, target + pool.residual + (jacobian.value * offsets).sum(1), half_width
        )


class RefinementData:
    """The centres and stencils run so far."""

    def __init__(self, problem: Problem, pattern: Mask, partner: Indices) -> None:
        self.problem, self.partner = problem, partner
        self.centres: list[Centre] = []
        #: The centres' moments after control variates, if the oracle gives controls.
        self.controlled = ControlledMoments(problem.target, UNSEEN_AT_ROOT)
        self._centre_count = 0
        #: The extremes of each output's residual, and its widest range at any one point.
        self.least, self.most, self.spread = np.zeros((3, partner.size))
        self.own = np.arange(partner.size)[:, None] == partner
        self._rough = np.zeros(partner.size, dtype=bool)
        self.restructure(pattern)

    def restructure(self, pattern: Mask) -> None:
        """Adopt a new sparsity pattern, and drop the differences measured under the old one."""
        self.pattern = pattern
        self.parts = split(pattern, self.partner)
        self.coupled = [part for part in self.parts if part.parameters.size > 1]
        self.stencils: list[Differences] = []
        #: Stencils of other sizes, run to test the model. They count toward the Jacobian too.
        self.audits: list[Differences] = []
        self.stencil_is_newest = False

    def add_centre(self, centre: Centre, blocks: Sequence[OutputRows]) -> None:
        """Take in a centre, with the `blocks` of replications that its moments sum up."""
        if any(output_rows.controls for output_rows in blocks):
            self.controlled = self.controlled.extended(blocks, group=self._centre_count)
        self._centre_count += 1
        self.centres = [*self.centres[-ITERATIONS_KEPT:], centre]
        moments, self.stencil_is_newest = centre.moments, False
        least, most = (np.nan_to_num(end / moments.weight) for end in (moments.least, moments.most))
        self._widen(least, most, most - least)

    def add_stencil(self, differences: Differences) -> None:
        self.stencils = [*self.stencils[-ITERATIONS_KEPT:], differences]
        self.stencil_is_newest = True
        self._widen(differences.least, differences.most, differences.spread)

    def _widen(self, least: Array, most: Array, spread: Array) -> None:
        self.least, self.most = np.minimum(self.least, least), np.maximum(self.most, most)
        self.spread = np.maximum(self.spread, spread)

    def oscillating(self) -> bool:
        """Whether an output's residual stays large at successive centres, as across a jump."""
        samples = [centre.moments for centre in self.centres[-OSCILLATION_CENTRES:]]
        if len(self.centres) < SETTLING + OSCILLATION_CENTRES:
            return False
        residuals = np.abs([moments.residual for moments in samples])
        counts = np.array([[moments.count] for moments in samples])
        variance = (counts * [moments.variance for moments in samples]).sum(0) / counts.sum()
        # A centre is itself an estimate, which doubles the variance of its residual.
        squares = ratio(counts * residuals**2, 2 * variance)
        limit = chi_square_limit(OSCILLATION_CENTRES, OSCILLATION_CHANCE / residuals.shape[1])
        steady = (
            (residuals.min(0) > residuals.max(0) / 4)
            & (residuals[-1] > residuals[0] / 2)
            & (counts.sum() >= 8 * OSCILLATION_CENTRES)
        )
        return bool((steady & (squares.sum(0) > limit) & (squares.min(0) > limit / 10)).any())

    def size_to_resolve(self) -> int:
        """Replications that would put the newest centres five standard errors off target."""
        samples = [centre.moments for centre in self.centres[-OSCILLATION_CENTRES:]]
        count = sum(moments.count for moments in samples)
        squares = (
            sum(t.count * np.nan_to_num(ratio(t.residual**2, t.variance)) for t in samples) / count
        )
        return int(np.minimum(ratio(25, np.max(squares)), count))

    def model(self, radius: Array, confidence: float) -> LocalLinearModel:
        """Fit the model twice, since the pooling weights depend on where the root is."""
        near, adjusted = self.centres[-1].x, self.controlled.groups
        centres = [
            centre._replace(moments=adjusted.get(number, centre.moments))
            for number, centre in enumerate(self.centres, self._centre_count - len(self.centres))
        ]
        for _ in range(2):
            jacobian = pool_jacobians(
                [*self.audits, *self.stencils], near, radius, self.own, self._rough
            )
            pool = pool_centres(centres, jacobian, near, self.spread, self.coupled)
            fit = fit_root(pool, jacobian, *invert(jacobian, self.parts), near, confidence)
            fit = replace(
                fit,
                trusted=self._throughout(
                    fit.trusted & self._near_stencils(fit) & ~self._discontinuous(jacobian)
                ),
            )
            near = self._step(fit, jacobian)
        self._rough = jacobian.power > 0
        return LocalLinearModel(jacobian, pool, fit, near)

    def _near_stencils(self, fit: RootEstimate) -> Mask:
        """Whether the estimate and its interval are near enough to the last stencils."""
        radius = np.max([differences.radius for differences in self.stencils[-2:]], axis=0)
        distance = np.abs(self.problem.clip(fit.x) - self.stencils[-1].middle)
        return (distance <= 2 * radius) & (fit.half_width <= 3 * radius)

    def _discontinuous(self, jacobian: PooledJacobian) -> Mask:
        """Where a smooth output made nearly all its change in one half of the last stencil."""
        last = self.stencils[-1]
        rise = np.abs(last.jacobian * last.radius).sum(1, keepdims=True)
        lopsided = np.abs(last.curvature) * last.radius**2 > 2 * LOPSIDED * rise
        return (lopsided & self.own & (self.spread > 0)[:, None]).any(0) & (jacobian.power == 0)

    def _throughout(self, holds: Mask) -> Mask:
        """`holds`, made false for a whole coupled block if it is false anywhere in it."""
        for parameters, _ in self.coupled:
            holds[parameters] = holds[parameters].all()
        return holds

    def _step(self, fit: RootEstimate, jacobian: PooledJacobian) -> Array:
        """The next centre: a Newton step, damped while the model is not trusted."""
        problem, centre = self.problem, self.centres[-1].x
        aim = problem.clip(fit.x)
        for parameters, _ in self.coupled:
            aim[parameters] = self._along_bounds(fit, parameters)
        move = aim - centre
        straight = ratio(1.0, jacobian.bend.max(0), np.inf)
        longest = np.minimum(STRIDE * self.stencils[-1].radius, straight)
        room = np.where(move > 0, problem.high - centre, centre - problem.low)
        longest = np.where(
            fit.trusted,
            np.inf,
            np.minimum(longest, np.where(room < longest / 16, room, APPROACH * room)),
        )
        share = np.minimum(ratio(longest, np.abs(move), 1.0), 1)
        for parameters, _ in self.coupled:
            share[parameters] = share[parameters].min()
        # Where the model is not yet trusted, a step that may be mere noise is taken only in part.
        share *= np.where(fit.trusted, 1, ratio(move**2, move**2 + fit.error**2, 1.0))
        return problem.clip(np.where(share == 1, aim, centre + share * move))

    def _along_bounds(self, fit: RootEstimate, parameters: Indices) -> Array:
        """The root with the active bounds held, and their parameters' outputs left free."""
        clipped = self.problem.clip(fit.x)
        held = parameters[clipped[parameters] != fit.x[parameters]]
        if not held.size:
            return fit.x[parameters]
        columns = fit.inverse[:, self.partner[held]]
        shortfall = np.linalg.lstsq(columns[held], (clipped - fit.x)[held], rcond=None)[0]
        x = self.problem.clip(fit.x + columns @ shortfall)
        x[held] = clipped[held]
        return x[parameters]
