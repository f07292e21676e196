"""Runs replications on a `concurrent.futures.Executor` that belongs to the user."""

from __future__ import annotations

import math
import threading
import time
import uuid
from concurrent import futures
from dataclasses import dataclass
from typing import NamedTuple

from simroot.running.backends.shipping import Parcel, Sent, received, to_send
from simroot.running.batch import CHUNK_SECONDS, Batch
from simroot.running.jobs import RunnableModel, SeededRun
from simroot.running.replicate import replicate, session
from simroot.running.slow_replications import SlowWatch

#: Chunks handed out for each worker: one to run, and one to go on with while the first returns.
CHUNKS_PER_WORKER = 2
#: Workers assumed of an executor that does not say. Too many only makes the chunks smaller.
ASSUMED_WORKERS = 128
#: A chunk that takes this long is cut short: its replications are slower than the last were.
OVERRUN_SECONDS = 2 * CHUNK_SECONDS
#: Models that a long-lived worker keeps loaded: those of a few calibrations at a time.
MODELS_KEPT = 8

#: Models by token: those that this process lends to executors, and those that it was sent.
_lent: dict[str, RunnableModel] = {}
_unpacked: dict[str, RunnableModel] = {}
_unpacking = threading.Lock()


class Report(NamedTuple):
    """The answers to the first calls of a chunk, and the time that they took."""

    answers: list[Sent]
    seconds: float


@dataclass(frozen=True)
class Chunk:
    """A worker's task. It is no tuple or list, whose items Dask would search for other tasks."""

    token: str
    parcel: Parcel | None
    calls: list[SeededRun]
    seconds_allowed: float

    def run(self) -> Report | None:
        """Run the chunk on a worker. `None` means that the worker needs the model sent first."""
        if not (replicator := self._replicator()):
            return None
        answers = []
        with session(replicator):
            began = time.monotonic()
            for answer in replicate(replicator, self.calls):
                answers.append(to_send(answer))
                if time.monotonic() - began > self.seconds_allowed:
                    break
            return Report(answers, time.monotonic() - began)

    def _replicator(self) -> RunnableModel | None:
        if lent := _lent.get(self.token):
            return lent
        with _unpacking:
            if self.parcel and self.token not in _unpacked:
                _unpacked[self.token] = self.parcel.unpack()
                if len(_unpacked) > MODELS_KEPT:
                    del _unpacked[next(iter(_unpacked))]
            return _unpacked.get(self.token)


class ExecutorBackend:
    """An executor as a place to run. It is left running, for its owner to shut down."""

    def __init__(self, executor: futures.Executor, watch: SlowWatch) -> None:
        self._watch = watch
        self._executor = executor
        self._running: dict[futures.Future[Report | None], list[SeededRun]] = {}
        self._timed: futures.Future[Report | None] | None = None
        self._token = ""
        self._parcel: Parcel | None = None
        self._parcels_owed = 0
        self._pace = math.inf  # seconds for each replication in the last chunk

    def advance(
        self, replicator: RunnableModel, batch: Batch, pause: float, deadline: float
    ) -> None:
        if _lent.get(self._token) is not replicator:
            _lent.pop(self._token, None)
            self._token, self._parcel, self._parcels_owed = uuid.uuid4().hex, None, 0
            _lent[self._token] = replicator
        self._hand_out(batch)
        # An executor does not say what is running. The oldest chunk is the best guess.
        if (oldest := next(iter(self._running), None)) is not self._timed:
            self._timed = oldest
            if oldest:
                self._watch.began(self, self._running[oldest])
        left = max(0.0, pause - time.monotonic())
        if not self._running:
            time.sleep(left)
        for future in futures.wait(self._running, left, futures.FIRST_COMPLETED).done:
            if future is self._timed:
                self._watch.ended(self)
            self._receive(future, self._running.pop(future), batch)

    def abandon(self) -> None:
        self._watch.forget(self)
        while self._running:
            self._running.popitem()[0].cancel()

    def close(self) -> None:
        self.abandon()
        _lent.pop(self._token, None)

    @property
    def _replicator(self) -> RunnableModel:
        return _lent[self._token]

    def _workers(self) -> int:
        if isinstance(self._executor, futures.ThreadPoolExecutor):
            return 1  # threads take turns, since a replication owns the global generators
        return getattr(self._executor, "_max_workers", None) or ASSUMED_WORKERS

    def _hand_out(self, batch: Batch) -> None:
        slots = CHUNKS_PER_WORKER * self._workers()
        while len(self._running) < slots and (
            calls := batch.take(batch.chunk_size(self._pace, slots))
        ):
            self._submit(calls, batch)

    def _submit(self, calls: list[SeededRun], batch: Batch) -> None:
        parcel = None
        if self._parcels_owed:
            self._parcels_owed -= 1
            parcel = self._parcel = self._parcel or Parcel.of(self._replicator, with_files=True)
        chunk = Chunk(self._token, parcel, calls, OVERRUN_SECONDS if batch.divisible else math.inf)
        self._running[self._start(chunk)] = calls

    def _start(self, chunk: Chunk) -> futures.Future[Report | None]:
        return self._executor.submit(Chunk.run, chunk)

    def _receive(
        self, future: futures.Future[Report | None], calls: list[SeededRun], batch: Batch
    ) -> None:
        try:
            report = future.result()
        except futures.BrokenExecutor as error:
            raise futures.BrokenExecutor(
                "A worker of the executor died, and the executor cannot replace it. With "
                "workers=N in its place, simroot replaces workers and names a replication that "
                "kills them."
            ) from error
        if report is None:
            self._parcels_owed += 1
            batch.give_back(calls)
            return
        self._pace = report.seconds / len(report.answers)
        for call, sent in zip(calls, report.answers, strict=False):
            if sent is not None:
                batch.accept(call, received(sent))
        batch.give_back(calls[len(report.answers) :])
