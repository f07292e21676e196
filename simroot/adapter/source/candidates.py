"""Chooses the values in a model's source that are worth offering as parameters."""

from __future__ import annotations

import ast
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import simpy

from simroot.adapter.isolation.patching import attribute_set
from simroot.adapter.nested_values import MISSING
from simroot.adapter.source.assignments import (
    Function,
    callee_name,
    defaults,
    dotted,
    is_look_up,
    names_in,
)
from simroot.adapter.source.constants import Constants, QualifiedName, Site
from simroot.adapter.source.rewriting import Recorder
from simroot.core.names import within
from simroot.core.parameters import is_number
from simroot.errors import ModelError

#: Methods by which a model adds to a log.
_APPENDING = ("append", "appendleft", "extend", "add", "insert")
#: What pandas puts between a table and its subscript.
_INDEXERS = ("at", "iat", "loc", "iloc")


class Candidates:
    """The settings of a model, as opposed to its counters, logs and placeholders for results."""

    def __init__(self, constants: Constants) -> None:
        self._constants = constants
        self._nodes = [node for tree in constants.running.values() for node in ast.walk(tree)]
        self._top_level = set(constants.assigned().values())

    def written(self) -> dict[str, int | float]:
        """The settings whose numbers are known from the source, without running it."""
        found = {}
        seen: set[ast.expr | None] = set()  # one literal can have several names
        for place, sites in self._settings():
            site = sites[-1] if place in self._top_level else self._literal_for(sites[0])
            value = self._constants.written_value(site) if site else MISSING
            if not (site and is_number(value)) or site.assignment.value in seen:
                continue
            is_placeholder = value == 0 and (
                place not in self._top_level or place.name.rpartition(".")[2] in self._updated
            )
            if not is_placeholder:
                found[self._constants.names.name_of(place)] = value
            seen.update(it.assignment.value for it in (site, *sites))
        return found

    def looked_up(self, offered: Collection[str] = ()) -> list[str]:
        """The settings that fetch a value, such as `conf["rate"]`, which only a run can show.

        One that fetches `self.rate` is left out if `plan.rate` is `offered` already.
        """
        fields = {name.rpartition(".")[2] for name in offered if "." in name}
        return [
            self._constants.names.name_of(place)
            for place, sites in self._settings()
            if all(is_look_up(it.assignment.value) and not it.assignment.bound_by for it in sites)
            and getattr(sites[-1].assignment.value, "attr", None) not in fields
            and self._constants.written_value(sites[-1]) is MISSING
            and not self._is_top_level(sites[-1])
        ]

    def _is_top_level(self, site: Site) -> bool:
        """Whether the assignment only copies a top-level value, which is offered itself."""
        source = self._constants.names.resolve(site.module, dotted(site.assignment.value))
        return source in self._top_level

    def loaded(self) -> list[str]:
        """The variables that a call fills, which may turn out to be tables or dicts of settings."""
        return [
            self._constants.names.name_of(place)
            for place, sites in self._settings()
            if isinstance(call := sites[-1].assignment.value, ast.Call)
            and not self._constants.signatures.constructs(call)
            and not is_look_up(call)
        ]

    def asked_for(self) -> list[str]:
        """The names of the values that the model reads with `input`."""
        asking = {}  # by the call to `input`, the name of the smallest expression around it
        for place, sites in self._constants.settable().items():
            for site in sites if ".self." not in place.name else ():
                value, statement = site.assignment.value, site.assignment.bound_by
                whole = statement.value if isinstance(statement, ast.Assign) else value
                for node in ast.walk(whole) if whole else ():
                    if isinstance(node, ast.Call) and dotted(node.func) == "input":
                        key = value if statement else node
                        asking[key] = self._constants.names.name_of(place)
        return list(dict.fromkeys(asking.values()))

    def _settings(self) -> Iterator[tuple[QualifiedName, list[Site]]]:
        for place, sites in self._constants.settable().items():
            *holders, last = place.name.split(".")
            is_log = not self._logs.isdisjoint([*holders, last])
            is_alias = "self" in holders or any(self._is_global(it, place) for it in sites)
            if not is_log and not is_alias and self._constants.is_steady(place):
                yield place, sites

    def _is_global(self, site: Site, place: QualifiedName) -> bool:
        """Whether a function assigns a top-level name here, which is offered under that name."""
        rest = QualifiedName(place.module, place.name.partition(".")[2])
        others = self._constants.left_alone(rest) if rest in self._top_level else []
        return site.assignment.line in {it.assignment.line for it in others}

    def _literal_for(self, site: Site) -> Site | None:
        """For an argument, the literal that every call passes, or leaves it at by default."""
        function = site.assignment.bound_by
        if not isinstance(function, Function):
            return site
        *scope, argument = site.assignment.name.split(".")
        if scope == [self._constants.function]:  # it is offered under its bare name
            return None
        default = dict(defaults(function)).get(argument)
        calls = self._calls[scope[-1]]
        if len(scope) == 1:  # `env.run(30)` is no call of the model's own function `run`
            calls = [it for it in calls if isinstance(it.func, ast.Name)] or calls
        passed = [self._constants.signatures.passed(it).get(argument, default) for it in calls]
        literals = {ast.dump(it) if it and not names_in(it) else "" for it in passed}
        if len(literals) != 1 or "" in literals:
            return None
        return Site(site.module, site.assignment._replace(value=passed[0], bound_by=None))

    @cached_property
    def _calls(self) -> defaultdict[str, list[ast.Call]]:
        calls = defaultdict(list)
        for node in self._nodes:
            if isinstance(node, ast.Call):
                calls[callee_name(node)].append(node)
        return calls

    @cached_property
    def _logs(self) -> set[str]:
        """The last words of the lists and tables that functions fill as the model runs."""
        filled = []
        for function in (it for it in self._nodes if isinstance(it, Function)):
            for node in ast.walk(function):
                match node:
                    case ast.Subscript(owner, key, ast.Store()) if names_in(key):
                        is_indexer = isinstance(owner, ast.Attribute) and owner.attr in _INDEXERS
                        filled.append(getattr(owner, "value", owner) if is_indexer else owner)
                    case ast.Call(ast.Attribute(owner, method)) if method in _APPENDING:
                        filled.append(owner)
        return {dotted(it).rpartition(".")[2] for it in filled}

    @cached_property
    def _updated(self) -> set[str]:
        """The attributes and keys that are assigned through some other variable than `self`."""
        targets = [it for it in self._nodes if isinstance(getattr(it, "ctx", None), ast.Store)]
        names = [dotted(it).rpartition(".") for it in targets if isinstance(it, ast.expr)]
        return {last for owner, _, last in names if owner not in ("", "self")}


