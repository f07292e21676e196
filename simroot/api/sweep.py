"""`simroot.evaluate` and `simroot.sweep`: what the model gives at values that the user chooses."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

from simroot.adapter import Binding, declaration_of
from simroot.core.options import argument, option
from simroot.core.parameters import ParamChange, as_dict, flatten, is_number
from simroot.core.summary_data import Evaluation, Row
from simroot.core.validation import confidence_level, finite_number, whole_number
from simroot.running.jobs import Values
from simroot.stats.intervals import Estimate
from simroot.study.equations import Equations
from simroot.study.measurement import Measurement, add_warnings, measure, published
from simroot.study.repeatability.monitor import RepeatabilityMonitor
from simroot.study.runs import Runs
from simroot.study.session import Session
from simroot.summaries import Sweep

#: Points in a sweep. More are a slip in a step, and would be a table that nobody could read.
MOST_POINTS = 10_000


def evaluate(
    model: Any,
    params: Mapping[str, Any] | None = None,
    *,
    replications: int = 100,
    targets: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    seed_arg: str | None = None,
    keep_seeds: bool = False,
    synchronize: bool = True,
    control_variates: bool = True,
    confidence: float = 0.95,
    seed: int | None = None,
    timeout: float | None = None,
    workers: int | str = 1,
    executor: Any = None,
    progress: bool | None = None,
) -> Evaluation:
    """Estimate the model's outputs at `params`, with confidence intervals.

    It reports the quantities that the targets name, such as "p90(waits)", and every other numeric
    output. A parameter that `params` leaves out stays at its start. To confirm a calibration on
    fresh random numbers, pass `result.params` and any seed but `result.seed`.
    """
    table = _tabulate({}, Session(evaluate, dict(locals())))
    [row] = table.rows
    return Evaluation(
        row["params"],
        row["outputs"],
        row["output_intervals"],
        table.replications,
        warnings=table.warnings,
        seed=table.seed,
        confidence=table.confidence,
        _details=table._details,
    )


def sweep(
    model: Any,
    over: Mapping[str, Iterable[float]],
    *,
    replications: int = 100,
    params: Mapping[str, Any] | None = None,
    targets: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    seed_arg: str | None = None,
    keep_seeds: bool = False,
    synchronize: bool = True,
    control_variates: bool = True,
    confidence: float = 0.95,
    seed: int | None = None,
    timeout: float | None = None,
    workers: int | str = 1,
    executor: Any = None,
    progress: bool | None = None,
) -> Sweep:
    """Evaluate the model at each value in `over`, such as `{"agents": [13, 14, 15]}`.

    Every row has the same random numbers, so its difference from the row before is known far
    better than either. Several names give every combination, the last name changing fastest.
    """
    session = Session(sweep, dict(locals()))
    return _tabulate(_read_grid(over), session)


def _tabulate(grid: dict[str, list[float]], session: Session) -> Sweep:
    """The sweep over `grid`, which is empty for a single point."""
    given = session.arguments
    replications = whole_number(argument("replications"), given["replications"], least=1)
    confidence = confidence_level(given["confidence"])
    binding, points = _bind_points(grid, session)
    targets = Equations(binding).written_targets

    with session.running(binding, total=replications * len(points)):
        monitor, runs = session.monitor, session.runs
        monitor.begin(points[0], points[-1])
        rows = monitor.protect(lambda: _rows(monitor, runs, points, replications, confidence))
    if not rows[0]["outputs"]:
        raise ValueError(
            f"{binding.name} gives no numeric output. Return one, or name one with "
            f"{option('outputs')}."
        )
    return Sweep(
        list(grid),
        rows,
        targets,
        replications,
        warnings=runs.warnings,
        seed=session.seed,
        confidence=confidence,
        _details=session.details(over=grid),
    )


def _rows(
    monitor: RepeatabilityMonitor,
    runs: Runs,
    points: list[Values],
    replications: int,
    confidence: float,
) -> list[Row]:
    """Measure each point and its change from the one before, keeping only two at a time."""
    estimates, changes, noisy = [], [], False
    before: Measurement | None = None
    for here in measure(monitor, runs, monitor.reading_all(), points, replications):
        if here.failure:
            raise here.failure
        estimates.append(here.estimates(confidence))
        changes.append(here.differences(before, confidence) if before else {})
        noisy, before = noisy or here.noisy, here
    monitor.audit()
    add_warnings(monitor, runs, identical=replications > 1 and not noisy)
    return [_row(monitor, *each) for each in zip(points, estimates, changes, strict=True)]


def _row(
    monitor: RepeatabilityMonitor,
    values: Values,
    estimates: dict[str, Estimate],
    changes: dict[str, Estimate],
) -> Row:
    outputs, output_intervals = published(estimates, monitor)
    differences, difference_intervals = published(changes, monitor)
    return Row(
        params=values,
        outputs=outputs,
        output_intervals=output_intervals,
        differences=differences,
        difference_intervals=difference_intervals,
    )


def _bind_points(grid: dict[str, list[float]], session: Session) -> tuple[Binding, list[Values]]:
    """The model, and the values at each point.

    Numbers that the user chose are bound as fixed values, not as starts: they need not lie within
    the bounds of a search, and an int reaches the model as an int.
    """
    given = session.arguments
    params, fixed = as_dict("params", given["params"]), as_dict("fixed", given["fixed"])
    if clash := [name for name in grid if name in fixed]:
        raise ValueError(f"{clash[0]} is both swept and in {option('fixed')}. Keep one of them.")
    fixed = {name: it for name, it in params.items() if isinstance(it, str | bool)} | fixed
    flat = flatten(params)
    layers = declaration_of(given["model"]).params, flat
    chosen = {name: [value] for name, value in flat.items() if is_number(value)}
    columns = grid | {name: it for name, it in chosen.items() if name not in (*grid, *fixed)}
    for name, values in columns.items():
        whole = any(ParamChange.of(layer.get(name)).integer for layer in layers)
        columns[name] = [_as_value(name, value, whole) for value in values]
    points = [dict(zip(columns, row, strict=True)) for row in itertools.product(*columns.values())]
    binding = session.bind(fixed=fixed | points[0])
    start = Equations(binding).start
    return binding, [start | point for point in points]


def _read_grid(over: Any) -> dict[str, list[float]]:
    if not isinstance(over, Mapping) or not all(isinstance(name, str) for name in over):
        raise TypeError(f'over must be a dict such as {{"agents": [13, 14, 15]}}, not {over!r}.')
    grid = {}
    for name, values in over.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise TypeError(f"The values of {name} must be a list of numbers, not {values!r}.")
        grid[name] = [_as_value(name, each) for each in itertools.islice(values, MOST_POINTS + 1)]
    if not grid or not all(grid.values()):
        raise ValueError('There is nothing to sweep. Give values, as in {"agents": [13, 14, 15]}.')
    if math.prod(map(len, grid.values())) > MOST_POINTS:
        raise ValueError(f"The sweep has more than {MOST_POINTS:,} points. Take larger steps.")
    return grid


def _as_value(name: str, value: Any, whole: bool = False) -> float:
    number = finite_number(f"The value of {name}", value)
    if whole and not number.is_integer():
        raise ValueError(f"{name} is an integer, so it cannot be {value}. Give a whole number.")
    return int(value) if whole or isinstance(value, numbers.Integral) else number
