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

from simroot.core.arrays import Array, Mask
from simroot.errors import ModelError
from simroot.solver.least_squares.inference import Inference
from simroot.solver.least_squares.line_search import line_search
from simroot.solver.least_squares.linearisation import (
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
    Secant,
    principal_axes,
    run_secants,
)
from simroot.solver.sampler import Sampler

#: Replications for each axis, and at least so many at the centre, while the fit is far off.
FIRST_SECANT, FIRST_CENTRE = 4, 8
#: Replications for each axis once the fit is near. Its length is chosen to make these enough.
USUAL_SECANT = 16
#: A sample grows at most so many times at once, so that a large one is centred well.
GROWTH = 6
#: An axis reaches at most this share of a parameter's size, unless that shows no effect.
RELATIVE_SPAN = 0.5
#: With no effect it grows by the first factor an iteration, up to the second times the start.
SPAN_GROWTH, WIDEST_SPAN = 4.0, 100.0
#: An axis moves the figures by at least so many standard errors: across the interval.
LEAST_SIGNAL = 3.0
#: The search has so few replications that its axes are this many times as long as the final ones.
SEARCH_SIGNAL = 2.0
#: Secants are pooled with newer ones unless they are more than so many times as long.
LONGER = 2.5
#: A sample is planned this much larger than seems needed, as the need is itself an estimate.
SPARE = 1.15
#: The second difference, over the first, at which a secant is off by about 5%.
WIDEST_BEND = 0.3
#: Beyond this, an axis spans a peak or reaches a plateau, and says little of the slope.
OVERLONG_BEND = 0.75
#: A step is at most so many strides long, which multiplies a parameter by about five.
LONGEST_STEP = 6.0
#: The first is shorter, as the first Jacobian is the roughest.
FIRST_STEP = 1.5
#: A step goes at most this share of the way to a bound, at which models tend to be singular.
TOWARD_BOUND = 0.9
#: Zero is treated as a bound until a parameter is below this share of its start, and heads on.
NEAR_ZERO = 0.05
#: A fall in the misfit by less than this share is not worth a line search.
SLIGHT_GAIN = 0.05
#: A prediction may be off by so many squared standard errors through curvature.
CURVATURE_ERROR = 0.1
#: A model with no noise is fitted to bare numbers to within the root of this, in percent.
LEAST_NOISE = 1e-6
#: After so many steps the sample doubles, so that a search cannot follow noise for ever.
STEPS_PER_SIZE = 10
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
        self._widest = np.where(np.isfinite(width), width / 2, WIDEST_SPAN * size)
        self._span = RELATIVE_SPAN * np.minimum(np.where(start != 0, abs(start), size), width / 2)
        self._information = np.zeros((start.size, start.size))
        self._signal, self._trust, self._steps = math.inf, FIRST_STEP, 0
        self._sizes, self._total = np.full(start.size, FIRST_SECANT), FIRST_CENTRE
        self._failed_at = np.full(start.size, np.inf)  # spans at which the model last ran
        self._sign = np.sign(problem.start) * (start * problem.start > 0)  # or 0, if it may change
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
            near_zero = np.abs(local.x) < NEAR_ZERO * np.abs(problem.start)
            self._sign[near_zero & (inference.x * self._sign < 0)] = 0
            noise = _noise(inference)
            bold = local.step(*self._room(), self._trust, explore=True)
            promise = local.misfit() - local.misfit(bold)
            # Up a long, gentle slope the gain is slight only because the step is cut short.
            cut_short = np.linalg.norm(step / local.stride) > self._trust / 2
            slight = promise < SLIGHT_GAIN * local.misfit() and not cut_short
            far = promise > _zone(local, noise) and not slight
            widening = self._choose_spans(local, far)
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
            if far and (local.curvature_error(bold) > promise / 10 or _reach(local, bold) > 2):
                self._x, trust = line_search(self._sampler, local, *self._room(), self._trust)
                self._trust = min(trust, LONGEST_STEP)
                # A parameter that has shrunk is likely to act on a smaller scale.
                shrunk = self._x / local.x
                self._span = self._span * np.where((shrunk > 0) & (shrunk < 1), shrunk, 1)
            elif not widening:
                self._trust = min(2 * self._trust, LONGEST_STEP) if far else self._trust
                move = step if enough and not far else bold
                self._x = np.clip(local.x + move / max(_reach(local, move) / 2, 1), *self._room())
            self._rounds = [
                it for it in self._rounds if enough and _holds(local, self._x - it.centre.x, noise)
            ]
            self._plan(local, wanted, shortfall, not far and not widening, located)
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
            if len(sound := [it for it in secants if isinstance(it, Secant)]) == len(axes):
                # An older secant that is much longer would dominate, with the error of its bend.
                duals = np.linalg.inv([axis.half for axis in axes])
                self._rounds = [
                    each
                    for each in self._rounds
                    if np.abs([it.half @ duals for it in each.secants]).max() <= LONGER
                ]
                self._rounds.append(Round(centre, sound))
                widest = np.maximum(self._widest, self._span)
                return Linearisation(self._rounds, self._data, widest)
            for axis, secant in zip(axes, secants, strict=True):
                if isinstance(secant, ModelError):
                    failure, blamed = secant, self._blamed(axis.half)
                    self._span = np.where(blamed, np.abs(axis.half) / SPAN_GROWTH, self._span)
                    self._failed_at = np.where(blamed, self._span, self._failed_at)
        raise failure

    def _blamed(self, half: Array) -> Mask:
        """The parameters that make up most of an axis."""
        reach = np.abs(half) / self._span
        return reach >= reach.max() / 2

    def _affordable(self) -> tuple[list[int], int]:
        """The planned sample, or most of what the budget has left if that is still worth having."""
        total = max(self._total, self._sizes.sum())
        share = self._sampler.remaining / (total + 2 * self._sizes.sum())
        if not 1 / GROWTH < share < 1:
            share = 1.0
        return np.maximum(share * self._sizes, 2).astype(int).tolist(), int(share * total)

    def _bounds(self) -> tuple[Array, Array]:
        """The bounds, with zero as one more: few models run with a parameter's sign changed."""
        low, high = self._problem.low, self._problem.high
        return (
            np.where(self._sign > 0, np.maximum(low, 0), low),
            np.where(self._sign < 0, np.minimum(high, 0), high),
        )

    def _room(self) -> tuple[Array, Array]:
        """How far the centre may move."""
        low, high = (self._x + TOWARD_BOUND * (end - self._x) for end in self._bounds())
        return low, high

    def _choose_spans(self, local: Linearisation, far: bool) -> bool:
        """Set how far the next axes may reach. Returns whether one is still too short."""
        alone = LEAST_SIGNAL / np.sqrt(np.diag(local.information))
        before, size = self._span, RELATIVE_SPAN * np.abs(self._x)
        wider = np.minimum(np.maximum(size, 3 * alone), SPAN_GROWTH * before)
        # Near the fit, a long axis that bends is one along a curved valley, and needs its length.
        for half in local.axes[far & (local.relative_bends()[0] > OVERLONG_BEND)]:
            wider = np.where(self._blamed(half), np.minimum(wider, np.abs(half) / 2), wider)
        self._span = np.minimum(wider, np.minimum(np.maximum(self._widest, size), self._failed_at))
        idle = np.diag(local.information) * (SPAN_GROWTH * before) ** 2 < LEAST_SIGNAL**2
        return bool(np.any(idle & (self._span > before)))

    def _plan(
        self, local: Linearisation, wanted: float, shortfall: Array, grow: bool, located: bool
    ) -> None:
        """Choose the next iteration's axes and sample sizes."""
        strengths = np.maximum(local.strengths, 0)
        directions = local.directions / local.scale[:, None]
        self._information = directions * strengths @ directions.T
        # Even with no help from common random numbers, this signal stands out in a usual sample.
        signal = math.sqrt(local.replication_noise) / 2
        least = least_replications(local.residual.size)
        bends, rises = local.relative_bends()
        # Only an axis whose length was set by the signal says whether that is too large.
        bend = np.max(bends * (rises > min(self._signal, signal) / 2))
        if not grow:
            if local.count < least and bend < SEARCH_SIGNAL * WIDEST_BEND:
                signal *= SEARCH_SIGNAL
            self._signal = max(signal, LEAST_SIGNAL)
            self._steps += 1
            if self._steps % STEPS_PER_SIZE == 0:
                self._sizes, self._total = 2 * self._sizes, 2 * self._total
            self._sizes = np.minimum(self._sizes, 2 * FIRST_SECANT << self._steps // STEPS_PER_SIZE)
            self._total = least if local.count >= least else min(self._total, least)
            return
        pooled = local.effective_sizes
        needed, most = np.zeros_like(pooled), USUAL_SECANT
        if local.count >= least:
            needed, most = pooled * shortfall, max(GROWTH * int(local.sizes.max()), USUAL_SECANT)
            shorter = min(math.sqrt(needed.max() / USUAL_SECANT), WIDEST_BEND / max(bend, 1e-9))
            signal = min(signal, self._signal * np.clip(shorter, 1 / 2, 2))
            needed = needed * max(self._signal / max(signal, LEAST_SIGNAL), 1)
        self._signal, self._trust = max(signal, LEAST_SIGNAL), max(self._trust, FIRST_STEP)
        kept = sum(len(each.centre.rows) for each in self._rounds)
        sizes = np.maximum(SPARE * needed, USUAL_SECANT) - pooled * kept / local.count
        self._sizes = np.ceil(np.clip(sizes, FIRST_SECANT, most)).astype(int)
        goal = max(min(SPARE * wanted, GROWTH * local.count), least)
        self._total = math.ceil(max(goal - kept, 0 if located else local.count / 4))


def _noise(inference: Inference) -> float:
    """The variance of a step, in squared standard errors for each direction."""
    local = inference.local
    if not local.data.bare:
        return 1 + local.replication_noise / local.count / local.residual.size
    noise = np.sum(local.information * inference.simulation_covariance) / local.x.size
    return float(np.clip(noise, LEAST_NOISE, 1 + local.replication_noise / local.count))


def _reach(local: Linearisation, step: Array) -> float:
    """The length of a step, in lengths of the newest axes."""
    return float(np.abs(np.linalg.solve(local.axes.T, step)).max())


def _zone(local: Linearisation, noise: float) -> float:
    """The squared length, in standard errors, up to which a step may well be noise."""
    return noise * (2 * local.x.size + 4)


def _holds(local: Linearisation, step: Array, noise: float) -> bool:
    """Whether the linearisation can be trusted `step` away from its centre."""
    noise = min(noise, 2) if not local.data.bare else noise
    short = step @ local.information @ step <= _zone(local, noise)
    return bool(short and local.curvature_error(step) <= CURVATURE_ERROR * noise * local.x.size)
