"""Runs replications in the calling process, under the same conditions wherever that is."""

from __future__ import annotations

import functools
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from simroot.core.replication import Replication
from simroot.errors import ModelError
from simroot.running.jobs import Answer, RunnableModel, SeededRun

#: One death may be bad luck, such as a shortage of memory; a second is the replication's doing.
FATAL_DEATHS = 2
CRASH_REMEDY = "Look for a crash in compiled code, or a shortage of memory."


@contextmanager
def session(replicator: RunnableModel) -> Iterator[None]:
    """The model's session, with numerical libraries held to one thread.

    More threads would crowd the other workers out, and would add up long sums in another order.
    """
    with replicator.session(), _thread_pools(len(sys.modules)).limit(limits=1):
        yield


def replicate(replicator: RunnableModel, calls: Iterable[SeededRun]) -> Iterator[Answer | None]:
    """The answer to each call, or `None` for one skipped because its job has just failed."""
    failed: dict[int, int] = {}
    for job, position, values, seed in calls:
        answer: Answer | None = None
        if position <= failed.get(job, position):
            try:
                answer = Replication(*replicator(values, seed))
            except Exception as error:
                failed[job] = position
                answer = error
        yield answer


def blame(replicator: RunnableModel, call: SeededRun, what: str, remedy: str) -> ModelError:
    """The `ModelError` for a replication that hung or killed its worker."""
    return ModelError(f"{replicator.failure(call.values, call.seed, what)}\n\n{remedy}")


@functools.lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> Any:
    """The loaded BLAS and OpenMP libraries. The search is slow, so it is redone only on import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
