"""The equations of a fit: how a replication is reduced to the figures that were observed."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from simroot.adapter import Binding
from simroot.core.arrays import Array
from simroot.core.targets import Outputs, Quantity, Target
from simroot.solver.least_squares.observed import ObservedFigures
from simroot.stats.arithmetic import ratio
from simroot.study.equations import Equations
from simroot.study.percentile_targets import InOwnUnits, pooled_percentile


class MomentConditions(Equations):
    """Each simulated figure should equal the observed one.

    A period is one replication. So a figure that was observed by period is worked out in each
    replication and then averaged, as the data is: the mean of daily means is not the mean over all
    days' callers. A single observed value is pooled over all replications, as a target is.
    """

    def __init__(self, binding: Binding, data: ObservedFigures) -> None:
        super().__init__(binding)
        self._data = data

    def targets(self, quantities: Sequence[Quantity]) -> list[Target]:
        return [InOwnUnits(each, *self.levels[each.name]) for each in quantities]

    def share_columns(self, targets: Sequence[Target]) -> list[int]:
        return []

    def parts(self, targets: Sequence[Target], replications: Sequence[Outputs]) -> Array:
        parts = np.empty((len(replications), len(targets), 2))
        for column, quantity in enumerate(target.quantity for target in targets):
            if quantity.tail is None:
                parts[:, column] = [quantity.parts(outputs) for outputs in replications]
                continue
            lists = [quantity.observations(outputs) for outputs in replications]
            reduce = _own_percentiles if self._data.counts[column] else pooled_percentile
            parts[:, column] = reduce(lists, 1 - quantity.tail)
        amounts, weights = np.moveaxis(parts, 2, 0)
        by_period = np.stack([ratio(amounts, weights), weights != 0], axis=2)
        return np.where(self._data.counts[:, None] > 0, by_period, parts)

    def identity(self, method: str, seed_arg: str | None) -> dict[str, Any]:
        data = np.nan_to_num(np.vstack([self._data.error, self._data.periods]), nan=np.inf)
        digest = hashlib.sha256(data.astype("<f8").tobytes()).hexdigest()
        return super().identity(method, seed_arg) | {"data": digest}


def _own_percentiles(lists: Sequence[Array], share: float) -> Array:
    """Each replication's percentile, by the linear rule of spreadsheets and NumPy."""
    return np.array([(np.quantile(it, share), 1) if it.size else (0, 0) for it in lists])
