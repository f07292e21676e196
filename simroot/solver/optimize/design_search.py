"""The optimizer: find a valley's floor, look for other valleys, and screen the designs there."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.core.budget import OutOfBudget
from simroot.core.result_data import Status
from simroot.errors import ModelError
from simroot.solver.optimize.design_answer import DesignSolution, design_solution, runners_up
from simroot.solver.optimize.design_findings import NearestMiss, Unbounded
from simroot.solver.optimize.design_problem import Design, DesignProblem
from simroot.solver.optimize.evidence import Evidence
from simroot.solver.optimize.neighbourhood import Neighbourhood
from simroot.solver.optimize.proofs import Proofs
from simroot.solver.optimize.screening import Next, Screening
from simroot.solver.optimize.trades import cheaper_trade
from simroot.solver.optimize.trust_region import (
    SURVEY_SIZE,
    Iteration,
    TrustRegion,
    first_radius,
)
from simroot.solver.optimize.valleys import ValleyScan, endless
from simroot.solver.problem import StoppingRule
from simroot.solver.sampler import Sampler
from simroot.solver.sequential.looks import FIRST_LOOK, SCREENING, sample_size
from simroot.solver.sequential.record import Record
from simroot.solver.solution import Labels

#: The least common sample behind an answer, if there is noise: its errors must be trusted.
LEAST_FINAL_SIZE = 16
#: Times that the search moves to another valley at most.
MOST_VALLEYS = 5
#: Iterations that the search of another valley may take before it is compared.
VALLEY_ITERATIONS = 12
#: A parameter that has grown by this factor is running away: a count, and a real one.
RUNAWAY = (1e6, 1e12)
#: An answer that has grown by this factor may have stopped only because the gains became small.
DRIFT = 3
#: The share of the budget that is kept for proving some design safe, should the rest not do.
RESERVE = 0.12
#: A slack of so many standard deviations over √n is nearly always proved by n replications.
SURE = 5.0
#: A design that clears its limits by so many standard errors is worth the last of the budget.
LIKELY_Z = 1.0
#: If the local model offers no such design, these shares of the way back to a dearer one are tried,
#: each with this share of what is left of the budget.
BACKTRACKING, TRIAL_SHARE = (1 / 16, 1 / 8, 1 / 4, 1 / 2), 0.08
#: The share of the run's replications that the estimate of the answer's cost may add.
COST_SHARE = 0.1


class DesignSearch:
    """Retrospective optimization with a proof at the end. See docs/methods/optimization.md."""

    def __init__(self, sampler: Sampler, labels: Labels) -> None:
        problem = sampler.problem
        assert isinstance(problem, DesignProblem)
        self._sampler, self._problem, self._labels = sampler, problem, labels
        self._evidence = Evidence(sampler, problem)
        self._proofs = Proofs(self._evidence)
        self._first_radius = first_radius(problem, problem.start)
        self._search = TrustRegion(
            self._evidence, tuple(problem.start.tolist()), self._first_radius
        )
        self._latest: Iteration | None = None
        self._screening: Screening | None = None
        self._scans_left = MOST_VALLEYS
        #: A move keeps the size of the sample, but only once at each size, so that the run ends.
        self._repeated_size = 0
        self._former_valley: Design | None = None
        self._runaways = np.zeros(problem.start.size, dtype=bool)
        #: The answer that a long trade led away from, to go back to if that does not pay.
        self._former_answer: Screening | None = None
        #: The replications, run after a design was chosen, that estimate its cost.
        self._cost_samples: dict[Design, Record] = {}

    def iterate(self, rule: StoppingRule) -> Iterator[DesignSolution]:
        """Yield the best safe design so far after each step, and last the answer."""
        self._rule, self._screening, self._proofs.risk = rule, None, 1 - rule.confidence
        self._former_answer = None
        try:
            while True:
                with self._sampler.budget.holding_back(int(RESERVE * rule.max_replications)):
                    status = self._advance()
                if status != "running":
                    yield self._final(status)
                    return
                yield self._so_far()
        except OutOfBudget:
            with suppress(OutOfBudget):
                self._spend_reserve()
            if self._evidence.records:
                yield self._so_far()
            raise

    def _advance(self) -> Status:
        """Take one step of the search or of the screening."""
        if self._screening is None:
            return self._iteration()
        screening = self._screening
        step = screening.round()
        if step is Next.ANSWER:
            return self._answered(screening)
        if step is Next.MOVE and (size := screening.model.sample.size) > self._repeated_size:
            self._search.size = self._repeated_size = size
        if step in (Next.ITERATION, Next.MOVE):
            self._search.centre, self._screening = screening.candidate, None
        elif step is Next.GIVE_UP:
            if self._proofs.safe:
                self._search = self._search_from(min(self._proofs.safe, key=self._evidence.cost))
            elif not self._found_lower_valley(screening, stuck=True):
                return "unreachable"
            self._screening = None
        return "running"

    def _answered(self, screening: Screening) -> Status:
        """Accept the answer, unless the cost falls on for ever or a long trade is cheaper."""
        former, cost = self._former_answer, self._evidence.cost
        drifted = self._grown(screening.candidate, DRIFT) & (self._problem.prices == 0)
        self._runaways = endless(screening.model, screening.candidate, drifted)
        if self._runaways.any():
            return "flat"
        if former and cost(former.candidate) <= cost(screening.candidate):
            self._screening = former
        elif start := cheaper_trade(screening):
            self._former_answer, self._screening = screening, None
            self._search = self._search_from(start)
            return "running"
        return "converged"

    def _iteration(self) -> Status:
        """Run one iteration. Once it stops improving, look for other valleys and then screen."""
        search, evidence = self._search, self._evidence
        self._latest = latest = search.iterate(self._rule.rtol)
        self._runaways = self._grown(latest.best, np.where(self._problem.integer, *RUNAWAY))
        if self._runaways.any() and not latest.is_stuck:
            return "flat"
        size = latest.model.sample.size
        if latest.improved or not latest.reliable or size < SURVEY_SIZE:
            return "running"
        screening = Screening(search, latest.model, self._proofs, self._rule, self._labels)
        if self._scans_left > 0 and self._found_lower_valley(screening, latest.is_stuck):
            return "running"
        # A design with ample slack is proved early, so that a run that is cut short has one.
        wants_fallback = self._problem.limits and not (self._proofs.of or self._proofs.spent)
        if wants_fallback and (design := screening.roomy(SURE / sample_size(FIRST_LOOK) ** 0.5)):
            self._proofs.look_once(design)
            latest.model.anchor()
        if size >= LEAST_FINAL_SIZE or not evidence.noisy:
            if (excess := screening.excess_noise()) <= 1:
                self._screening = screening
            elif excess <= 2 and np.abs(latest.model.space.locate([latest.best])).max() <= 1:
                search.keep(latest.model)  # twice the sample will do, and half of that is at hand
        return "running"

    def _found_lower_valley(self, screening: Screening, stuck: bool) -> bool:
        """Look further out, and move the search if another valley is lower."""
        model, floor = screening.model, screening.candidate
        scan = ValleyScan(model, floor, screening.tolerance(floor), stuck)
        if start := scan.dip(self._former_valley):
            other = self._search_from(start)
            for _ in range(VALLEY_ITERATIONS):
                if other.size <= SURVEY_SIZE:
                    latest = other.iterate(self._rule.rtol)
            if (stuck or not latest.is_stuck) and scan.is_lower(other.centre):
                self._search, self._former_valley = other, floor
                self._scans_left = max(self._scans_left - 1, stuck)
                return True
        self._scans_left = 0
        return False

    def _search_from(self, design: Design) -> TrustRegion:
        return TrustRegion(self._evidence, design, first_radius(self._problem, np.array(design)))

    def _grown(self, design: Design, factor: Array | float) -> Mask:
        """The parameters that have grown by `factor` since the start, and have no bound ahead."""
        problem, x = self._problem, np.array(design)
        open_ended = np.isinf(np.where(x > problem.start, problem.high, problem.low))
        return open_ended & (np.abs(x) > factor * (np.abs(problem.start) + self._first_radius))

    def _spend_reserve(self) -> None:
        """Use the last of the budget to prove the best design that it can, or to price it."""
        if not self._latest:
            return
        if not self._problem.limits:
            self._estimate_cost(self._search.centre)
            return
        model, proofs = self._latest.model, self._proofs
        screening = Screening(self._search, model, proofs, self._rule, self._labels)
        design = screening.roomy(SURE / max(self._sampler.remaining, 1) ** 0.5)
        design = design or self._backtracked(model.space)
        if design and design not in proofs.of:
            proofs.look(design, self._sampler.remaining, planned=True)
        while design and design not in proofs.safe:
            proofs.look(design)

    def _backtracked(self, space: Neighbourhood) -> Design | None:
        """The first likely safe design on the line from the search's centre to a dearer one."""
        dearer = self._cheapest_likely_safe()
        size = int(TRIAL_SHARE * self._sampler.remaining)
        if not dearer or size < sample_size(SCREENING):
            return dearer
        start, end = space.locate([self._search.centre, dearer])
        for share in BACKTRACKING:
            if design := space.design(start + share * (end - start)):
                with suppress(ModelError):
                    self._evidence.measure(size, design)
            if (found := self._cheapest_likely_safe()) != dearer:
                return found
        return dearer

    def _cheapest_likely_safe(self) -> Design | None:
        """Of the designs whose measurements clear every limit, the cheapest."""
        evidence = self._evidence
        likely = [
            design
            for design, record in evidence.records.items()
            if np.all(evidence.slack_bounds(evidence.bounds(record, LIKELY_Z))[0] >= 0)
        ]
        return min(likely, key=evidence.cost, default=None)

    def _estimate_cost(self, design: Design) -> None:
        """Measure the cost on replications that had no part in picking the design."""
        if not self._problem.weights.any() and design in self._evidence.records:
            return
        assert self._latest
        model = self._latest.model
        tolerance = self._search.tolerance(model, float(model.at(design).cost), self._rule.rtol)
        wanted = (2 * 2 * model.cost_deviation / tolerance) ** 2 if model.cost_deviation else 0
        size = max(sample_size(FIRST_LOOK), min(wanted, COST_SHARE * self._sampler.used))
        if size := int(min(size, self._sampler.remaining)):
            self._cost_samples[design] = self._evidence.measure(size, design)[0].record

    def _so_far(self) -> DesignSolution:
        """The cheapest design proved safe, or else the best that the last iteration ran."""
        evidence = self._evidence
        if safe := self._proofs.safe:
            return self._solution(min(safe, key=evidence.cost))
        if self._search.centre in evidence.records:
            return self._solution(self._search.centre)
        if not self._latest:
            return self._solution(next(reversed(evidence.records)))
        model = self._latest.model  # its best design may lie just beside one that was run
        distances = np.abs(model.points - model.space.locate([self._search.centre])).sum(axis=1)
        design = model.designs[int(np.argmin(distances))]
        return design_solution(evidence, self._proofs, design, model.sample.records[design])

    def _solution(self, design: Design) -> DesignSolution:
        record, cost_sample = self._evidence.records[design], self._cost_samples.get(design)
        return design_solution(self._evidence, self._proofs, design, record, cost_sample)

    def _final(self, status: Status) -> DesignSolution:
        if status == "flat":
            ways = self._runaways * np.sign(np.subtract(self._search.centre, self._problem.start))
            return replace(
                self._so_far(), status=status, findings=[Unbounded(ways, self._problem.sign)]
            )
        screening = self._screening
        assert screening
        design = screening.candidate
        if status == "unreachable":
            solution = self._solution(design)
            return replace(
                solution, status=status, findings=[NearestMiss(solution.reading, self._problem)]
            )
        with suppress(OutOfBudget):
            screening.run_relaxations()
        self._estimate_cost(design)
        return replace(
            self._solution(design),
            status=status,
            runners_up=runners_up(screening, self._proofs.risk),
        )
