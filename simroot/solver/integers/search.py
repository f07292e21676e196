"""Solves problems whose parameters are all integers, by cyclic coordinate search.

Each parameter is assigned a target (pairing.py). A round searches along each parameter in turn
(tightest.py for a limit, nearest.py for an equality) until none moves. Each round allows larger
samples than the last, so that no effort goes into proofs that a later move would undo. Between
rounds, coupled equalities take a Newton step, and a limit that its own parameter cannot meet is
also assigned to the others. The search ends when every parameter is proved at the same point.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from simroot.core.arrays import Array
from simroot.core.result_data import Status
from simroot.solver.findings import NAMES_SHOWN, NoNoise, Redundant
from simroot.solver.integer_findings import CloseCall, Unsettled
from simroot.solver.integers.axis import IntegerAxis
from simroot.solver.integers.coordinate import AssignedTargets
from simroot.solver.integers.coordinate_answer import CoordinateAnswer, read_answer
from simroot.solver.integers.nearest import NearestSearch
from simroot.solver.integers.newton_step import IntegerNewtonStep
from simroot.solver.integers.pairing import Pairing, pair
from simroot.solver.integers.tightest import TightestSearch
from simroot.solver.limit_findings import NeverMissed, NotShown
from simroot.solver.problem import StoppingRule
from simroot.solver.roots.search.masking import Restarts
from simroot.solver.sampler import Sampler
from simroot.solver.sequential.looks import FIRST_LOOK, PILOT
from simroot.solver.sequential.tester import Point, SequentialTester, moved
from simroot.solver.solution import Finding, Labels, Solution

#: With several parameters, each round allows this many more looks: about four times the sample.
LOOKS_PER_ROUND = 6
#: Moves of one parameter in a round, after which the round is taken to be cycling.
MOST_MOVES = 12
#: Times that targets are assigned to parameters: at the start, and twice nearer the answer.
MOST_PAIRINGS = 3
#: The statuses of a parameter that has no answer.
STUCK: set[Status] = {"unreachable", "flat"}


class IntegerSearch:
    """The `Method` for integer parameters.

    `nearby` says that the start is the answer to a similar problem, so that steps begin at one.
    """

    def __init__(
        self, sampler: Sampler, labels: Labels | None = None, nearby: bool = False
    ) -> None:
        self._problem = problem = sampler.problem
        self._tester = SequentialTester(sampler, labels)
        self._axes = [IntegerAxis.of(problem, index) for index in range(problem.start.size)]
        self._limits = np.array(problem.senses, dtype=float)
        self._restarts = Restarts(sampler)
        self._close_call: CloseCall | None = None  # the first one seen
        self._begin(problem.start, nearby)

    def _begin(self, x: Array, nearby: bool = False) -> None:
        self._x: Point = tuple((x + 0.0).tolist())
        self._first_steps = [1 if nearby else a.first_step(self._x[a.index]) for a in self._axes]
        self._assignments = [AssignedTargets(self._axes[0], tuple(range(self._limits.size)))]
        self._pairing: Pairing | None = None
        self._pairings = 0
        self._last_stage = (
            math.inf if len(self._axes) == 1 else PILOT
        )  # the last stage of this round
        self._lines: dict[int, TightestSearch] = {}
        self._answers: dict[int, CoordinateAnswer] = {}
        self._newton_points: set[Point] = set()
        self._safe: Solution | None = None

    def iterate(self, rule: StoppingRule) -> Iterator[Solution]:
        self._rule, self._close_call = rule, None
        if rule.confidence != self._tester.confidence:
            self._tester.confidence, self._safe = rule.confidence, None
        start = tuple(self._problem.start.tolist())
        self._tester.run({start: PILOT})
        if self._x == start and (failure := self._tester.failure(start)):
            raise failure
        if not self._pairings:
            self._pair_targets()
        while True:
            steady = yield from self._round()
            statuses = {found.status for found in self._answers.values()}
            if self._pair_targets() or self._newton_step():
                continue
            if self._last_stage == PILOT:
                self._last_stage = FIRST_LOOK
            elif self._share_targets(steady, statuses):
                continue
            elif "running" in statuses and (not steady or statuses <= {"running", "converged"}):
                self._last_stage += LOOKS_PER_ROUND
            elif not self._restarted():
                yield self._ending(steady)
                return

    def proved(self, x: Array) -> Array:
        """The verdict so far on each limit at `x`: see `SequentialTester.verdicts`."""
        return self._tester.verdicts(tuple(x.tolist()), self._limits)

    def test_reversals(self) -> bool:
        """Test suspected peaks and troughs now, for a caller that stops early; false if none."""
        work = {
            point: stage
            for line in self._lines.values()
            for point, stage in line.reversal_test().items()
        }
        self._tester.run(work)
        return bool(work)

    def _round(self) -> Generator[Solution, None, bool]:
        """Search along each parameter in turn until none moves. Returns false if they cycle."""
        count, index = len(self._axes), 0
        moves: Counter[int] = Counter()
        visited = {self._x}
        waiting = count
        while waiting:
            before = self._x
            yield from self._search_along(self._assignments[index])
            waiting -= 1
            if self._x != before:
                waiting = count - 1
                moves[index] += 1
                if waiting and (self._x in visited or moves[index] > MOST_MOVES):
                    return False
                visited.add(self._x)
            index = (index + 1) % count
        return True

    def _search_along(self, assigned: AssignedTargets) -> Iterator[Solution]:
        """Test along one parameter as far as this round allows, and move it to its answer."""
        index = assigned.axis.index
        kind = TightestSearch if self._limits[assigned.own[0]] else NearestSearch
        self._repeat_proof(assigned)
        while True:
            line = kind(self._tester, assigned, self._x, self._first_steps[index], self._rule)
            work = line.work()
            self._lines[index] = line
            self._answers[index] = found = read_answer(line, finished=not work)
            if not work or min(work.values()) > self._last_stage:
                break
            self._close_call = self._close_call or line.close_call()
            solution = self._so_far(moved(self._x, index, found.value))
            yield replace(solution, notices=[self._close_call] if self._close_call else [])
            self._tester.run(work)
        # Until something is proved, the other parameters are best searched at the likely answer.
        guessing = work and kind is TightestSearch and line.met is None
        self._x = moved(self._x, index, line.likely if guessing else found.value)
        if line.below is not None and line.above is not None:
            self._first_steps[index] = 1

    def _repeat_proof(self, assigned: AssignedTargets) -> None:
        """Repeat this parameter's last proof, if another's move has left its outputs unchanged."""
        index, tester = assigned.axis.index, self._tester
        line = self._lines.get(index)
        if line is None or line.assigned != assigned or line.met is None or line.missed is None:
            return
        before, now = tester.record(line.point(self._x[index])), tester.record(self._x)
        if before and now and not now.since(before).shown[line.counted].any():
            values = [*line.needs(line.met), *line.needs(line.missed)]
            tester.run({moved(self._x, index, k): tester.stage(line.point(k)) for k in values})

    def _pair_targets(self) -> bool:
        """Pair targets with parameters here, unless that is beyond doubt; true if it changed."""
        known = self._pairing
        if len(self._axes) == 1 or self._pairings >= MOST_PAIRINGS or (known and known.plain):
            return False
        found = pair(self._tester, self._axes, self._x)
        self._pairings += 1
        if known and (found.partner == known.partner or found.unpaired):
            self._pairings = MOST_PAIRINGS
            return False
        self._pairing = found
        self._assignments = [
            AssignedTargets(axis, (found.partner[axis.index],)) for axis in self._axes
        ]
        return True

    def _equalities(self) -> IntegerNewtonStep | None:
        assignments = [
            assigned for assigned in self._assignments if not self._limits[assigned.own[0]]
        ]
        return (
            IntegerNewtonStep(self._tester, assignments, self._x) if len(assignments) > 1 else None
        )

    def _newton_step(self) -> bool:
        """Move the parameters of the equality targets together, if that does better."""
        step = self._equalities()
        rounded_root = step.rounded_root() if step else None
        if rounded_root is None or rounded_root in self._newton_points:
            return False
        self._newton_points.add(rounded_root)
        self._x = rounded_root
        return True

    def _share_targets(self, steady: bool, statuses: set[Status]) -> bool:
        """Assign each limit that its own parameter cannot meet to the other parameters too.

        If the search is cycling, all limits are shared. Returns whether any assignment changed.
        """
        cycling = not steady and "running" not in statuses
        stuck = statuses if cycling else STUCK
        unmet = {
            output
            for assigned in self._assignments
            for output in assigned.own
            if self._limits[output] and self._answers[assigned.axis.index].status in stuck
        }
        before = self._assignments
        self._assignments = [
            replace(assigned, shared=tuple(sorted({*assigned.shared, *unmet} - {*assigned.own})))
            if self._limits[assigned.own[0]]
            else assigned
            for assigned in before
        ]
        return self._assignments != before

    def _restarted(self) -> bool:
        """Restart if moving all parameters together takes a stuck output past its target."""
        stuck = [i for i, found in self._answers.items() if found.status in STUCK]
        record, pairing = self._tester.record(self._x), self._pairing
        if not (stuck and record and pairing) or pairing.plain:
            return False
        output, x = self._assignments[stuck[0]].own[0], np.array(self._x)
        start = self._restarts.find(x, np.ones_like(x), output, record.residual[output])
        if start is None:
            return False
        self._begin(start)
        self._pair_targets()
        return True

    def _so_far(self, x: Point) -> Solution:
        """The solution at `x`, or the last that was safe if this one is not known to be."""
        solution = self._solution("running", x)
        verdicts = self._tester.verdicts(x, self._limits)
        if unproved := np.flatnonzero((verdicts < 1) & (self._limits != 0)).tolist():
            if self._safe and len(self._axes) > 1:
                return self._safe
            if self._pairing and not self._pairing.plain:  # any parameter may yet have to help
                solution = replace(solution, low=self._problem.low, high=self._problem.high)
            return replace(solution, findings=[NotShown(unproved)])
        self._safe = solution
        return solution

    def _ending(self, steady: bool) -> Solution:
        answers = list(self._answers.values())
        for found in answers:
            if found.failure:
                raise found.failure
        failed = [found for found in answers if found.status not in ("converged", "running")]
        if (step := self._equalities()) and step.redundant:
            return self._failure("flat", [Redundant(step.parameters, step.outputs)])
        if failed:
            findings = [finding for found in failed for finding in found.findings]
            return self._failure(failed[0].status, findings[:NAMES_SHOWN] + self._restarts.caveats)
        if not steady:
            return self._failure("unreachable", [Unsettled(range(len(self._axes)))])
        return self._solution("converged", self._x)

    def _failure(self, status: Status, findings: list[Finding]) -> Solution:
        problem = self._problem
        solution = self._solution(status, self._x)
        return replace(
            solution, low=problem.low, high=problem.high, findings=findings, neighbours={}
        )

    def _caveats(self, x: Point) -> list[Finding]:
        record, events = self._tester.record(x), self._tester.events
        if record is None or self._tester.stage(x) < FIRST_LOOK:
            return []
        if not any(output.noisy for output in events):
            return [NoNoise()]
        touched = record.constant & (record.residual == 0) & (self._limits != 0)
        return [
            NeverMissed(j, record.count)
            for j in np.flatnonzero(touched).tolist()
            if events[j].noisy
        ]

    def _solution(self, status: Status, x: Point) -> Solution:
        count, answers = len(x), self._answers
        low, high = self._problem.low.copy(), self._problem.high.copy()
        jacobian = np.zeros((self._limits.size, count))
        for index, found in answers.items():
            low[index], high[index] = found.interval
            jacobian[:, index] = self._lines[index].slopes(found.value)
        # Findings and neighbours from a search through another point do not apply to this one.
        current = [i for i in answers if self._lines[i].point(answers[i].value) == x]
        return Solution(
            status,
            self._tester.reading(x),
            np.minimum(low, x),
            np.maximum(high, x),
            tolerance=(high - low) / 2 if status == "converged" else np.zeros(count),
            covariance=np.full((count, count), np.nan),
            jacobian=jacobian,
            neighbours={i: answers[i].neighbours for i in sorted(current)},
            findings=[f for i in sorted(current)[:NAMES_SHOWN] for f in answers[i].findings],
            warnings=[w for found in answers.values() for w in found.warnings] + self._caveats(x),
            diagnosis=next((it.diagnosis for it in answers.values() if it.diagnosis), None),
        )
