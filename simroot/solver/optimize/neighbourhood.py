"""The coordinates around the centre of an iteration, and the stencil that is run in them."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.solver.linear.stencil import BOUND_MARGIN, CRAMPED
from simroot.solver.optimize.common_sample import CommonSample
from simroot.solver.optimize.design_problem import Design
from simroot.solver.optimize.region import SOLVER_ERROR, Region

#: Times that a vertex where the model fails is drawn in, by `CRAMPED`, before that side is closed.
RETREATS = 3

Pair = tuple[int, int]


class Neighbourhood:
    """A point u stands for the design `centre + basis @ (radius * u)`.

    The stencil has two vertices on each direction: on opposite sides, or else both on the side
    where there is room. A direction has one vertex or none if there is no room for more.
    """

    def __init__(self, region: Region, centre: Design, radius: Array, directions: Array) -> None:
        self.region, self.integer, self.centre = region, region.integer, centre
        self._origin, self.directions = np.array(centre), directions
        self.basis = region.basis(self._origin, radius, directions)
        self._inverse = np.linalg.inv(self.basis)
        room = np.array([region.room(self._origin, way * self.basis) for way in (-1, 1)])
        #: Rows of how far a vertex may lie below the centre, and above it.
        self._room = np.where(self.integer, np.floor(room), BOUND_MARGIN * room)
        self._room[self._room < SOLVER_ERROR * radius] = 0
        widest = self._room.max(axis=0)
        self.radius = np.where(widest > 0, np.minimum(radius, widest), radius)
        #: Rows of the least and the greatest u, as far as failures of the model have shown.
        self.ends = np.where(widest > 0, [[-np.inf], [np.inf]], 0.0)

    @property
    def two_sided(self) -> Mask:
        """The directions with room for a vertex on each side."""
        return self._room.min(axis=0) >= CRAMPED * self.radius

    def design(self, u: Array) -> Design | None:
        """The design at `u`, rounded where it must be whole; `None` if it may not be run."""
        steps = u * self.radius
        x = self._origin + self.basis @ np.where(self.integer, np.round(steps), steps)
        low, high, near = self.region.low, self.region.high, SOLVER_ERROR * self.radius
        if np.any((x < low - near) | (x > high + near)):
            return None
        snapped = self.region.snapped(
            np.where(x < low + near, low, np.where(x > high - near, high, x))
        )
        return None if snapped is None else tuple(snapped.tolist())

    def locate(self, designs: Iterable[Design]) -> Array:
        """The u of each design, in rows."""
        x = np.array(list(designs), dtype=float).reshape(-1, self._origin.size)
        return (x - self._origin) @ self._inverse.T / self.radius

    def faces(self) -> tuple[Array, Array]:
        """The region in these coordinates, as rows of unit length and their ceilings."""
        rows, ceilings = self.region.faces
        turned = rows @ self.basis * self.radius
        length = np.linalg.norm(turned, axis=1)
        return turned / length[:, None], np.maximum(ceilings - rows @ self._origin, 0) / length

    def run_stencil(self, sample: CommonSample) -> list[list[Design]]:
        """Run the vertices, and return for each direction those at which the model worked."""
        for retreat in range(RETREATS + 1):
            vertices = [self._vertices(k) for k in range(self.radius.size)]
            sample.run(design for found in vertices for design in found)
            lost = [
                (k, step)
                for k, found in enumerate(vertices)
                for design, step in found.items()
                if design in sample.lost
            ]
            for k, step in lost:
                room = CRAMPED * abs(step) * (retreat < RETREATS)
                side, room = int(step > 0), np.floor(room) if self.integer[k] else room
                self._room[side, k] = min(self._room[side, k], room)
                self.ends[side, k] = np.sign(step) * self._room[side, k] / self.radius[k]
            if not lost:
                break
        return [[design for design in found if design in sample.values] for found in vertices]

    def corner(self, pair: Pair, slopes: Array) -> Design | None:
        """A design that moves along two directions: if possible the trade that saves more."""
        i, j = sorted(pair, key=lambda k: -abs(slopes[k]))
        down = -1 if slopes[i] > 0 else 1
        for first, second in ((down, -down), (-down, down), (down, down), (-down, -down)):
            u = np.zeros(self.radius.size)
            u[[i, j]] = first * self._step(i, first), second * self._step(j, second)
            if np.all(np.abs(u[[i, j]]) >= CRAMPED) and (design := self.design(u)):
                return design
        return None

    def _step(self, k: int, way: int) -> float:
        return float(min(self._room[int(way > 0), k] / self.radius[k], 1.0))

    def _vertices(self, k: int) -> dict[Design, float]:
        """The vertices on direction `k`, each with its signed distance."""
        below, above = self._step(k, -1), self._step(k, 1)
        places = [-below, above]
        if min(below, above) < CRAMPED * max(below, above):
            far = max(places, key=abs)
            places = [far, far * (2 if abs(far) * self.radius[k] < 2 and self.integer[k] else 0.5)]
        axis = np.eye(self.radius.size)[k]
        found = {self.design(place * axis): place * self.radius[k] for place in places}
        room = self._room[:, k] * (1 + SOLVER_ERROR)
        return {
            design: step
            for design, step in found.items()
            if design and design != self.centre and abs(step) <= room[int(step > 0)]
        }
