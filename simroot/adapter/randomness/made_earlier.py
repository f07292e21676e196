"""Watching the generators and drawing functions that a model got hold of before a replication."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from types import BuiltinMethodType, MethodType
from typing import Any

from numpy.random import BitGenerator, Generator, RandomState

from simroot.adapter.isolation.patching import attribute_set
from simroot.adapter.isolation.referrers import references_among, substituted
from simroot.adapter.object_graph import GraphNode
from simroot.adapter.randomness.draws import Source
from simroot.adapter.randomness.interception import DRAWING_STAND_INS, SEEDING_STAND_INS
from simroot.adapter.randomness.numpy_generators import (
    GLOBAL_NUMPY,
    WatchedGenerator,
    WatchedRandomState,
)
from simroot.adapter.randomness.python_generators import GLOBAL_PYTHON, WatchedRandom, can_watch


class EarlierReferences:
    """Such as a module's `rng`, or `partial(random.expovariate, 2)` in a table of distributions.

    One that cannot be replaced, as in a named tuple, draws from the plain sequence.
    """

    def __init__(self, graph: list[GraphNode], kept: list[Any]) -> None:
        """`kept` are the generators, or for a `Generator` its bit generator, that we seed."""
        objects = [it.value for it in graph]
        # The model could read the state of a bit generator that it holds, and we would not see it.
        exposed = {id(it) for it in objects if isinstance(it, BitGenerator)}
        self._kept = [it for it in kept if id(it) not in exposed]
        self._ids = set(map(id, self._kept))
        self._references = references_among(objects, self._has_stand_in)

    def __bool__(self) -> bool:
        return bool(self._references)

    def _has_stand_in(self, value: Any) -> bool:
        return _fixed_stand_in(value) is not None or id(_seeded_part(_owner(value))) in self._ids

    @contextmanager
    def watched(self, sources: Mapping[int, Source]) -> Iterator[None]:
        """Put stand-ins in their place. `sources` are those of the kept generators, by `id`."""
        stand_ins: dict[int, Any] = {}

        def substitute(value: Any) -> Any:
            owner = _owner(value)
            if (source := sources.get(id(_seeded_part(owner)))) is None:
                stand_in = _fixed_stand_in(value)
                return value if stand_in is None else stand_in
            if id(owner) not in stand_ins:
                stand_ins[id(owner)] = _watched(owner, source)
            stand_in = stand_ins[id(owner)]
            return stand_in if value is owner else getattr(stand_in, value.__name__)

        with ExitStack() as stack:
            for generator in filter(can_watch, self._kept):
                if source := sources.get(id(generator)):
                    stack.enter_context(attribute_set(generator, "__class__", WatchedRandom))
                    stack.enter_context(attribute_set(generator, "_source", source))
            stack.enter_context(substituted(self._references, substitute))
            yield


def _fixed_stand_in(value: Any) -> Any:
    """That of a function or class of `random` or NumPy. `None` for anything else."""
    owner = _owner(value)
    for shared in GLOBAL_PYTHON, GLOBAL_NUMPY:
        if owner is shared._plain and owner is not value:  # pickling makes a new method object
            return getattr(shared, value.__name__)
    return SEEDING_STAND_INS.get(value) or DRAWING_STAND_INS.get(value)


def _owner(value: Any) -> Any:
    return value.__self__ if isinstance(value, MethodType | BuiltinMethodType) else value


def _seeded_part(value: Any) -> Any:
    return Generator.bit_generator.__get__(value) if isinstance(value, Generator) else value


def _watched(generator: Any, source: Source) -> Any:
    if type(generator) in (Generator, WatchedGenerator):
        return WatchedGenerator(_seeded_part(generator), source)
    if type(generator) in (RandomState, WatchedRandomState):
        return WatchedRandomState.around(generator, source)
    return generator  # a `Random` is watched in place, and a subclass is left as it is
