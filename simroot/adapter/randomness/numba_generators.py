"""Numba's own two generators, which compiled code uses in place of `random` and `numpy.random`."""

from __future__ import annotations

import ctypes
import functools
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FunctionType, MethodType
from typing import Any

from simroot.adapter.isolation.patching import original_of
from simroot.adapter.randomness.draws import Draws
from simroot.adapter.randomness.seeding import COMPILED, Seeding
from simroot.adapter.randomness.seeds import derive
from simroot.adapter.randomness.watched import see_seed

#: The C function `numba_rnd_init(state, seed)`, which compiled code calls to set a seed.
_SEEDING_FUNCTION = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_uint32)


def _helpers() -> Any:
    """Numba's C functions, if it has been imported. They are private, so they may be gone."""
    helpers = sys.modules.get("numba._helperlib")
    return helpers if hasattr(helpers, "rnd_get_np_state_ptr") else None


def _generators() -> dict[str, int]:
    """The addresses of this thread's generators."""
    if not (helpers := _helpers()):
        return {}
    return {"python": helpers.rnd_get_py_state_ptr(), "numpy": helpers.rnd_get_np_state_ptr()}


def _states() -> list[Any]:
    return [_helpers().rnd_get_state(it) for it in _generators().values()]


@contextmanager
def numba_prepared(numba: Any) -> Iterator[None]:
    """Let Numba compile the model and mix its seeds, and hand its generators back as they were."""
    _adapt_compiler()
    before = _states()
    if draws := Draws.current():  # the model has imported it just now
        seed_numba(draws.seed)
    try:
        yield
    finally:
        for address, state in zip(_generators().values(), before, strict=True):
            _helpers().rnd_set_state(address, state)


@functools.cache
def _adapt_compiler() -> object:
    """Compiled code outlives a run, so these changes do too. They do nothing between runs."""
    from llvmlite.binding import add_symbol  # type: ignore[import-untyped]
    from numba.core.registry import cpu_target
    from numba.extending import typeof_impl

    def type_as_original(value: Any, context: Any) -> Any:
        if (original := original_of(value)) is value:
            return typeof_impl.dispatch(object)(value, context)
        return cpu_target.typing_context.resolve_value_type(original)

    for kind in (FunctionType, MethodType):
        typeof_impl.register(kind, type_as_original)
    if not _helpers():
        return None
    callback = _SEEDING_FUNCTION(_seed_for_model)
    address = ctypes.cast(callback, ctypes.c_void_p).value
    _helpers().c_helpers["rnd_init"] = address  # Numba links these when it first compiles
    add_symbol("numba_rnd_init", address)
    return callback  # the cache keeps it alive


def _seed_for_model(address: int, seed: int) -> None:
    seen = see_seed("numba", seed)
    _helpers().rnd_seed(address, seen.or_mixed(seed, _as_key) if seen else seed)
    if seen and (draws := Draws.current()):
        draws.drew = draws.saw_numba_seed = True


def _as_key(seed: int) -> bytes:
    return seed.to_bytes(16, "little")


def seed_numba(seed: int) -> None:
    """Seed the generators, which Numba would otherwise seed from the operating system."""
    for name, address in _generators().items():
        _helpers().rnd_seed(address, _as_key(derive(seed, f"numba {name}")))


def watch_numba(seeding: Seeding, draws: Draws) -> None:
    """After a replication, look for seeds that code compiled before the run has set unseen.

    Those leave a generator with the same numbers under any replication's seed.
    """
    if not (after := _states()):
        return
    seed_numba(draws.seed)
    for state, untouched in zip(after, _states(), strict=True):
        if state != untouched:
            draws.drew = True
            if not draws.saw_numba_seed:
                seeding.watch_final_state(COMPILED, state[1][0])
