"""Finds an output that both rises and falls among the values tried of one integer parameter.

The integer search assumes monotone outputs. Three values contradict that if the middle one is a
peak or a trough, and both differences stand out from the noise on common random numbers.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from simroot.solver.sequential.record import CLEAR, Record

#: A peak or trough casts doubt on the answer if its height is this share of its distance from the
#: target. Many queueing models have slight ones far from it, for instance under overload.
MATERIAL = 0.1


class Reversal(NamedTuple):
    """A peak or trough of one output. Of two reversals, the greater is the more serious."""

    material: bool
    #: False while the samples are large enough only for a suspicion.
    confirmed: bool
    height: float
    output: int
    values: tuple[float, float, float]


def worst_reversal(records: Mapping[float, Record], outputs: Sequence[int]) -> Reversal | None:
    """The most serious peak or trough of the `outputs`, among the `records` of each value."""
    return max(_reversals(records, outputs), default=None)


def _reversals(records: Mapping[float, Record], outputs: Sequence[int]) -> Iterator[Reversal]:
    values = sorted(records)
    for output, sign in product(outputs, (1, -1)):
        heights = [sign * float(records[value].residual[output]) for value in values]
        for peak in range(1, len(values) - 1):
            sides = range(peak), range(peak + 1, len(values))
            left, right = (min(side, key=heights.__getitem__) for side in sides)
            top, base = heights[peak], max(heights[left], heights[right])
            if top <= base:
                continue
            changes = [records[values[peak]].since(records[values[k]]) for k in (left, right)]
            if all(sign * change.shown[output] > 0 for change in changes):
                yield Reversal(
                    material=top - base >= MATERIAL * min(abs(top), abs(base)),
                    confirmed=all(np.abs(change.z[output]) >= CLEAR for change in changes),
                    height=top - base,
                    output=output,
                    values=(values[left], values[peak], values[right]),
                )
