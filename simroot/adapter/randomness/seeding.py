"""A model's own seeding: mixed with the replication's seed, or watched for constant seeds."""

from __future__ import annotations

import functools
import os
import random
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from enum import Enum
from types import FrameType
from typing import Any, ClassVar

import numpy as np
from numpy.random import BitGenerator, Generator, RandomState, SeedSequence

from simroot.adapter.isolation.patching import Namespace, StandIns, attribute_set
from simroot.adapter.libraries import is_library, is_ours, is_standard
from simroot.adapter.randomness.streams import LARGEST_SEED, as_words, derive
from simroot.core.names import listed
from simroot.core.notices import Code, Notice
from simroot.core.options import option

#: A notice that names more lines than this is no longer read.
MOST_SITES = 5


class SeedingMode(Enum):
    """What becomes of the seeds that a model sets itself."""

    MIX = "the model takes no randomness from us"
    WATCH = "it takes rng, streams or a seed"
    KEEP = "the user asked for keep_seeds"


class Seeding:
    """Sees each seed that the model sets during a replication. A site is a file and a line."""

    #: That of the replication in progress. There is one at most, as it holds the process.
    _running: ClassVar[Seeding | None] = None

    def __init__(self, mode: SeedingMode, sites_on_import: Iterable[str] = ()) -> None:
        self.mode = mode
        self._sites_on_import = list(sites_on_import) if mode is SeedingMode.MIX else []
        self._first_seed: int | None = None
        self._constants: set[tuple[str, str]] = set()

    def start(self, seed: int) -> None:
        """Begin a replication on this thread."""
        self._seed = seed
        self._seen: dict[tuple[str, str], None] = {}
        self._unseeded: Counter[str] | None = None
        self._certain = list(self._sites_on_import)
        self._bystanders = set(threading.enumerate()) - {threading.current_thread()}
        self._outer, Seeding._running = Seeding._running, self

    def stop(self) -> None:
        """End the replication."""
        Seeding._running, self._bystanders = self._outer, set()  # threads cannot be pickled

    @classmethod
    def current(cls) -> Seeding | None:
        """That of the replication that runs on this thread, or during which the thread began."""
        running = cls._running
        return (
            running if running and threading.current_thread() not in running._bystanders else None
        )

    def note(self, site: str) -> None:
        """Record a constant seed that was set before the replication began."""
        self._certain.append(site)

    def forget_global_seeds(self) -> None:
        """Drop what was seen of `random.seed` so far, as we are about to seed over it."""
        if self.mode is SeedingMode.WATCH:
            self._seen = {it: None for it in self._seen if not it[1].startswith("global")}

    def see(self, kind: str, seed: Any) -> int | None:
        """The seed to use in place of the model's `seed`, or `None` to leave it."""
        if self.mode is SeedingMode.KEEP or not (frames := _callers()):
            return None
        caller, users = frames
        site = f"{os.path.basename(users.f_code.co_filename)}:{users.f_lineno}"
        purpose = f"{kind} {_spelling(seed)}"
        self._seen[site, "" if seed is None else purpose] = None
        if self.mode is SeedingMode.WATCH:
            return None
        if seed is None:  # counted by function, so that one more call elsewhere shifts nothing
            self._unseeded = self._unseeded or Counter()
            purpose += f" {users.f_code.co_qualname} {caller.f_code.co_qualname}"
            self._unseeded[purpose] += 1
            purpose += f" {self._unseeded[purpose]}"
        return derive(self._seed, purpose)

    def notices(self) -> tuple[Notice, ...]:
        """What to say of the replication that has just ended."""
        if not (self._seen or self._certain):
            return ()
        if self.mode is SeedingMode.MIX:
            return _say(_MIXED, [*self._certain, *(site for site, _ in self._seen)], warning=False)
        return _say(_CONSTANT, [*self._certain, *self._constant_sites()], warning=True)

    def _constant_sites(self) -> list[str]:
        """Where a seed has stayed the same although the replication's seed has changed."""
        if self._first_seed is None:
            self._first_seed, self._constants = self._seed, {it for it in self._seen if it[1]}
        if self._seed == self._first_seed:
            return []
        self._constants.intersection_update(self._seen)
        return [it[0] for it in self._seen if it in self._constants]


_MIXED = (
    "The model seeds its own random numbers at {sites}. simroot mixes that with each replication's "
    "seed, so that replications differ. {keep} turns this off."
)
_CONSTANT = (
    "The model sets a constant seed at {sites}. Those draws are the same in every replication, so "
    "the interval does not cover them. Draw them from rng or streams, or seed them from seed."
)


