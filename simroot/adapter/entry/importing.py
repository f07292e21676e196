"""Importing a model's module once, with no effect on the user's files, screen or generators."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from traceback import walk_stack
from typing import TypeVar

from simroot.adapter.entry.events import before_each
from simroot.adapter.entry.workspace import Workspace
from simroot.adapter.failures import own_traceback, what_happened
from simroot.adapter.isolation.file_guard import FileGuard
from simroot.adapter.isolation.patching import attribute_set
from simroot.adapter.isolation.process import close_figures, exclusive, open_figures, unattended
from simroot.adapter.randomness.streams import seed_global_generators
from simroot.adapter.source.modules import Sources
from simroot.adapter.source.runs_on_import import calls_of_model
from simroot.core.notices import Notice
from simroot.errors import ModelError

Loaded = TypeVar("Loaded")

#: Any constant will do: what a file draws on import must be the same in every process.
IMPORT_SEED = 1


@contextmanager
def as_program(workspace: Workspace) -> Iterator[None]:
    """Isolate a model's file while it runs from the top: no output, input or arguments."""
    sources = workspace.sources
    with (
        exclusive([]),
        unattended([], plots=sources.mention(b"matplotlib")),
        attribute_set(sys, "argv", [sources.main_file]),
        workspace.active(),
    ):
        yield


def imported(workspace: Workspace, load: Callable[[], Loaded]) -> tuple[Loaded, tuple[Notice, ...]]:
    """What `load` gives while the workspace is active, and which files it tried to write.

    A simulation that a module starts meanwhile is left out, so `load` may be called again.
    """
    guard = FileGuard(keep_new=True)  # the module's functions may need what it writes
    with as_program(workspace):
        figures = open_figures()
        guard.start()
        try:
            loaded = _without_simulating(workspace, load)
        except (Exception, SystemExit) as error:
            raise _failed_to_load(workspace.sources, error) from error
        finally:
            notices = guard.stop()
            close_figures(figures)
    return loaded, notices


def find_runs_on_import(sources: Sources) -> None:
    """Load the files of a function that the user imported, only to see where they simulate."""
    workspace = Workspace(sources)
    with suppress(ModelError):  # the first replication will fail in the same way, and say how
        imported(workspace, workspace.import_main)


class _RunOnImport(BaseException):
    """Ends an import at the first event of a simulation. `except Exception` does not catch it."""


def _without_simulating(workspace: Workspace, load: Callable[[], Loaded]) -> Loaded:
    """Call `load` until it ends without starting a simulation that has not been seen before.

    One that has been seen, and still runs, was kept because the model uses its result.
    """
    sources = workspace.sources
    sources.runs_on_import |= calls_of_model(sources)
    new_runs: list[tuple[str, int]] = []

    def stop_if_new(env: object) -> None:
        place = sources.entry_names and _statement_running(workspace)
        if place and place not in sources.runs_on_import:
            new_runs.append(place)
            raise _RunOnImport

    while True:
        seed_global_generators(IMPORT_SEED)
        try:
            with before_each("step", stop_if_new):
                loaded = load()
            if not new_runs:
                return loaded
        except (Exception, SystemExit, _RunOnImport):
            if not new_runs:  # otherwise a bare `except:` may have turned it into another error
                raise
        workspace.leave_out_run(*new_runs[0])
        new_runs.clear()


def _statement_running(workspace: Workspace) -> tuple[str, int] | None:
    """The module and line of the innermost top-level statement that is being executed."""
    for frame, line in walk_stack(sys._getframe()):
        name = frame.f_globals.get("__name__", "")
        in_file = frame.f_code.co_filename == frame.f_globals.get("__file__")  # and not in `exec`
        if in_file and frame.f_code.co_name == "<module>" and name in workspace.modules:
            return name, line
    return None


def check_syntax(sources: Sources, *modules: str) -> None:
    """Report a syntax error in a module, which would otherwise show only as a missing name."""
    for source in filter(None, map(sources.get, modules)):
        try:
            compile(source.text, sources.path(source), "exec", dont_inherit=True)
        except (SyntaxError, ValueError) as error:
            raise _failed_to_load(sources, error) from error


def _failed_to_load(sources: Sources, error: BaseException) -> ModelError:
    name = sources.main_file or "The model"
    return ModelError(f"{name} {what_happened(error)} as it was loaded.\n\n{own_traceback(error)}")
