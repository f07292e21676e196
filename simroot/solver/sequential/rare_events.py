"""Bounds the size of a rare event that a point's sample has not yet shown.

A sample of a skewed or rare output understates its tail, and a sample with no event has no variance
at all. The confidence bounds in record.py therefore add one imagined replication. This module
chooses its value, from the extremes seen at this point and at others.
"""

from __future__ import annotations

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.sequential.record import RESTING, Record

#: An output counts as noiseless if it never varies at a point, and takes this many values across
#: points. Two values could be the 0 and 1 of a rare event.
NOISELESS_VALUES = 3
#: If no event has been seen, one is assumed to be this many times the distance to the target.
#: Ruling that out takes about 60 replications.
UNKNOWN_EVENT = 8
#: A mean within this many standard deviations of the baseline comes from few events (at most one
#: replication in four), which say little about the size of the next.
SPARSE = 0.6
#: A target that an output can touch but never pass, such as "<=0", cannot be proved. It counts
#: as met after this many replications without a miss: at 95%, misses are then below 1 in 1,000.
UNPROVABLE_SIZE = 3000
#: The sign of each row of `Record.extremes`.
SIDES = (-1, 1)


class Events:
    """The sizes of one output's events, over all points.

    The least value in a sample, such as zero stock-outs, is its baseline, and anything above is an
    event. Points with the same baseline are assumed to be capable of the same events. The greatest
    value is a baseline for downward events in the same way.
    """

    def __init__(self, output: int) -> None:
        self.noisy = False
        self._output = output
        self._constants: set[float] = set()
        self._furthest: dict[tuple[int, float], float] = {}  # by side and baseline

    def learn(self, record: Record) -> None:
        """Take note of a point that has had more replications."""
        j = self._output
        if record.constant[j]:
            self._constants.add(float(record.floor[j]))
        elif record.filled[j] > 1 and not np.isnan(record.residual[j]):
            self.noisy = True
            for side, extreme in zip(SIDES, record.extremes[:, j], strict=True):
                key, reached = (side, self._rest(record, side)), side * record.residual[j] + extreme
                self._furthest[key] = max(reached, self._furthest.get(key, reached))

    def unseen(self, record: Record) -> Array:
        """How far below and above its mean a replication at this point may fall."""
        return np.array([self._unseen(record, side) for side in SIDES])

    def _unseen(self, record: Record, side: int) -> float:
        j = self._output
        residual = float(record.residual[j])
        furthest = self._furthest.get((side, self._rest(record, side)))
        borrowed = 0.0 if furthest is None else max(furthest - side * residual, 0.0)
        if not record.constant[j]:
            return max(self._past_the_extreme(record, side), borrowed)
        if residual == 0 and (record.count >= UNPROVABLE_SIZE or not self.noisy):
            return 0.0
        return borrowed or (0.0 if side * residual > 0 else self._first_event(record, side))

    def _past_the_extreme(self, record: Record, side: int) -> float:
        """A sample understates a long tail, so add as much as this tail exceeds the other."""
        j = self._output
        other, own = record.extremes[::side, j]
        if self._rest(record, -side) in RESTING:  # the tail ends here, as for a 0/1 output
            return float(own)
        sparse = other < SPARSE * record.spread[j]
        return float(max(own, 2 * own - other, -side * sparse * UNKNOWN_EVENT * record.residual[j]))

    def _first_event(self, record: Record, side: int) -> float:
        """The size assumed for an event if no point with this baseline has shown one."""
        j = self._output
        if not self.noisy and len(self._constants) >= NOISELESS_VALUES:
            return 0.0
        if not self.noisy and self._constants <= {0, 1} and 0 < record.target[j] < 1:
            return 1.0
        others = [] if self.noisy else [side * (v - record.floor[j]) for v in self._constants]
        return float(max(others, default=0.0) or UNKNOWN_EVENT * abs(record.residual[j]))

    def _rest(self, record: Record, side: int) -> float:
        return float((record.floor if side > 0 else record.ceiling)[self._output])
