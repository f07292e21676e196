"""Solves for real parameters under limits, by an active-set method.

The root finder treats every limit as an equality, which locates the boundary of the feasible
region, and the answer is moved to the safe end of its interval. A limit that holds even at its
parameter's bound is inactive: that parameter is pinned to the bound, and the rest are solved again.
A sequential test at the answer confirms the inactive limits, and releases a pin whose limit fails.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.solver.constraints.safe_end import safe_end
from simroot.solver.findings import NotMonotone, Unreachable
from simroot.solver.limit_findings import (
    DoNotRound,
    HoldsAtBound,
    NoTightEnd,
    NoTightest,
    NotShown,
    SafeSideOfJump,
)
from simroot.solver.problem import Problem, StoppingRule
from simroot.solver.sampler import Sampler
from simroot.solver.sequential.record import RESTING
from simroot.solver.sequential.tester import Point, SequentialTester
from simroot.solver.solution import Cause, Method, Reading, Solution
from simroot.solver.subproblems import Subproblem, spliced

#: Makes the method that finds the root of real parameters, taking every target as an equality.
RootFinder = Callable[[Sampler], Method]
#: If widened intervals exceed the tolerance, aim for this share of it, so one retry is enough.
MARGIN = 0.95


class Boundary:
    """The `Method` for real parameters with one target each, of which some are limits."""

    def __init__(self, sampler: Sampler, finder: RootFinder) -> None:
        self._sampler, self._finder = sampler, finder
        self._senses = np.array(sampler.problem.senses, dtype=float)
        self._tester = SequentialTester(sampler)
        self._pins: list[HoldsAtBound] = []
        self._releases = 0
        self._reduce(sampler.problem.start)
        #: Whether the root finder last found an output that equals its target over a range.
        self.on_plateau = False
        #: Whether the solutions being yielded await the test of their limits at the answer.
        self.confirming = False

    def iterate(self, rule: StoppingRule) -> Iterator[Solution]:
        self._tester.confidence = rule.confidence
        while True:
            self.confirming = False
            found = yield from self._solve(rule)
            if found is not None and found.status not in ("converged", "jump"):
                if self._pin(found):
                    continue
                yield self._whole(self._reworded(found), rule)
                return
            solution = self._whole(found, rule)
            if solution.status == "jump":
                yield solution
                return
            self.confirming = True
            if ending := (yield from self._confirm(solution, self._in_doubt(solution))):
                yield ending
                return

    def _reduce(self, x: Array) -> None:
        """Set up the root finder for the parameters that are not pinned."""
        free = sorted(set(range(x.size)) - {pin.parameter for pin in self._pins})
        outputs = sorted(set(range(x.size)) - {pin.outputs[0] for pin in self._pins})
        self._held = x
        self._subproblem = Subproblem(self._sampler, x, free, outputs) if free else None
        self._method = self._finder(self._subproblem) if self._subproblem else None

    def _solve(self, rule: StoppingRule) -> Generator[Solution, None, Solution | None]:
        if self._subproblem is None or self._method is None:
            return None
        problem, wanted, share = self._subproblem.problem, self._subproblem.adopt(rule), 1.0
        while True:
            tol = tuple(share * each for each in wanted.tol)
            for found in self._method.iterate(replace(wanted, tol=tol, rtol=share * wanted.rtol)):
                found = replace(found, tolerance=found.tolerance / share)
                if found.status == "running":
                    yield self._whole(safe_end(found, problem), rule)
            self.on_plateau = bool(found.diagnosis and found.diagnosis.cause is Cause.PLATEAU)
            if found.status != "converged":
                return _past_jump(found, problem)
            safe = safe_end(found, problem)
            if np.array_equal(safe.high - safe.low, found.high - found.low):
                return safe
            if (excess := np.max((safe.high - safe.low) / 2 / safe.tolerance)) <= 1:
                return safe
            share *= MARGIN / excess
            yield self._whole(replace(safe, status="running"), rule)

    def _pin(self, found: Solution) -> bool:
        """Pin a parameter to its bound if its limit holds everywhere. Returns whether it did."""
        assert self._subproblem is not None
        part, problem = self._subproblem, self._subproblem.problem
        match found.diagnosis:
            case (Cause.NO_CROSSING, i, j, side, _) if _holds(found.reading, problem)[j]:
                seen = True
            case (Cause.NO_EFFECT, i, j, *_) if _rests(found.reading, problem)[j]:
                side, seen = customary_side(problem.low[i], problem.high[i]), False
            case _:
                return False
        if not side:
            return False
        bound = (problem.high if side > 0 else problem.low)[[i]]
        x = part.embedded(spliced(found.x, [i], bound))
        reading = self._tester.reading(tuple(x.tolist()))
        self._pins.append(HoldsAtBound(part.parameters[i], [part.outputs[j]], reading, side, seen))
        self._reduce(x)
        return True

    def _reworded(self, found: Solution) -> Solution:
        """Report a limit that holds everywhere as `flat`, where an equality is `unreachable`."""
        assert self._subproblem is not None
        problem, reading = self._subproblem.problem, found.reading
        match found.diagnosis:
            case (Cause.NO_CROSSING, i, j, *_) if _holds(reading, problem)[j]:
                return replace(found, status="flat", findings=[NoTightest(i, [j], reading)])
            case (Cause.NOT_MONOTONE, i, j, *_) if _holds(reading, problem)[j]:
                return replace(found, status="flat", findings=[NotMonotone(i, j)])
            case (Cause.NO_EFFECT, i, j, *_) if _rests(reading, problem)[j]:
                return replace(found, findings=[NoTightEnd(i, [j])])
        return found

    def _whole(self, found: Solution | None, rule: StoppingRule) -> Solution:
        """The solution of the free parameters, with the pinned ones beside it."""
        x = self._held
        pinned = Solution.unknown(self._sampler.problem, rule, x)
        pinned = replace(pinned, status="converged", low=x, high=x, findings=list(self._pins))
        return self._subproblem.lifted(found, pinned) if self._subproblem and found else pinned

    def _in_doubt(self, solution: Solution) -> Mask:
        """The limits that the root finder's interval does not prove.

        Those are the pinned ones, or all of them if a bound cut short the step to the safe side.
        """
        problem = self._sampler.problem
        doubt = np.isin(np.arange(self._senses.size), [pin.outputs[0] for pin in self._pins])
        at_bound = (solution.x == problem.low) | (solution.x == problem.high)
        at_bound[[pin.parameter for pin in self._pins]] = False
        return doubt | (at_bound.any() & (self._senses != 0))

    def _confirm(
        self, solution: Solution, doubt: Mask
    ) -> Generator[Solution, None, Solution | None]:
        """Test the limits in `doubt` at the answer. Returns `None` if a pin was released."""
        tester = self._tester
        point: Point = tuple(solution.x.tolist())
        while (verdicts := tester.verdicts(point, self._senses)[doubt]).size and not verdicts.min():
            unproved = NotShown(np.flatnonzero(doubt)[verdicts == 0].tolist())
            yield replace(self._measured(solution, doubt), status="running", findings=[unproved])
            tester.run({point: tester.next_look(point)})
            if failure := tester.failure(point):
                raise failure
        solution = self._measured(solution, doubt)
        if not (missed := np.flatnonzero(doubt)[verdicts < 0].tolist()):
            return solution
        kept = [pin for pin in self._pins if pin.outputs[0] not in missed]
        if len(kept) < len(self._pins) and self._releases < self._senses.size:
            self._pins, self._releases = kept, self._releases + 1
            self._reduce(solution.x)
            return None
        return _unreachable(solution, self._sampler.problem, missed[0])

    def _measured(self, solution: Solution, outputs: Mask) -> Solution:
        seen = self._tester.reading(tuple(solution.x.tolist()))
        columns = np.where(outputs & ~np.isnan(seen.value), seen[1:], solution.reading[1:])
        return replace(solution, reading=Reading(solution.x, *columns))


def customary_side(low: float, high: float) -> int:
    """The bound to report if a limit holds and its output never changes: -1, 1, or 0 for none.

    It is the only finite bound other than zero. Zero is left out, because a limit that holds with
    none of something is usually one that more of it would break.
    """
    sides = [side for side, bound in ((-1, low), (1, high)) if 0 < abs(bound) < math.inf]
    return sides[0] if len(sides) == 1 else 0


def _holds(reading: Reading, problem: Problem) -> Mask:
    return np.array(problem.senses) * (reading.value - problem.target) > 0


def _rests(reading: Reading, problem: Problem) -> Mask:
    return _holds(reading, problem) & np.isin(np.round(reading.value, 12), RESTING)


def _past_jump(found: Solution, problem: Problem) -> Solution:
    """If a single limit's output jumps over it, make the safe side of the jump the answer."""
    match found.diagnosis:
        case (Cause.JUMP, _, _, _, (below, above)) if found.x.size == 1 and problem.senses[0]:
            sides = (above, below) if _holds(above, problem)[0] else (below, above)
            if np.all((found.high - found.low) / 2 <= found.tolerance):
                found = replace(found, status="converged")
            warnings = [DoNotRound(*(float(side.x[0]) for side in sides)), *found.warnings]
            findings = [SafeSideOfJump(*sides)]
            return replace(found, reading=sides[0], findings=findings, warnings=warnings)
    return found


def _unreachable(solution: Solution, problem: Problem, output: int) -> Solution:
    at_bound = (solution.x == problem.high).astype(int) - (solution.x == problem.low)
    effects = np.ones(at_bound.size) if solution.jacobian is None else solution.jacobian[output]
    i = int(np.lexsort([effects != 0, at_bound != 0])[-1])
    span = float(problem.low[i]), float(problem.high[i])
    finding = Unreachable(i, output, solution.reading, int(at_bound[i]), span)
    lost = replace(solution, low=problem.low, high=problem.high)
    return replace(lost, status="unreachable", findings=[finding])
