"""Solves problems with both integer and real parameters, by block coordinate search.

The integers are searched with the real parameters held fixed, and then the real ones are solved for
those integers, in turns. If each kind moves the other's outputs, turns could cycle or stop at the
wrong point. The search is then nested: the real parameters are solved anew at every integer point.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from simroot.solver.integer_findings import RealsCannotFollow
from simroot.solver.integers.axis import IntegerAxis
from simroot.solver.integers.nested import NestedSubproblem, RealParts
from simroot.solver.integers.pairing import pair
from simroot.solver.integers.search import IntegerSearch
from simroot.solver.problem import StoppingRule
from simroot.solver.sampler import Sampler
from simroot.solver.sequential.looks import PILOT
from simroot.solver.sequential.tester import Point, SequentialTester
from simroot.solver.solution import Labels, Method, Reading, Solution
from simroot.solver.subproblems import Subproblem, spliced

#: Share of the budget that the whole numbers may use before the real parameters get their turn.
FIRST_SHARE = 0.1
#: The statuses of a search that may yet have an answer.
HOPEFUL = ("running", "converged")


@dataclass(frozen=True)
class Turn:
    """One search over the integers, and the real parameters that go with it."""

    part: Subproblem
    search: IntegerSearch
    reals: RealParts
    #: The first turn holds the real parameters at their start, so it is never the last.
    first: bool
    #: Whether the real parameters were seen to move the outputs of the whole numbers.
    reals_move_integers: bool

    def outdated_by(self, integers: Solution) -> bool:
        """Whether the integers of `integers` need other real values than this turn holds."""
        if self.first or isinstance(self.part, NestedSubproblem):
            return self.first
        moved = integers.status in HOPEFUL and np.any(integers.x != self.part.problem.start)
        unsolved = self.reals.solved(self.part.embedded(integers.x)) is None
        return bool(moved) and (self.reals_move_integers or unsolved)


class MixedSearch:
    """The `Method` for a mix of integer and real parameters."""

    def __init__(
        self, sampler: Sampler, labels: Labels | None, real_method: Callable[[Sampler], Method]
    ) -> None:
        self._sampler, self._labels, self._real_method = sampler, labels, real_method
        self._problem = problem = sampler.problem
        self._whole = np.flatnonzero(problem.integer).tolist()
        self._tester = SequentialTester(sampler)
        self._x = problem.start
        self._turn: Turn | None = None
        self._starts: set[Point] = set()  # the whole numbers from which later turns set out

    def iterate(self, rule: StoppingRule) -> Iterator[Solution]:
        turn = self._turn = self._turn or self._next_turn()
        allowance = self._sampler.used + FIRST_SHARE * self._sampler.remaining
        while True:
            for integers in turn.search.iterate(turn.part.adopt(rule)):
                close = integers.status != "running" or np.all(integers.high - integers.low <= 1)
                if close or (turn.first and self._sampler.used > allowance):
                    yield from self._solve_reals(turn, integers, rule)
                    if turn.outdated_by(integers):
                        break
                yield (solution := self._joined(turn, integers, rule))
                if solution.status != "running":
                    return
            turn = self._turn = self._next_turn()

    def _solve_reals(
        self, turn: Turn, integers: Solution, rule: StoppingRule
    ) -> Iterator[Solution]:
        if integers.status not in HOPEFUL and turn.first:  # other real values may yet mend that
            integers = Solution.unknown(
                turn.part.problem, turn.part.adopt(rule), self._x[self._whole]
            )
        self._x = spliced(self._x, self._whole, integers.x)
        for _ in turn.reals.solve(self._x, rule):
            yield replace(self._joined(turn, integers, rule), status="running")
        if (solved := turn.reals.solved(self._x)) is not None:
            self._x = solved

    def _next_turn(self) -> Turn:
        """Find which parameter moves which output here, and set up a plain or a nested turn."""
        sampler, x, last, whole = self._sampler, self._x, self._turn, self._problem.integer
        point = tuple(x.tolist())
        self._tester.run({point: PILOT})
        if failure := self._tester.failure(point):
            raise failure
        pairing = pair(
            self._tester, [IntegerAxis.of(self._problem, i) for i in range(x.size)], point
        )
        reals = RealParts(sampler, np.array(pairing.partner)[~whole].tolist(), self._real_method)
        if last and (reals.outputs == last.reals.outputs or pairing.unpaired or not last.first):
            reals = last.reals
        theirs = np.isin(np.arange(x.size), reals.outputs)
        reals_move_integers = bool(pairing.moves[~theirs][:, ~whole].any())
        integers_move_reals = pairing.moves[theirs][:, whole].any()
        outputs, start = np.flatnonzero(~theirs).tolist(), tuple(x[whole].tolist())
        part = Subproblem(sampler, x, self._whole, outputs)
        if last:
            if start in self._starts or (
                integers_move_reals and (reals_move_integers or reals.solved(x) is None)
            ):
                part = NestedSubproblem(sampler, x, self._whole, outputs, reals)
            self._starts.add(start)
        labels = part.labels(self._labels) if self._labels else None
        return Turn(
            part,
            IntegerSearch(part, labels, nearby=bool(last)),
            reals,
            not last,
            reals_move_integers,
        )

    def _joined(self, turn: Turn, integers: Solution, rule: StoppingRule) -> Solution:
        """The whole numbers of `integers`, with the real parameters that go with them."""
        problem, part = self._problem, turn.part
        x, status = spliced(self._x, self._whole, integers.x), integers.status
        if turn.reals_move_integers and turn.outdated_by(integers):
            guess = Solution.unknown(part.problem, part.adopt(rule), integers.x)
            integers = replace(guess, tolerance=integers.tolerance)
        solution = part.lifted(integers, Solution.unknown(problem, rule, x))
        solution = self._with_neighbours(solution, turn, integers, rule)
        if (latest := turn.reals.latest(x)) is None:
            return solution
        real_part, real = latest
        searching = turn.outdated_by(integers) or isinstance(part, NestedSubproblem)
        if real.status in HOPEFUL or (status == "running" and searching):
            return replace(real_part.lifted(real, solution), status=status)
        lost = replace(solution, low=problem.low, high=problem.high, findings=[], neighbours={})
        return real_part.lifted(real, lost)

    def _with_neighbours(
        self, solution: Solution, turn: Turn, integers: Solution, rule: StoppingRule
    ) -> Solution:
        reals, findings, neighbours = turn.reals, list(solution.findings), {}
        for index, beside in integers.neighbours.items():
            parameter = self._whole[index]
            neighbours[parameter] = [self._in_full(turn.part, each, rule) for each in beside]
            findings += [
                RealsCannotFollow(parameter, reading, reals.parameters, reals.outputs)
                for reading in neighbours[parameter]
                if (latest := reals.latest(reading.x)) and latest[1].status not in HOPEFUL
            ]
        return replace(solution, neighbours=neighbours, findings=findings)

    def _in_full(self, part: Subproblem, reading: Reading, rule: StoppingRule) -> Reading:
        """A neighbour's reading, with the real parameters' outputs as they were seen there."""
        x = part.embedded(reading.x)
        seen = Solution.unknown(self._problem, rule, x).reading
        if (visit := self._sampler.visits.get(x.tobytes())) and visit.count > 1:
            seen = Reading.student(x, visit, self._problem.target, rule.confidence)
        columns = zip(seen[1:], reading[1:], strict=True)
        return Reading(x, *(spliced(whole, part.outputs, mine) for whole, mine in columns))
