"""Pasupathy and Schmeiser's multidimensional Bounding RA: steps 0 to 7 of their section 5.

Steps 3 and 4 are in retrospective.py. docs/methods/paper.md lists the departures from the paper.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.findings import FloorUsed, NoNoise
from simroot.solver.problem import FLOOR_DEVIATIONS, StoppingRule
from simroot.solver.roots.paper.checks import contradicts, redundancies, resolves_target
from simroot.solver.roots.paper.frame import Frame
from simroot.solver.roots.paper.retrospective import retrospective_solution
from simroot.solver.roots.paper.sample_path import SamplePath
from simroot.solver.roots.search.locating import Location, RootSearch
from simroot.solver.roots.search.verdicts import DECISIVE
from simroot.solver.sampler import Sampler
from simroot.solver.solution import Reading, Solution
from simroot.stats.intervals import t_quantile

#: The first sample size (m₁) and its growth (c₁), from section 7. Exact, as it is rounded up.
FIRST_SIZE = 1
SIZE_GROWTH = Fraction(11, 10)
#: Retrospective solutions behind any interval. With fewer, a lucky variance ends too many runs.
LEAST_SOLUTIONS = 20
#: Searches that must all end on a singular Jacobian, since small samples can make any look so.
LOOKS = 2


class Average:
    """Steps 5 and 6: the retrospective solutions, weighted by their sample sizes."""

    def __init__(self, start: Array) -> None:
        self.x = start  # x̄_k
        self.count = 0  # k
        self.total = 0  # Σ m_j
        self._scatter = np.zeros((start.size, start.size))

    def add(self, solution: Array, size: int) -> None:
        shift, share = solution - self.x, size / (self.total + size)
        self._scatter = self._scatter + self.total * share * np.outer(shift, shift)
        self.x, self.count, self.total = self.x + share * shift, self.count + 1, self.total + size

    def spread(self, unit: Array) -> Array:
        """The covariance of a solution from one replication: σ̂² of section 7.

        No variance falls below the pilot's, `unit`². Solutions can agree for a bad reason: without
        common random numbers a path crosses its target near any start, if the steps are small.
        """
        spread = self._scatter / max(self.count - 1, 1)
        # A little is always added, because fewer solutions than parameters span no volume.
        return spread + np.diag(np.maximum(unit**2 - np.diag(spread), unit**2 / (self.count + 1)))


class PaperMethod:
    """Solves for real parameters and equality targets. See `Method`."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler, self._problem = sampler, sampler.problem
        self._search = RootSearch(sampler)
        self._frame: Frame | None = None
        self._average = Average(self._problem.start)
        self._size = FIRST_SIZE  # m_k
        self._last_centre = self._problem.start
        self._noisy = np.zeros(self._problem.target.size, dtype=bool)
        self._doubted_until = 0  # a total of sample sizes
        self._confirmation: SamplePath | None = None

    def iterate(self, rule: StoppingRule) -> Iterator[Solution]:
        if self._frame and self._confirmation:
            earlier = self._solution(rule, self._frame, self._confirmation)
            if _precise(earlier):
                yield replace(earlier, status="converged")
                return
        self._confirmation = None
        while True:
            frame = self._frame or (yield from self._locate(rule))  # 0
            if isinstance(frame, Solution):
                yield frame
                return
            path = self._fresh_path(frame)  # 1 and 2
            # The path's first point is the last estimate, so it also gives that one's outputs.
            solution = self._solution(rule, frame, path)
            if self._far_beyond_a_bound(solution):
                yield self._resume_search(rule, frame)
            elif not _precise(solution):  # 7
                yield solution
                self._solve(frame, path)  # 3 to 6
                self._size = math.ceil(SIZE_GROWTH * self._size)
            elif confirmed := self._confirmed(rule, frame, solution):
                yield confirmed
                return
            else:
                yield self._resume_search(rule, frame)

    def _solve(self, frame: Frame, path: SamplePath) -> None:
        """Add the path's root to the average, unless a ratio in it has no denominator."""
        if path.usable(path.centre):
            spread = self._average.spread(frame.unit) / np.outer(frame.unit, frame.unit)
            start = (self._average.x - path.centre) / frame.unit
            root = retrospective_solution(path, start, spread / self._size)
            self._average.add(path.point(root), self._size)
            self._noisy |= path.noisy

    def _locate(self, rule: StoppingRule) -> Generator[Solution, None, Frame | Solution]:
        """Probe for a start, pairing, signs and scales, or find that there is no one root."""
        for _ in range(LOOKS):
            found = yield from self._search.locate(rule)
            if not isinstance(found, Location):
                return found
            frame = Frame.measured(self._sampler, found, rule)
            if not (findings := redundancies(frame)):
                self._frame, self._last_centre = frame, found.x
                if not self._average.count:
                    self._average.x = found.x
                return frame
            self._search.resume(found.x, found.scale, found.size)
        unknown = Solution.unknown(self._problem, rule, found.x)
        return replace(unknown, status="flat", findings=findings)

    def _resume_search(self, rule: StoppingRule, frame: Frame) -> Solution:
        """Resume the search, as the estimate misses its targets through bias or lack of a root."""
        self._search.resume(self._last_centre, frame.unit, self._size)
        self._frame, self._doubted_until = None, 2 * self._average.total
        return Solution.unknown(self._problem, rule, self._last_centre)

    def _fresh_path(self, frame: Frame) -> SamplePath:
        """New random numbers, centred on the estimate unless it is rough and the model fails."""
        path = SamplePath(self._sampler, frame, self._problem.clip(self._average.x), self._size)
        if not path.usable(path.centre) and self._average.count < LEAST_SOLUTIONS:
            path = SamplePath(self._sampler, frame, self._last_centre, self._size)
        self._last_centre = path.centre
        return path

    def _solution(self, rule: StoppingRule, frame: Frame, path: SamplePath) -> Solution:
        """The estimate, with an interval once its variance can be believed."""
        problem, average, x = self._problem, self._average, path.centre
        if (
            not resolves_target(path.moments(x))[self._noisy].all()
            or average.count < LEAST_SOLUTIONS
            or average.total < self._doubted_until
        ):
            return Solution.unknown(problem, rule, x)
        spread = average.spread(frame.unit)
        covariance = spread / average.total
        half_width = t_quantile(rule.confidence, average.count - 1) * np.sqrt(np.diag(covariance))
        tolerance = rule.tolerance(x)
        floor = rule.rtol * FLOOR_DEVIATIONS * np.maximum(np.sqrt(np.diag(spread)), frame.scale)
        floored = np.isnan(rule.tol) & (np.abs(x) <= half_width) & (floor > tolerance)
        return Solution(
            status="running",
            reading=self._reading(rule, path),
            low=problem.clip(x - half_width),
            high=problem.clip(x + half_width),
            tolerance=np.where(floored, floor, tolerance),
            covariance=covariance,
            jacobian=frame.jacobian,
            findings=[FloorUsed(np.flatnonzero(floored).tolist())] if floored.any() else [],
            warnings=[] if self._noisy.any() else [NoNoise()],
        )

    def _reading(self, rule: StoppingRule, path: SamplePath) -> Reading:
        moments = path.moments(path.centre)
        return Reading.student(path.centre, moments, self._problem.target, rule.confidence)

    def _far_beyond_a_bound(self, solution: Solution) -> bool:
        error = np.sqrt(np.diag(solution.covariance))
        return bool(np.any(np.abs(self._average.x - solution.x) > DECISIVE * error))

    def _confirmed(self, rule: StoppingRule, frame: Frame, solution: Solution) -> Solution | None:
        """The final solution, if as many fresh replications again meet the targets at it."""
        size = max(self._size, min(self._average.total, self._sampler.remaining))
        check = SamplePath(self._sampler, frame, solution.x, size)
        covariance = frame.jacobian @ solution.covariance @ frame.jacobian.T
        if contradicts(check.moments(solution.x), covariance, self._average.count - 1):
            return None
        self._sampler.raise_failure_near(solution.x, solution.high - solution.low)
        self._confirmation = check
        return replace(solution, status="converged", reading=self._reading(rule, check))


def _precise(solution: Solution) -> bool:
    """Step 7's "small enough": there is an interval, and it is within the tolerance."""
    half_width = np.maximum(solution.high - solution.x, solution.x - solution.low)
    return bool(np.isfinite(solution.covariance).all() and np.all(half_width <= solution.tolerance))
