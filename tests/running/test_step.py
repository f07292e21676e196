"""Whatever the order in which replications come back, a step gives what a plain loop would."""

import random

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from simroot import ModelError
from simroot.core.replication import Replication
from simroot.running import Job
from simroot.running.batch import CHUNK_SECONDS, LARGEST_BACKLOG, LOOKAHEAD, Batch, OrderedBatch


class Notebook:
    """A memory that already knows some answers."""

    def __init__(self, known):
        self.known = known
        self.kept = []

    def recall(self, job):
        return {seed: self.known[seed] for seed in job.seeds if seed in self.known}

    def keep(self, job, seed, answer):
        self.kept.append((job.purpose, answer))


def answer_to(seed, failing=()):
    if seed in failing:
        return ModelError(seed)
    return Replication({"y": seed}, ((f"notice {seed % 3}", False),))


@settings(max_examples=200)
@given(
    sizes=st.lists(st.integers(0, 12), min_size=1, max_size=5),
    failing=st.sets(st.integers(0, 60), max_size=8),
    known=st.sets(st.integers(0, 60)),
    luck=st.integers(),
)
def test_order_losses_and_memory_change_nothing(sizes, failing, known, luck):
    chance = random.Random(luck)
    jobs = [Job({}, range(12 * number, 12 * number + size)) for number, size in enumerate(sizes)]
    step = Batch(jobs, Notebook({seed: answer_to(seed, failing) for seed in known}))
    running, outcomes = [], []
    while not step.finished:
        if step.ready:
            outcomes.append(step.collect())
            continue
        running += step.take(chance.randint(1, 9))
        call = running.pop(chance.randrange(len(running)))
        assert call.seed not in known
        if chance.random() < 0.2:
            step.give_back([call])
        else:
            step.accept(call, answer_to(call.seed, failing))

    count = 0
    for job, outcome in zip(jobs, outcomes, strict=True):
        failure = min(failing.intersection(job.seeds), default=None)
        good = [seed for seed in job.seeds if failure is None or seed < failure]
        assert [outputs["y"] for outputs in outcome.outputs] == good
        assert outcome.notices == [(f"notice {seed % 3}", False) for seed in good[:3]]
        assert (outcome.error and outcome.error.args[0]) == failure
        count += len(good) + (failure is not None)
    assert step.replications == count


def test_a_huge_step_is_opened_only_as_far_as_it_is_run():
    step = Batch([Job({}, range(1000))] * 1000, None)
    assert LOOKAHEAD <= len(step.take(10**6)) <= LOOKAHEAD + 1000


def test_large_outputs_do_not_pile_up_behind_a_slow_replication():
    answer = Replication({"waits": np.broadcast_to(1.0, LARGEST_BACKLOG // 8)})
    step = Batch([Job({}, [seed]) for seed in range(100)], None)
    [slow] = step.take(1)
    while calls := step.take(1):
        step.accept(calls[0], answer)
    assert step.replications == 8

    step.accept(slow, answer)
    while step.ready:
        step.collect()
    assert len(step.take(100)) == 91


def test_chunks_follow_the_measured_time_and_leave_work_for_every_worker():
    step = Batch([Job({}, range(10_000))], None)
    assert step.chunk_size(pace=5.0, workers=4) == 1
    assert step.chunk_size(pace=CHUNK_SECONDS / 64, workers=4) == 64
    assert step.chunk_size(pace=1e-9, workers=100) == 50


def test_a_trial_starts_again_when_its_process_is_lost_and_is_kept_only_whole():
    memory = Notebook({})
    trial = OrderedBatch([Job({}, [1], purpose) for purpose in "ABC"], memory)
    first, second, third = trial.take(1)
    trial.accept(first, answer_to(1))
    trial.accept(second, crash := ModelError("crash"))
    trial.give_back([third])
    assert not memory.kept
    assert trial.take(1) == [first, third]

    trial.accept(first, answer_to(2))
    trial.accept(third, answer_to(3))
    assert memory.kept == [("A", answer_to(2)), ("B", crash), ("C", answer_to(3))]
    assert trial.replications == 3
