"""Recognises, from the local linear model, a problem that has no single root.

The cases are a singular Jacobian, a parameter with no effect, an output that equals its target over
a range, and a root beyond a bound.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.findings import NoEffect, Plateau, Redundant, Unreachable
from simroot.solver.linear.jacobian import WIDEST_BEND
from simroot.solver.linear.stencil import Differences
from simroot.solver.problem import StoppingRule
from simroot.solver.roots.refinement.local_model import LocalLinearModel, RefinementData
from simroot.solver.roots.refinement.planning import FINAL_COUNT, FINAL_SKEWNESS
from simroot.solver.roots.refinement.root_estimate import decompose
from simroot.solver.roots.search.verdicts import DECISIVE
from simroot.solver.solution import Cause, Diagnosis, Finding, Solution

#: The scaled Jacobian is singular if its least singular value is below this, and within noise.
SINGULAR = 0.005
#: The same threshold where curvature keeps the stencil from widening.
SINGULAR_IF_CURVED = 0.05
#: The same threshold where that value has no noise, as when one output is a multiple of another.
SINGULAR_IF_EXACT = 1e-6
#: A parameter that moves no output by this share of its noise, over its whole range, is idle.
IDLE = 0.25
#: With no bounds, the whole range is this many times the parameter's rough root or first scale.
WHOLE_RANGE = 1e3
#: Replications after which an output that is still within noise of its target is on it.
PLATEAU_SIZE = 500
#: Replications that must have shown a smooth sample path before a zero slope counts as a plateau.
SMOOTH_SIZE = 16

Explained = tuple[Finding, Diagnosis | None]


def diagnose(
    data: RefinementData, model: LocalLinearModel, rule: StoppingRule, scale: Array
) -> Solution | None:
    """A `flat` or `unreachable` solution, if the evidence is beyond doubt."""
    problem, x = data.problem, model.estimate
    flat = _redundant(data, model) or _idle(data, model, scale) or _plateau(data, model)
    if not (found := flat or _beyond_bound(data, model, rule)):
        return None
    finding, diagnosis = found
    return replace(
        Solution.unknown(problem, rule, x),
        status="flat" if flat else "unreachable",
        reading=model.reading(x, problem.target, rule.confidence),
        jacobian=model.jacobian.value * model.jacobian.clear,
        findings=[finding],
        diagnosis=diagnosis,
    )


def _redundant(data: RefinementData, model: LocalLinearModel) -> Explained | None:
    """Test each coupled block for a singular Jacobian."""
    last, jacobian = data.stencils[-1], model.jacobian
    for parameters, outputs in data.coupled if len(data.stencils) > 2 else ():
        entries, radius = np.ix_(outputs, parameters), last.radius[parameters]
        # The singular value that curvature alone could give a null direction.
        bend = (jacobian.bend[entries] * radius).max()
        residue = min(bend**2, SINGULAR) + SINGULAR_IF_EXACT
        threshold = SINGULAR_IF_CURVED if bend > WIDEST_BEND / 4 else SINGULAR
        for value, variance, pooled in (
            (last.jacobian[entries], last.jacobian_variance[entries] / last.size, False),
            (jacobian.value[entries], jacobian.noise[entries], True),
        ):
            clear = value**2 > DECISIVE**2 * variance
            if not (clear.any(0).all() and clear.any(1).all()):
                continue
            left, right, singular, errors = decompose(value, variance, radius)
            weakest, error = singular[-1], errors[-1]
            lost_in_noise = weakest < 2 * error and weakest + 3 * error < threshold
            if (
                lost_in_noise
                if pooled
                else weakest < (SINGULAR_IF_EXACT if error > residue else residue)
            ):
                moves = np.abs(left[-1][:, None] * value * right[-1])
                involved = moves > SINGULAR_IF_CURVED * moves.max()
                columns, rows = parameters[involved.any(0)], outputs[involved.any(1)]
                return Redundant(columns.tolist(), sorted(rows.tolist())), None
    return None


def _idle(data: RefinementData, model: LocalLinearModel, scale: Array) -> Explained | None:
    """A parameter that moves nothing beyond noise, wherever it goes."""
    last, pool, problem = data.stencils[-1], model.pool, data.problem
    start = np.abs(data.centres[0].x)
    whole = np.minimum((problem.high - problem.low) / 5, WHOLE_RANGE * np.maximum(scale, start))
    noise = np.sqrt(np.diag(pool.covariance) * pool.count)[:, None]
    slope, error = np.abs(last.jacobian), np.sqrt(last.jacobian_variance / last.size)
    idle = (slope <= 3 * error) & ((slope + 2 * error) * last.radius <= IDLE * noise)
    for j in np.flatnonzero(idle.all(0) & ~model.fit.visible & (last.radius >= whole)).tolist():
        i = int(data.partner[j])
        return NoEffect([j], [i], _span(last, j)), Diagnosis(Cause.NO_EFFECT, j, i)
    return None


def _plateau(data: RefinementData, model: LocalLinearModel) -> Explained | None:
    """An output that stays on its target, replication by replication, across a stencil."""
    alone = data.own & (data.pattern.sum(1, keepdims=True) == 1)
    for i, j in zip(*np.nonzero(alone & (model.jacobian.power == 0)), strict=True):
        still = [r for r in data.stencils if not (r.jacobian[i, j] or r.jacobian_variance[i, j])]
        # A few replications of a 0/1 output can all move together by chance.
        moved = sum(r.size for r in data.stencils if r.jacobian[i, j])
        if not still or moved < SMOOTH_SIZE:
            continue
        low, high = _span(max(still, key=lambda r: r.radius[j]), j)
        if samples := [centre.moments for centre in data.centres if low <= centre.x[j] <= high]:
            moments = sum(samples[1:], samples[0])
            enough = moments.count >= (PLATEAU_SIZE if data.spread[i] else FINAL_COUNT)
            if enough and abs(moments.residual[i]) <= 2 * moments.error[i]:
                return Plateau(j, i, (low, high)), Diagnosis(Cause.PLATEAU, j, i)
    return None


def _span(differences: Differences, parameter: int) -> tuple[float, float]:
    middle, radius = differences.middle[parameter], differences.radius[parameter]
    return middle - radius, middle + radius


def _beyond_bound(
    data: RefinementData, model: LocalLinearModel, rule: StoppingRule
) -> Explained | None:
    """Test whether the root lies significantly beyond a bound on which the centre rests."""
    fit, pool, problem = model.fit, model.pool, data.problem
    centre, inside = data.centres[-1].x, problem.clip(fit.x)
    tolerance = rule.tolerance(centre)
    beyond = np.abs(fit.x - inside) > DECISIVE * fit.error + 1e-6 * data.stencils[-1].radius
    resting = np.abs(model.estimate - centre) <= np.maximum(3 * fit.error, tolerance)
    sound = (pool.count >= FINAL_COUNT) & (pool.skewness < FINAL_SKEWNESS)
    for parameters, outputs in data.parts:
        pressed = beyond & (centre == inside) & fit.visible & (fit.jacobian_error < 1 / DECISIVE)
        if pressed[parameters].any() and resting[parameters].all() and sound[outputs].all():
            j = int(parameters[pressed[parameters]][0])
            reading = model.reading(model.estimate, problem.target, rule.confidence)
            side, span = 1 if fit.x[j] > centre[j] else -1, (problem.low[j], problem.high[j])
            i = int(data.partner[j])
            return Unreachable(j, i, reading, side, span), Diagnosis(Cause.NO_CROSSING, j, i, side)
    return None
