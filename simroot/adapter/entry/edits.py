"""What the user's program changed in a module after importing it, which reloading would undo."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from simroot.adapter.entry.classes import entry_at
from simroot.adapter.entry.declaration import declaration_of
from simroot.adapter.entry.importing import IMPORT_SEED, imported
from simroot.adapter.entry.workspace import Workspace
from simroot.adapter.fingerprints import as_text, state_of
from simroot.adapter.isolation.patching import Namespace
from simroot.adapter.isolation.process import own_process
from simroot.adapter.nested_values import MISSING, private_copy, read
from simroot.adapter.object_graph import object_graph
from simroot.adapter.randomness.streams import seed_global_generators
from simroot.adapter.source.constants import Constants, QualifiedName
from simroot.adapter.source.injection import rewritten
from simroot.adapter.source.modules import Sources
from simroot.adapter.source.rewriting import injected
from simroot.core.names import splits
from simroot.errors import ModelError

_SCALARS = (bool, int, float, complex, str, bytes, type(None), np.generic)
_COLLECTIONS = (list, tuple, dict, set)
#: The text of an empty log or counter. The model may add to one under another name.
_EMPTY = {"[]", "0", "0.0"}


class Loaded(NamedTuple):
    """The model function, and the variables of its modules."""

    function: Callable[..., Any] | None
    modules: Mapping[str, Namespace]

    def at(self, place: QualifiedName) -> Any:
        """What a constant holds."""
        return read(self.modules.get(place.module), place.name, attributes=True)

    def as_texts(self) -> dict[str, set[str]]:
        """Each value that the model function can reach, as text for comparing, by dotted name.

        Variables that the model itself changes as it runs are left out.
        """
        graph = object_graph({"<model>": self.function})
        state = state_of(graph)
        found = defaultdict(set)
        for path, value, _ in graph:
            if not isinstance(value, logging.Logger) and state.isdisjoint(_with_parents(path)):
                found[path].add(as_text(value))
        return dict(found)


class Edits:
    """Compares a function's modules, before we have run it, with a new load of their files."""

    def __init__(self, live: Loaded, sources: Sources, attribute: str) -> None:
        self._sources, self._attribute = sources, attribute
        self._as_found = live.as_texts()
        #: The constants that the user replaced with plain data, which a reload can put in again.
        self.kept: dict[str, Any] = {}
        replaced = list(_replaced(Constants(sources, attribute), live))
        with suppress(ModelError):
            if replaced and attribute:  # what the file itself goes on to change would change twice
                plain = self._load({}, IMPORT_SEED)
                replaced = [it for it in replaced if repr(plain.at(it[1])) == repr(it[2])]
            self.kept = {name: private_copy(live.at(place)) for name, place, _ in replaced}

    def lost(self) -> list[str]:
        """The names that the user changed in a way that cannot be repeated after a reload."""
        with suppress(ModelError):  # the first replication will fail in the same way, and say how
            plain = self._load({}, IMPORT_SEED).as_texts()
            logs = {path for path, words in plain.items() if words <= _EMPTY}
            changed = {
                path
                for path, words in self._as_found.items()
                if words != plain.get(path) and logs.isdisjoint(_with_parents(path))
            }
            if changed:  # what differs between two loads follows a kept edit, the clock or a draw
                edited = self._load(self.kept, IMPORT_SEED + 1).as_texts()
                changed = {path for path in changed if edited.get(path) == plain.get(path)}
            return sorted(path for path in changed if changed.isdisjoint(_with_parents(path)[1:]))
        return []

    def _load(self, values: dict[str, Any], seed: int) -> Loaded:
        workspace = Workspace(self._sources)

        def load() -> Any:
            code = rewritten(Constants(self._sources, self._attribute), values)
            workspace.start_afresh(code, injected(private_copy(values)))
            seed_global_generators(seed)
            with own_process():
                return workspace.import_main()

        model = entry_at(imported(workspace, load)[0], self._attribute)
        modules = {name: vars(it) for name, it in workspace.modules.items()}
        return Loaded(declaration_of(model).function, modules)


def _replaced(constants: Constants, live: Loaded) -> Iterator[tuple[str, QualifiedName, Any]]:
    """Each literal constant, with its written value, that something besides the model changed."""
    state = {name.rpartition(".")[2] for name in state_of(object_graph({"": live.function}))}
    assigned = constants.assigned()
    # Where the keys that the model varies are written out, the other keys are settings.
    varied = assigned.keys() - constants.steady().keys()
    mixed = {holder for name in varied for holder in name.split(".")[:-1]}
    for name, place in assigned.items():
        *holders, last = place.name.split(".")
        if last in state or state.intersection(holders) - mixed or not constants.is_literal(place):
            continue
        written = next((it for it in constants.written_values(place) if it is not MISSING), MISSING)
        counter = bool(holders) and not written
        if not counter and _differs(written, live.at(place)) and _is_plain(live.at(place)):
            yield name, place, written


def _differs(written: Any, live: Any) -> bool:
    """Whether `live` replaced `written`. Changed items, or a log that has grown, do not count."""
    if written is MISSING or live is MISSING:
        return False
    if not isinstance(written, _COLLECTIONS):
        return not isinstance(live, _SCALARS) or live != written
    if type(live) is not type(written):
        return True
    if isinstance(written, dict):
        return not set(written) <= set(live)
    grown = isinstance(live, list) and repr(live[: len(written)]) == repr(written)
    return len(live) != len(written) and not grown


def _is_plain(value: Any) -> bool:
    kinds = (*_SCALARS, *_COLLECTIONS, np.ndarray)
    return all(
        isinstance(it, kinds) or hasattr(it, "to_numpy") for _, it, _ in object_graph({"": value})
    )


def _with_parents(path: str) -> list[str]:
    """A dotted path followed by its parents: `a.b.c`, `a.b`, `a`."""
    return [parent for parent, _ in splits(path)]
