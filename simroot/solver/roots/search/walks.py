"""Runs the searches of independent blocks side by side, so that they share their probes.

Each search is a generator, called a walk. It yields the moves that it wants run, and is sent a
probe for each. The moves of different blocks are merged into one point.
"""

from __future__ import annotations

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from simroot.core.arrays import Array
from simroot.errors import ModelError
from simroot.solver.linear.probes import Probe, probe
from simroot.solver.linear.structure import Indices
from simroot.solver.oracle import Block
from simroot.solver.problem import Problem, StoppingRule
from simroot.solver.sampler import Sampler
from simroot.solver.solution import Solution

Outcome = TypeVar("Outcome")
Move = dict[int, float]  # new values of some parameters
Walk = Generator[list[Move], list[Probe | ModelError], Outcome]


@dataclass
class Position:
    """The current point, step sizes and Jacobian. Each walk changes only its own entries."""

    problem: Problem
    rule: StoppingRule
    x: Array
    step: Array
    jacobian: Array

    def settled(self, at: Probe, outputs: Indices | int, parameters: Indices | int) -> bool:
        """Whether outputs are on target to within noise, or a small part of the tolerance."""
        tolerance = self.rule.tolerance(self.x)[parameters]
        slack = np.abs(self.jacobian[outputs, parameters]) * tolerance / 64
        return bool(
            np.all(np.abs(at.residual[outputs]) <= np.maximum(at.moments.error[outputs], slack))
        )


def walk_together(
    walks: Sequence[Walk[Outcome]], position: Position, sampler: Sampler, blocks: Sequence[Block]
) -> Generator[Solution, None, list[Outcome]]:
    """Take one step of every walk in the same probes, yielding the best guess after each."""
    outcomes: dict[int, Outcome] = {}
    answers: dict[int, list[Probe | ModelError]] = {index: [] for index in range(len(walks))}
    while answers:
        wanted: dict[int, list[Move]] = {}
        for index, answer in answers.items():
            try:
                wanted[index] = walks[index].send(answer) if answer else next(walks[index])
            except StopIteration as stop:
                outcomes[index] = stop.value
        layers = [
            {index: moves[depth] for index, moves in wanted.items() if depth < len(moves)}
            for depth in range(max(map(len, wanted.values()), default=0))
        ]
        found = _run_merged(layers, position.x, sampler, blocks)
        answers = {index: [layer[index] for layer in found if index in layer] for index in wanted}
        if wanted:
            yield Solution.unknown(position.problem, position.rule, position.x.copy())
    return [outcomes[index] for index in range(len(walks))]


def _run_merged(
    layers: Sequence[dict[int, Move]], x: Array, sampler: Sampler, blocks: Sequence[Block]
) -> list[dict[int, Probe | ModelError]]:
    """Make all the moves of a layer in one probe; after a failure, find out whose move it was."""
    points = []
    for layer in layers:
        point = x.copy()
        for move in layer.values():
            point[list(move)] = list(move.values())
        points.append(sampler.problem.clip(point))
    results = []
    for layer, outcome in zip(layers, probe(sampler, points, blocks), strict=True):
        if isinstance(outcome, ModelError) and len(layer) > 1:
            moves = list(layer.items())
            first, second = _run_merged([dict(moves[::2]), dict(moves[1::2])], x, sampler, blocks)
            results.append(first | second)
        else:
            results.append(dict.fromkeys(layer, outcome))
    return results
