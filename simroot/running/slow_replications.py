"""Reports a replication that takes far longer than the others, while it is still running."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Hashable, Sequence

from simroot.core.names import listed
from simroot.core.options import option
from simroot.running.jobs import SeededRun

#: A replication is slow at this many times the mean of those that have finished.
SLOW_FACTOR = 20
#: Shorter waits bother nobody, and a busy machine can cause them.
LEAST_SECONDS = 5.0
#: The wait at which the very first replication is reported, with no others to compare it with.
FIRST_SECONDS = 30.0
#: Time between looks at what is running.
LOOK_SECONDS = 1.0
#: Further reports would say nothing new.
MOST_REPORTS = 3
#: More values than this would hide the advice that follows them.
MOST_VALUES = 10


class SlowWatch:
    """Times what each worker is running. It has a thread, as a hung model holds the main one."""

    def __init__(self, notify: Callable[[str], object]) -> None:
        self._notify = notify
        self._running: dict[Hashable, tuple[Sequence[SeededRun], float]] = {}
        self._finished, self._seconds = 0, 0.0
        self._reported: set[str] = set()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_looking, daemon=True)
        self._thread.start()

    def began(self, worker: Hashable, runs: Sequence[SeededRun]) -> None:
        """Note that `worker` has started on one replication, or on a chunk of them."""
        self._running[worker] = runs, time.monotonic()

    def ended(self, worker: Hashable) -> None:
        """Note that `worker` has finished what it began."""
        if running := self._running.pop(worker, None):
            self._finished += 1
            self._seconds += time.monotonic() - running[1]

    def forget(self, worker: Hashable) -> None:
        """Stop timing a worker whose work was given up."""
        self._running.pop(worker, None)

    def close(self) -> None:
        """End the thread."""
        self._closing.set()
        self._thread.join()

    def _keep_looking(self) -> None:
        while not self._closing.wait(LOOK_SECONDS) and len(self._reported) < MOST_REPORTS:
            usual = self._seconds / self._finished if self._finished else None
            slow = FIRST_SECONDS if usual is None else max(LEAST_SECONDS, SLOW_FACTOR * usual)
            for runs, began in self._running.copy().values():
                if (seconds := time.monotonic() - began) >= slow:
                    self._report(runs, seconds, usual)

    def _report(self, runs: Sequence[SeededRun], seconds: float, usual: float | None) -> None:
        points = dict.fromkeys(
            listed([f"{name}={value!r}" for name, value in run.values.items()], MOST_VALUES)
            for run in runs
        )
        where = " or ".join(points) or "the model's own values"
        if where not in self._reported:
            self._reported.add(where)
            others = "" if usual is None else f", where the others took about {usual:.2g} s"
            self._notify(
                f"A replication at {where} is still running after {seconds:.0f} s{others}. If it "
                f"never ends, give {option('timeout')} with the seconds to allow, or set bounds "
                "that keep the search away from there."
            )
