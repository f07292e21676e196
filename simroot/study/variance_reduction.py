"""Measures what common random numbers and control variates bought in a run."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from simroot.adapter import Binding
from simroot.core.arrays import Array
from simroot.core.replication import Replication
from simroot.core.targets import Quantity, meanings
from simroot.display.savings import MOST_OUTPUTS, describe_gains, describe_pairing, describe_steps
from simroot.running import Job, Outcome
from simroot.stats.control_variates import ControlTable
from simroot.stats.estimators import empty_sample

#: The figures rest on the latest so many pairs of replications, which are nearest to the answer.
PAIRS_KEPT = 60
#: With fewer pairs than this, nothing is said of them.
LEAST_PAIRS = 8
#: A line is out of step if its draws keep this share of the variance of independent ones, and
#: `BEYOND_COUNTS` times as much as comes from merely drawing more often at one of the points.
OUT_OF_STEP, BEYOND_COUNTS = 0.25, 3.0

Pair = tuple[Sequence[Replication], Sequence[Replication]]


class RecentPairs:
    """The latest replications that were run on the same seeds at two different points."""

    def __init__(self) -> None:
        self._pairs: deque[Pair] = deque()
        self._previous: tuple[Job, Sequence[Replication]] | None = None

    def watch(self, job: Job, outcome: Outcome) -> None:
        """Take note of a job that has finished."""
        here = outcome.replications[:PAIRS_KEPT]
        if len(here) < 2 or self._previous and self._previous[0].values == job.values:
            return
        if self._previous and self._previous[0].seeds[0] == job.seeds[0]:
            shared = min(len(here), len(there := self._previous[1]))
            self._pairs.append((here[:shared], there[:shared]))
            while self._count - len(self._pairs[0][0]) >= PAIRS_KEPT:
                self._pairs.popleft()
        self._previous = job, here

    def variance_removed(self, targets: Iterable[str]) -> dict[str, float]:
        """What pairing removes for the `targets`, or with none, for the first few outputs."""
        if self._count < LEAST_PAIRS:
            return {}
        runs = [each.outputs for pair in self._pairs for side in pair for each in side]
        usable = {name for name in runs[0] if all(_is_usable(each.get(name)) for each in runs)}
        shares = {}
        for name in [*(targets or runs[0])][:MOST_OUTPUTS]:
            if quantity := next((it for it in meanings(name) if usable.issuperset(it.needs)), None):
                here, there = (
                    np.concatenate([_deviations(quantity, block) for block in side])
                    for side in zip(*self._pairs, strict=True)
                )
                if here.any() or there.any():
                    shares[name] = share_removed(here, there)
        return shares

    def out_of_step(self) -> list[str]:
        """The sources whose draws differed between the two points of these pairs."""
        here, there = (
            ControlTable.of([each.controls for pair in self._pairs for each in pair[side]])
            for side in (0, 1)
        )
        return out_of_step(here, there)

    @property
    def _count(self) -> int:
        return sum(len(here) for here, _ in self._pairs)


def share_removed(here: Array, there: Array) -> float:
    """The share of an independent difference's variance that pairing these deviations removes."""
    apart = here @ here + there @ there
    return max(1 - float(np.sum((here - there) ** 2) / apart), 0.0) if apart else 0.0


def out_of_step(here: ControlTable, there: ControlTable) -> list[str]:
    """The sources of draws that got other numbers at another point, on the same seeds.

    Their controls show it: sums of the same draws differ only by those that one point drew extra.
    A source's further controls, whose names add a part in brackets to its own, are left out.
    """
    shared = min(len(here.sums), len(there.sums))
    if shared < LEAST_PAIRS:
        return []
    there = there.with_columns(here.names)
    apart = np.sum((here.sums[:shared] - there.sums[:shared]) ** 2, axis=0)
    ours, theirs = here.variances[:shared], there.variances[:shared]
    allowed = np.maximum(
        OUT_OF_STEP * (ours + theirs).sum(0), BEYOND_COUNTS * np.abs(ours - theirs).sum(0)
    )
    found = [name for name, is_out in zip(here.names, apart > allowed, strict=True) if is_out]
    return [name for name in found if name.rpartition(" (")[0] not in here.names]


def describe_run(
    binding: Binding, pairs: RecentPairs, gains: Mapping[str, float]
) -> tuple[str, ...]:
    """The report's sentences on variance reduction."""
    sentences = []
    if removed := pairs.variance_removed(binding.targets):
        sentences.append(describe_pairing(removed, binding.synchronize))
        if binding.control_variates:
            sentences.append(f"Draws out of step: {describe_steps(pairs.out_of_step())}")
    if gains or not binding.control_variates:
        used = gains if binding.control_variates else None
        sentences.append(f"Control variates: {describe_gains(used)}")
    return tuple(sentences)


def _deviations(quantity: Quantity, replications: Sequence[Replication]) -> Array:
    sample = empty_sample(quantity)
    for replication in replications:
        sample.add(replication.outputs)
    if math.isnan(sample.value):
        return np.zeros(len(replications))
    return sample.influences * len(replications)


def _is_usable(output: float | Array | None) -> bool:
    return output is not None and bool(np.isfinite(output).all())
