"""The simulated method of moments: the parameters that bring the figures nearest to the data.

It minimises rᵀV⁻¹r, where r is the simulated less the observed figures, and V the covariance of
that difference. `descent.py` finds a minimum, `inference.py` gives its intervals and tests the fit,
and if the fit is poor, `restarts.py` offers other starts before the model is blamed.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from simroot.core.arrays import Array
from simroot.core.result_data import Status
from simroot.errors import ModelError
from simroot.solver.least_squares.descent import Descent, Stage
from simroot.solver.least_squares.fit_findings import findings_of, warnings_of
from simroot.solver.least_squares.inference import Inference
from simroot.solver.least_squares.observed import ObservedFigures
from simroot.solver.least_squares.precision import FitRule, wanted_half_width
from simroot.solver.least_squares.restarts import other_starts
from simroot.solver.problem import StoppingRule
from simroot.solver.sampler import Sampler
from simroot.solver.solution import Reading, Solution
from simroot.stats.arithmetic import ratio
from simroot.stats.intervals import t_quantile

#: Below this p-value other starts are tried: a local minimum need not fail the test outright.
DOUBTFUL = 0.03


@dataclass(frozen=True, kw_only=True)
class FitSolution(Solution):
    """A solution with how well it fits. Arrays have an entry for each figure."""

    p_value: float | None
    mismatched: bool
    #: Simulated less observed, in standard errors.
    residuals: Array
    #: Half the width of each observed value's interval. Bare numbers have none.
    observed_half_width: Array | None


class SimulatedMoments:
    """Descends from the user's start, and from others while the best fit is doubtful."""

    def __init__(self, sampler: Sampler, data: ObservedFigures) -> None:
        self._sampler, self._data = sampler, data
        self._best = Descent(sampler, data, sampler.problem.start)
        self._starts: list[Array] | None = None

    def iterate(self, rule: StoppingRule) -> Iterator[Solution]:
        """Yield a `running` solution after each iteration, and last the final one."""
        assert isinstance(rule, FitRule)
        for stage in self._best.stages(rule):
            yield self._solution(stage, rule)
        if self._starts is None and stage.inference.p_value < DOUBTFUL:
            self._starts = other_starts(self._sampler, stage.inference)
        while self._starts and stage.inference.p_value < DOUBTFUL:
            rival = Descent(self._sampler, self._data, self._starts[0])
            try:
                for challenge in rival.stages(rule):
                    yield self._solution(stage, rule)
                    pair = challenge.inference, stage.inference
                    if _has_joined(*pair) or challenge.settled and not _is_better(*pair):
                        break
                else:
                    self._best, stage = rival, challenge
            except ModelError:  # The user did not choose this start. The result warns of it.
                pass
            del self._starts[0]
        inference = stage.inference
        flat = inference.local.flat.any()
        status: Status = "mismatch" if inference.mismatched else "flat" if flat else "converged"
        yield self._solution(stage, rule, status)

    def _solution(self, stage: Stage, rule: FitRule, status: Status = "running") -> Solution:
        inference, problem = stage.inference, self._sampler.problem
        local, x = inference.local, inference.x
        unknown = Solution.unknown(problem, rule, x if stage.located else local.x)
        if not stage.located:
            return unknown
        critical = t_quantile(rule.confidence, local.degrees)
        simulated = np.diag(local.simulation_covariance)
        observed = np.sqrt(np.maximum(inference.figure_errors**2 - simulated, 0))
        reading = Reading.around(
            x, problem.target + inference.difference, critical * np.sqrt(simulated)
        )
        tested = not self._data.bare and (inference.spare > 0 or inference.mismatched)
        solution = FitSolution(
            status,
            reading,
            problem.clip(x - inference.half_width),
            problem.clip(x + inference.half_width),
            wanted_half_width(inference, rule),
            np.where(local.flat[:, None] | local.flat, np.nan, inference.covariance),
            local.slopes,
            p_value=inference.p_value if tested else None,
            residuals=ratio(inference.difference, inference.figure_errors, np.nan),
            observed_half_width=None if self._data.bare else critical * observed,
            mismatched=inference.mismatched,
            warnings=warnings_of(inference),
        )
        if status == "running" and inference.mismatched:
            # Another start may fit, so these intervals may be around the wrong point.
            return replace(solution, low=unknown.low, high=unknown.high)
        if status == "running":
            return solution
        return replace(solution, findings=findings_of(inference, reading, rule))


def _has_joined(challenger: Inference, best: Inference) -> bool:
    """Whether another descent has come within one replication's noise of the best point."""
    gap = challenger.local.x - best.x
    distances = [
        gap @ each.information @ gap * each.residual.size / max(each.replication_noise, 1)
        for each in (challenger.local, best.local)
    ]
    # Where the figures hardly move, every point would seem near by that measure alone.
    beside = np.abs(gap) < np.minimum(np.abs(challenger.local.x), np.abs(best.x)) / 2
    return bool(beside.all() and max(distances) < gap.size / 2)


def _is_better(challenger: Inference, best: Inference) -> bool:
    """Whether another descent has settled at a point that fits better."""
    if challenger.p_value >= DOUBTFUL:
        return True
    # Where neither fits, each one's own weights would favour the one with more noise.
    weights = np.minimum(challenger.local.plain_weights, best.local.plain_weights)
    ours, theirs = (
        np.nan_to_num(np.sum((weights * it.difference) ** 2), nan=np.inf)
        for it in (challenger, best)
    )
    return bool(ours < theirs)
