"""One replication of a model: values and a seed go in, named numbers come out."""

from __future__ import annotations

import os
import pickle
import threading
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from simroot.adapter import failures
from simroot.adapter.entry.event_watch import EventWatch
from simroot.adapter.entry.program import Invocation, Program
from simroot.adapter.fingerprints import describe, digest
from simroot.adapter.isolation.file_guard import FileGuard
from simroot.adapter.isolation.process import InputWanted, close_figures, open_figures
from simroot.adapter.object_graph import object_graph
from simroot.adapter.outputs import Output, UndefinedOutput, read_all, read_named
from simroot.adapter.randomness.draws import Draws, Synchrony
from simroot.adapter.randomness.equal_seeds import with_equal_seeds_agreeing
from simroot.adapter.randomness.interception import draws_intercepted, replicating
from simroot.adapter.randomness.provenance import traceable
from simroot.adapter.randomness.seeding import Seeding, SeedingMode
from simroot.adapter.source.candidates import Candidates
from simroot.adapter.source.overwrites import OverwrittenValue
from simroot.core.names import UnknownName, WrongName
from simroot.core.parameters import Param
from simroot.core.replication import Replication
from simroot.errors import ModelError


@dataclass(frozen=True)
class Setup:
    """What all the replications of a run share."""

    program: Program
    params: dict[str, Param]
    seed_arg: str | None
    mode: SeedingMode
    guard: FileGuard
    #: The options of `simroot.model`, as Python, that this run has and the model itself lacks.
    options: str
    #: Whether each draw is keyed by who asks for it, and whether the draws are summed as controls.
    synchronize: bool
    control_variates: bool
    #: Whether the model is known to use a seed twice, so that its own generators must stay plain.
    repeats_seeds: bool = False

    @property
    def synchrony(self) -> Synchrony:
        """Which generators are synchronised."""
        if not self.synchronize:
            return Synchrony.NONE
        return Synchrony.SEEDED_BY_US if self.repeats_seeds else Synchrony.ALL

    @property
    def watches_draws(self) -> bool:
        """Whether we must see each draw."""
        return self.synchronize or self.control_variates


