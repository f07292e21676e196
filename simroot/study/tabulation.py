"""The rows of a sweep: each point's estimates, and its paired differences from another point."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from simroot.core.summary_data import Row
from simroot.core.validation import confidence_level
from simroot.stats.intervals import Estimate
from simroot.study.equations import Equations
from simroot.study.experiment import Experiment
from simroot.study.measurement import Measurement, published
from simroot.study.points import Point
from simroot.study.repeatability.monitor import RepeatabilityMonitor
from simroot.study.sample_size import SampleSizeRule, measure_equally
from simroot.study.session import Session
from simroot.summaries import Sweep

#: A point's estimates, its differences, and the monitor that knows which of them repeat.
Figures = tuple[dict[str, Estimate], dict[str, Estimate], RepeatabilityMonitor]


def tabulate(session: Session, points: Sequence[Point], grid: Mapping[str, Any]) -> Sweep:
    """Measure `points`, each against the one before. `grid` is empty for a single point."""
    rule = SampleSizeRule.checked(session.arguments)
    confidence = confidence_level(session.arguments["confidence"])
    targets = Equations(points[0].binding).written_targets
    experiment = Experiment(session, points)

    def measure() -> tuple[list[Figures], int, bool]:
        if rule.is_fixed:
            count = rule.most_at_a_point
            return _successive(experiment.in_turn(count), confidence, False), count, True
        converged = measure_equally(experiment, rule, confidence)
        figures = _successive(experiment.measurements, confidence, robust=bool(rule.rtol))
        return figures, min(each.count for each in experiment.measurements), converged

    with experiment.running(rule.total(len(points)), rule.max_replications):
        figures, count, converged = experiment.audited(measure)
    return Sweep(
        list(grid),
        [as_row(point.values, each) for point, each in zip(points, figures, strict=True)],
        targets,
        count,
        converged=converged,
        warnings=session.runs.warnings,
        seed=session.seed,
        confidence=confidence,
        _details=session.details(experiment.details, over=grid),
    )


def as_row(values: Mapping[str, Any], figures: Figures) -> Row:
    """The row for a point. Make it after the last audit, which may take an interval away."""
    estimates, changes, monitor = figures
    outputs, output_intervals = published(estimates, monitor)
    differences, difference_intervals = published(changes, monitor)
    return Row(
        params=dict(values),
        outputs=outputs,
        output_intervals=output_intervals,
        differences=differences,
        difference_intervals=difference_intervals,
    )


def _successive(
    measurements: Iterable[Measurement], confidence: float, robust: bool
) -> list[Figures]:
    figures: list[Figures] = []
    before: Measurement | None = None
    for here in measurements:
        changes = here.differences(before, confidence, robust) if before else {}
        figures.append((here.estimates(confidence, robust), changes, here.monitor))
        before = here
    return figures
