"""Minimizes a local model within its trust region. Nothing is simulated here."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.solver.optimize.design_problem import Design
from simroot.solver.optimize.surrogate import Surrogate

#: What a unit of shortfall weighs against the cost's change across the stencil: enough to come
#: first, and little enough for the quadratic programs to stay well conditioned.
PENALTY = 1e3
#: The same for a cost above the cap, which comes before any shortfall.
BARRIER = 1e7
#: A shortfall below this is the numerical optimizer's error.
NEGLIGIBLE = 1e-5
#: Real steps stay so far inside a linear inequality, in radii, so that rounding cannot cross it.
INSIDE = 1e-9
#: The step of a numerical derivative, in radii.
DELTA = 1e-5
#: Whole-number moves that are all evaluated. Of more, only the most promising few are.
MOVES_EVALUATED, MOVES_SHORTLISTED = 250, 24
#: The most moves in one descent, for each parameter. Longer ways are left to the relaxed problem.
MOST_MOVES = 4
#: A point that will be rounded need only be found to this share of a whole step's cost.
ROUGHLY = 0.01
#: With whole and real parameters, so many of the roundings that are most in doubt are reversed.
ROUNDINGS_REVERSED = 3


@dataclass
class Minimizer:
    """Finds the cheapest point whose slacks are not negative, or else the one that comes closest.

    `predict` gives a cost and slacks for rows of points. A negative slack is a shortfall, counted
    in `units`. The cost stays below `cap`, and no coordinate exceeds `reach`.
    """

    model: Surrogate
    predict: Callable[[Array], tuple[Array, Array]]
    reach: float
    units: Array | float = 1.0
    cap: float = np.inf

    def __post_init__(self) -> None:
        self._space = space = self.model.space
        self._whole, self._scale = space.integer, self.model.cost_step
        self._rows, self._ceilings = space.faces()
        steps = self.reach * space.radius
        reach = np.where(self._whole, np.ceil(steps - NEGLIGIBLE), steps)
        self._box = np.clip(space.ends, -reach / space.radius, reach / space.radius)
        self._base = self.model.surface(np.zeros((1, reach.size)))[0, 0, 0]
        axes = np.eye(reach.size)
        #: The faces of the region and of the box together.
        self._walls = np.vstack([self._rows, -axes, axes]).T
        self._heights = np.concatenate([self._ceilings, -self._box[0], self._box[1]])

    def best(self, *hints: Design) -> Design:
        """The best design, found from the best of those that were run and of the `hints`."""
        designs = [*hints, *self.model.anchors, *self.model.designs]
        points = self._space.locate(designs)
        known = int(np.argmin(self.values(points)))
        start = points[known]
        found: list[Design | None] = [designs[known]]
        if self._whole.any() and not self._is_small:
            relaxed = self._relaxed(start, np.ones_like(self._whole))
            found += map(self._settled, self._rounded(relaxed, start))
        best = self.ranked(found)[0]
        if best == designs[known] or not self._whole.all():
            best = self.ranked([best, self._settled(start)])[0]
        return best

    def neighbours(self, design: Design) -> list[Design]:
        """The designs a whole-number move away, best first, each with its real parameters tuned."""
        (u,) = self._space.locate([design])
        if not self._whole.any():
            return []
        if self._whole.all():
            return self.ranked(map(self._space.design, self._moved(u)))
        return self.ranked(self._space.design(self._polished(it)) for it in u + self._singles)

    def ranked(self, designs: Iterable[Design | None]) -> list[Design]:
        """Those of `designs` that may be run, best first."""
        usable = [it for it in dict.fromkeys(designs) if it and it not in self.model.sample.lost]
        values = self.values(self._space.locate(usable))
        return [usable[i] for i in np.argsort(values, kind="stable")]

    def cost(self, design: Design) -> float:
        """The cost of `design`, as `predict` gives it."""
        return float(self.predict(self._space.locate([design]))[0][0])

    def shortfall(self, design: Design) -> float:
        """How far the worst slack of `design` is below zero."""
        return float(self._shortfall(self.predict(self._space.locate([design]))[1])[0])

    def values(self, u: Array) -> Array:
        """The penalized cost of each row of `u`."""
        outside = np.max(u @ self._walls - self._heights, axis=1)
        return self._penalized(*self.predict(u)) + PENALTY * BARRIER * _excess(outside)

    def _shortfall(self, slack: Array) -> Array:
        slack = np.where(slack > -NEGLIGIBLE, 0.0, slack)
        return np.max(-slack / self.units, axis=1, initial=0.0)

    def _penalized(self, cost: Array, slack: Array) -> Array:
        shortfall, over = self._shortfall(slack), _excess((cost - self.cap) / self._scale)
        penalty = PENALTY * (shortfall + (shortfall > 0)) + BARRIER * over
        return (cost - self._base) / self._scale + penalty

    def _relaxed(self, start: Array, free: Mask) -> Array:
        """The best point if the `free` coordinates are real, by sequential quadratic programming.

        The last unknown is the shortfall, so that there is always a feasible point.
        """
        from scipy.optimize import minimize

        free = free & (self._box[0] < self._box[1])
        if not free.any():
            return start
        stencil = np.vstack([np.zeros(start.size), DELTA * np.eye(start.size)[free]])
        moved = (np.abs(self._rows[:, free]) > NEGLIGIBLE).any(axis=1)
        inside = INSIDE * ~self._space.region.equations
        rows, ceilings = self._rows[moved], (self._ceilings - inside)[moved]

        # Under a cap the shortfall is what is minimized, and its scale must suit the first steps.
        weight = 1.0 if self.cap < np.inf else PENALTY
        damping = PENALTY / weight

        def point(z: Array) -> Array:
            u = start.copy()
            u[free] = z[:-1]
            return u

        @lru_cache(maxsize=1)
        def table(key: bytes) -> tuple[Array, Array]:
            """The objective and then the constraints, and their derivatives."""
            z = np.frombuffer(key)
            u = point(z) + stencil
            cost, slack = self.predict(u)
            columns = [(cost - self._base) / self._scale / damping, slack, ceilings - u @ rows.T]
            columns += [(self.cap - cost) / self._scale] if self.cap < np.inf else []
            found = np.column_stack(columns)
            relief = np.zeros(found.shape[1])
            relief[0], relief[1 : 1 + slack.shape[1]] = 1, self.units / weight
            slopes = np.vstack([(found[1:] - found[0]) / DELTA, relief])
            return found[0] + z[-1] * relief, np.ascontiguousarray(slopes.T)

        lattice = 1 / self._space.radius[self._whole].max() if self._whole[free].any() else 0.0
        first = np.clip(start, *self._box)[free]
        shortfall = self._shortfall(self.predict(start[None])[1]) * weight
        with warnings.catch_warnings(action="ignore"):  # a step was clipped to the box
            found = minimize(
                lambda z: table(z.tobytes())[0][0],
                np.append(first, shortfall),
                jac=lambda z: table(z.tobytes())[1][0].copy(),
                method="SLSQP",
                bounds=[*self._box.T[free], (0, None)],
                constraints={
                    "type": "ineq",
                    "fun": lambda z: table(z.tobytes())[0][1:],
                    "jac": lambda z: table(z.tobytes())[1][1:],
                },
                options={"maxiter": 40, "ftol": max(NEGLIGIBLE / 2, ROUGHLY * lattice)},
            )
        return point(found.x) if np.isfinite(found.x).all() else start

    @property
    def _is_small(self) -> bool:
        """Whether one whole-number move leads from the centre to any point of the box."""
        steps = self._box * self._space.radius
        return bool(self._whole.all() and self._whole.size < 4 and np.abs(steps).max() <= 2)

    def _settled(self, u: Array) -> Design | None:
        """The design that `u` leads to, by tuning its real parameters and moving its whole ones."""
        u = self._polished(u)
        return self._space.design(self._descended(u) if self._whole.any() else u)

    def _polished(self, u: Array) -> Array:
        return self._relaxed(u, ~self._whole)

    def _rounded(self, u: Array, start: Array) -> Iterator[Array]:
        """The ways to round `u` that differ from `start` in some whole number."""
        radius, whole = self._space.radius, self._whole
        nearest = np.where(whole, np.round(u * radius) / radius, u)
        off = (u - nearest) * radius
        doubtful = np.argsort(-np.abs(off))[: 0 if whole.all() else ROUNDINGS_REVERSED]
        steps = np.diag(np.sign(off) / radius)
        for point in (nearest, *(nearest + steps[k] for k in doubtful if abs(off[k]) > NEGLIGIBLE)):
            if np.any(np.abs(point - start)[whole] * radius[whole] > 0.5):
                yield point

    def _descended(self, u: Array) -> Array:
        """Make the best whole-number move, for as long as one helps."""
        lost = self._space.locate(self.model.sample.lost)
        for _ in range(MOST_MOVES * u.size):
            points = np.vstack([u, self._moved(u)])
            failed = (np.abs(points[:, None] - lost) < NEGLIGIBLE).all(axis=2).any(axis=1)
            values = np.where(failed, np.inf, self.values(points))
            if not values.min() < values[0] - 1e-9 * (1 + abs(values.min())):
                break
            u = points[np.argmin(values)]
        return u

    def _moved(self, u: Array) -> Array:
        """The points one move from `u`. Many moves are screened as if their steps added up."""
        moves = _moves(int(self._whole.sum()))
        if len(moves) > MOVES_EVALUATED:
            singles = u + self._singles
            room = self._heights - u @ self._walls + NEGLIGIBLE
            blocked = (self._climbs > room[:, None]).any(axis=0)
            predicted = self.predict(np.vstack([u, singles]))
            cost, slack = (it[0] + moves @ (it[1:] - it[0]) for it in predicted)
            values = np.where(blocked, np.inf, self._penalized(cost, slack))
            moves = moves[np.argpartition(values, MOVES_SHORTLISTED)[:MOVES_SHORTLISTED]]
        return u + moves @ self._singles

    @cached_property
    def _climbs(self) -> Array:
        """For each wall, how far each move goes toward it."""
        return (self._singles @ self._walls).T @ _moves(int(self._whole.sum())).T

    @cached_property
    def _singles(self) -> Array:
        """A step up of each integer, and then a step down of each."""
        steps = np.diag(1 / self._space.radius)[self._whole]
        return np.vstack([steps, -steps])


def _excess(amount: Array) -> Array:
    return np.where(amount > NEGLIGIBLE, 1 + amount, 0.0)


@lru_cache(maxsize=8)
def _moves(count: int) -> Array:
    """The moves of `count` integers, as how many of each of `Minimizer._singles` they take.

    A few integers make every move of up to two steps each. More of them make single steps, pairs
    of steps and trades of two for one, and up to a dozen make triples as well.
    """
    if 5**count <= MOVES_EVALUATED:
        moves = np.array(list(itertools.product(range(-2, 3), repeat=count)))
    else:
        axes = np.eye(count)
        steps = np.vstack([axes, -axes])
        pairs = (steps[:, None] + steps).reshape(-1, count)
        trades = (2 * steps[:, None] + steps).reshape(-1, count)
        triples = (pairs[:, None] + steps).reshape(-1, count) if count <= 12 else steps
        moves = np.unique(np.vstack([steps, pairs, trades, triples]), axis=0)
    moves = moves[moves.any(axis=1)]
    return np.hstack([np.maximum(moves, 0), np.maximum(-moves, 0)]).astype(float)
