"""Runs replications on a Dask cluster, whose workers may come and go."""

from __future__ import annotations

import logging
import pickle
import time
import traceback
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from simroot.core.options import option
from simroot.running.backends.executors import Chunk, ExecutorBackend, Report
from simroot.running.batch import Batch
from simroot.running.jobs import RunnableModel, SeededRun
from simroot.running.replicate import CRASH_REMEDY, FATAL_DEATHS, blame
from simroot.running.slow_replications import SlowWatch

try:
    import distributed
except ImportError:
    raise ValueError(
        "A Dask cluster needs simroot's `cluster` extra. Install it with: pip install distributed"
    ) from None

#: Time for a scheduler to answer; a mistyped address should not take Dask's usual 30 s to show.
CONNECT_SECONDS = 10
#: Time to take leave of a scheduler, which may be gone; within Ctrl-C's two seconds.
CLOSE_SECONDS = 1
#: How often to count the workers, which a batch queue may start at any time.
CENSUS_SECONDS = 2.0
#: How the names of our tasks begin.
TASK_PREFIX = "simroot-"


class ReportDeaths(distributed.SchedulerPlugin):
    """Makes the scheduler report each worker that dies with a task of ours, and not rerun it.

    Dask's `allowed-failures` is one setting for everyone's tasks, so ours start with it used up.
    """

    name = "simroot-report-deaths"
    idempotent = True

    def update_graph(self, scheduler: Any, *, keys: set[Any], **details: Any) -> None:
        for key in keys:
            if isinstance(key, str) and key.startswith(TASK_PREFIX):
                scheduler.tasks[key].suspicious = scheduler.allowed_failures


@dataclass(frozen=True)
class RunOnLoad:
    """Runs a chunk when it is unpickled, so that the Dask task is only `pickle.loads(bytes)`.

    A Dask worker that cannot import the parts of a task shuts down for good, and tells nobody.
    This way, one that lacks simroot raises an `ImportError` inside the task.
    """

    chunk: Chunk

    def __reduce__(self) -> tuple[Any, ...]:
        return Chunk.run, (self.chunk,)


