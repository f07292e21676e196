"""The seeds of replications, and the seeds that are derived from them."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np
from numpy.random import SeedSequence

#: Seeds fit a signed 32-bit int, and skip 0, which many models read as "no seed".
LARGEST_SEED = 2**31 - 1
#: Each round of the scrambler spreads every bit over the word; four leave no visible order.
_ROUNDS = 4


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
