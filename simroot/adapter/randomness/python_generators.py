"""Stand-ins for `random.Random` and for the functions of `random`."""

from __future__ import annotations

import functools
import random
from random import Random
from typing import Any

from simroot.adapter.randomness.draws import Source, note_unseen_draws
from simroot.adapter.randomness.seeding import spelling
from simroot.adapter.randomness.watched import (
    GlobalGenerator,
    before_reading_state,
    see_seed,
    start_source,
    state_to_set,
    with_watched_draws,
)

# Taken now, because a session puts stand-ins in their place.
seed_python, state_of_python, _setstate = Random.seed, Random.getstate, Random.setstate
REAL_PYTHON: Random = random.random.__self__  # type: ignore[attr-defined]


@with_watched_draws(Random)
class WatchedRandom(Random):
    """The class that a `Random` is given once its draws are watched."""

    _source: Source | None = None

    @property
    def _plain(self) -> Any:
        return super()

    _unwatched = _plain

    def __reduce__(self) -> tuple[Any, ...]:
        return Random, (), self.getstate()


def can_watch(generator: Any) -> bool:
    """Whether it is a `Random` and no more: a subclass may draw in ways of its own."""
    return type(generator) in (Random, WatchedRandom) and generator is not REAL_PYTHON


@functools.wraps(seed_python)
def _seed(self: Random, a: Any = None, version: int = 2) -> None:
    seen = see_seed("python", a)
    a = seen.or_mixed(a) if seen else a
    seed_python(self, a, version)
    if seen and can_watch(self):
        start_source(self, seen, f"python {spelling(a)}")
        if vars(self)["_source"]:
            self.__class__ = WatchedRandom
    elif seen:
        note_unseen_draws()


@functools.wraps(state_of_python)
def _get_state(self: Random) -> Any:
    before_reading_state(self)
    return state_of_python(self)


@functools.wraps(_setstate)
def _set_state(self: Random, state: Any) -> None:
    _setstate(self, state_to_set(self, state, _state_after))


def seeded_python(seed: int) -> Random:
    """A plain generator that has exactly this seed."""
    generator = Random.__new__(Random)
    seed_python(generator, seed)
    return generator


def _state_after(seed: int, _: Any) -> Any:
    return state_of_python(seeded_python(seed))


class _GlobalRandom(GlobalGenerator, WatchedRandom):
    kind, _plain, _spare = "python", REAL_PYTHON, Random()
    _seed_plain = staticmethod(random.seed)

    def __init__(self) -> None:
        """Its own state is never used."""

    def seed(self, a: Any = None, version: int = 2) -> None:
        seen = see_seed("global python", a)
        a = seen.or_mixed(a) if seen else a
        self._seed_for_model(seen, f"python {spelling(a)}", a, version)

    def getstate(self) -> Any:
        before_reading_state(self)
        return state_of_python(self._unwatched)

    def setstate(self, state: Any) -> None:
        _setstate(self._unwatched, state_to_set(self, state, _state_after))


GLOBAL_PYTHON = _GlobalRandom()

#: By name, the methods of `Random` that set or read a seed or a state.
RANDOM_METHODS = {"seed": _seed, "getstate": _get_state, "setstate": _set_state}
