"""The limit on a run's replications."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


class OutOfBudget(Exception):
    """The replications or the time allowed have run out."""

    def __init__(self, of_time: bool = False) -> None:
        super().__init__(of_time)
        self.of_time = of_time


@dataclass
class Budget:
    """One limit, shared by the solver and by the checks that run the model around it."""

    limit: float = math.inf

    def require(self, total: int) -> None:
        """Raise `OutOfBudget` unless the run may reach `total` replications."""
        if total > self.limit:
            raise OutOfBudget

    @contextmanager
    def holding_back(self, replications: int) -> Iterator[None]:
        """Keep part of the budget for after the block."""
        self.limit -= replications
        try:
            yield
        finally:
            self.limit += replications
