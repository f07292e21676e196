"""Designs that were run on the same random numbers: the sample path of one iteration."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from simroot.core.arrays import Array
from simroot.errors import ModelError
from simroot.solver.optimize.design_problem import Design
from simroot.solver.optimize.evidence import Evidence
from simroot.solver.sequential.record import Record

#: A common sample is cut into this many batches at most, whose spread gives its errors.
BATCHES = 32


class CommonSample:
    """One block of replications, and what it gave at each design.

    `values` has for each design a row for the simulated cost and one for each limit's residual.
    The first column holds the mean. The others hold the batches' deviations, scaled so that their
    sum of squares is the variance of the mean. Any linear combination of designs keeps that form.

    A sample may take over an earlier one as its first `half`.
    """

    def __init__(self, evidence: Evidence, size: int, half: CommonSample | None = None) -> None:
        self.evidence, self.size = evidence, size
        self.values: dict[Design, Array] = {}
        self.records: dict[Design, Record] = {}
        #: The designs where the model failed, or with `None` where an output was undefined.
        self.lost: dict[Design, ModelError | None] = {}
        #: The column of a record that each row of `values` comes from.
        self.columns = [-1, *range(evidence.problem.limits)]
        self._half = half
        self._rows: dict[Design, Array] = {}
        self._blocks = evidence.sampler.fresh(size - (half.size if half else 0))

    def run(self, designs: Iterable[Design | None], measure: bool = False) -> None:
        """Run those of `designs` that are new. With `measure`, they count as measurements too."""
        new = [it for it in dict.fromkeys(designs) if it and not self.has(it)]
        batches, half = min(self.size, BATCHES), self._half
        if half:
            half.run(new)
            self.lost |= half.lost
            new = [it for it in new if it not in self.lost]
        for design, run in zip(new, self.evidence.run(new, self._blocks), strict=True):
            if isinstance(run, ModelError) or not np.isfinite(run.rows).all():
                self.lost[design] = run if isinstance(run, ModelError) else None
                continue
            rows, record = run.rows[:, self.columns], run.record
            if half:
                rows, record = np.vstack([half._rows[design], rows]), half.records[design] + record
            deviations = (rows - rows[0]).reshape(batches, -1, rows.shape[1]).mean(axis=1)
            deviations = (deviations - deviations.mean(axis=0)) / np.sqrt(batches * (batches - 1))
            self.values[design] = np.vstack([record.residual[self.columns], deviations]).T
            self._rows[design], self.records[design] = rows, record
            if measure:
                self.evidence.add(design, run)

    def has(self, design: Design) -> bool:
        """Whether `design` was run, with or without success."""
        return design in self.values or design in self.lost


def error(values: Array) -> Array:
    """The standard error of numbers in the form of `CommonSample.values`."""
    return np.sqrt(np.sum(values[..., 1:] ** 2, axis=-1))
