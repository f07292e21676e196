"""For `simroot check`: which parameter moves which output, and what calibrating would cost."""

from __future__ import annotations

import math
from collections import defaultdict
from statistics import fmean

import numpy as np

from simroot.adapter import Binding
from simroot.core.budget import OutOfBudget
from simroot.core.options import option
from simroot.core.parameters import Param
from simroot.core.summary_data import Synchronization
from simroot.running.jobs import Values
from simroot.solver.problem import StoppingRule
from simroot.solver.reporting import in_brief
from simroot.stats.intervals import Estimate, t_quantile
from simroot.study.equations import Equations, moved
from simroot.study.measurement import Measurement, measure
from simroot.study.repeatability.monitor import RepeatabilityMonitor
from simroot.study.runs import Runs
from simroot.study.variance_reduction import out_of_step, share_removed

#: Moves as shares of the start, tried in turn: a start on a plateau needs a long one, either way.
MOVES = (0.1, -0.25, 0.5, -0.6)
#: An effect is reported at this confidence, since a model has many pairs to raise a false alarm.
SURE = 0.999
#: Roughly what the search and the first slope cost for each parameter, before any refining.
SEARCH_REPLICATIONS = 100


class Sensitivity:
    """Compares the start with points at which one parameter has been moved."""

    def __init__(
        self, monitor: RepeatabilityMonitor, runs: Runs, base: Measurement, replications: int
    ) -> None:
        self.replications = replications
        #: effects[output][parameter], as in `Check`.
        self.effects: dict[str, dict[str, float]] = {name: {} for name in base.samples}
        self.notes: list[str] = []
        #: The sources of draws that got other numbers at some moved point.
        self.out_of_step: dict[str, None] = {}
        self._first_move: tuple[Binding, str, list[Values]] | None = None
        self._monitor = monitor
        self._runs = runs
        self.base = base
        self._removed: defaultdict[str, dict[str, float]] = defaultdict(dict)

    @property
    def variance_removed(self) -> dict[str, float]:
        """For each output, the mean over the parameters that move it, or else that disturb it."""
        return {
            output: fmean(
                [shares[it] for it in shares if it in self.effects[output]] or shares.values()
            )
            for output, shares in self._removed.items()
        }

    def move(self, binding: Binding, start: Values, name: str, param: Param) -> None:
        """Move one parameter further and further, until a target, or any output, responds.

        A second move is also made for those that the first disturbed, but not beyond the noise.
        """
        watched = list(binding.targets) or list(self.effects)
        replicator = self._monitor.reading_all(binding)
        values = dict.fromkeys(moved(param, share) for share in MOVES)
        for tried, value in enumerate(value for value in values if value != param.start):
            point = [start | {name: value}]
            try:
                with self._runs.budget.holding_back(self._monitor.audit_size):
                    [there] = measure(
                        self._monitor, self._runs, replicator, point, self.replications
                    )
            except OutOfBudget:
                self.notes.append(f"The limits left no room to finish trying {name}.")
                return
            if there.failure:
                self.notes.append(f"Bounds on {name} may be needed. {in_brief(there.failure)}")
                continue
            self._compare(there, name, value - param.start)
            self.out_of_step |= dict.fromkeys(out_of_step(self.base.controls, there.controls))
            if not self._first_move and any(name in it for it in self._removed.values()):
                self._first_move = binding, name, [start, *point]
            seen = [output for output in watched if name in self.effects[output]]
            unclear = [it for it in watched if name in self._removed.get(it, ()) and it not in seen]
            if seen and (tried or not unclear):
                return
        if name in binding.params and not any(name in self.effects[it] for it in watched):
            self.notes.append(
                f"{name} was not seen to move {'a target' if binding.targets else 'an output'}. "
                "It may have no effect, the noise may hide it, or its start may be far off."
            )

    def try_unsynchronized(self) -> Synchronization | None:
        """Repeat the first move that changed anything, with only the seed shared."""
        if not self._first_move or not self._first_move[0].synchronize:
            return None
        binding, name, points = self._first_move
        replicator = self._monitor.reading_all(binding.without_variance_reduction())
        try:
            with self._runs.budget.holding_back(self._monitor.audit_size):
                here, there = measure(
                    self._monitor.unwatched(), self._runs, replicator, points, self.replications
                )
        except OutOfBudget:
            return None
        if here.failure or there.failure:
            return None
        without = {
            output: share_removed(here.samples[output].influences, there.samples[output].influences)
            for output in binding.targets or self._removed
            if name in self._removed.get(output, ())
            and all(output in it.samples and output not in it.incomplete for it in (here, there))
        }
        removed = {output: self._removed[output][name] for output in without}
        return (
            Synchronization(parameter=name, variance_removed=removed, without=without)
            if without
            else None
        )

    def _compare(self, there: Measurement, name: str, step: float) -> None:
        for output, change in there.differences(self.base, SURE).items():
            if math.isnan(change.value) or output in self._monitor.unsteady:
                continue
            if change.low > 0 or change.high < 0:
                self.effects[output].setdefault(name, change.value / step)
            here, moved_to = (each.samples[output].influences for each in (self.base, there))
            if (here.any() or moved_to.any()) and (np.any(here != moved_to) or change.value):
                self._removed[output].setdefault(name, share_removed(here, moved_to))


