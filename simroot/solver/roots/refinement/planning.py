"""Chooses the next iteration's sample sizes and stencil radius, and decides when to stop.

The centre's sample doubles, and then approaches the size that the tolerance needs in smaller steps.
The radius trades the noise of a difference against its bias: narrow on a smooth sample path, and as
wide as curvature allows on a rough one. The vertices get the sample that minimises the expected
cost of the whole run.
"""

from __future__ import annotations

import math

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.core.budget import OutOfBudget
from simroot.solver.linear.jacobian import STEEPENING, WIDEST_BEND
from simroot.solver.linear.stencil import Stencil
from simroot.solver.roots.refinement.local_model import LocalLinearModel, RefinementData
from simroot.solver.roots.refinement.root_estimate import relative_jacobian_error
from simroot.solver.roots.search.locating import Location
from simroot.stats.arithmetic import ratio

#: Replications behind a converged interval, at least.
FINAL_COUNT = 30
#: Squared skewness over replications at most: for a rare event, one over the events seen.
FINAL_SKEWNESS = 1 / 12
#: The relative error of the Jacobian behind a converged interval, at most.
FINAL_JACOBIAN_ERROR = 0.2
#: Standard errors by which the mean of the centres may be off its target at the end.
ON_TARGET = 4.5
#: Replications at a vertex, at least: the fewest that give some idea of the noise.
LEAST_SHARED = 4
#: On a smooth sample path, the vertices lie so many standard errors out.
ERRORS_OUT = 3.0
#: The radius grows at most by this factor in one iteration.
WIDENING = 4.0


