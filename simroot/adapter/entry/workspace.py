"""Running a model's modules as `python FILE` would, without a trace in `sys.modules`.

Each model has its own table of modules, which is only in `sys.modules` while the model runs. So two
models can each have a config.py, and any of the modules can be run afresh.
"""

from __future__ import annotations

import builtins
import importlib
import linecache
import os
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from importlib.util import decode_source
from types import CodeType, ModuleType
from typing import Any

from simroot.adapter.isolation.warning_filters import Preferences
from simroot.adapter.libraries import is_library
from simroot.adapter.source.modules import PRIVATE, ModuleFile, Sources
from simroot.adapter.source.notebooks import notebook_builtins
from simroot.adapter.source.runs_on_import import without_runs


class _EndOfDefinitions(BaseException):
    """Ends the import of a model's file early, as a success."""


class _ImportState(threading.local):
    importing = False


_thread = _ImportState()


def end_import_here() -> None:
    """Stop a file that we import for its function where it starts to calibrate that function."""
    if _thread.importing:
        raise _EndOfDefinitions


class Workspace:
    """Finds and loads the modules of `sources`. It is both a finder and a loader for `import`."""

    def __init__(self, sources: Sources) -> None:
        self.sources = sources
        self.modules: dict[str, ModuleType] = {}
        self.script: ModuleType | None = None
        self._added_folders: list[str] = []
        self._compiled: dict[str, CodeType] = {}
        self._rewritten: Mapping[str, CodeType] = {}
        self._injected: Mapping[str, Any] = {}
        self._usual_path: list[str] | None = None
        self._usual_folder = self._chosen_folder = ""
        self._preferences = Preferences()

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, (self.sources,)

    @contextmanager
    def active(self) -> Iterator[None]:
        """Let `import` find this model's modules, in place of any others with their names.

        The changes that the model makes to `sys.path` and the current folder also hold only here.
        """
        if self._usual_path is not None:
            yield
            return
        own = [*self.sources.used, *self.modules]
        names = self.sources.names | {name.partition(".")[0] for name in own}
        if names.isdisjoint(sys.modules):
            displaced = {}
        else:
            hidden = [name for name in list(sys.modules) if name.partition(".")[0] in names]
            displaced = {name: sys.modules.pop(name) for name in hidden}
        self._usual_path, self._usual_folder = list(sys.path), os.getcwd()
        os.chdir(self._chosen_folder or self._usual_folder)
        sys.path += self._added_folders
        sys.modules.update(self.modules)
        sys.meta_path.insert(0, self)
        try:
            with self._preferences.applied():
                yield
        finally:
            sys.meta_path.remove(self)
            self._chosen_folder = "" if os.getcwd() == self._usual_folder else os.getcwd()
            os.chdir(self._usual_folder)
            self._added_folders = self._folders_added()
            sys.path[:], self._usual_path = self._usual_path, None
            self._withdraw()
            sys.modules.update(displaced)

    def _withdraw(self) -> None:
        for name in self.modules:
            sys.modules.pop(name, None)

    def _folders_added(self) -> list[str]:
        """The folders that the model has put on `sys.path`. Their modules count as its own."""
        usual = self._usual_path or []
        return [it for it in dict.fromkeys(sys.path) if it not in usual and not is_library(str(it))]

    def start_afresh(self, rewritten: Mapping[str, CodeType], injected: Mapping[str, Any]) -> None:
        """Forget every module. Those in `rewritten` will run that code, seeing `injected`."""
        self._withdraw()
        self.modules = {}
        sys.path[:] = self._usual_path or sys.path
        os.chdir(self._usual_folder)
        self._preferences.forget()
        self._rewritten, self._injected = rewritten, injected

    def leave_out_run(self, module: str, line: int) -> None:
        """Forget every module, so that they can be imported again without the run on that line."""
        self.sources.runs_on_import.add((module, line))
        self._compiled = {}
        self.start_afresh({}, {})

    def import_main(self) -> ModuleType:
        """The model's module, imported under its own name."""
        outer, _thread.importing = _thread.importing, True
        try:
            return importlib.import_module(self.sources.main)
        finally:
            _thread.importing = outer

    def run_as_script(self) -> dict[str, Any]:
        """Run the model's file as `__main__`, and give its variables."""
        name, real = self.sources.main, sys.modules["__main__"]
        self.script = module = ModuleType("__main__")
        module.__file__ = self.sources.path(self._source(name))
        module.__package__ = name.rpartition(".")[0] or None
        sys.modules["__main__"] = module
        try:
            self._execute(name, module)
        finally:
            sys.modules["__main__"] = real
        return vars(module)

    # What `import` calls

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: Any = None
    ) -> ModuleSpec | None:
        """How to load the module `name`, if it is one of the model's."""
        parent, _, last = name.rpartition(".")
        if parent and parent not in self.modules:
            return None
        if not parent and name in sys.stdlib_module_names:
            return None
        folders = path if parent else None
        source = self.sources.get(name, folders)
        if not source and not parent:
            source = self.sources.get(name, self._folders_added())
        spec = ModuleSpec(name, self)  # type: ignore[arg-type]
        if source:
            file = self.sources.folder / source.file
            spec.origin, spec.has_location = str(file), True
            spec.submodule_search_locations = [str(file.parent)] if source.is_package else None
            return spec
        folder = self.sources.folder.joinpath(*name.split("."))
        if folder.is_dir() and (
            parent or last in self.sources.names or self.sources.is_plain_folder(last)
        ):
            spec.submodule_search_locations = [str(folder)]
            return spec
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to `import` to make the empty module."""

    def exec_module(self, module: ModuleType) -> None:
        """Run a module's code."""
        name = module.__name__
        self.modules[name] = module
        try:
            if hasattr(module, "__file__"):
                self._execute(name, module)
        except BaseException:
            del self.modules[name]
            raise

    def get_source(self, name: str) -> str | None:
        """The text of a module, for tracebacks on a machine that lacks its file."""
        source = self.sources.get(name)
        return source and decode_source(source.text)

    def _source(self, name: str) -> ModuleFile:
        source = self.sources.get(name)
        assert source, "only modules that were found are run"
        return source

    def _execute(self, name: str, module: ModuleType) -> None:
        if (source := self._source(name)).original:  # a traceback must not quote the file itself
            file, lines = self.sources.path(source), decode_source(source.text).splitlines(True)
            linecache.cache[file] = (len(source.text), None, lines, file)
        vars(module).update(notebook_builtins(source.file, source.text))
        if name in self._rewritten:
            vars(module).update(self._injected)
        if any(it.startswith(PRIVATE) and it != self.sources.main for it in self.sources.names):
            vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
        try:
            exec(self._rewritten.get(name) or self._code(name), vars(module))
        except (SystemExit, _EndOfDefinitions) as end:
            if name != self.sources.main or getattr(end, "code", None):
                raise

    def _code(self, name: str) -> CodeType:
        if name not in self._compiled:
            source = self._source(name)
            file = self.sources.path(source)
            tree = without_runs(self.sources).get(name) if self.sources.runs_on_import else None
            code = tree if tree and tree.body else source.text
            self._compiled[name] = compile(code, file, "exec", dont_inherit=True)
        return self._compiled[name]

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        """`import` for the model's code alone: a queue.py beside it hides the standard one."""
        name = name if level else self.sources.local_name(name)
        return builtins.__import__(name, globals, locals, fromlist, level)
