"""Gathers every numeric output of the replications at one point."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from simroot.adapter import Replicator
from simroot.adapter.outputs import is_field_of, pooled_name
from simroot.core.names import listed
from simroot.core.result_data import Interval
from simroot.core.targets import Outputs, Quantity
from simroot.errors import ModelError
from simroot.running import Job, Outcome
from simroot.running.jobs import Values
from simroot.solver.oracle import Block
from simroot.stats.control_variates import ControlTable
from simroot.stats.estimators import Sample, best_pairing, empty_sample
from simroot.stats.intervals import Estimate
from simroot.stats.quantiles import UNDEFINED
from simroot.study.repeatability.monitor import RepeatabilityMonitor
from simroot.study.runs import Runs


class Measurement:
    """The replications at one point: the targets' quantities, then every other numeric output."""

    def __init__(self, monitor: RepeatabilityMonitor, replicator: Replicator) -> None:
        self.samples: dict[str, Sample] = {
            quantity.name: empty_sample(quantity) for quantity in monitor.quantities
        }
        #: Outputs that were absent or not finite in some replication, and so have no estimate.
        self.incomplete: dict[str, None] = {}
        self.failure: ModelError | None = None
        #: The replications taken in so far.
        self.count = 0
        self._lists: set[str] = set()  # the outputs that are lists of observations
        self._always_empty: set[str] = set()
        self.monitor = monitor
        self.replicator = replicator
        self._controls: list[ControlTable] = []
        self._controlled: dict[str, Sample] = {}

    def add(self, job: Job, outcome: Outcome) -> None:
        """Take in a job's replications, or its failure."""
        needs = self.monitor.needs
        self._controls.append(ControlTable.of([each.controls for each in outcome.replications]))
        self._controlled = {}
        for seed, outputs in zip(job.seeds, outcome.outputs, strict=False):
            finite = {name for name, value in outputs.items() if _is_finite(value)}
            # With no targets, a replication is lost only if none of its outputs can be used.
            if lost := [name for name in needs if name not in finite] or not finite and [*outputs]:
                what = f"returned NaN, infinity or no number for {listed(lost)}"
                self.failure = self.failure or self.replicator.failure(job.values, seed, what)
            if self.failure:
                return
            self._add(outputs, finite)
        self.failure = self.failure or outcome.error
        self.monitor.watch(job, outcome.outputs)

    @property
    def noisy(self) -> bool:
        """Whether any output differed between replications."""
        means = [it for it in self.samples.values() if it.quantity.tail is None]
        return bool(self.incomplete) or any(sample.influences.any() for sample in means)

    def controlled(self, name: str) -> Sample:
        """The sample of one quantity, adjusted by control variates where they pay."""
        if name not in self._controlled:
            sample, usable = self.samples[name], self.controls.names and name not in self.incomplete
            self._controlled[name] = sample.controlled(self.controls) if usable else sample
        return self._controlled[name]

    @property
    def controls(self) -> ControlTable:
        """The controls of all its replications."""
        self._controls = [ControlTable.joined(self._controls or [ControlTable.of([])])]
        return self._controls[0]

    @property
    def control_gains(self) -> dict[str, float]:
        """The factor by which control variates divide the variance of each noisy quantity."""
        noisy = {
            name: sample.influences
            for name, sample in self.samples.items()
            if name not in self.incomplete
            and not math.isnan(sample.value)
            and sample.influences.any()
        }
        return {
            name: float(np.sum(plain**2) / np.sum(self.controlled(name).influences ** 2))
            for name, plain in noisy.items()
            if self.controls.names
        }

    def estimates(self, confidence: float, robust: bool = False) -> dict[str, Estimate]:
        """Each quantity with its interval."""
        return {
            name: UNDEFINED
            if name in self.incomplete
            else self.controlled(name).estimate(confidence, robust)
            for name in self.samples
        }

    def differences(
        self, before: Measurement, confidence: float, robust: bool = False
    ) -> dict[str, Estimate]:
        """Each quantity less its value in `before`, paired by replication."""
        return {
            name: UNDEFINED
            if name in self.incomplete or name in before.incomplete or name not in before.samples
            else self._difference(name, before, confidence, robust)
            for name in self.samples
        }

    def _difference(
        self, name: str, before: Measurement, confidence: float, robust: bool
    ) -> Estimate:
        now, then = best_pairing(
            [self.samples[name], before.samples[name]],
            [self.controlled(name), before.controlled(name)],
        )
        return now.difference(then, confidence, robust)

    def _add(self, outputs: Outputs, finite: set[str]) -> None:
        lists = {name for name, it in outputs.items() if not isinstance(it, float)}
        empty = {name for name in lists if not np.size(outputs[name])}
        self._lists |= lists
        for name in outputs:
            if name not in self.samples:
                self.samples[name] = sample = empty_sample(Quantity(name, name))
                if name in lists and is_field_of(name, self._always_empty):
                    for _ in range(self.count):
                        sample.add({name: np.empty(0)})
                elif self.count:
                    self.incomplete[name] = None
        self._always_empty = empty & self._always_empty if self.count else empty
        if empty:  # a list with no records has no observations of their fields
            fields = {
                it: np.empty(0) for it in self._lists - outputs.keys() if is_field_of(it, empty)
            }
            outputs, finite = {**fields, **outputs}, finite | fields.keys()
        self.count += 1
        for name, sample in self.samples.items():
            if finite.issuperset(sample.quantity.needs):
                sample.add(outputs)
            else:
                self.incomplete[name] = None
        self._drop_accidents()

    def _drop_accidents(self) -> None:
        """Forget `patients.7.wait` if the list's length varies, and a `patients` that was empty."""
        varying = {pooled_name(name, self.samples) for name in self.incomplete} - {None}
        targets = {quantity.name for quantity in self.monitor.quantities}
        suspects = self.samples if varying else self.incomplete
        for name in [it for it in suspects if it not in targets]:
            is_empty = name in self.incomplete and name in self._lists
            has_fields = is_empty and any(is_field_of(it, {name}) for it in self._lists)
            if has_fields or pooled_name(name, self.samples) in varying:
                del self.samples[name]
                self.incomplete.pop(name, None)


