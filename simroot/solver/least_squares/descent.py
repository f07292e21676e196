"""From one start to the nearest best fit: Gauss–Newton steps on samples that grow.

Each iteration linearises the model on fresh random numbers. While the step promises more than noise
could, a line search takes it and the sample stays small. Once it does not, the sample grows, until
the simulation adds little to the data's own noise.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simroot.core.arrays import Array
from simroot.errors import ModelError
from simroot.solver.least_squares.inference import Inference
from simroot.solver.least_squares.linearisation import (
    RELATIVE_SCALE,
    Linearisation,
    Round,
    least_replications,
)
from simroot.solver.least_squares.observed import ObservedFigures
from simroot.solver.least_squares.precision import (
    FitRule,
    jacobian_shortfall,
    replications_wanted,
)
from simroot.solver.least_squares.secants import (
    PointSample,
    Secant,
    principal_axes,
    run_secants,
    sample_points,
)
from simroot.solver.sampler import Sampler

#: Replications for each axis, and at least so many at the centre, while the fit is far off.
FIRST_SECANT, FIRST_CENTRE = 3, 6
#: Replications for each axis once the fit is near. Its length is chosen to make these enough.
USUAL_SECANT = 12
#: A sample grows at most so many times at once, so that a large one is centred well.
GROWTH = 6
#: An axis reaches at most this share of a parameter's size, unless that shows no effect.
RELATIVE_SPAN = 0.5
#: With no effect it grows by the first factor an iteration, up to the second times the start.
SPAN_GROWTH, WIDEST_SPAN = 4.0, 100.0
#: An axis moves the figures by at least so many standard errors: across the interval.
LEAST_SIGNAL = 3.0
#: The second difference, over the first, at which a secant is off by about 5%.
WIDEST_BEND = 0.3
#: A step is at most so many scales long, which multiplies a parameter by about five.
LONGEST_STEP = 6.0
#: The lengths that a line search tries, as shares of the trust radius.
STEP_SHARES = (1.0, 1 / 4, 1 / 16)
#: A step goes at most this share of the way to a bound, at which models tend to be singular.
TOWARD_BOUND = 0.9
#: Zero is treated as a bound until a parameter is below this share of its start.
NEAR_ZERO = 0.05
#: A fall in the misfit by less than this share is not worth a line search.
SLIGHT_GAIN = 0.05
#: A prediction may be off by so many squared standard errors through curvature.
CURVATURE_ERROR = 0.1
#: After so many steps the sample doubles, so that a search cannot follow noise for ever.
STEPS_PER_SIZE = 12
#: A p-value so small that more replications will not turn it into a fit.
CLEAR_MISMATCH = 1e-5
#: Times that the axes are shortened after the model failed on one, before the failure is raised.
RETREATS = 6


@dataclass(frozen=True)
class Stage:
    """Where a descent stands after an iteration."""

    inference: Inference
    #: Whether the search is over, so that only precision is still to be gained.
    settled: bool
    #: Whether the linearisation holds at the estimate, so that the intervals do.
    located: bool
    finished: bool


class Descent:
    """The state of the search from one start."""

    def __init__(self, sampler: Sampler, data: ObservedFigures, start: Array) -> None:
        problem = sampler.problem
        self._sampler, self._data, self._problem, self._x = sampler, data, problem, start
        width = problem.high - problem.low
        size = np.where(problem.start != 0, np.abs(problem.start), np.minimum(width, 1.0))
        self._widest = np.where(np.isfinite(width), width, WIDEST_SPAN * size)
        self._span = np.minimum(np.where(start != 0, np.abs(start), size), width) / SPAN_GROWTH
        self._information = np.zeros((start.size, start.size))
        self._signal, self._trust, self._steps = math.inf, LONGEST_STEP, 0
        self._sizes, self._total = np.full(start.size, FIRST_SECANT), FIRST_CENTRE
        self._failed_at = np.full(start.size, np.inf)  # spans at which the model last ran
        self._rounds: list[Round] = []
        self._fallback: Array | None = None  # the last centre at which the model ran
        self._latest: Linearisation | None = None

    def stages(self, rule: FitRule) -> Iterator[Stage]:
        """Iterate until `rule` is met. A later call carries on, toward a stricter rule."""
        while True:
            local = self._latest = self._latest or self._linearise()
            problem = self._problem
            step = local.step(problem.low, problem.high, self._trust)
            inference = Inference(local, step, problem, rule.confidence)
            noise = _noise(inference)
            bold = local.step(*self._room(), self._trust, explore=True)
            promise = local.misfit() - local.misfit(bold)
            far = promise > max(_zone(local, noise), SLIGHT_GAIN * local.misfit())
            widening = self._choose_spans(local)
            enough = local.count >= least_replications(local.residual.size)
            settled = enough and not far and not widening
            located = settled and _holds(local, step, noise)
            wanted = replications_wanted(inference, rule) if enough else math.inf
            shortfall = jacobian_shortfall(inference)
            hopeless = settled and inference.mismatched and inference.p_value < CLEAR_MISMATCH
            finished = hopeless or located and local.count >= wanted and shortfall.max() <= 1
            yield Stage(inference, settled, located or hopeless, bool(finished))
            if finished:
                return
            if far:
                self._line_search(local)
            elif not widening:
                self._move(local, step)
            self._rounds = [
                it for it in self._rounds if _holds(local, self._x - it.centre.x, noise)
            ]
            self._plan(local, wanted, shortfall, grow=not far and not widening)
            self._latest = None

    def _linearise(self) -> Linearisation:
        """Run an iteration's replications. Where the model fails, draw back and try again."""
        for _ in range(RETREATS):
            low, high = self._bounds()
            axes = principal_axes(
                self._information, self._signal, self._span, self._x - low, high - self._x
            )
            sizes, total = self._affordable()
            centre, secants = run_secants(self._sampler, self._x, axes, sizes, total)
            if isinstance(centre, ModelError):
                if self._fallback is None or np.array_equal(self._fallback, self._x):
                    raise centre
                failure, self._x = centre, (self._x + self._fallback) / 2
                continue
            self._fallback = self._x
            if sound := [it for it in secants if isinstance(it, Secant)] * all(
                isinstance(it, Secant) for it in secants
            ):
                self._rounds.append(Round(centre, sound))
                widest = np.maximum(self._widest, self._span)
                return Linearisation(self._rounds, self._data, widest)
            for axis, secant in zip(axes, secants, strict=True):
                if isinstance(secant, ModelError):
                    failure, reach = secant, np.abs(axis.half)
                    blamed = reach / self._span >= np.max(reach / self._span) / 2
                    self._span = np.where(blamed, reach / SPAN_GROWTH, self._span)
                    self._failed_at = np.where(blamed, self._span, self._failed_at)
        raise failure

    def _affordable(self) -> tuple[list[int], int]:
        """The planned sample, or most of what the budget has left if that is still worth having."""
        total = max(self._total, self._sizes.sum())
        share = self._sampler.remaining / (total + 2 * self._sizes.sum())
        if not 1 / GROWTH < share < 1:
            share = 1.0
        return np.maximum(share * self._sizes, 2).astype(int).tolist(), int(share * total)

    def _bounds(self) -> tuple[Array, Array]:
        """The bounds, with zero as one more: few models run with a parameter's sign changed."""
        low, high, start = self._problem.low, self._problem.high, self._problem.start
        clear = self._x * start > NEAR_ZERO * start**2
        return (
            np.where(clear & (start > 0), np.maximum(low, 0), low),
            np.where(clear & (start < 0), np.minimum(high, 0), high),
        )

    def _room(self) -> tuple[Array, Array]:
        """How far the centre may move."""
        low, high = (self._x + TOWARD_BOUND * (end - self._x) for end in self._bounds())
        return low, high

    def _choose_spans(self, local: Linearisation) -> bool:
        """Set how far the next axes may reach. Returns whether one is still too short."""
        alone = LEAST_SIGNAL / np.sqrt(np.diag(local.information))
        before, size = self._span, RELATIVE_SPAN * np.abs(self._x)
        wider = np.minimum(np.maximum(size, 3 * alone), SPAN_GROWTH * before)
        self._span = np.minimum(wider, np.minimum(np.maximum(self._widest, size), self._failed_at))
        return bool(np.any((alone > SPAN_GROWTH * before) & (self._span > before)))

    def _move(self, local: Linearisation, step: Array) -> None:
        """Take a step that is too small to test, as far as the axes reached."""
        reach = np.max(np.abs(step) / np.maximum(self._span, RELATIVE_SCALE * np.abs(local.x)))
        self._x = np.clip(local.x + step / max(reach, 1), *self._room())

    def _line_search(self, local: Linearisation) -> None:
        """Try steps of several lengths on common random numbers, and move by the best."""
        x, (low, high) = self._x, self._room()
        longest = np.linalg.norm(local.step(low, high, self._trust, explore=True) / local.scale)
        trials: list[tuple[float, Array]] = []
        for share in STEP_SHARES:
            step = local.step(
                low, high, share * self._trust if share == 1 else share * longest, True
            )
            trials.append((share, x + step))
            if share == 1:
                # A parameter that acts through its logarithm is better moved by a factor.
                free = local.step(*self._free_room(), self._trust, explore=True)
                factor = np.exp(np.clip(np.nan_to_num(free / x), -1.6, 1.6))
                trials.append((share, np.where(np.abs(x) >= local.scale, x * factor, x + free)))
        blocks = self._sampler.fresh(int(self._sizes.min()) + 1)
        points = [x, *(np.clip(point, low, high) for _, point in trials)]
        here, *others = sample_points(self._sampler, [(point, blocks) for point in points])
        if isinstance(here, ModelError):
            raise here
        misfits = [_misfit_beside(local, here, other) for other in others]
        best = int(np.argmin(misfits))
        if misfits[best] < (1 - SLIGHT_GAIN / 4) * local.misfit():
            self._x, self._steps = points[best + 1], self._steps + 1
            self._trust = min(max(4 * trials[best][0] * longest, self._trust / 4), LONGEST_STEP)
        else:
            self._trust, self._steps = longest * STEP_SHARES[-1], 0

    def _free_room(self) -> tuple[Array, Array]:
        """The bounds for a step that is taken as a factor, and so cannot reach zero."""
        low, high = self._room()
        scalable = np.abs(self._x) > 0
        return (
            np.where(scalable & (self._x > 0) & (self._problem.low <= self._x / 5), -np.inf, low),
            np.where(scalable & (self._x < 0) & (self._problem.high >= self._x / 5), np.inf, high),
        )

    def _plan(self, local: Linearisation, wanted: float, shortfall: Array, grow: bool) -> None:
        """Choose the next iteration's axes and sample sizes."""
        self._information = local.information
        per_replication = np.sum((local.deviations @ local.whiten.T) ** 2) / local.degrees
        # Even with no help from common random numbers, this signal stands out in a usual sample.
        signal = math.sqrt(per_replication) / 2
        pooled = local.sizes.reshape(-1, self._x.size).sum(0)
        if not grow:
            left = math.sqrt(local.misfit()) * WIDEST_BEND
            self._signal = max(signal, min(left, 4 * signal), LEAST_SIGNAL)
            if self._steps % STEPS_PER_SIZE == 0 and self._trust < LONGEST_STEP:
                self._sizes, self._total = 2 * self._sizes, 2 * self._total
            return
        needed = pooled * shortfall
        if local.count >= least_replications(local.residual.size):
            bend = local.relative_bend(self._signal)
            shorter = min(math.sqrt(needed.max() / USUAL_SECANT), WIDEST_BEND / max(bend, 1e-9))
            signal = min(signal, self._signal * min(shorter, 2))
            needed = needed * max(self._signal / max(signal, LEAST_SIGNAL), 1) ** 2
        self._signal, self._trust = max(signal, LEAST_SIGNAL), LONGEST_STEP
        kept = sum(len(each.centre.rows) for each in self._rounds)
        kept_sizes = np.sum([[len(it.rises) for it in each.secants] for each in self._rounds], 0)
        least = least_replications(local.residual.size)
        goal = max(min(1.1 * wanted, GROWTH * local.count), least)
        sizes = np.clip(1.3 * needed, USUAL_SECANT, GROWTH * pooled) - kept_sizes
        self._sizes = np.maximum(np.ceil(sizes), FIRST_SECANT).astype(int)
        self._total = math.ceil(max(goal - kept, local.count / 4))


