"""The data that `evaluate`, `sweep` and `simroot check` give back. Displays read it."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any, Literal, TypedDict

from simroot.core.result_data import Details, Interval, plain
from simroot.core.targets import Requirement, read_target

Repeatability = Literal["repeats", "repeats when reloaded", "does not repeat"]


@dataclass(frozen=True)
class Summary:
    """What every summary has besides its figures."""

    warnings: list[str] = field(kw_only=True)
    seed: int = field(kw_only=True)
    confidence: float = field(kw_only=True)
    _details: Details = field(kw_only=True, default_factory=Details, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Everything as strict JSON data, with `None` for what is unknown or infinite."""
        figures_first = sorted(fields(self), key=lambda item: item.kw_only is True)
        names = [item.name for item in figures_first if not item.name.startswith("_")]
        return {name: plain(getattr(self, name)) for name in names}


@dataclass(frozen=True)
class EvaluationData(Summary):
    """The fields of an `Evaluation`, without the methods that display it."""

    params: dict[str, float]
    outputs: dict[str, float]
    output_intervals: dict[str, Interval]
    #: The replications that the figures rest on.
    replications: int
    #: `None` in a pickle from before this field existed.
    targets: dict[str, float | str] | None = None
    #: False if a limit on replications or time ended the run early.
    converged: bool = True


class Row(TypedDict):
    """One point of a sweep. Differences are against the row before, and empty in the first."""

    params: dict[str, Any]
    outputs: dict[str, float]
    output_intervals: dict[str, Interval]
    differences: dict[str, float]
    difference_intervals: dict[str, Interval]


@dataclass(frozen=True)
class SweepData(Summary):
    """The fields of a `Sweep`, without the methods that display it."""

    #: The parameters that vary. A row's `params` also holds those that do not.
    over: list[str]
    rows: list[Row]
    targets: dict[str, float | str]
    #: The replications that each row rests on.
    replications: int
    #: False if a limit on replications or time ended the run early.
    converged: bool = True

    @property
    def _requirements(self) -> dict[str, Requirement]:
        """`targets` as levels and senses, for the displays."""
        return {name: read_target(name, target) for name, target in self.targets.items()}


class ScenarioRow(Row):
    """One scenario of a comparison. Differences are against the first, and empty in the first."""

    name: str
    #: The differences as percentages of the first scenario's value.
    percent_differences: dict[str, float]
    percent_difference_intervals: dict[str, Interval]
    #: "met", "missed" or "unclear" for the limits together, or `None` if there are none.
    verdict: str | None
    replications: int


@dataclass(frozen=True)
class ComparisonData(SweepData):
    """The fields of a `Comparison`. Its `replications` are the most that any scenario had."""

    rows: list[ScenarioRow]  # type: ignore[assignment]
    total_replications: int = field(kw_only=True)
    #: The scenario that was picked, or `None` if none was asked for or could be.
    best: str | None = field(kw_only=True)
    #: What was found, with a sentence on each line.
    message: str = field(kw_only=True)


class WarmUp(TypedDict):
    """What a list of observations shows when it is averaged over replications, in order."""

    #: How many to discard from the start. It is 0 where the list is not steady.
    observations: int
    #: False if its mean still moves at the end, and `None` if there was too little to judge by.
    steady: bool | None


class Synchronization(TypedDict):
    """The share of a difference's variance that pairing removes, when one parameter moves."""

    parameter: str
    #: By output: with synchronised random numbers, and with only the seed shared.
    variance_removed: dict[str, float]
    without: dict[str, float]


@dataclass(frozen=True)
class Check(Summary):
    """The findings of `simroot check`, from a short pilot run of the model."""

    #: The parameters to calibrate, at their starts.
    params: dict[str, float]
    #: Other names that could be parameters, with their present values.
    candidates: dict[str, float]
    targets: dict[str, float | str]
    #: The targets' expressions and every other numeric output, at the start.
    outputs: dict[str, float]
    output_intervals: dict[str, Interval]
    repeatability: Repeatability
    #: Where the model sets seeds itself, with file and line, and what follows from that.
    constant_seeds: list[str]
    seconds_per_replication: float
    #: effects[output][parameter] is the output's change for each unit of the parameter. A
    #: parameter that was not seen to move the output, beyond noise, is left out.
    effects: dict[str, dict[str, float]]
    #: For each output that moved, the share of the variance of a difference between two
    #: parameter values that common random numbers remove, from 0 to 1.
    variance_removed: dict[str, float]
    #: The rough cost of calibrating, or `None` where the trial cannot tell.
    likely_replications: int | None
    likely_seconds: float | None
    #: What to do next, and why a figure is missing.
    notes: list[str]
    #: Every model run of the trial.
    replications: int
    #: A trial with and without synchronisation, or `None` if none was made.
    synchronization: Synchronization | None = field(default=None, kw_only=True)
    #: The draws that got other numbers when a parameter moved, each with its file and line.
    #: This and `control_gains` are `None` with control variates off.
    out_of_step: list[str] | None = field(default=None, kw_only=True)
    #: For each noisy output, the factor by which control variates divided its variance.
    control_gains: dict[str, float] | None = field(default=None, kw_only=True)
    #: For each output that is a list of observations.
    warm_up: dict[str, WarmUp] = field(default_factory=dict, kw_only=True)
    #: A command that calibrates the model, to be edited. Only the command line fills it in.
    next_command: str = field(default="", kw_only=True)