def likely_replications(
    equations: Equations, rule: StoppingRule, at_start: dict[str, Estimate], probes: Sensitivity
) -> tuple[int | None, str]:
    """The cost of calibrating if the slopes and the noise at the start held everywhere.

    N replications give the root the covariance J⁻¹SJ⁻ᵀ/N. Also returns a note on the figure.
    """
    params, names = equations.params, list(equations.levels)
    jacobian = np.array(
        [[probes.effects[name].get(each, 0.0) for each in params] for name in names]
    )
    value, low, high = np.array([at_start[name] for name in names]).T
    critical = t_quantile(rule.confidence, [probes.base.count - 1, math.inf])
    deviation = (high - low) / 2 / critical[0] * math.sqrt(probes.base.count)
    if not np.isfinite(deviation).all():
        return None, "The cost cannot be told, as a target was hardly observed at the start."
    rows = np.arange(len(names))
    if len(params) < len(names):  # one parameter under several limits: take the noisiest
        moving = np.flatnonzero(jacobian)
        rows = moving[np.argsort(deviation[moving] / np.abs(jacobian[moving, 0]))[-1:]]
    try:
        inverse = np.linalg.inv(jacobian[rows])
    except np.linalg.LinAlgError:
        return None, "The cost cannot be told until each target is seen to move with a parameter."
    start = np.array([param.start for param in params.values()])
    root = start + inverse @ (np.array(equations.labels.levels) - value)[rows]
    # A straight line from a far start can overshoot by any amount.
    size = np.clip(np.abs(root), np.abs(start) / 2, 2 * np.abs(start))
    tolerance = rule.tolerance(np.where(size > 0, size, np.abs(root)))
    # Neighbouring whole numbers are told apart at the typical distance of the nearer, a quarter.
    tolerance = np.where([param.integer for param in params.values()], 0.25, tolerance)
    if not tolerance.all():
        return None, f"The cost cannot be told for a root at zero. Give a {option('tol')}."
    refining = np.max(critical[1] ** 2 * (inverse**2 @ deviation[rows] ** 2) / tolerance**2)
    cost = math.ceil(refining) + SEARCH_REPLICATIONS * len(params)
    note = "The cost is a rough guess from the noise and slopes at the start, not at the answer."
    if any(probes.base.control_gains.get(name, 1) > 1 for name in names):
        note += " Control variates may remove more in a longer run."
    if cost > rule.max_replications:
        note += f" It is over {option('max_replications')}: raise that, or the tolerance."
    return cost, note
