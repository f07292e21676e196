"""The default root finder: a retrospective search, followed by stochastic Newton iterations.

The search (search/locating.py) solves a small sample path to get near the root, or to show that
there is none. The refinement (refinement/iterations.py) then fits a local linear model to growing
samples until the confidence interval is narrow enough. If no linear model fits, the search resumes
with a larger sample.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from simroot.solver.problem import StoppingRule
from simroot.solver.roots.monotonicity import contradiction
from simroot.solver.roots.refinement.iterations import FitFailed, Refinement
from simroot.solver.roots.search.locating import Location, RootSearch
from simroot.solver.sampler import Sampler
from simroot.solver.solution import Solution


class BoundingRA:
    """Solves for real parameters and equality targets. See `Method`."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        self._search = RootSearch(sampler)
        self._refinement: Refinement | None = None

    def iterate(self, rule: StoppingRule) -> Iterator[Solution]:
        while True:
            if self._refinement is None:
                found = yield from self._search.locate(rule)
                if not isinstance(found, Location):
                    yield found
                    return
                self._refinement = Refinement(self._sampler, found)
            ending = yield from self._refinement.iterate(rule)
            if not isinstance(ending, FitFailed):
                yield self._reviewed(ending, self._refinement)
                return
            self._search.resume(*ending)
            self._refinement = None

    def _reviewed(self, solution: Solution, refinement: Refinement) -> Solution:
        """Check a converged answer for nearby failures, and for outputs that are not monotone."""
        if solution.status != "converged" or solution.jacobian is None:
            return solution
        radius = 2 * np.maximum(solution.high - solution.x, solution.x - solution.low)
        self._sampler.raise_failure_near(solution.x, radius)
        data = refinement.data
        found = contradiction(self._sampler, data.pattern, data.partner, solution.jacobian)
        if not found:
            return solution
        return replace(
            solution, findings=[*solution.findings, found], warnings=[*solution.warnings, found]
        )
