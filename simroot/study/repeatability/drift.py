"""For a model that cannot be repeated: are its replications at least independent?"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from simroot.core.targets import Outputs

#: Standard errors by which turns must fall short; chance does so once in 3 million looks.
EVIDENCE = 5.0


class Drift:
    """The turning-point test, which assumes no distribution.

    Of three different, independent values, the middle one is a peak or a trough two times in
    three. An output that builds on earlier replications, like a running mean, turns less often.
    """

    def __init__(self, names: Iterable[str]) -> None:
        self._names = sorted(names)
        self._triples: Counter[str] = Counter()
        self._turns: Counter[str] = Counter()

    def add(self, replications: Sequence[Outputs]) -> str | None:
        """Take in consecutive replications at one point, and name an output that drifts."""
        for name in self._names:
            steps = np.sign(
                np.diff([_level(outputs.get(name, math.nan)) for outputs in replications])
            )
            bends = steps[:-1] * steps[1:]
            self._triples[name] += int(np.sum(np.abs(bends) == 1))
            self._turns[name] += int(np.sum(bends == -1))
            triples = self._triples[name]
            if 2 / 3 * triples - self._turns[name] > EVIDENCE * math.sqrt(2 / 9 * triples):
                return name
        return None


def _level(value: float | np.ndarray) -> float:
    return float(np.mean(value)) if np.size(value) else math.nan
