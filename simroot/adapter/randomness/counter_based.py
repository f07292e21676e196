"""Draws that are a function of a counter, so that each can be made on its own, in any order.

For each draw, the whole state of NumPy's SFC64 generator is set to the BLAKE2s hash (RFC 7693) of
the counter. Python's or NumPy's own method then takes from it as many numbers as it needs.
"""

from __future__ import annotations

import ctypes
import random
from collections.abc import Callable
from functools import partial
from hashlib import blake2s
from typing import Any

import numpy as np
from numpy.random import SFC64, Generator, RandomState

_MASK = 2**64 - 1
#: `RandomState` keeps a second normal number for the next draw. These common methods never ask.
_WITHOUT_NORMALS = {"choice", "exponential", "poisson", "rand", "randint", "random", "uniform"}

_bits = SFC64(0)
_numpy, _legacy = Generator(_bits), RandomState(_bits)
#: NumPy's C function, called with the interpreter's lock held, is twice as quick as its `random`.
_next_double = ctypes.cast(_bits.ctypes.next_double, ctypes.PYFUNCTYPE(ctypes.c_double))


def hashed(text: str) -> int:
    """A 64-bit key for a name, the same in any process."""
    digest = blake2s(text.encode(errors="surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, "little")


def scrambled(key: int) -> int:
    """A 64-bit key that is far from those of its neighbours: the finaliser of SplitMix64."""
    word = key & _MASK
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 & _MASK
    word = (word ^ word >> 27) * 0x94D049BB133111EB & _MASK
    return word ^ word >> 31


class _PythonMethods(random.Random):
    """Python's distributions, on the numbers of `_bits`."""

    random = staticmethod(partial(_next_double, _bits.ctypes.state))

    def getrandbits(self, k: int, /) -> int:
        if k < 0:
            raise ValueError("number of bits must be non-negative")
        if k <= 64:
            return int(_bits.random_raw()) >> 64 - k
        return int.from_bytes(_numpy.bytes(-(-k // 8))) >> -k % 8

    def normalvariate(self, mu: float = 0.0, sigma: float = 1.0) -> float:
        return mu + sigma * _numpy.standard_normal()

    gauss = normalvariate  # Python's would keep a second number for the next draw


_python = _PythonMethods()
#: NumPy's `sfc64_state`: four words, and a flag that half a word is left over.
_state = memoryview((ctypes.c_char * 36).from_address(_bits.ctypes.state_address)).cast("B")


def _write_state(counter: int) -> None:
    _state[:] = blake2s(counter.to_bytes(16)).digest() + b"\0\0\0\0"


def _assign_state(counter: int) -> None:
    words = np.frombuffer(blake2s(counter.to_bytes(16)).digest(), dtype="<u8")
    _bits.state = {
        "bit_generator": "SFC64",
        "state": {"state": words},
        "has_uint32": 0,
        "uinteger": 0,
    }


def _has_expected_layout() -> bool:
    _assign_state(0)
    return _state == blake2s(bytes(16)).digest() + bytes(4)


#: Prepares the next draw. Both ways give the same numbers, and the first is four times as quick.
set_counter = _write_state if _has_expected_layout() else _assign_state


def counter_based(kind: type, name: str) -> Callable[..., Any]:
    """The method `name` of this kind of generator, to make one draw after `set_counter`."""
    if kind is RandomState and name not in _WITHOUT_NORMALS:
        method = getattr(RandomState, name)
        return lambda *args, **keywords: method(RandomState(_bits), *args, **keywords)
    return getattr({random.Random: _python, Generator: _numpy, RandomState: _legacy}[kind], name)
