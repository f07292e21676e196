"""Checks the local linear model's assumptions: its sparsity pattern, and its slope."""

from __future__ import annotations

import math

import numpy as np

from simroot.solver.linear.probes import probe, succeeded
from simroot.solver.linear.stencil import Differences
from simroot.solver.linear.structure import measure_effects, screening_groups
from simroot.solver.roots.refinement.local_model import LocalLinearModel, RefinementData
from simroot.solver.roots.refinement.planning import LEAST_SHARED, Planner
from simroot.solver.roots.search.line import NOTICEABLE
from simroot.solver.sampler import Sampler
from simroot.stats.arithmetic import ratio

#: The share of a run's replications that is spent on rechecking the sparsity pattern.
PATTERN_SHARE = 0.01
#: The recheck is sized so that a parameter's own effect shows in this many replications.
OWN_EFFECTS = 6
#: The wide stencil has this many times the usual radius, and a sample smaller by its square.
WIDE = 3
#: The relative error allowed, beyond noise, in the predicted rise across the interval.
RISE_SHARE = 0.5


def recheck_pattern(
    sampler: Sampler, data: RefinementData, model: LocalLinearModel, planner: Planner
) -> None:
    """Look for effects that the search missed, as it may on a plateau or with a rare event."""
    if data.pattern.all():
        return
    jacobian, stencil = model.jacobian, planner.stencil
    rarity = ratio(jacobian.unit_noise, jacobian.value**2)[data.own].max()
    spare = PATTERN_SHARE * planner.eventual.max() / (len(screening_groups(data.partner)) + 1)
    blocks = sampler.fresh(math.ceil(max(LEAST_SHARED, OWN_EFFECTS * rarity, spare)))
    base = succeeded(probe(sampler, [stencil.centre], blocks)[0])
    moved = sampler.problem.clip(stencil.middle + stencil.inward * stencil.radius)
    seen = measure_effects(sampler, base, blocks, moved).seen
    if (seen & ~data.pattern).any():
        planner.shared = data.stencils[-1].size
        data.restructure(data.pattern | seen)
        planner.aim_at(stencil.centre)


def run_wide_stencil(
    sampler: Sampler, data: RefinementData, model: LocalLinearModel, planner: Planner
) -> None:
    """Run one wide stencil, to show whether differences overstate the slope at an inflection."""
    rough = model.jacobian.power > 0
    if not (rough.any() and data.stencils):
        return
    wide = planner.stencil_with(np.where(rough, WIDE, 1) * planner.stencil.radius)
    size = max(LEAST_SHARED, max(r.size for r in data.stencils) // WIDE**2)
    if size * (wide.vertex_count + 1) < sampler.remaining:
        _, differences = wide.run(sampler, size, size)
        if isinstance(differences, Differences):
            data.audits.append(differences)


def rise_agrees(sampler: Sampler, data: RefinementData, model: LocalLinearModel) -> bool:
    """After a lack of fit, test whether the output rises across the interval as predicted.

    A step function rises by nothing, or by a whole step.
    """
    scatter, fit = model.pool.scatter, model.fit
    output = int(scatter.argmax())
    move = (data.partner == output) * fit.half_width
    ends = [sampler.problem.clip(fit.x + side * move) for side in (-1, 1)]
    expected = float(model.jacobian.value[output] @ (ends[1] - ends[0]))
    count = int(model.pool.count[output])
    for size in (max(count // share, LEAST_SHARED) for share in (64, 8, 2)):
        low, high = map(succeeded, probe(sampler, ends, sampler.fresh(size)))
        rise = high.since(low)
        # If few replications changed, use the Poisson error of the number expected to.
        few = not rise.seen[output] or 0 < rise.agreeing[output] < len(low.rows)
        counting = math.sqrt(abs(expected) * data.spread[output] / size)
        error = max(rise.error[output], counting * few)
        miss = abs(rise.size[output] - expected)
        if miss > NOTICEABLE * error + RISE_SHARE * abs(expected):
            return False
        if miss + 2 * error < abs(expected):
            break
    return True
