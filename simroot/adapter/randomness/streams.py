"""The seeds of replications, and the generators that we hand to a model."""

from __future__ import annotations

import hashlib
import numbers
import random
from enum import Enum
from typing import Any

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence

#: Seeds fit a signed 32-bit int, and skip 0, which many models read as "no seed".
LARGEST_SEED = 2**31 - 1
#: Each round of the scrambler spreads every bit over the word; four leave no visible order.
_ROUNDS = 4

# Taken now, because a session puts stand-ins in their place.
_seed_python, _seed_numpy = random.seed, np.random.seed


def replication_seeds(seed: int, first: int, count: int) -> list[int]:
    """The seeds of `count` replications from number `first` on, in the run that has `seed`.

    The numbers go through a permutation that `seed` chooses, so no two replications share a seed.
    """
    if first < 0 or first + count > LARGEST_SEED:
        raise ValueError(f"A run has at most {LARGEST_SEED:,} different replications.")
    keys = SeedSequence(seed).generate_state(2 * _ROUNDS).astype(np.uint64).reshape(_ROUNDS, 2)

    def scramble(words: Any) -> Any:  # every step can be undone, modulo 2³¹
        for offset, factor in keys:
            words = (words + offset) & np.uint64(LARGEST_SEED)
            words = (words * (factor | np.uint64(1))) & np.uint64(LARGEST_SEED)
            words ^= words >> np.uint64(15)
        return words

    seeds = scramble(np.arange(first + 1, first + count + 1, dtype=np.uint64))
    if not seeds.all():  # no replication is numbered 0, so the seed of that number is free
        seeds[seeds == 0] = scramble(np.zeros(1, dtype=np.uint64))
    return seeds.tolist()


def derive(seed: int, purpose: str) -> int:
    """A 128-bit seed that depends on `seed` and `purpose` alone, in any process."""
    text = f"{seed}/{purpose}".encode(errors="surrogatepass")
    return int.from_bytes(hashlib.blake2b(text, digest_size=16).digest(), "little")


def as_words(seed: int) -> Any:
    """A 128-bit seed as four 32-bit words, which NumPy takes much faster than a long int."""
    return np.frombuffer(seed.to_bytes(16, "little"), dtype="<u4")


def generator(seed: int, purpose: str) -> Generator:
    """The replication's generator for one purpose."""
    return Generator(PCG64(as_words(derive(seed, purpose))))


def seed_global_generators(seed: int) -> None:
    """Seed `random` and `numpy.random`, each apart from a generator that is given `seed` itself."""
    _seed_python(seed + 2**64)
    _seed_numpy(seed % 2**31 + 2**31)


class Streams(dict[Any, Generator]):
    """`streams["demand"]` is one generator for the whole replication, made when first asked for.

    Its numbers depend on the replication's seed and that name alone.
    """

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def __missing__(self, name: Any) -> Generator:
        self[name] = stream = generator(self._seed, f"stream {_spelling(name)}")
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
