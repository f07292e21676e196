"""`simroot.calibrate`: model -> adapter -> oracle -> solver -> Result."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from os import PathLike
from typing import Any

from simroot.adapter import Binding, declaration_of
from simroot.core.budget import OutOfBudget
from simroot.core.options import option, worded
from simroot.core.weighted_sums import Objective
from simroot.errors import ModelError
from simroot.result import Result
from simroot.solver.methods import root_finding
from simroot.solver.problem import is_determined
from simroot.study.equations import Equations
from simroot.study.session import Session
from simroot.study.solving import solve_model


def calibrate(
    model: Any,
    params: Mapping[str, Any] | None = None,
    targets: Mapping[str, Any] | None = None,
    *,
    fixed: Mapping[str, Any] | None = None,
    seed_arg: str | None = None,
    keep_seeds: bool = False,
    synchronize: bool = True,
    control_variates: bool = True,
    tol: float | Mapping[str, float] | None = None,
    rtol: float = 0.01,
    margin: float | Mapping[str, float] | None = None,
    confidence: float = 0.95,
    seed: int | None = None,
    max_replications: int = 100_000,
    max_time: float | None = None,
    timeout: float | None = None,
    workers: int | str = 1,
    executor: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    method: str = "bounding-ra",
    callback: Callable[[Result], object] | None = None,
    progress: bool | None = None,
) -> Result:
    """Find the values of `params` at which the model's outputs meet `targets`.

    A run that does not converge gives a `Result` too, so look at its `status` and `message`.
    Ctrl-C does not raise: it returns the best estimate so far.

    Args:
        model: A function or class that runs one replication, or a [`script`][simroot.script].
        params: The unknowns by name: a start, a [`Param`][simroot.Param], or `None` to start
            from the model's own value. They merge with the decorator's, and a new start keeps
            its bounds. A nested dict or list gives dotted names, such as `threshold.tea`.
        targets: What each output should be: a number, or text such as `"<=5"`. They merge with
            the decorator's, and `None` takes one out.
        fixed: Values to hand to the model as they are. A parameter named here leaves the search.
        seed_arg: The name of the model's seed argument, if simroot does not recognise it.
        keep_seeds: Leave the model's own seeding alone, and accept a model that does not repeat.
        synchronize: Keep the model's random draws in step between parameter values.
        control_variates: Use the draws that the model made to take noise out of its outputs.
        tol: The half-width wanted, in a parameter's units: one number, or a dict by parameter.
        rtol: For a parameter with no `tol`, the half-width wanted as a share of the estimate.
            While the interval holds zero a floor applies, and the result says so.
        margin: How near its limit an output may be, in its own units, for a whole-number design
            to be passed over as too close to call: one number, or a dict by target. It never
            makes an unsafe design safe. The default is 0.
        confidence: The confidence level of every interval.
        seed: Fixes the whole run. `None` draws a fresh one, which the result reports.
        max_replications: The most model runs, probes and repeatability checks included.
        max_time: The most seconds for the whole run.
        timeout: The seconds after which a replication that hangs is ended.
        workers: The number of worker processes, or `"auto"` for one on each core.
        executor: A `concurrent.futures.Executor`, a Dask client or a scheduler's address.
        checkpoint: A file in which to keep the run, and from which to resume it.
        method: `"bounding-ra"`, or `"paper"` for the method exactly as it was published.
        callback: Gets a `Result` with status `running` after each iteration. It may raise
            `StopIteration` to end the run.
        progress: `None` shows progress on a terminal or in a notebook, `True` in a log too, and
            `False` nowhere.
    """
    session = Session(calibrate, dict(locals()))
    binding = session.bind()
    equations = Equations(binding)
    if refusal := objection(binding):
        if 0 < len(binding.params) < len(binding.targets):
            _refuse_misspelt_targets(session, binding, equations)
        if binding.params and binding.targets:
            raise UnequalCounts(refusal, equations, declaration_of(model).objective)
        raise ValueError(refusal)
    rule = equations.stopping_rule(tol, rtol, confidence, max_replications, margin)
    return solve_model(session, equations, root_finding(method), rule)


class UnequalCounts(ValueError):
    """There is not one target for each parameter, so another verb was probably meant.

    The message ends with that verb's call in Python. The command line adds its own form.
    """

    def __init__(self, refusal: str, equations: Equations, objective: Objective | None) -> None:
        params, levels = list(equations.params), equations.levels
        self.equalities = {name: level for name, (level, sense) in levels.items() if not sense}
        self.verb = "fit" if len(params) < len(self.equalities) == len(levels) else "optimize"
        self.cost = "" if objective or self.verb == "fit" else " + ".join(params)
        if self.verb == "fit":
            advice = "To come as near to all of these values as the model can, use fit:"
            more = f"observed={self.equalities}"
        else:
            edits = ["each parameter's price"] * bool(self.cost)
            edits += ["the safe side of each target"] * bool(self.equalities)
            edit = f", and put in {' and '.join(edits)}" if edits else ""
            advice = f"For the cheapest design that meets the targets, use optimize{edit}:"
            limits = equations.written_targets | {
                n: f"<={it:g}" for n, it in self.equalities.items()
            }
            more = f"{limits}, minimize={self.cost!r}" if self.cost else f"{limits}"
        call = f"\n\n    simroot.{self.verb}({equations.binding.name}, params, {more})"
        super().__init__(f"{refusal} {advice}{worded(call, '')}")

    def __reduce__(self) -> tuple[Any, ...]:
        return ValueError, self.args


def objection(binding: Binding) -> str | None:
    """Why these parameters and targets cannot be solved for, with what to do, if so."""
    params, targets = list(binding.params), list(binding.targets)
    if not params:
        held = (
            f" {option('fixed')} holds {', '.join(binding.fixed)} at one value, and a name "
            "that is held is removed from the parameters."
        )
        return (
            f"{binding.name} has no parameter to calibrate."
            f"{held if binding.fixed else ''} Name one, with its start, "
            f"in {option('params')}. `simroot check` lists those that it can find."
        )
    if not targets:
        return (
            f"{binding.name} has no target. Name an output, with the value wanted, in "
            f"{option('targets')}. `simroot check` lists the outputs."
        )
    senses = [requirement.sense for requirement in Equations(binding).levels.values()]
    if is_determined(len(params), senses):
        return None
    counts = (
        f"There {'is' if len(params) == 1 else 'are'} {_counted(params, 'parameter')} but "
        f"{_counted(targets, 'target')}, and simroot needs one target for each parameter."
    )
    if len(params) > len(targets):
        return (
            f"{counts} Hold a parameter at one value with {option('fixed')}, or add a target: "
            "calibrate does not choose among the many answers that would fit."
            f"{_bounds_as_list(params)}"
        )
    drop = worded("a target of None", "--drop-target")
    return (
        f"{counts} Take a target out with {drop}, or add a "
        "parameter. Only a single parameter can have several targets, if all are inequalities."
    )


def _refuse_misspelt_targets(session: Session, binding: Binding, equations: Equations) -> None:
    """A misspelt target joins the decorator's, and should not be reported as one too many."""
    quiet = Session(calibrate, {**session.arguments, "progress": False})
    with quiet.running(binding), suppress(ModelError, OutOfBudget):
        quiet.monitor.introduce(equations.start)


def _bounds_as_list(params: Sequence[str]) -> str:
    """Advice for a list of two or three starts, which may have been meant as bounds."""
    for name in (each.removesuffix(".1") for each in params if each.endswith(".1")):
        if f"{name}.0" in params and f"{name}.3" not in params:
            return (
                f" Each number given for {name} was taken as a parameter. If you meant bounds, "
                "write Param(start, low, high), or use --bounds."
            )
    return ""


def _counted(names: Sequence[str], noun: str) -> str:
    return f"{len(names)} {noun}{'' if len(names) == 1 else 's'} ({', '.join(names)})"
