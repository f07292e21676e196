"""Running a replication again when the model uses a seed that has given synchronised numbers.

Generators with equal seeds must give equal numbers on whatever lines, as only plain sequences do.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from simroot.adapter.randomness.draws import Draws, Synchrony
from simroot.adapter.randomness.seeding import notices_of
from simroot.adapter.randomness.seeds import LARGEST_SEED, derive
from simroot.core.notices import Code, Notice

#: Enough to find again what happens in one replication in 20. Anything rarer gets a warning.
MOST_ATTEMPTS = 100

_RELEASED = (
    "At {sites} the model saves or restores the state of a generator, or gives two the same seed. "
    "Such a generator keeps its plain order of draws, and is not synchronised."
)
_REPEATED = (
    "The model uses a seed again at {sites}, so the generators that it seeds keep their plain "
    "order of draws, in which equal seeds give equal numbers. They are not synchronised."
)
_RARELY_REPEATED = (
    "In rare replications the model uses a seed again at {sites}, and synchronised draws leave "
    "those replications out. Give each generator a seed of its own, or run with {plain}."
)

Returned = TypeVar("Returned")


def with_equal_seeds_agreeing(
    attempt: Callable[[Draws], Returned], seed: int, synchrony: Synchrony, controls: bool
) -> tuple[Returned, tuple[Notice, ...]]:
    """What `attempt` returns for a replication, and what there is to say of its generators.

    A replication that repeats a seed is replaced by a plain one that also does. Any plain one would
    not do: if chance decides whether a seed is repeated, that would make it rarer than it is.
    """
    sites: list[str] = []
    next_seed = seed
    for number in range(1, MOST_ATTEMPTS + 1):
        draws = Draws(next_seed, synchrony, controls)
        draws.is_watching |= bool(sites)
        try:
            returned = attempt(draws)
        except Exception:
            if not draws.is_spoilt:  # otherwise the unequal numbers may be the cause
                raise
        if draws.is_spoilt:
            synchrony, sites = Synchrony(synchrony - 1), draws.repeated_seeds
        elif not sites or draws.repeated_seeds:
            released = notices_of(_RELEASED, list(draws.releases), code=Code.UNSYNCHRONIZED)
            return returned, released + notices_of(_REPEATED, sites, code=Code.EQUAL_SEEDS)
        else:
            next_seed = derive(seed, f"attempt {number}") % LARGEST_SEED + 1
    return returned, notices_of(_RARELY_REPEATED, sites, warning=True)
