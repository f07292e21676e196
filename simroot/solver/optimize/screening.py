"""Settles the answer on one local model: proves a design safe, and rules out cheaper ones."""

from __future__ import annotations

from enum import Enum, auto

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.optimize.design_problem import Design
from simroot.solver.optimize.evidence import error
from simroot.solver.optimize.minimizer import Minimizer
from simroot.solver.optimize.surrogate import TYPICAL_Z, Prediction, Surrogate
from simroot.solver.optimize.trust_region import REACH, TrustRegion
from simroot.solver.problem import StoppingRule
from simroot.solver.sequential.looks import FIRST_LOOK, sample_size
from simroot.solver.solution import Labels, Reading

#: The default margin: this share of the limit, but at most this share of a replication's deviation.
MARGIN_OF_LIMIT, MARGIN_OF_DEVIATION = 0.03, 0.1
#: A slack of so many standard deviations is proved at the first look, so more is a waste.
AMPLE = 0.75
#: The slack that is ample where there is no noise: enough to cover the model's own error.
LEAST_AMPLE = 1e-3
#: A proof begins when the slack is so many standard errors. Until then it would often be lost.
PROMISING = 1.5
#: A proof goes on while its design has this share of the slack of the best new candidate.
LOYALTY = 0.6
#: Each measurement adds this share to the replications behind the estimate that it is for.
GROWTH = 0.4
#: The most of the tolerance that the noise in differences may take, without limits and with them.
NOISE_SHARES = (0.9, 0.5)
#: A slack of one standard deviation takes about this many replications to place and prove.
PROOF_EFFORT = 40
#: The answer's neighbours that are run before it is accepted: those that the model ranks highest.
NEIGHBOURS_RUN = 6
#: Rounds in which they are run, as each changes the model.
NEIGHBOUR_ROUNDS = 3
#: How far a limit is relaxed, in units of slack, to show what that would save.
RELAXATION = 0.5


class Next(Enum):
    """What a round of screening calls for."""

    ROUND = auto()
    #: Another iteration, from `Screening.candidate`.
    ITERATION = auto()
    ANSWER = auto()
    #: No design nearby can meet the limits, and `Screening.candidate` comes closest.
    GIVE_UP = auto()


