"""Steps 3 and 4 of the paper's section 5: the root of one sample path.

A path maps a point to ȳ(x, ω) - γ, so the target is the origin, and the paper's test
ȳ·d - γ·d < 0 reads `image @ direction < 0`. Its Jacobian is near the identity (see frame.py).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.roots.paper.polytope import Polytope

Path = Callable[[Array], Array]

#: Each step toward the target is this much longer than the last (c₂), which the paper leaves open.
STEP_GROWTH = 2.0
#: Passes of step 3.4 at most, for each dimension: on a path that is not monotone it may cycle.
PASSES = 8


class PathPoint(NamedTuple):
    x: Array
    image: Array


def retrospective_solution(path: Path, start: Array, covariance: Array) -> Array:
    """The root of `path` (x_k), to about its own standard error, which `covariance` gives."""
    lower = PathPoint(start, path(start))
    if not lower.image.any():
        return start
    # In one dimension the bracket is the whole polytope. In more, it and the other vertices reach
    # half as far from their centre, which keeps the polytope within ε.
    epsilon = _standard_error(covariance, _toward_target(lower.image))
    radius = epsilon if start.size == 1 else epsilon / 2
    polytope, centre = _first_polytope(path, lower, covariance, radius)
    for _ in range(PASSES * start.size):  # 3.4
        if polytope.distance <= polytope.image_size:  # η, as section 7 chooses it
            break
        direction = _toward_target(polytope.projection)  # (a)
        x = centre.x + radius * direction
        vertex = PathPoint(x, path(x))  # (b)
        if _feasible(centre, vertex, direction):  # (c)
            polytope, centre = _first_polytope(path, vertex, covariance, radius)
        else:
            polytope = polytope.with_vertex(*vertex)
    # Step 4 stops short of the root, by up to η. Uncorrected, that draws each solution toward its
    # start, and their scatter then understates the error of their average.
    return polytope.interpolate() - polytope.projection


def _first_polytope(
    path: Path, start: PathPoint, covariance: Array, length: float
) -> tuple[Polytope, PathPoint]:
    """Steps 3.1 to 3.3: a segment across the target, and the end whose image is nearer to it."""
    ends = _bisect(path, *_bound(path, start, covariance), length)
    polytope = Polytope(np.array([end.x for end in ends]), np.array([end.image for end in ends]))
    return polytope, min(ends, key=lambda end: float(np.linalg.norm(end.image)))


def _bound(path: Path, lower: PathPoint, covariance: Array) -> tuple[PathPoint, PathPoint]:
    """Step 3.1.2: longer and longer steps toward the target, until one is γ-infeasible."""
    stride = 1.0  # c_s
    while lower.image.any():
        direction = _toward_target(lower.image)
        x = lower.x + stride * _standard_error(covariance, direction) * direction
        upper = PathPoint(x, path(x))
        if not _feasible(lower, upper, direction):
            return lower, upper
        lower, stride = upper, STEP_GROWTH * stride
    return lower, lower


def _bisect(
    path: Path, lower: PathPoint, upper: PathPoint, length: float
) -> tuple[PathPoint, PathPoint]:
    """Step 3.1.3: halve the segment, keeping it γ-infeasible, until it is at most `length`."""
    direction = upper.x - lower.x
    excess = max(float(np.linalg.norm(direction)) / length, 1.0)
    # Rounded, because the steps are exact multiples of `length` but for floating point.
    for _ in range(math.ceil(round(math.log2(excess), 6))):
        x = (lower.x + upper.x) / 2
        middle = PathPoint(x, path(x))
        lower, upper = (middle, upper) if middle.image @ direction < 0 else (lower, middle)
    return lower, upper


def _feasible(one: PathPoint, other: PathPoint, direction: Array) -> bool:
    """Definition 5, γ-feasibility: seen along `direction`, both images are short of the target."""
    return bool(one.image @ direction < 0 and other.image @ direction < 0)


def _toward_target(image: Array) -> Array:
    scaled = image / np.abs(image).max()  # so that the norm of a tiny image does not underflow
    return -scaled / np.linalg.norm(scaled)


def _standard_error(covariance: Array, direction: Array) -> float:
    """The repaired h(σ̂) of section 7: √(dᵀΣd / m)."""
    return math.sqrt(direction @ covariance @ direction)
