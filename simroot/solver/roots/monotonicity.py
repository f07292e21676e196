"""Looks among the points tried for an output that both rises and falls."""

from __future__ import annotations

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.solver.findings import NotMonotone
from simroot.solver.linear.probes import Probe, probe
from simroot.solver.linear.structure import Indices
from simroot.solver.roots.search.line import NOTICEABLE
from simroot.solver.roots.search.verdicts import DECISIVE, LEAST_SIZE
from simroot.solver.sampler import Sampler


def contradiction(
    sampler: Sampler, pattern: Mask, partner: Indices, jacobian: Array
) -> NotMonotone | None:
    """Find two points whose outputs go against the sign of `jacobian`, and retest them."""
    visits = list(sampler.visits.values())
    xs = np.array([visit.x for visit in visits])
    residuals = np.array([visit.residual for visit in visits])
    # A few replications often understate their noise, so the median over all points is a floor.
    counts = np.array([[visit.count] for visit in visits])
    deviations = np.nan_to_num([visit.error for visit in visits]) * np.sqrt(counts)
    margins = NOTICEABLE * np.maximum(deviations, np.median(deviations, 0)) / np.sqrt(counts)
    worst, suspect = 1.0, None
    for j, i in enumerate(partner):
        rising = np.sign(jacobian[i, j]) * residuals[:, i]
        others = pattern[i] & (np.arange(partner.size) != j)
        lines: dict[bytes, list[int]] = {}
        for index in np.argsort(xs[:, j]):
            lines.setdefault(xs[index, others].tobytes(), []).append(index)
        for line in (np.array(line) for line in lines.values() if len(line) > 2):
            falls = np.triu(rising[line, None] - rising[line])
            allowed = margins[line, i, None] + margins[line, i] + 1e-9 * np.abs(rising[line])
            excess = np.nan_to_num(falls / allowed)
            if excess.max() > worst:
                pair = line[list(np.unravel_index(excess.argmax(), excess.shape))]
                worst, suspect = excess.max(), (j, int(i), xs[pair])
    if suspect is None or sampler.remaining < 2 * LEAST_SIZE:
        return None
    j, i, points = suspect
    first, second = probe(sampler, list(points), sampler.fresh(LEAST_SIZE))
    if not (isinstance(first, Probe) and isinstance(second, Probe)):
        return None
    change = second.since(first)
    confirmed = change.beyond(DECISIVE)[i] and change.size[i] * jacobian[i, j] < 0
    return NotMonotone(j, i) if confirmed else None
