"""Runs a model that draws no random numbers once at each point, instead of many times.

The solver needs no special case: it asks for its usual samples, and gets copies of that one run.
A model can be random in ways that simroot does not see, so the assumption is tested on several
seeds at the start, and again at the answer and its neighbours. If a later run differs, the search
is made again without copies.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simroot.core.arrays import Array
from simroot.errors import ModelError
from simroot.result import Result
from simroot.solver.oracle import Block, Oracle, Request
from simroot.solver.sequential.rare_events import NOISELESS_VALUES
from simroot.stats.moments import OutputRows
from simroot.study.runs import Runs

#: Further seeds that must give the same outputs at the answer, and at each of its neighbours.
CONFIRMING_SEEDS = 4
#: Copies of one run, at most. Later requests at its point are really run, so that a search that
#: cannot finish still ends on its budget.
MOST_COPIES = 10_000


class HiddenNoise(Exception):
    """The solver was given copies of single runs, and the model has proved to be random."""


@dataclass
class SingleRun:
    """The outcome of one replication, its number, and how many replications it has stood for."""

    outcome: OutputRows | ModelError
    number: int
    copies: int = 0

    def copied(self, size: int) -> OutputRows | ModelError:
        self.copies += size
        if isinstance(self.outcome, ModelError):
            return self.outcome
        amounts, weights = self.outcome.amounts[:1], self.outcome.weights
        return OutputRows(
            amounts.repeat(size, 0), None if weights is None else weights[:1].repeat(size, 0)
        )


class NoiselessOracle:
    """Stands between the solver and `oracle`, and steps aside once the model is seen to be random.

    `gets_seed` says that the model is handed a seed or a generator, which it could use unseen.
    """

    def __init__(self, oracle: Oracle, runs: Runs, gets_seed: bool, copying: bool = True) -> None:
        self._oracle, self._runs = oracle, runs
        self._gets_seed, self._copying = gets_seed, copying
        self._points: dict[bytes, SingleRun] = {}
        self._confirmed: set[bytes] = set()

    @property
    def replications(self) -> int:
        return self._oracle.replications

    def __call__(self, requests: Sequence[Request]) -> Sequence[OutputRows | ModelError]:
        if self._runs.drew or not (self._copying and requests):
            return self._run(requests)
        if not self._points:
            (x, block), *rest = requests
            (outcome,) = self._oracle(requests[:1])
            self._copying = _all_alike([outcome])
            if self._copying and not self._runs.drew:
                self._points[x.tobytes()] = SingleRun(outcome, block.first, block.size)
            return [outcome, *self(rest)]
        self._run_new_points(requests)
        runs = [self._points.get(request.x.tobytes()) for request in requests]
        usable = [run if run and run.copies < MOST_COPIES else None for run in runs]
        real = [request for request, run in zip(requests, usable, strict=True) if run is None]
        outcomes = iter(self._run(real))
        return [
            run.copied(request.block.size) if run else next(outcomes)
            for request, run in zip(requests, usable, strict=True)
        ]

    def confirm(self, result: Result) -> None:
        """Run more seeds at the answer and its neighbours. Raises `HiddenNoise` if they differ."""
        if not self._points or result.status == "budget":
            return
        requests = []
        for x in _answer_and_neighbours(result):
            run = self._points.get(x.tobytes())
            if x.tobytes() in self._confirmed or not run and self._runs.drew:
                continue
            size = run.copies if run and self._could_agree_by_chance() else CONFIRMING_SEEDS
            requests.append(Request(x, Block(run.number + 1 if run else 0, size)))
        if any(isinstance(it, OutputRows) and not _all_alike([it]) for it in self._run(requests)):
            raise HiddenNoise
        self._confirmed.update(request.x.tobytes() for request in requests)

    def _run(self, requests: Sequence[Request]) -> Sequence[OutputRows | ModelError]:
        """Really run the requests. Raises `HiddenNoise` if one contradicts a copied run."""
        outcomes = self._oracle(requests) if requests else []
        for request, outcome in zip(requests, outcomes, strict=True):
            if run := self._points.get(request.x.tobytes()):
                both = run.outcome, outcome
                if any(isinstance(each, OutputRows) for each in both) and not _all_alike(both):
                    raise HiddenNoise
        return outcomes

    def _run_new_points(self, requests: Sequence[Request]) -> None:
        """Run one replication at each new point, and keep them if none drew a random number."""
        new: dict[bytes, Request] = {}
        for x, block in requests:
            if x.tobytes() not in self._points:
                new.setdefault(x.tobytes(), Request(x, Block(block.first, 1)))
        outcomes = self._run(list(new.values()))
        if not self._runs.drew:
            for (key, request), outcome in zip(new.items(), outcomes, strict=True):
                self._points[key] = SingleRun(outcome, request.block.first)

    def _could_agree_by_chance(self) -> bool:
        """Whether a few seeds prove little, since an output may be a count or a rare event."""
        outcomes = [run.outcome for run in self._points.values()]
        amounts = np.array([each.amounts[0] for each in outcomes if isinstance(each, OutputRows)])
        return self._gets_seed and any(
            np.unique(column).size < NOISELESS_VALUES or np.all(column == np.round(column))
            for column in amounts.T
        )


def _all_alike(outcomes: Sequence[OutputRows | ModelError]) -> bool:
    """Whether every replication ran, and gave the same amounts and weights."""
    blocks = []
    for outcome in outcomes:
        if isinstance(outcome, ModelError):
            return False
        weights = outcome.weights_or_ones
        blocks.append(np.hstack([outcome.amounts, weights]))
    rows = np.vstack(blocks)
    return bool(np.all(rows == rows[0]))


def _answer_and_neighbours(result: Result) -> list[Array]:
    points = [result.params]
    for name, neighbours in result.neighbours.items():
        points += [result.params | {name: neighbour["value"]} for neighbour in neighbours]
    return [np.array(list(point.values()), dtype=float) for point in points]
