"""Finding what runs one replication in a file, by trying the likeliest ways and watching SimPy."""

from __future__ import annotations

import ast
import re
import sys
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from traceback import walk_stack
from typing import Any

import numpy as np

from simroot.adapter.binding import bind
from simroot.adapter.entry.arguments import LackingArguments
from simroot.adapter.entry.declaration import declaration_of
from simroot.adapter.entry.events import before_each
from simroot.adapter.entry.loading import load, located, script
from simroot.adapter.source.candidates import Candidates
from simroot.adapter.source.constants import Constants
from simroot.adapter.source.entry_points import likely_entries
from simroot.adapter.source.notebooks import is_notebook
from simroot.errors import ModelError

#: Each try costs a replication, and the ranking is seldom wrong this often.
MOST_TRIED = 4
#: With those, the whole file runs twice for its variables and twice for what it prints.
MOST_RUNS = MOST_TRIED + 4
#: A summary at the end of a run has about this many figures.
MOST_PRINTED_OUTPUTS = 8
#: A longer value does not belong on a command line.
LONGEST_ARGUMENT = 200
#: The last words before a printed figure are enough to name it.
WORDS_IN_NAME = 4
_NUMBER = r"-?\d*\.?\d+(?:e[-+]\d+)?"
#: For a model that prints no figure, an example of an output that works.
_LINES_PRINTED = {"lines_printed": "len(printed.splitlines())"}


@dataclass(frozen=True)
class EntryPoint:
    """A reference to a model, with what else it needs in order to run and give outputs."""

    reference: str
    arguments: dict[str, Any] = field(default_factory=dict)
    outputs: dict[str, str] = field(default_factory=dict)


def find_entry_point(reference: str) -> EntryPoint:
    """The way to run the file at `reference` that simulates once and gives results.

    The file as it stands comes first, then its functions and classes, then what it prints. A
    script that asks for input gets 1 for each answer.
    """
    place, attribute, sources = located(reference)
    declaration = declaration_of(model := load(reference))
    if declaration.given_params:
        return EntryPoint(reference)
    if attribute:
        trial = _Trial(sources.main_file)
        if lacking := _lacking(model):
            trial.outputs(script(sources.main_file), 1)
        return trial.completed(reference, attribute, lacking)
    is_script = declaration.function is None
    asked = Candidates(Constants(sources, "")).asked_for() if is_script else []
    whole = EntryPoint(reference, dict.fromkeys(asked, 1))
    trial = _Trial(sources.main_file)
    first = trial.outputs(model, 1, whole.arguments)
    varies = first and _differ(first, _Trial(sources.main_file).outputs(model, 2, whole.arguments))
    if varies and not is_notebook(place):  # a notebook's last run is often a short demonstration
        return whole
    incomplete = []
    for name in likely_entries(sources)[:MOST_TRIED]:
        with suppress(ModelError):
            lacking = _lacking(candidate := load(f"{place}:{name}"))
            entry = trial.completed(f"{place}:{name}", name, lacking)
            if len(entry.arguments) < len(lacking):
                incomplete.append(entry)
            elif _Trial(sources.main_file).outputs(candidate, 1, entry.arguments):
                return entry
    if not trial.environments and incomplete:
        return incomplete[0]
    return _with_printed_outputs(whole) if is_script and first is not None and not varies else whole


class _SecondSimulation(BaseException):
    """Ends a trial of something that loops over replications of its own."""


class _Trial:
    """One replication, watched: the environments that it runs, and the calls that lead to them."""

    def __init__(self, file: str) -> None:
        self.environments: list[object] = []
        self._file = file
        self._calls: defaultdict[str, dict[str, Any]] = defaultdict(dict)

    def outputs(
        self, model: Any, seed: int, fixed: Mapping[str, Any] | None = None
    ) -> Mapping[str, Any] | None:
        """The outputs, or `None` if the model fails or does not simulate exactly once."""
        with (
            suppress(ModelError, ValueError, _SecondSimulation),
            before_each("__init__", self._note_calls),
            before_each("step", self._note_event),
        ):
            replicator = bind(model, fixed=fixed).replicator(all_outputs=True)
            outputs = replicator({}, seed).outputs
            return outputs if self.environments else None
        return None

    def completed(self, reference: str, name: str, lacking: list[str]) -> EntryPoint:
        """The entry point `name`, with the plain values that the file gave `lacking` arguments."""
        cls = name.partition(".")[0]
        seen = self._calls[f"{cls}.__init__"] | self._calls[f"{name}.run"] | self._calls[name]
        return EntryPoint(reference, {it: seen[it] for it in lacking if it in seen})

    def _note_event(self, env: object) -> None:
        if env not in self.environments:
            if self.environments:
                raise _SecondSimulation
            self.environments.append(env)
            self._note_calls(env)

    def _note_calls(self, env: object) -> None:
        for frame, _ in walk_stack(sys._getframe()):
            if (code := frame.f_code).co_filename == self._file:
                for name in code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]:
                    with suppress(ValueError, SyntaxError, KeyError):
                        value = frame.f_locals[name]
                        text = repr(value.item() if isinstance(value, np.generic) else value)
                        if len(text) <= LONGEST_ARGUMENT:
                            self._calls[code.co_qualname].setdefault(name, ast.literal_eval(text))


def _differ(one: Mapping[str, Any], other: Mapping[str, Any] | None) -> bool:
    return other is not None and repr(one) != repr(other)


def _lacking(model: Any) -> list[str]:
    try:
        bind(model).replicator()
    except LackingArguments as error:
        return error.names
    return []


def _with_printed_outputs(entry: EntryPoint) -> EntryPoint:
    """The entry point with outputs for those figures that it prints under two different seeds."""
    model = load(entry.reference, {"text": "printed"})
    replicator = bind(model, fixed=entry.arguments).replicator()
    one, two = (_printed_outputs(replicator.directly({}, seed, {})["text"]) for seed in (1, 2))
    both = [(name, code) for name, code in one.items() if two.get(name) == code]
    return replace(entry, outputs=dict(both[-MOST_PRINTED_OUTPUTS:]) or _LINES_PRINTED)


def _printed_outputs(printed: str) -> dict[str, str]:
    """Expressions for the figures in `printed`, each named after the words before it.

    Words that are printed once give a number. Those of a trace give a list, if it is of decimals.
    """
    figures = defaultdict(list)
    for label, number in re.findall(rf"([^\W\d_][^\d\n]*?) *({_NUMBER})", printed):
        figures[label].append(number)
    outputs = {}
    for label, numbers in figures.items():
        name = "_".join(re.findall(r"[^\W_]+", label.lower())[-WORDS_IN_NAME:])
        escaped = re.sub(r"([][().*+?^$|{}\\])", r"\\\1", label)
        pattern = 'r"' + re.sub("['\"\t]", ".", escaped) + f' *({_NUMBER})"'
        if len(numbers) == 1 and printed.count(label) == 1:
            outputs[name] = f"float(re.search({pattern}, printed)[1])"
        elif len(numbers) > 1 and any("." in it for it in numbers):
            outputs[name] = f"list(map(float, re.findall({pattern}, printed)))"
    return outputs
