"""Our own worker processes: started by loky, watched, and replaced when they hang or die.

loky starts a process without fork and without running the user's script again. Its executor is
not used, because that cannot end one task, and loses all its workers when one of them dies.
"""

from __future__ import annotations

import math
import multiprocessing.resource_tracker
import os
import signal
import sys
import time
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import wait

import loky
from loky.backend import get_context, resource_tracker
from loky.backend.utils import kill_process_tree

from simroot.core.hash_seed import pinned_environment
from simroot.core.options import option
from simroot.running.backends.shipping import Parcel, received
from simroot.running.backends.worker import BEGUN, READY, serve
from simroot.running.batch import Batch
from simroot.running.jobs import RunnableModel, SeededRun
from simroot.running.replicate import CRASH_REMEDY, FATAL_DEATHS, blame
from simroot.running.slow_replications import SlowWatch

#: Deaths in a row, for each worker, before any replication began: then none ever will.
FALSE_STARTS = 3
#: Time for idle workers to flush the model's files and leave, well within Ctrl-C's two seconds.
EXIT_SECONDS = 0.5
#: Windows can wait for only so many pipes at once.
MOST_ON_WINDOWS = 61
#: These also reach libraries that load in the middle of a replication, and the model's children.
ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "BLIS_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMEXPR_NUM_THREADS",
        "NUMBA_NUM_THREADS",
    ),
    "1",
)


class WorkerPool:
    """`size` workers, or for `None` one for each core that this process may use."""

    def __init__(self, size: int | None, timeout: float | None, watch: SlowWatch) -> None:
        self._watch = watch
        self._size = size or loky.cpu_count()
        if sys.platform == "win32":
            self._size = min(self._size, MOST_ON_WINDOWS)
        self._timeout = math.inf if timeout is None else float(timeout)
        self._workers: list[_Worker] = []
        self._packed: tuple[RunnableModel, Parcel] | None = None
        self._pace = math.inf  # seconds for each replication in the last chunk
        self._deaths: Counter[tuple[int, int]] = Counter()
        self._false_starts = 0

    def advance(
        self, replicator: RunnableModel, batch: Batch, pause: float, deadline: float
    ) -> None:
        if not self._packed or self._packed[0] is not replicator:
            self._packed = replicator, Parcel.of(replicator, with_files=False)
        while len(self._workers) < self._size:
            self._workers.append(_Worker())
        while self._is_worth_waiting(batch) and (left := pause - time.monotonic()) > 0:
            for worker in self._workers:
                if worker.is_idle:
                    if not (calls := batch.take(batch.chunk_size(self._pace, self._size))):
                        break
                    worker.hand(self._packed[1], calls)
            speaking = wait([worker.connection for worker in self._workers], left)
            for worker in [worker for worker in self._workers if worker.connection in speaking]:
                if not self._listen(worker, batch):
                    self._handle_death(worker, replicator, batch)
                    return
        for worker in list(self._workers):
            self._inspect(worker, replicator, batch)

    def abandon(self) -> None:
        self._deaths.clear()
        for worker in [worker for worker in self._workers if worker.calls]:
            self._remove(worker)

    def close(self) -> None:
        with ExitStack() as undo:
            idle = [worker for worker in self._workers if worker.is_idle]
            for worker in self._workers:
                undo.callback(worker.kill)
            for worker in idle:
                worker.connection.close()
            exit_deadline = time.monotonic() + EXIT_SECONDS
            for worker in idle:
                worker.process.join(max(0.0, exit_deadline - time.monotonic()))

    def _is_worth_waiting(self, batch: Batch) -> bool:
        """Whether to keep waiting: for the next outcome, or briefly for work no longer needed."""
        return not batch.ready or any(
            worker.calls and not batch.wants(worker.calls[0]) for worker in self._workers
        )

    def _listen(self, worker: _Worker, batch: Batch) -> bool:
        """Take one message from the worker. False means that it has died."""
        try:
            message = worker.connection.recv()
        except (EOFError, OSError):
            return False
        now = time.monotonic()
        if message == READY:
            worker.is_ready = True
        elif message == BEGUN:
            worker.running_since = worker.chunk_began = now
            self._false_starts = 0
        elif worker.running_since is None:
            error = received(message)
            assert isinstance(error, Exception), "only a failure to load comes before BEGUN"
            raise error
        else:
            self._watch.ended(worker)
            call = worker.calls.popleft()
            worker.running_since = now if worker.calls else None
            if not worker.calls:
                self._pace = (now - worker.chunk_began) / worker.chunk_size
            if message is not None:
                batch.accept(call, received(message))
        if worker.running_since is not None:
            self._watch.began(worker, [worker.calls[0]])
        return True

    def _inspect(self, worker: _Worker, replicator: RunnableModel, batch: Batch) -> None:
        """Replace a worker that is past the timeout, or that died with its pipe still open."""
        now, is_alive = time.monotonic(), worker.process.is_alive()
        is_late = worker.running_since is not None and now - worker.running_since > self._timeout
        if (is_alive and not is_late) or worker.has_message:
            return
        if not is_alive:
            self._handle_death(worker, replicator, batch)
            return
        self._remove(worker)
        call = worker.calls.popleft()
        what = f"was still running at its timeout of {self._timeout:g} s"
        remedy = f"Look for an env.run() with no end, or allow more with {option('timeout')}."
        batch.accept(call, blame(replicator, call, what, remedy))
        batch.give_back(worker.calls)

    def _handle_death(self, worker: _Worker, replicator: RunnableModel, batch: Batch) -> None:
        """Requeue a dead worker's replications. One that has killed two workers fails instead."""
        worker.process.join(EXIT_SECONDS)  # its pipe closes a moment before it has an exit code
        self._remove(worker)
        if worker.running_since is None:
            self._false_starts += 1
            if self._false_starts >= FALSE_STARTS * self._size:
                raise ChildProcessError(
                    f"Worker processes keep ending ({worker.ending}) before they can run the "
                    "model. Look for their messages above, or for a shortage of memory."
                )
        else:
            call = worker.calls[0]
            self._deaths[call.job, call.position] += 1
            if self._deaths[call.job, call.position] >= FATAL_DEATHS:
                what = f"killed its worker process twice ({worker.ending})"
                batch.accept(worker.calls.popleft(), blame(replicator, call, what, CRASH_REMEDY))
        batch.give_back(worker.calls)

    def _remove(self, worker: _Worker) -> None:
        self._watch.forget(worker)
        worker.kill()
        self._workers.remove(worker)


