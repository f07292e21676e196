"""Says how far a run has come and how long it still needs, by the 1/√n law."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from simroot.core.optimum_data import OptimumData
from simroot.core.result_data import ResultData
from simroot.display.digits import counted, duration, number, rounded
from simroot.display.text import one_line


class ProgressSummary(NamedTuple):
    """The progress of a run, in words."""

    #: The share of the replications needed that is done, or `None` while that is unknown.
    share: float | None
    replications: str
    time: str
    #: The estimate that is furthest from the precision wanted, since it sets the time left.
    estimate: str
    precision: str

    def __str__(self) -> str:
        return "; ".join(
            filter(None, [self.estimate, self.precision, self.replications, self.time])
        )


@dataclass
class Forecast:
    """What is known of a run in progress. `total` is for one whose length is fixed."""

    total: int | None = None
    max_replications: int | None = None
    max_time: float | None = None
    latest: ResultData | None = None
    # The pace is measured over the later part of the run, so as to forget the start of the workers
    # and replications that came from a checkpoint. Each mark is (seconds, replications).
    _older_mark: tuple[float, int] = (0.0, 0)
    _newer_mark: tuple[float, int] = (0.0, 0)

    def standing(self, done: int, seconds: float) -> ProgressSummary:
        """Where the run stands with `done` replications finished after `seconds`."""
        needed, estimate, precision = self.total or math.inf, "", ""
        if isinstance(result := self.latest, OptimumData):  # a search has no known length
            estimate = f"objective {number(result.objective)}"
            precision = "the best safe design so far" if result.safe else "no safe design yet"
        elif result:
            name = max(result.params, key=lambda name: _shortfall(result, name))
            search = _search_cost(result, name)
            needed = search + (result.replications - search) * _shortfall(result, name)
            estimate, precision = _estimate(result, name), _precision(result, name)
        replications = counted(done, "replication")
        if self.total:
            replications = f"{min(done, self.total):,} of {counted(self.total, 'replication')}"
        pace = self._pace(done, seconds)
        if not math.isfinite(needed) or not pace:
            return ProgressSummary(
                None, replications, f"{duration(seconds)} so far", estimate, precision
            )
        allowed = self.max_replications or math.inf
        if self.max_time:
            allowed = min(allowed, done + (self.max_time - seconds) / pace)
        end = min(needed, allowed)
        time = f"about {duration(max(round((end - done) * pace), 1))} left"
        if end <= done:
            time = "finishing"
        elif allowed < needed:
            time += " in the budget"
        return ProgressSummary(done / max(end, done), replications, time, estimate, precision)

    def _pace(self, done: int, seconds: float) -> float:
        """Seconds per replication, or 0 before any has finished."""
        if seconds >= 2 * self._newer_mark[0] and done > self._newer_mark[1]:
            self._older_mark, self._newer_mark = self._newer_mark, (seconds, done)
        since, before = self._older_mark
        return (seconds - since) / (done - before) if done > before else 0.0


def _shortfall(result: ResultData, name: str) -> float:
    """By what factor the replications must grow to settle a parameter; infinite if unknown."""
    low, high = result.intervals[name]
    if isinstance(result.params[name], int):
        return 1.0 if low == high else _closest_call(result, name)
    return _growth((high - low) / 2, result.tolerance[name])


def _search_cost(result: ResultData, name: str) -> float:
    """The replications that bought no precision, and which the 1/√n law must not multiply.

    By that law 1 / half-width² is a straight line in the replications. This is where the line
    starts, drawn back through the last iteration that had at most half of today's precision.
    """
    low, high = result.intervals[name]
    if isinstance(result.params[name], int) or not 0 < high - low < math.inf:
        return 0.0
    for step in reversed(result.history):
        share = _growth((high - low) / 2, step[f"half_width.{name}"])
        if share <= 0.5 and step["replications"] < result.replications:
            since = result.replications - step["replications"]
            return max(result.replications - since / (1 - share), 0.0)
    return 0.0


def _closest_call(result: ResultData, name: str) -> float:
    """An integer is settled once it clearly meets every target, and its neighbour misses one."""
    low, high = result.intervals[name]
    targets = result._requirements
    if not high - low <= 1 or not all(target.sense for target in targets.values()):
        return math.inf

    def growths(place: Mapping[str, Any], side: int) -> Iterator[float]:
        for output, (level, sense) in targets.items():
            low, high = place["output_intervals"][output]
            yield _growth((high - low) / 2, side * sense * (place["outputs"][output] - level))

    beside = [min(growths(neighbour, -1)) for neighbour in result.neighbours.get(name, [])]
    return max([*growths(vars(result), +1), *beside])


def _growth(half_width: float, wanted: float) -> float:
    """The 1/√n law: half the width takes four times the replications."""
    if not wanted > 0 or math.isnan(half_width):
        return math.inf
    return (half_width / wanted) * (half_width / wanted)


def _estimate(result: ResultData, name: str) -> str:
    value = rounded(result.params[name], result.intervals[name]).value
    among = f" (least precise of {len(result.params)})" if len(result.params) > 1 else ""
    return f"{one_line(name)} = {value}{among}"


def _precision(result: ResultData, name: str) -> str:
    low, high = result.intervals[name]
    if not math.isfinite(high - low):
        return "searching"
    if isinstance(result.params[name], int):
        return "settled" if low == high else f"narrowed to {number(low)} to {number(high)}"
    return f"±{number((high - low) / 2, 2)} reached, ±{number(result.tolerance[name], 2)} wanted"
