"""Makes sure that a replication depends on its values and its seed, and on nothing else.

Before the work the model runs replications A, B and A again, and the two As must agree. Shared
state can drift slowly, or stay hidden while an output is saturated, so reference replications are
also repeated during a long run and at its end.

A model with a cache must also agree with a new load of its file. A model that does not repeat is
loaded afresh for each replication. If that is no cure it is refused, unless the user has asked to
keep its seeds.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from simroot.adapter import Binding, Replicator
from simroot.adapter.failures import REPEATS
from simroot.adapter.randomness.seeding import SeedingMode
from simroot.core.budget import OutOfBudget
from simroot.core.notices import Code
from simroot.core.options import option
from simroot.core.summary_data import Repeatability
from simroot.core.targets import Outputs, Quantity, meanings
from simroot.errors import ModelError
from simroot.running import Job, Outcome
from simroot.running.jobs import Values
from simroot.solver.oracle import Block
from simroot.solver.reporting import in_brief
from simroot.study.placeholders import refuse_placeholders
from simroot.study.repeatability.drift import Drift
from simroot.study.repeatability.references import Mismatch, ReferenceReplication, differing
from simroot.study.runs import Call, Runs
from simroot.study.target_outputs import TargetOutputs

#: A long run is audited after this many replications, and again each time they have grown
#: tenfold. Shared state then wastes a bounded share of the budget, and the audits cost little.
FIRST_AUDIT = 500

UNSEEDED = "a generator made without a seed, like default_rng() or random.Random(); "
OUTLIVING = "a list, counter or SimPy environment that outlives a replication; "
OUTSIDE = (
    "the clock; a file that the model both writes and reads; the order of a set; or a generator "
    "that simroot cannot reach, such as os.urandom or one inside a compiled library."
)
REMEDY = (
    "Create all state inside the model, and draw from rng, streams or the seed. If the "
    "replications are independent all the same, go on with {}."
)
RELOADED = (
    "{} {}, so its file is now loaded afresh for each replication. That is slower: to avoid it, "
    "create all state in the model."
)

Answer = TypeVar("Answer")


class NotRepeatable(Exception):
    """Work already done rests on a model that does not repeat, and reloading may cure it."""

    def __init__(self, mismatch: Mismatch) -> None:
        self.mismatch = mismatch


class RepeatabilityMonitor:
    """Decides how the model must be run so that it repeats, and watches that it does."""

    def __init__(
        self,
        binding: Binding,
        runs: Runs,
        only_report: bool = False,
        label: str = "",
        fresh: bool = False,
    ) -> None:
        #: Outputs that do not repeat but that nothing rests on, such as a run time.
        self.unsteady: set[str] = set()
        self._binding = binding
        self._runs = runs
        self._only_report = only_report
        self._label = label  # sets this binding apart from others that share a checkpoint
        self._fresh = fresh
        self._repeats_seeds = False  # once known, it saves running each replication twice
        self._drift: Drift | None = None  # once the model is known not to repeat
        self._calls: list[Call] = []
        self._first: ReferenceReplication | None = None
        self._decisive: set[str] = set()  # the outputs that must repeat
        self._may_hide = False  # whether repeating A alone could miss shared state
        self._pair: list[ReferenceReplication] = []
        self._targets = TargetOutputs(binding, runs)
        self._trials = 0
        self._next_audit = FIRST_AUDIT

    @property
    def repeatability(self) -> Repeatability:
        """The verdict so far."""
        if self._drift:
            return "does not repeat"
        return "repeats when reloaded" if self._fresh else "repeats"

    @property
    def purpose(self) -> str:
        """Keeps a checkpoint from mixing reloaded replications with earlier, spoilt ones."""
        return self._label + ("reloaded" if self._fresh else "")

    @property
    def quantities(self) -> list[Quantity]:
        """What each target's name means. Known after `begin`."""
        return self._targets.quantities

    @property
    def needs(self) -> list[str]:
        """The outputs that the targets are made from."""
        return self._targets.needs

    @property
    def audit_size(self) -> int:
        """The replications to hold back for `audit`."""
        return 0 if self._drift else 3 if self._may_hide else 1

    def reading_targets(self) -> Replicator:
        """The model as it must be run, giving only what the targets need."""
        return self._reading(self._binding, self.needs, all_outputs=False)

    def reading_all(self, binding: Binding | None = None) -> Replicator:
        """The model, or another `binding` of it, as it must be run, giving every output."""
        binding = binding or self._binding
        meant = self.quantities or [each for name in binding.targets for each in meanings(name)]
        wanted = list(dict.fromkeys(need for each in meant for need in each.needs))
        return self._reading(binding, wanted, all_outputs=True)

    def _reading(self, binding: Binding, wanted: list[str], all_outputs: bool) -> Replicator:
        return binding.replicator(
            wanted,
            fresh=self._fresh,
            all_outputs=all_outputs,
            confirmed=bool(self.quantities),
            whole=self._targets.whole,
            repeats_seeds=self._repeats_seeds,
        )

    def unwatched(self) -> RepeatabilityMonitor:
        """A monitor for runs with other random numbers, which must not become references here."""
        return copy.copy(self)

    def introduce(self, values: Values) -> None:
        """Run one replication, only to refuse targets that name no output."""
        [seed] = self._runs.seeds(Block(0, 1))
        [outcome] = self._trial([(values, seed)])
        self._targets.learn((values, seed), outcome.outputs[0], self._fresh)

    def begin(self, values: Values, other: Values) -> None:
        """Run A, B, A, with A at `values` and B at `other` on another seed."""
        if self._runs.budget.limit < 3:
            self.introduce(values)
            raise OutOfBudget
        one, two, three = self._runs.seeds(Block(0, 3))
        self._calls = [(values, one), (other, two), (values, one)]
        if mismatch := self._there_and_back():
            self._remedy(mismatch)
        if self._binding.may_cache and not (self._fresh or self._drift):
            self._reload_if_cached((other, three))

    def protect(self, work: Callable[[], Answer]) -> Answer:
        """Do `work`, and start it again if an audit makes the model be run in a safer way."""
        try:
            return work()
        except NotRepeatable as problem:
            mismatch = problem.mismatch
        self.recover(mismatch)
        return work()

    def recover(self, mismatch: Mismatch) -> None:
        """Find a safer way to run the model after a failed audit, and say that work is redone."""
        self._runs.tell(
            f"After {self._runs.replications:,} replications the model no longer repeated an "
            "earlier one, so those were set aside and the work was started again.",
            warning=True,
        )
        self._remedy(mismatch)

    def watch(self, job: Job, replications: Sequence[Outputs]) -> None:
        """Look over replications at one point, for reference replications and for drift."""
        if self._drift and (name := self._drift.add(replications)):
            what = f"gives {name} in a pattern: each replication depends on those before it"
            if not self._only_report:
                raise self._refusal((job.values, job.seeds[0]), what, self._causes)
            self._runs.tell(f"The model {what}.", warning=True)
        if self._pair or not self._may_hide:
            return
        # Of two neighbours that differ, a drift in either direction is likely to change one.
        for i in range(1, len(replications)):
            if differing(replications[i - 1], replications[i], self._decisive):
                self._pair = [
                    ReferenceReplication((job.values, job.seeds[j]), replications[j])
                    for j in (i - 1, i)
                ]
                return

    def audit_if_due(self, coming: int) -> None:
        """Audit a long run, unless that leaves no room for the `coming` replications."""
        runs = self._runs
        room = runs.replications_left - coming
        if runs.replications >= self._next_audit and room >= self.audit_size:
            self._next_audit = 10 * runs.replications
            self.audit()

    def audit(self) -> None:
        """Repeat earlier replications. Raises `NotRepeatable` if the work must start again."""
        if self._drift or not self._first:
            return
        references = [self._first, *self._pair]
        self._pair = []
        try:
            outcomes = self._trial([reference.call for reference in references])
        except ModelError as failure:
            outcomes = [Outcome([], [], failure)]
        for reference, outcome in zip(references, outcomes, strict=False):
            mismatch = reference.compare(outcome)
            if mismatch and self._matters(mismatch):
                if self._binding.can_reload and not self._fresh:
                    raise NotRepeatable(mismatch)
                self._remedy(mismatch)
                return
            if mismatch:
                self.unsteady |= mismatch.names

    def explain_sameness(self) -> None:
        """Add what is known of this model to the news that all its replications were the same."""
        if self._binding.keep_seeds:
            self._runs.tell(
                f"With {option('keep_seeds', True)}, a constant seed in the model gives every "
                "replication the same random numbers. Leave it out, and simroot varies that seed.",
                warning=True,
            )

    def _trial(self, calls: Sequence[Call]) -> list[Outcome]:
        self._trials += 1
        self._runs.muted.add(Code.NO_EVENTS)  # it ends in a refusal, or does not matter
        purpose = f"{self._label}leak check {self._trials}"
        return self._runs.in_order(self.reading_all(), calls, purpose)

    def _there_and_back(self) -> Mismatch | None:
        self._pair = []
        first, between, again = self._trial(self._calls)
        if self._runs.notices(Code.EQUAL_SEEDS) and not self._repeats_seeds:
            self._repeats_seeds = True
            return self._there_and_back()
        outputs = first.outputs[0]
        unconfirmed = not self.quantities
        self._targets.learn(self._calls[0], outputs, self._fresh)
        refuse_placeholders(self._calls, [first, between, again], self.needs)
        if unconfirmed and not outputs.keys() >= set(self.needs):  # absent counts are zero now
            return self._there_and_back()
        self._first = ReferenceReplication(self._calls[0], outputs)
        mismatch = self._first.compare(again)
        if between.error and not mismatch:
            self._runs.tell(
                "The model failed in a trial run, which the figures do not rest on. "
                f"{in_brief(between.error)}",
                warning=True,
            )
        moved = differing(outputs, between.outputs[0], outputs) if between.outputs else set()
        # With no targets to go by, it is enough that some output both moves and repeats.
        steady = moved - mismatch.names if mismatch else moved
        self._decisive = set(self.needs or steady or outputs)
        self._may_hide = bool(mismatch) or any(
            name not in moved or np.all(np.round(outputs[name]) == outputs[name])
            for name in self._decisive
        )
        return mismatch

    def _reload_if_cached(self, call: Call) -> None:
        """What A has put in a cache serves the second A too, so only a new load can show it."""
        try:
            _, after = self._trial([self._calls[0], call])
            self._fresh = True
            [anew] = self._trial([call])
        except ModelError:  # there is nothing to compare
            self._fresh = False
            return
        mismatch = ReferenceReplication(call, anew.outputs[0]).compare(after)
        self._fresh = bool(mismatch and self._matters(mismatch))
        if self._fresh:
            self._runs.tell(RELOADED.format(self._binding.name, "kept results between runs"))
            if left := self._there_and_back():
                self._remedy(left)

    def _matters(self, mismatch: Mismatch) -> bool:
        return bool(mismatch.again.error or mismatch.names & self._decisive)

    def _remedy(self, mismatch: Mismatch) -> None:
        """Find a way to run a model that did not repeat, or refuse it."""
        if self._binding.can_reload and not self._fresh:
            left = self._try_reloading(mismatch)
            if left is None:
                return
            mismatch = left
        if not self._matters(mismatch):
            self.unsteady |= mismatch.names
            return
        what = f"does not repeat: {mismatch.describe(self._decisive)}"
        if self._fresh:
            what += ", even with its file loaded afresh"
        if failure := mismatch.again.error:
            raise ModelError(
                f"The model {what}. {self._causes}\n\n{failure}"
            ) from failure.__cause__
        if not (self._binding.keep_seeds or self._only_report):
            remedy = REMEDY.format(option("keep_seeds", True))
            raise self._refusal(mismatch.reference.call, what, f"{self._causes} {remedy}")
        self._drift = Drift(self._decisive)
        self._runs.tell(
            f"The model does not repeat ({', '.join(sorted(mismatch.names & self._decisive))} "
            "changed when a replication was run again), so there are no common random numbers: "
            "answers cost more, and the seed does not reproduce them. The intervals hold only "
            f"if no replication affects the next. {self._causes}",
            warning=True,
        )

    def _try_reloading(self, mismatch: Mismatch) -> Mismatch | None:
        """Load the model afresh from now on, unless that is useless. Returns what is not cured."""
        mattered, self._fresh = self._matters(mismatch), True
        try:
            left = self._there_and_back()
        except ModelError:
            self._fresh = False
            return mismatch
        if left and not mattered and not self._matters(left) and left.names >= mismatch.names:
            self._fresh = False  # a run time, say
        else:
            self._runs.tell(RELOADED.format(self._binding.name, "did not repeat"))
        return left

    @property
    def _causes(self) -> str:
        """Why the model may not repeat, less what the way in which it is run has cured."""
        unseeded = "" if self._binding.seeding is SeedingMode.MIX else UNSEEDED
        outliving = "" if self._fresh or self._binding.is_script else OUTLIVING
        imported = "" if outliving else " State may also live on in an installed package."
        return f"Likely causes: {unseeded}{outliving}{OUTSIDE}{imported}"

    def _refusal(self, call: Call, what: str, advice: str) -> ModelError:
        text = str(self.reading_all().failure(*call, what))
        text = text.replace(REPEATS, "To see it, run this call more than once:")
        return ModelError(f"{text}\n\n{advice}")
