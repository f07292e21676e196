"""Moves a root of the limits, taken as equalities, to the safe end of its confidence interval."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.solver.limit_findings import NotShown, SafeEnd, SafeTogether
from simroot.solver.problem import Problem
from simroot.solver.solution import Finding, Reading, Solution

#: A corner of the intervals is safe if it moves each output this share of its own half-width.
#: The two kinds of interval agree only to first order.
ENOUGH = 0.9


def safe_end(solution: Solution, problem: Problem) -> Solution:
    """`solution`, a root of the targets taken as equalities, moved to where they hold.

    With coupled parameters no corner of the intervals need be safe. The answer is then the point
    that clears each target by its output's half-width, and the intervals are widened to hold it.
    """
    senses, jacobian, x = np.array(problem.senses, dtype=float), solution.jacobian, solution.x
    if not senses.any():
        return solution
    _, value, low, high = solution.reading
    room = np.where(senses > 0, value - low, high - value) * np.abs(senses)
    located = np.any((solution.low > problem.low) | (solution.high < problem.high))
    known = np.isfinite([solution.low, solution.high]).all() and np.isfinite(room).all()
    if jacobian is None or not (located and known and np.isfinite(jacobian).all()):
        return _unproved(solution, senses)
    try:
        inverse = np.linalg.inv(jacobian).astype(float)
    except np.linalg.LinAlgError:
        return _unproved(solution, senses)
    limited = _of_inequalities(jacobian, inverse, senses)
    clearing = inverse @ (senses * room)
    ways = np.where(clearing != 0, clearing, inverse @ senses)
    safe = np.where(ways > 0, solution.high, solution.low)
    equal, free = senses == 0, ~limited
    upset = jacobian[equal][:, limited] @ (safe - x)[limited]
    safe[free] = x[free] - np.linalg.lstsq(jacobian[equal][:, free], upset, rcond=None)[0]
    finding: Finding = SafeEnd(np.flatnonzero(limited).tolist())
    coupled = np.count_nonzero(jacobian) > x.size
    if coupled and np.any(senses * (jacobian @ (safe - x)) < ENOUGH * room):
        safe, finding = x + clearing, SafeTogether()
    safe = problem.clip(safe)
    return replace(
        solution,
        reading=_shifted(solution.reading, safe, jacobian, senses, problem.target),
        low=np.minimum(solution.low, safe),
        high=np.maximum(solution.high, safe),
        findings=[finding, *solution.findings],
    )


def _of_inequalities(jacobian: Array, inverse: Array, senses: Array) -> Mask:
    """The parameters that mainly control the limits, by Bristol's relative gain array."""
    share = np.abs(senses) @ (jacobian * inverse.T)
    return np.isin(np.arange(share.size), np.argsort(-share)[: np.count_nonzero(senses)])


def _shifted(reading: Reading, x: Array, jacobian: Array, senses: Array, target: Array) -> Reading:
    """The outputs at `x`. An inequality's interval ends at its target, as the parameter's does."""
    value, low, high = np.array(reading[1:]) + jacobian @ (x - reading.x)
    low = np.where(senses > 0, np.maximum(low, np.minimum(target, value)), low)
    high = np.where(senses < 0, np.minimum(high, np.maximum(target, value)), high)
    return Reading(x, value, low, high)


def _unproved(solution: Solution, senses: Array) -> Solution:
    finding = NotShown(np.flatnonzero(senses).tolist())
    return replace(solution, findings=[*solution.findings, finding])
