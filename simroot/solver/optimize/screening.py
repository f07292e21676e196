"""Settles the answer on one local model: proves a design safe, and rules out cheaper ones."""

from __future__ import annotations

from enum import Enum, auto

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.optimize.design_problem import Design
from simroot.solver.optimize.margins import margin_slacks
from simroot.solver.optimize.minimizer import Minimizer
from simroot.solver.optimize.pairing_plan import EFFORT, PairingPlan
from simroot.solver.optimize.proofs import Proofs
from simroot.solver.optimize.surrogate import CLEAR_Z, TYPICAL_Z, Prediction, Surrogate
from simroot.solver.optimize.trust_region import REACH, TrustRegion
from simroot.solver.problem import StoppingRule
from simroot.solver.sequential.looks import FIRST_LOOK, sample_size
from simroot.solver.solution import Labels

#: A slack of so many standard deviations is proved at the first look, so more is a waste.
AMPLE = 0.75
#: The slack that is ample where there is no noise: enough to cover the model's own error.
LEAST_AMPLE = 1e-3
#: A proof begins when the slack is so many standard errors. Until then it would often be lost.
PROMISING = 1.5
#: A proof goes on while its design has this share of the slack of the best new candidate.
LOYALTY = 0.5
#: It may exceed the cap by this share of the tolerance, as its own looks will raise the bound.
GRACE = 0.1
#: A proof skips the looks at which its slack would be less than so many standard errors.
EARLIEST_Z = 1.8
#: With less room than so many standard deviations, a design is proved by way of a base.
NARROW = 0.25
#: The share of the tolerance that such a design leaves unused, as the bound still wavers.
CUSHION = 0.05
#: The share of the risk that the bound on the best cost spends on the level of the limits.
LEVEL_RISK = 0.7
#: How far the rival and the candidate may be from the centre, in radii.
NEARBY = 1.25
#: Each measurement adds this share to the replications behind the estimate that it is for.
GROWTH = 0.4
#: The most of the tolerance that the noise in differences may take, without limits and with them.
NOISE_SHARES = (0.95, 0.6)
#: Rivals that are run before a sample is found too small. The doubt may lie in the model instead.
RIVALS_RUN = 3
#: A candidate whose slack is worth less than this share of the tolerance is slow to prove.
SQUEEZED = 0.3
#: Errors estimated from a few rare events are not trusted: one event must move a slack less.
MOST_EVENT_EFFECT = 0.05
#: Up to this size of sample, a nearest miss at the edge of the model calls for another iteration.
LAST_CHANCE_SIZE = 64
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
        self,
        search: TrustRegion,
        model: Surrogate,
        proofs: Proofs,
        rule: StoppingRule,
        labels: Labels,
    ) -> None:
        from scipy.special import ndtri

        self.model, self.candidate = model, search.centre
        self._search, self._proofs, self._rule, self._labels = search, proofs, rule, labels
        self._evidence, self._problem = model.evidence, model.problem
        self._rival = self.candidate
        self._z = float(ndtri(1 - LEVEL_RISK * proofs.risk))
        self._z_apart = float(ndtri(proofs.risk / 2) ** 2 + (model.noisy_directions - 1) / 2) ** 0.5
        self._wasted = 0
        self._neighbour_rounds = 0

    @property
    def margins(self) -> Array:
        """The slack below which a whole-number design may be passed over, for each limit."""
        return margin_slacks(self.model, self._rule, self._labels)

    def tolerance(self, design: Design) -> float:
        """How much more than the best an answer near `design` may cost."""
        cost = float(self.model.at(design).cost)
        return self._search.tolerance(self.model, cost, self._rule.rtol) / (1 + self._rule.rtol)

    def is_precise(self) -> bool:
        """Whether the common sample is large enough for the rest to be left to measurements."""
        model, whole = self.model, self._problem.integer.all()
        if model.event_effect > MOST_EVENT_EFFECT and not whole:
            return False
        best = self._placed(np.zeros(self._problem.limits))
        if np.any(model.at(best).slack < -TYPICAL_Z * model.at(best).slack_error - LEAST_AMPLE):
            return True
        effort = 0 if whole else EFFORT / self._room(best) ** 2
        most = min(NOISE_SHARES[bool(model.prices.any())], 2 * self._iteration_cost / (effort or 1))
        for _ in range(RIVALS_RUN):
            minimizer = self._optimistic(best, level=False, apart=not whole)
            rival = minimizer.best(best)
            if model.at(best).cost - self._cost(minimizer, rival) <= most * self.tolerance(best):
                return True
            if not model.probe([rival]):
                break
            best = self._placed(np.zeros(self._problem.limits))
        return False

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
        # The noise in a cost grows with the distance, so it is taken from the likely answer.
        highest = self.model.at(self.candidate).cost + self.tolerance(self.candidate)
        reference = safe if safe and self.model.at(safe).cost <= highest else self.candidate
        bound = self._bound(reference)
        if bound is None and not safe:
            self.candidate = self._rival
            return self._give_up()
        if not self._problem.limits and safe:
            self.candidate = safe
            if not self._is_near(safe):
                return Next.ITERATION
        if safe and (bound is None or self.model.at(safe).cost <= bound + self.tolerance(safe)):
            self.candidate = safe
            probed = self.model.probe([safe, self._rival]) or self._run_neighbours()
            if not probed and (reference == safe or bound is None):
                return Next.ANSWER
        else:
            assert bound is not None
            cap = bound + self.tolerance(self._rival)
            plan = self._pairing_plan()
            self.candidate = self._roomiest(cap - bool(plan) * CUSHION * (cap - bound))
            if not self.model.probe([self.candidate, self._rival]):
                near = self._is_near(self.candidate) or self._is_near(self._rival)
                if not near or not self._problem.limits:
                    return Next.ITERATION
                squeezed = self._is_squeezed()
                tested = not squeezed and (
                    plan.advance(self.candidate, cap, self._placed) if plan else self._tested()
                )
                helped = tested or self._measured()
                self.model.anchor()
                if helped and not squeezed:
                    return Next.ROUND
        self._wasted += max(self._evidence.sampler.used - before, self.model.sample.size)
        return Next.ITERATION if self._wasted > self._iteration_cost else Next.ROUND

    def run_relaxations(self) -> None:
        """Run the best design under each binding limit relaxed, to see what that saves."""
        if not self._problem.integer.all():
            relaxed = -RELAXATION * np.eye(self._problem.limits)[self.model.prices > 0]
            self.model.probe(map(self._placed, relaxed))

    @property
    def _iteration_cost(self) -> int:
        return self._search.size * (3 * self._problem.start.size + 3)

    def _is_near(self, design: Design) -> bool:
        """Whether `design` is so close to the centre that its surroundings are modelled."""
        space = self.model.space
        moved = np.abs(space.locate([design])[0])
        return bool(np.all((moved < 0.99 * NEARBY) | space.integer & (moved * space.radius < 1.5)))

    def _room(self, design: Design) -> float:
        """The slack that the tolerance of the cost can buy, in standard deviations."""
        worth = float(self.model.prices @ self.model.spread)
        return self.tolerance(design) / worth if worth else np.inf

    def _pairing_plan(self) -> PairingPlan | None:
        room, model = self._room(self.candidate), self.model
        if room > NARROW or model.event_effect or model.is_rough:
            return None
        if np.any((self.margins > room * model.spread / 2) & (model.prices > 0)):
            return None
        plan = PairingPlan(model, self._proofs, room)
        return plan if plan.pays else None

    def _placed(self, slacks: Array) -> Design:
        return self._expected(slacks).best(self.candidate)

    def _cheapest_safe(self) -> Design | None:
        if not self._problem.limits:
            return self._expected().best(self.candidate)
        model = self.model
        for design in list(self._proofs.safe):
            self._proofs.review(design)
        safe = self._proofs.safe
        near = [
            it
            for it, u in zip(safe, model.space.locate(safe), strict=True)
            if np.abs(u).max() <= REACH
        ]
        return min(near, key=lambda design: float(model.at(design).cost), default=None)

    def _bound(self, reference: Design) -> float | None:
        """Find the rival, and return its optimistic cost; `None` if all designs miss a limit."""
        margins = self.margins
        for needed in (margins, 0.0) if margins.any() and not self._proofs.safe else (margins,):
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
            for design, proof in self._proofs.of.items()
            if proof.passed is None
            and not proof.base
            and design in model.anchors
            and model.at(design).cost <= cap + GRACE * self.tolerance(design)
        ]
        best = max(begun, key=room, default=found)
        if self._pairing_plan():
            return found
        return best if room(best) >= LOYALTY * room(found) > 0 else found

    def _tested(self) -> bool:
        """Take a look at the candidate's own proof, if it is likely to pass in the end."""
        model, proofs, design = self.model, self._proofs, self.candidate
        estimate = model.at(design)
        begun = design in proofs.of and not proofs.of[design].base and np.all(estimate.slack >= 0)
        if design in proofs.safe or design in model.sample.lost:
            return False
        if not begun and (design in proofs.of or not self._is_promising(estimate)):
            return False
        hoped = np.maximum(estimate.slack + estimate.slack_error, LEAST_AMPLE)
        proofs.look(design, float(np.max(EARLIEST_Z * model.spread / hoped)) ** 2)
        if design not in proofs.safe and np.all(
            self._evidence.slack_bounds(proofs.of[design].bounds).sum(axis=0) > 0
        ):
            proofs.look(design)  # a single look seldom changes the choice, which is slow to make
        return True

    def _measured(self) -> bool:
        """Measure the rival, or the candidate beside it. False if an iteration would do more."""
        model, evidence, design = self.model, self._evidence, self.candidate
        if np.any(np.subtract(design, self._rival)[self._problem.integer]):
            design = self._rival
        if design in model.sample.lost:
            return False
        rival, estimate = model.at(self._rival, self.candidate), model.at(design)
        doubtful = np.abs(estimate.slack) <= 2 * CLEAR_Z * estimate.slack_error
        worth = doubtful * model.spread**2 / np.maximum(estimate.slack_error**2, 1e-30)
        known = max(evidence.count(design), min(worth.max(initial=0), evidence.sampler.used))
        evidence.measure(max(sample_size(FIRST_LOOK), int(GROWTH * known)), design)
        noisy_cost = self._z_apart * rival.cost_variance**0.5 > self.tolerance(design) / 2
        carried = doubtful @ rival.difference_variance > doubtful @ rival.level_variance
        return bool(doubtful.any() and evidence.noisy and not noisy_cost and not carried)

    def _is_squeezed(self) -> bool:
        """Whether noise in the differences leaves the candidate too little slack to be proved."""
        model, prices = self.model, self.model.prices
        rival = model.at(self._rival)
        carried = prices**2 @ (rival.difference_variance - rival.level_variance) > 0
        left = prices @ model.at(self.candidate).slack / self.tolerance(self.candidate)
        slow = self._evidence.count(model.anchors[0]) > self._iteration_cost / 2
        return bool(carried and slow and left < SQUEEZED)

    def _is_promising(self, estimate: Prediction) -> bool:
        at_rest = (estimate.slack == 0) & self.model.link.one_signed
        return bool(np.all(at_rest | (estimate.slack >= PROMISING * estimate.slack_error)))

    def _give_up(self) -> Next:
        """Giving up needs direct proof that the nearest miss does miss."""
        model, evidence, design = self.model, self._evidence, self.candidate
        if model.probe([design]):
            return Next.ROUND
        if not self._is_near(design) and self._search.size < LAST_CHANCE_SIZE:
            return Next.ITERATION
        if evidence.count(design) >= sample_size(FIRST_LOOK):
            bounds = evidence.bounds(evidence.records[design], CLEAR_Z)
            if np.any(evidence.slack_bounds(bounds)[1] < 0):
                return Next.GIVE_UP
        evidence.measure(max(sample_size(FIRST_LOOK), int(GROWTH * evidence.count(design))), design)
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

        return Minimizer(self.model, predict, NEARBY, units, cap)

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

        return Minimizer(self.model, predict, NEARBY)

    def _cost(self, minimizer: Minimizer, design: Design) -> float:
        return float(minimizer.predict(self.model.space.locate([design]))[0][0])
