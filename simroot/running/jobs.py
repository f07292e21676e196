"""What a runner is asked for, and what it gives back."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from simroot.core.notices import Notice
from simroot.core.replication import Replication
from simroot.errors import ModelError

Values = dict[str, float | int]
#: What one run of the model came to.
Answer = Replication | Exception


class RunnableModel(Protocol):
    """A model that is ready to run, as the adapter makes it."""

    def __call__(self, values: Values, seed: int, /) -> Replication:
        """Run one replication."""

    def session(self) -> AbstractContextManager[object]:
        """A context in which replications may use the process's global random generators."""

    def failure(self, values: Values, seed: int, what: str, /) -> ModelError:
        """The error for one replication. `what` continues "The model ..."."""

    def files(self) -> dict[str, bytes]:
        """The model's file and the modules beside it, by relative name."""

    def relocated(self, folder: Any, /) -> RunnableModel:
        """The same model on a worker that has a copy of `files` in `folder`."""


class Job(NamedTuple):
    """One replication for each seed, all at the same parameter values."""

    values: Values
    seeds: Sequence[int] | NDArray[np.integer]
    #: Sets apart, in a checkpoint, runs that repeat a seed in order to test the model.
    purpose: str = ""


class SeededRun(NamedTuple):
    """One replication: the seed at `position` in the step's job number `job`."""

    job: int
    position: int
    values: Values
    seed: int


class Outcome(NamedTuple):
    """A job's replications in the order of its seeds, as far as the first that failed."""

    replications: list[Replication]
    notices: list[Notice]
    error: ModelError | None

    @property
    def outputs(self) -> list[dict[str, Any]]:
        """The outputs of each replication."""
        return [replication.outputs for replication in self.replications]


class OutOfTime(Exception):
    """The deadline came before the step was finished."""
