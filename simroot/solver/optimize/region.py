"""The designs that may be run: those within the bounds and the linear constraints."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simroot.core.arrays import Array, Mask

#: An excess below this share of a constraint's terms is rounding.
ROUNDING = 1e-12
#: A numerical optimizer may leave an excess of this share, which `snapped` takes back.
SOLVER_ERROR = 1e-6
#: Projections after which a design that is still outside is given up.
PROJECTIONS = 50


@dataclass(frozen=True)
class Region:
    """The x with `rows`·x <= `ceilings` and `low` <= x <= `high`, whole where `integer`."""

    rows: Array
    ceilings: Array
    low: Array
    high: Array
    integer: Mask

    @cached_property
    def faces(self) -> tuple[Array, Array]:
        """The rows and ceilings of the constraints, followed by those of the finite bounds."""
        axes = np.eye(self.low.size)
        rows = np.vstack([self.rows, axes, -axes])
        ceilings = np.concatenate([self.ceilings, self.high, -self.low])
        return rows[np.isfinite(ceilings)], ceilings[np.isfinite(ceilings)]

    @cached_property
    def equations(self) -> Mask:
        """The faces that have an opposite, with which they make an equation."""
        faces = np.column_stack(self.faces)
        return np.array([(faces == -face).all(axis=1).any() for face in faces], dtype=bool)

    def snapped(self, x: Array) -> Array | None:
        """`x` without its rounding errors, or `None` if it lies outside by more than those.

        Inequalities in real parameters hold to the last digit, so that the time between two
        ordered departures is never negative.
        """
        x = np.clip(np.where(self.integer, np.round(x), x), self.low, self.high) + 0.0
        if not self.rows.size:
            return x
        movable = self.rows * ~self.integer
        lenient = self.equations[: len(self.rows)] | ~movable.any(axis=1)
        size = np.abs(self.rows) @ np.abs(x) + np.abs(self.ceilings)
        for _ in range(PROJECTIONS):
            excess = self.rows @ x - self.ceilings
            broken = np.flatnonzero(excess > lenient * ROUNDING * size)
            if not broken.size:
                return x
            i = broken[0]
            if not movable[i].any() or excess[i] > SOLVER_ERROR * size.max():
                return None
            step = excess[i] + (not lenient[i]) * ROUNDING * size[i]
            x = np.clip(x - step * movable[i] / (movable[i] @ movable[i]), self.low, self.high)
        return None

    def nearest(self, x: Array) -> Array | None:
        """The design that differs least from `x`, in proportion; `None` if there is no design."""
        if (inside := self.snapped(x)) is not None:
            return inside
        from scipy.optimize import Bounds, LinearConstraint, milp

        # The unknowns are the design, and then how far each parameter moves.
        axes, count = np.eye(x.size), x.size
        rows = np.block([[self.rows, np.zeros_like(self.rows)], [axes, -axes], [-axes, -axes]])
        sizes = np.where(x != 0, np.abs(x), np.abs(x).max() or 1.0)
        found = milp(
            np.append(np.zeros(count), sizes.min() / sizes),
            constraints=LinearConstraint(rows, ub=np.concatenate([self.ceilings, x, -x])),
            bounds=Bounds(np.append(self.low, [0] * count), np.append(self.high, [np.inf] * count)),
            integrality=np.append(self.integer, [False] * count),
            options={"node_limit": 10_000},
        )
        return None if found.x is None else self.snapped(found.x[:count])

    def room(self, x: Array, directions: Array) -> Array:
        """How many times each column of `directions` can be added to `x`."""
        rows, ceilings = self.faces
        rates = rows @ directions
        rising = rates > ROUNDING * (np.abs(rows) @ np.abs(directions))
        size = np.abs(rows) @ np.abs(x) + np.abs(ceilings)
        slack = np.maximum(ceilings - rows @ x, 0) + ROUNDING * size / 2
        times = np.where(rising, slack[:, None] / np.where(rising, rates, 1), np.inf)
        return times.min(axis=0, initial=np.inf)

    def basis(self, x: Array, radius: Array, directions: Array | None = None) -> Array:
        """A direction for each parameter, along or straight off the faces within `radius` of `x`.

        This is Gauss-Jordan elimination, as in the reduced gradient method. Each face gets one
        pivot direction that leaves it, and the others slide along it. Whole multiples of the
        directions of the integer parameters give every whole-number design. It starts from the
        columns of `directions`, or else from the axes.
        """
        rows, ceilings = self.faces
        distances = np.maximum(ceilings - rows @ x, 0) / np.abs(rows * radius).max(axis=1)
        distances = np.where(self.equations, -1, distances.round(6))
        basis = np.eye(x.size) if directions is None else directions.copy()
        free = np.ones(x.size, dtype=bool)
        for i in np.argsort(distances, kind="stable")[: np.count_nonzero(distances < 1)]:
            pivot = self._eliminate(basis, rows[i], free, radius)
            while self.equations[i] and pivot != (
                again := self._eliminate(basis, rows[i], free, radius)
            ):
                pivot = again  # Euclid's algorithm, for an equation in whole numbers
            if pivot is not None:
                free[pivot] = False
        return basis

    def _eliminate(self, basis: Array, row: Array, free: Mask, radius: Array) -> int | None:
        """Make the directions slide along `row`, except for a `free` one, which is returned."""
        rates = row @ basis
        rates[np.abs(rates) <= ROUNDING * (np.abs(row) @ np.abs(basis))] = 0
        usable = free & (rates != 0)
        if not usable.any():
            return None
        if (real := usable & ~self.integer).any():
            pivot = int(np.argmax(np.abs(rates) * radius * real))
            multiples = rates / rates[pivot]
        else:
            pivot = int(np.lexsort([-radius, np.where(usable, np.abs(rates), np.inf)])[0])
            multiples = np.round(rates / rates[pivot]) * self.integer
        multiples[pivot] = 0
        basis -= np.outer(basis[:, pivot], multiples)
        return pivot
