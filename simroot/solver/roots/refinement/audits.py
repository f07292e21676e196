"""Checks near the root of what the ordinary iterations take for granted."""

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

#: The share of a run's replications that the check of the pattern may take, if more helps.
PATTERN_SHARE = 0.01
#: Replications in which a parameter's own effect should show, for a cross effect to show too.
OWN_EFFECTS = 6
#: The wide polytope has this many times the usual radius, and one over its square the sample.
WIDE = 3
#: The share by which the rise across the interval may differ from the line's, noise aside.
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
        planner.shared = data.rounds[-1].size
        data.restructure(data.pattern | seen)
        planner.aim_at(stencil.centre)


def look_wide(
    sampler: Sampler, data: RefinementData, model: LocalLinearModel, planner: Planner
) -> None:
    """A wide polytope shows whether the usual ones overstate the slope, as at an inflection."""
    rough = model.jacobian.power > 0
    if not (rough.any() and data.rounds):
        return
    wide = planner.stencil_with(np.where(rough, WIDE, 1) * planner.stencil.radius)
    size = max(LEAST_SHARED, max(r.size for r in data.rounds) // WIDE**2)
    if size * (wide.vertex_count + 1) < sampler.remaining:
        _, differences = wide.run(sampler, size, size)
        if isinstance(differences, Differences):
            data.audits.append(differences)


def line_holds(sampler: Sampler, data: RefinementData, model: LocalLinearModel) -> bool:
    """If the centres scatter about the line, does the output rise across the interval as it says?

    On a staircase it rises by nothing, or by a whole step.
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
        # Where few replications moved, the error is that of the count that should have.
        few = not rise.seen[output] or 0 < rise.agreeing[output] < len(low.rows)
        counting = math.sqrt(abs(expected) * data.spread[output] / size)
        error = max(rise.error[output], counting * few)
        miss = abs(rise.size[output] - expected)
        if miss > NOTICEABLE * error + RISE_SHARE * abs(expected):
            return False
        if miss + 2 * error < abs(expected):
            break
    return True
