"""How many replications each point gets: a fixed number, or as many as `rtol` needs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

from simroot.core.budget import OutOfBudget
from simroot.core.names import listed
from simroot.core.options import argument, option
from simroot.core.validation import positive_number, whole_number
from simroot.solver.sequential.looks import FIRST_LOOK, sample_size
from simroot.stats.intervals import Estimate
from simroot.study.experiment import Experiment
from simroot.study.measurement import Measurement

DEFAULT_REPLICATIONS = 100
#: With no `max_replications`, no point gets more than this: calibrate's default for a whole run.
MOST_AT_A_POINT = 100_000
#: An output whose interval still holds zero after this many is within about a tenth of a standard
#: deviation of zero. A share of so small a value would take millions of replications.
NEAR_ZERO_AFTER = 1000
#: Each step goes half the way to the projected need, within these multiples of what has been run.
#: The projection is noisy, and a step that goes too far cannot be taken back.
LEAST_GROWTH, MOST_GROWTH = 1.05, 2


@dataclass(frozen=True)
class SampleSizeRule:
    """A verb's checked `replications`, `rtol` and limits. `replications` is `None` to adapt."""

    replications: int | None
    rtol: float | None
    max_replications: int | None
    has_deadline: bool

    @classmethod
    def checked(cls, arguments: Mapping[str, Any], selecting: bool = False) -> Self:
        """The rule in a verb's arguments. When `selecting` the best, `rtol` is no precision."""
        replications, limit = (
            None if arguments[name] is None else whole_number(argument(name), arguments[name], 1)
            for name in ("replications", "max_replications")
        )
        rtol = arguments["rtol"]
        if rtol is not None and (rtol := positive_number(argument("rtol"), rtol)) >= 1:
            raise ValueError(f"{argument('rtol')} is a share, below 1: for 5%, give 0.05.")
        if replications and rtol and not selecting:
            raise ValueError(
                f"Give {option('replications')} or {option('rtol')}, not both: the first fixes "
                "the number of replications, and the second finds it."
            )
        if not (replications or rtol or selecting):
            replications = DEFAULT_REPLICATIONS
        return cls(replications, rtol, limit, arguments["max_time"] is not None)

    @property
    def is_fixed(self) -> bool:
        """Whether the number of replications is known before the run."""
        return bool(self.replications and not self.max_replications and not self.has_deadline)

    @property
    def most_at_a_point(self) -> int:
        """The replications beyond which no point goes."""
        return self.replications or self.max_replications or MOST_AT_A_POINT

    def total(self, points: int) -> int | None:
        """The replications that `points` will take, where the user has fixed them."""
        return self.replications and self.replications * points


def measure_equally(experiment: Experiment, rule: SampleSizeRule, confidence: float) -> bool:
    """Give all points as many replications as `rule` asks. False if they fall short of it."""
    runs, size = experiment.runs, len(experiment.points)
    count, goal = 0, rule.most_at_a_point if rule.is_fixed else sample_size(FIRST_LOOK)
    if rule.has_deadline:  # Some estimate at every point, however soon the time is up.
        goal = 2
    precision = Precision(experiment, rule, confidence)
    try:
        while goal > count:
            goal = int(min(goal, rule.most_at_a_point, count + runs.replications_left / size))
            if goal <= count:
                raise OutOfBudget
            experiment.extend(dict.fromkeys(range(size), goal))
            count = goal
            need = rule.replications or precision.replications_needed()
            if need > count:
                halfway = max((count + need) / 2, LEAST_GROWTH * count) if rule.rtol else need
                goal = math.ceil(min(halfway, MOST_GROWTH * count))
    except OutOfBudget as end:
        if not count:
            raise
        limit = option("max_time" if end.of_time else "max_replications")
        runs.tell(
            f"The run stopped with at least {count:,} replications{' at each point' * (size > 1)}, "
            f"of about {_rough(need)} needed. The intervals hold, but are wider than was asked. "
            f"To go on, raise {limit}.",
            warning=True,
        )
    return precision.warn() and need <= count


class Precision:
    """Projects the replications that `rtol` needs, leaving out outputs that cannot get there."""

    def __init__(self, experiment: Experiment, rule: SampleSizeRule, confidence: float) -> None:
        self._experiment, self._rule, self._confidence = experiment, rule, confidence
        self._near_zero: dict[str, None] = {}
        self._out_of_reach: dict[str, float] = {}

    def replications_needed(self) -> float:
        """The most that any output needs at any point, by the replications so far."""
        self._near_zero, self._out_of_reach = {}, {}
        measurements = self._experiment.measurements
        noisy = any(each.noisy for each in measurements)
        needs = [need for each in measurements for need in self._needs(each, noisy)]
        return max([sample_size(FIRST_LOOK), *needs])

    def warn(self) -> bool:
        """Name the outputs that were left out. False if one lacked nothing but replications."""
        tell = self._experiment.runs.tell
        if self._near_zero:
            tell(
                f"{argument('rtol')} was not applied where the estimate is zero, or too near zero "
                f"for a share of it to be reached: {listed(list(self._near_zero))}. "
                f"For a narrower interval there, give {option('replications')}.",
                warning=True,
            )
        if self._out_of_reach:
            tell(
                f"{argument('rtol')} was not reached for {listed(list(self._out_of_reach))}, which "
                f"would take about {_rough(max(self._out_of_reach.values()))} replications. "
                f"Raise it, or allow them with {option('max_replications')}.",
                warning=True,
            )
        return not self._out_of_reach

    def _needs(self, measurement: Measurement, noisy: bool) -> Iterator[float]:
        count, monitor = measurement.count, measurement.monitor
        targets = [quantity.name for quantity in monitor.quantities]
        for name in targets or measurement.samples:
            if name in measurement.incomplete or name in monitor.unsteady:
                continue
            sample = measurement.controlled(name)
            value, low, high = estimate = sample.estimate(self._confidence, robust=True)
            need = count * self._shortfall(estimate, abs(value)) ** 2
            if need <= count:
                continue
            # A side output that is always 0, such as a count of lost customers, holds up nothing.
            idle = noisy and not targets and (math.isnan(value) or not value and low == 0)
            least_need = count * self._shortfall(estimate, max(abs(low), abs(high))) ** 2
            if count < NEAR_ZERO_AFTER and not idle:
                yield need
            elif not (low > 0 or high < 0) and not math.isinf(high - low):
                self._near_zero[name] = None
            elif least_need > MOST_AT_A_POINT and not self._rule.max_replications:
                self._out_of_reach[name] = need
            else:
                yield need

    def _shortfall(self, estimate: Estimate, size: float) -> float:
        """The half-width over the one wanted for a value of this size."""
        assert self._rule.rtol
        half_width = (estimate.high - estimate.low) / 2
        if not half_width:
            return 0.0
        known = size > 0 and math.isfinite(half_width)
        return half_width / (self._rule.rtol * size) if known else MOST_GROWTH


def _rough(count: float) -> str:
    return f"{float(f'{count:.2g}'):,.0f}"
