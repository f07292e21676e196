"""`simroot check`: a short trial that shows how a model would take to being calibrated."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from simroot.adapter.outputs import pooled_name
from simroot.api.calibrate import objection
from simroot.core.budget import OutOfBudget
from simroot.core.names import WrongName
from simroot.core.notices import Code
from simroot.core.options import option
from simroot.core.parameters import Param, is_number
from simroot.core.result_data import Details
from simroot.core.summary_data import Check
from simroot.core.targets import Outputs
from simroot.running import Job, Outcome
from simroot.solver.methods import root_finding
from simroot.solver.oracle import Block
from simroot.solver.problem import StoppingRule
from simroot.stats.intervals import Estimate
from simroot.study.equations import Equations
from simroot.study.measurement import Measurement, add_warnings, extend, published
from simroot.study.model_oracle import unstarted
from simroot.study.sensitivity import Sensitivity, likely_replications
from simroot.study.session import Session
from simroot.study.warm_up import find_warm_ups, warm_up_notes

#: Replications at each point: enough to see an effect and to size the noise within about 15%.
USUAL_REPLICATIONS = 30
#: A slow model gets fewer, to keep the trial to about this long, but never fewer than the least.
#: If that would still take twice as long, fewer of the parameters that were found are tried.
PATIENCE_SECONDS = 30.0
LEAST_REPLICATIONS = 5
#: Replications at the start with which control variates show most of what they can do.
CONTROL_REPLICATIONS = 100
#: With no parameter named, this many of those that were found are tried.
MOST_CANDIDATES_TRIED = 10

NOT_DETECTED = (
    "An effect that is not listed was not detected in this short trial. It may exist all the same."
)
NO_OUTPUTS_OF_SCRIPT = (
    "No outputs were found: the script leaves no results in its top-level variables. If the model "
    "is a function in the file, name it as FILE:FUNCTION. Otherwise say what to measure, with "
    "--output NAME=EXPRESSION."
)
NO_OUTPUTS_OF_FUNCTION = (
    "No outputs were found. Make the model return its results as numbers, or say what to measure, "
    "with --output NAME=EXPRESSION."
)


def check(
    model: Any,
    params: Mapping[str, Any] | None = None,
    targets: Mapping[str, Any] | None = None,
    *,
    fixed: Mapping[str, Any] | None = None,
    seed_arg: str | None = None,
    keep_seeds: bool = False,
    synchronize: bool = True,
    control_variates: bool = True,
    tol: float | Mapping[str, float] | None = None,
    rtol: float = 0.01,
    margin: float | Mapping[str, float] | None = None,
    confidence: float = 0.95,
    seed: int | None = None,
    max_replications: int = 100_000,
    max_time: float | None = None,
    timeout: float | None = None,
    workers: int | str = 1,
    executor: Any = None,
    checkpoint: object = None,
    method: str = "bounding-ra",
    progress: bool | None = None,
) -> Check:
    """Try the model out, with the arguments of `calibrate`; `checkpoint` is left alone.

    Parameters and targets are optional, and a model that does not repeat is reported, not refused.
    """
    session = Session(check, dict(locals()))
    binding = session.bind()
    equations = Equations(binding)
    rule = equations.stopping_rule(tol, rtol, confidence, max_replications, margin)
    if not objection(binding):
        unstarted(equations, root_finding(method))

    with session.running(binding, only_report=True):
        session.runs.budget.limit, session.runs.muted = rule.max_replications, {Code.SEEDING}
        try:
            return PilotRun(session, rule).run()
        except OutOfBudget as end:
            limit = option("max_time" if end.of_time else "max_replications")
            raise ValueError(f"The check could not be made within {limit}. Raise it.") from None


class PilotRun:
    """Runs the model at its start and around it, and sums up what that shows."""

    def __init__(self, session: Session, rule: StoppingRule) -> None:
        self._session = session
        self._binding = binding = session.binding
        self._runs, self._monitor = session.runs, session.monitor
        self._rule = rule
        self._equations = Equations(binding)
        self._candidates = {
            name: value
            for name, value in binding.candidates().items()
            if name not in binding.params and name not in binding.fixed
        }
        self._most_tried = MOST_CANDIDATES_TRIED
        self._began = time.monotonic()

    def run(self) -> Check:
        """Check repeatability, then measure."""
        self._monitor.begin(self._equations.start, self._equations.near_start)
        pace = (time.monotonic() - self._began) / self._runs.replications
        self._candidates |= self._binding.observed_candidates()
        return self._monitor.protect(lambda: self._measure(self._replications(pace)))

    def _replications(self, pace: float) -> int:
        """How many to run at each point, if one takes `pace` seconds."""
        # Each possible parameter takes up to two points, and there must be time for the start.
        longest = min(2 * PATIENCE_SECONDS, self._runs.seconds_left)
        affordable = longest / max(2 * LEAST_REPLICATIONS * pace, 1e-9) - 2
        self._most_tried = int(max(1, min(MOST_CANDIDATES_TRIED, affordable)))
        points = 1 + len(self._binding.params or self._tried_candidates)
        left = self._runs.replications_left - self._monitor.audit_size
        seconds = min(PATIENCE_SECONDS, self._runs.seconds_left / 2)
        # A parameter is often moved twice before it shows an effect.
        patient = max(LEAST_REPLICATIONS, seconds / max(2 * pace * points, 1e-9))
        return max(2, int(min(USUAL_REPLICATIONS, patient, left / points)))

    @property
    def _tried_candidates(self) -> dict[str, float]:
        return dict(list(self._candidates.items())[: self._most_tried])

    def _measure(self, replications: int) -> Check:
        monitor, runs, rule = self._monitor, self._runs, self._rule
        base, seconds, outputs = self._time_start(replications)
        probes = self._probe(base, replications)
        synchronization = probes.try_unsynchronized()
        self._extend_for_controls(base, seconds)
        with suppress(OutOfBudget):  # what was found by then is still worth showing
            monitor.audit()
        estimates = self._outputs(base)
        warm_ups = find_warm_ups(outputs, estimates)
        found = bool(base.incomplete) or any(not math.isnan(it.value) for it in estimates.values())
        add_warnings(monitor, runs, identical=found and not base.noisy)
        if found:
            probes.notes.append(NOT_DETECTED)
        elif not self._binding.targets:
            advice = NO_OUTPUTS_OF_SCRIPT if self._binding.is_script else NO_OUTPUTS_OF_FUNCTION
            runs.tell(advice, warning=True)
        cost, note = self._cost(estimates, probes)
        if monitor.repeatability == "does not repeat" and not self._binding.keep_seeds:
            probes.notes.append(
                "calibrate refuses a model that does not repeat. Mend it, or if its replications "
                f"are independent all the same, give {option('keep_seeds', True)}."
            )
        controlled = self._binding.control_variates
        gains = {name: gain for name, gain in base.control_gains.items() if name in estimates}
        return Check(
            self._equations.start,
            self._candidates,
            self._equations.written_targets,
            *published(estimates, monitor),
            repeatability=monitor.repeatability,
            constant_seeds=runs.notices(Code.SEEDING),
            synchronization=synchronization,
            out_of_step=list(probes.out_of_step) if controlled else None,
            control_gains=gains if controlled else None,
            seconds_per_replication=seconds,
            effects={name: probes.effects.get(name, {}) for name in estimates},
            variance_removed={
                name: share for name, share in probes.variance_removed.items() if name in estimates
            },
            likely_replications=cost,
            likely_seconds=None if cost is None else cost * seconds,
            notes=[*warm_up_notes(warm_ups), *probes.notes, note],
            warm_up=warm_ups,
            replications=runs.replications,
            warnings=runs.warnings,
            seed=runs.seed,
            confidence=rule.confidence,
            _details=Details(seconds=time.monotonic() - self._began),
        )

    def _extend_for_controls(self, base: Measurement, seconds: float) -> None:
        """Run more at the start if there is time, since a short trial understates their gain."""
        runs, more = self._runs, CONTROL_REPLICATIONS - base.count
        in_time = more * seconds < min(PATIENCE_SECONDS, runs.seconds_left) / 4
        if base.controls.names and base.noisy and in_time:
            with suppress(OutOfBudget), runs.budget.holding_back(self._monitor.audit_size):
                list(extend(runs, deque([(base, self._equations.start, CONTROL_REPLICATIONS)])))
        if base.failure:
            raise base.failure

    def _outputs(self, base: Measurement) -> dict[str, Estimate]:
        """The estimates at the start, less the model's constants, which it leaves as they were."""
        inputs = self._candidates | self._binding.fixed | self._equations.start
        estimates = base.estimates(self._rule.confidence)
        return {
            name: estimate
            for name, estimate in estimates.items()
            if name in self._binding.targets or not pooled_name(name, estimates)
            if name in self._binding.targets
            or not is_number(inputs.get(name))
            or not math.isclose(estimate.value, inputs[name])
            or base.samples[name].influences.any()
        }

    def _cost(self, estimates: dict[str, Estimate], probes: Sensitivity) -> tuple[int | None, str]:
        if not (self._binding.params and self._binding.targets):
            return None, f"To see the likely cost, give {option('params')} and {option('targets')}."
        if refusal := objection(self._binding):
            return None, refusal
        return likely_replications(self._equations, self._rule, estimates, probes)

    def _time_start(self, replications: int) -> tuple[Measurement, float, list[Outputs]]:
        """The measurement at the start, the seconds for a replication, and each one's outputs."""
        start, replicator = self._equations.start, self._monitor.reading_all()
        seeds = self._runs.seeds(Block(0, replications))
        began = time.perf_counter()
        outcomes = self._runs.in_order(replicator, [(start, seed) for seed in seeds], "timing")
        seconds = (time.perf_counter() - began) / replications
        base = Measurement(self._monitor, replicator)
        failure = next((outcome.error for outcome in outcomes if outcome.error), None)
        finished = [] if failure else [outcome.replications[0] for outcome in outcomes]
        base.add(Job(start, seeds), Outcome(finished, [], failure))
        if base.failure:
            raise base.failure
        return base, seconds, [outcome.outputs[0] for outcome in outcomes]

    def _probe(self, base: Measurement, replications: int) -> Sensitivity:
        """Move each parameter in turn, or with none named, each of those that were found."""
        probes = Sensitivity(self._monitor, self._runs, base, replications)
        start = self._equations.start
        for name, param in self._binding.params.items():
            probes.move(self._binding, start, name, param)
        if not self._binding.params:
            for name, value in self._tried_candidates.items():
                # A constant that is positive, like a rate or a count, may have to be.
                low = value / 10 if value > 0 else -math.inf
                param = Param(value, low, integer=isinstance(value, int))
                if self._runs.seconds_left <= 0:
                    probes.notes.append(f"The time ran out before {name} was tried.")
                    break
                held = self._session.bind(fixed=self._binding.fixed | {name: value})
                try:
                    probes.move(held, start, name, param)
                except WrongName:  # the model overwrites it, so it is no parameter after all
                    del self._candidates[name]
            if len(self._candidates) > self._most_tried:
                probes.notes.append(
                    f"Only the first {self._most_tried} of the possible parameters were moved. "
                    f"To try others, name them in {option('params')}."
                )
        return probes
