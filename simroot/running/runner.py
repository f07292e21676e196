"""Runs batches of replications on a backend, and yields their outcomes in order."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

from simroot.running.batch import Batch, OrderedBatch
from simroot.running.checkpoint.replay import Checkpoint
from simroot.running.interruptions import interruptible
from simroot.running.jobs import Job, Outcome, OutOfTime, RunnableModel, Values

#: How often progress is reported: as often as the eye can follow.
PAUSE_SECONDS = 0.1


class Backend(Protocol):
    """Somewhere to run replications."""

    def advance(
        self, replicator: RunnableModel, batch: Batch, pause: float, deadline: float
    ) -> None:
        """Work on the batch until about the time `pause`, and if possible not past `deadline`."""

    def abandon(self) -> None:
        """Drop whatever is still running: its batch is over."""

    def close(self) -> None:
        """Release the workers."""


class Runner:
    """Runs a model's replications. Its outcomes and its count are the same in every backend."""

    def __init__(
        self,
        replicator: RunnableModel,
        backend: Backend,
        checkpoint: Checkpoint | None,
        on_progress: Callable[[int], object],
    ) -> None:
        #: Replications so far, with those from the checkpoint and those of a batch cut short.
        #: A job that failed counts as far as its first failure, whatever else ran beside it.
        self.replications = 0
        self._replicator = replicator
        self._backend = backend
        self._checkpoint = checkpoint
        self._on_progress = on_progress
        self._next_report = 0.0

    def use(self, replicator: RunnableModel) -> None:
        """Run another form of the model from now on, with the same workers."""
        self._replicator = replicator

    def run(self, jobs: Sequence[Job], deadline: float = math.inf) -> Iterator[Outcome]:
        """Run the jobs side by side, and yield the outcome of each in order.

        Only unfinished jobs are held in memory. Raises `OutOfTime` once `time.monotonic()`
        reaches `deadline`.
        """
        return self._finish(Batch(jobs, self._checkpoint), deadline)

    def run_in_order(
        self, calls: Sequence[tuple[Values, int]], purpose: str, deadline: float = math.inf
    ) -> list[Outcome]:
        """Run one replication for each of (values, seed), one after another in one process.

        A failure of the first is raised, since the others are there to be compared with it.
        """
        jobs = [
            Job(values, [seed], f"{purpose}, run {number}")
            for number, (values, seed) in enumerate(calls, start=1)
        ]
        outcomes = self._finish(OrderedBatch(jobs, self._checkpoint), deadline)
        first = next(outcomes)
        if first.error:
            raise first.error
        return [first, *outcomes]

    def _finish(self, batch: Batch, deadline: float) -> Iterator[Outcome]:
        self._backend.abandon()  # in case the last batch's outcomes were not all collected
        before = self.replications
        if self._checkpoint:
            self._checkpoint.begin_step(before)
        while not batch.finished:
            try:
                while not batch.ready:
                    if (now := time.monotonic()) >= deadline:
                        raise OutOfTime
                    pause = min(now + PAUSE_SECONDS, deadline)
                    with interruptible():
                        self._backend.advance(self._replicator, batch, pause, deadline)
                    self._report(before + batch.replications)
                self._report(before + batch.replications)
                outcome = batch.collect()
            except BaseException:
                self.replications = before + batch.replications
                self._backend.abandon()
                raise
            if batch.finished:
                self._backend.abandon()
                if self._checkpoint:
                    self._checkpoint.end_step(self.replications)
            yield outcome

    def _report(self, replications: int) -> None:
        self.replications = replications
        if (now := time.monotonic()) >= self._next_report:
            self._next_report = now + PAUSE_SECONDS
            self._on_progress(replications)
