"""Subclasses of `random.Random` that have an algorithm of their own, such as MRG32k3a.

We cannot seed those, so each of their numbers is hashed with the replication's seed. Equal numbers
stay equal, which keeps their streams, substreams and restored states working.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from random import Random
from typing import Any

from numpy.random import BitGenerator, Generator, RandomState

from simroot.adapter.isolation.patching import attribute_set
from simroot.adapter.libraries import is_ours, is_standard
from simroot.adapter.randomness.draws import Draws
from simroot.adapter.randomness.python_generators import seeded_python
from simroot.adapter.randomness.seeds import derive
from simroot.adapter.randomness.watched import see_seed

#: With this many bits more than were asked for, two results are not equal by chance.
_EXTRA_BITS = 64
_FLOAT_BITS = 53

_init_subclass = vars(Random)["__init_subclass__"].__func__
#: `Random.getstate` would need an attribute that a subclass with its own `__init__` lacks.
_twister_state = vars(Random.__mro__[1])["getstate"]


@contextmanager
def subclasses_mixed() -> Iterator[None]:
    """Mix the subclasses that there are, and those that are defined meanwhile, which stay so."""
    with ExitStack() as stack:
        waiting = Random.__subclasses__()
        while waiting:
            cls = waiting.pop()
            waiting += cls.__subclasses__()
            for name, stand_in in _stand_ins(cls):
                stack.enter_context(attribute_set(cls, name, stand_in))
        stack.enter_context(attribute_set(Random, "__init_subclass__", classmethod(_on_subclass)))
        yield


def _on_subclass(cls: type, /, **keywords: Any) -> None:
    _init_subclass(cls, **keywords)
    for name, stand_in in _stand_ins(cls):
        setattr(cls, name, stand_in)


def _stand_ins(cls: Any) -> Iterator[tuple[str, Callable[..., Any]]]:
    """Those for the two basic methods, if this is the first class below `Random` to define them."""
    for name in ("random", "getrandbits"):
        code = getattr(vars(cls).get(name), "__code__", None)
        is_first = getattr(super(cls, cls), name) is getattr(Random, name)
        if code and is_first and not (is_standard(code.co_filename) or is_ours(code.co_filename)):
            yield name, _mixing(vars(cls)[name])


def _mixing(original: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(original)
    def stand_in(self: Random, *bits: int) -> Any:
        if not (draws := Draws.current()):
            return original(self, *bits)
        draws.drew, number = True, None
        if id(self) not in draws.subclass_instances:
            before, number = _twister_state(self), original(self, *bits)
            has_own = before == _twister_state(self) and not _holds_generator(self)
            # If seeds are only watched, its first number tells whether it has a constant one.
            seen = see_seed("subclass", number) if has_own else None
            draws.subclass_instances[id(self)] = self, bool(seen and seen.mixed)
        _, is_mixed = draws.subclass_instances[id(self)]
        if is_mixed and bits:
            number = original(self, bits[0] + _EXTRA_BITS)
            return seeded_python(derive(draws.seed, hex(number))).getrandbits(bits[0])
        if number is None:
            number = original(self, *bits)
        if not is_mixed:
            return number
        return (derive(draws.seed, repr(number)) % 2**_FLOAT_BITS | 1) / 2**_FLOAT_BITS

    return stand_in


def _holds_generator(instance: Random) -> bool:
    """Whether it may only pass on the numbers of a generator whose seed we have seen."""
    kinds = (Random, Generator, RandomState, BitGenerator)
    return any(isinstance(it, kinds) for it in vars(instance).values())