def _noise(inference: Inference) -> float:
    """The estimate's variance, in the units in which the weights expect it to be 1."""
    local = inference.local
    free = max(local.x.size - local.flat_directions.shape[1], 1)
    covariance = inference.simulation_covariance
    noise = float(np.sum(local.information * covariance)) / free
    return max(noise, 1e-6) if local.data.bare else noise + 1


def _zone(local: Linearisation, noise: float) -> float:
    """The squared length, in standard errors, up to which a step may well be noise."""
    return noise * (2 * local.x.size + 4)


def _holds(local: Linearisation, step: Array, noise: float) -> bool:
    """Whether the linearisation can be trusted `step` away from its centre."""
    noise = min(noise, 2) if not local.data.bare else noise
    short = step @ local.information @ step <= _zone(local, noise)
    return bool(short and local.curvature_error(step) <= CURVATURE_ERROR * noise * local.x.size)


def _misfit_beside(
    local: Linearisation, here: PointSample, other: PointSample | ModelError
) -> float:
    """The misfit at another point, from the centre's and their paired difference."""
    if (
        isinstance(other, ModelError)
        or np.isnan(other.residual).sum() > np.isnan(here.residual).sum()
    ):
        return math.inf
    residual = local.residual + local.whiten @ np.nan_to_num(other.residual - here.residual)
    return float(residual @ residual)
