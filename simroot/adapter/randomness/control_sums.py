"""Control variates: sums of standardised draws, whose mean is exactly zero.

Whether a draw goes into a sum is settled by what happened before it. Each sum is then a
martingale, and keeps its mean of zero however the model decides when to stop drawing.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from simroot.adapter.randomness.distributions import MOST_CHOICES, Formula, Law

#: A site that is given more different arguments than this computes them, and they do not recur.
MOST_ARGUMENTS = 24
#: With less spread than this beside its mean, a draw's deviation is mostly rounding error.
LEAST_SPREAD = 1e-7
#: Draws are added up in batches, which is quicker. This size bounds the memory that a batch takes.
BATCH = 1000


class _Sum:
    """The deviations from their mean of the draws that have the same arguments."""

    __slots__ = ("batch", "count", "deviation", "mean", "spread", "transform")

    def __init__(self, law: Law) -> None:
        self.mean, self.spread = float(law.mean), math.sqrt(law.variance)
        self.transform = law.transform
        self.deviation, self.count = 0.0, 0
        #: Single draws that are not yet in `deviation` and `count`.
        self.batch: list[Any] = []
        if not LEAST_SPREAD * abs(self.mean) < self.spread < math.inf:
            raise ValueError("The draw is as good as a constant, or is not finite.")

    def add_many(self, draws: Any) -> None:
        """Count a list or an array now, before the model can change it."""
        terms = self.transform(draws) if self.transform else draws
        self.deviation += np.subtract(terms, self.mean, dtype=float).sum()
        self.count += np.size(terms)

    def add_batch(self) -> None:
        terms = map(self.transform, self.batch) if self.transform else self.batch
        self.deviation += math.fsum(terms) - self.mean * len(self.batch)
        self.count += len(self.batch)
        self.batch.clear()

    def take(self) -> tuple[float, int]:
        """The standardised sum and its variance. It then starts again from nothing."""
        self.add_batch()
        part = self.deviation / self.spread, self.count
        self.deviation, self.count = 0.0, 0
        return part


class SiteSums:
    """The sum of all the draws at one call site and, if they differ in law, one for each law.

    The first has a name that no parameter's value changes. A law has a sum of its own from its
    second draw on, and only once the site has shown another law.
    """

    def __init__(self, formula: Formula) -> None:
        self._formula = formula
        self._by_arguments: dict[Any, _Sum | None] = {}
        #: For arguments that are known to give a single draw, the batch that it goes into.
        self._batches: dict[Any, list[Any]] = {}
        self._laws: set[tuple[float, float]] = set()
        #: The standardised draws that are in no law's own sum.
        self._rest, self._rest_count = 0.0, 0

    def add(self, draw: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        """Count what the site's method returned for these arguments."""
        try:
            batch = self._batches[(args, *keywords.items()) if keywords else args]
        except (KeyError, TypeError):
            pass
        else:
            if len(batch) < BATCH:
                batch.append(draw)
                return
        self._add_slowly(draw, args, keywords)

    def _add_slowly(self, draw: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        key: Any = tuple(map(_frozen, args))
        if keywords:
            key = key, *((name, _frozen(it)) for name, it in keywords.items())
        try:
            is_new = key not in self._by_arguments
        except TypeError:
            return
        total = self._new_sum(key, args, keywords) if is_new else self._by_arguments[key]
        if total is None:
            return
        if isinstance(draw, list | np.ndarray):
            total.add_many(draw)
        else:
            total.batch.append(draw)
            if not is_new:
                self._batches[key] = total.batch
            if len(total.batch) > BATCH:
                total.add_batch()
        if is_new:
            self._pool(total)

    def _new_sum(self, key: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> _Sum | None:
        try:
            total = _Sum(self._formula(*args, **keywords))
        except Exception:  # the model's own kind of number, or an option that the formula lacks
            total = None
        if len(self._by_arguments) < MOST_ARGUMENTS:
            if total and (law := (total.mean, total.spread)) not in self._laws:
                if len(self._laws) == 1:
                    self._pool(*filter(None, self._by_arguments.values()))
                self._laws.add(law)
            self._by_arguments[key] = total
        return total

    def _pool(self, *totals: _Sum) -> None:
        for total in totals:
            value, count = total.take()
            self._rest += value
            self._rest_count += count

    def parts(self) -> Iterator[tuple[str, float, int]]:
        """Take the parts of each sum: its suffix to the site's name, a value and its variance."""
        yield "", self._rest, self._rest_count
        for total in filter(None, self._by_arguments.values()):
            part = total.take()
            yield "", *part
            if len(self._laws) > 1:
                yield f" ({total.mean:.6g} ± {total.spread:.6g})", *part


def _frozen(argument: Any) -> Any:
    """A short list or vector as a tuple, which can be a key."""
    if isinstance(argument, np.ndarray) and not argument.ndim:  # as SciPy passes a number
        return argument.item()
    if isinstance(argument, list | np.ndarray) and len(argument) <= MOST_CHOICES:
        return tuple(argument)
    return argument
