"""Taking a function to a worker, and keeping it there for the whole run."""

from __future__ import annotations

import io
import marshal
import pickle
from types import CodeType
from typing import Any, NamedTuple

import cloudpickle

from simroot.adapter.entry.importing import imported
from simroot.adapter.entry.workspace import Workspace
from simroot.adapter.nested_values import read
from simroot.adapter.source.modules import Sources

#: A cluster's worker may serve a few runs at once, and outlives them all.
RUNS_KEPT = 4


class Arrival(NamedTuple):
    """A function on a worker, with its inputs and the modules that were imported for it."""

    model: Any
    shapes: dict[str, Any]
    fixed: dict[str, Any]
    workspace: Workspace


_arrivals: dict[str, Arrival] = {}


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):  # cloudpickle would call every file "<dynamic-code>"
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def packed(model: Any, shapes: Any, fixed: Any) -> bytes:
    """Bytes for `unpacked`, even of closures or a notebook's functions."""
    buffer = io.BytesIO()
    _Pickler(buffer).dump((model, shapes, fixed))
    return buffer.getvalue()


def unpacked(run: str, cargo: bytes, sources: Sources, attribute: str) -> Arrival:
    """What was `packed`. If that held no model, it is `attribute` of the main module.

    It is unpacked once for each `run`. A new copy for each step would start with clean state, and
    so hide from the leak check what has built up in the old one.
    """
    if arrival := _arrivals.get(run):
        arrival.workspace.sources = sources  # the folder of the earlier step may be gone
        return arrival
    workspace = Workspace(sources)

    def load() -> Arrival:
        model, shapes, fixed = pickle.loads(cargo)
        model = model or read(workspace.import_main(), attribute, attributes=True)
        return Arrival(model, shapes, fixed, workspace)

    _arrivals[run] = arrival = imported(workspace, load)[0]
    for old in list(_arrivals)[:-RUNS_KEPT]:
        _arrivals.pop(old, None)
    return arrival