def _say(text: str, sites: list[str], warning: bool) -> tuple[Notice, ...]:
    if not sites:
        return ()
    named = listed(list(dict.fromkeys(sites)), MOST_SITES)
    text = text.format(sites=named, keep=option("keep_seeds", True))
    return (Notice(text, warning, Code.SEEDING),)


def _callers() -> tuple[FrameType, FrameType] | None:
    """The frame that set a seed, and the user's line that led to it.

    `None` if the seed is not the model's: Python names temporary files with a generator, and
    some libraries make one while they are imported.
    """
    caller: FrameType | None = sys._getframe(1)
    while caller and caller.f_globals.get("__name__") in (__name__, "random"):
        caller = caller.f_back
    if not caller or is_standard(caller.f_code.co_filename) or is_ours(caller.f_code.co_filename):
        return None
    frame: FrameType | None = caller
    while frame and not is_ours(filename := frame.f_code.co_filename):
        if filename.startswith("<frozen importlib"):
            return None
        if not is_library(filename):
            return caller, frame
        frame = frame.f_back
    return (caller, caller) if frame else None  # the model is an installed package, or absent


def _spelling(seed: Any) -> str:
    if isinstance(seed, SeedSequence):
        return f"{_spelling(seed.entropy)} {[int(key) for key in seed.spawn_key]}"
    if isinstance(seed, np.ndarray | np.generic | list | tuple):
        return repr(np.asarray(seed).tolist())
    return repr(seed)


def _mixed(kind: str, seed: Any, convert: Callable[[int], Any] = as_words) -> Any:
    """What a stand-in passes on in place of `seed`."""
    seeding = Seeding.current()
    if seeding is None or isinstance(seed, BitGenerator | Generator | RandomState):
        return seed
    new = seeding.see(kind, seed)
    return seed if new is None else convert(new)


def _with_mixed_seed(
    original: Callable[..., Any],
    kind: str,
    keyword: str = "seed",
    position: int = 0,
    convert: Callable[[int], Any] = as_words,
) -> Any:
    """A stand-in for a function whose seed is the argument at `position`, or else `keyword`."""

    @functools.wraps(original)
    def stand_in(*args: Any, **keywords: Any) -> Any:
        if len(args) > position:
            seed = _mixed(kind, args[position], convert)
            return original(*args[:position], seed, *args[position + 1 :], **keywords)
        if "key" not in keywords:  # Philox takes a key or a seed, never both
            keywords[keyword] = _mixed(kind, keywords.get(keyword), convert)
        return original(*args, **keywords)

    return stand_in


class _LikeItsBase(type):
    """Makes `isinstance` accept the originals when a stand-in has their name."""

    def __instancecheck__(cls, instance: Any) -> bool:
        return issubclass(type(instance), cls.__dict__.get("_original", cls))


def _class_with_mixed_seed(original: Any, kind: str, **options: Any) -> type:
    body = {"_original": original, "__module__": "numpy.random"}
    for method in ("__init__", "seed"):
        if hasattr(original, method):
            body[method] = _with_mixed_seed(getattr(original, method), kind, position=1, **options)
    return _LikeItsBase(original.__name__, (original,), body)


_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
_RANDOM_SEED = _with_mixed_seed(random.Random.seed, "python", "a", position=1, convert=int)
_STAND_INS = StandIns(
    {
        random.seed: _with_mixed_seed(random.seed, "global python", "a", convert=int),
        np.random.seed: _with_mixed_seed(np.random.seed, "global legacy"),
        np.random.default_rng: _with_mixed_seed(np.random.default_rng, "numpy"),
        RandomState: _class_with_mixed_seed(RandomState, "legacy"),
        SeedSequence: _class_with_mixed_seed(SeedSequence, "numpy", keyword="entropy", convert=int),
        **{
            original: _class_with_mixed_seed(original, "numpy")
            for original in (getattr(np.random, name) for name in _BIT_GENERATORS)
        },
    }
)


@contextmanager
def seeds_intercepted(namespaces: Iterable[Namespace]) -> Iterator[None]:
    """Route every way of seeding through the `Seeding` of the replication in progress."""
    with _STAND_INS.in_place(namespaces), attribute_set(random.Random, "seed", _RANDOM_SEED):
        yield


def seed_within_replication() -> int | None:
    """A seed that follows from the replication in progress, for a model that calls a model."""
    return None if Seeding.current() is None else random.randint(1, LARGEST_SEED)
