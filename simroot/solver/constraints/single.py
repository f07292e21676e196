"""Solves for one real parameter under one limit or several.

Sequential tests on a grid bracket the boundary, until all limits but one are proved to hold across
the bracket. The root finder then solves for that binding limit. The grid is instead refined down to
the tolerance if two limits bind at once, or if the output equals its limit over a range, as with
"<=0".
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.constraints.boundary import Boundary, RootFinder, customary_side
from simroot.solver.constraints.grid import Grid, first_step, tight_end
from simroot.solver.findings import FloorUsed
from simroot.solver.integers.search import IntegerSearch
from simroot.solver.limit_findings import Binds, HoldsAtBound, NoTightEnd, SafeEnd
from simroot.solver.problem import StoppingRule
from simroot.solver.sampler import Sampler
from simroot.solver.sequential.looks import FIRST_LOOK
from simroot.solver.sequential.tester import SequentialTester
from simroot.solver.solution import Cause, Finding, Solution
from simroot.solver.subproblems import Subproblem

#: A grid that proves too coarse is refined by at most this factor at a time.
FINER = 64
#: A boundary at zero has no relative tolerance: stop at this share of the first step.
FLOOR = 1e-6


class SingleLimit:
    """The `Method` for one real parameter whose targets are all limits."""

    def __init__(self, sampler: Sampler, finder: RootFinder) -> None:
        self._sampler, self._finder = sampler, finder
        self._search: tuple[Grid, IntegerSearch] | None = None
        self._first_step = 0.0
        self._bracket: Solution | None = None
        self._binding: tuple[Subproblem, Boundary] | None = None
        self._grid_only = False
        self._tester = SequentialTester(sampler)
        if sampler.problem.target.size == 1:
            self._bind(0, sampler.problem.start)

    def iterate(self, rule: StoppingRule) -> Iterator[Solution]:
        self._tester.confidence = rule.confidence
        ending = None
        while ending is None:
            ending = yield from (
                self._solve_binding(rule) if self._binding else self._search_grid(rule)
            )
        yield ending

    def _bind(self, output: int, x: Array) -> None:
        part = Subproblem(self._sampler, x, [0], [output])
        self._binding = part, Boundary(part, self._finder)

    def _solve_binding(self, rule: StoppingRule) -> Generator[Solution, None, Solution | None]:
        """Solve for the binding target alone; `None` if the grid must take over."""
        assert self._binding is not None
        (part, boundary), bracket = self._binding, self._bracket
        rest = Solution.unknown(self._sampler.problem, rule, part.held)
        if bracket:
            rest = replace(rest, jacobian=bracket.jacobian, findings=[Binds(0, part.outputs[0])])
        for found in boundary.iterate(part.adopt(rule)):
            solution = part.lifted(found, rest)
            inside = not bracket or bool(bracket.low <= solution.x <= bracket.high)
            if found.status == "running":
                yield bracket if bracket and (boundary.confirming or not inside) else solution
        if boundary.on_plateau or (bracket and not (inside and found.status == "converged")):
            self._binding, self._grid_only = None, True
            return None
        if bracket and self._sampler.remaining:  # the other outputs have yet to be seen here
            point = tuple(solution.x.tolist())
            self._tester.run({point: FIRST_LOOK})
            return part.lifted(found, replace(rest, reading=self._tester.reading(point)))
        return solution

    def _search_grid(self, rule: StoppingRule) -> Generator[Solution, None, Solution | None]:
        """Search the grid; `None` when it is time for the root finder or a finer grid."""
        problem = self._sampler.problem
        if self._search is None:
            self._first_step = first_step(problem, rule)
            self._lay_grid(problem.start, self._first_step)
        assert self._search is not None
        grid, search = self._search
        for counted in search.iterate(grid.adopt(rule)):
            solution, tight = grid.solution(counted, rule), tight_end(counted)
            if counted.diagnosis and counted.diagnosis.cause is Cause.NOT_MONOTONE:
                return replace(solution, status="flat", findings=solution.warnings[:1])
            verdicts = search.proved(tight)
            bracketed = search.proved(counted.x).min() > 0 > verdicts.min()
            if not bracketed or counted.status not in ("running", "converged"):
                if counted.status == "running":
                    yield solution
                continue
            if search.test_reversals():
                continue
            binding = int(verdicts.argmin())
            findings: list[Finding] = [Binds(0, binding)] if verdicts.size > 1 else []
            solution = replace(solution, status="running", findings=[*findings, SafeEnd([0])])
            if (solution.high - solution.low) / 2 <= solution.tolerance:
                return replace(solution, status="converged")
            yield solution
            if not self._grid_only and np.count_nonzero(verdicts < 1) == 1:
                self._bracket = solution
                self._bind(binding, (solution.low + solution.high) / 2)
                return None
            if abs(counted.x - tight) <= 2:
                return self._refine(solution, grid)
        return self._without_boundary(solution)

    def _lay_grid(self, x: Array, step: float) -> None:
        grid = Grid(self._sampler, x, step)
        self._search = grid, IntegerSearch(grid)

    def _refine(self, solution: Solution, grid: Grid) -> Solution | None:
        if grid.step < FLOOR * self._first_step and solution.low <= 0 <= solution.high:
            return _at_zero(solution)
        step = min(max(float(solution.tolerance[0]) / 2, grid.step / FINER), grid.step / 2)
        self._lay_grid(solution.x, step)
        return None

    def _without_boundary(self, solution: Solution) -> Solution:
        """The grid search has ended, and no value is proved to miss beside one that meets."""
        problem = self._sampler.problem
        if solution.status != "converged":
            return solution
        if not solution.diagnosis:  # the targets hold right up to zero, where the model fails
            return _at_zero(solution)
        if solution.diagnosis.cause is not Cause.NO_EFFECT:
            return solution
        outputs = range(problem.target.size)
        if not (side := customary_side(problem.low[0], problem.high[0])):
            lost = replace(solution, low=problem.low, high=problem.high)
            return replace(lost, status="flat", findings=[NoTightEnd(0, outputs)])
        x = problem.high if side > 0 else problem.low
        reading = solution.reading._replace(x=x)
        finding = HoldsAtBound(0, outputs, reading, side, seen=False)
        return replace(solution, reading=reading, low=x, high=x, findings=[finding])


def _at_zero(solution: Solution) -> Solution:
    floor = np.maximum(solution.tolerance, (solution.high - solution.low) / 2)
    warnings = [*solution.warnings, FloorUsed([0])]
    return replace(solution, status="converged", tolerance=floor, warnings=warnings)
