"""The scale on which a limit is modelled: the link function of a generalized linear model."""

from __future__ import annotations

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.optimize.common_sample import error
from simroot.solver.optimize.evidence import Evidence

#: A link is linear within this share of the limit's distance from 0 or 1, so that an output that
#: has come to rest there stays finite.
LINEAR_SHARE = 0.1
#: A near miss is at most this on the scale of a logarithm: a third more than the limit allows.
NEAR_MISS = 0.3
#: The residuals at which a link is tabulated for its inverse, in units of its linear zone.
TABLE = np.sinh(np.linspace(-25, 25, 5001))


class Link:
    """Turns each limit's residual into a slack, which is positive where the limit is met.

    A wait explodes as a queue nears overload, and a share levels off at 0 and at 1. A quadratic
    fits them far better as a logarithm and a logit, and `arcsinh` gives both without the poles.
    `stencil` holds the limits' rows of `CommonSample.values`. A slack of 1 is the largest change
    from its first design, the centre, to another.
    """

    def __init__(self, evidence: Evidence, stencil: Array) -> None:
        problem = evidence.problem
        self.level = level = problem.target[: problem.limits]
        floor, ceiling = evidence.floor[: level.size], evidence.ceiling[: level.size]
        #: The outputs that have never been on the other side of zero from their limit.
        self.one_signed = np.where(level < 0, ceiling <= 0, floor >= 0)
        self.is_share = self.one_signed & (level > 0) & (level < 1) & (ceiling <= 1)
        spread = np.median(np.abs(stencil[..., 0]) + error(stencil), axis=0)
        zone = np.where(self.one_signed & (level != 0), LINEAR_SHARE * np.abs(level), spread)
        self._zone = np.where(zone > 0, np.maximum(zone, ~self.one_signed * np.abs(level)), 1.0)
        self._top_zone = np.where(self.is_share, LINEAR_SHARE * (1 - level), np.inf)
        self._factor = problem.sides
        slack = self.applied(stencil)
        unit = np.abs(slack[..., 0] - slack[0, :, 0]).max(axis=0)
        self._factor = problem.sides / np.where(unit > 0, unit, 1.0)
        #: For each limit, the largest shortfall that the slopes at the centre can put a price on.
        self.near_miss = np.minimum(NEAR_MISS * np.abs(self._factor), 1)

    def slack(self, residual: Array) -> Array:
        """The slack at `residual`, whose last axis runs over the limits."""
        return self._factor * (self._curve(self.level + residual) - self._curve(self.level))

    def slope(self, residual: Array) -> Array:
        """The derivative of `slack`."""
        y = self.level + residual
        return self._factor * (1 / np.hypot(y, self._zone) + 1 / np.hypot(1 - y, self._top_zone))

    def applied(self, values: Array) -> Array:
        """The slacks of the limits' rows of `CommonSample.values`, by the delta method."""
        slack = values * self.slope(values[..., 0])[..., None]
        slack[..., 0] = self.slack(values[..., 0])
        return slack

    def residual(self, slack: Array) -> Array:
        """The inverse of `slack`, for a row of slacks for each design."""
        grid = TABLE[:, None] * np.minimum(self._zone, self._top_zone) * np.sign(self._factor)
        columns = zip(slack.T, self.slack(grid).T, grid.T, strict=True)
        return np.array([np.interp(*column) for column in columns]).T.reshape(slack.shape)

    def _curve(self, y: Array) -> Array:
        return np.arcsinh(y / self._zone) - np.arcsinh((1 - y) / self._top_zone)
