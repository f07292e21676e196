"""Running moments from which control variates have taken the luck of the draws."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from simroot.core.arrays import Array
from simroot.stats.arithmetic import ratio
from simroot.stats.control_variates import (
    LEAST_REPLICATIONS,
    TRAINING_REPLICATIONS,
    UNSEEN_DEVIATIONS_IF_IDLE,
    ControlTable,
    Regression,
    cross_fit,
)
from simroot.stats.moments import OutputRows, RunningMoments

#: The regression is fitted anew when the sample has grown by this factor.
REFIT_GROWTH = 1.4
#: Amounts that agree to this share are equal but for rounding.
ROUNDING = 1e-12


@dataclass(frozen=True)
class ControlledMoments:
    """The adjusted moments of groups of replications that share one regression.

    The groups must have seeds of their own, and be run at points so near that the draws act alike.
    The first replications are kept, and adjusted afresh as the fit improves. Once there are enough,
    the fit is final and only moments are kept.
    """

    target: Array
    #: The size of the rare event for which the adjusted moments leave room, in standard deviations.
    unseen_if_idle: float = UNSEEN_DEVIATIONS_IF_IDLE
    groups: dict[int, RunningMoments] = field(default_factory=dict)
    #: The replications that the regression rests on, and how it divides each output's variance.
    fitted: int = 0
    gains: dict[int, float] = field(default_factory=dict)
    _kept: tuple[tuple[int, OutputRows], ...] = ()
    _regression: Regression | None = None

    def extended(self, blocks: Sequence[OutputRows], group: int = 0) -> ControlledMoments:
        """These moments with more replications in one `group`."""
        added = tuple((group, output_rows) for output_rows in blocks)
        kept = self._kept + added if self.fitted < TRAINING_REPLICATIONS else ()
        count = sum(len(output_rows.amounts) for _, output_rows in kept)
        due = min(REFIT_GROWTH * self.fitted, TRAINING_REPLICATIONS)
        if count < max(due, LEAST_REPLICATIONS):
            lucks = [self._luck(output_rows) for output_rows in blocks]
            return replace(self, groups=self._pooled(self.groups, added, lucks), _kept=kept)
        everything = [output_rows for _, output_rows in kept]
        table = ControlTable.joined([_table(output_rows) for output_rows in everything])
        residuals = _residuals(everything)
        luck, regression = cross_fit(residuals, table, self.unseen_if_idle)
        gains = ratio(residuals.var(0), (residuals - luck).var(0), otherwise=1.0)
        ends = np.cumsum([len(output_rows.amounts) for output_rows in everything])
        groups = self._pooled({}, kept, np.split(luck, ends[:-1]))
        kept = kept if count < TRAINING_REPLICATIONS else ()
        by_output = dict(enumerate(gains.tolist()))
        return replace(
            self, groups=groups, fitted=count, gains=by_output, _kept=kept, _regression=regression
        )

    def _luck(self, output_rows: OutputRows) -> Array:
        if self._regression is None:
            return np.zeros_like(output_rows.amounts)
        return self._regression.luck(_table(output_rows))

    def _pooled(
        self,
        groups: dict[int, RunningMoments],
        blocks: Sequence[tuple[int, OutputRows]],
        lucks: Sequence[Array],
    ) -> dict[int, RunningMoments]:
        groups = dict(groups)
        for (group, output_rows), luck in zip(blocks, lucks, strict=True):
            more = RunningMoments.of(
                output_rows._replace(amounts=output_rows.amounts - luck), self.target
            )
            groups[group] = groups[group] + more if group in groups else more
        return groups


def _table(output_rows: OutputRows) -> ControlTable:
    return output_rows.controls or ControlTable.of([{}] * len(output_rows.amounts))


def _residuals(blocks: Sequence[OutputRows]) -> Array:
    """Each amount less what its weight leads one to expect: the noise in a ratio of means."""
    amounts = np.concatenate([output_rows.amounts for output_rows in blocks])
    weights = np.concatenate([it.weights_or_ones for it in blocks])
    residuals = amounts - ratio(amounts.sum(0), weights.sum(0)) * weights
    # An output that is constant but for rounding has no noise to explain.
    return residuals * (np.ptp(residuals, axis=0) > ROUNDING * np.abs(amounts).max(0))
