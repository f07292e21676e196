"""Finds the sparsity pattern of the Jacobian, and uses it to save probes.

A pattern is a boolean matrix with a row for each output and a column for each parameter. On common
random numbers, an output that a parameter does not affect changes by exactly zero, so group testing
finds the pattern in few probes. Parameters that share no output can then be moved in one probe (the
column colouring of Curtis, Powell and Reid), and independent blocks can be solved side by side.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simroot.core.arrays import Array, Mask
from simroot.solver.linear.probes import Probe, probe
from simroot.solver.oracle import Block
from simroot.solver.sampler import Sampler

Indices = NDArray[np.intp]

#: Stands for the logarithm of zero in `pair_up`. It outweighs any product of floats.
NO_EFFECT = -1e6


class Part(NamedTuple):
    """An independent block of the Jacobian. `parameters[k]` is assigned to `outputs[k]`."""

    parameters: Indices
    outputs: Indices


@dataclass(frozen=True)
class Effects:
    """What moving each parameter did to each output, with the fields of `ProbeChange`."""

    size: Array
    error: Array
    seen: Mask
    agreeing: Array
    #: Noisy outputs that some move left exactly unchanged, so common random numbers hold for them.
    steady: Mask


def colours(pattern: Mask) -> list[Indices]:
    """Groups of parameters that share no output, so that one probe can move a whole group."""
    groups: list[list[int]] = []
    moved = np.zeros((0, len(pattern)), dtype=bool)
    for parameter, column in enumerate(pattern.T):
        free = np.flatnonzero(~moved[:, column].any(1))
        if free.size:
            groups[free[0]].append(parameter)
            moved[free[0]] |= column
        else:
            groups.append([parameter])
            moved = np.vstack([moved, column])
    return [np.array(group) for group in groups]


def pair_up(strength: Array, preference: Array | float = 0.0) -> Indices:
    """Solve the assignment problem: the output of each parameter, for the greatest product.

    `strength` has the size of each effect, or zero where none was seen. A product does not depend
    on units, as scaling a row or a column scales every assignment alike. `preference` is added to
    the logarithms of the strengths.
    """
    if np.all((strength > 0).sum(0) == 1) and np.all((strength > 0).sum(1) == 1):
        return strength.argmax(0)
    from scipy.optimize import linear_sum_assignment

    logs = np.log(strength, out=np.full_like(strength, NO_EFFECT), where=strength > 0)
    return linear_sum_assignment((logs + preference).T, maximize=True)[1]


def split(pattern: Mask, partner: Indices) -> list[Part]:
    """The independent parts of a problem in which parameter j is paired with `partner[j]`."""
    linked = pattern[partner] | pattern[partner].T | np.eye(len(partner), dtype=bool)
    label = np.arange(len(partner))
    while not np.array_equal(label, lowest := np.where(linked, label, len(label)).min(1)):
        label = lowest
    members = (np.flatnonzero(label == name) for name in np.unique(label))
    return [Part(parameters, partner[parameters]) for parameters in members]


def screening_groups(parameters: Indices) -> list[Indices]:
    """Groups for group testing, in which any two parameters are separated at least once.

    For q parameters there are 2·log₂(q) groups, or q if that is about as few.
    """
    bits = (len(parameters) - 1).bit_length()
    if len(parameters) <= 2 * bits + 2:
        return list(parameters[:, None])
    digits = np.arange(len(parameters)) >> np.arange(bits)[:, None] & 1
    return [parameters[row == digit] for row in digits for digit in (0, 1)]


def measure_effects(
    sampler: Sampler, base: Probe, blocks: Sequence[Block], moved: Array
) -> Effects:
    """The effect of taking each parameter alone from `base.x` to `moved`, in few probes.

    A group whose move leaves an output unchanged clears all its members for that output. The
    suspects that remain are then moved in groups that share no output.
    """
    shape = (base.residual.size, base.x.size)
    size, error, agreeing = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    steady = np.zeros(shape[0], dtype=bool)
    suspect = np.tile(moved != base.x, (shape[0], 1))
    measured = ~suspect
    groups = screening_groups(np.flatnonzero(moved != base.x))
    while groups:
        points = [np.where(np.isin(np.arange(shape[1]), group), moved, base.x) for group in groups]
        outcomes = zip(groups, probe(sampler, points, blocks), strict=True)
        changes, halves = [], []
        for group, outcome in outcomes:
            if isinstance(outcome, Probe):
                changes.append((group, outcome.since(base)))
            elif group.size > 1:
                halves += np.array_split(group, 2)
            else:
                suspect[:, group] = False
        for group, change in changes:
            suspect[np.ix_(~change.seen, group)] = False
            steady |= ~change.seen & ~base.moments.constant
        for group, change in changes:
            alone = suspect[:, group] & (suspect[:, group].sum(1) == 1)[:, None]
            rows, members = np.nonzero(alone)
            entries = rows, group[members]
            size[entries], error[entries] = change.size[rows], change.error[rows]
            agreeing[entries], measured[entries] = change.agreeing[rows], True
        left = np.flatnonzero((suspect & ~measured).any(0))
        groups = halves or [left[group] for group in colours(suspect[:, left])]
    return Effects(size, error, suspect, agreeing, steady)
