"""Sequential tests that a design meets every limit, with the risk shared among them."""

from __future__ import annotations

from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.optimize.design_problem import Design
from simroot.solver.optimize.evidence import Evidence, PooledRuns, record_of, with_bounds
from simroot.solver.sequential.looks import FIRST_LOOK, MIDDLE_LOOK, sample_size, threshold
from simroot.solver.sequential.record import Record
from simroot.stats.moments import OutputRows

#: The share of the unspent risk that the first proof stakes. Most runs need no second one.
STAKE = 0.7
#: The share that a paired proof stakes. Its replications are few, so a high bar costs little.
PAIRED_STAKE = 0.2
#: The looks after which a proof has spent half of its stake (`middle` in `threshold`). One that
#: starts late has some idea of its size, and one that was planned spends 60% on its first look.
LATE_MIDDLE, PLANNED_MIDDLE = 5, -1
#: Later measurements overturn a proof if they miss a limit by this many standard errors.
OVERTURN = 2.0


@dataclass
class Proof:
    """A test on replications that had no part in choosing its design.

    With a `base`, they are paired differences from that design, whose own proof bounds the level.
    """

    risk: float
    base: Design | None = None
    #: The stage of its first look, and how soon after that it spends its risk.
    first: int = FIRST_LOOK
    middle: int = MIDDLE_LOOK
    stage: int = FIRST_LOOK - 1
    runs: PooledRuns = PooledRuns()
    #: Rows of the residuals or differences and their bounds, which hold at all looks at once.
    bounds: Array = field(default_factory=lambda: np.empty(0))
    #: The same for the residuals, at the look that passed.
    passed: Array | None = None

    @property
    def record(self) -> Record:
        """Its replications."""
        assert self.runs.record
        return self.runs.record

    @property
    def threshold(self) -> float:
        """The standard errors that its last look demanded."""
        return threshold(FIRST_LOOK + self.stage - self.first, self.risk, self.middle)

    @property
    def is_refunded(self) -> bool:
        """Whether it passed outright. It then takes no further look, and is no base."""
        return self.passed is not None and self.base is None and self.stage == FIRST_LOOK


class Proofs:
    """Keeps the chance of any false claim of safety below the run's risk.

    Each proof stakes a share of the risk that is left (alpha spending), so that all its bounds hold
    together. One that passes outright returns its stake, as in the fallback procedure of multiple
    testing: were its design unsafe, that would already be the false claim. All limits of a design
    are tested at the full stake, because the claim is that all hold (an intersection-union test).
    """

    def __init__(self, evidence: Evidence) -> None:
        self.risk = 0.05
        #: The risk that was spent on single looks that failed.
        self.spent = 0.0
        self.of: dict[Design, Proof] = {}
        #: The designs that were proved safe, and that nothing has contradicted since.
        self.safe: list[Design] = []
        self._evidence = evidence

    def look(
        self, design: Design, size: float = 0, base: Design | None = None, planned: bool = False
    ) -> None:
        """Take the next look at a design, or skip to the last with at most `size` replications."""
        evidence = self._evidence
        proof = self.of.get(design) or Proof(self._stake(base), base)
        stage, done = proof.stage + 1, proof.runs.record.count if proof.runs.record else 0
        copies = 2 if proof.base else 1
        while sample_size(stage + 1) <= min(size, done + evidence.sampler.remaining / copies):
            stage += 1
        if not done and (planned or stage > FIRST_LOOK):
            proof.first, proof.middle = stage, PLANNED_MIDDLE if planned else LATE_MIDDLE
        run, *paired = evidence.measure(
            sample_size(stage) - done, design, *filter(None, [proof.base])
        )
        if paired:
            output_rows = OutputRows(run.rows - paired[0].rows)
            run = run._replace(
                output_rows=output_rows, record=record_of(output_rows, 0 * evidence.target)
            )
        proof.stage, proof.runs, self.of[design] = stage, proof.runs.extended(run), proof
        proof.bounds = self._bounds(proof)
        for tested, each in self.of.items():
            if design in (tested, each.base):
                self._judge(tested, each)

    def look_once(self, design: Design) -> None:
        """Take a first look and no other, so that a failure spends only that look's risk."""
        self.look(design)
        if design not in self.safe:
            self.spent += NormalDist().cdf(-self.of.pop(design).threshold)

    def review(self, design: Design) -> None:
        """Withdraw the claim for a design that has since been measured to miss a limit."""
        evidence = self._evidence
        if design in self.safe:
            bounds = evidence.bounds(evidence.records[design], OVERTURN)
            if np.any(evidence.slack_bounds(bounds)[1] < 0):
                self.safe.remove(design)
                self.of[design].passed = None

    def _stake(self, base: Design | None) -> float:
        """The risk for a new proof: a share of what is left, which shrinks with each attempt."""
        staked = [proof for proof in self.of.values() if not proof.is_refunded]
        alike = sum((proof.base is None) == (base is None) for proof in staked)
        left = max(self.risk - self.spent - sum(proof.risk for proof in staked), 0.0)
        return left * (PAIRED_STAKE if base else STAKE) / (1 + alike / 2)

    def _bounds(self, proof: Proof) -> Array:
        record, z = proof.record, proof.threshold
        if not proof.base:
            return self._evidence.bounds(record, z)
        # Until many pairs have differed, the next may differ as much as two replications can.
        widest = self.of[proof.base].record.extremes.sum(axis=0)
        return with_bounds(record, z, np.maximum(record.extremes, widest * ~record.eventful))

    def _judge(self, design: Design, proof: Proof) -> None:
        level = self.of[proof.base] if proof.base else proof
        bounds = proof.bounds + level.bounds if proof.base else proof.bounds
        enough = level.record.filled[: self._evidence.problem.limits] >= sample_size(FIRST_LOOK)
        if np.all(enough & (self._evidence.slack_bounds(bounds)[0] >= 0)):
            proof.passed = bounds
            self.safe += [design] * (design not in self.safe)
