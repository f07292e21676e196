"""Generators that outlive a replication: kept in a module, a class, a closure or an argument."""

from __future__ import annotations

import linecache
import os
import random
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.random import BitGenerator, Generator, RandomState, SeedSequence

from simroot.adapter.object_graph import GENERATORS, GraphNode, is_users_function, names_used
from simroot.adapter.randomness.seeding import Seeding, SeedingMode
from simroot.adapter.randomness.streams import as_words, derive

# Taken now, because a session puts a stand-in in its place.
_seed_python = random.Random.seed
#: These two are seeded for every replication in any case.
_GLOBAL = (random.random.__self__, np.random.random.__self__)  # type: ignore[attr-defined]
#: The real classes by name, since an instance may be of a stand-in, which would mix our seed again.
_BIT_GENERATORS = {
    name: kind
    for name, kind in vars(np.random).items()
    if isinstance(kind, type) and issubclass(kind, BitGenerator)
}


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
        for name, generator, site in self._kept:
            if seeding.mode is SeedingMode.MIX:
                _reseed(generator, derive(seed, f"kept {name}"))
                seeding.note(site)
            else:
                _set_state(generator, self._states[name])

    def note_constant_draws(self, seeding: Seeding) -> None:
        """After a watched replication, report those from which it drew."""
        if seeding.mode is SeedingMode.WATCH:
            for name, generator, site in self._kept:
                if not _same(_state(generator), self._states[name]):
                    seeding.note(site)


def _generators_among(graph: list[GraphNode]) -> Iterator[_Kept]:
    seen = set(map(id, _GLOBAL))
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
        _seed_python(generator, seed)
    elif isinstance(generator, SeedSequence):
        SeedSequence.__init__(generator, seed)
    elif isinstance(generator, RandomState):
        kind = _BIT_GENERATORS[_state(generator)["bit_generator"]]
        generator.set_state(RandomState(kind(as_words(seed))).get_state(legacy=False))
    else:
        sequence = generator.seed_seq or SeedSequence(0)  # in place, for the sake of `spawn`
        SeedSequence.__init__(sequence, seed)
        kind = _BIT_GENERATORS.get(type(generator).__name__, type(generator))
        generator.state = kind(sequence).state


def _state(generator: Any) -> Any:
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, RandomState):
        return generator.get_state(legacy=False)
    if isinstance(generator, BitGenerator):
        return generator.state, getattr(generator.seed_seq, "state", None)
    return generator.state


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
