"""One run of `compare`: measures the scenarios, and sums them up with simultaneous intervals."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any

from simroot.core.names import UnknownName
from simroot.core.options import argument, option
from simroot.core.parameters import as_dict, flatten
from simroot.core.summary_data import ScenarioRow
from simroot.core.targets import MET, MISSED, UNCLEAR, read_target
from simroot.core.validation import confidence_level
from simroot.core.weighted_sums import Objective, read_objective
from simroot.display.comparison_view import difference_sentences, limit_sentences, quoted
from simroot.display.digits import percent
from simroot.solver.problem import read_margins
from simroot.stats.intervals import Estimate
from simroot.study.best_scenario import Criterion, Selection, joint_risk
from simroot.study.experiment import Experiment
from simroot.study.measurement import published
from simroot.study.sample_size import SampleSizeRule, measure_equally
from simroot.study.scenarios import Scenarios
from simroot.study.session import Session
from simroot.study.tabulation import as_row
from simroot.summaries import Comparison


class ComparisonRun:
    """Making one checks the arguments and binds the scenarios. `result` runs the model."""

    def __init__(self, session: Session) -> None:
        given, self._session = session.arguments, session
        self._objective = objective = read_objective(given["minimize"], given["maximize"])
        self._rule = SampleSizeRule.checked(given, selecting=objective is not None)
        self._confidence = confidence_level(given["confidence"])
        self._scenarios = scenarios = Scenarios(session, given["scenarios"])
        self._targets = {name: read_target(name, it) for name, it in scenarios.targets.items()}
        self._limits = {name: target for name, target in self._targets.items() if target.sense}
        names = list(objective.weights) if objective else []
        self._outputs = [name for name in names if name not in scenarios.inputs]
        # As targets, the objective's outputs are resolved, and must be finite and repeatable.
        added = {name: 0 for name in self._outputs if name not in self._targets}
        self._measured = as_dict("targets", given["targets"]) | added
        self._experiment = Experiment(session, scenarios.bind(self._measured))
        self._criterion = objective and self._read_criterion(objective, given["margin"])

    def result(self) -> Comparison:
        """Run the scenarios."""
        experiment, rule, scenarios = self._experiment, self._rule, self._scenarios
        selection = None
        try:
            with experiment.running(rule.total(len(scenarios.names)), rule.max_replications):
                if self._criterion:
                    selection = experiment.audited(self._select)
                    converged = selection.pick is not None
                else:
                    converged = experiment.audited(self._measure)
                scenarios.warn_of_idle_values(experiment, self._measured)
        except UnknownName as error:
            if error.name in self._outputs and error.name in scenarios.defaults:
                error.hint = f"To count the model's input, give its value in {option('fixed')}."
            raise
        level = selection.interval_confidence if selection else lambda *_: self._joint_confidence
        baseline = experiment.measurements[0].estimates(level(0), robust=True)
        rows = [self._row(index, level, baseline) for index in range(len(scenarios.names))]
        sentences = [
            *(self._pick_sentences(selection) if selection else []),
            *difference_sentences(rows, [*self._outputs, *self._targets]),
            *limit_sentences(rows),
        ]
        return Comparison(
            scenarios.varied,
            rows,
            {name: target.written for name, target in self._targets.items()},
            max(row["replications"] for row in rows),
            converged,
            total_replications=sum(row["replications"] for row in rows),
            best=None if not selection or selection.pick is None else rows[selection.pick]["name"],
            message="\n".join(sentences),
            warnings=experiment.runs.warnings,
            seed=self._session.seed,
            confidence=self._confidence,
            _details=self._session.details(experiment.details),
        )

    @property
    def _joint_confidence(self) -> float:
        return 1 - 2 * joint_risk(self._confidence, len(self._scenarios.names))

    def _measure(self) -> bool:
        return measure_equally(self._experiment, self._rule, self._joint_confidence)

    def _select(self) -> Selection:
        assert self._criterion
        selection = Selection(self._experiment, self._criterion, self._rule, self._confidence)
        selection.run()
        return selection

    def _read_criterion(self, objective: Objective, margin: Any) -> Criterion:
        scenarios, inputs = self._scenarios, []
        for index, point in enumerate(self._experiment.points):
            values = scenarios.defaults | scenarios.values(index, point)
            known: dict[str, Any] = {
                name: values.get(name) for name in objective.weights if name in scenarios.inputs
            }
            if lacking := [name for name, it in known.items() if not isinstance(it, numbers.Real)]:
                raise ValueError(
                    f"{argument(objective.keyword)} needs a number for {lacking[0]}, and scenario "
                    f"{scenarios.names[index]!r} has none. Set it there."
                )
            inputs.append(known)
        margin = flatten(margin) if isinstance(margin, Mapping) else margin
        margins = dict(zip(self._limits, read_margins(list(self._limits), margin), strict=False))
        return Criterion(objective.times(objective.sign), inputs, self._limits, margins)

    def _row(
        self, index: int, level: Callable[..., float], baseline: dict[str, Estimate]
    ) -> ScenarioRow:
        first, here = self._experiment.measurements[0], self._experiment.measurements[index]
        estimates = here.estimates(level(index), robust=True)
        changes = here.differences(first, level(0, index), robust=True) if index else {}
        shares = {name: _in_percent(it, baseline.get(name)) for name, it in changes.items()}
        percents, percent_intervals = published(shares, here.monitor)
        values = self._scenarios.values(index, self._experiment.points[index])
        row = as_row(values, (estimates, changes, here.monitor))
        verdicts = {it.verdict(row["output_intervals"][name]) for name, it in self._limits.items()}
        overall = MISSED if MISSED in verdicts else MET if verdicts == {MET} else UNCLEAR
        return {
            "name": self._scenarios.names[index],
            **row,
            "percent_differences": percents,
            "percent_difference_intervals": percent_intervals,
            "verdict": overall if verdicts else None,
            "replications": here.count,
        }

    def _pick_sentences(self, selection: Selection) -> list[str]:
        assert self._objective
        names, leader = self._scenarios.names, selection.leader
        rivals = [names[index] for index in selection.rivals]
        among = " that meets the limits" if self._limits else ""
        aim = f"the {'least' if self._objective.sign > 0 else 'most'} {self._objective}"
        if leader is None:
            shown = "was shown to meet" if rivals or selection.too_close else "meets"
            sentences = [f"No scenario {shown} the limits."]
        elif rivals:
            sentences = [
                "No scenario could be picked as the best.",
                f"{quoted([names[leader]])} leads for {aim}, but {quoted(rivals)} may be better by "
                f"more than {percent(selection.rtol)}. More replications would tell.",
            ]
        else:
            scale = " of its standard deviation, as it is near zero" * selection.is_near_zero
            sentences = [
                f"{quoted([names[leader]])} is the best scenario{among}.",
                f"With {percent(self._confidence)} confidence it has {aim}, to within "
                f"{percent(selection.rtol)}{scale}.",
            ]
        if close := [names[index] for index in selection.too_close]:
            sentences.append(
                f"Passed over as too close to a limit to call, though possibly better: "
                f"{quoted(close)}. A smaller {argument('margin')} looks further."
            )
        if equalities := [name for name in self._targets if name not in self._limits]:
            sentences.append(
                f"The target for {equalities[0]} is an equality, so it played no part in the pick."
            )
        return sentences


def _in_percent(change: Estimate, baseline: Estimate | None) -> Estimate:
    """The change as a percentage. Its interval holds whenever those of the two estimates do."""
    if baseline is None or not (baseline.low > 0 or baseline.high < 0):
        return Estimate(math.nan, math.nan, math.nan)
    ends = [100 * end / abs(size) for end in change[1:] for size in baseline[1:]]
    return Estimate(100 * change.value / abs(baseline.value), min(ends), max(ends))
