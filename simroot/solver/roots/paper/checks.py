"""Checks the paper's assumptions before its method may report convergence."""

from __future__ import annotations

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.solver.findings import Redundant
from simroot.solver.roots.paper.frame import Frame
from simroot.solver.roots.refinement.root_estimate import decompose
from simroot.stats.intervals import t_quantile
from simroot.stats.moments import RunningMoments

#: Rare events that a sample must expect at the root. With fewer, its root is set by its extremes.
LEAST_EVENTS = 5
#: The chance of doubting a sound estimate, which costs as many replications again.
FALSE_ALARMS = 0.01
#: An equilibrated Jacobian with a singular value below this cannot be told from a singular one by
#: the pilot's differences.
LEAST_SINGULAR_VALUE = 0.03
#: A parameter or output with less than this share of the largest part in a redundancy has none.
LEAST_PART = 0.02


def redundancies(frame: Frame) -> list[Redundant]:
    """The targets that do not pin their parameters down, if there are any."""
    jacobian = frame.jacobian
    left, right, singular, _ = decompose(jacobian, np.zeros_like(jacobian), frame.scale)
    if singular[-1] >= LEAST_SINGULAR_VALUE:
        return []
    parts = np.abs(np.outer(left[-1], right[-1]) * jacobian)
    involved = parts >= LEAST_PART * parts.max()
    return [Redundant(*(np.flatnonzero(involved.any(axis)).tolist() for axis in (0, 1)))]


def resolves_target(moments: RunningMoments) -> Mask:
    """For each noisy output, whether a sample of this size can tell where it meets its target.

    A 0/1 output with a target of 1% cannot in 50 replications: all solutions then err alike.
    """
    spread, nearer = moments.most - moments.least, np.minimum(-moments.least, moments.most)
    return (spread > 0) & ((nearer <= 0) | (moments.count * nearer >= LEAST_EVENTS * spread))


def contradicts(moments: RunningMoments, covariance: Array, degrees: int) -> bool:
    """Whether outputs miss their targets by more than their noise and `covariance` explain."""
    errors = t_quantile(1 - FALSE_ALARMS / moments.residual.size, degrees)
    return not np.all(
        np.abs(moments.residual) <= errors * np.sqrt(moments.error**2 + np.diag(covariance))
    )
