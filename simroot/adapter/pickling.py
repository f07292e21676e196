"""Pickles a function for a worker, which unpickles it once and keeps it for the whole run."""

from __future__ import annotations

import io
import marshal
import pickle
from pkgutil import resolve_name
from types import CodeType
from typing import Any, NamedTuple

import cloudpickle

from simroot.adapter.entry.classes import entry_at
from simroot.adapter.entry.importing import imported
from simroot.adapter.entry.workspace import Workspace
from simroot.adapter.source.modules import Sources

#: A cluster's worker may serve a few runs at once, and outlives them all.
RUNS_KEPT = 4
_GLOBAL_GENERATORS = {it: resolve_name(it) for it in ("random:_inst", "numpy.random.mtrand:_rand")}


class UnpackedModel(NamedTuple):
    """A function on a worker, with its inputs and the modules that were imported for it."""

    model: Any
    shapes: dict[str, Any]
    fixed: dict[str, Any]
    workspace: Workspace


_unpacked_by_run: dict[str, UnpackedModel] = {}


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):  # cloudpickle would call every file "<dynamic-code>"
            return marshal.loads, (marshal.dumps(value),)
        for name in _GLOBAL_GENERATORS:  # `from random import gauss` must not bring a copy along
            if value is _GLOBAL_GENERATORS[name]:
                return resolve_name, (name,)
        return super().reducer_override(value)


def packed(model: Any, shapes: Any, fixed: Any) -> bytes:
    """Pickle a model and its inputs, even if it is a closure or a notebook's function."""
    buffer = io.BytesIO()
    _Pickler(buffer).dump((model, shapes, fixed))
    return buffer.getvalue()


def unpacked(run: str, pickled: bytes, sources: Sources, attribute: str) -> UnpackedModel:
    """Undo `packed`. If no model was packed, import `attribute` from the main module.

    This happens once for each `run`. A new copy for each batch would start with clean state, and
    so hide from the repeatability check what has built up in the old one.
    """
    if found := _unpacked_by_run.get(run):
        found.workspace.sources = sources  # the folder of the earlier step may be gone
        return found
    workspace = Workspace(sources)

    def load() -> UnpackedModel:
        model, shapes, fixed = pickle.loads(pickled)
        model = model or entry_at(workspace.import_main(), attribute)
        return UnpackedModel(model, shapes, fixed, workspace)

    _unpacked_by_run[run] = found = imported(workspace, load)[0]
    for old in list(_unpacked_by_run)[:-RUNS_KEPT]:
        _unpacked_by_run.pop(old, None)
    return found
