"""A user's model as the solver sees it: points and blocks in, arrays out."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from simroot.core.arrays import Array
from simroot.core.budget import OutOfBudget
from simroot.core.targets import Quantity, Target
from simroot.errors import ModelError
from simroot.running import Job, Outcome
from simroot.solver.driver import Algorithm, Solver
from simroot.solver.oracle import Request
from simroot.stats.control_variates import ControlTable
from simroot.stats.intervals import Estimate
from simroot.stats.moments import OutputRows
from simroot.study.equations import Equations
from simroot.study.percentile_targets import PercentileRecord
from simroot.study.repeatability.monitor import RepeatabilityMonitor
from simroot.study.runs import Runs

#: Sets of observations kept for all percentile targets together, each well under 1 MB.
POINTS_KEPT = 64
#: A target keeps at least this many: the answer, its neighbours and the probes around them.
LEAST_POINTS_KEPT = 8


class ModelOracle:
    """Runs the solver's requests, and reduces each replication to amounts and weights."""

    def __init__(
        self,
        runs: Runs,
        monitor: RepeatabilityMonitor,
        equations: Equations,
        targets: Sequence[Target],
        confidence: float,
    ) -> None:
        self._runs = runs
        self._monitor = monitor
        self._equations = equations
        self._targets = targets
        self._replicator = monitor.reading_targets()
        columns = equations.share_columns(targets)
        points = max(LEAST_POINTS_KEPT, POINTS_KEPT // max(len(columns), 1))
        self._percentiles = {i: PercentileRecord(targets[i], confidence, points) for i in columns}

    @property
    def replications(self) -> int:
        """Every model run so far, the repeatability checks included."""
        return self._runs.replications

    def __call__(self, requests: Sequence[Request]) -> list[OutputRows | ModelError]:
        self._monitor.audit_if_due(sum(block.size for _, block in requests))
        work = [
            self._runs.jobs(self._equations.values(x), block, self._monitor.purpose)
            for x, block in requests
        ]
        outcomes = self._runs.side_by_side(self._replicator, [job for jobs in work for job in jobs])
        return [
            self._output_rows(request.x, zip(jobs, islice(outcomes, len(jobs)), strict=True))
            for request, jobs in zip(requests, work, strict=True)
        ]

    def in_units(self, output: int, x: Array, estimate: Estimate) -> Estimate:
        """The solver's estimate of one target's output, in the user's units."""
        record = self._percentiles.get(output)
        return record.in_units(x, estimate) if record else estimate

    def _output_rows(
        self, x: Array, finished: Iterable[tuple[Job, Outcome]]
    ) -> OutputRows | ModelError:
        rows, tables, failure = [], [], None
        for job, outcome in finished:
            if failure := failure or outcome.error:
                continue
            self._monitor.watch(job, outcome.outputs)
            for record in self._percentiles.values():
                record.add(x, outcome.outputs)
            rows.append(self._equations.parts(self._targets, outcome.outputs))
            tables.append(ControlTable.of([each.controls for each in outcome.replications]))
        if failure:
            return failure
        controls = ControlTable.joined(tables)
        amounts, weights = np.moveaxis(np.concatenate(rows), 2, 0)
        return OutputRows(
            amounts, None if np.all(weights == 1) else weights, controls if controls.names else None
        )


@dataclass
class StoppedOracle:
    """Stands in for a model whose time or budget ended, or was interrupted, before the search."""

    replications: int
    stop: BaseException

    def __call__(self, requests: Sequence[Request]) -> list[OutputRows | ModelError]:
        raise self.stop


def unstarted(
    equations: Equations, algorithm: Algorithm, seed: int = 0, oracle: StoppedOracle | None = None
) -> Solver:
    """A solver that runs nothing. It refuses an unsuitable method, and words an early end."""
    targets = equations.targets([Quantity(name, name) for name in equations.levels])
    oracle = oracle or StoppedOracle(0, OutOfBudget())
    return Solver(oracle, equations.problem(targets), equations.labels, algorithm, seed)