class Cluster(ExecutorBackend):
    """A Dask client, or the address of a scheduler to connect to, as a place to run.

    Dask says which chunks a dead worker had, but not which replication it was running. So those
    that were lost twice are suspects, and each runs again with the cluster to itself. Only a
    replication that was alone at its last death is blamed.
    """

    def __init__(self, client: Any, notify: Callable[[str], object], watch: SlowWatch) -> None:
        self._opened = ExitStack()
        if isinstance(client, str):
            client = self._opened.enter_context(_connected(client))
        elif client.asynchronous or client.status in ("closing", "closed"):
            raise ValueError(
                "The Dask client is closed or asynchronous. Give an ordinary one that is open."
            )
        self._client = client
        super().__init__(self._client.get_executor(pure=False), watch)
        self._notify = notify
        self._threads: int | None = None
        self._next_census = 0.0
        self._deaths: Counter[tuple[int, int]] = Counter()
        self._suspects: list[SeededRun] = []
        #: The replication that has been the only one on the cluster since it was handed out.
        self._alone: SeededRun | None = None

    def advance(
        self, replicator: RunnableModel, batch: Batch, pause: float, deadline: float
    ) -> None:
        try:
            if self._threads is None:
                self._client.register_plugin(ReportDeaths())
            self._count_workers()
            super().advance(replicator, batch, pause, deadline)
        except ImportError as error:
            raise ValueError(
                f"The Dask cluster cannot run simroot: {error}. Install simroot with its `cluster` "
                "extra on every machine, the scheduler's too."
            ) from None
        except (OSError, futures.CancelledError, RuntimeError) as error:
            if self._client.status == "running" and not _is_lost_connection(error):
                raise
            raise ConnectionError(
                "The connection to the Dask scheduler was lost. Start it again and repeat the "
                f"run; with {option('checkpoint')} a run resumes where it stopped."
            ) from error

    def abandon(self) -> None:
        if self._running and self._client.status == "running":
            # One request cancels them all; a request for each would hold up Ctrl-C.
            self._executor.shutdown(wait=False)
            self._executor = self._client.get_executor(pure=False)
        self._watch.forget(self)
        self._running.clear()
        self._deaths.clear()
        self._suspects.clear()

    def close(self) -> None:
        super().close()
        self._opened.close()

    def _count_workers(self) -> None:
        if time.monotonic() < self._next_census:
            return
        threads = sum(self._client.nthreads().values())
        if not threads and self._threads != 0:
            self._notify("The Dask cluster has no workers. Waiting for one to join.")
        if not threads:  # nothing is running, however long it takes
            self._watch.forget(self)
        self._threads, self._next_census = threads, time.monotonic() + CENSUS_SECONDS

    def _workers(self) -> int:
        # With no worker yet, work is still handed out: that is what makes a cluster scale up.
        return self._threads or 1

    def _hand_out(self, batch: Batch) -> None:
        self._suspects = sorted(filter(batch.wants, self._suspects))
        if not self._suspects:
            super()._hand_out(batch)
        elif not self._running:
            self._parcels_owed += 1  # or a new worker would send it back untried
            self._submit(self._suspects[:1], batch)

    def _start(self, chunk: Chunk) -> futures.Future[Report | None]:
        self._alone = chunk.calls[0] if len(chunk.calls) == 1 and not self._running else None
        task, key = pickle.dumps(RunOnLoad(chunk)), TASK_PREFIX + uuid.uuid4().hex
        return self._executor.submit(pickle.loads, task, key=key)  # type: ignore[call-arg]

    def _receive(
        self, future: futures.Future[Report | None], calls: list[SeededRun], batch: Batch
    ) -> None:
        self._suspects = [call for call in self._suspects if call is not self._alone]
        if isinstance(future.exception(), distributed.KilledWorker):
            self._count_death(calls, batch)
        elif _is_lost_on_arrival(future.exception()):
            batch.give_back(calls)
        else:
            super()._receive(future, calls, batch)

    def _count_death(self, calls: list[SeededRun], batch: Batch) -> None:
        self._deaths.update((call.job, call.position) for call in calls)
        suspects = [call for call in calls if self._deaths[call.job, call.position] >= FATAL_DEATHS]
        if suspects and self._alone:
            what = "killed every Dask worker that ran it"
            batch.accept(self._alone, blame(self._replicator, self._alone, what, CRASH_REMEDY))
            batch.give_back(self._suspects)
            self._suspects = []
        else:
            batch.give_back(call for call in calls if call not in suspects)
            self._suspects += suspects


def _is_lost_on_arrival(error: BaseException | None) -> bool:
    """Whether this is Dask's error for a worker that died just as its result arrived."""
    if not isinstance(error, ValueError | TypeError):
        return False
    return traceback.extract_tb(error.__traceback__)[-1].name == "_cascade_future"


def _is_lost_connection(error: Exception) -> bool:
    return isinstance(error, distributed.comm.CommClosedError | futures.CancelledError)


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    """Connect a Dask client of our own, and silence its tracebacks for a lost scheduler."""
    client = _connect(address)
    with ExitStack() as undo:
        for logger in map(logging.getLogger, ("distributed.client", "distributed.batched")):
            undo.callback(setattr, logger, "disabled", logger.disabled)
            logger.disabled = True
        try:
            yield client
        finally:
            with suppress(TimeoutError):
                client.close(timeout=CLOSE_SECONDS)


def _connect(address: str) -> Any:
    if not address.strip():  # Dask would start a cluster of its own, and open ports
        raise ValueError("The scheduler's address is empty. Give one like tcp://HOST:8786.")
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise ValueError(
            f"{address!r} is not the address of a Dask scheduler ({error}). "
            "Give one like tcp://HOST:8786."
        ) from None
    except OSError:
        raise ConnectionError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None
