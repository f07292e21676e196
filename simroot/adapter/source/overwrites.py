"""Watches a replication for a statement that overwrites a value which the user gave.

The source cannot show every such statement: it may go through another variable, `setattr`,
`dict.update` or `import *`. So the model's lines are traced, and after each the values are looked
at again. Tracing is slow, so it pauses once simulated time moves on, until `env.run` returns.
"""

from __future__ import annotations

import dataclasses
import os
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from types import FrameType
from typing import Any

import numpy as np
import simpy

from simroot.adapter.isolation.patching import attribute_set
from simroot.adapter.nested_values import MISSING, read
from simroot.adapter.source.constants import Constants, QualifiedName
from simroot.adapter.source.rewriting import Recorder
from simroot.adapter.source.statements import SourceLine, Statements
from simroot.core.names import WrongName, splits
from simroot.core.notices import Notice
from simroot.core.parameters import flatten

#: Tracing ends after this many calls and lines, which take about half a second.
MOST_EVENTS = 500_000
#: The values are looked at after this many passes over one line, and then after the loop.
MOST_PASSES = 50
#: This many instances of a class are followed. Settings have few, and customers have no end.
MOST_INSTANCES = 20


class OverwrittenValue(WrongName):
    """The model overwrites a value that the user gave, so that giving it would have no effect."""


@dataclass
class _Watched:
    """A value that the user gave, and the modules, instances and dicts that may hold it."""

    name: str
    value: Any
    place: QualifiedName
    #: The lines that assign the value for us, and so do not count as overwriting it.
    own_lines: set[SourceLine]
    #: Each object with the path to the value inside it, by the object's id and that path.
    holders: dict[tuple[int, str], tuple[Any, str]] = field(default_factory=dict)
    #: Those of the holders that had the value when we last looked.
    holding: set[tuple[int, str]] = field(default_factory=set)
    #: Every dict that was seen with a key of this name, by its id.
    dicts: dict[int, Any] = field(default_factory=dict)
    #: The ids of the holders that are copies of the dict which the value was given in.
    copies: set[int] = field(default_factory=set)
    #: Where an instance of its class was first made with another value.
    bypassed_at: SourceLine | None = None
    reached_instance: bool = False


class OverwriteCheck:
    """Decides which replications to watch: the first, and the first with each value changed.

    One would not do, as the model may overwrite a parameter with the very value that it starts at.
    """

    def __init__(self) -> None:
        #: Warnings about values that the model changes while simulated time passes.
        self.notices: tuple[Notice, ...] = ()
        self._watched: dict[str, set[Any]] = {}

    @contextmanager
    def watching(self, constants: Constants, values: Mapping[str, Any]) -> Iterator[None]:
        """Run the block as one replication, whose rewritten code is given `values`."""
        plain = {
            name: it if isinstance(it, int | float | str) else None for name, it in values.items()
        }
        seen = {name: self._watched.get(name, set()) for name in values}
        if all(plain[name] in it or len(it) > 1 for name, it in seen.items()):
            yield
            return
        watch = OverwriteWatch(constants, values)
        with watch.watching():
            yield
        self._watched = {name: it | {plain[name]} for name, it in seen.items()}
        self.notices = tuple(dict.fromkeys([*self.notices, *watch.notices]))


