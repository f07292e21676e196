"""`simroot.Result`: a result's data, with the methods that display it.

Users' pickles name this module, so every name in `__all__` must stay importable from it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from simroot.core.fit_data import FitData
from simroot.core.optimum_data import OptimumData
from simroot.core.result_data import Details, ResultData, TriedPoint

if TYPE_CHECKING:
    from os import PathLike

    from matplotlib.figure import Figure

__all__ = ["Details", "FitResult", "OptimizeResult", "Result", "TriedPoint"]


class Result(ResultData):
    """Parameter values that meet the targets, with how sure they are and what they cost.

    Look at `status` first: a run that does not converge is a result too, and `message` says
    what happened and what to do next.

    | `status` | Meaning |
    |---|---|
    | `converged` | The answer is as precise as was asked. |
    | `budget` | The replications or the time ran out. The wider interval still holds. |
    | `unreachable` | No value within the bounds meets a target. |
    | `flat` | A parameter moves no target, or the targets do not determine the parameters. |
    | `jump` | An output jumps over its target. |
    | `mismatch` | The best fit does not reproduce the observed data: p < 0.01. |
    | `interrupted` | Ctrl-C, or the callback raised `StopIteration`. |
    | `running` | The run goes on. Only a callback sees this. |

    Attributes:
        status: How the run ended.
        message: The same in words, with what to do next.
        params: The answer, by name.
        intervals: `(low, high)` for each parameter. Each holds one parameter at a time.
        tolerance: The half-width that was wanted for each parameter.
        targets: The targets, as numbers or as text such as `"<=5"`.
        outputs: The targets' quantities at `params`, in the model's units.
        output_intervals: `(low, high)` for each of `outputs`.
        neighbours: For each integer parameter, a list of the whole numbers beside the answer,
            each with `value`, `outputs` and `output_intervals`.
        warnings: Sentences on what the answer does not cover.
        replications: Every model run. Work that was repeated after a crash counts once.
        seed: The seed that repeats the run.
        confidence: The confidence level of the intervals.
        history: A flat dict for each iteration, with `iteration`, `replications`, `params.NAME`
            and `half_width.NAME`. `pandas.DataFrame` takes the list as it is.
        covariance: The estimate's covariance matrix, in the order of `params`.
        objective: From `optimize`: the cost or gain of the design in `params`.
        objective_interval: From `optimize`: its `(low, high)`. For a run that converged it comes
            from replications that had no part in picking the design.
        safe: From `optimize`: whether the design was proved to meet every limit.
        slack: From `optimize`: how far each output is on the good side of its limit.
        alternatives: From `optimize`: the runners-up, each with `params`, `objective`, `outputs`,
            `output_intervals` and a `verdict`. That is `misses a limit`, `too close to call`,
            `within rtol` (better, but by too little to be worth proving safe) or `worse`.
        savings: From `optimize`: for each binding limit, a looser `level` and the `saving` that
            it would bring.
        p_value: From `fit`: the chance of so large a misfit if the model is right, or `None`
            where there is no test.
        residuals: From `fit`: each simulated less its observed figure, in standard errors.
        observed_intervals: From `fit`: `(low, high)` for each observed figure, unless it is a
            bare number. The figures themselves are in `targets`.
    """

    # The displays load on first use: they are slow to import, and some need the `report` extra.

    def plot(self) -> Figure:
        """A matplotlib figure of each output against its parameter."""
        from simroot.display.views import view_of

        return view_of(self).plot()

    def save_report(self, path: str | PathLike[str]) -> None:
        """Write the answer as one HTML file that needs no network."""
        from simroot.display.report import save_report

        save_report(self, path)

    def _repr_html_(self) -> str:
        from simroot.display.notebook import result_html

        return result_html(self)


class FitResult(Result, FitData):
    """The `Result` of `fit`."""


class OptimizeResult(Result, OptimumData):
    """The `Result` of `optimize`."""
