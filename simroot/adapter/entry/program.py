"""The interface through which a replicator runs a script or a function."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from types import CodeType
from typing import Any, NamedTuple

from simroot.adapter.entry.declaration import Declaration
from simroot.adapter.entry.importing import check_syntax
from simroot.adapter.entry.workspace import Workspace
from simroot.adapter.isolation.file_guard import FileGuard
from simroot.adapter.isolation.process import own_process
from simroot.adapter.nested_values import private_copy
from simroot.adapter.randomness.seeding import Seeding, SeedingMode
from simroot.adapter.source.constants import Constants
from simroot.adapter.source.entry_points import likely_entries
from simroot.adapter.source.injection import rewritten
from simroot.adapter.source.modules import Sources
from simroot.adapter.source.overwrites import OverwriteCheck
from simroot.adapter.source.rewriting import Recorder, injected
from simroot.core.names import UnknownName, within
from simroot.core.notices import Notice
from simroot.core.options import argument


class Invocation(NamedTuple):
    """One replication to run. `own` are the `env`, `rng` or `streams` of a direct call."""

    values: Mapping[str, Any]
    seed: int
    fresh: bool
    seeding: Seeding
    guard: FileGuard
    own: Mapping[str, Any]


class Program(ABC):
    """A model's code, ready to be given values for the names that it has accepted."""

    #: Whether the model has an argument through which it takes random numbers from us.
    takes_randomness = False
    #: Whether it is a function that gets an environment from us, and so need not use it.
    takes_env = False

    def __init__(self, declaration: Declaration, fixed: dict[str, Any], sources: Sources) -> None:
        self.fixed = fixed
        self.name, self.sources = declaration.name, sources
        self.expressions, self.notices = declaration.expressions, declaration.notices
        #: The function's name in its file. Without one, a function cannot be reloaded.
        self._attribute = declaration.attribute
        #: The code given as `run=`, if the function was made from that.
        self._expression = declaration.run
        self._constant_names: list[str] = []
        self._afresh = Workspace(sources)
        self.overwrites = OverwriteCheck()

    def __getstate__(self) -> dict[str, Any]:
        """What is cached holds code and modules, which each process makes for itself."""
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }

    @abstractmethod
    def accept(self, given: Mapping[str, Any]) -> None:
        """Take the names that will get values, or raise an error about one that cannot."""

    @abstractmethod
    def check_complete(self) -> None:
        """Refuse to run if something that the model needs has no value."""

    @abstractmethod
    def value_of(self, name: str) -> Any:
        """What `name` holds when we leave it alone, or `MISSING` if only a run can tell."""

    @abstractmethod
    def candidates(self) -> dict[str, int | float]:
        """The numbers that could be parameters."""

    @abstractmethod
    def session(
        self, mode: SeedingMode, fresh: bool, attended: bool
    ) -> AbstractContextManager[None]:
        """Isolation for any number of replications. `attended` ones may print and call `input`."""

    @abstractmethod
    def run(self, trial: Invocation) -> Any:
        """Run one replication, and give the object that holds its outputs."""

    @abstractmethod
    def fingerprint(self) -> Iterable[bytes]:
        """Everything in the code that decides what a replication gives."""

    @abstractmethod
    def written(self, options: str) -> str:
        """Python for this model as something to call, with `options` for `simroot.model`."""

    @property
    def can_reload(self) -> bool:
        """Whether loading the file afresh for each replication is possible and not yet done."""
        return False

    @property
    def may_cache(self) -> bool:
        """Whether a first replication may leave results for the others, unless it is reloaded."""
        return False

    def notices_for(self, fresh: bool, on_worker: bool) -> tuple[Notice, ...]:
        """The notices that apply to every replication."""
        return self.notices

    def what_to_call(self) -> str:
        """Advice on naming the part of the file that runs one replication."""
        file = self.name.removesuffix(f":{self._attribute}")
        if not (others := self._other_entries()):
            return "Call env.run(until=...) in the model, once its processes have been started."
        if self._expression:
            return f"Run the simulation in {argument('run')}, or use {file}:{others[0]} instead."
        if self._attribute and file == self.name:  # the user imported it
            return f"If {others[0]} runs one replication, give that as the model."
        return f"If {others[0]} runs one replication, give the model as {file}:{others[0]}."

    def _other_entries(self) -> list[str]:
        """What else in the file may run one replication. Methods of the same class come first."""
        entries = likely_entries(self.sources) if self.sources.main else []
        others = [it for it in entries if it != self._attribute]
        return sorted(others, key=lambda it: not within(it, self._attribute.partition(".")[0]))

    def why_unseen(self, name: str) -> str:
        """Why a replication leaves no variable called `name`, if the code shows that."""
        return ""

    def seeds_on_import(self) -> list[str]:
        """The lines that set a seed before any replication begins."""
        return []

    @cached_property
    def constants(self) -> Constants:
        """Where the model's files assign their names."""
        return Constants(self.sources, self._attribute)

    @cached_property
    def _settings(self) -> set[str]:
        """Variables that are inputs, and so not worth listing among the outputs."""
        numbers = self.candidates()
        tables = {name.partition(".")[0] for name, value in numbers.items() if value}
        return {*numbers, *self._constant_names, *filter(str.isupper, tables)}

    def _unknown(self, name: str, known: Iterable[str], hint: str = "") -> UnknownName:
        check_syntax(self.sources, *self.sources.used)
        return UnknownName("parameter", name, known, hint)

    def _rewritten_names(self) -> list[str]:
        return self._constant_names

    @cached_property
    def _rewritten(self) -> dict[str, CodeType]:
        recorded = [name for name, it in self.fixed.items() if isinstance(it, Recorder)]
        constants = Constants(self.sources, self._attribute)
        return rewritten(constants, self._rewritten_names(), recorded)

    @property
    def is_rewritable(self) -> bool:
        """Whether the model's file can be run again with other values in its source."""
        return True

    @contextmanager
    def _starting_afresh(self, values: Mapping[str, Any]) -> Iterator[None]:
        """Forget the model's modules, so that they run again with `values` as their constants."""
        constants = {name: private_copy(values[name]) for name in self._rewritten_names()}
        self._afresh.start_afresh(self._rewritten, injected(constants))
        given = {name: constants[name] for name in self._constant_names}
        with own_process(), self.overwrites.watching(self.constants, given):
            yield

    def _source_texts(self) -> Iterator[bytes]:
        for name, source in sorted(self.sources.used.items()):
            yield b"" if name == self.sources.main else name.encode()
            yield source.text.replace(b"\r\n", b"\n")