class OverwriteWatch:
    """Watches one replication. `values` are those that its rewritten code is given, by name."""

    def __init__(self, constants: Constants, values: Mapping[str, Any]) -> None:
        self.notices: list[Notice] = []
        self._constants, self._statements = constants, Statements(constants.running)
        sources = constants.sources
        self._modules = {sources.path(it): name for name, it in sources.used.items()}
        self._namespaces: dict[str, dict[str, Any]] = {}
        leaves = flatten({name: it for name, it in values.items() if isinstance(it, dict)})
        self._watched = [
            _Watched(name, value, place, self._own_lines(place))
            for name, value in {**leaves, **values}.items()
            if not isinstance(value, Recorder) and (place := constants.place(name))
        ]
        self._events = 0
        self._passes: Counter[SourceLine] = Counter()
        self._simulating = False
        self._refusal: OverwrittenValue | None = None

    def _own_lines(self, place: QualifiedName) -> set[SourceLine]:
        replaced = {
            SourceLine(it.module, it.assignment.line) for it in self._constants.replaced(place)
        }
        sites = [site for site, _ in self._constants.holders(place) if site.assignment.value]
        holders = {SourceLine(it.module, it.assignment.line) for it in sites}
        # An object may be made with another value, if a later line goes on to set ours.
        return replaced | {it for it in holders if not replaced or it < max(replaced)}

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Raise `OverwrittenValue` if the code in the block overwrites a value."""
        original, outer = simpy.Environment.run, sys.gettrace()

        def run(env: simpy.Environment, *args: Any, **keywords: Any) -> Any:
            was_simulating, self._simulating = self._simulating, True
            try:
                result = original(env, *args, **keywords)
            finally:
                self._simulating = was_simulating
            if not was_simulating:
                self._look(None)
                sys.settrace(self._on_call)
            return result

        with attribute_set(simpy.Environment, "run", run):
            sys.settrace(self._on_call)
            try:
                yield
            finally:
                sys.settrace(outer)
                if self._refusal:  # the model may have caught it
                    raise self._refusal from None
        self._look(None)
        for it in self._watched:
            if it.bypassed_at and not it.reached_instance:
                raise self._overwritten(it, [it.bypassed_at])

    # Tracing

    def _on_call(self, frame: FrameType, event: str, arg: Any) -> Any:
        code = frame.f_code
        env = frame.f_locals.get("self") if code.co_name == "step" else None
        if self._is_spent() or (isinstance(env, simpy.Environment) and env.peek() > env.now):
            sys.settrace(None)
            return None
        if code.co_name == "__init__" and frame.f_back:
            self._on_construction(frame.f_locals, frame.f_back)
        if not (module := self._modules.get(code.co_filename)):
            return None
        self._namespaces.setdefault(module, frame.f_globals)
        previous = self._line_of(frame.f_back)

        def on_line(frame: FrameType, event: str, arg: Any) -> Any:
            nonlocal previous
            if self._is_spent():
                sys.settrace(None)
                return None
            here = SourceLine(module, frame.f_lineno)
            self._passes[here] += 1
            if self._passes[here] <= MOST_PASSES:
                self._find_holders(frame, module, previous)
                self._look(previous or here)
            previous = here
            return on_line

        return on_line

    def _is_spent(self) -> bool:
        self._events += 1
        return self._events > MOST_EVENTS

    def _line_of(self, frame: FrameType | None) -> SourceLine | None:
        """The line of the model that is running in `frame`, or else nearest below it."""
        while frame and frame.f_code.co_filename not in self._modules:
            frame = frame.f_back
        return frame and SourceLine(self._modules[frame.f_code.co_filename], frame.f_lineno)

    def _classes(self, watched: _Watched) -> Iterator[tuple[type, str]]:
        """The class that the name starts with, if any, and the path inside its instances."""
        namespace = self._namespaces.get(watched.place.module, {})
        for owner, path in splits(watched.place.name)[1:]:
            if isinstance(kind := _read(namespace, owner), type):
                yield kind, path

    def _on_construction(self, arguments: Mapping[str, Any], caller: FrameType) -> None:
        instance = next(iter(arguments.values()), None)
        replaces = caller.f_globals is vars(dataclasses)
        for it in self._watched:
            for kind, path in self._classes(it):
                if isinstance(instance, kind) and (passed := read(arguments, path)) is not MISSING:
                    # If it has no default, the argument is replaced just after this.
                    required = not self._constants.is_top_level(it.place)
                    it.reached_instance |= required or _same(passed, it.value)
                    line = self._line_of(caller)
                    it.bypassed_at = it.bypassed_at or line
                    if replaces and line and not _same(passed, it.value):
                        self._warn(_IN_A_COPY, it, [line])

    def _find_holders(self, frame: FrameType, module: str, line: SourceLine | None) -> None:
        """Add the modules, function calls and instances that may hold each value."""
        scope = frame.f_code.co_qualname.replace(".<locals>", "") + "."
        variables = frame.f_locals
        for it in self._watched:
            places = [it.place, *self._constants.names.aliases(it.place)]
            found: list[tuple[Any, str]] = [
                (self._namespaces.get(each.module), each.name) for each in places
            ]
            if module == it.place.module and it.place.name.startswith(scope):
                found.append((frame, it.place.name.removeprefix(scope)))
            for kind, path in self._classes(it) if not self._simulating else ():
                built = [each for each in variables.values() if isinstance(each, kind)]
                if frame.f_code.co_name != "__init__":
                    found += [(instance, path) for instance in built]
                    own = [_read(instance, path) for instance in built]
                    it.reached_instance |= any(_same(each, it.value) for each in own)
                    if any(each is not MISSING for each in own):
                        it.bypassed_at = it.bypassed_at or line
            found += self._new_copies(it, variables, line) if line and not self._simulating else []
            for holder, path in found:
                if holder is not None and len(it.holders) < MOST_INSTANCES:
                    it.holders[id(holder), path] = holder, path

    def _new_copies(
        self, watched: _Watched, variables: Mapping[str, Any], line: SourceLine
    ) -> list[tuple[Any, str]]:
        """The dicts that `line` has made by copying the one that holds the value."""
        owner, _, key = watched.place.name.rpartition(".")
        fresh = [
            it
            for it in variables.values()
            if type(it) is dict and key in it and id(it) not in watched.dicts
        ]
        watched.dicts.update({id(it): it for it in fresh})
        if not (
            fresh and watched.holding and self._statements.may_copy(owner.rpartition(".")[2], line)
        ):
            return []
        watched.copies.update(map(id, fresh))
        watched.holding.update((id(it), key) for it in fresh)
        return [(it, key) for it in fresh]

    # Judging

    def _look(self, line: SourceLine | None) -> None:
        """See what has changed. `line` has just run, or is `None` after a stretch untraced."""
        for it in self._watched:
            for key, (holder, path) in list(it.holders.items()):
                now = _read(holder, path)
                if _same(now, it.value):
                    it.holding.add(key)
                elif key in it.holding:
                    it.holding.remove(key)
                    if now is not MISSING and line not in it.own_lines:
                        self._on_change(it, holder, line)

    def _on_change(self, watched: _Watched, holder: Any, line: SourceLine | None) -> None:
        sites = self._constants.left_alone(watched.place)
        known = [SourceLine(site.module, site.assignment.line) for site in sites]
        lines = [line] if line else known
        builds = all(self._statements.builds_on(watched.name, it) for it in lines)
        if id(holder) in watched.copies:
            if line and not builds:
                self._warn(_IN_A_COPY, watched, lines)
        # An object's attribute may start from the value. A constant has to stay as it is.
        elif not builds or (known and isinstance(holder, dict)):
            self._refusal = self._overwritten(watched, lines)
            raise self._refusal
        elif not line and (
            others := set(self._statements.that_assign(watched.name)) - watched.own_lines
        ):
            self._warn(_ONLY_AT_FIRST, watched, others)

    def _warn(self, text: str, watched: _Watched, lines: Iterable[SourceLine]) -> None:
        self.notices.append(Notice(text.format(watched.name, self._written(lines)), warning=True))

    def _overwritten(self, watched: _Watched, lines: list[SourceLine]) -> OverwrittenValue:
        first = (
            f"It is set at {self._written(watched.own_lines)}, but the"
            if watched.own_lines
            else "The"
        )
        return OverwrittenValue(
            f"{watched.name} is not a constant. {first} model overwrites it at "
            f"{self._written(lines)}. {self._constants.remedy(watched.name, lines)}"
        )

    def _written(self, lines: Iterable[SourceLine]) -> str:
        files = self._constants.sources.used
        return ", ".join(f"{os.path.basename(files[it].file)}:{line}" for it, line in sorted(lines))


_IN_A_COPY = (
    "The model copies its settings, and overwrites {} in the copy, at {}. Whatever uses that copy "
    "does not get the value that was given."
)
_ONLY_AT_FIRST = (
    "The model changes {} during the simulation, perhaps at {}, so the value that it is given "
    "holds only until then."
)


def _read(holder: Any, path: str) -> Any:
    with suppress(Exception):  # a property may fail until its object is complete
        inside = holder.f_locals if isinstance(holder, FrameType) else holder
        return read(inside, path, attributes=True)
    return MISSING


def _same(one: Any, other: Any) -> bool:
    with suppress(Exception):  # the model's classes may compare in any way
        return one is other or (one is not MISSING and bool(np.all(one == other)))
    return False
