"""Finds which directions interact, and turns them into directions that do not."""

from __future__ import annotations

import itertools

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.optimize.common_sample import error
from simroot.solver.optimize.design_problem import Design
from simroot.solver.optimize.neighbourhood import Pair
from simroot.solver.optimize.surrogate import CLEAR_Z, TYPICAL_Z, Surrogate

#: An interaction below this share of its two directions' curvature hardly moves the minimum.
WEAK_INTERACTION = 0.15
#: Pairs that only may interact are kept up to this many for each parameter.
DOUBTFUL_PAIRS = 1.5
#: An interaction above this share makes a valley that runs across the two directions.
STRONG_INTERACTION = 0.45
#: A direction is not turned by less than this, in radii, as each turn calls for a new survey.
LEAST_SHEAR = 0.05


def interacting(model: Surrogate, corners: dict[Pair, Design]) -> list[Pair]:
    """The pairs whose steps clearly fail to add up, and a few that may, on either scale."""
    if not corners:
        return []
    points = model.space.locate(corners.values())
    linked = model.observed(corners.values()) - model.surface(points)
    values, space = model.sample.values, model.space
    plain = linked.copy()
    for row, (pair, corner), u in zip(plain, corners.items(), points, strict=True):
        ends = [space.design(u * (np.arange(u.size) == k)) for k in pair]
        if ends[0] in values and ends[1] in values:
            miss = values[corner] + values[space.centre] - values[ends[0]] - values[ends[1]]
            row[1:] = miss[1:] * model.link.slope(values[corner][1:, 0])[:, None]
    bends = np.abs(model.lagrangian(model.bends))
    bends = bends[:, 0] + error(bends) + 1e-6 * model.cost_step
    scales = np.array([np.sqrt(bends[i] * bends[j]) for i, j in corners])
    linked, plain = model.lagrangian(linked), model.lagrangian(plain)
    misses = linked if np.sum(linked**2) < np.sum(plain**2) else plain
    sizes = np.linalg.norm(misses, axis=1) / scales
    clear = np.abs(misses[:, 0]) > CLEAR_Z * error(misses)
    doubtful = np.argsort(np.argsort(-sizes)) < DOUBTFUL_PAIRS * points.shape[1]
    return list(itertools.compress(corners, (sizes > WEAK_INTERACTION) & (clear | doubtful)))


def conjugate_basis(model: Surrogate) -> Array | None:
    """Directions that run along the model's valleys, or `None` if the present ones do.

    This is Cholesky's elimination on the Hessian of the cost, for its strong and clear terms.
    Only the direction of a real parameter is added to others, so that whole numbers stay whole.
    Along a binding limit nothing is turned: there the plain axes show best what can be cut.
    """
    space, count = model.space, model.space.radius.size
    pivots = ~space.integer & space.two_sided
    if model.prices.any() or not (pivots.any() and model.pairs.size):
        return None
    hessian, shear = _hessian(model), np.eye(count)
    others = np.ones(count, dtype=bool)
    while pivots.any():
        turned = np.einsum("ik,ijb,jl->klb", shear, hessian, shear, optimize=True)
        bends = np.diag(turned[..., 0])
        k = int(np.argmax(np.where(pivots, bends, -np.inf)))
        pivots[k] = others[k] = False
        row, noise = turned[k, :, 0], error(turned[k])
        if bends[k] > CLEAR_Z * noise[k]:
            strong = np.abs(row) > STRONG_INTERACTION * np.sqrt(bends[k] * np.abs(bends))
            strong &= others & (np.abs(row) > np.maximum(TYPICAL_Z * noise, LEAST_SHEAR * bends[k]))
            shear -= np.outer(shear[:, k], strong * np.clip(row / bends[k], -1, 1))
    if np.array_equal(shear, np.eye(count)):
        return None
    return space.basis * space.radius @ shear / space.radius


def _hessian(model: Surrogate) -> Array:
    """The second differences of the cost, each in the form of `CommonSample.values`."""
    bends, (i, j) = model.bends[:, 0], model.pairs
    axes = np.eye(len(bends))
    hessian = axes[..., None] * bends
    for one, other in itertools.product((-1, 1), repeat=2):
        corners = model.surface(one * axes[i] + other * axes[j])
        hessian[i, j] += one * other * corners[:, 0] / 4
    hessian[j, i] = hessian[i, j]
    return hessian