class Replicator:
    """Runs replications, here or, once pickled, in another process."""

    def __init__(
        self,
        setup: Setup,
        outputs: Sequence[str],
        fresh: bool,
        all_outputs: bool,
        confirmed: bool,
        whole: Collection[str] = (),
    ) -> None:
        self._setup, self._program = setup, setup.program
        self._outputs, self._fresh = list(outputs), fresh
        self._all_outputs, self._confirmed = all_outputs, confirmed
        self._whole = whole
        self._starts = {name: param.start for name, param in setup.params.items()}
        on_import = self._program.seeds_on_import() if setup.mode is SeedingMode.MIX else []
        self._seeding = Seeding(setup.mode, on_import)
        self._notices = self._program.notices_for(fresh, on_worker=False)
        self._thread_in_session: int | None = None
        self._event_watch = EventWatch(self._program, wanted=all_outputs and not confirmed)

    def __getstate__(self) -> dict[str, Any]:
        notices = self._notices + self._program.notices_for(self._fresh, on_worker=True)
        return vars(self) | {"_thread_in_session": None, "_notices": tuple(dict.fromkeys(notices))}

    @contextmanager
    def session(self, attended: bool = False) -> Iterator[None]:
        """Hold the process for any number of replications, and leave it as it was."""
        if self._thread_in_session == threading.get_ident():
            yield
            return
        with (
            self._program.session(self._setup.mode, self._fresh, attended),
            draws_intercepted(self._setup.watches_draws),
        ):
            self._thread_in_session = threading.get_ident()
            try:
                yield
            finally:
                self._thread_in_session = None

    def __call__(self, values: Mapping[str, Any], seed: int) -> Replication:
        """Run the model once. Parameters that `values` leaves out stay at their starts."""
        if self._thread_in_session != threading.get_ident():
            with self.session():
                return self(values, seed)
        attempt, setup = partial(self._replicate, values, seed), self._setup
        replication, notices = with_equal_seeds_agreeing(
            attempt, int(seed), setup.synchrony, setup.control_variates
        )
        return (
            replication._replace(notices=replication.notices + notices) if notices else replication
        )

    def _replicate(self, values: Mapping[str, Any], seed: int, draws: Draws) -> Replication:
        guard, seeding = self._setup.guard, self._seeding
        trial = self._trial(values, draws.seed, {})
        figures = open_figures()
        guard.start()
        try:
            with replicating(seeding, draws):
                outputs = self._read(self._event_watch.run(trial))
        except UndefinedOutput as undefined:
            raise self.failure(values, seed, undefined.what, undefined.advice) from None
        except InputWanted as error:
            source = self._program.is_rewritable and Candidates(self._program.constants)
            advice = failures.answers_for_input(source.asked_for() if source else [])
            detail = f"{failures.own_traceback(error)} {advice}"
            raise self.failure(values, seed, "asked for input", detail) from None
        except OverwrittenValue:
            raise
        except WrongName as wrong:
            if not self._confirmed:
                if isinstance(wrong, UnknownName) and wrong.kind != "parameter":
                    wrong.hint = f"{wrong.hint} {self._program.why_unseen(wrong.name)}".strip()
                raise
            raise self.failure(values, seed, "left out an output", str(wrong)) from None
        except (Exception, SystemExit) as error:
            what, detail = failures.what_happened(error), failures.explained(error)
            raise self.failure(values, seed, what, detail) from error
        finally:
            written = guard.stop()
            close_figures(figures)
        return Replication(
            outputs,
            self._notices
            + seeding.notices()
            + written
            + self._program.overwrites.notices
            + self._event_watch.notices,
            draws.controls(),
            draws.drew,
        )

    def directly(self, values: Mapping[str, Any], seed: int, own: Mapping[str, Any]) -> Any:
        """Run the model once for a user who called it: its own result, prints and exceptions."""
        guard = self._setup.guard

        def attempt(draws: Draws) -> Any:
            trial = self._trial(values, draws.seed, own)
            guard.start(guards_function=False)
            try:
                with replicating(self._seeding, draws):
                    return self._program.run(trial)
            finally:
                guard.stop()

        # The caller's own environment or generator would not serve for a second attempt.
        synchrony = min(self._setup.synchrony, Synchrony.SEEDED_BY_US if own else Synchrony.ALL)
        with self.session(attended=True):
            return with_equal_seeds_agreeing(attempt, seed, synchrony, controls=False)[0]

    def _trial(self, values: Mapping[str, Any], seed: int, own: Mapping[str, Any]) -> Invocation:
        everything = self._values(values)
        seed = traceable(int(seed)) if self._setup.watches_draws else int(seed)
        if self._setup.seed_arg:
            everything[self._setup.seed_arg] = seed
        return Invocation(everything, seed, self._fresh, self._seeding, self._setup.guard, own)

    def _values(self, values: Mapping[str, Any]) -> dict[str, Any]:
        everything = {**self._starts, **self._program.fixed, **values}
        for name, param in self._setup.params.items():
            value = everything[name]
            everything[name] = int(round(value)) if param.integer else float(value)
        return everything

    def _read(self, returned: Any) -> dict[str, Output]:
        if returned is None:
            raise UndefinedOutput("returned None", _WHAT_TO_RETURN)
        if self._all_outputs:
            return read_all(returned, self._outputs, self._confirmed, self._whole)
        return read_named(returned, self._outputs, self._confirmed, self._whole)

    def failure(
        self, values: Mapping[str, Any], seed: int, what: str, detail: str = ""
    ) -> ModelError:
        """The error for one replication. `what` continues "The model ..."."""
        everything = self._values(values)
        shown = {name: everything[name] for name in [*self._starts, *values]}
        call = failures.written_call(self._program.written(self._setup.options), everything, seed)
        return failures.failure(what, shown, seed, call, detail)

    def files(self) -> dict[str, bytes]:
        """The model's file and the modules that it imports from beside it, by relative name."""
        return self._program.sources.files()

    def relocated(self, folder: str | os.PathLike[str]) -> Replicator:
        """The same, on a machine where `files` were unpacked in `folder`."""
        moved: Replicator = pickle.loads(pickle.dumps(self))
        moved._program.sources.relocate(Path(folder).absolute())
        return moved

    def fingerprint(self) -> str:
        """Changes when the model's code or fixed values do. It is the same in any process."""
        setup, program = self._setup, self._program
        settings = repr((setup.seed_arg, setup.mode.name, sorted(program.expressions.items())))
        fixed = describe(object_graph(dict(sorted(program.fixed.items()))))
        return digest([*program.fingerprint(), *fixed, settings.encode()])


_WHAT_TO_RETURN = (
    'End it with its outputs, such as\n\n    return {"wait": total_wait / served}\n\n'
    "If it keeps them in variables of its module, name them with --output."
)
