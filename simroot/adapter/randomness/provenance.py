"""Whether a seed that the model sets follows from the replication's seed, or may be a constant.

Only the first kind may be synchronised or give controls. The answer must not depend on what a
worker has run before, so it rests on this replication alone. In doubt, a seed counts as a constant.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

import numpy as np
from numpy.random import SeedSequence

#: Two numbers above this are not equal by chance. All but 1 in 2,000 replications' seeds are.
LARGE = 2**20
#: How far `seed + i` and `1000 * seed + i` are followed. A large constant is that near a multiple
#: of the seed in about one replication in 100,000.
LARGEST_OFFSET = 1000
#: A model draws its seeds first. Later integers would only add to the chance of a coincidence.
MOST_NOTED = 1000


class _SmallSeed(int):
    """A seed too small to tell from a constant by its value, or arithmetic on such a seed."""

    def __reduce__(self) -> tuple[Any, ...]:
        return int, (int(self),)

    def __deepcopy__(self, memo: Any) -> _SmallSeed:
        return self


def _traced(operation: Callable[[int, Any], Any]) -> Callable[[int, Any], Any]:
    def traced(seed: int, other: Any) -> Any:
        result = operation(seed, other)
        return _SmallSeed(result) if type(result) is int else result

    return traced


for _name in ("__add__", "__radd__", "__sub__", "__mul__", "__rmul__", "__xor__", "__rxor__"):
    setattr(_SmallSeed, _name, _traced(getattr(int, _name)))


def traceable(seed: int) -> int:
    """The replication's seed, in a form that `Provenance` will know again."""
    return seed if seed >= LARGE else _SmallSeed(seed)


class Provenance:
    """The numbers that are known to follow from one replication's seed."""

    def __init__(self, seed: int) -> None:
        self._seed = int(seed)
        self._derived = {self._seed} if seed >= LARGE else set()
        self._room = MOST_NOTED

    def note(self, integers: Any) -> None:
        """Record what a generator that follows the seed has given, as it may seed another."""
        if self._room > 0:
            noted = (
                [integers] if type(integers) is int else np.ravel(integers)[: self._room].tolist()
            )
            self._room -= len(noted)
            self._derived.update(it for it in noted if it >= LARGE)

    def varies(self, seed: Any, frame: FrameType) -> bool:
        """Whether `seed`, which the model set in `frame`, changes with the replication's."""
        return any(self._follows(it, frame) for it in _integers_in(seed))

    def _follows(self, number: int, frame: FrameType) -> bool:
        if isinstance(number, _SmallSeed) or number in self._derived:
            return True
        if self._seed < LARGE or number < LARGE:
            return False
        offset = (number + LARGEST_OFFSET) % self._seed - LARGEST_OFFSET
        written = (*frame.f_code.co_consts, *frame.f_globals.values())
        return offset <= LARGEST_OFFSET and not any(
            type(it) is int and it == number for it in written
        )


def _integers_in(seed: Any) -> Iterator[int]:
    if isinstance(seed, SeedSequence):
        yield from _integers_in([seed.entropy, seed.spawn_key])
    elif isinstance(seed, list | tuple):
        for part in seed:
            yield from _integers_in(part)
    elif isinstance(seed, np.ndarray | np.integer):
        yield from _integers_in(seed.tolist())
    elif isinstance(seed, int):
        yield seed
