"""When a growing sample is looked at, and how much error each look may spend.

This is a group sequential design with an error-spending function. It has no last look, so a
test may be carried on with a larger budget.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from simroot.core.arrays import Array

#: Replications at each stage up to the first look. The earlier stages only steer the search: 4 show
#: a large effect, 12 can show a significant one, and 30 are the fewest behind a verdict.
FIRST_SIZES = (4, 12, 30)
PILOT, SCREENING, FIRST_LOOK = range(len(FIRST_SIZES))
#: Each look has this many times the replications of the last. More frequent looks would raise the
#: thresholds by as much as they save in overshoot.
GROWTH = 1.25
#: Looks with a threshold of their own; the last has over 10¹² replications.
LOOKS = 120
#: Half of the error is spent by this look, near 1,000 replications, and most questions are
#: settled within a factor of 30 of that.
MIDDLE_LOOK = 15
#: The first look spends the error of this many looks, since it decides all the easy cases.
HEAD_START = 3
#: Values of the test statistic over which its distribution is carried from look to look.
GRID = np.linspace(-8, 10, 721)


def sample_size(stage: int) -> int:
    """The replications that a point has had when it completes `stage`."""
    if stage <= FIRST_LOOK:
        return FIRST_SIZES[stage] if stage >= 0 else 0
    return math.ceil(FIRST_SIZES[FIRST_LOOK] * GROWTH ** (stage - FIRST_LOOK))


def threshold(stage: int, risk: float, middle: int = MIDDLE_LOOK) -> float:
    """The z that the look at `stage` demands.

    A normal mean that is exactly on its target passes it upward, at this look or any other, with
    a probability of at most `risk`. A lower `middle` spends that risk sooner.
    """
    return float(_thresholds(risk, middle)[min(stage - FIRST_LOOK, LOOKS - 1)])


@lru_cache(maxsize=64)
def _thresholds(risk: float, middle: int) -> Array:
    """Integrate the density of z over the tests still running, and cut off each look's error."""
    looks = np.arange(LOOKS) + HEAD_START
    spent = risk * looks / (looks + middle + HEAD_START)
    kept = 1 / math.sqrt(GROWTH)  # the correlation of z between one look and the next
    moves = np.exp(-((GRID[:, None] - kept * GRID) ** 2) / (2 * (1 - kept**2)))
    moves /= moves.sum(0)
    mass = np.exp(-(GRID**2) / 2)
    mass /= mass.sum()
    lower_edges = GRID - (GRID[1] - GRID[0]) / 2
    found = []
    for share in np.diff(spent, prepend=0):
        above = np.cumsum(mass[::-1])[::-1]
        found.append(np.interp(-share, -above, lower_edges))
        mass = moves @ np.clip(above - share, 0, mass)
    return np.array(found)
