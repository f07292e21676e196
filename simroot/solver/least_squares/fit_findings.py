"""What a fit may have to tell the user, when, and in which words."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.core.options import option
from simroot.solver.findings import NoNoise, listed
from simroot.solver.least_squares.inference import MISMATCH_LEVEL, Inference
from simroot.solver.least_squares.linearisation import FLAT
from simroot.solver.least_squares.precision import FitRule, tolerance
from simroot.solver.solution import Finding, Labels, Reading
from simroot.stats.arithmetic import ratio
from simroot.stats.intervals import chi_square_limit

#: A figure this many standard errors off is named as one that the model does not reproduce.
FAR_OFF = 2.0
#: Figures whose misfit is spelt out; the table has the rest.
FIGURES_SHOWN = 4
#: With bare numbers, a figure that is off by more than this share is pointed out.
LOOSE_FIT = 0.05


def findings_of(inference: Inference, reading: Reading, rule: FitRule) -> list[Finding]:
    """What the message of a finished fit says."""
    local = inference.local
    found: list[Finding] = []
    if inference.mismatched:
        found.append(_misfit(inference, reading))
    if local.flat.any():
        moves = np.linalg.norm(local.jacobian * local.scale, axis=0) ** 2
        idle = local.flat & (np.diag(local.net_information) * local.scale**2 < FLAT) | (moves == 0)
        found.append(Unidentified(_indices(idle), _indices(local.flat & ~idle)))
    found += [
        AtBound(index, "lower" if inference.at_low[index] else "upper", float(inference.x[index]))
        for index in _indices((inference.at_low | inference.at_high) & ~local.flat)
    ]
    if not (local.data.bare or inference.mismatched or local.flat.any()):
        excess = ratio(inference.half_width, tolerance(inference, rule))
        if excess.max() > 1:
            wide = _indices(excess > 1) if rule.asked else []
            found.append(MoreData(wide, float(excess.max()) ** 2))
    return found


def warnings_of(inference: Inference) -> list[Finding]:
    """What casts doubt on a fit."""
    data = inference.local.data
    found = list(_irregular_periods(inference))
    if not inference.local.deviations.any():
        found.append(NoNoise())
    if data.bare:
        certain = np.abs(inference.difference) - FAR_OFF * inference.figure_errors
        if loose := _indices(~(certain <= LOOSE_FIT * np.abs(data.value))):
            found.append(LooseFit(loose, inference.difference / np.abs(data.value)))
    return found


def _irregular_periods(inference: Inference) -> Iterator[Finding]:
    drifting, dependent, dispersed = inference.irregularities
    if drifting.any():
        what = "shows a drift from the first period to the last"
        advice = "The estimates are an average over the periods. To fit today, use the recent ones."
        yield IrregularPeriods(_indices(drifting), what, advice)
    if (dependent := dependent & ~drifting).any():
        what = "depends on the period before"
        advice = "Longer periods, such as weeks in place of days, depend less on each other."
        yield IrregularPeriods(_indices(dependent), what, advice)
    if inference.figure_series and (dispersed := dispersed & ~drifting).any():
        times = math.sqrt(inference.figure_series.dispersion[dispersed].max())
        what = "varies far more from period to period than the model's replications do"
        if times < math.inf:
            what += f" (by up to {times:.1f} times their standard deviation)"
        advice = (
            "Check that one replication is as long as one period. The model may also lack "
            "something that differs between periods, such as busy and quiet days."
        )
        yield IrregularPeriods(_indices(dispersed), what, advice)


def _misfit(inference: Inference, reading: Reading) -> Misfit:
    errors = ratio(inference.difference, inference.figure_errors, np.inf)
    sizes = np.nan_to_num(np.abs(errors), nan=np.inf) * (inference.difference != 0)
    removed = inference.misfit_removed
    worst = int(np.argmax(removed))
    named = [int(i) for i in np.argsort(-sizes) if sizes[i] > FAR_OFF] or [worst]
    # With one figure to spare, leaving out any figure would do.
    limit = chi_square_limit(max(inference.spare - 1, 1), MISMATCH_LEVEL)
    cures = _indices(inference.misfit - removed < limit)
    alone = worst if inference.spare > 1 and cures == [worst] and len(named) > 1 else None
    return Misfit(inference.p_value, named, reading, errors, alone)


def _indices(mask: Mask) -> list[int]:
    return np.flatnonzero(mask).tolist()


def p_value_text(p_value: float) -> str:
    """A p-value as it is usually written."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


