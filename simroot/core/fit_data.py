"""What a fit adds to the data of a result."""

from __future__ import annotations

from dataclasses import dataclass, field

from simroot.core.result_data import Interval, ResultData


@dataclass(frozen=True, eq=False)
class FitData(ResultData):
    """The fields of the result of `simroot.fit`. Its `targets` are the observed values."""

    p_value: float | None = None
    residuals: dict[str, float] = field(default_factory=dict)
    observed_intervals: dict[str, Interval] = field(default_factory=dict)
