"""`simroot.solve`: the solver for an oracle that is a plain function of arrays."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simroot.core.arrays import Array
from simroot.core.budget import OutOfBudget
from simroot.core.options import argument
from simroot.core.targets import read_target
from simroot.core.validation import check_start, finite_number, positive_number, read_seed
from simroot.errors import ModelError
from simroot.result import Result
from simroot.solver.driver import Solver
from simroot.solver.methods import root_finding
from simroot.solver.oracle import Request
from simroot.solver.problem import Problem, StoppingRule, is_determined
from simroot.solver.solution import Labels
from simroot.stats.moments import OutputRows

OracleFunction = Callable[[Array, np.random.Generator, int], ArrayLike]


def solve(
    oracle: OracleFunction,
    x0: ArrayLike,
    target: ArrayLike | Sequence[float | str],
    *,
    bounds: Sequence[tuple[float | None, float | None]] | None = None,
    integer: Sequence[bool] | None = None,
    tol: float | Sequence[float] | Array | Mapping[str, float] | None = None,
    rtol: float = 0.01,
    confidence: float = 0.95,
    seed: int | None = None,
    max_replications: int = 10_000_000,
    max_time: float | None = None,
    method: str = "bounding-ra",
    callback: Callable[[Result], object] | None = None,
) -> Result:
    """Find the x at which the mean of `oracle(x, rng, n)` meets `target`, starting from `x0`.

    In the result the parameters are called `x.0`, `x.1`, ... and the outputs `y.0`, `y.1`, ...
    The other arguments are those of [`calibrate`][simroot.calibrate].

    Args:
        oracle: Returns `n` replications at `x` as an `(n, q)` array, or `(n,)` for one output,
            and takes all its randomness from `rng`. Two calls share their random numbers only if
            they have the same generator state and the same `n`.
        x0: The start of each parameter.
        target: A number, or text such as `"<=5"`, for each output.
        bounds: `(low, high)` for each parameter. Either end may be `None`.
        integer: For each parameter, whether it is a whole number.
        tol: The half-width wanted: one number, or one for each parameter.
        max_replications: The most replications, summed over all calls of the oracle.
    """
    if not callable(oracle):
        raise TypeError(f"oracle must be a function oracle(x, rng, n), not {oracle!r}.")
    problem, labels = _read_problem(x0, target, bounds, integer)
    rule = StoppingRule.checked(labels.parameters, tol, rtol, confidence, max_replications)
    seconds = math.inf if max_time is None else positive_number(argument("max_time"), max_time)
    deadline, seed = time.monotonic() + seconds, read_seed(seed)
    source = FunctionOracle(oracle, problem, seed, deadline)
    return Solver(source, problem, labels, root_finding(method), seed).run(rule, deadline, callback)


class FunctionOracle:
    """Calls a user's function once for each request, with a generator made for its block."""

    def __init__(
        self, function: OracleFunction, problem: Problem, seed: int, deadline: float
    ) -> None:
        self.replications = 0
        self._function = function
        self._problem = problem
        self._seed = seed
        self._deadline = deadline

    def __call__(self, requests: Sequence[Request]) -> list[OutputRows | ModelError]:
        return [self._run(request) for request in requests]

    def _run(self, request: Request) -> OutputRows | ModelError:
        if time.monotonic() >= self._deadline:
            raise OutOfBudget(of_time=True)
        first, n = request.block
        x = request.x.astype(int) if self._problem.integer.all() else request.x.copy()
        rng = np.random.default_rng([first, self._seed])
        self.replications += n
        try:
            returned = self._function(x, rng, n)
        except Exception as cause:
            failure = self._failure(request, f"raised {type(cause).__name__}: {cause}")
            failure.__cause__ = cause
            return failure
        amounts = self._as_table(returned, n)
        if not np.isfinite(amounts).all():
            return self._failure(request, "returned NaN or infinity")
        return OutputRows(amounts)

    def _as_table(self, returned: ArrayLike, n: int) -> Array:
        outputs = self._problem.target.size
        amounts = np.array(returned, dtype=float)
        if amounts.shape != (n, outputs) and (outputs, amounts.shape) != (1, (n,)):
            raise ValueError(
                f"The oracle returned shape {amounts.shape} for n={n}. Return ({n}, {outputs}): "
                "a row for each replication and a column for each target."
            )
        return amounts.reshape(n, outputs)

    def _failure(self, request: Request, what: str) -> ModelError:
        x, (first, n) = request.x.tolist(), request.block
        return ModelError(
            f"At x={x} with seed {self._seed} the oracle {what}\nTo repeat it: "
            f"oracle(np.array({x}), np.random.default_rng([{first}, {self._seed}]), {n})"
        )


def _read_problem(x0: Any, target: Any, bounds: Any, integer: Any) -> tuple[Problem, Labels]:
    starts, targets = _listed("x0", x0), _listed("target", target)
    names = [f"x.{i}" for i in range(len(starts))]
    outputs = [f"y.{i}" for i in range(len(targets))]
    levels, senses = zip(*map(read_target, outputs, targets), strict=True)
    pairs: list[Any] = [(None, None)] * len(names) if bounds is None else list(bounds)
    if len(pairs) != len(names) or any(np.shape(pair) != (2,) for pair in pairs):
        raise ValueError(f"bounds must be a list of {len(names)} (low, high), one per parameter.")
    whole = [False] * len(names) if integer is None else _listed("integer", integer)
    if len(whole) != len(names) or any(flag not in (True, False) for flag in whole):
        raise ValueError(f"integer must be a list of {len(names)} bools, one per parameter.")
    start = [finite_number(f"The start of {n}", x) for n, x in zip(names, starts, strict=True)]
    low = [-math.inf if pair[0] is None else float(pair[0]) for pair in pairs]
    high = [math.inf if pair[1] is None else float(pair[1]) for pair in pairs]
    for parameter in zip(names, start, low, high, whole, strict=True):
        check_start(*parameter)
    if not is_determined(len(names), senses):
        raise ValueError(
            f"x0 has {len(names)} values and target has {len(outputs)}. Give one target for each "
            "parameter; only a single parameter can take several, all of them inequalities."
        )
    problem = Problem(
        np.array(start), np.array(low), np.array(high), np.array(whole, dtype=bool),
        np.array(levels), senses,
    )  # fmt: skip
    return problem, Labels(names, outputs, levels)


def _listed(what: str, values: Any) -> list[Any]:
    array = np.atleast_1d(np.array(values, dtype=object))
    if array.ndim != 1 or not array.size:
        raise ValueError(f"{what} must be one value or a flat list of them, not {values!r}.")
    return array.tolist()
