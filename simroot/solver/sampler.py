"""Runs replications for the solvers, within the bounds, the budget and a fixed memory."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from simroot.core.arrays import Array
from simroot.core.budget import Budget, OutOfBudget
from simroot.errors import ModelError
from simroot.solver.oracle import Block, Oracle, Request
from simroot.solver.problem import Problem
from simroot.stats.moments import OutputRows, RunningMoments

#: Numbers that one call of an oracle returns at most; its own working memory grows with them.
BLOCK_NUMBERS = 2**13
#: Replications in a block may always reach this, however many outputs there are.
LEAST_BLOCK_LIMIT = 512
#: Numbers that one step holds at most: 8 MB, and still work enough for a large cluster.
STEP_NUMBERS = 2**20
#: Points remembered for plots and diagnoses.
VISITS_KEPT = 2000

Work = Sequence[tuple[Array, Sequence[Block]]]  # points, each with its blocks


class Pooled(NamedTuple):
    """The moments of several blocks together, and the first block's single replications."""

    moments: RunningMoments
    first: tuple[OutputRows, RunningMoments]


@dataclass(frozen=True)
class Visit:
    """The count, mean residuals and standard errors of all replications at one point."""

    x: Array
    count: int
    residual: Array
    error: Array

    def joined(self, other: Visit) -> Visit:
        count = self.count + other.count
        mine, theirs = self.count / count, other.count / count
        error = np.hypot(mine * self.error, theirs * other.error)
        return Visit(self.x, count, mine * self.residual + theirs * other.residual, error)


class Sampler:
    """Hands out fresh random numbers, and runs them at the points that a method asks for."""

    def __init__(self, oracle: Oracle, problem: Problem, budget: Budget) -> None:
        self.oracle = oracle
        self.problem = problem
        self.budget = budget
        self.deadline = math.inf
        self.largest_block = max(LEAST_BLOCK_LIMIT, BLOCK_NUMBERS // max(problem.target.size, 1))
        self.visits: dict[bytes, Visit] = {}
        #: The first failure at each point where the model failed.
        self.failures: dict[bytes, ModelError] = {}
        #: For each output, the size of its largest controlled sample, and the gain on it.
        self.control_gains: dict[int, tuple[int, float]] = {}
        self._callers_errors = np.geterr()
        self._next = 0
        self._pace = 0.0  # seconds per replication in the last step

    @property
    def used(self) -> int:
        """Replications spent so far."""
        return self.oracle.replications

    @property
    def remaining(self) -> int:
        """Replications that the budget, and at the present pace the clock, still allow."""
        left = int(self.budget.limit) - self.used
        if self.deadline < math.inf and self._pace > 0:
            # Half of the time left, so that a slower step still ends before the deadline.
            left = min(left, int((self.deadline - time.monotonic()) / self._pace / 2))
        return max(left, 0)

    def fresh(self, size: int) -> list[Block]:
        """Blocks with `size` replications in all, whose random numbers were never used."""
        first, self._next = self._next, self._next + size
        count = math.ceil(size / self.largest_block)
        edges = [first + size * k // count for k in range(count)] + [self._next]
        return [Block(start, end - start) for start, end in pairwise(edges)]

    def output_rows(
        self, requests: Sequence[Request]
    ) -> Iterator[tuple[OutputRows, RunningMoments] | ModelError]:
        """Run the requests side by side, and yield the outcome of each in order.

        Raises `OutOfBudget`, with nothing spent, unless all of them fit within the budget.
        """
        self.budget.require(self.used + sum(request.block.size for request in requests))
        step: list[Request] = []
        numbers = 0
        for request in requests:
            step.append(request)
            numbers += request.block.size * self.problem.target.size
            if numbers >= STEP_NUMBERS:
                yield from self._run(step)
                step, numbers = [], 0
        if step:
            yield from self._run(step)

    def pooled(self, work: Work) -> Iterator[Pooled | ModelError]:
        """For each point, the pooled moments of its blocks, or the first failure among them."""
        outcomes = self.output_rows([Request(x, block) for x, blocks in work for block in blocks])
        for _, blocks in work:
            found = next(outcomes)
            total = found if isinstance(found, ModelError) else Pooled(found[1], found)
            for outcome in islice(outcomes, len(blocks) - 1):
                if isinstance(total, Pooled) and isinstance(outcome, ModelError):
                    total = outcome
                elif isinstance(total, Pooled) and isinstance(outcome, tuple):
                    total = Pooled(total.moments + outcome[1], total.first)
            yield total

    def moments(self, work: Work) -> list[RunningMoments | ModelError]:
        """As `pooled`, for a caller that needs no single replications."""
        return [
            found.moments if isinstance(found, Pooled) else found for found in self.pooled(work)
        ]

    def note_control_gains(self, count: int, gains: Mapping[int, float]) -> None:
        """Remember how far control variates divided these outputs' variances, for the report."""
        for output, gain in gains.items():
            self.control_gains[output] = max(self.control_gains.get(output, (0, 1)), (count, gain))

    def raise_failure_near(self, x: Array, radius: Array) -> None:
        """Raise any failure of the model that occurred within `radius` of the answer `x`."""
        for point, failure in self.failures.items():
            if np.all(np.abs(np.frombuffer(point) - x) <= radius):
                raise failure

    def _run(
        self, step: Sequence[Request]
    ) -> Iterator[tuple[OutputRows, RunningMoments] | ModelError]:
        for request in step:
            assert np.array_equal(request.x, self.problem.clip(request.x)), (
                "a probe is out of bounds"
            )
        began = time.monotonic()
        if began >= self.deadline:
            raise OutOfBudget(of_time=True)
        with np.errstate(**self._callers_errors):
            outcomes = self.oracle(step)
        self._pace = (time.monotonic() - began) / sum(request.block.size for request in step)
        for (x, _), outcome in zip(step, outcomes, strict=True):
            if isinstance(outcome, ModelError):
                self.failures.setdefault(x.tobytes(), outcome)
                yield outcome
            else:
                moments = RunningMoments.of(outcome, self.problem.target)
                self._remember(Visit(x.copy(), moments.count, moments.residual, moments.error))
                yield outcome, moments

    def _remember(self, visit: Visit) -> None:
        key = visit.x.tobytes()
        self.visits[key] = self.visits.pop(key).joined(visit) if key in self.visits else visit
        if len(self.visits) > VISITS_KEPT:
            del self.visits[next(iter(self.visits))]
