"""Resumes a run by replaying its solver over the replications in a checkpoint.

No state of the solver is stored. One seed gives one run, so resuming is running the solver again
from its start, with each replication that is already in the file looked up instead of run.
"""

from __future__ import annotations

import json
import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simroot.core.options import argument
from simroot.core.validation import read_seed
from simroot.errors import ModelError
from simroot.running.checkpoint.schema import FORMAT_VERSION
from simroot.running.jobs import Answer, Job, OutOfTime

if TYPE_CHECKING:
    from simroot.running.checkpoint.store import Store

#: Time between writes. With the write itself, a crash loses under a second of finished work.
WRITE_SECONDS = 0.5
#: Unwritten replications at which the run waits for the disk, so that they cannot pile up.
MOST_UNWRITTEN = 2**10
#: The entries of a problem that version 1 lacks. Its replications were made with both off.
VARIANCE_REDUCTION = ("synchronize", "control_variates")


@contextmanager
def open_checkpoint(
    path: str | os.PathLike[str],
    problem: dict[str, Any],
    seed: int | None,
    verify_old: Callable[[Store], object] = lambda store: None,
) -> Iterator[Checkpoint]:
    """Start or resume the checkpoint of `problem`, which is JSON data that identifies the run.

    Raises `ValueError`, and changes nothing, if the file belongs to anything else. A file of an
    earlier format is shown to `verify_old`, which may refuse it likewise, and is then upgraded.
    """
    from simroot.running.checkpoint.store import Store

    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"checkpoint must be the path of a file, not {path!r}.")
    with closing(Store(Path(path))) as store:
        seed = _claim(store, path, _as_stored(problem), seed)
        if store.version < FORMAT_VERSION:
            verify_old(store)
            store.upgrade()
        try:
            with closing(Checkpoint(store, seed)) as checkpoint:
                yield checkpoint
        except ModelError:
            # The remedy may lie outside the model, like a longer timeout: so try these again.
            with suppress(OSError):
                store.forget_failures()
            raise


class Checkpoint:
    """The replications and goals of one calibration. A thread writes them as the run goes on."""

    def __init__(self, store: Store, seed: int) -> None:
        self.seed = seed
        self._store = store
        _, problem = store.calibration() or (seed, {})
        #: Whether the run began in a release that had no variance reduction.
        self.predates_variance_reduction = not problem.keys() & VARIANCE_REDUCTION
        self._stages = store.stages()
        self._stop_at: float = math.inf
        self._stage_is_open = False
        self._saved_stage = self._stages[-1] if self._stages else None
        self._replications = 0
        self._unwritten: deque[tuple[Job, int, Answer]] = deque()
        self._write_error: Exception | None = None
        self._writing = threading.Lock()
        self._closing = threading.Event()
        self._writer = threading.Thread(target=self._keep_writing, daemon=True)
        self._writer.start()

    def earlier_goals(self, goal: dict[str, Any]) -> Iterator[dict[str, Any]]:
        """The stopping rules of earlier runs, to be replayed in turn before going on to `goal`.

        The solver's path depends on its goal, so only these lead it over the stored
        replications. While one is replayed, the runner raises `OutOfTime` where that run stopped.
        """
        from simroot.running.checkpoint.store import EarlierRun

        goal = _as_stored(goal)
        is_new = not self._stages or self._stages[-1].goal != goal
        for stage in self._stages if is_new else self._stages[:-1]:
            self._stop_at = stage.replications
            yield stage.goal
        self._stop_at = math.inf
        if is_new:
            self._stages.append(EarlierRun(goal, self._replications))
        self._stage_is_open = True

    def finish(self, result: dict[str, Any]) -> None:
        """Store the result, unless this run was stopped before it caught up with the last."""
        self._write()
        if self._stage_is_open and self._replications >= self._stages[-1].replications:
            self._store.save_stage(len(self._stages), self._stages[-1], result)

    def close(self) -> None:
        """Write what is left."""
        self._closing.set()
        self._writer.join()
        self._write()

    # What the runner calls.

    def begin_step(self, replications: int) -> None:
        """While replaying, raise `OutOfTime` at the batch where the earlier run stopped."""
        if replications >= self._stop_at:
            raise OutOfTime

    def end_step(self, replications: int) -> None:
        """Record how many replications the run has finished under its present stopping rule."""
        self._replications = replications
        if self._stage_is_open and replications > self._stages[-1].replications:
            self._stages[-1] = self._stages[-1]._replace(replications=replications)

    def recall(self, job: Job) -> dict[int, Answer]:
        """What earlier runs found for the job, by seed."""
        return self._store.read(job)

    def keep(self, job: Job, seed: int, answer: Answer) -> None:
        """Queue a replication for writing. An error in the user's call is not stored."""
        if isinstance(answer, ModelError) or not isinstance(answer, Exception):
            self._unwritten.append((job, seed, answer))
        if self._write_error or len(self._unwritten) > MOST_UNWRITTEN:
            self._write()

    def _keep_writing(self) -> None:
        with suppress(Exception):  # `_write` keeps the error, and raises it again for the run
            while not self._closing.wait(WRITE_SECONDS):
                self._write()

    def _write(self) -> None:
        with self._writing:
            if self._write_error:
                raise self._write_error
            # The stage is read first and written last, so that it is never ahead of its work.
            stage = self._stages[-1] if self._stage_is_open else None
            try:
                if finished := [self._unwritten.popleft() for _ in range(len(self._unwritten))]:
                    self._store.write(finished)
                if stage and stage != self._saved_stage:
                    self._store.save_stage(len(self._stages), stage)
                    self._saved_stage = stage
            except Exception as error:
                self._write_error = error
                raise


def _as_stored(data: dict[str, Any]) -> dict[str, Any]:
    """The data as it comes back from JSON, with lists for tuples."""
    return json.loads(json.dumps(data))


def _claim(store: Store, path: object, problem: dict[str, Any], seed: int | None) -> int:
    """Make sure that the file is this problem's, and return the seed of the run."""
    if stored := store.calibration():
        old_seed, old = stored
        compared = [key for key in old | problem if key in old or key not in VARIANCE_REDUCTION]
        changed = [key for key in compared if old.get(key) != problem.get(key)]
        if not changed and seed in (None, old_seed):
            return old_seed
        # A run that never began to solve, say for a misspelt output, left nothing to protect.
        if store.stages():
            words = {key: f"{argument(key)} option" for key in VARIANCE_REDUCTION}
            words["model"] = "model or a fixed value"
            if store.version < FORMAT_VERSION:
                words["model"] = "model, a fixed value or the way that simroot runs this model"
            named = [words.get(key, key) for key in changed]
            difference = (
                f"for a different problem: the {' and the '.join(named)} changed"
                if changed
                else f"with seed {old_seed}, not {seed}"
            )
            raise ValueError(
                f"The checkpoint {path} was made {difference}. "
                "Undo the change to resume, or name another file to start afresh."
            )
    seed = read_seed(seed)
    store.start(seed, problem)
    return seed
