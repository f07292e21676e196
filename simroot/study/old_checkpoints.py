"""Makes sure that the replications in an earlier release's checkpoint are still the model's own.

That release ran some models wrongly: it missed a constant seed, say, or a value that it meant to
set. No list of such cases is kept. A few stored replications are run again, and must agree.
"""

from __future__ import annotations

from contextlib import closing
from typing import TYPE_CHECKING

from simroot.adapter import Binding
from simroot.display.progress import open_progress
from simroot.errors import ModelError
from simroot.running import Outcome
from simroot.study.repeatability.references import ReferenceReplication
from simroot.study.runs import Resources, Runs

if TYPE_CHECKING:
    from simroot.running.checkpoint.store import Store

#: Replications that are run again: one at the start, one near the answer, and one between.
REPEATED = 3


def verify_replications(binding: Binding, resources: Resources, path: object, store: Store) -> None:
    """Raise `ValueError` if the model no longer gives what `store` holds.

    A model that does not repeat at all cannot be compared, and passes.
    """
    with (
        open_progress(False, None, None, None) as silent,
        closing(Runs(binding, resources, 0, silent)) as runs,
    ):
        for values, seed, purpose, outputs in store.sample(REPEATED):
            stored = ReferenceReplication((values, seed), outputs)
            mismatch = stored.compare(now := _run(binding, runs, stored, purpose))
            if not mismatch:
                continue
            if not now.error and ReferenceReplication(stored.call, now.outputs[0]).compare(
                _run(binding, runs, stored, purpose)
            ):
                return
            raise ValueError(
                f"The checkpoint {path} was made by an earlier simroot, which did not run this "
                f"model as it is run now. With seed {seed}, {mismatch.describe(set(outputs))}. "
                "Its replications may be wrong, and cannot be mixed with new ones. The file was "
                "left as it is, and can still be read. Name another file to start afresh."
            )


def _run(binding: Binding, runs: Runs, stored: ReferenceReplication, purpose: str) -> Outcome:
    replicator = binding.replicator(list(stored.outputs), fresh=bool(purpose), confirmed=True)
    try:
        return runs.in_order(replicator, [stored.call], purpose)[0]
    except ModelError as failure:
        return Outcome([], [], failure)
