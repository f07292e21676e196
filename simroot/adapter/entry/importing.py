"""Importing a model's module once, with no effect on the user's files, screen or generators."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from simroot.adapter.entry.workspace import Workspace
from simroot.adapter.failures import own_traceback, what_happened
from simroot.adapter.isolation.file_guard import FileGuard
from simroot.adapter.isolation.patching import attribute_set
from simroot.adapter.isolation.process import close_figures, exclusive, open_figures, unattended
from simroot.adapter.randomness.streams import seed_global_generators
from simroot.adapter.source.modules import Sources
from simroot.core.notices import Notice
from simroot.errors import ModelError

Loaded = TypeVar("Loaded")

#: Any constant will do: what a file draws on import must be the same in every process.
IMPORT_SEED = 1


@contextmanager
def as_program(workspace: Workspace) -> Iterator[None]:
    """The surroundings in which a model's file runs from the top, with nobody watching."""
    sources = workspace.sources
    with (
        exclusive([]),
        unattended([], plots=sources.mention(b"matplotlib")),
        attribute_set(sys, "argv", [sources.main_file]),
        workspace.active(),
    ):
        yield


def imported(workspace: Workspace, load: Callable[[], Loaded]) -> tuple[Loaded, tuple[Notice, ...]]:
    """What `load` gives while the workspace is active, and which files it tried to write."""
    guard = FileGuard(keep_new=True)  # the module's functions may need what it writes
    with as_program(workspace):
        figures = open_figures()
        seed_global_generators(IMPORT_SEED)
        guard.start()
        try:
            loaded = load()
        except (Exception, SystemExit) as error:
            raise _failed_to_load(workspace.sources, error) from error
        finally:
            notices = guard.stop()
            close_figures(figures)
    return loaded, notices


def check_syntax(sources: Sources, *modules: str) -> None:
    """Report a module that is not Python, before its names are missed."""
    for source in filter(None, map(sources.get, modules)):
        try:
            compile(source.text, sources.path(source), "exec", dont_inherit=True)
        except (SyntaxError, ValueError) as error:
            raise _failed_to_load(sources, error) from error


def _failed_to_load(sources: Sources, error: BaseException) -> ModelError:
    name = sources.main_file or "The model"
    return ModelError(f"{name} {what_happened(error)} as it was loaded.\n\n{own_traceback(error)}")