class _Worker:
    """One worker process, as seen from the parent."""

    def __init__(self) -> None:
        context = get_context("loky")
        self.connection, far_end = context.Pipe()
        lifeline, self._lifeline = context.Pipe(duplex=False)
        arguments = (far_end, lifeline, os.environ.get("PYTHONSAFEPATH"))
        self.process = context.Process(
            target=serve, args=arguments, env=ONE_THREAD | pinned_environment()
        )
        with far_end, lifeline, _protected_start():
            self.process.start()
        self.is_ready = False
        #: The rest of its chunk. The first has been running since `running_since`, if that is set.
        self.calls: deque[SeededRun] = deque()
        self.running_since: float | None = None
        self.chunk_began = 0.0
        self.chunk_size = 0
        self._parcel: Parcel | None = None

    @property
    def is_idle(self) -> bool:
        return self.is_ready and not self.calls

    @property
    def has_message(self) -> bool:
        try:
            return bool(self.connection.poll())
        except OSError:  # on Windows, the pipe of a dead worker raises
            return False

    @property
    def ending(self) -> str:
        """How the process ended, in words."""
        code = self.process.exitcode
        return f"signal {-code}: {signal.strsignal(-code)}" if code < 0 else f"exit status {code}"

    def hand(self, parcel: Parcel, calls: list[SeededRun]) -> None:
        self.calls.extend(calls)
        self.chunk_size = len(calls)
        with suppress(OSError):  # it has died, which the next attempt to listen will show
            self.connection.send((None if parcel is self._parcel else parcel, calls))
        self._parcel = parcel

    def kill(self) -> None:
        """End the process at once, with any that the model started."""
        if sys.platform == "win32":
            kill_process_tree(self.process)
        else:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
            if self.process.is_alive():  # it may be too young to have a group of its own
                os.kill(self.process.pid, signal.SIGKILL)
        self.process.join()
        self.connection.close()
        self._lifeline.close()


@contextmanager
def _protected_start() -> Iterator[None]:
    """Protect new interpreters from Ctrl-C, and from a `queue.py` in the current folder."""
    with ExitStack() as undo:
        if not os.environ.get("PYTHONSAFEPATH"):
            os.environ["PYTHONSAFEPATH"] = "1"
            undo.callback(os.environ.pop, "PYTHONSAFEPATH")
        if sys.platform != "win32":
            # These unblock signals as they start, so they must be running beforehand.
            resource_tracker.ensure_running()
            multiprocessing.resource_tracker.ensure_running()
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield
