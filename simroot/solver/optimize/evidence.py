"""Runs designs for the optimizer, and pools what was measured directly at each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from simroot.core.arrays import Array
from simroot.errors import ModelError
from simroot.solver.linear.probes import residual_rows
from simroot.solver.optimize.design_problem import Design, DesignProblem
from simroot.solver.oracle import Block, Request
from simroot.solver.sampler import Sampler
from simroot.solver.sequential.rare_events import Events
from simroot.solver.sequential.record import Record
from simroot.solver.sequential.tester import UNSEEN_IN_TESTS
from simroot.stats.control_variates import ControlTable
from simroot.stats.controlled_moments import ControlledMoments
from simroot.stats.moments import OutputRows, RunningMoments


class DesignRun(NamedTuple):
    """Replications of a design: a column for each output, and a last for the simulated cost."""

    output_rows: OutputRows
    record: Record
    #: Each replication's residuals. A ratio is linearized, so that these can be subtracted.
    rows: Array


@dataclass(frozen=True)
class PooledRuns:
    """Runs of one design together. The moments of `record` are after control variates."""

    record: Record | None = None
    controlled: ControlledMoments | None = None

    def extended(self, run: DesignRun) -> PooledRuns:
        """These runs and one more."""
        record = self.record + run.record if self.record else run.record
        controlled = self.controlled
        if not self.record and run.output_rows.controls:
            controlled = ControlledMoments(record.target, UNSEEN_IN_TESTS)
        if controlled:
            controlled = controlled.extended([run.output_rows])
            record = replace(record, moments=controlled.groups[0])
        return PooledRuns(record, controlled)


class Evidence:
    """All that is known of the outputs' levels. `records` has the designs that were measured."""

    def __init__(self, sampler: Sampler, problem: DesignProblem) -> None:
        self.sampler, self.problem = sampler, problem
        self.target = np.append(problem.target, 0.0)
        self.records: dict[Design, Record] = {}
        #: The least and the greatest value that each column took in any replication.
        self.floor = np.full(self.target.size, np.inf)
        self.ceiling = -self.floor
        #: Whether any output has varied between the replications of a design.
        self.noisy = False
        self._pools: dict[Design, PooledRuns] = {}
        self._events = [Events(column) for column in range(problem.limits)]

    def run(
        self, designs: Sequence[Design], blocks: Sequence[Block]
    ) -> list[DesignRun | ModelError]:
        """Run the same blocks at every design, side by side."""
        requests = [Request(np.array(design), block) for design in designs for block in blocks]
        outcomes = self.sampler.output_rows(requests)
        return [self._joined([next(outcomes) for _ in blocks]) for _ in designs]

    def measure(self, size: int, design: Design, *paired: Design) -> list[DesignRun]:
        """Add fresh replications to a design, and run them at `paired` too. A failure is raised."""
        runs = []
        for run in self.run([design, *paired], self.sampler.fresh(size)):
            if isinstance(run, ModelError):
                raise run
            runs.append(run)
        self.add(design, runs[0])
        return runs

    def add(self, design: Design, run: DesignRun) -> None:
        """Pool a run with the design's earlier measurements."""
        self._pools[design] = pool = self._pools.get(design, PooledRuns()).extended(run)
        assert pool.record
        self.records[design] = pool.record
        if pool.controlled:
            gains = pool.controlled.gains.items()
            outputs = {column: gain for column, gain in gains if column < self.problem.target.size}
            self.sampler.note_control_gains(pool.controlled.fitted, outputs)

    def count(self, design: Design) -> int:
        """The replications that measured `design`."""
        return self.records[design].count if design in self.records else 0

    def bounds(self, record: Record, z: float) -> Array:
        """Rows of each residual, and of its lower and upper bound allowing for unseen events."""
        unseen = [events.unseen(record) for events in self._events]
        return with_bounds(record, z, np.transpose([*unseen, *record.extremes.T[len(unseen) :]]))

    def slack_bounds(self, bounds: Array) -> Array:
        """Rows of the least and the greatest slack of each limit, from the rows of `bounds`."""
        return np.sort(bounds[1:, : self.problem.limits] * self.problem.sides, axis=0)

    def cost(self, design: Design) -> float:
        """The cost of a design that was measured."""
        return float(self.problem.known_cost(np.array(design)) + self.records[design].residual[-1])

    def _joined(
        self, outcomes: Sequence[tuple[OutputRows, RunningMoments] | ModelError]
    ) -> DesignRun | ModelError:
        blocks, problem = [], self.problem
        for outcome in outcomes:
            if isinstance(outcome, ModelError):
                return outcome
            blocks.append(outcome)
        amounts = np.concatenate([output_rows.amounts for output_rows, _ in blocks])
        weights = np.concatenate([it.weights_or_ones for it, _ in blocks])
        moments = sum((moments for _, moments in blocks[1:]), blocks[0][1])
        rows = residual_rows(OutputRows(amounts, weights), moments, problem.target)
        priced = problem.weights != 0
        cost = (rows + problem.target)[:, priced] @ problem.weights[priced]
        tables = [output_rows.controls for output_rows, _ in blocks if output_rows.controls]
        output_rows = OutputRows(
            np.column_stack([amounts, cost]),
            np.column_stack([weights, np.ones_like(cost)]),
            ControlTable.joined(tables) if len(tables) == len(blocks) else None,
        )
        record = record_of(output_rows, self.target)
        self.floor = np.fmin(self.floor, record.floor)
        self.ceiling = np.fmax(self.ceiling, record.ceiling)
        self.noisy = self.noisy or bool(np.any(record.floor < record.ceiling))
        for events in self._events:
            events.learn(record)
        return DesignRun(output_rows, record, np.column_stack([rows, cost]))


def record_of(output_rows: OutputRows, target: Array) -> Record:
    """The record of one block."""
    return Record.of(output_rows, RunningMoments.of(output_rows, target), target)


def with_bounds(record: Record, z: float, unseen: Array) -> Array:
    """Rows of each residual, and of its lower and its upper bound."""
    below, above = record.bound_distances(z, unseen)
    return record.residual + np.array([np.zeros_like(below), -below, above])
