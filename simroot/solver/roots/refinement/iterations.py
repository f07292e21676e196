"""Refines a rough root by Newton iterations on pooled, growing samples.

N replications at the root itself give it the covariance J⁻¹SJ⁻ᵀ/N, which no method can beat. So
nearly all replications are run at the current estimate. Each iteration:

1. runs fresh replications at the centre, and a few of them on a stencil around it;
2. fits a local linear model to the pooled centres and stencils (local_model.py);
3. moves the centre to that model's root, and sizes the next sample (planning.py).

It converges when the intervals are within the tolerance, and the linear model has passed the checks
in audits.py and slope_check.py.
"""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simroot.core.arrays import Array
from simroot.errors import ModelError
from simroot.solver.findings import Bent, FloorUsed, NoNoise
from simroot.solver.linear.centres import Centre
from simroot.solver.linear.stencil import VertexFailure
from simroot.solver.problem import FLOOR_DEVIATIONS, StoppingRule
from simroot.solver.roots.refinement.audits import recheck_pattern, rise_agrees, run_wide_stencil
from simroot.solver.roots.refinement.diagnosis import diagnose
from simroot.solver.roots.refinement.enclosure import enclose
from simroot.solver.roots.refinement.local_model import LocalLinearModel, RefinementData
from simroot.solver.roots.refinement.planning import Planner
from simroot.solver.roots.refinement.slope_check import SlopeCheck
from simroot.solver.roots.search.locating import Location
from simroot.solver.sampler import Sampler
from simroot.solver.solution import Finding, Solution
from simroot.stats.moments import OutputRows

#: Iterations in a row without a trusted interval, after which the search is resumed.
PATIENCE = 10
#: Failures of the model that are tolerated, each as the result of too long a step.
VERTEX_FAILURES = 3
#: The audits are made once this share of the expected replications has been run.
AUDIT_SHARE = 1 / 16
#: Around zero and with no noise, `rtol` applies to this share of the search's last step.
EXACT_FLOOR = 1e-3
#: A standard error below this share of its residual is rounding in a ratio's variance.
ROUNDED_ERROR = 1e-6


class FitFailed(NamedTuple):
    """No linear model fits here. The search should resume from `x`, with `size` or more."""

    x: Array
    step: Array
    size: int


