"""The optimizer's answer as arrays: a design, its cost, and the runners-up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.solver.optimize.design_problem import Design
from simroot.solver.optimize.evidence import Evidence
from simroot.solver.optimize.proofs import Proofs
from simroot.solver.optimize.screening import Screening
from simroot.solver.sequential.record import Record
from simroot.solver.solution import Reading, Solution
from simroot.stats.intervals import Estimate, t_quantile
from simroot.stats.quantiles import UNDEFINED


class RunnerUp(NamedTuple):
    """A design that was run beside the answer. Its reading has only the limits."""

    reading: Reading
    #: Its cost less the answer's, on common random numbers.
    extra_cost: float
    #: Each limit's slack on the model's scale, on which limits can be compared.
    slack: Array
    #: The limits that it clearly misses, and those that it is within the margin of.
    missed: Mask
    close: Mask


@dataclass(frozen=True)
class DesignSolution(Solution):
    """A design. It is a choice and not an estimate, so `low` and `high` equal it."""

    cost: Estimate = UNDEFINED
    #: Whether it was proved to meet every limit.
    safe: bool = False
    runners_up: Sequence[RunnerUp] = ()


def design_solution(
    evidence: Evidence,
    proofs: Proofs,
    design: Design,
    record: Record,
    cost_sample: Record | None = None,
) -> DesignSolution:
    """What `record` shows of a design. A proved one shows the bounds that proved it."""
    x, problem, safe = np.array(design), evidence.problem, design in proofs.safe
    z = _normal_quantile(proofs.risk)
    columns = evidence.bounds(cost_sample or record, z)
    proved = proofs.of[design].passed if safe else None
    limits = evidence.bounds(record, z) if proved is None else proved
    columns[:, : problem.limits] = limits[:, : problem.limits]
    is_share = (evidence.floor >= 0) & (evidence.ceiling == 1)
    outputs = columns + evidence.target
    return DesignSolution(
        "running",
        Reading(x, *np.where(is_share, np.clip(outputs, 0, 1), outputs)[:, :-1]),
        x,
        x,
        np.full(x.size, np.nan),
        np.full((x.size, x.size), np.nan),
        cost=Estimate(*(columns[:, -1] + problem.known_cost(x)).tolist()),
        safe=safe or not problem.limits,
    )


def runners_up(screening: Screening, risk: float) -> list[RunnerUp]:
    """Every other design that the last local model rests on."""
    model, answer, z = screening.model, screening.candidate, _normal_quantile(risk)
    designs = [it for it in dict.fromkeys([*model.anchors, *model.designs]) if it != answer]
    found = model.predict(model.space.locate(designs))
    extra_costs, margins, link = found.cost - model.at(answer).cost, screening.margins, model.link
    rows = []
    for design, extra, slack, error in zip(
        designs, extra_costs, found.slack, found.slack_error, strict=True
    ):
        least, most = slack - z * error, slack + z * error
        value, *ends = link.level + link.residual(np.array([slack, least, most]))
        reading = Reading(np.array(design), value, *np.sort(ends, axis=0))
        close = (least < 0) & (most >= 0) & (most < 2 * margins)
        rows.append(RunnerUp(reading, float(extra), slack, most < 0, close))
    return rows


def _normal_quantile(risk: float) -> float:
    return float(t_quantile(1 - risk, np.inf))
