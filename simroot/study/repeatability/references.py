"""Replications that are kept in order to be run again, and how a second run differed."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from simroot.core.arrays import Array
from simroot.core.targets import Outputs
from simroot.running import Outcome
from simroot.study.runs import Call

#: Sums taken in another order differ by this share at most, which still counts as repeating.
ROUNDING = 1e-12


class ReferenceReplication(NamedTuple):
    """A replication that must come out the same whenever it is repeated."""

    call: Call
    outputs: Outputs

    def compare(self, again: Outcome) -> Mismatch | None:
        """How a second run differs, if it does."""
        if again.error:
            return Mismatch(self, again, set(self.outputs))
        names = differing(self.outputs, again.outputs[0], self.outputs)
        return Mismatch(self, again, names) if names else None


class Mismatch(NamedTuple):
    """A repeated replication failed, or differed in the outputs called `names`."""

    reference: ReferenceReplication
    again: Outcome
    names: set[str]

    def describe(self, among: set[str]) -> str:
        """The failure in words, or the change in one of the outputs `among`."""
        if self.again.error:
            return "it ran once, and failed when run again"
        name = min(self.names & among)
        first, second = self.reference.outputs[name], self.again.outputs[0].get(name, math.nan)
        if np.ndim(first) or np.ndim(second):
            return f"the list {name} changed when the replication was run again"
        return f"{name} was {first:.12g}, and {second:.12g} when run again"


def differing(one: Outputs, other: Outputs, names: Iterable[str]) -> set[str]:
    """The outputs among `names` in which two replications differ."""
    return {name for name in names if not _same(one.get(name, math.nan), other.get(name, math.nan))}


def _same(one: float | Array, other: float | Array) -> bool:
    if isinstance(one, float) and isinstance(other, float):  # much the commoner, and quicker
        return math.isclose(one, other, rel_tol=ROUNDING) or math.isnan(one) and math.isnan(other)
    return np.shape(one) == np.shape(other) and np.allclose(
        one, other, rtol=ROUNDING, atol=0, equal_nan=True
    )
