"""`simroot.sweep`: the model's outputs across a grid of values."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

from simroot.core.options import option
from simroot.core.parameters import as_dict
from simroot.study.points import ChosenValues, chosen_number
from simroot.study.session import Session
from simroot.study.tabulation import tabulate
from simroot.summaries import Sweep

#: Points in a sweep. More are a slip in a step, and would be a table that nobody could read.
MOST_POINTS = 10_000


def sweep(
    model: Any,
    over: Mapping[str, Iterable[float]],
    *,
    replications: int | None = None,
    rtol: float | None = None,
    params: Mapping[str, Any] | None = None,
    targets: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    seed_arg: str | None = None,
    keep_seeds: bool = False,
    synchronize: bool = True,
    control_variates: bool = True,
    confidence: float = 0.95,
    seed: int | None = None,
    max_replications: int | None = None,
    max_time: float | None = None,
    timeout: float | None = None,
    workers: int | str = 1,
    executor: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool | None = None,
) -> Sweep:
    """Evaluate the model at each value in `over`, on common random numbers.

    Each row's difference from the row before is paired by replication, so it is known far better
    than either row. The other arguments are those of [`evaluate`][simroot.evaluate] and
    [`calibrate`][simroot.calibrate].

    Args:
        over: The values of each name, such as `{"agents": [13, 14, 15]}`. Several names give
            every combination, up to 10,000, with the last name changing fastest.
        replications: How many to run at each point. It is 100 if `rtol` is not given either.
        rtol: As for `evaluate`. Every point gets as many replications as the hardest one needs.

    Returns:
        An object with `rows`, `over` (the names), `targets`, `replications` (for each row),
            `converged`, `warnings`, `seed`, `confidence`, `to_dict()` and `save_report(path)`. A
            row is a dict with `params`, `outputs`, `output_intervals`, `differences` and
            `difference_intervals`. The first row has no differences.
    """
    session = Session(sweep, dict(locals()))
    grid = _read_grid(over)
    if clash := [name for name in grid if name in as_dict("fixed", fixed)]:
        raise ValueError(f"{clash[0]} is both swept and in {option('fixed')}. Keep one of them.")
    settings = [dict(zip(grid, row, strict=True)) for row in itertools.product(*grid.values())]
    return tabulate(session, ChosenValues(session).bind(settings), grid)


def _read_grid(over: Any) -> dict[str, list[float]]:
    if not isinstance(over, Mapping) or not all(isinstance(name, str) for name in over):
        raise TypeError(f'over must be a dict such as {{"agents": [13, 14, 15]}}, not {over!r}.')
    grid = {}
    for name, values in over.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise TypeError(f"The values of {name} must be a list of numbers, not {values!r}.")
        grid[name] = [chosen_number(name, it) for it in itertools.islice(values, MOST_POINTS + 1)]
    if not grid or not all(grid.values()):
        raise ValueError('There is nothing to sweep. Give values, as in {"agents": [13, 14, 15]}.')
    if math.prod(map(len, grid.values())) > MOST_POINTS:
        raise ValueError(f"The sweep has more than {MOST_POINTS:,} points. Take larger steps.")
    return grid
