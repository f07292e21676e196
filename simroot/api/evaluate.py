"""`simroot.evaluate`: the model's outputs at values that the user chooses."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from typing import Any

from simroot.study.points import ChosenValues
from simroot.study.session import Session
from simroot.study.tabulation import tabulate
from simroot.summaries import Evaluation


def evaluate(
    model: Any,
    params: Mapping[str, Any] | None = None,
    *,
    replications: int | None = None,
    rtol: float | None = None,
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
) -> Evaluation:
    """Estimate the model's outputs at `params`, with confidence intervals.

    To confirm a calibration on fresh random numbers, pass `result.params` and any seed but
    `result.seed`. NaN in a target's output is a `ModelError`; any other output with a NaN is
    reported as NaN, with a warning. Ctrl-C raises `KeyboardInterrupt`. The other arguments are
    those of [`calibrate`][simroot.calibrate].

    Args:
        params: The values to run at, which may lie outside the bounds. A parameter that is left
            out stays at its start.
        replications: How many to run. It is 100 if `rtol` is not given either.
        rtol: Run until each interval's half-width is within this share of its estimate. With
            targets, only they count. An output near zero is left out, with a warning.
        targets: Quantities to report first, such as `"p90(waits)"` or `"lost/arrived"`, each
            with its level. Every other numeric output follows them.
        max_replications: The most model runs in all. Without it, `rtol` may take up to 100,000
            at each point.

    Returns:
        An object with `params`, `outputs`, `output_intervals`, `replications` (how many the
            figures rest on), `converged` (false if a limit ended the run early), `warnings`,
            `seed`, `confidence`, `to_dict()` and `save_report(path)`.
    """
    session = Session(evaluate, dict(locals()))
    table = tabulate(session, ChosenValues(session).bind([{}]), {})
    [row] = table.rows
    return Evaluation(
        row["params"],
        row["outputs"],
        row["output_intervals"],
        table.replications,
        targets=table.targets,
        converged=table.converged,
        warnings=table.warnings,
        seed=table.seed,
        confidence=table.confidence,
        _details=table._details,
    )
