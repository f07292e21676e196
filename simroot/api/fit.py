"""`simroot.fit`: the parameter values that reproduce observed data."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

from simroot.adapter import Binding, declaration_of
from simroot.core.names import listed
from simroot.core.options import option
from simroot.core.targets import Outputs
from simroot.result import FitResult, Result
from simroot.solver.least_squares.fit_reporter import fitting
from simroot.solver.least_squares.precision import FitRule
from simroot.study.equations import Equations
from simroot.study.moment_conditions import MomentConditions
from simroot.study.observed_values import read_observed
from simroot.study.period_table import PeriodTable
from simroot.study.session import Session
from simroot.study.solving import solve_model

#: The size that the method was made and measured for.
MOST_PARAMETERS = 20
#: The relative tolerance where none is given, as for `calibrate`.
DEFAULT_RTOL = 0.01


def fit(
    model: Any,
    params: Mapping[str, Any] | None = None,
    observed: Any = None,
    *,
    fixed: Mapping[str, Any] | None = None,
    seed_arg: str | None = None,
    keep_seeds: bool = False,
    synchronize: bool = True,
    control_variates: bool = True,
    tol: float | Mapping[str, float] | None = None,
    rtol: float | None = None,
    confidence: float = 0.95,
    seed: int | None = None,
    max_replications: int = 100_000,
    max_time: float | None = None,
    timeout: float | None = None,
    workers: int | str = 1,
    executor: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    callback: Callable[[Result], object] | None = None,
    progress: bool | None = None,
) -> FitResult:
    """Find the values of `params` at which the model reproduces `observed`, and test the fit.

    It takes 1 to 20 real parameters, and at least as many observed figures. The decorator's targets
    play no part. The run ends when more replications would hardly narrow the intervals.

    The other arguments are those of [`calibrate`][simroot.calibrate], but a fit makes no use of
    control variates.

    Args:
        observed: A DataFrame with a row for each period, where a period is one replication, and a
            column for each output. Or a dict by output: of lists with a value for each period
            (`None` if it is missing), of `{"value": v, "error": standard_error}`, which are taken
            as independent, or of bare numbers. A name may take any form that a target's may.
        rtol: A half-width, as a share of the estimate, at which to stop sooner. If the data cannot
            give it, or `tol`, the result says how much more data would. With neither, 0.01
            applies to bare numbers, and to other data after 10,000 replications.

    Returns:
        A `Result` with `p_value`, `residuals` and `observed_intervals`. Its `targets` are the
        observed values, and its status is `mismatch` if the p-value is below 0.01.
    """
    session = Session(fit, dict(locals()))
    no_targets = dict.fromkeys(declaration_of(model).targets)
    binding = session.bind(targets=no_targets)
    _check_parameters(binding)
    asked = bool(tol) if isinstance(tol, Mapping) else tol is not None
    rule = Equations(binding).stopping_rule(
        tol, DEFAULT_RTOL if rtol is None else rtol, confidence, max_replications
    )
    surveyed = 0
    if hasattr(observed, "iloc") and hasattr(observed, "columns"):
        observed = PeriodTable.of_frame(observed)
    elif hasattr(observed, "iloc"):  # a Series by output, such as a DataFrame's means
        observed = observed.to_dict()
    if isinstance(observed, PeriodTable):
        observed, session.notices = observed.observed(_outputs_at_start(session, binding), binding)
        surveyed = 1
    names, data = read_observed(observed)
    if len(names) < len(binding.params):
        raise ValueError(
            f"There are fewer observed figures ({listed(names)}) than parameters "
            f"({listed(list(binding.params))}), so many values would fit alike. Observe more "
            f"figures, or hold a parameter at one value with {option('fixed')}."
            + "".join(f" {notice.text}" for notice in session.notices)
        )
    if data.periods.size:
        session.arguments = {**session.arguments, "observed": _Variable("observed")}
    binding = session.bind(targets=no_targets | dict(zip(names, data.value.tolist(), strict=True)))
    rule = FitRule(**vars(rule), asked=asked or rtol is not None)
    rule = replace(rule, max_replications=max(rule.max_replications - surveyed, 1))
    result = solve_model(session, MomentConditions(binding, data), fitting(data), rule)
    assert isinstance(result, FitResult)
    return replace(result, replications=result.replications + surveyed)


class _Variable(str):
    """Stands for the data in the call that repeats a run, which would be too long with it."""

    def __repr__(self) -> str:
        return str(self)


def _check_parameters(binding: Binding) -> None:
    if not binding.params:
        raise ValueError(
            f"{binding.name} has no parameter to fit. Name one, with its start, in "
            f"{option('params')}. `simroot check` lists those that it can find."
        )
    if whole := [name for name, param in binding.params.items() if param.integer]:
        raise ValueError(
            f"fit takes real parameters only, but {whole[0]} is an integer. Hold it at its known "
            f"value with {option('fixed')}, or fit once for each value and compare the p-values."
        )
    if len(binding.params) > MOST_PARAMETERS:
        raise ValueError(
            f"There are {len(binding.params)} parameters, and fit takes at most {MOST_PARAMETERS}. "
            f"Hold those that you can measure directly with {option('fixed')}."
        )


def _outputs_at_start(session: Session, binding: Binding) -> Outputs:
    """The outputs of one replication, which show what the columns of a table mean."""
    quiet = Session(fit, {**session.arguments, "progress": False, "max_time": None})
    with quiet.running(binding):
        call = Equations(binding).start, 0
        [outcome] = quiet.runs.in_order(quiet.monitor.reading_all(), [call], "outputs")
    return outcome.outputs[0]
