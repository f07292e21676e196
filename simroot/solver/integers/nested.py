"""The inner problem of a nested search: the real parameters, solved for given integers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from simroot.core.arrays import Array
from simroot.errors import ModelError
from simroot.solver.oracle import Request
from simroot.solver.problem import StoppingRule
from simroot.solver.sampler import Sampler
from simroot.solver.sequential.tester import Point
from simroot.solver.solution import Method, Solution
from simroot.solver.subproblems import Subproblem
from simroot.stats.moments import OutputRows


class RealParts:
    """The real parameters and their `outputs`, with a solution for each set of whole numbers."""

    def __init__(
        self, sampler: Sampler, outputs: Sequence[int], method: Callable[[Sampler], Method]
    ) -> None:
        self._sampler, self._method = sampler, method
        self.parameters = np.flatnonzero(~sampler.problem.integer).tolist()
        self.outputs = sorted(outputs)
        self._methods: dict[Point, tuple[Subproblem, Method]] = {}
        self._latest: dict[Point, tuple[Subproblem, Solution]] = {}
        self._finished: dict[Point, StoppingRule] = {}

    def solve(self, x: Array, rule: StoppingRule) -> Iterator[None]:
        """Solve for the whole numbers in `x`, from its real values; pause after each iteration."""
        key = self._key(x)
        if key not in self._methods:
            part = Subproblem(self._sampler, x, self.parameters, self.outputs)
            self._methods[key] = part, self._method(part)
        if self._finished.get(key) is not rule:
            part, method = self._methods[key]
            for solution in method.iterate(part.adopt(rule)):
                self._latest[key] = part, solution
                yield
            self._finished[key] = rule

    def latest(self, x: Array) -> tuple[Subproblem, Solution] | None:
        """How far the solution for the whole numbers in `x` has come."""
        return self._latest.get(self._key(x))

    def solved(self, x: Array) -> Array | None:
        """`x` with the real values that meet their targets there, if those have been found."""
        match self.latest(x):
            case part, solution if solution.status == "converged":
                return part.embedded(solution.x)
        return None

    def _key(self, x: Array) -> Point:
        return tuple(x[self._sampler.problem.integer].tolist())


class NestedSubproblem(Subproblem):
    """The whole numbers, with the real parameters solved at every point that is run.

    Where those cannot meet their targets, the outputs are undefined, which is never met.
    """

    def __init__(
        self,
        parent: Sampler,
        x: Array,
        parameters: Sequence[int],
        outputs: Sequence[int],
        reals: RealParts,
    ) -> None:
        super().__init__(parent, x, parameters, outputs)
        self._reals = reals
        self._rule: StoppingRule | None = None

    def adopt(self, rule: StoppingRule) -> StoppingRule:
        self._rule = rule
        return super().adopt(rule)

    def embedded(self, values: Array) -> Array:
        x = super().embedded(values)
        return x if (solved := self._reals.solved(x)) is None else solved

    def __call__(self, requests: Sequence[Request]) -> list[OutputRows | ModelError]:
        obstacles = [self._obstacle(request) for request in requests]
        clear = [r for r, obstacle in zip(requests, obstacles, strict=True) if obstacle is None]
        outcomes = iter(super().__call__(clear))
        return [obstacle or next(outcomes) for obstacle in obstacles]

    def _obstacle(self, request: Request) -> OutputRows | ModelError | None:
        """Solve for the real parameters, and return what stands in for the run if that fails."""
        assert self._rule is not None
        x = self.embedded(request.x)
        try:
            for _ in self._reals.solve(x, self._rule):
                pass
        except ModelError as failure:
            return failure
        nothing = np.zeros((request.block.size, len(self.outputs)))
        return OutputRows(nothing, nothing) if self._reals.solved(x) is None else None
