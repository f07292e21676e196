"""The default method: search for the root on small samples, then refine it on growing ones."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from simroot.solver.problem import StoppingRule
from simroot.solver.roots.monotonicity import contradiction
from simroot.solver.roots.refinement.iterations import Lost, Refinement
from simroot.solver.roots.search.locating import Location, Search
from simroot.solver.sampler import Sampler
from simroot.solver.solution import Solution


class BoundingRA:
    """Solves for real parameters and equality targets. See `Method`."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        self._search = Search(sampler)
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
            if not isinstance(ending, Lost):
                yield self._reviewed(ending, self._refinement)
                return
            self._search.look_again(*ending)
            self._refinement = None

    def _reviewed(self, solution: Solution, refinement: Refinement) -> Solution:
        """Hold the answer against everything else that was seen on the way."""
        if solution.status != "converged" or solution.jacobian is None:
            return solution
        reach = 2 * np.maximum(solution.high - solution.x, solution.x - solution.low)
        self._sampler.raise_failure_near(solution.x, reach)
        data = refinement.data
        found = contradiction(self._sampler, data.pattern, data.partner, solution.jacobian)
        if not found:
            return solution
        return replace(
            solution, findings=[*solution.findings, found], warnings=[*solution.warnings, found]
        )
