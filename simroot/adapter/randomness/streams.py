"""The generators that we hand to a model, or seed for it."""

from __future__ import annotations

import numbers
from enum import Enum
from typing import Any

from numpy.random import PCG64, Generator

from simroot.adapter.randomness.draws import Draws, Synchrony, note_unseen_draws
from simroot.adapter.randomness.numba_generators import seed_numba
from simroot.adapter.randomness.numpy_generators import (
    GLOBAL_NUMPY,
    WatchedGenerator,
    WatchedPCG64,
    identity_of,
)
from simroot.adapter.randomness.python_generators import GLOBAL_PYTHON
from simroot.adapter.randomness.seeds import as_words, derive


def generator(seed: int, purpose: str, name: str = "") -> Generator:
    """The replication's generator for one purpose. One that has a `name` keeps its numbers."""
    words = as_words(derive(seed, purpose))
    if not (draws := Draws.watching()):
        note_unseen_draws()
        return Generator(PCG64(words))
    draws.provenance.note(words)  # for generators that the model spawns from this one
    bits = WatchedPCG64(words)
    level = Synchrony.NEVER if name else Synchrony.SEEDED_BY_US
    bits._source = draws.source(identity_of(bits), level, name=name)
    return WatchedGenerator(bits)


def seed_global_generators(seed: int) -> None:
    """Seed `random` and `numpy.random`, each apart from a generator that is given `seed` itself."""
    seed_numba(seed)
    draws = Draws.watching()
    for shared, number in (GLOBAL_PYTHON, seed + 2**64), (GLOBAL_NUMPY, seed % 2**31 + 2**31):
        shared.reseed(number)
        identity = f"{shared.kind} {number}"
        shared._source = draws.source(identity, Synchrony.SEEDED_BY_US) if draws else None


class Streams(dict[Any, Generator]):
    """`streams["demand"]` is one generator for the whole replication, made when first asked for.

    Its numbers depend on the replication's seed and that name alone.
    """

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def __missing__(self, name: Any) -> Generator:
        spelling = _spelling(name)
        self[name] = stream = generator(self._seed, f"stream {spelling}", f"streams[{spelling}].")
        return stream

    def __bool__(self) -> bool:
        return True  # `streams or {...}` must not take it for absent before its first use


def _spelling(name: Any) -> str:
    if isinstance(name, Enum):
        return f"{type(name).__name__}.{name.name}"
    if isinstance(name, str):
        return repr(str(name))
    if isinstance(name, numbers.Real):
        return str(name)
    if isinstance(name, tuple):
        return f"({', '.join(map(_spelling, name))})"
    raise TypeError(f"A stream is named by text, a number or a tuple of those, not by {name!r}.")