def measure(
    monitor: RepeatabilityMonitor,
    runs: Runs,
    replicator: Replicator,
    points: Sequence[Values],
    replications: int,
) -> Iterator[Measurement]:
    """Run the same replications at each point, all side by side, and yield each in turn."""
    plan = deque((Measurement(monitor, replicator), values, replications) for values in points)
    return extend(runs, plan)


def extend(runs: Runs, plan: deque[tuple[Measurement, Values, int]]) -> Iterator[Measurement]:
    """Bring each measurement up to a number of replications at its values, and yield it.

    They share one replicator, and run side by side. `plan` is emptied on the way, so that a
    caller who keeps no measurement needs memory for only one.
    """
    work = [
        runs.jobs(values, Block(each.count, total - each.count), each.monitor.purpose)
        for each, values, total in plan
    ]
    outcomes = runs.side_by_side(plan[0][0].replicator, [job for jobs in work for job in jobs])
    for jobs in work:
        measurement, _, _ = plan.popleft()
        for job, outcome in zip(jobs, islice(outcomes, len(jobs)), strict=True):
            measurement.add(job, outcome)
        if measurement.incomplete and not measurement.failure:
            runs.tell(
                "Some replications gave NaN, infinity or nothing for "
                f"{listed(list(measurement.incomplete))}. "
                "None was left out, so there is no estimate.",
                warning=True,
            )
        yield measurement


def published(
    estimates: dict[str, Estimate], monitor: RepeatabilityMonitor
) -> tuple[dict[str, float], dict[str, Interval]]:
    """Values and intervals by name. An output that does not repeat is given no interval."""
    intervals = {
        name: (math.nan, math.nan) if name in monitor.unsteady else (low, high)
        for name, (_, low, high) in estimates.items()
    }
    return {name: estimate.value for name, estimate in estimates.items()}, intervals


def add_warnings(monitor: RepeatabilityMonitor, runs: Runs, identical: bool) -> None:
    """Warn of outputs that did not repeat, and of replications that were all `identical`."""
    if monitor.unsteady:
        runs.tell(
            f"When a replication was run again, {listed(sorted(monitor.unsteady))} changed, as a "
            "run time or a leak between replications would. No interval is given for that.",
            warning=True,
        )
    if identical:
        runs.tell(
            "simroot saw no noise: all replications came out identical. If the model is meant to "
            "be random, it may ignore the generator that it is given, set a constant seed, or "
            "hinge on events too rare to have shown.",
            warning=True,
        )
        monitor.explain_sameness()


def _is_finite(value: float | np.ndarray) -> bool:
    return math.isfinite(value) if isinstance(value, float) else bool(np.isfinite(value).all())
