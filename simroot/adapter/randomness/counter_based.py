"""Draws that are a function of a counter, so that each can be made on its own, in any order.

The generator is NumPy's Philox4x64-10. Its key is the model's generator and the call site. Its
counter is the SimPy process, a count, and a word that runs from 0 within one draw, so that Python's
or NumPy's own method can take as many numbers as it needs.
"""

from __future__ import annotations

import ctypes
import random
import struct
from collections.abc import Callable
from functools import partial
from hashlib import blake2s
from typing import Any

import numpy as np
from numpy.random import Generator, Philox, RandomState

#: The largest prime that fits a word of the counter, and a multiplier with no pattern in its bits.
_PRIME, _MULTIPLIER = 2**64 - 59, 0xBF58476D1CE4E5B9
#: `RandomState` keeps a second normal number for the next draw. These common methods never ask.
_WITHOUT_NORMALS = {"choice", "exponential", "poisson", "rand", "randint", "random", "uniform"}

_bits = Philox(0)
_numpy, _legacy = Generator(_bits), RandomState(_bits)
#: NumPy's C function, called with the interpreter's lock held, is twice as quick as its `random`.
_next_double = ctypes.cast(_bits.ctypes.next_double, ctypes.PYFUNCTYPE(ctypes.c_double))


def hashed(text: str) -> int:
    """A 64-bit key for a name, the same in any process."""
    digest = blake2s(text.encode(errors="surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, "little")


def chained(key: int, part: int) -> int:
    """The 64-bit key of a path that is one part longer: a step of a polynomial hash."""
    return (key + part) * _MULTIPLIER % _PRIME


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

    def gammavariate(self, alpha: float, beta: float) -> float:
        if alpha > 0 and beta > 0:  # NumPy's is quicker, and rejects fewer numbers
            return _numpy.standard_gamma(float(alpha)) * beta
        return super().gammavariate(alpha, beta)


_python = _PythonMethods()
#: NumPy's `philox_state` after its two pointers, and then the key and the counter: the position in
#: a buffer, zeros for the buffer and a left-over half word, two words of key and four of counter.
_LAYOUT = struct.Struct("=i44xQQ8xQQ8x")
_memory = (ctypes.c_char * _LAYOUT.size).from_address(_bits.ctypes.state_address + 16)
#: This position in the buffer of four words says that none is left.
_USED_UP = 4


def _assign_state(source: int, site: int, process: int, count: int) -> None:
    words = np.array([source, site, 0, process, count, 0], dtype=np.uint64)
    _bits.state = {
        "bit_generator": "Philox",
        "state": {"key": words[:2], "counter": words[2:]},
        "buffer": np.zeros(_USED_UP, dtype=np.uint64),
        "buffer_pos": _USED_UP,
        "has_uint32": 0,
        "uinteger": 0,
    }


def _has_expected_layout() -> bool:
    words = [hashed(it) for it in "abcd"]
    _assign_state(*words)
    return _memory.raw == _LAYOUT.pack(_USED_UP, *words)


#: Prepares the next draw. Both ways give the same numbers, and the first is many times quicker.
set_counter: Callable[[int, int, int, int], None] = (
    partial(_LAYOUT.pack_into, _memory, 0, _USED_UP) if _has_expected_layout() else _assign_state
)


def counter_based(kind: type, name: str) -> Callable[..., Any]:
    """The method `name` of this kind of generator, to make one draw after `set_counter`."""
    if kind is RandomState and name not in _WITHOUT_NORMALS:
        method = getattr(RandomState, name)
        return lambda *args, **keywords: method(RandomState(_bits), *args, **keywords)
    return getattr({random.Random: _python, Generator: _numpy, RandomState: _legacy}[kind], name)
