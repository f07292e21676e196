"""Assigns an output to each real parameter, from the effects that probes show.

Parameters take growing steps, up and down in turn, until the assignment with the greatest product
of effects gives each an output that it clearly moves. The sample doubles while changes cannot be
told from noise.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.solver.linear.probes import probe, succeeded
from simroot.solver.linear.structure import Effects, Indices, measure_effects, pair_up
from simroot.solver.roots.search.step_sizes import StepSizes
from simroot.solver.sampler import Sampler
from simroot.stats.intervals import t_quantile

#: Steps on each side, the last of which is 350,000 times the first.
STEPS = 10
#: While outputs change by what may be noise, the sample doubles up to this size.
NOISY_SIZE = 32
#: Where most changes are mere noise, so many replications are needed to tell them from effects.
SCRAMBLED_SIZE = 16
#: So many replications moving the same way, and none the other, are no accident (1 in 128).
AGREEING = 8


@dataclass(frozen=True)
class TargetAssignment:
    """The structure of a problem, as seen from one point."""

    changed: Mask  # the output changed, if only by noise
    clear: Mask  # it changed by more than noise
    partner: Indices  # the output of each parameter
    step: Array  # a move of each parameter that had an effect
    size: int  # the replications that it took to see this

    @property
    def coupled(self) -> bool:
        """Whether any output is clearly moved by more than one parameter, or the reverse."""
        return bool(max(self.clear.sum(0).max(), self.clear.sum(1).max()) > 1)

    @property
    def scrambled(self) -> bool:
        """Whether most changes are mere noise, as with one generator for the whole model."""
        return bool(self.changed.all() and self.clear.mean() <= 0.5)


def assign_targets(sampler: Sampler, x: Array, step: Array, size: int) -> TargetAssignment:
    """Move the parameters further and further, until each has an output of its own."""
    count, problem = x.size, sampler.problem
    changed, clear = np.zeros((2, count, count), dtype=bool)
    strength, found_step = np.zeros((count, count)), step.copy()
    partner, to_move = np.arange(count), np.ones(count, dtype=bool)
    if count == 1:
        return TargetAssignment(~changed, ~clear, partner, found_step, size)
    sides = [
        [StepSizes(*steps) for steps in zip(x, sign * step, bounds, strict=True)]
        for sign, bounds in ((1, problem.high), (-1, problem.low))
    ]
    base, blocks = None, sampler.fresh(size)
    for look, sequences in enumerate(sides * STEPS, start=1):
        moved = x.copy()
        for j in np.flatnonzero(to_move):
            if not sequences[j].ended:
                moved[j] = sequences[j].outermost = sequences[j].next()
        if np.array_equal(moved, x):
            continue
        base = base or succeeded(probe(sampler, [x], blocks)[0])
        effects = measure_effects(sampler, base, blocks, moved)
        plain = _beyond_noise(effects, size, look)
        if size < SCRAMBLED_SIZE and not effects.steady.any() and _mostly_noise(effects):
            return assign_targets(sampler, x, step, SCRAMBLED_SIZE)
        first = plain.any(0) & ~clear.any(0)
        found_step[first] = np.abs(moved - x)[first]
        # An output that becomes defined, or undefined, has changed by an unknown amount.
        sizes = np.nan_to_num(np.abs(effects.size), nan=1.0)
        per_step = sizes / np.where(moved == x, 1, np.abs(moved - x))
        strength = np.maximum(strength, plain * np.maximum(per_step, 1e-300))
        changed |= effects.seen
        clear |= plain
        partner = pair_up(strength)
        unpaired = ~clear[partner, np.arange(count)]
        if not unpaired.any():
            break
        to_move = unpaired | clear[clear[:, unpaired].any(1)].any(0)
        if (effects.seen & ~plain)[:, unpaired].any() and size < NOISY_SIZE:
            size *= 2
            base, blocks = None, sampler.fresh(size)
    changed[partner, np.arange(count)] = True
    return TargetAssignment(changed, clear, partner, found_step, size)


def _mostly_noise(effects: Effects) -> bool:
    """Whether replications disagree on the direction of most effects."""
    return bool((effects.seen & (effects.agreeing == 0)).sum() > 0.3 * effects.seen.sum())


def _beyond_noise(effects: Effects, size: int, look: int) -> Mask:
    """The effects that pass a Bonferroni-corrected t-test or a sign test."""
    errors = t_quantile(1 - 0.05 / len(effects.size) / look**2, size - 1)
    unlikely = ~(np.abs(effects.size) <= errors * effects.error) | (effects.agreeing >= AGREEING)
    in_step = effects.steady[:, None] & (effects.agreeing > 0)
    return effects.seen & (unlikely | in_step)
