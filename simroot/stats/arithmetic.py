"""Division for a solver in which a zero spread, weight or slope is an everyday event."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from simroot.core.arrays import Array


def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: float = 0.0) -> Array:
    """`top / bottom`, and `otherwise` where the bottom is zero."""
    out = np.full(np.broadcast_shapes(np.shape(top), np.shape(bottom)), otherwise)
    return np.divide(top, bottom, out=out, where=np.not_equal(bottom, 0))
