"""The data of an answer of `optimize`."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from simroot.core.result_data import Interval, ResultData
from simroot.core.weighted_sums import Objective

#: Why a runner-up lost.
MISSES, TOO_CLOSE, WITHIN_RTOL, WORSE = (
    "misses a limit",
    "too close to call",
    "within rtol",
    "worse",
)


@dataclass(frozen=True, eq=False)
class OptimumData(ResultData):
    """The fields that `optimize` adds to a result."""

    objective: float = math.nan
    objective_interval: Interval = (math.nan, math.nan)
    safe: bool = False
    slack: dict[str, float] = field(default_factory=dict)
    alternatives: list[dict[str, Any]] = field(default_factory=list, repr=False)
    savings: dict[str, dict[str, float]] = field(default_factory=dict, repr=False)
    #: The objective as it was asked for, with a weight for each parameter and output.
    _formula: Objective = field(default_factory=lambda: Objective({}), repr=False)