@dataclass(frozen=True)
class Misfit:
    """The best fit is too far from the data. `figures` are the worst, in order."""

    p_value: float
    figures: Sequence[int]
    reading: Reading
    residuals: Array
    #: The one figure without which the others would fit, if there is just one.
    culprit: int | None

    def describe(self, labels: Labels) -> str:
        clauses = [self._clause(labels, figure) for figure in self.figures[:FIGURES_SHOWN]]
        if others := self.figures[FIGURES_SHOWN:]:
            clauses.append(f"it also misses {listed(labels.outputs, others)}")
        cure = ""
        if self.culprit is not None:
            cure = f" Without {labels.outputs[self.culprit]}, the other figures would fit."
        return (
            f"The model does not reproduce the data ({p_value_text(self.p_value)}). At the best "
            f"values found, {'; '.join(clauses)}.{cure} Check that the model and the data define "
            "these figures alike, in the same units, and then what the model leaves out. Until it "
            "fits, the intervals are only a rough guide."
        )

    def _clause(self, labels: Labels, figure: int) -> str:
        name, value = labels.outputs[figure], self.reading.value[figure]
        if math.isnan(value):
            return f"{name} is undefined, as the model has no observations of it"
        residual = self.residuals[figure]
        size = f"{abs(residual):,.1f} standard errors" if math.isfinite(residual) else "always"
        side = "high" if value > labels.levels[figure] else "low"
        return f"{name} is {value:.4g} against {labels.levels[figure]:.4g} ({size} too {side})"


@dataclass(frozen=True)
class Unidentified:
    """The data sees nothing of the `idle` parameters, and only a combination of the `tied`."""

    idle: Sequence[int]
    tied: Sequence[int]

    def describe(self, labels: Labels) -> str:
        sentences = []
        if self.idle:
            sentences.append(
                f"The data does not determine {listed(labels.parameters, self.idle)}: very "
                "different values give the same figures, within their noise."
            )
        if self.tied:
            names = listed(labels.parameters, self.tied)
            subject = f"{names} apart" if len(self.tied) > 1 else f"{names} from the others"
            sentences.append(
                f"The data cannot tell {subject}: a change in one can be undone by another."
            )
        remedy = f"Hold one at a known value with {option('fixed')}, or observe more figures."
        return " ".join([*sentences, remedy])


@dataclass(frozen=True)
class AtBound:
    """The best fit within the bounds lies on one."""

    parameter: int
    side: str
    bound: float

    def describe(self, labels: Labels) -> str:
        return (
            f"{labels.parameters[self.parameter]} is at its {self.side} bound of {self.bound:g}, "
            "and the data would take it further. Move the bound if such values are possible."
        )


@dataclass(frozen=True)
class MoreData:
    """The data limits the intervals. The `wide` ones miss a tolerance that the user asked for."""

    wide: Sequence[int]
    #: By what factor the data must grow to meet that tolerance.
    factor: float

    def describe(self, labels: Labels) -> str:
        if not self.wide:
            return "More replications would hardly narrow the intervals: that takes more data."
        return (
            f"The interval of {listed(labels.parameters, self.wide)} is wider than its tolerance, "
            "and more replications would hardly narrow it. That takes more data: about "
            f"{float(f'{self.factor:.2g}'):,g} times as much."
        )


@dataclass(frozen=True)
class IrregularPeriods:
    """The observed periods are not like independent replications."""

    figures: Sequence[int]
    what: str
    advice: str

    def describe(self, labels: Labels) -> str:
        each = "each of " if len(self.figures) > 1 else ""
        return (
            f"In the data, {each}{listed(labels.outputs, self.figures)} {self.what}, so the "
            f"intervals were widened and the test of fit is weaker. {self.advice}"
        )


@dataclass(frozen=True)
class LooseFit:
    """The best fit to bare numbers misses some of them by a good share."""

    figures: Sequence[int]
    shares: Array

    def describe(self, labels: Labels) -> str:
        misses = [
            f"{name} by {share:+.0%}" if math.isfinite(share) else f"{name}, which is undefined"
            for name, share in zip(labels.outputs, self.shares, strict=True)
        ]
        return (
            f"The best fit still misses {listed(misses, self.figures)}. Without the data's errors, "
            "simroot cannot tell whether that is chance."
        )
