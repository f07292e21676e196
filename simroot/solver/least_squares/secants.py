"""Replications at a centre, and central differences around it on common random numbers."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from itertools import islice
from operator import add
from typing import NamedTuple

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.errors import ModelError
from simroot.solver.linear.probes import ROUNDING, residual_rows
from simroot.solver.linear.stencil import BOUND_MARGIN, CRAMPED
from simroot.solver.oracle import Request
from simroot.solver.sampler import Sampler, Work
from simroot.stats.moments import OutputRows


class PointSample(NamedTuple):
    """The replications at one point."""

    x: Array
    #: A residual for each replication and figure. The column of an undefined figure is NaN.
    rows: Array
    #: Whether each replication observed anything for each figure.
    seen: Mask

    @property
    def residual(self) -> Array:
        return self.rows.mean(0)


class Axis(NamedTuple):
    """Half of the line between two vertices. Beside a bound it starts at the centre."""

    half: Array
    one_sided: bool


class Secant(NamedTuple):
    """Half the first and half the second difference along an axis, for each replication."""

    half: Array
    rises: Array
    bends: Array


def principal_axes(
    information: Array, signal: float, span: Array, below: Array, above: Array
) -> list[Axis]:
    """Axes along which the figures move by `signal` standard errors, but within `span`.

    They are the eigenvectors of the `information` matrix JᵀWJ, so a combination of parameters that
    the data hardly sees gets a long axis of its own, where its small effect stands out from noise.
    A parameter that is cramped by the room `below` or `above` it moves alone, and inward.
    """
    alone = np.minimum(span, signal / np.sqrt(np.diag(information)))
    room = BOUND_MARGIN * np.minimum(below, above)
    cramped = room < CRAMPED * alone
    inward = np.minimum(alone, BOUND_MARGIN * np.maximum(below, above) / 2)
    moves = np.diag(np.where(above >= below, inward, -inward))
    cap = np.minimum(span, room)[~cramped]
    strengths, directions = np.linalg.eigh(information[~cramped][:, ~cramped] * np.outer(cap, cap))
    lengths = 1 / np.sqrt(np.maximum(strengths / signal**2, 1))
    moves[np.ix_(~cramped, ~cramped)] = (directions * lengths).T * cap
    return list(map(Axis, moves, cramped))


def sample_points(sampler: Sampler, work: Work) -> list[PointSample | ModelError]:
    """Run each point's blocks, side by side. A point fails if any of its blocks does."""
    outcomes = sampler.output_rows([Request(x, block) for x, blocks in work for block in blocks])
    samples: list[PointSample | ModelError] = []
    for x, blocks in work:
        found = list(islice(outcomes, len(blocks)))
        done = [each for each in found if not isinstance(each, ModelError)]
        if len(done) < len(found):
            samples.append(next(each for each in found if isinstance(each, ModelError)))
            continue
        amounts = np.vstack([output_rows.amounts for output_rows, _ in done])
        weights = np.vstack([it.weights_or_ones for it, _ in done])
        moments = reduce(add, [moments for _, moments in done])
        rows = residual_rows(OutputRows(amounts, weights), moments, sampler.problem.target)
        samples.append(PointSample(x, rows, (weights != 0) | (amounts != 0)))
    return samples


def run_secants(
    sampler: Sampler, x: Array, axes: Sequence[Axis], sizes: Sequence[int], total: int
) -> tuple[PointSample | ModelError, list[Secant | ModelError]]:
    """Run `total` replications at `x`, of which each axis repeats its own share at two vertices.

    No two axes share random numbers, so their errors are independent.
    """
    shares = [sampler.fresh(size) for size in sizes]
    rest = sampler.fresh(max(total - sum(sizes), 0))
    work = [(x, [block for blocks in [*shares, rest] for block in blocks])]
    for (half, one_sided), blocks in zip(axes, shares, strict=True):
        steps = (1, 2) if one_sided else (-1, 1)
        work += [(sampler.problem.clip(x + step * half), blocks) for step in steps]
    centre, *vertices = sample_points(sampler, work)
    if isinstance(centre, ModelError):
        return centre, []
    at_centre = np.split(centre.rows, np.cumsum(sizes))
    pairs = zip(axes, at_centre, vertices[::2], vertices[1::2], strict=False)
    return centre, [_secant(*pair, sampler.problem.target) for pair in pairs]


def _secant(
    axis: Axis,
    centre: Array,
    near: PointSample | ModelError,
    far: PointSample | ModelError,
    target: Array,
) -> Secant | ModelError:
    if isinstance(near, ModelError):
        return near
    if isinstance(far, ModelError):
        return far
    first, middle = (centre, near.rows) if axis.one_sided else (near.rows, centre)
    rounding = ROUNDING * (np.abs(middle) + np.abs(target))
    rises, bends = (far.rows - first) / 2, (far.rows + first) / 2 - middle
    return Secant(axis.half, *(np.where(np.abs(it) > rounding, it, 0.0) for it in (rises, bends)))
