"""What one run of a model gives back, on its way from the adapter to the statistics."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from simroot.core.notices import Notice

#: For each source of random draws, a sum whose mean is exactly zero, and that sum's variance.
Controls = Mapping[str, tuple[float, float]]


class Replication(NamedTuple):
    """The outputs of one run of the model, and what else was observed during it."""

    #: Each output by name: a float, or an array of observations.
    outputs: dict[str, Any]
    notices: tuple[Notice, ...] = ()
    controls: Controls = {}
    #: False only if the model is known to have drawn no random number.
    drew: bool = True

    @property
    def number_count(self) -> int:
        """How many numbers it holds, which is what it takes in memory."""
        return sum(getattr(it, "size", 1) for it in self.outputs.values()) + 2 * len(self.controls)
