"""The data of a result, in the user's names and units. Displays read it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simroot.core.targets import Requirement, read_target

Status = Literal[
    "running", "converged", "budget", "unreachable", "flat", "jump", "mismatch", "interrupted"
]
Interval = tuple[float, float]


class TriedPoint(NamedTuple):
    """What the model gave at one set of parameter values."""

    params: dict[str, float]
    outputs: dict[str, float]
    output_intervals: dict[str, Interval]
    replications: int


@dataclass(frozen=True)
class Details:
    """What only the displays need. It is no part of the public interface."""

    method: str = "bounding-ra"
    seconds: float = 0.0
    points: tuple[TriedPoint, ...] = ()
    #: effects[output][parameter] is the signed share, from -1 to 1, that the parameter has in
    #: moving the output. A parameter that was not seen to move it is left out.
    effects: dict[str, dict[str, float]] = field(default_factory=dict)
    #: The command line or Python call that repeats the run.
    command: str = ""
    #: For each output, the factor by which control variates divided its variance.
    control_gains: dict[str, float] | None = None
    #: What common random numbers and control variates bought, in sentences.
    variance_reduction: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class ResultData:
    """The fields of a `simroot.Result`, without the methods that display it."""

    status: Status
    message: str
    params: dict[str, float]
    intervals: dict[str, Interval]
    tolerance: dict[str, float]
    targets: dict[str, float | str]
    outputs: dict[str, float]
    output_intervals: dict[str, Interval]
    neighbours: dict[str, list[dict[str, Any]]]
    warnings: list[str]
    replications: int
    seed: int
    confidence: float
    history: list[dict[str, float]] = field(repr=False)
    covariance: NDArray[np.float64] = field(repr=False)
    _details: Details = field(default_factory=Details, repr=False)

    @property
    def converged(self) -> bool:
        """Whether every interval is within its tolerance."""
        return self.status == "converged"

    @property
    def x(self) -> NDArray[np.float64]:
        """The values of `params` as an array."""
        return np.array(list(self.params.values()), dtype=float)

    @property
    def half_width(self) -> NDArray[np.float64]:
        """Half the length of each of `intervals`."""
        return np.array([(high - low) / 2 for low, high in self.intervals.values()])

    @property
    def _requirements(self) -> dict[str, Requirement]:
        """`targets` as levels and senses, for the displays."""
        return {name: read_target(name, target) for name, target in self.targets.items()}

    def to_dict(self) -> dict[str, Any]:
        """Everything as strict JSON data, with `None` for what is unknown or infinite."""
        names = [item.name for item in fields(self) if not item.name.startswith("_")]
        return {
            name: plain(getattr(self, name)) for name in [*names, "converged", "x", "half_width"]
        }


def plain(value: Any) -> Any:
    """`value` with only dicts, lists, text, finite Python numbers and `None` in it.

    Any other object, such as a function that a scenario sets, is given as its `repr`.
    """
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {
            key if isinstance(key, str | int) else repr(key): plain(item)
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else repr(value)
