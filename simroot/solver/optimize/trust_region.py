"""The search for a valley's lowest point: one retrospective iteration after another."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from simroot.core.arrays import Array
from simroot.errors import ModelError
from simroot.solver.optimize.common_sample import CommonSample, error
from simroot.solver.optimize.design_problem import Design, DesignProblem
from simroot.solver.optimize.evidence import Evidence
from simroot.solver.optimize.interactions import conjugate_basis, interacting
from simroot.solver.optimize.minimizer import Minimizer
from simroot.solver.optimize.neighbourhood import Neighbourhood, Pair
from simroot.solver.optimize.surrogate import CLEAR_Z, COVERED, TYPICAL_Z, Surrogate

#: Replications of each design in the first iteration: the fewest that show their own noise.
FIRST_SIZE = 4
#: The size at which every pair of directions is tried, to see which of them interact.
SURVEY_SIZE = 8
#: With this many parameters or fewer, all pairs add little to the stencil, and are always run.
FEW_PARAMETERS = 3
#: With this many or fewer, a survey costs about one stencil, and can follow every turn of it.
QUICKLY_SURVEYED = 6
#: Replications at the centre that are the least to set the level of the limits.
LEAST_LEVEL_SIZE = 12
#: The size at which an output that is still undefined at the centre is taken never to be defined.
UNDEFINED_SIZE = 256
#: The first radius, as a share of the start: a guess is seldom better than that.
FIRST_RADIUS = 0.25
#: How far a step may go at first and at most, in radii.
REACH, LONGEST_REACH = 2.0, 8.0
#: Steps that are tried on one common sample. Each costs less than a stencil, and refines the model.
STEPS = 5
#: Earlier centres from which a step is extrapolated. Steps that zigzag cancel out over a few.
PATTERN_STEPS = 2
#: The most by which the curvature changes a radius in one iteration, down and up.
RESCALING = (0.15, 2.0)
#: On a rough path a wider stencil lessens the noise in slopes, so it aims at a bend of so many
#: standard errors. On a smooth path one is enough.
ROUGH_BEND = 4
#: A radius that shrinks to this share or less was too wide for its model to be trusted.
TOO_WIDE = 0.45
#: Of many radii, noise always makes a few too wide. Up to this share, a small sample still grows.
FEW_TOO_WIDE, SMALL_SIZE = 0.1, 32
#: The least radius, as a share of the parameter's size, that rounding errors leave usable.
LEAST_RADIUS = 1e-9
#: A step is progress, which calls for another iteration of the same size, if it gains so many
#: tolerances: within the stencil, where the model holds for its end too, and beyond.
NEAR_GAIN, SMALL_GAIN = 3.0, 0.1
#: A limit's slope may change by this share across the stencil before a quadratic misjudges it.
MOST_NONLINEARITY = 0.8
#: A shortfall that real parameters make up for in passing, and the least share of a larger one
#: that a step must remove to count as progress.
SMALL_SHORTFALL, REPAIR = 0.1, 0.02


@dataclass(frozen=True)
class Iteration:
    """A local model, and the best design that it led to."""

    model: Surrogate
    best: Design
    #: Whether `best` is clearly better than the centre.
    improved: bool
    #: Whether the stencil was narrow enough for a quadratic, and `best` lies within its reach.
    reliable: bool

    @property
    def is_stuck(self) -> bool:
        """Whether even `best` seems to miss a limit."""
        estimate = self.model.at(self.best)
        return bool(np.any(estimate.slack < -estimate.slack_error - SMALL_SHORTFALL))


def first_radius(problem: DesignProblem, x: Array) -> Array:
    """A radius in proportion to each parameter, or to its range, so that units do not matter."""
    width = problem.high - problem.low
    size = np.where(x != 0, np.minimum(np.abs(x), width), np.where(np.isfinite(width), width, 4))
    return _on_lattice(problem, FIRST_RADIUS * size)


def merit(model: Surrogate, cost: Array, slack: Array) -> Array:
    """The cost with an exact penalty: a shortfall weighs twice what it would cost to make up."""
    return cost + np.maximum(-slack, 0) @ (2 * np.maximum(model.prices, model.cost_step))


def shortfall(slack: Array) -> Array:
    """How far the worst slack in each row is below zero."""
    return np.max(-slack, axis=-1, initial=0.0)


class TrustRegion:
    """Each iteration fits a local model on fresh common random numbers, and steps on that sample.

    The sample stays small while the steps gain clearly more than the noise, and doubles when they
    do not. Each radius adapts until the curvature along it is near the tolerance of the cost.
    """

    def __init__(self, evidence: Evidence, centre: Design, radius: Array) -> None:
        self.evidence, self.problem = evidence, evidence.problem
        self.centre, self.radius, self.size = centre, radius, FIRST_SIZE
        #: A cost so small beside the first one that it is zero for all purposes.
        self.zero = 0.0
        #: The earlier centres, the latest last.
        self._trail: list[Design] = []
        self._pairs: list[Pair] | None = None
        #: The directions of the last stencil, and those that the next one starts from.
        self._basis = self._directions = np.eye(radius.size)
        self._unit = radius
        #: The last sample, if the next iteration is to double it and not to draw afresh.
        self._half: CommonSample | None = None

    def tolerance(self, model: Surrogate, cost: float, rtol: float) -> float:
        """How much more than the best a design near `cost` may cost."""
        return rtol * max(model.cost_scale(cost), self.zero)

    def iterate(self, rtol: float) -> Iteration:
        """Run one iteration, and move to its best design."""
        model = self._fitted()
        self.zero = self.zero or LEAST_RADIUS * model.cost_step
        best, reach = self._stepped(model)
        tolerance = self.tolerance(model, float(model.at(best).cost), rtol)
        moved = np.abs(model.space.locate([best])[0])
        improved = self._improves(model, best, tolerance, moved)
        radius = self._rescaled(model, best, tolerance, moved * improved, reach)
        too_wide = radius <= TOO_WIDE * model.space.radius
        if improved and _typical_length(model, moved) >= REACH and self.size > SURVEY_SIZE:
            self._pairs = None
        if self.size <= SURVEY_SIZE or radius.size <= QUICKLY_SURVEYED:
            turned = conjugate_basis(model)
            self._directions = self._directions if turned is None else turned
        allowed = FEW_TOO_WIDE if self.size <= SMALL_SIZE else 0
        if not improved and too_wide.mean() <= allowed:
            self.size *= 2
        self._trail += [self.centre] * (best != self.centre)
        self.centre, self.radius = best, radius
        return Iteration(model, best, improved, not too_wide.any())

    def keep(self, model: Surrogate) -> None:
        """Make the next iteration keep the stencil and sample of `model`, and add as many runs."""
        self.centre, self.radius = model.space.centre, model.space.radius
        self._half, self.size = model.sample, 2 * model.sample.size
        self._directions = model.space.directions

    def _fitted(self) -> Surrogate:
        """A model around the centre, tied to any design nearby that was measured far more."""
        sample = self._sample_at_centre()
        if self.problem.limits:
            wanted = max(LEAST_LEVEL_SIZE, self.size * self.radius.size // 2, 2 * self.size)
            if (lacking := wanted - self.evidence.records[self.centre].count) > 0:
                self.evidence.measure(lacking, self.centre)
        space = Neighbourhood(self.problem.region, self.centre, self.radius, self._directions)
        model = Surrogate(space, sample)
        self._run_pairs(model)
        records = self.evidence.records
        largest = sorted(records, key=lambda design: -records[design].count)[:2]
        near = np.abs(model.space.locate(largest)).max(axis=1) <= REACH
        model.probe(
            design
            for design in itertools.compress(largest, near)
            if self.problem.limits and records[design].count > 2 * records[self.centre].count
        )
        return model

    def _sample_at_centre(self) -> CommonSample:
        """A fresh sample. If the model fails at a new centre, the search goes back a step."""
        while True:
            sample, self._half = CommonSample(self.evidence, self.size, self._half), None
            sample.run([self.centre], measure=True)
            if self.centre in sample.values:
                return sample
            failure = sample.lost[self.centre]
            if not failure and self.size < UNDEFINED_SIZE:
                self.size *= 2
            elif self._trail:
                self.centre = self._trail.pop()
                self.radius = _on_lattice(self.problem, self.radius / 4)
            else:
                raise failure or ModelError(
                    f"In {self.size} replications at the start, an output was an empty list or a "
                    "ratio over zero, so it has no value. Start from a design at which it has one."
                )

    def _run_pairs(self, model: Surrogate) -> None:
        """Run a corner of the stencil for each pair of directions that may interact."""
        space, count = model.space, self.radius.size
        if not np.array_equal(space.basis, self._basis):
            self._pairs, self._basis = None, space.basis
        survey = self._pairs is None and self.size >= SURVEY_SIZE and count > FEW_PARAMETERS
        pairs = self._pairs or []
        if survey or count <= FEW_PARAMETERS:
            pairs = list(itertools.combinations(range(count), 2))
        corners = {pair: space.corner(pair, model.slopes[:, 0, 0]) for pair in pairs}
        model.sample.run(corners.values())
        if survey:
            found = {pair: it for pair, it in corners.items() if it and it in model.sample.values}
            pairs = self._pairs = interacting(model, found)
        if corners:
            model.pairs = np.array(pairs, dtype=int).reshape(-1, 2).T
            model.refit()

    def _stepped(self, model: Surrogate) -> tuple[Design, float]:
        """Try the model's minimum until the model is borne out. Gives the best, and the reach."""
        reach, best = REACH, self._best_run(model)
        for _ in range(STEPS):
            step = Minimizer(model, lambda u: model.predict(u)[:2], reach).best(best)
            length = np.abs(model.space.locate([step])).max()
            is_new = model.probe([step])
            best = self._best_run(model, *([] if is_new else [step]))
            if step in model.sample.lost or self._is_worse(model, step, best):
                reach = min(reach, length) / 2
            elif length >= 0.99 * reach >= 1 and reach < LONGEST_REACH:
                reach *= 2
            elif not is_new:
                break
        return self._extrapolated(model, best), reach

    def _extrapolated(self, model: Surrogate, best: Design) -> Design:
        """Go on the way that the last steps went, for as long as that pays: a pattern move.

        A quadratic overstates the curvature along a crease, such as a bottleneck makes.
        """
        for origin in dict.fromkeys([self.centre, *self._trail[::-1][:PATTERN_STEPS]]):
            estimate = model.at(best)
            gain = model.at(self.centre).cost - estimate.cost
            if model.prices.any() or gain <= CLEAR_Z * estimate.cost_variance**0.5:
                break
            u, start = model.space.locate([best, origin])
            step = (u - start) * max(1, 2 * COVERED / (np.abs(u - start).max() or 1))
            while np.abs(u).max() <= LONGEST_REACH:
                further = model.space.design(u := u + step)
                if not (
                    further and model.probe([further]) and self._best_run(model, best) == further
                ):
                    break
                best, step = further, 2 * step
        return best

    def _best_run(self, model: Surrogate, *others: Design) -> Design:
        """The best of the designs that were run, and of `others`."""
        designs = [*model.designs, *others]
        cost, slack = model.predict(model.space.locate(designs))[:2]
        lenience = SMALL_SHORTFALL * (not self.problem.integer.all())
        missed = np.maximum(shortfall(slack) - lenience, 0).round(6)
        # Where all designs miss alike, a cheaper one is likely to be further from the limits.
        merits = np.where(missed > 0, np.arange(len(designs)), merit(model, cost, slack))
        return designs[np.lexsort([merits, missed])[0]]

    def _is_worse(self, model: Surrogate, step: Design, best: Design) -> bool:
        """Whether a step that the model favoured turned out worse than `best`, beyond noise."""
        if step == best or step not in model.sample.values:
            return False
        one, other = model.at(step), model.at(best)
        loss = merit(model, one.cost, one.slack) - merit(model, other.cost, other.slack)
        noise = error(model.lagrangian(np.subtract(*model.observed([step, best]))))
        return bool(loss > TYPICAL_Z * noise + SMALL_SHORTFALL * model.cost_step)

    def _improves(self, model: Surrogate, best: Design, tolerance: float, moved: Array) -> bool:
        """Whether the step to `best`, of `moved` radii, clearly cut a shortfall or the cost."""
        before, after, length = model.at(self.centre), model.at(best), moved.max()
        missed, errors = shortfall(before.slack), before.slack_error
        lenience = SMALL_SHORTFALL * (not self.problem.integer.all())
        if np.any(-before.slack > TYPICAL_Z * errors + lenience):
            noise = np.sqrt(after.difference_variance[np.argmin(before.slack)])
            left = shortfall(after.slack)
            unfinished = _typical_length(model, moved) > 1 or left > lenience
            return bool(missed - left > max(noise, REPAIR * missed) and unfinished)
        gain = (
            before.cost
            - after.cost
            + model.prices @ (shortfall(before.slack[:, None]) - shortfall(after.slack[:, None]))
        )
        apart = after.cost_variance + model.prices**2 @ after.difference_variance
        variance = apart + model.prices**2 @ after.level_variance
        luck = np.sqrt(TYPICAL_Z**2 * variance + (model.noisy_directions - 1) * apart)
        least = (NEAR_GAIN if length <= 1 else SMALL_GAIN) * tolerance
        if length >= 0.99 * REACH:  # however slowly the cost falls, it may fall a long way
            least = LEAST_RADIUS * abs(float(before.cost))
        return bool(gain > np.maximum(luck, least))

    def _rescaled(
        self, model: Surrogate, best: Design, tolerance: float, moved: Array, reach: float
    ) -> Array:
        """The next radii. The curvature along each should show above its noise, but no more."""
        bends, count = model.lagrangian(model.bends), self.radius.size
        bend, noise = np.abs(bends[:, 0]), error(bends)
        least, most = 2 * tolerance / count, 12 * tolerance / count**0.5
        visible = (ROUGH_BEND if model.is_rough else 1) * np.maximum(noise, np.median(noise))
        wanted = np.clip(visible, least, most)
        sure, tiny = bend - TYPICAL_Z * noise, np.finfo(float).tiny
        shrink, grow = (np.sqrt(wanted / np.maximum(it, tiny)) for it in (sure, bend))
        factor = np.clip(np.where(grow > 1, grow, np.minimum(shrink, 1)), *RESCALING)
        if model.prices.any():  # at the best design, the limits' slope equals the price
            linear = np.maximum(MOST_NONLINEARITY * np.abs(model.known_slopes), least)
            most_factor = np.clip(
                linear / np.maximum(bend - noise / 2, tiny), 2 * RESCALING[0], None
            )
            factor = np.where(model.known_slopes != 0, np.minimum(factor, most_factor), factor)
        if reach < TOO_WIDE:
            factor = np.minimum(factor, np.where(self.problem.integer, 1, TOO_WIDE))
        x, used = np.abs(best), model.space.radius
        travel = np.maximum(moved / 3, 1)
        widest = np.maximum(used * np.where(x > np.abs(self.centre), travel, 1), x / 2)
        radius = np.minimum(used * factor * travel, widest)
        return _on_lattice(self.problem, np.maximum(radius, LEAST_RADIUS * (x + self._unit)))


def _typical_length(model: Surrogate, moved: Array) -> float:
    """The length of a step in radii, where each direction counts by its effect on a binding limit.

    Of many parameters, noise always sends one far, so the longest move would overstate the step.
    """
    effects = np.abs(model.slopes[:, 1:, 0])[:, model.prices > 0]
    return float(np.max(moved @ effects / effects.sum(axis=0)) if effects.size else moved.max())


def _on_lattice(problem: DesignProblem, radius: Array) -> Array:
    return np.where(problem.integer, np.maximum(np.round(radius), 1), radius)
