"""The solver's interface to a model: points and replication numbers in, arrays out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from simroot.core.arrays import Array
from simroot.errors import ModelError
from simroot.stats.moments import OutputRows


class Block(NamedTuple):
    """Replications `first` to `first + size - 1`: the paper's ω, one set of random numbers.

    Equal blocks give common random numbers at every point, and disjoint blocks independent ones.
    A part of a block need not repeat the numbers of the whole.
    """

    first: int
    size: int


class Request(NamedTuple):
    """One block to run at one point."""

    x: Array
    block: Block


class Oracle(Protocol):
    """A source of replications."""

    @property
    def replications(self) -> int:
        """Every model run so far, also before the solver began or in a step cut short."""

    def __call__(self, requests: Sequence[Request]) -> Sequence[OutputRows | ModelError]:
        """Run one step, with an answer for each request.

        A failure is returned, not raised: only the solver knows whether the point mattered.
        Raises `OutOfBudget` or `KeyboardInterrupt` if the step cannot be finished.
        """
