"""Two ways to make a NumPy generator that pass none of its public names, and so no stand-in."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from numpy.random import RandomState

from simroot.adapter.isolation.patching import attribute_set
from simroot.adapter.randomness.numpy_generators import (
    WATCHED_BITS,
    WatchedRandomState,
    real_class_of,
)
from simroot.adapter.randomness.seeding import Seeding
from simroot.adapter.randomness.seeds import as_words
from simroot.adapter.randomness.watched import state_to_set

#: The function by which a pickle makes a bit generator. Stored pickles name it, so it will stay.
_UNPICKLER = "__bit_generator_ctor"


@contextmanager
def bypasses_watched() -> Iterator[None]:
    """See generators that are unpickled, and those of subclasses made before the run."""
    with ExitStack() as stack:
        module = sys.modules["numpy.random._pickle"]
        stand_in = _watching_state(getattr(module, _UNPICKLER))
        stack.enter_context(attribute_set(module, _UNPICKLER, stand_in))
        for base, ours in (WATCHED_BITS | {RandomState: WatchedRandomState}).items():
            for cls in set(base.__subclasses__()) - {ours}:
                stack.enter_context(attribute_set(cls, "__init__", _mixing_state(cls.__init__)))
        yield


def _watching_state(original: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(original)
    def stand_in(*args: Any, **keywords: Any) -> Any:
        bits, seeding = original(*args, **keywords), Seeding.current()
        # It may be a copy of one in use, so its state is watched for a constant but never mixed.
        if type(bits) in WATCHED_BITS and seeding and seeding.see_state_read():
            return WATCHED_BITS[type(bits)](bits.seed_seq)
        return bits

    return stand_in


def _mixing_state(original: Callable[..., None]) -> Callable[..., None]:
    def __init__(self: Any, *args: Any, **keywords: Any) -> None:
        original(self, *args, **keywords)
        bits = getattr(self, "_bit_generator", self)
        if not isinstance(bits, tuple(WATCHED_BITS.values())):  # whose seed has been seen
            kind = real_class_of(bits)

            def seeded_state(seed: int, state: Any) -> Any:
                return state | {"state": kind(as_words(seed)).state["state"]}

            kind.state.__set__(bits, state_to_set(self, kind.state.__get__(bits), seeded_state))

    return __init__
