"""Other starts, for a descent that may have ended in a local minimum or on a plateau."""

from __future__ import annotations

import numpy as np

from simroot.core.arrays import Array
from simroot.errors import ModelError
from simroot.solver.least_squares.inference import Inference
from simroot.solver.least_squares.secants import sample_points
from simroot.solver.sampler import Sampler

#: Without two bounds, values up to this factor beyond the start and the estimate are tried.
REACH = 10.0
#: And up to this factor for a parameter that had no effect, whose estimate says nothing.
FLAT_REACH = 1000.0
#: Values of each parameter that are tried with the others at the estimate.
SCAN_POINTS = 8
#: Points that are spread over all parameters at once.
SPREAD_POINTS = 32
#: Replications at each point. They only have to tell a promising point from a hopeless one.
SCREENING_SIZE = 2
#: So many of the best points are run again, on so many replications, to put them in order.
FINALISTS, FINAL_SIZE = 10, 8
#: Starts differ from each other and from the estimate by this share of some parameter's range.
APART = 0.1
#: Each start costs a descent. The second number is for a fit that ended on a plateau.
MOST_STARTS = 3, 6


def other_starts(sampler: Sampler, best: Inference) -> list[Array]:
    """The points with the least misfit, among many that lie apart from `best` and each other."""
    from scipy.stats.qmc import Sobol

    problem, local, count = sampler.problem, best.local, best.x.size
    sign = np.sign(problem.start)
    sizes = np.abs([problem.start, np.where(local.x * sign > 0, local.x, problem.start)])
    reach = np.where(local.flat, FLAT_REACH, REACH)
    ends = np.sort(sign * [sizes.min(0) / reach, sizes.max(0) * reach], axis=0)
    ends = np.where(sign != 0, ends, local.x + np.outer([-REACH, REACH], local.stride))
    boxed = np.isfinite(problem.high - problem.low)
    low, high = problem.clip(np.where(boxed, [problem.low, problem.high], ends))
    geometric = (low * high > 0) & (~boxed | (np.abs(np.log(high / low)) > 2 * np.log(REACH)))

    def point(place: Array) -> Array:
        spaced = np.where(geometric, low * (high / low) ** place, low + place * (high - low))
        return problem.clip(spaced)

    def place_of(x: Array) -> Array:
        logarithmic = np.log(x / low) / np.log(high / low)
        return np.nan_to_num(np.where(geometric, logarithmic, (x - low) / (high - low)))

    # A parameter that has collapsed, such as the height of a peak, may hide the others' effects.
    here = place_of(local.x)
    collapsed = np.minimum(best.x - problem.low, problem.high - best.x) <= best.half_width
    base = np.where(collapsed, place_of(problem.start), here)
    grid = (np.arange(SCAN_POINTS) + 0.5) / SCAN_POINTS
    places = [np.where(alone, at, base) for alone in np.eye(count, dtype=bool) for at in grid]
    places += list(Sobol(count, scramble=False).random(SPREAD_POINTS) + 0.5 / SPREAD_POINTS)
    places = [place for place in places if np.abs(place - here).max() > APART]

    def ranked(places: list[Array], size: int) -> list[Array]:
        blocks = sampler.fresh(size)
        samples = sample_points(sampler, [(point(place), blocks) for place in places])
        misfits = [
            np.nan
            if isinstance(it, ModelError)
            else np.linalg.norm(local.plain_weights * it.residual)
            for it in samples
        ]
        return [
            places[index] for index in np.argsort(np.array(misfits)) if np.isfinite(misfits[index])
        ]

    chosen: list[Array] = []
    for place in ranked(ranked(places, SCREENING_SIZE)[:FINALISTS], FINAL_SIZE):
        if all(np.abs(place - other).max() > APART for other in chosen):
            chosen.append(place)
    return [point(place) for place in chosen[: MOST_STARTS[bool(collapsed.any())]]]
