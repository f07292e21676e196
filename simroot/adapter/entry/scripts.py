"""A whole script as a model: run afresh for each replication, with some constants replaced."""

from __future__ import annotations

import ast
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any

from simroot.adapter.entry.importing import as_program
from simroot.adapter.entry.program import Invocation, Program
from simroot.adapter.isolation.process import PRINTED, figures_left_blank
from simroot.adapter.nested_values import MISSING, read
from simroot.adapter.randomness.seeding import SeedingMode
from simroot.adapter.randomness.streams import seed_global_generators
from simroot.adapter.source.assignments import local_names
from simroot.adapter.source.candidates import Candidates
from simroot.adapter.source.entry_points import is_plain_function
from simroot.adapter.variables import Variables
from simroot.core.names import splits


class Script(Program):
    """Parameters are its constants, and outputs are its variables or expressions in them."""

    def accept(self, given: Mapping[str, Any]) -> None:
        for name in given:
            holders = [
                read(given[parent], rest) for parent, rest in splits(name)[1:] if parent in given
            ]
            if not self.constants.has(name) and all(it is MISSING for it in holders):
                raise self._unknown(name, self.candidates(), self._where_else(name))
            self.constants.check(name)
        self._constant_names = list(given)

    def _where_else(self, name: str) -> str:
        """Why `name` is no constant, and which function has it instead."""
        never = f"{self.name} never assigns it at the top level"
        match self._local(name):
            case function, ast.arg(lineno=line):
                return (
                    f"{never}. It is an argument of {function}, on line {line}. Name it as "
                    f"{function}.{name}.{self._or_as_model(function)}"
                )
            case function, ast.Name(lineno=line):
                return f"{never}, only inside {function}, on line {line}: use {function}.{name}."
        return f"{never}. {self._entry_advice()}".strip()

    def _or_as_model(self, function: str) -> str:
        if function in self._processes:
            return ""
        return f" Or if {function} runs one replication, give the model as {self.name}:{function}."

    @property
    def _processes(self) -> list[str]:
        """The functions that yield. Naming one as the model would seldom work."""
        return [it.name for it in self._functions() if not is_plain_function(it)]

    def _entry_advice(self) -> str:
        return self.what_to_call() if self._other_entries() else ""

    def why_unseen(self, name: str) -> str:
        match self._local(name.partition(".")[0]):
            case function, ast.Name(id=variable, lineno=line):
                if hasattr(getattr(self._afresh.script, function, None), variable):
                    return f"{variable} is local to {function}: name it as {function}.{name}."
                model = f"{self.name}:{function}"
                returning = f" Or have {function} return it, and give the model as {model}."
                return (
                    f"{variable} is local to {function}, on line {line}, so it is gone when the "
                    "script ends. If the script prints it, read it from `printed` with --output."
                ) + ("" if function in self._processes else returning)
        for definition in self._functions():
            if is_plain_function(definition) and any(
                isinstance(it, ast.Constant) and it.value == name for it in ast.walk(definition)
            ):
                return (
                    f"{self.name} was run as a script. If {definition.name} returns that output, "
                    f"give the model as {self.name}:{definition.name}."
                )
        return self._entry_advice()

    def _functions(self) -> list[ast.FunctionDef]:
        body = self.sources.used[self.sources.main].parse().body
        return [it for it in body if isinstance(it, ast.FunctionDef)]

    def _local(self, name: str) -> tuple[str, ast.arg | ast.Name] | None:
        """The first function with an argument or variable called `name`, and its place there."""
        for function in self._functions():
            for node in ast.walk(function) if name in local_names(function) else ():
                match node:
                    case ast.arg(arg=found) | ast.Name(id=found, ctx=ast.Store()) if found == name:
                        return function.name, node
        return None

    def check_complete(self) -> None:
        """A script has a value for everything."""

    def value_of(self, name: str) -> Any:
        place = self.constants.place(name)
        return self.constants.only_value(place) if place else MISSING

    def candidates(self) -> dict[str, int | float]:
        return Candidates(self.constants).written()

    @contextmanager
    def session(self, mode: SeedingMode, fresh: bool, attended: bool) -> Iterator[None]:
        plots = self.sources.mention(b"matplotlib")
        with as_program(self._afresh), figures_left_blank() if plots else nullcontext():
            yield

    def run(self, trial: Invocation) -> Variables:
        seed_global_generators(trial.seed)
        PRINTED.keep()
        try:
            with self._starting_afresh(trial.values):
                variables = self._afresh.run_as_script()
        finally:
            printed = PRINTED.take()
        return Variables(variables, self.expressions, printed, self._settings)

    def fingerprint(self) -> Iterable[bytes]:
        return self._source_texts()

    def written(self, options: str) -> str:
        outputs = f", outputs={self.expressions!r}" if self.expressions else ""
        script = f"simroot.script({self.name!r}{outputs})"
        return f"simroot.model({script}, {options})" if options else script
