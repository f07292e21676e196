"""A function, class or method as a model. Parameters are its arguments, or its file's constants."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any

from simroot.adapter.entry import module_lookup, shared_state
from simroot.adapter.entry.arguments import FunctionCall, LackingArguments, Signature
from simroot.adapter.entry.classes import MethodCall, entry_at
from simroot.adapter.entry.declaration import Declaration, declaration_of, namespace_of
from simroot.adapter.entry.edits import Edits, Loaded
from simroot.adapter.entry.importing import find_runs_on_import
from simroot.adapter.entry.program import Invocation, Program
from simroot.adapter.fingerprints import describe
from simroot.adapter.isolation.patching import Namespace, attribute_set
from simroot.adapter.isolation.process import PRINTED, exclusive, unattended
from simroot.adapter.nested_values import MISSING, members, numbers_in, private_copy, read
from simroot.adapter.object_graph import GraphNode, is_users_function, object_graph
from simroot.adapter.outputs import BARE
from simroot.adapter.randomness.kept_generators import KeptGenerators
from simroot.adapter.randomness.seeding import SeedingMode
from simroot.adapter.randomness.seeds import derive
from simroot.adapter.randomness.streams import seed_global_generators
from simroot.adapter.source.candidates import Candidates
from simroot.adapter.variables import Variables
from simroot.core.names import listed, within
from simroot.core.notices import Notice
from simroot.core.options import option


class Function(Program):
    """Called as it is, unless a constant or shared state needs its file to be loaded afresh."""

    def __init__(
        self, declaration: Declaration, fixed: dict[str, Any], shapes: Mapping[str, Any]
    ) -> None:
        self._model = declaration.carrier or declaration.function
        self._shapes, self.fixed = shapes, fixed
        self._workspace = declaration.workspace
        self._we_loaded = self._workspace is not None
        sources = self._workspace.sources if self._workspace else None
        sources = sources or module_lookup.sources_of(self._namespace, self._graph)
        super().__init__(declaration, fixed, sources)
        self._is_decorated = bool(declaration.given_params)
        #: Whether a worker imports the function. One from the main program travels by value.
        self._is_imported = self._namespace.get("__name__") != "__main__"
        self._packed, self._run_name = b"", os.urandom(16).hex()
        if not self._we_loaded:
            self._attribute = self._name_in_file()
            sources.entry_names = {self._attribute.partition(".")[0]} - {""}
        is_class = isinstance(self._signature.function, MethodCall)
        self.takes_env = "env" in self._signature.supplied and not is_class
        #: For a name such as `param.beds`, the constant of the argument's class that it stands for.
        self._aliases: dict[str, str] = {}
        self.takes_randomness = bool(set(self._signature.supplied) - {"env"})
        self._argument_names: list[str] = []
        self._generator_states: dict[str, Any] = {}
        self._draws_on_import = bool(self._attribute) and shared_state.draws_on_import(
            self.sources, self._graph
        )
        self._always_reloads = self._draws_on_import or shared_state.is_used_up(
            sources, self._graph
        )

    def _name_in_file(self) -> str:
        """The name by which the function could be found again in its file, if there is one."""
        name = getattr(self._function, "__name__", "")
        found = entry_at(self._namespace, name)
        same = callable(found) and declaration_of(found).function == self._function
        defined = module_lookup.is_defined_on_import(self.sources, name.partition(".")[0])
        return name if same and defined else ""

    @cached_property
    def _function(self) -> Callable[..., Any]:
        function = declaration_of(self._model).function
        assert function
        return function

    @cached_property
    def _namespace(self) -> Namespace:
        if self._we_loaded and self._workspace:
            return vars(self._workspace.modules[self.sources.main])
        return namespace_of(self._function)

    @cached_property
    def _signature(self) -> Signature:
        return Signature(self._function, self._shapes, list(self._modules().values()))

    @cached_property
    def _graph(self) -> list[GraphNode]:
        return object_graph({"<model>": self._function, **dict(sorted(self.fixed.items()))})

    # Names

    def accept(self, given: Mapping[str, Any]) -> None:
        if self._attribute and not self._we_loaded and not all(map(self._signature.has, given)):
            find_runs_on_import(self.sources)  # before the constants are read
        for name in given:
            constants = self._signature.class_constants(name, given)
            if constant := next(filter(self._is_constant, constants), ""):
                self._aliases[name] = name = constant
            if self._is_constant(name):
                self._constant_names.append(name)
                if self._attribute:
                    self.constants.check(name)
            elif self._signature.has(name) or self._signature.takes_any:
                self._signature.check(name, given)
                self._argument_names.append(name)
            else:
                free = [it for it in self._signature.defaults if it not in self._signature.supplied]
                raise self._unknown(name, [*free, *self.candidates()])
        if self._constant_names and not self._attribute:
            self.notices += (Notice(_NOT_DERIVED.format(listed(self._constant_names)), True),)

    def _is_constant(self, name: str) -> bool:
        if self._signature.has(name):
            return False
        if self._signature.takes_any and name.islower():
            return False
        if self._attribute:
            return self.constants.has(name)
        return read(self._namespace, name, attributes=True) is not MISSING

    def check_complete(self) -> None:
        if self._model and (lacking := self._call.lacking()):
            raise LackingArguments(self.name, lacking)

    def what_to_call(self) -> str:
        function, cls = self._signature.function, self._attribute.partition(".")[0]
        has_other_method = any(within(it, cls) for it in self._other_entries())
        if has_other_method or not isinstance(function, MethodCall):
            return super().what_to_call()
        code = function.as_expression()
        return f"Give the file alone, and say how long to run, as in {option('run', code)}."

    def value_of(self, name: str) -> Any:
        name = self._aliases.get(name, name)
        if name not in self._constant_names:
            argument, _, path = name.partition(".")
            return read(self._signature.base(argument), path)
        place = self.constants.place(name) if self._attribute else None
        if place:
            value = read(self._modules().get(place.module), place.name, attributes=True)
            return self.constants.only_value(place) if value is MISSING else value
        return read(self._namespace, name, attributes=True)

    def candidates(self) -> dict[str, int | float]:
        if self._attribute:
            constants = Candidates(self.constants).written()
        else:
            used = [it for it in self._graph if it.path in self._namespace]
            constants = {path: n for it in used for path, n in numbers_in(it.path, it.value)}
        return self._signature.candidates(constants)

    def _modules(self) -> dict[str, Namespace]:
        """The variables of the model's modules as they are now."""
        modules = self._workspace.modules if self._workspace else sys.modules
        loaded = {name: vars(modules[name]) for name in self.sources.used if name in modules}
        return loaded | {self.sources.main: self._namespace}

    @cached_property
    def _since_import(self) -> Edits | None:
        """What the user has changed, if it was they who imported the function."""
        if self._workspace or not self.sources.main:
            return None
        return Edits(Loaded(self._function, self._modules()), self.sources, self._attribute)

    @cached_property
    def _edits(self) -> dict[str, Any]:
        """The changes to make again wherever the file is loaded anew."""
        kept = self._since_import.kept if self._since_import else {}
        return {
            name: value
            for name, value in kept.items()
            if not any(within(name, it) for it in self._constant_names)
        }

    @cached_property
    def _lost_edits(self) -> list[str]:
        return self._since_import.lost() if self._attribute and self._since_import else []

    def _rewritten_names(self) -> list[str]:
        return [*self._edits, *self._constant_names]

    # Running

    @property
    def is_rewritable(self) -> bool:
        return bool(self._attribute)

    @property
    def can_reload(self) -> bool:
        return bool(self._attribute) and not self._reloads(fresh=False)

    def _reloads(self, fresh: bool) -> bool:
        return bool(self._attribute and (fresh or self._constant_names or self._always_reloads))

    @property
    def may_cache(self) -> bool:
        caches = self.can_reload and shared_state.may_cache(self.sources, self._graph)
        return caches and not self._lost_edits

    def notices_for(self, fresh: bool, on_worker: bool) -> tuple[Notice, ...]:
        loads = self._reloads(fresh) or (on_worker and self._is_imported)
        if loads and self._lost_edits:
            return (*self.notices, Notice(_UNDONE.format(listed(self._lost_edits)), True))
        return self.notices

    def seeds_on_import(self) -> list[str]:
        return shared_state.seeds_on_import(self.sources)

    @cached_property
    def _call(self) -> FunctionCall:
        return FunctionCall(self._signature, self._argument_names)

    @cached_property
    def _namespaces(self) -> list[Namespace]:
        """Where the model may keep `default_rng` and its like under names of its own."""
        helpers = [it.value.__globals__ for it in self._graph if is_users_function(it.value)]
        return list({id(it): it for it in [self._namespace, *helpers]}.values())

    @cached_property
    def _plots(self) -> bool:
        pyplot = sys.modules.get("matplotlib.pyplot", MISSING)
        in_cell = not self.sources.main and pyplot is not MISSING
        return in_cell or self.sources.mention(b"matplotlib")

    @cached_property
    def _kept(self) -> dict[bool, KeptGenerators]:
        """By whether the file is reloaded, which leaves only those in the fixed values."""
        return {}

    @contextmanager
    def session(self, mode: SeedingMode, fresh: bool, attended: bool) -> Iterator[None]:
        if self._model is None:
            self._unpack()
        reloads = self._reloads(fresh)
        if not attended and self._attribute:
            _ = self._since_import  # before a replication can change it
        with ExitStack() as stack:
            stack.enter_context(exclusive(self._namespaces))
            if not attended or self.expressions:
                stack.enter_context(unattended(self._namespaces, self._plots))
            if self._we_loaded:
                stack.enter_context(attribute_set(sys, "argv", [self.sources.main_file]))
            if workspace := self._afresh if reloads else self._workspace:
                stack.enter_context(workspace.active())
            if reloads not in self._kept:
                graph = object_graph(self.fixed) if reloads else self._graph
                self._kept[reloads] = KeptGenerators(graph, mode, self._generator_states)
            stack.enter_context(self._kept[reloads].restored())
            yield

    def run(self, trial: Invocation) -> Any:
        if self.expressions:
            PRINTED.keep()
        try:
            returned, namespace = self._run(trial)
        finally:
            printed = PRINTED.take() if self.expressions else ""
        if returned is None and self._expression:  # its outputs are those of a script
            unlisted = {*self._settings, *(trial.values.keys() - namespace.keys())}
            return Variables({**trial.values, **namespace}, self.expressions, printed, unlisted)
        if not self.expressions:
            return returned
        named = {str(key): it for key, it in (members(returned) or {}).items()}
        variables = {**namespace, **trial.values, BARE: returned, **named}
        unlisted = variables.keys() - (named.keys() or {BARE})
        return Variables(variables, self.expressions, printed, unlisted)

    def _run(self, trial: Invocation) -> tuple[Any, Namespace]:
        """What the function returns, and the variables of its module."""
        if self._aliases:
            values = {self._aliases.get(name, name): it for name, it in trial.values.items()}
            trial = trial._replace(values=values)
        if self._reloads(trial.fresh):
            return self._run_afresh(trial)
        if not self._constant_names:
            return self._invoke(self._call, trial, self._kept[False]), self._namespace
        with ExitStack() as stack:
            for name in self._constant_names:
                value = private_copy(trial.values[name])
                stack.callback(module_lookup.assign(self._namespace, name, value))
            return self._invoke(self._call, trial, self._kept[False]), self._namespace

    def _run_afresh(self, trial: Invocation) -> tuple[Any, Namespace]:
        with self._starting_afresh({**self._edits, **trial.values}):
            seed_global_generators(derive(trial.seed, "import"))
            module = self._afresh.import_main()
            if not self._draws_on_import:
                trial.seeding.forget_global_seeds()
            function = declaration_of(entry_at(module, self._attribute)).function
            assert function
            modules = [vars(it) for it in self._afresh.modules.values()]
            call = FunctionCall(Signature(function, self._shapes, modules), self._argument_names)
            self._kept[True].reset(trial.seed, trial.seeding)
            values = {
                name: private_copy(value, module_lookup.counterparts(value, self.sources.main))
                for name, value in trial.values.items()
            }
            return self._invoke(call, trial._replace(values=values), self._kept[True]), vars(module)

    def _invoke(self, call: FunctionCall, trial: Invocation, kept: KeptGenerators) -> Any:
        trial.guard.relax()
        seed_global_generators(trial.seed)
        kept.reset(trial.seed, trial.seeding)
        with kept.watched():
            returned = call(trial.values, trial.seed, trial.own)
        kept.note_constant_draws(trial.seeding)
        return returned

    # Travelling to a worker

    def __getstate__(self) -> dict[str, Any]:
        """The model's objects go as bytes, since a worker cannot import them until it is told
        where their files are.
        """
        from simroot.adapter.pickling import packed

        state = super().__getstate__()
        if self._model is not None:
            cargo = packed(None if self._we_loaded else self._model, self._shapes, self.fixed)
            state |= {"_packed": cargo, "_model": None, "_shapes": {}, "fixed": {}}
        return state | {
            "_edits": self._edits,
            "_lost_edits": self._lost_edits if self._is_imported else [],
        }

    def _unpack(self) -> None:
        from simroot.adapter.pickling import unpacked

        arrival = unpacked(self._run_name, self._packed, self.sources, self._attribute)
        self._model, self._shapes, self.fixed, self._workspace = arrival
        for name, value in self._edits.items():
            place = self.constants.place(name)
            namespace = self._modules().get(place.module, {}) if place else {}
            if place and read(namespace, place.name, attributes=True) is not MISSING:
                module_lookup.assign(namespace, place.name, value)

    def fingerprint(self) -> Iterable[bytes]:
        if self._we_loaded:
            return [self._attribute.encode(), *self._source_texts()]
        code = describe(self._graph)
        return [*code, *(describe(object_graph(self._edits)))]

    def written(self, options: str) -> str:
        name = self._attribute or self.name
        if self._expression:
            outputs = f", outputs={self.expressions!r}" if self.expressions else ""
            name = f"simroot.script({self.name!r}{outputs}, run={self._expression!r})"
        if (self._is_decorated or self._expression) and not options:
            return name
        return f"simroot.model({', '.join(filter(None, [name, options]))})"


_UNDONE = (
    "simroot had to load the model's file anew, which undoes what has changed in {} since it was "
    "imported. If that is a setting, the answer is for the file's own value: make the change in "
    "the file, or give it in fixed=."
)
_NOT_DERIVED = (
    "The model is not a top-level function of a file, so simroot sets {} without running its code "
    "again. Values that were worked out from that earlier do not follow: work them out inside the "
    "function."
)
