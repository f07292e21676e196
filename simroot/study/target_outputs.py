"""Learns, from a model's first replication, which of its outputs the targets' names refer to."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from simroot.adapter import Binding
from simroot.adapter.output_errors import AbsentCategory
from simroot.adapter.outputs import Output
from simroot.core.budget import OutOfBudget
from simroot.core.names import UnknownName, nearest
from simroot.core.targets import Outputs, Quantity, resolve
from simroot.solver.oracle import Block
from simroot.study.runs import Call, Runs

#: A category that the first replication did not count is looked for in this many more.
CATEGORY_SEARCH = 30


class TargetOutputs:
    """What each target's name means. It is empty until `learn` has been called."""

    def __init__(self, binding: Binding, runs: Runs) -> None:
        self.quantities: list[Quantity] = []
        #: The outputs that were first seen as whole numbers, and so may be counts.
        self.whole: set[str] = set()
        self._binding, self._runs = binding, runs

    @property
    def needs(self) -> list[str]:
        """The outputs that the targets are made from."""
        return list(dict.fromkeys(need for each in self.quantities for need in each.needs))

    def learn(self, call: Call, outputs: Outputs, fresh: bool) -> None:
        """Resolve the names against the `outputs` of `call`, or refuse one that names none."""
        self.quantities = [resolve(name, outputs) for name in self._binding.targets]
        for doubt in filter(None, (each.doubt for each in self.quantities)):
            self._runs.tell(doubt)
        if missing := [name for name in self.needs if name not in outputs]:
            # Asked for it outright, the adapter tells a misspelling from None or from text.
            with suppress(OutOfBudget):
                for name in missing:
                    outputs = {**outputs, name: self._first_seen(name, call, fresh)}
                missing = []
            if missing:
                raise UnknownName("output", missing[0], outputs)
        self.whole |= {it for it in self.needs if np.all(np.round(outputs[it]) == outputs[it])}

    def _first_seen(self, name: str, call: Call, fresh: bool) -> Output:
        """An output that `call` lacked. A category of counts may turn up on a later seed."""
        replicator = self._binding.replicator([name], fresh=fresh)
        calls = [call, *((call[0], seed) for seed in self._runs.seeds(Block(1, CATEGORY_SEARCH)))]
        while True:
            try:
                purpose = f"missing output {len(calls)}"
                [outcome] = self._runs.in_order(replicator, [calls.pop(0)], purpose)
            except AbsentCategory as absent:
                if not calls or nearest(name, absent.known):
                    raise
            else:
                return outcome.outputs[0][name]
