"""Runs replications at several points on common seeds, with repeatability checks around them."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from simroot.adapter import Binding
from simroot.core.budget import OutOfBudget
from simroot.core.options import option
from simroot.core.result_data import Details
from simroot.study.equations import Equations
from simroot.study.measurement import Measurement, add_warnings, extend
from simroot.study.points import Point
from simroot.study.repeatability.monitor import NotRepeatable, RepeatabilityMonitor
from simroot.study.runs import Runs
from simroot.study.session import Session

Answer = TypeVar("Answer")


class Experiment:
    """The measurements of `evaluate`, `sweep` or `compare`, which grow as more are asked for.

    Replication i has the same seed at every point, so any two points can be paired. Each binding
    has a repeatability monitor of its own, since each may have to be run in another way.
    """

    #: These exist once it is `running`.
    runs: Runs
    measurements: list[Measurement]

    def __init__(self, session: Session, points: Sequence[Point]) -> None:
        self.points = points
        self._session = session
        self._groups: dict[Binding, list[int]] = {}
        for index, point in enumerate(points):
            self._groups.setdefault(point.binding, []).append(index)
        self._monitors: dict[Binding, RepeatabilityMonitor] = {}
        self._noisy = self._repeated = False
        self._latest: Measurement | None = None

    @property
    def details(self) -> Details:
        """What control variates bought at the point that was measured last."""
        return Details(control_gains=self._latest.control_gains if self._latest else None)

    @contextmanager
    def running(self, total: int | None, limit: int | None) -> Iterator[None]:
        """Allow `limit` replications within the block. `total` is their number, if it is known."""
        session, first = self._session, self.points[0].binding
        with session.running(first, identity=self._identity, total=total, max_replications=limit):
            self.runs = session.runs
            if session.checkpoint:
                # Replications are looked up by values and seed, so no earlier goal needs a replay.
                list(session.checkpoint.earlier_goals({}))
            try:
                self._check_repeatability()
                yield
            except OutOfBudget as end:
                name = option("max_time" if end.of_time else "max_replications")
                raise ValueError(
                    f"{name} allows too few replications for any estimate. Raise it."
                ) from None
            for monitor in self._monitors.values():
                add_warnings(monitor, self.runs, identical=self._repeated and not self._noisy)

    def audited(self, work: Callable[[], Answer]) -> Answer:
        """Do `work`, and again whenever an audit then makes the model be run in a safer way."""
        monitors = self._monitors
        while True:
            replicators = {binding: monitors[binding].reading_all() for binding in monitors}
            self.measurements = [
                Measurement(monitors[point.binding], replicators[point.binding])
                for point in self.points
            ]
            with self.runs.budget.holding_back(sum(it.audit_size for it in monitors.values())):
                answer = work()
            try:
                for monitor in monitors.values():
                    with suppress(OutOfBudget):  # The time is up, and that comes first.
                        monitor.audit()
                return answer
            except NotRepeatable as problem:
                monitor.recover(problem.mismatch)

    def extend(self, totals: Mapping[int, int]) -> None:
        """Bring the points with these indexes up to so many replications."""
        for indexes in self._groups.values():
            if plan := self._plan({index: totals[index] for index in indexes if index in totals}):
                list(self._checked(extend(self.runs, plan)))

    def in_turn(self, replications: int) -> Iterator[Measurement]:
        """Measure the points of a single binding, and keep none, so that a long sweep fits."""
        plan = self._plan(dict.fromkeys(range(len(self.points)), replications))
        self.measurements = []
        return self._checked(extend(self.runs, plan))

    def new_monitor(self, binding: Binding, label: str) -> RepeatabilityMonitor:
        """A monitor for one binding of the model, which `label` sets apart in a checkpoint.

        A binding that sets a constant loads the model's file for each replication. Then all of
        them must, or a generator made on import would not give them common random numbers.
        """
        fresh = binding.can_reload and not all(each.can_reload for each in self._groups)
        return RepeatabilityMonitor(binding, self.runs, label=label, fresh=fresh)

    def _plan(self, totals: Mapping[int, int]) -> deque[tuple[Measurement, Any, int]]:
        return deque(
            (self.measurements[index], self.points[index].values, total)
            for index, total in totals.items()
        )

    def _checked(self, measurements: Iterator[Measurement]) -> Iterator[Measurement]:
        for measurement in measurements:
            if measurement.failure:
                raise measurement.failure
            if not measurement.samples:
                raise ValueError(
                    f"{self.points[0].binding.name} gives no numeric output. Return one, or name "
                    f"one with {option('outputs')}."
                )
            self._noisy = self._noisy or measurement.noisy
            self._repeated = self._repeated or measurement.count > 1
            self._latest = measurement
            yield measurement

    def _check_repeatability(self) -> None:
        for number, (binding, indexes) in enumerate(self._groups.items()):
            monitor = self.new_monitor(binding, f"binding {number} " if number else "")
            monitor.begin(self.points[indexes[0]].values, self.points[indexes[-1]].values)
            self._monitors[binding] = monitor

    def _identity(self) -> dict[str, Any]:
        first, *others = self._groups
        identity = Equations(first).identity("measure", self._session.arguments["seed_arg"])
        return identity | {"scenarios": [each.replicator().fingerprint() for each in others]}
