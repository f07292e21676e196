"""Assigns a target to each parameter of an integer or mixed problem, by one-at-a-time probes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.core.targets import Sense
from simroot.solver.integers.axis import IntegerAxis
from simroot.solver.linear.structure import pair_up
from simroot.solver.problem import Problem
from simroot.solver.sequential.looks import SCREENING
from simroot.solver.sequential.tester import Point, SequentialTester, moved

#: Preferences in `pair_up`. An equality goes to a real parameter, which can meet it exactly, if
#: one moves it at all. Ties go by the order in which the user listed parameters and targets.
EXACT, LISTED = 1e4, 1e-6
#: The slope credited to a parameter that only makes an output defined or undefined.
FAINT = 1e-100


class Pairing(NamedTuple):
    """The output of each parameter, and which outputs (rows) each was seen to move."""

    partner: tuple[int, ...]
    moves: Mask

    @property
    def plain(self) -> bool:
        """Whether each parameter moves its partner and nothing else."""
        return bool(self._paired.all() and self.moves.sum() == len(self.partner))

    @property
    def unpaired(self) -> list[int]:
        """The parameters that were not seen to move their partners."""
        return np.flatnonzero(~self._paired).tolist()

    @property
    def _paired(self) -> Mask:
        return self.moves[self.partner, range(len(self.partner))]


def pair(tester: SequentialTester, axes: Sequence[IntegerAxis], origin: Point) -> Pairing:
    """Probe outward on both sides until every parameter has an output of its own, if it can.

    The pairing with the largest product of slopes is the same in any units.
    """
    slopes = np.zeros((len(axes), len(axes)))
    edges = {(axis, side): origin for axis in axes for side in (-1, 1)}
    while True:
        pairing = _match(tester.sampler.problem, slopes)
        if not pairing.unpaired or not edges:
            return pairing
        walking = [(axis, side) for axis, side in edges if axis.index in pairing.unpaired]
        probes = {walk: _next_probe(*walk, edges[walk], origin) for walk in walking or edges}
        points = [origin, *filter(None, probes.values())]
        tester.run(dict.fromkeys(points, SCREENING))
        for (axis, side), probe in probes.items():
            edge = edges.pop((axis, side))
            if probe and not tester.failure(probe):
                edges[axis, side] = probe
                known = slopes[:, axis.index]
                found = _slopes(tester, edge, probe, axis.index)
                slopes[:, axis.index] = np.where(known > FAINT, known, np.maximum(known, found))


def _next_probe(axis: IntegerAxis, side: int, edge: Point, origin: Point) -> Point | None:
    value, start = edge[axis.index], origin[axis.index]
    if axis.is_far(value, side):
        return None
    probe = axis.beyond(value, side, start, axis.first_step(start))
    return None if probe is None else moved(origin, axis.index, probe)


def _slopes(tester: SequentialTester, one: Point, other: Point, axis: int) -> Array:
    """The size of each output's slope between two points, or zero where none shows."""
    before, after = tester.record(one), tester.record(other)
    if before is None or after is None:
        return np.zeros(len(one))
    faint = FAINT * (np.isnan(before.residual) != np.isnan(after.residual))
    return np.maximum(np.abs(after.since(before).shown / (other[axis] - one[axis])), faint)


def _match(problem: Problem, slopes: Array) -> Pairing:
    exact = np.outer([sense == Sense.EQUAL for sense in problem.senses], ~problem.integer)
    partner = pair_up(slopes, EXACT * exact + LISTED * np.eye(len(slopes)))
    return Pairing(tuple(partner.tolist()), slopes > 0)
