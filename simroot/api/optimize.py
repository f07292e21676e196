"""`simroot.optimize`: the cheapest design that meets the limits."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any, cast

from simroot.adapter import declaration_of
from simroot.core.names import UnknownName, listed, nearest
from simroot.core.options import option, worded
from simroot.core.weighted_sums import read_constraints, read_objective
from simroot.result import OptimizeResult, Result
from simroot.solver.driver import Algorithm
from simroot.solver.optimize.design_reporting import DesignReporter
from simroot.solver.optimize.design_search import DesignSearch
from simroot.study.design_study import DesignStudy
from simroot.study.session import Session
from simroot.study.solving import solve_model

ALGORITHM = Algorithm("trust-region", DesignSearch, DesignReporter)


def optimize(
    model: Any,
    params: Mapping[str, Any] | None = None,
    targets: Mapping[str, Any] | None = None,
    *,
    minimize: str | Mapping[str, Any] | None = None,
    maximize: str | Mapping[str, Any] | None = None,
    constraints: str | Sequence[str] = (),
    rtol: float = 0.01,
    margin: float | Mapping[str, float] | None = None,
    fixed: Mapping[str, Any] | None = None,
    seed_arg: str | None = None,
    keep_seeds: bool = False,
    synchronize: bool = True,
    control_variates: bool = True,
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
) -> OptimizeResult:
    """Find the cheapest values of `params` at which the model meets the limits in `targets`.

    `converged` means that every limit holds at the stated confidence, allowing for all the designs
    that were tried, and that no design nearby is cheaper by more than `rtol`. A run that ends early
    returns the best design that was proved safe, if there is one.

    The other arguments are those of [`calibrate`][simroot.calibrate].

    Args:
        targets: The limits, any number of them: for each output, text such as `"<=5"`.
        minimize: The cost, as a weighted sum of parameters and outputs: a name, text such as
            `"300*nurses + 2*p90(waits)"`, or a dict of weights. The name of a list or dict of
            parameters stands for their sum. The default is the decorator's objective.
        maximize: A gain to maximize instead, written in the same way.
        constraints: Linear inequalities or equations in the parameters, such as
            `"doctors <= nurses"`. The model is never run outside them. They add to the decorator's.
        rtol: The share by which the answer may cost more than the best design nearby.
        margin: How near its limit an output may be, in its own units, for a whole-number design
            to be passed over as too close to call: one number, or a dict by target. The default is
            3% of the limit (for a share, of its distance to 0 or 1), but at most a tenth of a
            replication's standard deviation. It never makes an unsafe design safe.
    """
    session = Session(optimize, dict(locals()))
    declared = declaration_of(model)
    objective = read_objective(minimize, maximize) or declared.objective
    if objective is None:
        example = worded('minimize="300*nurses + 2*wait"', "--minimize '300*nurses + 2*wait'")
        raise ValueError(
            f"Say what a design costs, as in {example}, or what it gains, with "
            f"{option('maximize')}. The sum may hold parameters and outputs."
        )
    inequalities = [*declared.constraints, *read_constraints(constraints)]
    study = DesignStudy(session.bind(), objective, inequalities)
    rule = study.stopping_rule(None, rtol, confidence, max_replications, margin)
    try:
        return cast(OptimizeResult, solve_model(session, study, ALGORITHM, rule))
    except UnknownName as error:
        if error.kind != "output" or error.name not in study.priced:
            raise
        hint = (
            f"The objective may also hold the parameters ({listed(list(study.params))}), and "
            f"{option('params')} adds one."
        )
        if parameter := nearest(error.name, list(study.params)):
            hint = f"The objective may also hold a parameter: did you mean {parameter!r}?"
        raise UnknownName("output", error.name, error.known, hint) from None
