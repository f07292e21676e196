"""The geometry of the paper's section 4.2.1: a polytope, its image, and the target."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simroot.core.arrays import Array


@dataclass(frozen=True)
class Polytope:
    """The convex hull of some points (P), and that of their images (ȳ(P)), a row for each.

    Images are measured from the target, so the target (γ) is the origin.
    """

    vertices: Array
    images: Array

    def with_vertex(self, vertex: Array, image: Array) -> Polytope:
        return Polytope(np.vstack([self.vertices, vertex]), np.vstack([self.images, image]))

    @property
    def image_size(self) -> float:
        """The largest distance between two images: v(ȳ(P)) of definition 4."""
        return float(np.linalg.norm(self.images[:, None] - self.images, axis=2).max())

    @property
    def projection(self) -> Array:
        """The point of the image that is nearest to the target: γ_P of step 4."""
        return self._weights @ self.images

    @property
    def distance(self) -> float:
        """How far the image is from the target: s({γ}, ȳ(P)) of definition 3."""
        return float(np.linalg.norm(self.projection))

    def interpolate(self) -> Array:
        """The point of the polytope that linear interpolation maps to `projection`."""
        return self._weights @ self.vertices

    @cached_property
    def _weights(self) -> Array:
        """The convex weights (α) of `projection`.

        Non-negative least squares, with one more row that pulls the sum of the weights toward
        one, finds them exactly but for a common factor.
        """
        from scipy.optimize import nnls

        images = self.images / (np.abs(self.images).max() or 1.0)
        rows = np.vstack([images.T, np.ones(len(images))])
        weights, _ = nnls(rows, np.eye(len(rows))[-1])
        return weights / weights.sum()