class Refinement:
    """The iterations around one location."""

    def __init__(self, sampler: Sampler, location: Location) -> None:
        self._sampler, self._scale = sampler, location.scale
        self.data = RefinementData(sampler.problem, location.pattern, location.partner)
        self.data.spread = _least_noise(sampler)
        self._direction = np.sign(location.jacobian[location.partner, np.arange(location.x.size)])
        self._planner = Planner(self.data, location)
        self._slope_check = SlopeCheck(sampler, self.data, self._planner)
        self._audited = self._trusted = self._singular = False
        self._untrusted = self._vertex_failures = 0

    def iterate(self, rule: StoppingRule) -> Generator[Solution, None, Solution | FitFailed]:
        """Yield the estimate after each iteration, and return the final one."""
        sampler, data, planner = self._sampler, self.data, self._planner
        slope_check = self._slope_check
        while True:
            if data.stencils:
                model = slope_check.review(data.model(planner.stencil.radius, rule.confidence))
                if ending := diagnose(data, model, rule, self._scale):
                    return ending
                solution = self._solution(model, rule)
                met = planner.plan(model, solution.tolerance, sampler.remaining)
                met = self._consistent(model) and met
                finished, to_check = met and self._audited, slope_check.to_check(model).any()
                if finished and not (to_check or model.pool.scatter.any()):
                    return replace(solution, status="converged")
                yield self._enclosed(solution, model, rule)
                if finished and to_check:
                    slope_check.check(model)
                    continue
                if finished:
                    holds = rise_agrees(sampler, data, model)
                    return replace(solution, status="converged") if holds else self._fit_failed()
                due = self._trusted and planner.count.max() > AUDIT_SHARE * planner.eventual.max()
                if not self._audited and (met or due):
                    recheck_pattern(sampler, data, model, planner)
                    run_wide_stencil(sampler, data, model, planner)
                    self._audited = True
                    if met:
                        continue
            if self._untrusted > PATIENCE or not self._singular and data.oscillating():
                return self._fit_failed()
            self._measure()

    def _measure(self) -> None:
        data, planner = self.data, self._planner
        while True:
            stencil = planner.stencil
            blocks: list[OutputRows] = []
            moments, found = stencil.run(
                self._sampler, *planner.affordable(self._sampler.remaining), blocks
            )
            if not isinstance(moments, ModelError):
                break
            self._tolerate(moments, near_root=self._trusted or not data.centres)
            planner.aim_at((stencil.centre + data.centres[-1].x) / 2)
        data.add_centre(Centre(stencil.centre, stencil.radius, moments), blocks)
        self._sampler.note_control_gains(data.controlled.fitted, data.controlled.gains)
        if not isinstance(found, VertexFailure):
            if found:
                data.add_stencil(found)
        elif found.failure:
            self._tolerate(found.failure, near_root=False)
            planner.narrow(found.parameters, 3, for_good=True)
        else:
            # An output may be undefined for being too far out, or for want of replications.
            self._untrusted += 1
            planner.narrow(found.parameters, 1.5, for_good=False)
            planner.shared *= 2

    def _tolerate(self, failure: ModelError, near_root: bool) -> None:
        """Tolerate a failure of the model, unless it is near the root or one too many."""
        self._vertex_failures += 1
        if near_root or self._vertex_failures > VERTEX_FAILURES:
            raise failure

    def _consistent(self, model: LocalLinearModel) -> bool:
        """Whether the newest data agree with the linear model. Counts untrusted iterations."""
        fit, pool, jacobian = model.fit, model.pool, model.jacobian
        surprised = jacobian.surprised and self.data.stencil_is_newest
        # A large residual with no visible slope means a plateau, which the search must leave.
        stranded = (pool.residual**2 > 25 * np.diag(pool.covariance)) & ~jacobian.clear.any(1)
        # Inconsistent targets also leave large residuals, but `diagnose` reports those.
        self._singular = bool(jacobian.clear.any(1).all() and not fit.visible.all())
        self._trusted = bool(fit.trusted.all())
        self._untrusted = 0 if self._trusted else self._untrusted + 1 + 2 * bool(stranded.any())
        if surprised:
            self._planner.shared = max(self._planner.shared, self.data.stencils[-1].size)
        return not (pool.misfit.any() or surprised)

    def _fit_failed(self) -> FitFailed:
        stencil = self._planner.stencil
        size = self.data.size_to_resolve()
        return FitFailed(stencil.centre, np.maximum(stencil.radius, self._scale), size)

    def _enclosed(
        self, solution: Solution, model: LocalLinearModel, rule: StoppingRule
    ) -> Solution:
        """Use a bracketing interval for each parameter whose linear model is not yet trusted."""
        trusted = model.fit.trusted
        if (sure := trusted & ~self._slope_check.doubted).all():
            return solution
        low, high = enclose(self._sampler, self.data, model, self._direction, rule.confidence)
        both = np.minimum(low, solution.low), np.maximum(high, solution.high)
        low, high = np.select([sure, trusted], [(solution.low, solution.high), both], (low, high))
        return replace(solution, low=low, high=high)

    def _solution(self, model: LocalLinearModel, rule: StoppingRule) -> Solution:
        problem, fit, jacobian = self._sampler.problem, model.fit, model.jacobian
        x = np.where(fit.trusted, problem.clip(fit.x), model.estimate)
        low, high = problem.clip(x - fit.half_width), problem.clip(x + fit.half_width)
        # The floor is in the standard deviations of a replication as the model gives it.
        gains = list(self.data.controlled.gains.values()) or 1.0
        deviation = fit.error * np.sqrt(fit.sources @ (model.pool.count * gains))
        floor = np.where(deviation > 0, FLOOR_DEVIATIONS * deviation, EXACT_FLOOR * self._scale)
        floored = (
            np.isnan(rule.tol) & fit.trusted & (np.abs(x) <= np.minimum(fit.half_width, floor))
        )
        warnings: list[Finding] = [] if self.data.spread.any() else [NoNoise()]
        if bent := np.flatnonzero(self._slope_check.bent()).tolist():
            warnings.append(Bent(bent))
        return Solution(
            status="running",
            reading=model.reading(x, problem.target, rule.confidence),
            low=low,
            high=high,
            tolerance=rule.tolerance(np.where(floored, floor, x)),
            covariance=np.where(np.outer(fit.trusted, fit.trusted), fit.covariance, np.nan),
            jacobian=jacobian.value * (jacobian.clear | self.data.own & fit.visible),
            findings=[FloorUsed(np.flatnonzero(floored).tolist())] if floored.any() else [],
            warnings=warnings,
        )


def _least_noise(sampler: Sampler) -> Array:
    """The least noise that each output has shown, or zero if it has shown none.

    The first few replications of a 0/1 output can all agree, which must not pass for no noise.
    """
    visits = sampler.visits.values()
    errors, residuals = np.array([v.error for v in visits]), np.abs([v.residual for v in visits])
    least = np.where(errors > ROUNDED_ERROR * residuals, errors, np.inf).min(0)
    return np.where(np.isfinite(least), least, 0.0)
