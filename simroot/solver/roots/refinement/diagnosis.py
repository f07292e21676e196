"""What the line near the root shows when there is no root to be had."""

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
from simroot.solver.solution import Finding, Solution

#: A direction this much weaker than the strongest, with no effect seen along it, has none.
FEEBLE = 0.005
#: Or this much, where curvature keeps the polytope from widening to get a better look.
FEEBLE_IF_CURVED = 0.05
#: The same for slopes that are free of noise along it, as when one output is a multiple of another.
NIL = 1e-6
#: A parameter that moves no output by this share of its noise, over its whole range, is idle.
IDLE = 0.25
#: With no bounds, the whole range is this many times the parameter's rough root or first scale.
WHOLE_RANGE = 1e3
#: Replications after which an output that is still within noise of its target is on it.
PLATEAU_SIZE = 500
#: Replications that must have moved together before standing still together means anything.
IN_UNISON = 16


def diagnose(
    evidence: RefinementData, picture: LocalLinearModel, goal: StoppingRule, scale: Array
) -> Solution | None:
    """A `flat` or `unreachable` solution, if the evidence is beyond doubt."""
    problem, x = evidence.problem, picture.estimate
    flat = (
        _redundant(evidence, picture)
        or _idle(evidence, picture, scale)
        or _plateau(evidence, picture)
    )
    finding = flat or _beyond_bound(evidence, picture, goal)
    if finding is None:
        return None
    return replace(
        Solution.unknown(problem, goal, x),
        status="flat" if flat else "unreachable",
        reading=picture.reading(x, problem.target, goal.confidence),
        slope=picture.slopes.value * picture.slopes.clear,
        findings=[finding],
    )


def _redundant(evidence: RefinementData, picture: LocalLinearModel) -> Finding | None:
    last, slopes = evidence.rounds[-1], picture.slopes
    for parameters, outputs in evidence.coupled if len(evidence.rounds) > 2 else ():
        entries, radius = np.ix_(outputs, parameters), last.radius[parameters]
        # What curvature alone would leave of a direction with no effect, on the last polytope.
        bend = (slopes.bend[entries] * radius).max()
        residue = min(bend**2, FEEBLE) + NIL
        feeble = FEEBLE_IF_CURVED if bend > WIDEST_BEND / 4 else FEEBLE
        for value, variance, pooled in (
            (last.slope[entries], last.slope_variance[entries] / last.size, False),
            (slopes.value[entries], slopes.noise[entries], True),
        ):
            clear = value**2 > DECISIVE**2 * variance
            if not (clear.any(0).all() and clear.any(1).all()):
                continue
            left, right, singular, errors = decompose(value, variance, radius)
            weakest, error = singular[-1], errors[-1]
            lost_in_noise = weakest < 2 * error and weakest + 3 * error < feeble
            if lost_in_noise if pooled else weakest < (NIL if error > residue else residue):
                moves = np.abs(left[-1][:, None] * value * right[-1])
                involved = moves > FEEBLE_IF_CURVED * moves.max()
                return Redundant(
                    parameters[involved.any(0)].tolist(), sorted(outputs[involved.any(1)].tolist())
                )
    return None


def _idle(evidence: RefinementData, picture: LocalLinearModel, scale: Array) -> Finding | None:
    """A parameter that moves nothing beyond noise, wherever it goes."""
    last, pool, problem = evidence.rounds[-1], picture.pool, evidence.problem
    start = np.abs(evidence.centres[0].x)
    whole = np.minimum((problem.high - problem.low) / 5, WHOLE_RANGE * np.maximum(scale, start))
    noise = np.sqrt(np.diag(pool.covariance) * pool.count)[:, None]
    slope, error = np.abs(last.slope), np.sqrt(last.slope_variance / last.size)
    idle = (slope <= 3 * error) & ((slope + 2 * error) * last.radius <= IDLE * noise)
    for j in np.flatnonzero(idle.all(0) & ~picture.fit.visible & (last.radius >= whole)).tolist():
        return NoEffect([j], [evidence.partner[j]], _span(last, j))
    return None


def _plateau(evidence: RefinementData, picture: LocalLinearModel) -> Finding | None:
    """An output that stays on its target, replication by replication, across a polytope."""
    alone = evidence.own & (evidence.pattern.sum(1, keepdims=True) == 1)
    for i, j in zip(*np.nonzero(alone & (picture.slopes.power == 0)), strict=True):
        still = [r for r in evidence.rounds if not (r.slope[i, j] or r.slope_variance[i, j])]
        # A few replications of a 0/1 output can all move together by chance.
        moved = sum(r.size for r in evidence.rounds if r.slope[i, j])
        if not still or moved < IN_UNISON:
            continue
        low, high = _span(max(still, key=lambda r: r.radius[j]), j)
        if tallies := [centre.tally for centre in evidence.centres if low <= centre.x[j] <= high]:
            tally = sum(tallies[1:], tallies[0])
            enough = tally.count >= (PLATEAU_SIZE if evidence.spread[i] else FINAL_COUNT)
            if enough and abs(tally.gap[i]) <= 2 * tally.error[i]:
                return Plateau(j, i, (low, high))
    return None


def _span(polytope: Differences, parameter: int) -> tuple[float, float]:
    middle, radius = polytope.middle[parameter], polytope.radius[parameter]
    return middle - radius, middle + radius


def _beyond_bound(
    evidence: RefinementData, picture: LocalLinearModel, goal: StoppingRule
) -> Finding | None:
    fit, pool, problem = picture.fit, picture.pool, evidence.problem
    centre, inside = evidence.centres[-1].x, problem.clip(fit.x)
    tolerance = goal.tolerance(centre)
    beyond = np.abs(fit.x - inside) > DECISIVE * fit.error + 1e-6 * evidence.rounds[-1].radius
    resting = np.abs(picture.estimate - centre) <= np.maximum(3 * fit.error, tolerance)
    sound = (pool.count >= FINAL_COUNT) & (pool.skewness < FINAL_SKEWNESS)
    for parameters, outputs in evidence.parts:
        pressed = beyond & (centre == inside) & fit.visible & (fit.slope_error < 1 / DECISIVE)
        if pressed[parameters].any() and resting[parameters].all() and sound[outputs].all():
            j = int(parameters[pressed[parameters]][0])
            reading = picture.reading(picture.estimate, problem.target, goal.confidence)
            side, span = 1 if fit.x[j] > centre[j] else -1, (problem.low[j], problem.high[j])
            return Unreachable(j, int(evidence.partner[j]), reading, side, span)
    return None
