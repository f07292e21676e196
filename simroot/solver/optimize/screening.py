"""Settles the answer on one local model: proves a design safe, and rules out cheaper ones.

The *rival* is the design that is cheapest when every estimate gets the benefit of the doubt. At the
stated confidence no design nearby meets the limits for less, so its cost is a lower *bound* on the
best cost. The *cap* is that bound plus the tolerance: any safe design below it is an answer. The
*candidate* is the design below the cap with the most slack, which makes it the quickest to prove.
"""

from __future__ import annotations

import sys
from enum import Enum, auto

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.optimize.design_problem import Design
from simroot.solver.optimize.margins import margin_slacks
from simroot.solver.optimize.pairing_plan import EFFORT, PairingPlan
from simroot.solver.optimize.proofs import Proofs
from simroot.solver.optimize.selector import Selector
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
#: If the tolerance buys less slack than so many standard deviations, a `PairingPlan` is used.
NARROW = 0.25
#: The share of the tolerance that its candidate then leaves unused, as the bound still wavers.
CUSHION = 0.05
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
#: A simulated cost may dip between the vertices of a stencil. So designs this many radii from the
#: answer are run too, while the sample and an iteration have at most so many replications.
INNER_STEP, EARLY_SIZE, CHEAP_ITERATION = 0.35, 32, 1000
#: How far a limit is relaxed, in units of slack, to show what that would save.
RELAXATION = 0.5


class Next(Enum):
    """What a round of screening calls for."""

    ROUND = auto()
    #: Another iteration, from `Screening.candidate`.
    ITERATION = auto()
    #: The same, but because the candidate lies at the model's edge, and not for want of precision.
    MOVE = auto()
    ANSWER = auto()
    #: No design nearby can meet the limits, and `Screening.candidate` comes closest.
    GIVE_UP = auto()


