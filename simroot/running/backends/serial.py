"""Runs replications in this process, one after another."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable

from simroot.core.options import option
from simroot.running.batch import Batch
from simroot.running.interruptions import interruptible
from simroot.running.jobs import RunnableModel
from simroot.running.replicate import replicate, session
from simroot.running.slow_replications import SlowWatch

#: Replications taken at a time, so that fast ones share the cost of a session.
CHUNK_SIZE = 1024
#: A chunk ends early once its outputs hold this many numbers, 8 MB, and can be passed on.
CHUNK_NUMBERS = 2**20
#: After this much time in the model, workers would have paid for their start several times.
SLOW_RUN_SECONDS = 5.0
#: A replication that is faster than this costs as much to hand out as to run.
WORTH_SHARING_SECONDS = 5e-4


class Serial:
    """This process as a place to run. It suggests workers once, if they would help."""

    def __init__(self, notify: Callable[[str], object], watch: SlowWatch) -> None:
        self._notify = notify
        self._watch = watch
        self._seconds = 0.0
        self._count = 0

    def advance(
        self, replicator: RunnableModel, batch: Batch, pause: float, deadline: float
    ) -> None:
        began = time.monotonic()
        calls = deque(batch.take(CHUNK_SIZE))
        with session(replicator), interruptible(deadline) as check:
            answers = replicate(replicator, list(calls))
            while calls:
                call = calls.popleft()
                self._watch.began(self, [call])
                answer = next(answers)
                self._watch.ended(self)
                check()
                if answer is not None:
                    batch.accept(call, answer)
                    self._count += 1
                if _is_time_to_return(batch, pause):
                    break
        batch.give_back(calls)
        before, self._seconds = self._seconds, self._seconds + time.monotonic() - began
        if before < SLOW_RUN_SECONDS <= self._seconds:
            self._suggest_workers()

    def abandon(self) -> None:
        self._watch.forget(self)

    def close(self) -> None:
        """Nothing was opened."""

    def _suggest_workers(self) -> None:
        from loky import cpu_count

        if self._seconds > self._count * WORTH_SHARING_SECONDS and (cores := cpu_count()) > 1:
            self._notify(
                f"This run uses one of {cores} cores. With {option('workers', 'auto')} it "
                "would use them all, and give the same answer."
            )


def _is_time_to_return(batch: Batch, pause: float) -> bool:
    if not batch.divisible:
        return batch.ready
    return time.monotonic() >= pause or (batch.backlog >= CHUNK_NUMBERS and batch.ready)
