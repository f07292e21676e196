"""All replications of the optimizer: common samples, direct measurements, and the proofs."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from simroot.core.arrays import Array
from simroot.errors import ModelError
from simroot.solver.linear.probes import residual_rows
from simroot.solver.optimize.design_problem import Design, DesignProblem
from simroot.solver.oracle import Block, Request
from simroot.solver.sampler import Sampler
from simroot.solver.sequential.events import Events
from simroot.solver.sequential.looks import FIRST_LOOK, sample_size, threshold
from simroot.solver.sequential.record import Record
from simroot.stats.moments import Draws, RunningMoments

#: A common sample is cut into this many batches at most, whose spread gives its errors.
BATCHES = 32
#: The share of the unspent risk that a proof stakes. Most runs need one or two proofs.
STAKE = 0.6


@dataclass
class Proof:
    """A sequential test that one design meets every limit, on replications of its own."""

    risk: float
    stage: int = FIRST_LOOK - 1
    record: Record | None = None
    passed: bool = False

    @property
    def threshold(self) -> float:
        """The standard errors of slack that its last look demanded."""
        return threshold(self.stage, self.risk)


class Evidence:
    """Runs designs, and keeps what was measured directly at each.

    A record has a column for each of the problem's outputs, and a last one for the simulated part
    of the cost.

    Each proof uses random numbers that played no part in choosing its design, and stakes a share
    of the risk. A proof that passes returns its stake, as in the fallback procedure of multiple
    testing. Before the first false claim, then, every unsafe design has lost its stake, and the
    stakes add up to less than the risk. All limits of a design are tested at the full stake,
    because the claim is that all of them hold (an intersection-union test).
    """

    def __init__(self, sampler: Sampler, problem: DesignProblem) -> None:
        self.sampler, self.problem = sampler, problem
        self.target = np.append(problem.target, 0.0)
        self.records: dict[Design, Record] = {}
        self.proofs: dict[Design, Proof] = {}
        self.events = [Events(column) for column in range(self.target.size)]
        #: The least and the greatest value that each column took in any replication.
        self.floor = np.full(self.target.size, np.inf)
        self.ceiling = -self.floor

    @property
    def noisy(self) -> bool:
        """Whether any output has varied between the replications of a design."""
        return any(events.noisy for events in self.events)

    def run(
        self, designs: Sequence[Design], blocks: Sequence[Block]
    ) -> list[tuple[Record, Array] | ModelError]:
        """For each design its record, and a row of residuals for each replication."""
        requests = [Request(np.array(design), block) for design in designs for block in blocks]
        outcomes = self.sampler.draws(requests)
        return [self._joined([next(outcomes) for _ in blocks]) for _ in designs]

    def measure(self, design: Design, size: int) -> Record:
        """Run fresh replications at a design that matters, so that a failure is raised."""
        (outcome,) = self.run([design], self.sampler.fresh(size))
        if isinstance(outcome, ModelError):
            raise outcome
        self.add(design, outcome[0])
        return outcome[0]

    def add(self, design: Design, record: Record) -> None:
        """Pool a direct measurement with the earlier ones."""
        earlier = self.records.get(design)
        self.records[design] = earlier + record if earlier else record
        self._learn(self.records[design])

    def bounds(self, record: Record, z: float) -> Array:
        """Rows of lower and upper bounds on each residual, allowing for events not yet seen."""
        unseen = [events.unseen(record) for events in self.events[: self.problem.limits]]
        unseen += list(record.extremes.T[self.problem.limits :])
        distances = record.bound_distances(z, np.transpose(unseen))
        return record.residual + np.array([[-1], [1]]) * distances

    def slack_bounds(self, record: Record, z: float) -> Array:
        """Rows of the least and the greatest slack that each limit may have."""
        return np.sort(self.bounds(record, z)[:, : self.problem.limits] * self.problem.sides, 0)

    def test(self, design: Design, risk: float) -> None:
        """Take the next look at the proof of `design`. `risk` is that of the whole run."""
        unpaid = [proof.risk for proof in self.proofs.values() if not proof.passed]
        stake = max(risk - sum(unpaid), risk * 1e-6) * STAKE / (1 + len(unpaid) / 2)
        proof = self.proofs.get(design) or Proof(stake)
        done = proof.record.count if proof.record else 0
        record = self.measure(design, sample_size(proof.stage + 1) - done)
        proof.stage, proof.record = (
            proof.stage + 1,
            proof.record + record if proof.record else record,
        )
        self.proofs[design] = proof
        enough = proof.record.filled[: self.problem.limits] >= sample_size(FIRST_LOOK)
        least = self.slack_bounds(proof.record, proof.threshold)[0]
        proof.passed = bool(np.all(enough & (least >= 0)))

    @property
    def safe(self) -> list[Design]:
        """The designs that were proved safe, and that nothing has contradicted since."""
        limits, sides = self.problem.limits, self.problem.sides
        return [
            design
            for design, proof in self.proofs.items()
            if proof.passed and np.all(self.records[design].residual[:limits] * sides >= 0)
        ]

    def cost(self, design: Design) -> float:
        """The cost of a design that has a record."""
        return float(self.problem.known_cost(np.array(design)) + self.records[design].residual[-1])

    def _joined(
        self, outcomes: Sequence[tuple[Draws, RunningMoments] | ModelError]
    ) -> tuple[Record, Array] | ModelError:
        amounts, weights = [], []
        for outcome in outcomes:
            if isinstance(outcome, ModelError):
                return outcome
            draws = outcome[0]
            amounts.append(draws.amounts)
            weights.append(np.ones_like(draws.amounts) if draws.weights is None else draws.weights)
        draws, problem = Draws(np.concatenate(amounts), np.concatenate(weights)), self.problem
        rows = residual_rows(draws, RunningMoments.of(draws, problem.target), problem.target)
        priced = problem.weights != 0
        cost = (rows + problem.target)[:, priced] @ problem.weights[priced]
        draws = Draws(
            np.column_stack([draws.amounts, cost]),
            np.column_stack([np.concatenate(weights), np.ones_like(cost)]),
        )
        record = Record.of(draws, RunningMoments.of(draws, self.target), self.target)
        self._learn(record)
        return record, np.column_stack([rows, cost])

    def _learn(self, record: Record) -> None:
        self.floor = np.fmin(self.floor, record.floor)
        self.ceiling = np.fmax(self.ceiling, record.ceiling)
        for events in self.events:
            events.learn(record)


class CommonSample:
    """Designs that were run on the same random numbers: the sample path of one iteration.

    `values` has for each design a row for the simulated cost and one for each limit's residual.
    The first column holds the mean. The others hold the batches' deviations, scaled so that their
    sum of squares is the variance of the mean. Any linear combination of designs keeps that form.
    """

    def __init__(self, evidence: Evidence, size: int) -> None:
        self.evidence, self.size = evidence, size
        self.values: dict[Design, Array] = {}
        self.records: dict[Design, Record] = {}
        #: The designs where the model failed, or with `None` where an output was undefined.
        self.lost: dict[Design, ModelError | None] = {}
        #: For each row, the share of replications that sat at one value, at each design.
        self.ties: dict[Design, Array] = {}
        self.columns = [-1, *range(evidence.problem.limits)]
        self._blocks = evidence.sampler.fresh(size)

    def run(self, designs: Iterable[Design | None]) -> None:
        """Run those of `designs` that are new, side by side."""
        new = [it for it in dict.fromkeys(designs) if it and not self.has(it)]
        batches = min(self.size, BATCHES)
        for design, outcome in zip(new, self.evidence.run(new, self._blocks), strict=True):
            if isinstance(outcome, ModelError) or not np.isfinite(outcome[1]).all():
                self.lost[design] = outcome if isinstance(outcome, ModelError) else None
                continue
            record, rows = outcome[0], outcome[1][:, self.columns]
            deviations = (rows - rows[0]).reshape(batches, -1, rows.shape[1]).mean(axis=1)
            deviations = (deviations - deviations.mean(axis=0)) / np.sqrt(batches * (batches - 1))
            self.values[design] = np.vstack([record.residual[self.columns], deviations]).T
            self.records[design] = record
            self.ties[design] = np.mean(rows == np.median(rows, axis=0), axis=0)

    def has(self, design: Design) -> bool:
        """Whether `design` was run, with or without success."""
        return design in self.values or design in self.lost


def error(values: Array) -> Array:
    """The standard error of numbers in the form of `CommonSample.values`."""
    return np.sqrt(np.sum(values[..., 1:] ** 2, axis=-1))
