"""Generators that outlive a replication: kept in a module, a class, a closure or an argument."""

from __future__ import annotations

import linecache
import os
import random
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, NamedTuple

import numpy as np
from numpy.random import BitGenerator, Generator, RandomState, SeedSequence

from simroot.adapter.object_graph import GENERATORS, GraphNode, is_users_function, names_used
from simroot.adapter.randomness.draws import Draws, Synchrony, note_unseen_draws
from simroot.adapter.randomness.made_earlier import EarlierReferences
from simroot.adapter.randomness.numpy_generators import (
    BIT_GENERATORS,
    GLOBAL_NUMPY,
    REAL_NUMPY,
    legacy_state_after,
)
from simroot.adapter.randomness.python_generators import (
    GLOBAL_PYTHON,
    REAL_PYTHON,
    can_watch,
    seed_python,
)
from simroot.adapter.randomness.seeding import Seeding, SeedingMode
from simroot.adapter.randomness.seeds import derive


class _Kept(NamedTuple):
    name: str
    generator: Any
    site: str


class KeptGenerators:
    """Starts each such generator anew for every replication, so that none carries over.

    When seeds are mixed, it starts from the replication's seed. When they are only watched, it
    goes back to one state, which makes it a constant seed.
    """

    def __init__(self, graph: list[GraphNode], mode: SeedingMode, states: dict[str, Any]) -> None:
        """`states` are those of the process that began the run. Missing ones are filled in."""
        self._states = states
        self._kept = [] if mode is SeedingMode.KEEP else list(_generators_among(graph))
        for kept in self._kept:
            states.setdefault(kept.name, _state(kept.generator))
        self._mode, self._has_any = mode, any(_generators_among(graph))
        self._references = EarlierReferences(graph, [it.generator for it in self._kept])

    @contextmanager
    def restored(self) -> Iterator[None]:
        """Leave the user's generators as they were."""
        before = [(kept.generator, _state(kept.generator)) for kept in self._kept]
        try:
            yield
        finally:
            for generator, state in before:
                _set_state(generator, state)

    def reset(self, seed: int, seeding: Seeding) -> None:
        """Prepare them for the replication that has `seed`."""
        self._seed = seed
        if self._has_any:
            note_unseen_draws()
        for name, generator, site in self._kept:
            if seeding.mode is SeedingMode.MIX:
                if isinstance(generator, random.Random) and not can_watch(generator):
                    _set_state(generator, self._states[name])  # it may have a state of its own
                _reseed(generator, derive(seed, f"kept {name}"))
                seeding.note(site)
            else:
                _set_state(generator, self._states[name])

    def watched(self) -> AbstractContextManager[None]:
        """After `reset`, let the replication see the draws from those that follow its seed."""
        if not (self._kept or self._references):
            return nullcontext()
        sources = {}
        if self._mode is SeedingMode.MIX and (draws := Draws.watching()):
            for name, generator, _ in self._kept:
                identity = f"kept {name} {self._seed}"
                sources[id(generator)] = draws.source(identity, Synchrony.SEEDED_BY_US)
        return self._references.watched(sources)

    def note_constant_draws(self, seeding: Seeding) -> None:
        """After a replication, report those that gave it numbers which its seed has no part in."""
        for name, generator, site in self._kept:
            if seeding.mode is SeedingMode.WATCH:
                if not _same(_state(generator), self._states[name]):
                    seeding.note(site)
            elif isinstance(generator, (RandomState, *BIT_GENERATORS.values())):
                # The model may have put it back to a state of its own.
                seeding.watch_final_state(site, _lasting_part(generator))


def _generators_among(graph: list[GraphNode]) -> Iterator[_Kept]:
    seeded_in_any_case = REAL_PYTHON, REAL_NUMPY, GLOBAL_PYTHON, GLOBAL_NUMPY
    seen = set(map(id, seeded_in_any_case))
    names: Counter[str] = Counter()
    for item in graph:
        generator = item.value.bit_generator if isinstance(item.value, Generator) else item.value
        if not isinstance(generator, GENERATORS) or isinstance(generator, random.SystemRandom):
            continue
        if id(generator) not in seen and not _is_seeded_by_model(item, graph):
            seen.add(id(generator))
            names[item.path] += 1
            yield _Kept(f"{item.path} {names[item.path]}", generator, _site(item))


def is_seeded_unseen(graph: list[GraphNode]) -> bool:
    """Whether the model seeds a `RandomState` that was made before we could put in a stand-in."""
    return any(type(it.value) is RandomState and _is_seeded_by_model(it, graph) for it in graph)


def _is_seeded_by_model(item: GraphNode, graph: list[GraphNode]) -> bool:
    """Whether a function calls `seed` on this generator, which then needs no reset from us."""
    wanted = {item.path.rpartition(".")[2], "seed"}
    return isinstance(item.value, random.Random | RandomState) and any(
        is_users_function(it.value) and wanted <= set(names_used(it.value)) for it in graph
    )


def _site(item: GraphNode) -> str:
    """The line that makes a generator, or failing that its name."""
    lines = linecache.getlines(item.filename)
    for part in reversed(item.path.split(".")):
        assignment = re.compile(rf"\b{re.escape(part)}\s*(:[^=]+)?=(?!=).*[(\[{{]")
        for number, line in enumerate(lines, start=1):
            if assignment.search(line.partition("#")[0]):
                return f"{os.path.basename(item.filename)}:{number}"
    return item.path


def _reseed(generator: Any, seed: int) -> None:
    if isinstance(generator, random.Random):
        seed_python(generator, seed)
    elif isinstance(generator, SeedSequence):
        SeedSequence.__init__(generator, seed)
    elif isinstance(generator, RandomState):
        generator.set_state(legacy_state_after(seed, _state(generator)))
    else:
        sequence = generator.seed_seq or SeedSequence(0)  # in place, for the sake of `spawn`
        SeedSequence.__init__(sequence, seed)
        kind = BIT_GENERATORS.get(type(generator).__name__, type(generator))
        generator.state = kind(sequence).state


def _state(generator: Any) -> Any:
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, RandomState):
        return generator.get_state(legacy=False)
    if isinstance(generator, BitGenerator):
        return generator.state, getattr(generator.seed_seq, "state", None)
    return generator.state


def _lasting_part(generator: Any) -> Any:
    """The part of a NumPy generator's state that draws change least, or not at all."""
    state = getattr(generator, "_bit_generator", generator).state["state"]
    return state["key"][:2] if "key" in state else state.get("inc", state)


def _set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, random.Random):
        generator.setstate(state)
    elif isinstance(generator, RandomState):
        generator.set_state(state)
    elif isinstance(generator, SeedSequence):
        SeedSequence.__init__(generator, **state)
    else:
        generator.state = state[0]
        if state[1]:
            _set_state(generator.seed_seq, state[1])


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, dict):
        return all(_same(one[key], other[key]) for key in one)
    if isinstance(one, tuple) and isinstance(one and one[0], dict):
        return all(map(_same, one, other))
    return bool(np.all(one == other))
