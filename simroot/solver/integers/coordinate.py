"""Summarises the tests along one integer parameter, with the other parameters held fixed.

The output is assumed to be monotone, so the values that miss the targets lie on one side of a
boundary and those that meet them on the other. A value is called tighter if it is toward the side
that misses, and looser otherwise. This module infers the direction, the bracket that is proved, and
the likely place of the boundary. It runs nothing, and is rebuilt after every step.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.solver.integers.axis import IntegerAxis, halfway
from simroot.solver.integers.reversals import worst_reversal
from simroot.solver.problem import StoppingRule
from simroot.solver.sequential.looks import FIRST_LOOK, sample_size
from simroot.solver.sequential.record import CLEAR, PAIRED, Record
from simroot.solver.sequential.tester import Point, SequentialTester, moved
from simroot.stats.intervals import Estimate

#: Beyond the search range, the search goes on only while a step removes this share of the residual,
#: or moves the output nearly as far as the step before.
PROGRESS, STEADY = 0.05, 0.9
#: Replications at each end of an open range, after which outputs that differ only by noise show
#: that the parameter has no effect: one of a tenth of the noise would have been seen.
INDIFFERENT_SIZE = 4096


@dataclass(frozen=True)
class AssignedTargets:
    """The targets that one parameter is adjusted to meet."""

    axis: IntegerAxis
    own: tuple[int, ...]
    #: Other parameters' targets, which count too if loosening this parameter helps them.
    shared: tuple[int, ...] = ()


class Coordinate:
    """The values tried, in order from tight to loose, and what the tests show of them.

    `direction` is 1 if larger values are looser, and -1 otherwise. `missed` and `met` are the ends
    of the proved bracket. `below` and `above` are the two values between which the sample means put
    the boundary. Any of these four may be `None`.
    """

    def __init__(
        self,
        tester: SequentialTester,
        assigned: AssignedTargets,
        origin: Point,
        first_step: float,
        rule: StoppingRule,
    ) -> None:
        self.rule = rule
        self.tester, self.assigned, self.axis = tester, assigned, assigned.axis
        self.origin, self.first_step = origin[assigned.axis.index], first_step
        self._through = origin
        self.senses = np.array([sense or 1 for sense in tester.sampler.problem.senses], float)
        self.own = np.isin(np.arange(self.senses.size), assigned.own)
        self.records: dict[float, Record] = {}
        #: Where the model failed, or an output of this parameter's own is undefined.
        self.holes: set[float] = set()
        for value, point in tester.along(origin, assigned.axis.index).items():
            record = tester.record(point)
            if record and not np.isnan(record.residual[self.own]).any():
                self.records[value] = record
            else:
                self.holes.add(value)
        self._verdicts: dict[float, Array] = {}
        self._set_aside_false_zero()
        self._orient()
        self.values = sorted(self.records, key=lambda value: self.direction * value)
        self._locate()
        self.reversal = worst_reversal(self.records, assigned.own)

    def point(self, value: float) -> Point:
        return moved(self._through, self.axis.index, value)

    def looked_at(self, value: float) -> bool:
        """Whether `value` has had the replications for a verdict."""
        return self.tester.stage(self.point(value)) >= FIRST_LOOK

    def verdicts(self, value: float) -> Array:
        """What is proved of each output at `value`: see `SequentialTester.verdicts`."""
        if value not in self._verdicts:
            self._verdicts[value] = self.tester.verdicts(self.point(value), self.senses)
        return self._verdicts[value]

    def proof(self, value: float) -> float:
        """1 if the answer is proved to be `value` or tighter, -1 if looser, and otherwise 0."""
        return float(self.verdicts(value)[self.counted].min()) if self.looked_at(value) else 0.0

    def verdict(self, value: float) -> float:
        """As `proof`, but a value that is passed over as too close to call counts as a miss."""
        return -1.0 if value in self.passed_over else self.proof(value)

    def slack(self, value: float, output: int) -> Estimate:
        """The room by which an output meets its target, in the user's units, with its bounds."""
        middle, *ends = self.senses[output] * np.array(
            self.tester.distance(self.point(value), output)
        )
        return Estimate(middle, *sorted(ends))

    def z_scores(self, value: float) -> Array:
        """By how many standard errors each output seems to meet its target."""
        record = self.records[value]
        room = np.nan_to_num(self.senses * record.residual, nan=-np.inf)
        certain = np.where(room >= 0, np.inf, -np.inf)
        return np.divide(room, record.error, out=certain, where=record.error > 0)

    def end(self, side: int) -> float:
        """The outermost usable value on the lower (-1) or the upper (1) side."""
        return self.values[-1 if side == self.direction else 0]

    def frontier(self, side: int) -> float | None:
        """The next value to try beyond all the usable ones on `side`, if there is any."""
        undefined = [k for k in self.holes if not self.tester.failure(self.point(k))]
        edge = max(self.values or undefined or [self.origin], key=lambda value: side * value)
        walls = sorted((k for k in self.holes if side * (k - edge) > 0), key=lambda k: side * k)
        if walls:
            if (inside := halfway(edge, walls[0])) is not None:
                return inside
            # A failure may be an accident of that value: try once beyond it, and once between.
            if len(walls) > 2 or walls[0] == 0:
                return None
            if len(walls) == 2:
                return halfway(*walls)
            edge = walls[0]
        if self.axis.is_far(edge, side) and not self._gaining(side):
            return None
        return self.axis.beyond(edge, side, self.origin, self.first_step)

    def between(self, tight: float, loose: float) -> float | None:
        """The next value to try between two usable ones that have only holes between them."""
        inside = [k for k in self.holes if min(tight, loose) < k < max(tight, loose)]
        inside.sort(key=lambda value: self.direction * value)
        spans = [(inside[-1], loose), (tight, inside[0])] if inside else [(tight, loose)]
        return next((k for span in spans if (k := halfway(*span)) is not None), None)

    @property
    def likely(self) -> float:
        """The best guess at the answer, which is the origin until a direction shows."""
        sides = [value for value in (self.above, self.below) if value is not None]
        return sides[0] if len(sides) == 2 or (sides and self.hinted) else self.origin

    def slopes(self, value: float) -> Array:
        """Each output's slope from `value` to the nearest value tried, or zero if none shows."""
        others = [other for other in self.values if other != value]
        if value not in self.records or not others:
            return np.zeros(self.senses.size)
        other = min(others, key=lambda other: abs(other - value))
        return self.records[value].since(self.records[other]).shown / (value - other)

    @property
    def saturated(self) -> bool:
        """Whether the outputs are stuck at 0, 1 or 100 at an end, where no effect can show."""
        return any(self.records[k].saturated[self.own].all() for k in self._ends(0))

    @property
    def rests_at_zero(self) -> bool:
        """Whether an output is stuck at 0, 1 or 100 when the parameter is zero."""
        return 0 in self.records and bool(self.records[0].saturated[self.own].any())

    @property
    def compared_in_full(self) -> bool:
        """Whether the two ends have had all the replications that a comparison can use."""
        return all(self.records[value].count >= PAIRED for value in self._ends(0))

    @property
    def indifferent(self) -> bool:
        """Whether the parameter clearly has no effect, even if no verdict can be reached."""
        if self.sure or len(self.values) < 2 or not self.compared_in_full:
            return False
        one, other = (self.records[self.end(side)] for side in (-1, 1))
        if not (one.eventful & other.eventful)[self.own].all():
            return False
        far = any(self.axis.is_far(self.end(side), side) for side in (-1, 1))
        if far and min(one.count, other.count) >= INDIFFERENT_SIZE:
            alike = np.abs(one.residual - other.residual) < CLEAR * np.hypot(one.error, other.error)
        else:
            alike = one.residual == other.residual
        return bool(alike[self.own].all()) and self.frontier(-1) is self.frontier(1) is None

    def conflicts(self, value: float | None) -> list[int]:
        """The outputs proved to miss their targets at `value`, and so at every looser one."""
        if value is None:
            return []
        return np.flatnonzero(self.opposed & (self.verdicts(value) < 0)).tolist()

    def _set_aside_false_zero(self) -> None:
        """Ignore the value zero if its output is 0, 1 or 100 against the trend of the others.

        Many models report a mean wait of 0 when zero servers have served nobody.
        """
        if not self.rests_at_zero or len(self.records) < 3:
            return
        zero, beside = self.records.pop(0), min(self.records, key=abs)
        z, hinted = self._trends()
        against_trend = (
            self.senses * (zero.residual - self.records[beside].residual) * z * beside > 0
        )
        outermost = min(self.records) * max(self.records) > 0
        if outermost and (self.own & zero.saturated & hinted & against_trend).any():
            self.holes.add(0)
        else:
            self.records[0] = zero

    def _orient(self) -> None:
        """Infer `direction`, and sort the outputs by whether loosening helps them.

        `hinted` means weak evidence for the direction, and `sure` strong evidence. Loosening helps
        the `counted` outputs, and harms the `opposed` ones.
        """
        z, hinted = self._trends()
        ways = set(np.sign(z[hinted & self.own]))
        clear_ways = set(np.sign(z[(np.abs(z) >= CLEAR) & self.own]))
        lean = np.sign(z[self.own].sum())
        if not ways and self.compared_in_full and not self.saturated:
            lean = 1  # it is only noise
        if not lean and math.isinf(self.axis.low) and not self.holes:
            lean = -1 if math.isfinite(self.axis.high) else 1
        # Where targets pull opposite ways, the answer is the lowest value that meets them all.
        self.direction = int(max(clear_ways or ways or [lean or 1]))
        along = np.where(hinted, np.sign(z) * self.direction, 0)
        shared = np.isin(np.arange(z.size), self.assigned.shared)
        self.counted: Mask = (self.own & (along >= 0)) | (shared & (along > 0))
        self.opposed: Mask = self.own & ~self.counted
        self.hinted, self.sure = bool(ways), bool(clear_ways) or self.axis.low == self.axis.high

    def _trends(self) -> tuple[Array, Mask]:
        """For each output, the z of its improvement with the parameter, and whether it counts."""
        z, strength = np.zeros(self.senses.size), np.zeros(self.senses.size)
        for ends in dict.fromkeys(map(self._ends, (0, sample_size(FIRST_LOOK), PAIRED))):
            if len(ends) == 2:
                change = self.records[ends[1]].since(self.records[ends[0]])
                z = np.where(change.strength > strength, self.senses * change.z, z)
                strength = np.maximum(change.strength, strength)
        looked = sorted(filter(self.looked_at, self.records))
        proofs = np.reshape([self.verdicts(value) for value in looked], (len(looked), z.size))
        for output, column in enumerate(proofs.T):
            if len(set(proved := column[column != 0])) == 2 and proved[0] != proved[-1]:
                z[output], strength[output] = CLEAR * proved[-1], 1
        return z, strength >= 1

    def _ends(self, count: int) -> tuple[float, ...]:
        """The lowest and the highest value with at least `count` replications."""
        values = [value for value, record in self.records.items() if record.count >= count]
        return tuple(sorted({min(values), max(values)})) if values else ()

    def _locate(self) -> None:
        """Find the proved bracket, and the likely boundary within it."""
        values, count = self.values, len(self.values)
        proofs = [self.proof(value) for value in values]
        last = proofs.index(1) if 1 in proofs else count
        tighter = dict(zip(values[:last], proofs, strict=False))
        #: The loosest value that is proved to miss. `missed` may only have been passed over.
        self.ruled_out = next((k for k in reversed(tighter) if tighter[k] < 0), None)
        # A value is passed over only in favour of a safe one.
        safe = last < count and not self.conflicts(values[last])
        self.passed_over = {k for k in tighter if safe and not tighter[k] and self._in_margin(k)}
        misses = (k for k in range(last) if proofs[k] < 0 or values[k] in self.passed_over)
        first = max(misses, default=-1) + 1
        #: The usable values between `missed` and `met`.
        self.open = values[first:last]
        # The boundary goes where the fewest z-scores, by weight, have the wrong sign.
        weights = [self._weight(value) for value in self.open]
        split = first + int(np.argmin(np.cumsum([0.0, *weights])))
        self.missed, self.met, self.below, self.above = (
            values[k] if 0 <= k < count else None for k in (first - 1, last, split - 1, split)
        )
        #: Whether a value is proved to miss although a tighter one is proved to meet its targets.
        self.contradicted = -1 in proofs[last:]

    def _in_margin(self, value: float) -> bool:
        """Whether some output is proved to have less slack at `value` than the user's margin."""
        margins = {j: self.rule.margin_of(j) for j in np.flatnonzero(self.counted).tolist()}
        return self.looked_at(value) and any(
            self.slack(value, j).high < margin for j, margin in margins.items() if margin
        )

    def _weight(self, value: float) -> float:
        """The worst z-score at `value`, capped so that a small sample cannot outvote a large."""
        limit = min(CLEAR, math.sqrt(self.records[value].count) / 2)
        return min(max(float(self.z_scores(value)[self.counted].min()), -limit), limit)

    def _gaining(self, side: int) -> bool:
        """Whether the last steps on `side` were still bringing an output toward its target."""
        if len(self.values) < 3:
            return False
        order = self.values if side == self.direction else self.values[::-1]
        records = [self.records[value] for value in order[-3:]]
        first, second, last = (np.abs(record.residual) for record in records)
        enough = second - last > np.minimum(PROGRESS * last, STEADY * np.abs(first - second))
        return bool((enough & (records[2].since(records[1]).strength >= 1))[self.counted].any())
