"""The way to the model for everything in this package: seeds, the budget, and what it said."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, Self

from simroot.adapter import Binding, Replicator, replication_seeds
from simroot.core.budget import Budget, OutOfBudget
from simroot.core.notices import Code, Notice
from simroot.core.options import argument
from simroot.core.validation import positive_number
from simroot.display.progress import Progress
from simroot.result import Result
from simroot.running import Checkpoint, Job, Outcome, OutOfTime, check_options, open_runner
from simroot.running.jobs import Values
from simroot.solver.oracle import Block
from simroot.study.variance_reduction import RecentPairs

#: Numbers that the replications of one job return at most, 8 MB: they are held together.
JOB_NUMBERS = 2**20
#: What a replication takes in memory besides its observations, counted in numbers.
REPLICATION_OVERHEAD = 256

Call = tuple[Values, int]


@dataclass(frozen=True)
class Resources:
    """Where replications run, and how long they may take."""

    workers: int | str
    executor: Any
    timeout: float | None
    deadline: float

    @classmethod
    def checked(cls, workers: Any, executor: Any, timeout: Any, max_time: Any = None) -> Self:
        """What a user's arguments describe, with the clock starting now."""
        check_options(workers, executor, timeout)
        seconds = math.inf if max_time is None else positive_number(argument("max_time"), max_time)
        return cls(workers, executor, timeout, time.monotonic() + seconds)


class Runs:
    """Runs replications within the budget, counts them, and collects the adapter's notices."""

    def __init__(
        self,
        binding: Binding,
        resources: Resources,
        seed: int,
        progress: Progress,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.seed = seed
        self.budget = Budget()
        #: Kinds of notice that stay off the screen, because the answer will give them.
        self.muted: set[Code] = set()
        #: Whether any replication so far may have drawn a random number.
        self.drew = False
        self.pairs = RecentPairs()
        self._notices: dict[Notice, None] = {}
        self._deadline = resources.deadline
        self._progress = progress
        self._shown = 0
        self._largest = 0  # the most numbers that a replication was seen to return
        self._open = ExitStack()
        self._runner = self._open.enter_context(
            open_runner(
                binding.replicator(),
                workers=resources.workers,
                executor=resources.executor,
                timeout=resources.timeout,
                checkpoint=checkpoint,
                on_progress=self._show_count,
                on_notice=progress.notice,
            )
        )

    def close(self) -> None:
        """Release the workers."""
        self._open.close()

    @property
    def replications(self) -> int:
        """Every model run so far."""
        return self._runner.replications

    @property
    def warnings(self) -> list[str]:
        """The notices that belong in the result."""
        return list(dict.fromkeys(notice.text for notice in self._notices if notice.warning))

    def notices(self, code: Code) -> list[str]:
        """The text of each notice of one kind."""
        return [notice.text for notice in self._notices if notice.code is code]

    @property
    def replications_left(self) -> float:
        """How many more the budget allows."""
        return self.budget.limit - self.replications

    @property
    def seconds_left(self) -> float:
        """The time until the deadline."""
        return self._deadline - time.monotonic()

    def tell(self, text: str, warning: bool = False) -> None:
        """Say something once: a warning in the result, anything else on the screen now."""
        self._note(Notice(text, warning))

    def show(self, result: Result) -> None:
        """Put the latest estimate on the screen."""
        self._show_count(result.replications)
        self._progress.update(result)

    def seeds(self, block: Block) -> list[int]:
        """The seeds of a block of replications, which are the same at every point."""
        return replication_seeds(self.seed, block.first, block.size)

    def jobs(self, values: Values, block: Block, purpose: str) -> list[Job]:
        """A block at one point, cut into jobs whose outputs fit in memory."""
        seeds = self.seeds(block)
        size = max(1, JOB_NUMBERS // (self._largest + REPLICATION_OVERHEAD))
        return [Job(values, seeds[i : i + size], purpose) for i in range(0, len(seeds), size)]

    def side_by_side(self, replicator: Replicator, jobs: Sequence[Job]) -> Iterator[Outcome]:
        """The outcome of each job. Raises `OutOfBudget` unless all of them can be run."""
        with self._spending(replicator, sum(len(job.seeds) for job in jobs)):
            for job, outcome in zip(jobs, self._runner.run(jobs, self._deadline), strict=True):
                self.pairs.watch(job, outcome)
                yield self._noted(outcome)

    def in_order(
        self, replicator: Replicator, calls: Sequence[Call], purpose: str
    ) -> list[Outcome]:
        """Single replications, one after another in one process. Raises if the first fails."""
        with self._spending(replicator, len(calls)):
            outcomes = self._runner.run_in_order(calls, purpose, self._deadline)
        return [self._noted(outcome) for outcome in outcomes]

    @contextmanager
    def _spending(self, replicator: Replicator, replications: int) -> Iterator[None]:
        self.budget.require(self.replications + replications)
        self._runner.use(replicator)
        try:
            yield
        except OutOfTime:
            raise OutOfBudget(of_time=True) from None

    def _noted(self, outcome: Outcome) -> Outcome:
        for notice in outcome.notices:
            self._note(notice)
        self.drew = self.drew or any(replication.drew for replication in outcome.replications)
        for replication in outcome.replications[:1]:
            self._largest = max(self._largest, replication.number_count)
        return outcome

    def _note(self, notice: Notice) -> None:
        is_new = all(notice.text != earlier.text for earlier in self._notices)
        if is_new and not notice.warning and notice.code not in self.muted:
            self._progress.notice(notice.text)
        self._notices[notice] = None

    def _show_count(self, replications: int) -> None:
        self._progress.tick(replications - self._shown)
        self._shown = replications