class _SimulationBegins(BaseException):
    """Ends a replication at its first event, when its settings have been read."""


def observe_settings(
    candidates: Candidates,
    given: Collection[str],
    offered: Collection[str],
    recording: Callable[[list[str]], tuple[Callable[..., Any], dict[str, Recorder]]],
) -> dict[str, int | float]:
    """Run the model up to its first event, and give the numbers that it looked up or loaded.

    A number that differs between two seeds is a result, and is left out.
    """

    def stop(*args: Any, **keywords: Any) -> None:
        raise _SimulationBegins

    looked_up = candidates.looked_up(offered)
    names = [
        name
        for name in [*looked_up, *candidates.loaded()]
        if not any(within(name, it) or within(it, name) for it in given)
    ]
    runs: list[dict[str, int | float]] = []
    for seed in (1, 2) if names else ():
        runs.append({})
        with suppress(ValueError, ModelError):  # the trial itself says what is wrong
            replicator, recorders = recording(names)
            with attribute_set(simpy.Environment, "step", stop), suppress(_SimulationBegins):
                replicator({}, seed)
            runs[-1] = {
                name + path: number
                for name, it in recorders.items()
                if name in looked_up or not (is_number(it.value) or _is_sequence(it.value))
                for path, number in it.numbers.items()
            }
        if not runs[0]:
            break
    return (
        {name: it for name, it in runs[0].items() if it and runs[-1].get(name) == it}
        if runs
        else {}
    )


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple | np.ndarray)