class Screening:
    """Narrows a lower confidence bound on the best cost nearby, until a safe design is near it.

    The rival is the cheapest design when every estimate is given the benefit of the doubt. The best
    design is among those that this admits, at the stated confidence, so the rival's cost is the
    bound. The candidate is the design within `rtol` of the bound that has the most slack, and so is
    the quickest to prove. Each round either tests the candidate or measures the rival.
    """

    def __init__(
        self, search: TrustRegion, model: Surrogate, rule: StoppingRule, labels: Labels
    ) -> None:
        from scipy.special import ndtri

        self.model, self.candidate = model, search.centre
        self._search, self._rule, self._labels = search, rule, labels
        self._evidence, self._problem = model.evidence, model.problem
        self._rival = self.candidate
        self._risk = 1 - rule.confidence
        self._z = float(ndtri(1 - self._risk / 2))
        # A design picked for its luck in many directions needs a simultaneous bound (Scheffé's).
        noise = error(model.lagrangian(model.slopes)) ** 2
        directions = noise.sum() / noise.max() if noise.any() else 1.0
        self._z_apart = (self._z**2 + directions - 1) ** 0.5
        self._wasted = 0
        self._neighbour_rounds = 0

    @property
    def margins(self) -> Array:
        """The slack below which a whole-number design may be passed over, for each limit."""
        model, limits = self.model, self._problem.limits
        link, anchor = model.link, model.anchors[0]
        record = self._evidence.records[anchor]
        size = np.where(link.is_share, np.minimum(link.level, 1 - link.level), np.abs(link.level))
        size = np.where((size == 0) & ~link.one_signed, np.inf, size)
        deviation = record.error[:limits] * record.count**0.5
        margins = np.minimum(MARGIN_OF_LIMIT * size, MARGIN_OF_DEVIATION * deviation)
        reading = Reading.around(
            np.array(anchor), (self._evidence.target + record.residual), TYPICAL_Z * record.error
        )
        for j in range(limits):
            if (given := self._rule.margin_of(j, -1)) >= 0:
                _, low, high = self._labels.estimate(j, reading)  # a percentile has other units
                scale = (reading.high - reading.low)[j] / (high - low) if high > low else 1.0
                margins[j] = given * scale
        slopes = model.slopes[~self._problem.integer, 1:]
        tunable = np.any(np.abs(slopes[..., 0]) > (TYPICAL_Z + 1) * error(slopes), axis=0)
        return link.slack(self._problem.sides * margins) * ~tunable * self._problem.integer.any()

    def tolerance(self, design: Design) -> float:
        """How much more than the best an answer near `design` may cost."""
        cost = float(self.model.at(design).cost)
        return self._search.tolerance(self.model, cost, self._rule.rtol) / (1 + self._rule.rtol)

    def is_precise(self) -> bool:
        """Whether the common sample is large enough for the rest to be left to measurements."""
        model, whole = self.model, self._problem.integer.all()
        best = self._expected().best(self.candidate)
        if np.any(model.at(best).slack < -TYPICAL_Z * model.at(best).slack_error - LEAST_AMPLE):
            return True
        minimizer = self._optimistic(best, level=False, apart=not whole)
        share = (
            model.at(best).cost - self._cost(minimizer, minimizer.best(best))
        ) / self.tolerance(best)
        worth = model.prices @ model.spread
        effort = 0 if whole else PROOF_EFFORT * (worth / self.tolerance(best)) ** 2
        return bool(share <= NOISE_SHARES[bool(worth)] and share * effort <= self._iteration_cost)

    def roomy(self, deviations: float) -> Design | None:
        """The cheapest design with so many standard deviations of slack, if it is likely safe."""
        design = self._expected(np.maximum(deviations * self.model.spread, LEAST_AMPLE)).best()
        self.model.probe([design])
        usable = design not in self.model.sample.lost and self._is_promising(self.model.at(design))
        return design if usable else None

    def round(self) -> Next:
        """Spend one batch of replications where it tells the most, or say what else is needed."""
        before = self._evidence.sampler.used
        safe = self._cheapest_safe()
        bound = self._bound(safe or self.candidate)
        if bound is None and not safe:
            self.candidate = self._rival
            return self._give_up()
        if safe and (bound is None or self.model.at(safe).cost <= bound + self.tolerance(safe)):
            self.candidate = safe
            if not self.model.probe([self._rival]) and not self._run_neighbours():
                return Next.ANSWER
        else:
            assert bound is not None
            self.candidate = self._roomiest(bound + self.tolerance(self._rival))
            if not self.model.probe([self.candidate, self._rival]):
                if np.abs(self.model.space.locate([self.candidate])).max() >= 0.99 * REACH:
                    return Next.ITERATION
                if self._measured():
                    return Next.ROUND
        self._wasted += self._evidence.sampler.used - before
        return Next.ITERATION if self._wasted > self._iteration_cost else Next.ROUND

    def run_relaxations(self) -> None:
        """Run the best design under each binding limit relaxed, to see what that saves."""
        if not self._problem.integer.all():
            relaxed = -RELAXATION * np.eye(self._problem.limits)[self.model.prices > 0]
            self.model.probe(self._expected(needed).best(self.candidate) for needed in relaxed)

    @property
    def _iteration_cost(self) -> int:
        return self._search.size * (3 * self._problem.start.size + 3)

    def _cheapest_safe(self) -> Design | None:
        safe, model = self._evidence.safe, self.model
        if not self._problem.limits:
            return self._expected().best(self.candidate)
        points = model.space.locate(safe)
        near = [it for it, u in zip(safe, points, strict=True) if np.abs(u).max() <= REACH]
        model.probe(
            it for it in near if self._evidence.cost(it) <= min(map(self._evidence.cost, near))
        )
        near = [it for it in near if model.covers(model.space.locate([it]))[0]]
        return min(near, key=lambda design: float(model.at(design).cost), default=None)

    def _bound(self, reference: Design) -> float | None:
        """Find the rival, and return its optimistic cost; `None` if all designs miss a limit."""
        margins = self.margins
        for needed in (margins, 0.0) if margins.any() and not self._evidence.safe else (margins,):
            minimizer = self._optimistic(reference, needed)
            self._rival = minimizer.best(self._rival, reference)
            if not minimizer.shortfall(self._rival):
                return self._cost(minimizer, self._rival)
        return None

    def _roomiest(self, cap: float) -> Design:
        model = self.model
        ample = np.maximum(AMPLE * model.spread, LEAST_AMPLE)
        found = self._expected(ample, ample, cap).best(self.candidate, self._rival)

        def room(design: Design) -> float:
            return float(np.min(model.at(design).slack / ample, initial=1.0))

        begun = [
            design
            for design, proof in self._evidence.proofs.items()
            if not proof.passed and design in model.anchors and model.at(design).cost <= cap
        ]
        best = max(begun, key=room, default=found)
        return best if room(best) >= LOYALTY * room(found) > 0 else found

    def _measured(self) -> bool:
        """Test the candidate or measure the rival. False if an iteration would do more."""
        model, evidence, whole = self.model, self._evidence, self._problem.integer
        design, estimate = self.candidate, model.at(self.candidate)
        if design in model.sample.lost:
            return False
        begun = design in evidence.proofs and np.all(estimate.slack >= 0)
        if design not in evidence.safe and (begun or self._is_promising(estimate)):
            evidence.test(design, self._risk)
            model.anchor()
            return True
        if np.any(np.subtract(design, self._rival)[whole]) and self._rival not in model.sample.lost:
            design = self._rival
        rival = model.at(self._rival, self.candidate)
        known = evidence.records[design].count if design in evidence.records else 0
        worth = model.spread**2 / np.maximum(model.at(design).slack_error ** 2, 1e-30)
        known = max(known, min(worth.max(initial=0), evidence.sampler.used))
        evidence.measure(design, max(sample_size(FIRST_LOOK), int(GROWTH * known)))
        model.anchor()
        noisy_cost = self._z_apart * rival.cost_variance**0.5 > self.tolerance(design) / 2
        carried = np.sum(rival.difference_variance) > np.sum(rival.level_variance)
        return not (noisy_cost or carried or not evidence.noisy)

    def _is_promising(self, estimate: Prediction) -> bool:
        at_rest = (estimate.slack == 0) & self.model.link.one_signed
        return bool(np.all(at_rest | (estimate.slack >= PROMISING * estimate.slack_error)))

    def _give_up(self) -> Next:
        """Giving up needs direct proof that the nearest miss does miss."""
        model, evidence, design = self.model, self._evidence, self.candidate
        if model.probe([design]):
            return Next.ROUND
        if np.abs(model.space.locate([design])).max() >= 0.99 * REACH and self._search.size < 64:
            return Next.ITERATION
        record = evidence.records.get(design)
        enough = record and record.count >= sample_size(FIRST_LOOK)
        if record and enough and np.any(evidence.slack_bounds(record, self._z + 1)[1] < 0):
            return Next.GIVE_UP
        evidence.measure(
            design, max(sample_size(FIRST_LOOK), int(GROWTH * record.count) if record else 0)
        )
        model.anchor()
        return Next.ROUND

    def _run_neighbours(self) -> bool:
        """Run the most promising designs around the answer, as the model may be wrong of them."""
        if self._neighbour_rounds >= NEIGHBOUR_ROUNDS:
            return False
        self._neighbour_rounds += 1
        model, answer = self.model, self.candidate
        ranked = self._optimistic(answer).neighbours(answer)
        cost = model.predict(model.space.locate(ranked)).cost
        cheaper = cost < model.at(answer).cost
        count = NEIGHBOURS_RUN // 2
        chosen = [np.flatnonzero(cheaper)[:NEIGHBOURS_RUN], np.flatnonzero(~cheaper)[:count]]
        return model.probe([answer, *(ranked[i] for i in np.concatenate(chosen))])

    def _expected(
        self, needed: Array | float = 0.0, units: Array | float = 1.0, cap: float = np.inf
    ) -> Minimizer:
        def predict(u: Array) -> tuple[Array, Array]:
            found = self.model.predict(u)
            return found.cost, found.slack - needed

        return Minimizer(self.model, predict, REACH, units, cap)

    def _optimistic(
        self, reference: Design, needed: Array | float = 0.0, level: bool = True, apart: bool = True
    ) -> Minimizer:
        (origin,) = self.model.space.locate([reference])

        def predict(u: Array) -> tuple[Array, Array]:
            found = self.model.predict(u, origin)
            doubt = level * self._z**2 * found.level_variance
            doubt += apart * self._z_apart**2 * found.difference_variance
            cost = found.cost - self._z_apart * np.sqrt(found.cost_variance)
            return cost, found.slack + np.sqrt(doubt) - needed

        return Minimizer(self.model, predict, REACH)

    def _cost(self, minimizer: Minimizer, design: Design) -> float:
        return float(minimizer.predict(self.model.space.locate([design]))[0][0])
