"""Searches one integer parameter for the tightest value that meets its limits.

1. Pilot samples bracket the boundary with growing steps, and bisect it down to two neighbours.
2. Sequential tests try to prove that one of the two meets the limits and the other misses.
3. If that is slow, values further out are proved first, so that a run cut short has a safe answer.
   Two probes at the golden sections then narrow the proved bracket.
4. Last, any sign that the output is not monotone is tested.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from simroot.solver.integer_findings import CloseCall
from simroot.solver.integers.coordinate import Coordinate
from simroot.solver.sequential.looks import FIRST_LOOK, PILOT
from simroot.solver.sequential.tester import Point

#: Replications that the two likely candidates may use before values further out are proved, which
#: costs about a quarter as many. Until then, a run cut short may have no safe answer.
PATIENCE = 240
#: Probes go this share of the way in from each end of the proved bracket. They cannot both be near
#: the boundary, and at the golden section the undecided one can be reused.
SECTION = (3 - math.sqrt(5)) / 2
#: A value already under test replaces a probe that is within this share of the bracket.
NEAR = 0.07
#: A value this many standard errors from its target will probably be decided soon. It may run this
#: many looks (four times the sample) ahead of a close call, which may never be decided.
HOPEFUL, LEAD = 2.0, 6
#: First steps by which the search looks the other way before it ends at a bound: two probes.
LOOK_BACK = 3
#: A margin is offered once a candidate has had the first number of replications, four looks, and
#: seems to need more than the second.
CLOSE_CALL_SEEN, CLOSE_CALL_COST = 59, 1000


class TightestSearch(Coordinate):
    """Chooses the replications to run next along one parameter."""

    def work(self) -> dict[Point, int]:
        """The stage that each point should reach next; empty when there is no more to learn."""
        if not self.values:
            return self._pilot(map(self.frontier, (-1, 1))) or self._first_look([self.origin])
        if self.indifferent or self.conflicts(self.missed):
            return self.reversal_test()
        if len(self.values) == 2 and self.rests_at_zero:  # only a third value can expose that
            away = 1 if max(self.values) else -1
            if work := self._pilot([self.frontier(away)]):
                return work
        work = self._narrow() or self._examine_ends()
        if self.met is not None and not self.verdicts(self.met)[self.opposed].all():
            work = self._least_advanced(work | self._look([self.met]))
        return work or self._look_back() or self.reversal_test() or self._find_miss()

    def close_call(self) -> CloseCall | None:
        """The offer of a margin, if a candidate looks set to take very many replications."""
        for value in self.candidates():
            record = self.records.get(value)
            if not record or record.count < CLOSE_CALL_SEEN or self.verdict(value):
                continue
            for output in np.flatnonzero(self.counted & ~record.constant).tolist():
                slack, low, high = self.slack(value, output)
                half_width = min(slack - low, high - slack)
                # The half-width falls with the root of the sample, and must get below the slack.
                slow = record.count * half_width**2 > CLOSE_CALL_COST * slack**2
                given = not math.isnan(self.rule.margin_of(output, math.nan))
                if slow and low < 0 < high < math.inf and not given:
                    return CloseCall(self.axis.index, output, int(value), half_width / 2)
        return None

    def candidates(self) -> list[float]:
        """The values whose verdicts would settle the answer, if it is where it seems to be."""
        return [value for value in (self.above, self.below) if value is not None]

    def needs(self, value: float) -> list[float]:
        """The values whose replications make up the verdict on `value`."""
        return [value]

    def _narrow(self) -> dict[Point, int]:
        """Narrow the proved bracket, or extend the search on a side that has no proof yet."""
        spent = sum(self.records[k].count for k in self.values if self.looked_at(k))
        if not self.open or spent <= min(PATIENCE, self.tester.sampler.remaining / 4):
            undecided = [
                k for k in self.candidates() if k not in self.records or not self.verdict(k)
            ]
            if work := self._pilot(self._unexplored()) or self._likeliest_first(undecided):
                return work
        if not self.open:
            return {}
        unproved = [self.direction] * (self.met is None) + [-self.direction] * (self.missed is None)
        ends = {side: self._promising(side) for side in unproved}
        guards = [self._guard(side) for side, end in ends.items() if end is None]
        if work := self._look(guard for guard in guards if guard is not None):
            return work
        open_ends = {side: self.end(side) if end is None else end for side, end in ends.items()}
        return self._likeliest_first([*self._sections(open_ends), *open_ends.values()])

    def _unexplored(self) -> list[float | None]:
        if self.below is not None and self.above is not None:
            return [self.between(self.below, self.above)]
        side = self.direction if self.above is None else -self.direction
        return [self.frontier(side), None if self.hinted else self.frontier(-side)]

    def _promising(self, side: int) -> float | None:
        """The first undecided value toward `side` whose mean is clearly on that side.

        It only needs a larger sample, to rule out rare events. Values beyond it would need the
        same.
        """
        way = side * self.direction
        for value in filter(self.looked_at, self.open[::way]):
            unproved = self.counted & (self.verdicts(value) == 0)
            clear = (way * self.z_scores(value) >= HOPEFUL)[unproved]
            if clear.size and (clear.all() if way > 0 else clear.any()):
                return value
        return None

    def _guard(self, side: int) -> float | None:
        """A value far enough past the undecided ones to be proved cheaply."""
        looked = list(filter(self.looked_at, self.values)) or self.open
        inner, outer = (min(looked), max(looked))[::side]
        last = self.frontier(side) if outer == self.end(side) else self.end(side)
        if last is None:
            return None
        guard = outer + side * min(max(1, 2 * abs(outer - inner) - 1), abs(last - outer))
        return last if guard in self.holes else guard

    def _sections(self, open_ends: dict[int, float]) -> list[float]:
        """Two golden-section probes. `open_ends` stands in for a side that has no proof."""
        way = self.direction
        tight = open_ends[-way] if self.missed is None else self.missed
        loose = open_ends[way] if self.met is None else self.met
        if (width := way * (loose - tight)) < 2:
            return []
        inset = way * max(1, math.floor(SECTION * width))
        return [self._stand_in(k, NEAR * width) for k in (loose - inset, tight + inset)]

    def _stand_in(self, value: float, distance: float) -> float:
        if value in self.holes:
            return min(self.open, key=lambda other: abs(other - value))
        near = [other for other in self.open if abs(other - value) <= distance]
        return max(near, key=lambda other: self.records[other].count, default=value)

    def _examine_ends(self) -> dict[Point, int]:
        """Confirm the direction if there is no bracket, and any hole beside the answer."""
        if (self.met is None or self.missed is None) and not self.sure:
            ends = [self.values[0], self.values[-1]]
            work = self._first_look(ends) or self._pilot(map(self.frontier, (-1, 1)))
            if work or (len(self.values) > 1 and not self.compared_in_full):
                return work or self._least_advanced(self._look(ends))
        edge = self.values[-1] if self.met is None else self.met
        return self._first_look(k for k in (edge - 1, edge + 1) if k in self.holes)

    def _look_back(self) -> dict[Point, int]:
        """With no bracket, probe the side that was left, in case the output turns there.

        Several parameters are not checked so: most of their lines are only passing ones.
        """
        if len(self.point(self.origin)) > 1 or (self.met is None) == (self.missed is None):
            return {}
        side = -self.direction if self.met is None else self.direction
        near = side * (self.end(side) - self.origin) < LOOK_BACK * self.first_step
        return self._pilot([self.frontier(side)]) if near else {}

    def reversal_test(self) -> dict[Point, int]:
        """Give a suspected peak or trough a full first look, if it would undo the answer."""
        reversal, bracketed = self.reversal, None not in (self.missed, self.met)
        if reversal and not reversal.confirmed and (reversal.material or not bracketed):
            return self._first_look(reversal.values)
        return {}

    def _find_miss(self) -> dict[Point, int]:
        """Beyond values that were passed over, find a proved miss to end the interval with."""
        if self.missed is None or self.missed not in self.passed_over:
            return {}
        side, step = -self.direction, 1
        while not self.axis.is_far(value := self.missed + side * step, side):
            value = min(max(value, self.axis.low), self.axis.high)
            if value in self.holes or self.proof(value) < 0:
                break
            if (work := self._first_look(self.needs(value))) or value == self.axis.bound(side):
                return work
            step *= 2
        return {}

    def _pilot(self, values: Iterable[float | None]) -> dict[Point, int]:
        return {self.point(value): PILOT for value in values if value is not None}

    def _first_look(self, values: Iterable[float]) -> dict[Point, int]:
        points = [self.point(value) for value in values if not self.looked_at(value)]
        return {point: FIRST_LOOK for point in points if not self.tester.failure(point)}

    def _look(self, values: Iterable[float]) -> dict[Point, int]:
        work: dict[Point, int] = {}
        for value in values:
            points = map(self.point, self.needs(value))
            work |= self._least_advanced({p: self.tester.next_look(p) for p in points})
        return work

    def _likeliest_first(self, values: Iterable[float]) -> dict[Point, int]:
        """Look at the values with the smallest samples, favouring those near a verdict."""
        turns = {}
        for value in values:
            known = value in self.records and self.looked_at(value)
            hopeful = known and abs(self.z_scores(value)[self.counted].min()) >= HOPEFUL
            turns[value] = known, min(self._look([value]).values()) - LEAD * hopeful
        return self._look(value for value in turns if turns[value] == min(turns.values()))

    @staticmethod
    def _least_advanced(work: dict[Point, int]) -> dict[Point, int]:
        least = min(work.values(), default=0)
        return {point: stage for point, stage in work.items() if stage == least}
