"""The set-up that every verb shares: the bound model, its workers, checkpoint and progress."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from simroot.adapter import Binding, bind, declaration_of
from simroot.adapter.set_order import looped_set
from simroot.core.hash_seed import is_pinned
from simroot.core.notices import Notice
from simroot.core.result_data import Details
from simroot.core.validation import read_seed
from simroot.display.progress import open_progress
from simroot.running import Checkpoint, open_checkpoint
from simroot.study.loading_limits import limited_loading
from simroot.study.old_checkpoints import verify_replications
from simroot.study.python_call import python_call
from simroot.study.repeatability.monitor import RepeatabilityMonitor
from simroot.study.runs import Resources, Runs
from simroot.study.variance_reduction import describe_run


class Session:
    """One call of a verb. `arguments` are all of its arguments by name, as `locals()` has them.

    Making a session checks the options that all verbs share, and starts the clock. The attributes
    that are only annotated below exist once it is `running`.
    """

    binding: Binding
    runs: Runs
    monitor: RepeatabilityMonitor

    def __init__(self, verb: Callable[..., object], arguments: Mapping[str, Any]) -> None:
        self.arguments = arguments
        self.checkpoint: Checkpoint | None = None
        #: What the verb found in its arguments, to be said once the run starts.
        self.notices: list[Notice] = []
        self._verb = verb
        self._began = time.monotonic()
        self._resources = Resources.checked(
            arguments["workers"],
            arguments["executor"],
            arguments["timeout"],
            arguments.get("max_time"),
        )
        self.seed = read_seed(arguments["seed"])
        callback = arguments.get("callback")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function that takes a Result, not {callback!r}.")

    def bind(self, **changes: Any) -> Binding:
        """The model with the verb's parameters, targets and fixed values, or `changes` to those."""
        given = {**self.arguments, **changes}
        limits = self._resources
        with limited_loading(limits.deadline, limits.timeout, bool(given["progress"])):
            return bind(
                given["model"],
                given["params"],
                given.get("targets"),
                fixed=given["fixed"],
                seed_arg=given["seed_arg"],
                keep_seeds=given["keep_seeds"],
                synchronize=given["synchronize"],
                control_variates=given["control_variates"],
            )

    @contextmanager
    def running(
        self,
        binding: Binding,
        *,
        identity: Callable[[], dict[str, Any]] | None = None,
        total: int | None = None,
        max_replications: int | None = None,
        only_report: bool = False,
    ) -> Iterator[None]:
        """Start the workers and the progress display, and end them with the block.

        A verb that can resume gives `identity`, which describes its problem to the checkpoint.
        `total` is the number of replications, where that is known beforehand. With `only_report`
        a model that does not repeat is reported, and not refused.
        """
        given, self.binding = self.arguments, binding
        with ExitStack() as stack:
            if identity and given["checkpoint"] is not None:
                self.checkpoint = stack.enter_context(self._open_checkpoint(identity()))
                self.seed = self.checkpoint.seed
                if self.checkpoint.predates_variance_reduction:
                    self.binding = binding = binding.without_variance_reduction()
                    self.arguments = {**given, "synchronize": False, "control_variates": False}
            max_time = given["max_time"] if max_replications else None
            progress = open_progress(given["progress"], total, max_replications, max_time)
            screen = stack.enter_context(progress)
            self.runs = Runs(binding, self._resources, self.seed, screen, self.checkpoint)
            stack.enter_context(closing(self.runs))
            self.runs.budget.limit = max_replications or math.inf
            self.monitor = RepeatabilityMonitor(binding, self.runs, only_report)
            for notice in self.notices:
                self.runs.tell(notice.text, notice.warning)
            self._warn_of_set_order()
            yield

    def _warn_of_set_order(self) -> None:
        """Only the processes that we start are sure to have a pinned hash seed."""
        resources = self._resources
        on_our_workers = resources.workers != 1 or resources.timeout is not None
        if resources.executor is None and (on_our_workers or is_pinned()):
            return
        if written := looped_set(declaration_of(self.arguments["model"])):
            self.runs.tell(
                f"The model loops over the set {written}. If that holds text, its order follows "
                "Python's hash seed, which simroot cannot pin here, so the same seed may give "
                f"another answer in another process. Loop over sorted({written}), or give every "
                "process that runs the model PYTHONHASHSEED=0.",
                warning=True,
            )

    def _open_checkpoint(self, problem: dict[str, Any]) -> AbstractContextManager[Checkpoint]:
        binding, path = self.binding, self.arguments["checkpoint"]
        options = {"synchronize": binding.synchronize, "control_variates": binding.control_variates}
        seed = None if self.arguments["seed"] is None else self.seed
        plain = binding.without_variance_reduction()
        verify = partial(verify_replications, plain, self._resources, path)
        return open_checkpoint(path, problem | options, seed, verify)

    @property
    def solver_deadline(self) -> float:
        """The time that a solver plans for. Steps sized by the clock could not be resumed."""
        return math.inf if self.checkpoint else self._resources.deadline

    def details(self, details: Details | None = None, **changes: Any) -> Details:
        """`details` with the cost, the savings, and the call that repeats a run with `changes`."""
        command = python_call(self._verb, {**self.arguments, "seed": self.seed, **changes})
        seconds = time.monotonic() - self._began
        details = details or Details()
        bought = describe_run(self.binding, self.runs.pairs, details.control_gains or {})
        return replace(details, command=command, seconds=seconds, variance_reduction=bought)
