"""Checks `workers`, `executor` and `timeout`, and chooses the backend that they describe."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from typing import Any

from simroot.core.options import option
from simroot.running.backends.serial import Serial
from simroot.running.checkpoint.replay import Checkpoint
from simroot.running.jobs import RunnableModel
from simroot.running.runner import Backend, Runner
from simroot.running.slow_replications import SlowWatch


def check_options(workers: Any, executor: Any, timeout: Any) -> None:
    """Refuse options that are wrong, or that do not go together."""
    if workers != "auto":
        wrong = f'{option("workers")} must be a whole number from 1, or "auto", not {workers!r}.'
        if isinstance(workers, bool) or not isinstance(workers, numbers.Real | str):
            raise TypeError(wrong)
        if not isinstance(workers, numbers.Integral) or int(workers) < 1:
            raise ValueError(wrong)
    if timeout is not None:
        wrong = f"{option('timeout')} must be a number of seconds above zero, not {timeout!r}."
        if isinstance(timeout, bool) or not isinstance(timeout, numbers.Real):
            raise TypeError(wrong)
        if not 0 < float(timeout) < math.inf:
            raise ValueError(wrong)
    if executor is None:
        return
    if not isinstance(executor, Executor | str) and not _is_dask_client(executor):
        raise TypeError(
            "executor must be a concurrent.futures.Executor, a Dask client or the address of a "
            f"Dask scheduler, not {executor!r}."
        )
    if workers != 1:
        raise ValueError(
            f"{option('workers')} and {option('executor')} both say where to run. "
            "Give only one of them."
        )
    if timeout is not None:
        raise ValueError(
            f"{option('timeout')} cannot be used with {option('executor')}, which cannot end "
            f"a replication that hangs. Drop it, or run on {option('workers')}."
        )


@contextmanager
def open_runner(
    replicator: RunnableModel,
    *,
    workers: int | str = 1,
    executor: Any = None,
    timeout: float | None = None,
    checkpoint: Checkpoint | None = None,
    on_progress: Callable[[int], object] | None = None,
    on_notice: Callable[[str], object] | None = None,
) -> Iterator[Runner]:
    """A runner for the model. Workers start when first needed, and end with the block."""
    check_options(workers, executor, timeout)
    notify = on_notice or _ignore
    with (
        closing(SlowWatch(notify)) as watch,
        closing(_choose_backend(workers, executor, timeout, notify, watch)) as backend,
    ):
        yield Runner(replicator, backend, checkpoint, on_progress or _ignore)


def _choose_backend(
    workers: int | str,
    executor: Any,
    timeout: float | None,
    notify: Callable[[str], object],
    watch: SlowWatch,
) -> Backend:
    # Each backend is imported on demand: loky and Dask are slow to load, and Dask is optional.
    if isinstance(executor, Executor):
        from simroot.running.backends.executors import ExecutorBackend

        return ExecutorBackend(executor, watch)
    if executor is not None:
        from simroot.running.backends.cluster import Cluster

        return Cluster(executor, notify, watch)
    if workers == 1 and timeout is None:
        return Serial(notify, watch)
    from simroot.running.backends.pool import WorkerPool

    return WorkerPool(None if workers == "auto" else int(workers), timeout, watch)


def _is_dask_client(candidate: object) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(candidate, distributed.Client)


def _ignore(news: object) -> None:
    pass
