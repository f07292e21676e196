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
_SCALARS = (float, int, np.integer)


class _Sum:
    """The deviations from their mean of the draws that have the same arguments."""

    __slots__ = ("count", "deviation", "mean", "spread", "transform")

    def __init__(self, law: Law) -> None:
        self.mean, self.spread = float(law.mean), math.sqrt(law.variance)
        self.transform = law.transform
        self.deviation, self.count = 0.0, 0
        if not LEAST_SPREAD * abs(self.mean) < self.spread < math.inf:
            raise ValueError("The draw is as good as a constant, or is not finite.")


class SiteSums:
    """The sum of all the draws at one call site and, if they differ in law, one for each law.

    The first has a name that no parameter's value changes. A law has a sum of its own from its
    second draw on, and only once the site has shown another law.
    """

    def __init__(self, formula: Formula) -> None:
        self._formula = formula
        self._by_arguments: dict[Any, _Sum | None] = {}
        self._laws: set[tuple[float, float]] = set()
        #: The standardised draws that are in no law's own sum.
        self._rest, self._rest_count = 0.0, 0

    def add(self, draw: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        """Count what the site's method returned for these arguments."""
        try:
            total = self._by_arguments[(args, *keywords.items()) if keywords else args]
            is_new = False
        except (KeyError, TypeError):
            total, is_new = self._sum_for(args, keywords)
        if total is None:
            return
        if total.transform:
            draw = total.transform(draw)
        if isinstance(draw, _SCALARS):
            total.deviation += draw - total.mean
            total.count += 1
        else:
            total.deviation += np.subtract(draw, total.mean, dtype=float).sum()
            total.count += np.size(draw)
        if is_new:
            self._pool(total)

    def _sum_for(self, args: tuple[Any, ...], keywords: dict[str, Any]) -> tuple[_Sum | None, bool]:
        """The sum for arguments that are new or hold a list, and whether they are new."""
        try:
            key: Any = tuple(map(_frozen, args))
            key = (
                (key, *((name, _frozen(it)) for name, it in keywords.items())) if keywords else key
            )
            if key in self._by_arguments:
                return self._by_arguments[key], False
        except TypeError:
            return None, False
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
        return total, True

    def _pool(self, *totals: _Sum) -> None:
        for total in totals:
            self._rest += total.deviation / total.spread
            self._rest_count += total.count
            total.deviation, total.count = 0.0, 0

    def parts(self) -> Iterator[tuple[str, float, int]]:
        """The parts of each sum: its suffix to the site's name, a value and its variance."""
        yield "", self._rest, self._rest_count
        for total in filter(None, self._by_arguments.values()):
            part = total.deviation / total.spread, total.count
            yield "", *part
            if len(self._laws) > 1:
                yield f" ({total.mean:.6g} ± {total.spread:.6g})", *part


def _frozen(argument: Any) -> Any:
    """A short list or vector as a tuple, which can be a key."""
    if isinstance(argument, list | np.ndarray) and len(argument) <= MOST_CHOICES:
        return tuple(argument)
    return argument
