"""A model as the paper assumes it: increasing, well scaled, and defined everywhere."""

from __future__ import annotations

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.errors import ModelError
from simroot.solver.roots.paper.frame import Frame
from simroot.solver.sampler import Sampler
from simroot.stats.moments import RunningMoments

#: The model is run only within this many units of the centre. That is ample for a root, and keeps a
#: plateau from leading one solution so far off that it spoils the average.
BOX_RADIUS = 8.0
#: The way to a failed probe is halved this often before that side is given up.
RETREATS = 4


class SamplePath:
    """The paper's ȳ(x, ω) - γ for one ω, as a function of the offset from `centre`, in units.

    The model runs only in a box: within the bounds, near the centre and short of any failure.
    Outside it the path goes on with a slope of one, so that every path has a root, and a root
    beyond a bound pulls on the average as hard as one inside.
    """

    def __init__(self, sampler: Sampler, frame: Frame, centre: Array, size: int) -> None:
        self.centre = centre
        self._sampler, self._frame = sampler, frame
        self._blocks = sampler.fresh(size)
        radius = BOX_RADIUS * np.maximum(frame.unit, frame.scale)
        self._low = sampler.problem.clip(centre - radius)
        self._high = sampler.problem.clip(centre + radius)
        self._outcomes: dict[bytes, RunningMoments | ModelError] = {}

    def __call__(self, offset: Array) -> Array:
        """The image of a point. The centre must be `usable`, as the last retreat ends there."""
        wanted, retreats = self.point(offset), 0
        while not self.usable(x := np.clip(wanted, self._low, self._high)):
            retreats += 1
            failed_at = (self.centre + x) / 2 if retreats <= RETREATS else self.centre
            self._low = np.where(x < self.centre, failed_at, self._low)
            self._high = np.where(x > self.centre, failed_at, self._high)
        return self._frame.offset(self.moments(x).residual) + (wanted - x) / self._frame.unit

    @property
    def noisy(self) -> Mask:
        """The outputs whose replications have differed at some point of the path."""
        samples = [found for found in self._outcomes.values() if isinstance(found, RunningMoments)]
        return ~np.all([moments.constant for moments in samples], axis=0)

    def point(self, offset: Array) -> Array:
        """The parameter values at an offset."""
        return self.centre + offset * self._frame.unit

    def usable(self, x: Array) -> bool:
        """Whether the model runs at `x`, with every output defined."""
        outcome = self._outcome(x)
        return isinstance(outcome, RunningMoments) and bool(np.isfinite(outcome.residual).all())

    def moments(self, x: Array) -> RunningMoments:
        """The replications at a point that matters, so that a failure there ends the run."""
        outcome = self._outcome(x)
        if isinstance(outcome, ModelError):
            raise outcome
        return outcome

    def _outcome(self, x: Array) -> RunningMoments | ModelError:
        key = x.tobytes()
        if key not in self._outcomes:
            (self._outcomes[key],) = self._sampler.moments([(x, self._blocks)])
        return self._outcomes[key]