class Screening:
    """Each round either tests the candidate, or measures the rival so that the bound rises."""

    def __init__(
        self,
        search: TrustRegion,
        model: Surrogate,
        proofs: Proofs,
        rule: StoppingRule,
        labels: Labels,
    ) -> None:
        self.model, self.candidate = model, search.centre
        self._search, self._proofs, self._rule, self._labels = search, proofs, rule, labels
        self._evidence, self._problem = model.evidence, model.problem
        self._rival = self.candidate
        self._select = Selector(model, proofs.risk)
        #: Replications spent on rounds that a new iteration would have served better.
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

    def excess_noise(self) -> float:
        """The ratio of the sample's noise to what is allowed. Screening begins at 1 or less.

        The noise in its differences may lower the bound by only a part of the tolerance, and by
        less where the proof will be long, since a larger sample then pays for itself.
        """
        model, whole = self.model, self._problem.integer.all()
        if model.event_effect > MOST_EVENT_EFFECT and not whole:
            return model.event_effect / MOST_EVENT_EFFECT
        best = self._placed(np.zeros(self._problem.limits))
        if np.any(model.at(best).slack < -TYPICAL_Z * model.at(best).slack_error - LEAST_AMPLE):
            return 0.0
        effort = 0 if whole else EFFORT / self._room(best) ** 2
        most = min(NOISE_SHARES[bool(model.prices.any())], 2 * self._iteration_cost / (effort or 1))
        for _ in range(RIVALS_RUN):
            minimizer = self._select.optimistic(best, levels=False, differences=not whole)
            rival = minimizer.best(best)
            gap = float(model.at(best).cost) - minimizer.cost(rival)
            excess = gap / max(most * self.tolerance(best), sys.float_info.min)
            if excess <= 1 or not model.probe([rival]):
                break
            best = self._placed(np.zeros(self._problem.limits))
        return excess

    def roomy(self, deviations: float) -> Design | None:
        """The cheapest design with so many standard deviations of slack, if it is likely safe."""
        design = self._select.cheapest(np.maximum(deviations * self.model.spread, LEAST_AMPLE))
        self.model.probe([design])
        usable = design not in self.model.sample.lost and self._is_promising(self.model.at(design))
        return design if usable else None

    def round(self) -> Next:
        """Spend one batch of replications where it tells the most, and say what should follow."""
        model, before = self.model, self._evidence.sampler.used
        safe = self._cheapest_safe()
        # The error of a cost grows with the distance, so it is taken from the likely answer.
        highest = model.at(self.candidate).cost + self.tolerance(self.candidate)
        reference = safe if safe and model.at(safe).cost <= highest else self.candidate
        bound = self._bound(reference)
        if bound == np.inf and not safe:
            self.candidate = self._rival
            return self._give_up()
        if safe and not self._problem.limits and not self._select.is_near(safe):
            self.candidate = safe
            return Next.ITERATION
        if safe and model.at(safe).cost <= bound + self.tolerance(safe):
            self.candidate = safe
            probed = model.probe([safe, self._rival]) or self._run_neighbours()
            if not probed and (reference == safe or bound == np.inf):
                return Next.ANSWER
        elif step := self._work_on_candidate(bound):
            return step
        self._wasted += max(self._evidence.sampler.used - before, model.sample.size)
        return Next.ITERATION if self._wasted > self._iteration_cost else Next.ROUND

    def run_relaxations(self) -> None:
        """Run the best design under each binding limit relaxed, to see what that saves."""
        if not self._problem.integer.all():
            relaxed = -RELAXATION * np.eye(self._problem.limits)[self.model.prices > 0]
            self.model.probe(map(self._placed, relaxed))

    @property
    def _iteration_cost(self) -> int:
        """About how many replications the next iteration would take."""
        return self._search.size * (3 * self._problem.start.size + 3)

    def _work_on_candidate(self, bound: float) -> Next | None:
        """Choose the candidate, and test it or narrow the bound. `None` if that helped little."""
        cap, plan = bound + self.tolerance(self._rival), self._pairing_plan()
        self.candidate = self._roomiest(cap - bool(plan) * CUSHION * (cap - bound))
        if self.model.probe([self.candidate, self._rival]):
            return None
        near = self._select.is_near(self.candidate) or self._select.is_near(self._rival)
        if not near or not self._problem.limits:
            return Next.ITERATION if near else Next.MOVE
        squeezed = self._is_squeezed()
        tested = not squeezed and (
            plan.advance(self.candidate, cap, self._placed) if plan else self._tested()
        )
        helped = tested or self._measured()
        self.model.anchor()
        return Next.ROUND if helped and not squeezed else None

    def _room(self, design: Design) -> float:
        """The slack that the tolerance of the cost can buy, in standard deviations."""
        worth = float(self.model.prices @ self.model.spread)
        return self.tolerance(design) / worth if worth else np.inf

    def _pairing_plan(self) -> PairingPlan | None:
        """A plan to prove the candidate by paired differences, if that would be quicker."""
        room, model = self._room(self.candidate), self.model
        if room > NARROW or model.event_effect or model.is_rough:
            return None
        if np.any((self.margins > room * model.spread / 2) & (model.prices > 0)):
            return None
        plan = PairingPlan(model, self._proofs, room)
        return plan if plan.pays else None

    def _placed(self, slacks: Array) -> Design:
        """The cheapest design that is expected to have these slacks."""
        return self._select.cheapest(slacks, self.candidate)

    def _cheapest_safe(self) -> Design | None:
        """The cheapest design nearby that was proved safe. Without limits, every design is."""
        if not self._problem.limits:
            return self._select.cheapest(0.0, self.candidate)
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

    def _bound(self, reference: Design) -> float:
        """Find the rival, and return the bound. It is infinite if all designs miss a limit."""
        margins = self.margins
        for needed in (margins, 0.0) if margins.any() and not self._proofs.safe else (margins,):
            minimizer = self._select.optimistic(reference, needed)
            self._rival = minimizer.best(self._rival, reference)
            if not minimizer.shortfall(self._rival):
                return minimizer.cost(self._rival)
        return np.inf

    def _roomiest(self, cap: float) -> Design:
        """The next candidate. One whose proof has begun is kept while it is nearly as good."""
        model = self.model
        ample = np.maximum(AMPLE * model.spread, LEAST_AMPLE)
        found = self._select.roomiest(ample, cap, self.candidate, self._rival)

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
        """Add to the candidate's proof if it is likely to pass in the end, and say if it was."""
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
        """Measure a design to narrow the bound, and say whether more measurements would help.

        They help while the doubt lies in the level of a limit. Doubt about the differences between
        designs needs a larger common sample instead. The rival is measured if its whole numbers
        differ from the candidate's. Otherwise the two are close, and the candidate serves for both.
        """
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
        noisy_cost = (
            self._select.difference_z * rival.cost_variance**0.5 > self.tolerance(design) / 2
        )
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
        """Whether a proof is likely to pass. A limit such as "at most 0" can have no slack."""
        at_rest = (estimate.slack == 0) & self.model.link.one_signed
        return bool(np.all(at_rest | (estimate.slack >= PROMISING * estimate.slack_error)))

    def _give_up(self) -> Next:
        """Give up once measurements show that even the nearest miss clearly misses a limit."""
        model, evidence, design = self.model, self._evidence, self.candidate
        if model.probe([design]):
            return Next.ROUND
        if not self._select.is_near(design) and self._search.size < LAST_CHANCE_SIZE:
            return Next.ITERATION
        if evidence.count(design) >= sample_size(FIRST_LOOK):
            bounds = evidence.bounds(evidence.records[design], CLEAR_Z)
            if np.any(evidence.slack_bounds(bounds)[1] < 0):
                return Next.GIVE_UP
        evidence.measure(max(sample_size(FIRST_LOOK), int(GROWTH * evidence.count(design))), design)
        model.anchor()
        return Next.ROUND

    def _run_neighbours(self) -> bool:
        """Run the answer's most promising neighbours, in case the model misjudges them."""
        if self._neighbour_rounds >= NEIGHBOUR_ROUNDS:
            return False
        self._neighbour_rounds += 1
        model, answer = self.model, self.candidate
        ranked = self._select.optimistic(answer).neighbours(answer)
        cost = model.predict(model.space.locate(ranked)).cost
        cheaper = cost < model.at(answer).cost
        count = NEIGHBOURS_RUN // 2
        chosen = [np.flatnonzero(cheaper)[:NEIGHBOURS_RUN], np.flatnonzero(~cheaper)[:count]]
        designs: list[Design | None] = [answer, *(ranked[i] for i in np.concatenate(chosen))]
        is_early = model.sample.size <= EARLY_SIZE and self._iteration_cost <= CHEAP_ITERATION
        if self._problem.weights.any() and is_early:
            steps = INNER_STEP * np.eye(len(answer))
            designs += map(model.space.design, model.space.locate([answer]) + [*steps, *-steps])
        return model.probe(designs)
