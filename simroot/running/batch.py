"""Tracks which replications of a batch are waiting, running and done.

Replications come back in any order. The outcomes are always those of running each job's seeds
one after another and stopping at its first failure, so they cannot depend on the workers.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Protocol

from simroot.core.notices import Notice
from simroot.core.replication import Replication
from simroot.errors import ModelError
from simroot.running.jobs import Answer, Job, Outcome, SeededRun

#: Replications that may be started ahead of an unfinished job; they are held in memory for it.
LOOKAHEAD = 2**15
#: No further job is started while finished replications hold this many numbers, 256 MB.
LARGEST_BACKLOG = 2**25
#: Long enough to hide the cost of handing out a chunk, short enough to lose little in a crash.
CHUNK_SECONDS = 0.2
#: A chunk takes at most this share of a worker's remaining work, so that all finish together.
CHUNK_SHARE = 0.5


class Memory(Protocol):
    """Keeps finished replications between runs."""

    def recall(self, job: Job) -> dict[int, Answer]:
        """What an earlier run found, by seed."""

    def keep(self, job: Job, seed: int, answer: Answer) -> None:
        """Remember one replication."""


class _Account:
    """The answers to one job so far."""

    def __init__(self, job: Job) -> None:
        self.answers: list[Answer | None] = [None] * len(job.seeds)
        #: How many answers count: all, or those up to and including the first failure.
        self.needed = len(job.seeds)
        self.missing = self.needed
        self.numbers = 0

    def enter(self, position: int, answer: Answer) -> None:
        self.answers[position] = answer
        self.missing -= 1
        if isinstance(answer, Exception):
            self.needed = position + 1
            self.missing = sum(earlier is None for earlier in self.answers[:position])

    def outcome(self) -> Outcome:
        replications: list[Replication] = []
        notices: dict[Notice, None] = {}
        for answer in self.answers[: self.needed]:
            if isinstance(answer, ModelError):
                return Outcome(replications, list(notices), answer)
            if isinstance(answer, Exception):
                raise answer
            assert answer is not None
            replications.append(answer)
            notices.update(dict.fromkeys(answer.notices))
        return Outcome(replications, list(notices), None)


class Batch:
    """Jobs that may run side by side. Whoever runs them calls `take`, `accept` and `give_back`."""

    #: Whether a chunk that runs long may be cut short, and the rest given back.
    divisible = True

    def __init__(self, jobs: Sequence[Job], memory: Memory | None) -> None:
        self._jobs = jobs
        self._memory = memory
        self._accounts: dict[int, _Account] = {}
        self._waiting: deque[SeededRun] = deque()
        self._opened = self._closed = 0
        self._held = 0
        self._unopened = sum(len(job.seeds) for job in jobs)
        #: Replications that are back and count.
        self.replications = 0
        #: The numbers in the outputs that are back and have not been collected.
        self.backlog = 0

    @property
    def finished(self) -> bool:
        """Whether every outcome has been collected."""
        return self._closed == len(self._jobs)

    @property
    def ready(self) -> bool:
        """Whether the next outcome can be collected."""
        if self._opened == self._closed:
            self._open()
        return not self._accounts[self._closed].missing

    def collect(self) -> Outcome:
        """The outcome of the next job, which the step then forgets."""
        account = self._accounts.pop(self._closed)
        self._closed += 1
        self._held -= len(account.answers)
        self.backlog -= account.numbers
        return account.outcome()

    def chunk_size(self, pace: float, workers: int) -> int:
        """How many replications to hand to one of `workers`, at `pace` seconds for each."""
        share = math.ceil(CHUNK_SHARE * (len(self._waiting) + self._unopened) / workers)
        return max(1, int(min(share, CHUNK_SECONDS / pace if pace else share)))

    def take(self, most: int) -> list[SeededRun]:
        """Up to `most` replications that nobody is running."""
        calls: list[SeededRun] = []
        while len(calls) < most:
            if self._waiting:
                if self.wants(call := self._waiting.popleft()):
                    calls.append(call)
            elif self._opened < len(self._jobs) and self._has_room and not self.ready:
                self._open()
            else:
                break
        return calls

    def give_back(self, calls: Iterable[SeededRun]) -> None:
        """Return replications that were taken and not run."""
        self._waiting.extendleft(reversed(list(calls)))

    def wants(self, call: SeededRun) -> bool:
        """Whether the replication still matters: no earlier one of its job has failed."""
        account = self._accounts.get(call.job)
        return account is not None and call.position < account.needed

    def accept(self, call: SeededRun, answer: Answer) -> None:
        """Enter a finished replication."""
        if self.wants(call):
            self._enter(self._accounts[call.job], call.position, answer)
            self._keep(call, answer)

    @property
    def _has_room(self) -> bool:
        return self._held < LOOKAHEAD and self.backlog < LARGEST_BACKLOG

    def _keep(self, call: SeededRun, answer: Answer) -> None:
        if self._memory:
            self._memory.keep(self._jobs[call.job], call.seed, answer)

    def _enter(self, account: _Account, position: int, answer: Answer) -> None:
        before = account.needed - account.missing
        account.enter(position, answer)
        self.replications += account.needed - account.missing - before
        if not isinstance(answer, Exception):
            numbers = answer.number_count
            account.numbers += numbers
            self.backlog += numbers

    def _recall(self, job: Job) -> dict[int, Answer]:
        return self._memory.recall(job) if self._memory else {}

    def _open(self) -> None:
        number, job = self._opened, self._jobs[self._opened]
        account = self._accounts[number] = _Account(job)
        self._opened += 1
        self._held += len(job.seeds)
        self._unopened -= len(job.seeds)
        known = self._recall(job)
        for position, seed in enumerate(map(int, job.seeds)):
            if position == account.needed:
                break
            if seed in known:
                self._enter(account, position, known[seed])
            else:
                self._waiting.append(SeededRun(number, position, job.values, seed))


class OrderedBatch(Batch):
    """Single replications that must follow each other in one process, to expose leaked state."""

    divisible = False

    def __init__(self, jobs: Sequence[Job], memory: Memory | None) -> None:
        super().__init__(jobs, memory)
        self._stored = all(int(job.seeds[0]) in Batch._recall(self, job) for job in jobs)
        for _ in jobs:
            self._open()
        self._calls = list(self._waiting)

    @property
    def ready(self) -> bool:
        return self._hopeless or not any(account.missing for account in self._accounts.values())

    def take(self, most: int) -> list[SeededRun]:
        return super().take(len(self._jobs))

    def wants(self, call: SeededRun) -> bool:
        return not self._hopeless and super().wants(call)

    def give_back(self, calls: Iterable[SeededRun]) -> None:
        """Requeue the whole sequence, less any that failed, since it must run in one process."""
        if not list(calls):
            return
        self._waiting.clear()
        for call in self._calls:
            account = self._accounts[call.job]
            if not isinstance(account.answers[0], Exception):
                self.replications -= 1 - account.missing
                self._accounts[call.job] = _Account(self._jobs[call.job])
                self._waiting.append(call)

    @property
    def _hopeless(self) -> bool:
        """Whether the first replication failed, which leaves nothing to compare."""
        return 0 in self._accounts and isinstance(self._accounts[0].answers[0], Exception)

    def _keep(self, call: SeededRun, answer: Answer) -> None:
        if self.ready and not self._hopeless:
            for each in self._calls:
                [final] = self._accounts[each.job].answers
                assert final is not None
                super()._keep(each, final)

    def _recall(self, job: Job) -> dict[int, Answer]:
        return super()._recall(job) if self._stored else {}
