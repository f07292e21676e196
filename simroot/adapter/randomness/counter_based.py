"""Generators whose numbers are a function of a counter, so that any draw can be made on its own.

Python's distributions run on SplitMix64 (Steele, Lea and Flood, 2014). NumPy's run on its SFC64,
whose whole state is set, for each draw, to the BLAKE2s hash (RFC 7693) of the counter.
"""

from __future__ import annotations

import random
from collections.abc import Callable
from hashlib import blake2s
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.random import SFC64, Generator, RandomState

#: SplitMix64's step between counters: the odd number nearest to 2⁶⁴ over the golden ratio.
STEP = 0x9E3779B97F4A7C15
_MASK = 2**64 - 1
#: A float holds 53 bits. One is spent on keeping a uniform number away from 0 and 1.
_UNIFORM_BITS = 52
_SPARE_BITS, _RESOLUTION = 64 - _UNIFORM_BITS, 2.0**-_UNIFORM_BITS

_normal_quantile = NormalDist().inv_cdf


def hashed(text: str) -> int:
    """A 64-bit key for a name, the same in any process."""
    digest = blake2s(text.encode(errors="surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, "little")


def split_mix(counter: int) -> int:
    """The 64 bits that SplitMix64 gives at `counter`."""
    word = counter & _MASK
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 & _MASK
    word = (word ^ word >> 27) * 0x94D049BB133111EB & _MASK
    return word ^ word >> 31


def as_uniform(word: int) -> float:
    """A 64-bit word as a number strictly between 0 and 1."""
    return ((word >> _SPARE_BITS) + 0.5) * _RESOLUTION


class _SplitMix(random.Random):
    """A draw that needs more than one number takes each as the counter of the next."""

    counter = 0

    def random(self) -> float:
        self.counter = word = split_mix(self.counter + STEP)
        return ((word >> _SPARE_BITS) + 0.5) * _RESOLUTION  # `as_uniform`, without the call

    def getrandbits(self, k: int, /) -> int:
        if k < 0:
            raise ValueError("number of bits must be non-negative")
        words = bytearray()
        while 8 * len(words) < k:
            self.counter = split_mix(self.counter + STEP)
            words += self.counter.to_bytes(8)
        return int.from_bytes(words) >> (8 * len(words) - k)

    def normalvariate(self, mu: float = 0.0, sigma: float = 1.0) -> float:
        """By inversion, as Python's `gauss` would keep a second number for the next draw."""
        return mu + sigma * _normal_quantile(self.random())

    gauss = normalvariate


_python = _SplitMix()
_bits, _digest = SFC64(0), bytearray(32)
_state: Any = {**_bits.state, "state": {"state": np.frombuffer(_digest, dtype="<u8")}}
_numpy = Generator(_bits)


def _python_at(counter: int) -> random.Random:
    _python.counter = counter
    return _python


def _numpy_at(counter: int) -> Generator:
    _digest[:] = blake2s(counter.to_bytes(16)).digest()
    _bits.state = _state
    return _numpy


def _legacy_at(counter: int) -> RandomState:
    _numpy_at(counter)
    return RandomState(_bits)  # a new one, as it keeps a second normal number for the next draw


#: For each kind of generator, one of that kind which is set to a counter. It is good for one draw.
GENERATOR_AT: dict[type, Callable[[int], Any]] = {
    random.Random: _python_at,
    Generator: _numpy_at,
    RandomState: _legacy_at,
}
