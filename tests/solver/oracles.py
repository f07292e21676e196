"""Small problems and checks that the solver's tests share."""

import numpy as np


def noise(rng, n, outputs=1):
    return rng.standard_normal((n, outputs))


def square(x, rng, n):
    return x**2 + noise(rng, n)


def stockout(x, rng, n):
    return rng.gamma(4, 25, n) > x


def assert_found(result, root):
    """Within two half-widths, which a true 95% interval misses once in 10,000."""
    assert result.converged, result.message
    assert np.all(result.half_width <= np.multiply(list(result.tolerance.values()), 1 + 1e-9))
    assert np.all(np.abs(result.x - root) <= 2 * result.half_width)
