"""Tests whether points meet their targets, with a group sequential test at each.

A point's sample grows in stages (looks.py). At each look its confidence bounds (record.py) are
compared with the target. The bounds hold at all looks at once, so a caller may stop whenever it
likes, and may share replications among the points as it sees fit.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from simroot.core.arrays import Array
from simroot.core.budget import OutOfBudget
from simroot.errors import ModelError
from simroot.solver.oracle import Block, Request
from simroot.solver.sampler import Sampler
from simroot.solver.sequential.looks import FIRST_LOOK, GROWTH, sample_size, threshold
from simroot.solver.sequential.rare_events import Events
from simroot.solver.sequential.record import PAIRED, Record
from simroot.solver.solution import Labels, Reading
from simroot.stats.controlled_moments import ControlledMoments
from simroot.stats.intervals import Estimate, t_quantile
from simroot.stats.moments import OutputRows

#: The room that control variates leave for a rare event, in standard deviations. It exceeds an
#: interval's, since a test looks many times, and would stop at the look where the event is overdue.
UNSEEN_IN_TESTS = 20.0

Point = tuple[float, ...]
#: The stage that each point should reach.
Work = Mapping[Point, int]


def moved(point: Point, axis: int, value: float) -> Point:
    """`point` with one coordinate replaced."""
    return (*point[:axis], float(value), *point[axis + 1 :])


@dataclass
class PointTest:
    """A point, and how far its test has come."""

    stage: int = -1
    record: Record | None = None
    failure: ModelError | None = None
    controlled: ControlledMoments | None = None
    bounds: dict[bytes, Array] = field(default_factory=dict)  # the last worked out, by its inputs


class SequentialTester:
    """Runs the tests of any number of points, on common random numbers.

    There is one exception. An equality compares the sum of two neighbours' residuals with zero, and
    common random numbers would double that sum's variance. So with an equality target, odd and even
    points get independent numbers after the first `PAIRED` replications.
    """

    def __init__(self, sampler: Sampler, labels: Labels | None = None) -> None:
        self.sampler, self._labels = sampler, labels
        self.confidence = 0.95
        self.tests: dict[Point, PointTest] = {}
        self.events = [Events(output) for output in range(sampler.problem.target.size)]
        self._blocks: dict[tuple[int, bool], list[Block]] = {}  # by stage and stream
        self._lines: dict[tuple[int, Point], dict[float, Point]] = {}

    def along(self, point: Point, axis: int) -> dict[float, Point]:
        """The points tried that differ from `point` on `axis` only, by their value there."""
        return self._lines.setdefault((axis, moved(point, axis, 0)), {})

    def stage(self, point: Point) -> int:
        """The last stage that `point` completed, or -1."""
        return self.tests[point].stage if point in self.tests else -1

    def next_look(self, point: Point) -> int:
        """The stage at which more may be proved of `point`."""
        return max(self.stage(point) + 1, FIRST_LOOK)

    def record(self, point: Point) -> Record | None:
        """The replications of `point`, unless it has none or the model failed there."""
        test = self.tests.get(point)
        return test.record if test and not test.failure else None

    def failure(self, point: Point) -> ModelError | None:
        """How the model failed at `point`, if it did."""
        return self.tests[point].failure if point in self.tests else None

    def run(self, work: Work) -> None:
        """Bring each point to its stage in one step, or as far as the budget allows."""
        plan = {
            point: self._blocks_up_to(point, stage)
            for point, stage in work.items()
            if stage > self.stage(point) and not self.failure(point)
        }
        cost = sum(block.size for blocks in plan.values() for block in blocks)
        if cost > self.sampler.remaining:
            plan = self._rationed(plan)
        asked = [(point, block) for point, blocks in plan.items() for block in blocks]
        requests = [Request(np.array(point), block) for point, block in asked]
        # Nothing is stored until the whole step is in, so a step cut short can be run again.
        records = {point: self.record(point) for point in plan}
        failures: dict[Point, ModelError] = {}
        blocks: dict[Point, list[OutputRows]] = {point: [] for point in plan}
        for (point, _), outcome in zip(asked, self.sampler.output_rows(requests), strict=True):
            if isinstance(outcome, ModelError):
                failures.setdefault(point, outcome)
            else:
                more = Record.of(*outcome, self.sampler.problem.target)
                records[point] = before + more if (before := records[point]) else more
                blocks[point].append(outcome[0])
        for point, record in records.items():
            stage = work[point]
            if record and record.count < sample_size(min(stage, FIRST_LOOK)):
                stage = self.stage(point)
            if (controlled := self._controlled(point, blocks[point])) and record:
                record = replace(record, moments=controlled.groups[0])
                self.sampler.note_control_gains(controlled.fitted, controlled.gains)
            self.tests[point] = PointTest(stage, record, failures.get(point), controlled)
            for axis, value in enumerate(point):
                self.along(point, axis)[value] = point
            if record and point not in failures:
                for events in self.events:
                    events.learn(record)

    def bounds(self, point: Point) -> Array:
        """Rows of lower and upper bounds on the residuals at `point`, valid at all looks.

        The risk is shared between the two sides and among the outputs.
        """
        test, record, outputs = self.tests.get(point), self.record(point), len(self.events)
        unknown = np.array([[-np.inf], [np.inf]]).repeat(outputs, axis=1)
        if test is None or record is None or test.stage < FIRST_LOOK:
            return unknown
        unseen = np.transpose([events.unseen(record) for events in self.events])
        z = self._threshold(test)
        key = np.append(unseen, z).tobytes()
        if key not in test.bounds:
            found = record.residual + np.array([[-1], [1]]) * record.bound_distances(z, unseen)
            enough = (record.filled >= sample_size(FIRST_LOOK)) & ~np.isnan(record.residual)
            test.bounds = {key: np.where(enough, found, unknown)}
        return test.bounds[key]

    def verdicts(self, point: Point, senses: Array) -> Array:
        """For each output, 1 if it is proved to meet its target, -1 if to miss it, or else 0.

        An output that is still undefined at the first look misses.
        """
        record = self.record(point)
        if record is None or self.stage(point) < FIRST_LOOK:
            return np.zeros(senses.size)
        low, high = self.bounds(point)
        worst, best = np.where(senses > 0, [low, high], [-high, -low])
        return np.where(np.isnan(record.residual) | (best < 0), -1.0, worst >= 0)

    def reading(self, point: Point) -> Reading:
        """The outputs at `point`, with the intervals that the tests go by."""
        record, target = self.record(point), self.sampler.problem.target
        if record is None:
            nothing = np.full(target.size, np.nan)
            return Reading(np.array(point), nothing, nothing, nothing)
        plain = t_quantile(self.confidence, record.filled - 1)
        half_width = np.where(
            np.isinf(plain), np.inf, np.nan_to_num(plain, posinf=0) * record.error
        )
        bounds = self.bounds(point)
        low, high = np.where(
            np.isfinite(bounds),
            bounds,
            [record.residual - half_width, record.residual + half_width],
        )
        value = np.where(record.constant, record.floor, target + record.residual)
        return Reading(
            np.array(point),
            value,
            value + (low - record.residual),
            value + (high - record.residual),
        )

    def distance(self, point: Point, output: int) -> Estimate:
        """The residual of an output in the user's units, with its bounds.

        The solver sees a percentile as a share of observations, and the nearer share need not
        belong to the nearer percentile.
        """
        test, record = self.tests[point], self.record(point)
        assert record is not None
        residual = Estimate(record.residual[output], *self.bounds(point)[:, output])
        if self._labels is None:
            return residual
        reading = self.reading(point)
        value, low, high = self._labels.estimate(output, reading)
        if value == reading.value[output]:
            return residual
        distance = value - self._labels.levels[output]
        if np.isinf(residual.low):
            return residual._replace(value=distance)
        if residual.low == residual.high:  # there is no noise
            return Estimate(distance, distance, distance)
        widening = self._threshold(test) / float(t_quantile(self.confidence, record.count))
        return Estimate(distance, *(distance + widening * (end - value) for end in (low, high)))

    def correlation(self, one: Point, other: Point) -> float:
        """The most that the means of two neighbours can be correlated, for an equality."""
        counts = [record.count for record in map(self.record, (one, other)) if record]
        return min(1.0, GROWTH * PAIRED / math.sqrt(math.prod(counts)))

    def _controlled(self, point: Point, blocks: list[OutputRows]) -> ControlledMoments | None:
        """The moments at `point` with `blocks` more, after control variates if it has controls."""
        if point in self.tests:
            before = self.tests[point].controlled
            return before and before.extended(blocks)
        if any(output_rows.controls for output_rows in blocks):
            return ControlledMoments(self.sampler.problem.target, UNSEEN_IN_TESTS).extended(blocks)
        return None

    def _threshold(self, test: PointTest) -> float:
        return threshold(test.stage, (1 - self.confidence) / 2 / len(self.events))

    def _blocks_up_to(self, point: Point, last: int) -> list[Block]:
        odd = not all(self.sampler.problem.senses) and sum(point) % 2 == 1
        blocks = []
        for stage in range(self.stage(point) + 1, last + 1):
            before = sample_size(stage - 1)
            key = stage, odd and before >= PAIRED
            if key not in self._blocks:
                self._blocks[key] = self.sampler.fresh(sample_size(stage) - before)
            blocks += self._blocks[key]
        return blocks

    def _rationed(self, plan: Mapping[Point, list[Block]]) -> dict[Point, list[Block]]:
        """Share what is left of the budget among the points, in order.

        A look that is cut short keeps the threshold of the full one.
        """
        left, rationed = self.sampler.remaining, {}
        for point, blocks in plan.items():
            if size := min(left, sum(block.size for block in blocks)):
                rationed[point], left = self.sampler.fresh(size), left - size
        if not rationed:
            raise OutOfBudget
        return rationed
