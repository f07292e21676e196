"""Looks beyond the local model: for other valleys, and for the edge of a plateau."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.solver.optimize.common_sample import CommonSample, error
from simroot.solver.optimize.design_problem import Design
from simroot.solver.optimize.surrogate import CLEAR_Z, TYPICAL_Z, Surrogate
from simroot.solver.optimize.trust_region import FIRST_SIZE, REPAIR, merit, shortfall

#: Each ray tries its parameters at these multiples of their size, or at the inverses. The steps
#: are close enough to land in a valley that is a third as wide as it is far.
MULTIPLES = 2 ** np.array([0.5, 1, 1.5, 2])
#: Where a ray ends on a bound further out than that, it also stops at these shares of the way.
TO_THE_BOUND = np.array([1 / 3, 2 / 3, 1])
#: A ray on a plateau goes on in strides of this factor: so many for a real parameter, whose units
#: may be anything, and so many for a count, which a model may need memory for.
STRIDE, REAL_STRIDES, WHOLE_STRIDES = 4, 10, 4
#: Rays that move all parameters at once: together, and in a few patterns of signs.
DIAGONALS = 3
#: The sizes of the samples on which two valleys are compared, until one is clearly lower.
COMPARISON_SIZES = (16, 32, 64)


@dataclass
class Ray:
    """Designs on a line from the centre, nearest first."""

    direction: Array
    distances: list[float] = field(default_factory=list)
    designs: list[Design] = field(default_factory=list)


class ValleyScan:
    """Runs rays from `centre` on one small common sample.

    Designs are compared by cost and penalty. While no design is known to meet the limits
    (`stuck`), they are compared by their shortfall alone.
    """

    def __init__(self, model: Surrogate, centre: Design, tolerance: float, stuck: bool) -> None:
        self._model, self._centre, self._stuck = model, centre, stuck
        self._slack = model.at(centre).slack
        self._tolerance = REPAIR * float(shortfall(self._slack)) if stuck else tolerance
        self._sample = CommonSample(model.evidence, max(FIRST_SIZE, model.sample.size // 4))

    def dip(self, former: Design | None) -> Design | None:
        """The lowest design that is clearly below the centre, or below a ridge on the way to it.

        It must also be below the floor of the `former` valley, or it may lead back there.
        """
        rays = self._rays()
        self._sample.run([self._centre, former, *(it for ray in rays for it in ray.designs)])
        if self._centre in self._sample.lost:
            return None
        for stride in range(REAL_STRIDES):
            whole = self._model.space.integer
            going = [it for it in rays if stride < WHOLE_STRIDES or not it.direction[whole].any()]
            self._sample.run(self._extended(ray) for ray in going if self._is_level(ray))
        dips = [dip for ray in rays for dip in self._dips(ray)]
        if former in self._sample.values:
            (floor,), (noise,) = self._rises([former])
            dips = [dip for dip in dips if dip[0] < floor - self._tolerance - TYPICAL_Z * noise]
        if dips:
            return min(dips)[1]
        designs = list(self._sample.values)
        rises, noise = self._rises(designs)
        lowest = int(np.argmin(rises))
        is_hinted = rises[lowest] < -self._tolerance - noise[lowest]
        return (
            designs[lowest]
            if is_hinted and self.is_lower(designs[lowest], self._tolerance)
            else None
        )

    def is_lower(self, design: Design, by: float = 0.0) -> bool:
        """Whether `design` is better than the centre by more than `by`, on fresh samples."""
        for size in COMPARISON_SIZES:
            self._sample = CommonSample(self._model.evidence, size)
            self._sample.run([self._centre, design])
            if self._sample.lost:
                return False
            (rise,), (noise,) = self._rises([design])
            if abs(rise + by) > TYPICAL_Z * noise or noise < self._tolerance / 2:
                break
        return bool(rise < -max(by, self._stuck * self._tolerance))

    def _rays(self) -> list[Ray]:
        """Rays both ways along each direction of the stencil, and along a few diagonals."""
        space, x = self._model.space, np.array(self._centre)
        sizes = np.maximum(np.abs(x), space.radius)
        bases = np.hstack([space.basis, space.region.basis(x, space.radius)])
        directions = list(np.unique(bases * np.tile(sizes, 2), axis=1).T)
        if x.size > 1:
            signs = np.random.default_rng(0).choice([-1, 1], (DIAGONALS, x.size))
            signs[0], signs[1] = 1, np.resize([1, -1], x.size)
            away = np.where(x < 0, -sizes, sizes)
            directions += list(np.unique(signs * signs[:, :1], axis=0) * away)
        rays = [Ray(way * direction) for direction in directions for way in (1, -1)]
        for ray in rays:
            shrinks = np.any((ray.direction * x < 0) & (np.abs(x) >= space.radius))
            distances = 1 - 1 / MULTIPLES if shrinks else MULTIPLES - 1
            if distances[-1] < (room := self._room(ray)) < np.inf:
                further = distances[-1] + TO_THE_BOUND * (room - distances[-1])
                distances = np.append(distances, further[further > MULTIPLES[0] * distances[-1]])
            for distance in distances:
                self._add(ray, distance)
        return rays

    def _room(self, ray: Ray) -> float:
        region = self._model.problem.region
        return float(region.room(np.array(self._centre), ray.direction[:, None])[0])

    def _add(self, ray: Ray, distance: float) -> Design | None:
        space = self._model.space
        x = np.array(self._centre) + min(distance, self._room(ray)) * ray.direction
        design = space.design(space.locate([tuple(x)])[0])
        if not design or design in (self._centre, *ray.designs):
            return None
        ray.distances.append(distance)
        ray.designs.append(design)
        return design

    def _extended(self, ray: Ray) -> Design | None:
        return self._add(ray, STRIDE * ray.distances[-1])

    def _is_level(self, ray: Ray) -> bool:
        """Whether nothing that matters has changed along the ray."""
        if not ray.designs or any(design in self._sample.lost for design in ray.designs):
            return False
        rises, noise = self._rises(ray.designs)
        return bool(np.all(np.abs(rises) <= self._tolerance + CLEAR_Z * noise))

    def _dips(self, ray: Ray) -> list[tuple[float, Design]]:
        """The designs on `ray` that are clearly lower than an earlier one, each with its rise."""
        designs = [design for design in ray.designs if design in self._sample.values]
        if not designs:
            return []
        rises, noise = self._rises(designs)
        ridges = np.maximum.accumulate(np.maximum(rises, 0))
        clear = ridges - rises > self._tolerance + CLEAR_Z * np.maximum(noise, np.median(noise))
        return [(rises[i], designs[i]) for i in np.flatnonzero(clear)]

    def _rises(self, designs: list[Design]) -> tuple[Array, Array]:
        """How much worse than the centre each design is, and the standard error of that."""
        values = self._model.observed([self._centre, *designs], self._sample)
        changes = values - values[0]
        slack = self._slack + changes[:, 1:, 0]
        # Each batch in turn moves the mean by its deviation, which gives the error of any function.
        costs = changes[:, 0, :1] + changes[:, 0] * (np.arange(values.shape[-1]) > 0)
        slacks = np.concatenate([slack[..., None], slack[..., None] + changes[:, 1:, 1:]], axis=2)
        slacks = slacks.transpose(0, 2, 1)
        # No saving makes up for missing a limit by more than the local model can repair.
        beyond_repair = np.any(slack < -self._model.link.near_miss, axis=1, keepdims=True)
        costs = np.where(beyond_repair, np.maximum(costs, 0), costs)
        levels = shortfall(slacks) if self._stuck else merit(self._model, costs, slacks)
        if not self._stuck:  # more slack at no more cost is a saving that has yet to be made
            gained = np.maximum(slacks, 0) - np.maximum(slacks[0], 0)
            levels -= (costs[:, :1] <= self._tolerance) * np.maximum(gained @ self._model.prices, 0)
        rises = levels[1:] - levels[0]
        return rises[:, 0], error(rises - rises[:, :1])


def endless(model: Surrogate, design: Design, suspects: Mask) -> Mask:
    """Those `suspects` with each stride of which the cost clearly falls, at no loss of slack."""
    found = np.zeros_like(suspects)
    for k in np.flatnonzero(suspects):
        sample, path = CommonSample(model.evidence, COMPARISON_SIZES[0]), [design]
        while len(path) < WHOLE_STRIDES:
            x = np.array(path[-1]) * np.where(np.arange(found.size) == k, STRIDE, 1)
            if model.problem.region.snapped(x) is None:
                break
            path.append(tuple(x.tolist()))
            sample.run(path)
            if sample.lost:
                break
            change = np.subtract(*model.observed(path[-2:][::-1], sample))
            doubt = TYPICAL_Z * error(change)
            if change[0, 0] >= -doubt[0] or np.any(change[1:, 0] < -doubt[1:]):
                break
        else:
            found[k] = True
    return found
