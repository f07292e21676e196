"""Tests, on fresh and larger samples, the search's suspicion that there is no root.

A small sample path can lack a root by chance. So the deciding points are run again, with the sample
tripled each time, until they show a crossing, or show beyond doubt that the output jumps, does not
move, or cannot reach its target.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from simroot.core.arrays import Array
from simroot.core.result_data import Status
from simroot.errors import ModelError
from simroot.solver.findings import (
    Jump,
    NoEffect,
    NotMonotone,
    Plateau,
    Undefined,
    Unreachable,
    failed_all_around,
)
from simroot.solver.linear.probes import Probe, probe, succeeded
from simroot.solver.problem import StoppingRule
from simroot.solver.roots.search.bisection import SuspectedJump
from simroot.solver.roots.search.bracketing import NoBracket
from simroot.solver.sampler import Sampler
from simroot.solver.solution import Cause, Diagnosis, Finding, Reading, Solution
from simroot.stats.moments import RunningMoments

#: Replications behind any verdict, at least.
LEAST_SIZE = 32
#: Standard errors behind a verdict: wrong about once in 100,000 for a normal mean.
DECISIVE = 4.5
#: Replications that must all give exactly 0 before the output is believed never to move.
NO_EVENT_SIZE = 512
#: Events that a 0/1 output at its target would have given before none is believed (e⁻⁹).
EXPECTED_EVENTS = 9
#: A sample that leaves a verdict open grows by this factor.
SIZE_GROWTH = 3
#: An output within this share of a jump from its target jumps onto it, not over it.
ONTO = 0.1
#: A side that was abandoned for getting worse is probed once more: this share of the way to its
#: bound, or with no bound, this many times as far again as the search went.
NEARLY, GLANCE = 0.9, 4


def decisive(moments: RunningMoments, output: int) -> bool:
    """Whether an output is `DECISIVE` standard errors off its target, or more if it is skewed."""
    second, third, _ = moments.central[:, output]
    lopsided = third**2 / second**3 / moments.count if second else 0.0
    toward_tail = third * moments.residual[output] < 0
    errors = DECISIVE * (1 + 8 * lopsided * toward_tail)
    return bool(abs(moments.residual[output]) > errors * moments.error[output])


class NoRootTest:
    """The tests. Each returns the final solution, or `None` if the search must go on."""

    def __init__(self, sampler: Sampler, rule: StoppingRule, x: Array, size: int) -> None:
        self._sampler, self._rule, self._x = sampler, rule, x
        #: The size of the last sample, from which the search should go on.
        self.size = max(size, LEAST_SIZE)
        #: The value of the parameter from which it should go on, if a new one looked best.
        self.lead: float | None = None

    def jump(self, suspect: SuspectedJump) -> Solution | None:
        """Test whether the outputs just below and above are on opposite sides of the target."""
        j, i = suspect.parameter, suspect.output
        while True:
            below, above = map(succeeded, self._run(j, [suspect.below, suspect.above]))
            rise = above.since(below)
            nearer, further = sorted((below, above), key=lambda side: abs(side.residual[i]))
            off = decisive(nearer.moments, i)
            if not rise.beyond(1)[i] or off and below.residual[i] * above.residual[i] > 0:
                return None
            onto = abs(nearer.residual[i]) + 2 * nearer.moments.error[i] <= ONTO * abs(rise.size[i])
            if (off or onto) and decisive(further.moments, i):
                sides = self._reading(below), self._reading(above)
                diagnosis = Diagnosis(Cause.JUMP, j, i, sides=sides)
                ended = self._ending("jump", nearer, diagnosis, Jump(j, i, *sides, onto=not off))
                low, high = ended.low.copy(), ended.high.copy()
                low[j], high[j] = suspect.below, suspect.above
                return replace(ended, low=low, high=high)
            self.size *= SIZE_GROWTH

    def stuck(self, suspect: NoBracket) -> Solution | None:
        """Rerun the ends and the best point, until they show a crossing or rule one out."""
        j, i = suspect.parameter, suspect.output
        values = {suspect.values[0], suspect.best, suspect.values[-1]}
        unexplored = dict(suspect.unexplored)
        # A side was left because it got worse, but an output may turn back: glance further.
        for side, far_end in unexplored.items():
            outermost, bound = suspect.values[::side][-1], self._bounds(j)[side > 0]
            further = outermost + GLANCE * (outermost - suspect.best)
            values.add(
                outermost + NEARLY * (far_end - outermost) if math.isfinite(bound) else further
            )
        while True:
            outcomes = self._run(j, sorted(values))
            probes = [outcome for outcome in outcomes if isinstance(outcome, Probe)]
            if (size := self._size_for_no_event(probes, i)) > self.size:
                self.size = size
                continue
            defined = [found for found in probes if not math.isnan(found.residual[i])]
            if not defined:
                return self._ending("flat", succeeded(outcomes[0]), None, Undefined(j, i))
            values = {float(found.x[j]) for found in defined}
            start = next((found for found in defined if found.x[j] == suspect.best), None)
            if start is None:
                return None
            if crossed := [found for found in defined if found.residual[i] * start.residual[i] < 0]:
                if decisive(crossed[0].moments, i):
                    self.lead = float(crossed[0].x[j])
                return None
            nearest = min(defined, key=lambda found: abs(found.residual[i]))
            changes = [one.since(other) for one, other in combinations(defined, 2)]
            if any(c.beyond(DECISIVE)[i] or c.agreeing[i] > LEAST_SIZE / 2 for c in changes):
                if nearest.residual[i] == 0 and nearest.moments.constant[i]:
                    return self._on_plateau(suspect, nearest)
                if decisive(nearest.moments, i):
                    return self._unreachable(suspect, defined, unexplored)
            # Noise may hide an effect, but not one that would bring the target within reach.
            elif all(
                abs(c.size[i]) + 2 * c.error[i] <= abs(nearest.residual[i]) / 2 for c in changes
            ):
                if suspect.hemmed_in:
                    raise failed_all_around(suspect.hemmed_in)
                if not unexplored:
                    finding = NoEffect([j], [i], (min(values), max(values)))
                    return self._ending("flat", start, Diagnosis(Cause.NO_EFFECT, j, i), finding)
                values.update(unexplored.values())
                unexplored = {}
                continue
            self.size *= SIZE_GROWTH

    def _unreachable(
        self, suspect: NoBracket, probes: list[Probe], unexplored: Collection[int]
    ) -> Solution | None:
        j, i = suspect.parameter, suspect.output
        best = min(probes, key=lambda found: abs(found.residual[i]))
        end = min(probes[0], probes[-1], key=lambda found: abs(found.residual[i]))
        side = 1 if end is probes[-1] else -1
        span = self._bounds(j)
        if end.since(best).beyond(DECISIVE)[i]:
            turning = Unreachable(j, i, self._reading(best), 0, span)
            diagnosis = Diagnosis(Cause.NOT_MONOTONE, j, i)
            return self._ending("unreachable", best, diagnosis, turning, NotMonotone(j, i))
        if failure := suspect.end_failures.get(float(end.x[j])):
            raise failure
        if side in unexplored or end.x[j] not in suspect.values:
            self.lead = float(end.x[j])
            return None
        bound = side if math.isfinite(span[side > 0]) else 0
        finding = Unreachable(j, i, self._reading(end), bound, span)
        jacobian = np.zeros((self._x.size, self._x.size))
        jacobian[i, j] = (probes[-1].residual[i] - probes[0].residual[i]) / (
            probes[-1].x[j] - probes[0].x[j]
        )
        diagnosis = Diagnosis(Cause.NO_CROSSING, j, i, bound)
        return replace(self._ending("unreachable", end, diagnosis, finding), jacobian=jacobian)

    def _on_plateau(self, suspect: NoBracket, nearest: Probe) -> Solution | None:
        j, i = suspect.parameter, suspect.output
        level = [v.x[j] for v in self._sampler.visits.values() if v.residual[i] == v.error[i] == 0]
        if len(set(level)) < 2:
            return None
        finding = Plateau(j, i, (min(level), max(level)))
        return self._ending("flat", nearest, Diagnosis(Cause.PLATEAU, j, i), finding)

    def _size_for_no_event(self, probes: Sequence[Probe], output: int) -> int:
        """Replications needed to believe an output that has been exactly 0, or 1, every time."""
        target, size = self._sampler.problem.target[output], 0
        for found in probes:
            residual = found.residual[output]
            if math.isnan(residual):
                size = max(size, NO_EVENT_SIZE // 4)
            elif found.moments.constant[output] and residual and residual in (-target, 1 - target):
                events = math.ceil(EXPECTED_EVENTS / abs(residual))
                alone = all(other.residual[output] == residual for other in probes)
                size = max(size, events, NO_EVENT_SIZE if alone and residual == -target else 0)
        return size

    def _bounds(self, parameter: int) -> tuple[float, float]:
        problem = self._sampler.problem
        return float(problem.low[parameter]), float(problem.high[parameter])

    def _run(self, parameter: int, values: Sequence[float]) -> list[Probe | ModelError]:
        points = [np.where(np.arange(self._x.size) == parameter, v, self._x) for v in values]
        return probe(self._sampler, points, self._sampler.fresh(self.size))

    def _reading(self, found: Probe) -> Reading:
        target = self._sampler.problem.target
        return Reading.student(found.x, found.moments, target, self._rule.confidence)

    def _ending(
        self, status: Status, at: Probe, diagnosis: Diagnosis | None, *findings: Finding
    ) -> Solution:
        unknown = Solution.unknown(self._sampler.problem, self._rule, at.x)
        return replace(
            unknown,
            status=status,
            reading=self._reading(at),
            findings=findings,
            diagnosis=diagnosis,
        )