class Planner:
    """The next iteration: its `stencil`, the `total` at its centre, and the `shared` part."""

    def __init__(self, data: RefinementData, location: Location) -> None:
        self._data = data
        self._radius, self._mixed = location.scale, location.scrambled
        self._widest = np.full(location.x.size, np.inf)
        self.aim_at(location.x)
        self.total = location.size
        self.shared = max(location.size // self.stencil.repeats.max(), LEAST_SHARED)
        #: For each parameter, the replications at the centres now, and by the end of the run.
        self.count = self.eventual = np.zeros(location.x.size)

    def aim_at(self, centre: Array) -> None:
        """Put the next stencil around `centre`."""
        self._centre = centre
        self.stencil = self.stencil_with(self._radius)

    def stencil_with(self, radius: Array) -> Stencil:
        """A stencil around the next centre, as near to `radius` as is safe."""
        data = self._data
        # Below the floor, a difference is lost in the rounding of the parameter itself.
        radius = np.maximum(np.minimum(radius, self._widest), 1e-12 * np.abs(self._centre))
        return Stencil(data.problem, self._centre, radius, data.pattern, self._mixed)

    def narrow(self, parameters: Mask, factor: float, for_good: bool) -> None:
        """Divide the radius of `parameters` by `factor`, and with `for_good` cap it there."""
        self._radius = np.where(parameters, self.stencil.radius / factor, self._radius)
        if for_good:
            self._widest = np.where(parameters, self._radius, self._widest)
        self.aim_at(self._centre)

    def affordable(self, left: int) -> tuple[int, int]:
        """`total` and `shared`, cut down to the replications that are `left`."""
        total, shared = max(self.total, self.shared), int(self.shared)
        vertices = self.stencil.vertex_count
        if total + shared * vertices > left:
            shared = shared * left // (total + shared * vertices)
            shared = shared if shared > 1 else 0
            total = left - shared * vertices
        if total < 1 or not (shared or self._data.stencils):
            raise OutOfBudget
        return total, shared

    def plan(self, model: LocalLinearModel, tolerance: Array, left: int) -> bool:
        """Plan the next iteration. Returns whether the stopping rule is already met."""
        fit, pool, data = model.fit, model.pool, self._data
        self.count = np.where(
            fit.sources.any(1), fit.sources @ pool.count, pool.count[data.partner]
        )
        # With no interval to go by, the standard error still hints at how much is missing.
        hint = ratio(ERRORS_OUT * fit.error, tolerance, np.inf) ** 2
        guess = np.where(fit.visible, np.clip(hint, 1.5, 3), 3)
        growth = np.where(fit.trusted, _growth_needed(model, tolerance), guess)
        eventual = self.count * np.maximum(growth, ratio(2 * fit.error, tolerance) ** 2)
        if np.isnan(eventual).any():
            raise ValueError(
                "The parameters or outputs are too large or too small to compute with. "
                "Choose units that put their sizes between 1e-30 and 1e30."
            )
        self.eventual = np.minimum(eventual, self.count + left)
        self._radius = self._next_radius(model, tolerance)
        self._mixed = bool(data.pattern.all() and model.jacobian.power.mean() > 1.5)
        self.aim_at(model.estimate)
        bounded = self._bounded(model, tolerance)
        self.total = _centre_size(self.count, growth)
        self.shared = self._vertex_size(model, bounded)
        exact = not data.spread.any()
        if not fit.visible.any() or exact and not (bounded & (fit.half_width <= tolerance)).all():
            self.total = max(self.shared, 2)
        inside = np.abs(fit.x - data.problem.clip(fit.x)) <= fit.half_width
        # Extrapolation is not enough: the pooled centres themselves must be on target.
        variance = np.diag(pool.covariance)
        on_target = (pool.residual**2 <= ON_TARGET**2 * variance) | (variance == 0)
        met = bool((bounded & inside & (growth <= 1)).all() and on_target.all())
        if (growth <= 1).all() and not met and not exact:
            self.total = max(self.total, int(self.count.min()) // 8)
        return met

    def _bounded(self, model: LocalLinearModel, tolerance: Array) -> Mask:
        """Where the last stencil contains the estimate, is not too wide, and gives a good slope."""
        fit, last = model.fit, self._data.stencils[-1]
        distance = np.abs(self._data.problem.clip(fit.x) - last.middle)
        holds = distance <= 1.01 * last.radius + fit.error
        loosest = np.where(model.jacobian.power > 0, 2, 5) * self.stencil.radius
        snug = last.radius <= np.where(fit.error > 0, loosest, np.maximum(tolerance, loosest))
        return fit.trusted & holds & snug & (fit.jacobian_error <= FINAL_JACOBIAN_ERROR)

    def _next_radius(self, model: LocalLinearModel, tolerance: Array) -> Array:
        """Narrow where common random numbers make differences exact, and otherwise wide."""
        fit, jacobian, data = model.fit, model.jacobian, self._data
        last = np.minimum(self._radius, WIDENING * data.stencils[-1].radius)
        visible = self._visible_move(model)[:, None]

        def radius_for(slope: Array) -> Array:
            return ratio(visible, slope, np.inf).min(0)

        wide = radius_for(np.abs(jacobian.value) * jacobian.clear)
        narrow = np.maximum(ERRORS_OUT * fit.error, np.abs(model.estimate - data.centres[-1].x))
        # Coupled outputs can all but cancel, and the direction in which they do needs more room.
        coupled = data.pattern.sum(0) > 1
        needed = np.where(fit.visible, np.minimum(narrow, WIDENING * wide), 2 * last)
        chosen = np.where(jacobian.power > 0, np.maximum(wide, needed * coupled), narrow)
        straight = ratio(WIDEST_BEND, jacobian.bend.max(0), np.inf)
        chosen = np.maximum(np.minimum(chosen, straight), np.minimum(fit.error, tolerance / 2))

        # Widen until a slope is significant, but no further than its estimate suggests.
        faint = radius_for(np.sqrt(np.maximum(jacobian.value**2 - jacobian.noise, 0)))
        safe = radius_for(np.abs(jacobian.value) + np.sqrt(jacobian.noise))
        chosen = np.where(
            jacobian.clear.any(0), chosen, np.clip(faint, last, np.maximum(2 * last, safe))
        )

        share = np.maximum(np.sqrt(ratio(STEEPENING, jacobian.steepening)), 0.4)
        self._widest = np.where(jacobian.inflected, share * jacobian.radius, self._widest)
        return np.clip(chosen, last / WIDENING**2, WIDENING * last)

    def _visible_move(self, model: LocalLinearModel) -> Array:
        """How far a vertex should move an output whose sample path is rough.

        Far enough to stand out from the noise of a replication, and short of the extremes seen,
        near which the output flattens. The powers balance the slope's noise against its bias,
        so that a longer run pays for a more local slope.
        """
        least, most, pool = self._data.least, self._data.most, model.pool
        noise, replications = np.sqrt(np.diag(pool.covariance) * pool.count), self.eventual.max()
        room = np.where(least * most < 0, ratio(least * most, least - most), np.inf)
        events = replications * ratio(room, noise, np.inf) ** 2
        share = np.clip(2.2 / events ** (1 / 6), 0.3, 1.0)
        move = np.minimum(noise * min(1.5, 5 / replications**0.25), share * room)
        return np.where(move > 0, move, np.inf)

    def _vertex_size(self, model: LocalLinearModel, bounded: Mask) -> int:
        """The replications at each vertex, or zero if the Jacobian is good enough."""
        fit, stencil, data = model.fit, self.stencil, self._data
        if not data.spread.any():
            return 0 if bounded.all() else 2
        largest = max(r.size * r.repeats.max() for r in data.stencils) / stencil.repeats.max()
        # The slope is best measured late, when the centre has settled.
        horizon = np.minimum(self.eventual, 3 * (self.count + self.total))
        late = horizon.max() >= self.eventual.max()
        size = _cheapest_size(
            model, stencil, horizon, FINAL_JACOBIAN_ERROR * (0.85 if late else 1.4)
        )
        size = min(size, max(largest, self.total / stencil.repeats.max()))
        least = max(LEAST_SHARED, 0.01 * self.total / stencil.vertex_count)
        if bounded.all():
            return math.ceil(size) if size >= max(least, largest / 8) else 0
        if not fit.visible.all():
            least = 1.5 * largest
        elif late and (fit.jacobian_error > FINAL_JACOBIAN_ERROR).any():
            least = max(least, largest / 4)
        return math.ceil(max(size, least))


def _growth_needed(model: LocalLinearModel, tolerance: Array) -> Array:
    """For each parameter, the factor by which its sample must grow before it has converged."""
    fit, pool = model.fit, model.pool
    sound = np.maximum(FINAL_COUNT / pool.count, np.minimum(pool.skewness / FINAL_SKEWNESS, 4))
    narrow = ratio(fit.half_width, tolerance, np.inf) ** 2
    return np.maximum(narrow, ((fit.inverse != 0) * sound).max(1))


def _centre_size(count: Array, growth: Array) -> int:
    """Double the sample, but take smaller steps near the end so as not to overshoot."""
    missing = count * np.minimum(growth - 1, 2)
    missing = np.where(missing > count / 10, np.minimum(0.8 * missing, count), missing)
    return math.ceil(max(missing.max(), count.min() / 100, 2))


def _cheapest_size(
    model: LocalLinearModel, stencil: Stencil, wanted: Array, loosest: float
) -> float:
    """The replications at each vertex that minimise the run's cost, with `wanted` at centres.

    A relative error r in the Jacobian widens the interval, which costs a share 6r² more
    replications at the centres. It costs more still if the run must wait for the widest of several
    intervals.
    """
    fit, jacobian = model.fit, model.jacobian
    gain = (stencil.radius / jacobian.radius) ** jacobian.power * stencil.repeats
    now, unit = (
        relative_jacobian_error(variance, model.pool, fit.inverse, fit.error, jacobian.radius) ** 2
        for variance in (jacobian.noise + jacobian.staleness, jacobian.unit_noise / gain)
    )
    rivals = np.sum(wanted * (1 + 4 * np.sqrt(now)) >= wanted.max())
    unluckiest = 0.8 * math.sqrt(2 * math.log(max(rivals, 1)))  # the expected largest of so many
    errors = np.geomspace(0.005, loosest, 48)[:, None]
    cost = stencil.vertex_count * unit / errors**2
    cost += wanted * (6 * errors**2 + 2 * unluckiest * errors)
    best = errors[cost.argmin(0), 0]
    return float((unit * (1 / best**2 - ratio(1.0, now, np.inf)).clip(0)).max())
