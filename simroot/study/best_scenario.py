"""Ranking and selection: picks a scenario that meets the limits and is within `rtol` of the best.

Scenarios grow through the looks of a group sequential design, each at its own pace. The leader is
the best-looking scenario that is shown to meet the limits. It is picked once a paired confidence
bound shows, for each scenario not ruled out by a limit, that the leader is not worse by more
than `rtol`. Only scenarios that stand in the way of that get more replications.

A wrong pick needs one of few bounds to fail: for each other scenario, the bound against the true
best or on a limit that it breaks, and for the true best, the bound on each limit. They share the
error by Bonferroni's inequality, and each holds at all looks at once.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from statistics import NormalDist

import numpy as np

from simroot.core.budget import OutOfBudget
from simroot.core.options import argument, option
from simroot.core.targets import MET, MISSED, UNCLEAR, Requirement
from simroot.core.weighted_sums import WeightedSum
from simroot.solver.optimize.margins import MARGIN_OF_DEVIATION, MARGIN_OF_LIMIT
from simroot.solver.sequential.looks import FIRST_LOOK, sample_size, threshold
from simroot.stats.estimators import MeanSample, Sample, best_pairing
from simroot.stats.intervals import student_interval, t_quantile
from simroot.study.experiment import Experiment
from simroot.study.sample_size import NEAR_ZERO_AFTER, SampleSizeRule, measure_equally

DEFAULT_RTOL = 0.01
TOO_CLOSE = "too close"

#: The weight of an output in the objective, and its samples in two scenarios.
Term = tuple[float, Sample, Sample]


def joint_risk(confidence: float, scenarios: int) -> float:
    """Bonferroni's share of the error for each end of an output's values and differences."""
    return (1 - confidence) / (2 * (2 * scenarios - 1))


@dataclass(frozen=True)
class Criterion:
    """What is best: the least weighted sum, among the scenarios that meet the limits."""

    cost: WeightedSum
    #: For each scenario, the values of those names in `cost` that are inputs of the model.
    inputs: Sequence[Mapping[str, float]]
    limits: Mapping[str, Requirement]
    #: For each limit, the margin in its output's units, or NaN for the default.
    margins: Mapping[str, float]


class Selection:
    """One run of the procedure. After `run`, the attributes say how it ended."""

    def __init__(
        self, experiment: Experiment, criterion: Criterion, rule: SampleSizeRule, confidence: float
    ) -> None:
        self.rtol = rule.rtol or DEFAULT_RTOL
        self.leader: int | None = None
        #: The scenarios that the leader has not been shown to match.
        self.rivals: list[int] = []
        self._experiment, self._criterion, self._rule = experiment, criterion, rule
        self._confidence = confidence
        size = len(experiment.points)
        self._risk = (1 - confidence) / max(size - 1 + len(criterion.limits), 1)
        # A limit is judged by the interval that is reported, so the table agrees with the pick.
        self._interval_risk = min(self._risk, joint_risk(confidence, size))
        self._looks = [FIRST_LOOK] * size
        self._standings: dict[tuple[int, int], str] = {}
        self._outputs: list[str] = []

    def run(self) -> None:
        """Add replications until a scenario is picked, none is left, or the budget ends."""
        experiment, rule = self._experiment, self._rule
        if rule.replications:
            measure_equally(experiment, rule, self._confidence)
            self._review()
            return
        experiment.extend(dict.fromkeys(range(len(self._looks)), sample_size(FIRST_LOOK)))
        try:
            while wanted := self._review():
                totals = {index: sample_size(self._looks[index] + 1) for index in wanted}
                if max(totals.values()) > rule.most_at_a_point:
                    raise OutOfBudget
                experiment.extend(totals)
                for index in wanted:
                    self._looks[index] += 1
        except OutOfBudget as end:
            limit = option("max_time" if end.of_time else "max_replications")
            experiment.runs.tell(
                f"The run stopped before a scenario could be picked. To go on, raise {limit}, or "
                f"accept a larger {argument('rtol')}.",
                warning=True,
            )

    def interval_confidence(self, *indexes: int) -> float:
        """The level for a reported interval on these scenarios, so that all hold together."""
        return self._level(self._interval_risk, indexes)

    @property
    def pick(self) -> int | None:
        """The leader, if it has no rival left."""
        return None if self.rivals else self.leader

    @property
    def too_close(self) -> list[int]:
        """Scenarios that were passed over for being so near a limit, and that may be better."""
        close = [index for index in range(len(self._looks)) if self._standing(index) == TOO_CLOSE]
        return [it for it in close if self.leader is None or not self._matches(self.leader, it)]

    @property
    def is_near_zero(self) -> bool:
        """Whether the leader's objective is so near zero that `rtol` applies to its spread."""
        return self.leader is not None and self._floor(self.leader) > 0

    def _review(self) -> list[int]:
        """Find the leader and its rivals, and return the scenarios that need another look."""
        # A name that is both an input and an output, such as a stock level, means the output.
        self._outputs = [
            name
            for name in self._criterion.cost.weights
            if all(
                name in it.samples and name not in it.incomplete
                for it in self._experiment.measurements
            )
        ]
        standings = [self._standing(index) for index in range(len(self._looks))]
        safe = [index for index, standing in enumerate(standings) if standing == MET]
        unclear = [index for index, standing in enumerate(standings) if standing == UNCLEAR]
        if not safe:
            self.leader, self.rivals = None, unclear
            return unclear
        self.leader = leader = reduce(self._better, safe)
        self.rivals = [
            it for it in safe + unclear if it != leader and not self._matches(leader, it)
        ]
        # These may take the lead, so it is too soon to spend on the present leader.
        if ahead := [it for it in self.rivals if it in unclear and self._better(leader, it) == it]:
            return ahead
        behind = [it for it in self.rivals if self._looks[it] <= self._looks[leader]]
        needs_leader = any(self._looks[it] >= self._looks[leader] for it in self.rivals)
        return behind + [leader] * needs_leader

    def _standing(self, index: int) -> str:
        key = index, self._experiment.measurements[index].count
        if key not in self._standings:
            found = {self._against_limit(index, name) for name in self._criterion.limits}
            self._standings[key] = next(
                (it for it in (MISSED, TOO_CLOSE, UNCLEAR) if it in found), MET
            )
        return self._standings[key]

    def _against_limit(self, index: int, name: str) -> str:
        measurement, limit = self._experiment.measurements[index], self._criterion.limits[name]
        confidence = self.interval_confidence(index)
        value, low, high = self._sample(index, name).estimate(confidence, robust=True)
        if (verdict := limit.verdict((low, high))) != UNCLEAR:
            return verdict
        margin = self._criterion.margins.get(name, math.nan)
        if math.isnan(margin):
            error = (high - low) / 2 / float(t_quantile(confidence, measurement.count - 1))
            is_share = 0 <= low <= limit.level <= high <= 1
            size = min(limit.level, 1 - limit.level) if is_share else abs(limit.level)
            size = math.inf if not size and low < 0 < high else size  # Zero gives no scale.
            deviation = error * math.sqrt(measurement.count)
            margin = min(MARGIN_OF_LIMIT * size, MARGIN_OF_DEVIATION * deviation)
        most_slack = max(limit.sense * (end - limit.level) for end in (low, high))
        # One that seems far beyond its limit is no close call, and will soon be shown to miss it.
        return TOO_CLOSE if max(most_slack, abs(value - limit.level)) <= margin else UNCLEAR

    def _better(self, one: int, other: int) -> int:
        """Whichever looks better on the replications that both have had; `one` in a tie."""
        first, second = self._costs(one, other, self._terms(one, other))
        return other if second < first else one

    def _matches(self, leader: int, rival: int) -> bool:
        """Whether the leader is shown to be no worse than `rival`, to within `rtol`."""
        confidence, terms = self._level(self._risk, (leader, rival)), self._terms(leader, rival)
        own, other = self._costs(leader, rival, terms)
        scale = 1 + math.copysign(self.rtol, other)
        influences, unseen, reach = np.zeros(self._shared(leader, rival)), 0.0, 0.0
        for weight, one, two in terms:
            if isinstance(one, MeanSample) and isinstance(two, MeanSample):
                influences += weight * (one.influences - scale * two.influences)
                unseen += abs(weight) * one.unseen_difference(two)
            else:  # A percentile has no influences by replication, so its own interval is added.
                change, *ends = one.difference(two, confidence)
                reach += max(weight * (end - change) for end in ends)
        reach += student_interval(0, influences, influences.size, confidence, True, unseen).high
        return own - scale * other + reach <= self._floor(leader)

    def _floor(self, index: int) -> float:
        """What is added to the tolerance where the objective is near zero, and otherwise 0."""
        if self._shared(index) < NEAR_ZERO_AFTER:
            return 0.0
        confidence, terms = self.interval_confidence(index), self._terms(index, index)
        reach = spread = 0.0
        for weight, sample, _ in terms:
            _, low, high = sample.estimate(confidence, robust=True)
            reach += abs(weight) * (high - low)
            spread += abs(weight) * sample.typical_change if isinstance(sample, MeanSample) else 0
        size = abs(self._costs(index, index, terms)[0])
        return self.rtol * (spread - size) if size <= min(reach / 2, spread) else 0.0

    def _costs(self, one: int, other: int, terms: list[Term]) -> tuple[float, float]:
        return (
            self._known_cost(one) + sum(weight * sample.value for weight, sample, _ in terms),
            self._known_cost(other) + sum(weight * sample.value for weight, _, sample in terms),
        )

    def _known_cost(self, index: int) -> float:
        cost, inputs = self._criterion.cost, self._criterion.inputs[index]
        names = [name for name in inputs if name not in self._outputs]
        return cost.constant + sum(cost.weights[name] * inputs[name] for name in names)

    def _terms(self, *pair: int) -> list[Term]:
        """The objective's outputs in two scenarios, on the replications that both have had."""
        count, terms = self._shared(*pair), []
        for name in self._outputs:
            plain = [self._experiment.measurements[index].samples[name] for index in pair]
            chosen = best_pairing(plain, [self._sample(index, name) for index in pair])
            one, other = (it.head(count) if isinstance(it, MeanSample) else it for it in chosen)
            terms.append((self._criterion.cost.weights[name], one, other))
        return terms

    def _sample(self, index: int, name: str) -> Sample:
        sample = self._experiment.measurements[index].controlled(name)
        if math.isnan(sample.value):
            raise ValueError(
                f"Nothing was observed of {name} in scenario number {index + 1}, so it cannot be "
                "ranked. Leave that scenario out, or use another output."
            )
        return sample

    def _shared(self, *indexes: int) -> int:
        return min(self._experiment.measurements[index].count for index in indexes)

    def _level(self, risk: float, indexes: Sequence[int]) -> float:
        """The two-sided level at which each end of an interval fails with a chance of `risk`."""
        if not self._rule.replications:
            look = min(self._looks[index] for index in indexes)
            risk = NormalDist().cdf(-threshold(look, risk))
        return 1 - 2 * min(risk, 0.25)
