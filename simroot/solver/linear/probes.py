"""Probes: points run on common random numbers, and the paired differences between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.errors import ModelError
from simroot.solver.oracle import Block
from simroot.solver.sampler import Sampler
from simroot.stats.moments import OutputRows, RunningMoments, ratio_deviations

#: A change this small, relative to the output, is rounding in floating point.
ROUNDING = 1e-13


@dataclass(frozen=True)
class ProbeChange:
    """How the outputs moved from one probe to another."""

    size: Array
    error: Array
    #: Whether anything moved at all. Under common random numbers, False means no effect.
    seen: Mask
    #: The number of replications that moved, if they all moved the same way; otherwise zero.
    agreeing: Array

    def beyond(self, errors: float | Array) -> Mask:
        """Where the change exceeds so many standard errors."""
        return self.seen & (np.abs(self.size) > errors * self.error)


@dataclass(frozen=True)
class Probe:
    """One point of the sample path: the paper's ȳ(x, ω)."""

    x: Array
    moments: RunningMoments
    #: The `residual_rows` of the first block.
    rows: Array
    magnitude: Array

    @property
    def residual(self) -> Array:
        return self.moments.residual

    def since(self, other: Probe) -> ProbeChange:
        """The paired difference from a probe on the same blocks."""
        count, size = self.moments.count, self.residual - other.residual
        noise = ROUNDING * np.maximum(self.magnitude, other.magnitude)
        rows = self.rows - other.rows
        up, down = (rows > noise).sum(0), (rows < -noise).sum(0)
        if len(rows) == count:
            error = rows.std(0, ddof=1) / np.sqrt(count)
        else:
            error = np.hypot(self.moments.error, other.moments.error)
        defined_once = np.isnan(self.residual) != np.isnan(other.residual)
        seen = (up + down > 0) | (np.abs(size) > noise) | defined_once
        return ProbeChange(size, error, seen, np.where(up * down == 0, up + down, 0))


def residual_rows(output_rows: OutputRows, moments: RunningMoments, target: Array) -> Array:
    """Each replication's residual, linearised by the delta method if the output is a ratio."""
    if output_rows.weights is None:
        return output_rows.amounts - target
    ratio = target + moments.residual
    return moments.residual + ratio_deviations(
        output_rows.amounts, output_rows.weights, ratio, moments.weight
    )


def probe(
    sampler: Sampler, points: Sequence[Array], blocks: Sequence[Block]
) -> list[Probe | ModelError]:
    """Run the same blocks at every point, side by side."""
    target = sampler.problem.target
    probes: list[Probe | ModelError] = []
    for x, found in zip(points, sampler.pooled([(x, blocks) for x in points]), strict=True):
        if isinstance(found, ModelError):
            probes.append(found)
        else:
            rows = residual_rows(*found.first, target)
            probes.append(Probe(x, found.moments, rows, np.abs(rows).max(0) + np.abs(target)))
    return probes


def succeeded(outcome: Probe | ModelError) -> Probe:
    """The probe, or else raise the model's failure: for points that cannot be skipped."""
    if isinstance(outcome, ModelError):
        raise outcome
    return outcome
