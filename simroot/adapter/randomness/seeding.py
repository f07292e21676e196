"""A model's own seeding: mixed with the replication's seed, or watched for constant seeds."""

from __future__ import annotations

import os
import random
import sys
from collections import Counter
from collections.abc import Callable, Iterable
from enum import Enum
from types import FrameType
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.random import SeedSequence

from simroot.adapter.libraries import is_library, is_ours, is_standard
from simroot.adapter.randomness.draws import Draws, Source, Synchrony
from simroot.adapter.randomness.seeds import LARGEST_SEED, derive
from simroot.core.names import listed
from simroot.core.notices import Code, Notice
from simroot.core.options import option

#: A notice that names more lines than this is no longer read.
MOST_SITES = 5
#: These come between the model's call and `Seeding`.
_STAND_IN_MODULES = {"random", "pickle"} | {
    f"{__package__}.{name}"
    for name in (
        *("seeding", "watched", "python_generators", "random_subclasses"),
        *("numpy_generators", "numpy_bypasses", "numba_generators"),
    )
}


class SeedingMode(Enum):
    """What becomes of the seeds that a model sets itself."""

    MIX = "the model takes no randomness from us"
    WATCH = "it takes rng, streams or a seed"
    KEEP = "the user asked for keep_seeds"


class SeenSeed(NamedTuple):
    """A seed that the model has set."""

    site: str
    #: The seed to use in its place, or `None` to leave it.
    mixed: int | None
    #: Whether the seed that is used is known to differ from one replication to the next.
    varies: bool

    def or_mixed(self, seed: Any, convert: Callable[[int], Any] = int) -> Any:
        """What to pass on in place of the model's `seed`."""
        return seed if self.mixed is None else convert(self.mixed)

    def source(self, identity: str) -> Source | None:
        """What watches the draws of the generator that it seeds, if they are to be watched."""
        draws = Draws.watching()
        return draws.source(identity, Synchrony.ALL, self.site) if draws and self.varies else None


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
        """Begin a replication."""
        self._seed = seed
        #: The site and the spelling of each seed that was mixed, and of each that was left alone.
        self._mixed: dict[tuple[str, str], None] = {}
        self._watched: dict[tuple[str, str], None] = {}
        self._unseeded: Counter[str] | None = None
        self._certain = list(self._sites_on_import)
        self._may_hold_state = False
        #: For each NumPy generator whose seed may be a constant, whether the model has used it.
        self._uses: list[Callable[[], bool]] = []
        self._outer, Seeding._running = Seeding._running, self

    def stop(self) -> None:
        """End the replication."""
        Seeding._running, self._outer = self._outer, None

    @classmethod
    def current(cls) -> Seeding | None:
        """That of the replication that runs on this thread, or during which the thread began."""
        return cls._running if Draws.current() else None

    def note(self, site: str) -> None:
        """Record a generator that was seeded before the replication began."""
        self._certain.append(site)
        self._may_hold_state = True  # we do not see the model read the state of such a generator

    def forget_global_seeds(self) -> None:
        """Drop what was seen of `random.seed` so far, as we are about to seed over it."""
        self._watched = {it: None for it in self._watched if not it[1].startswith("global")}

    def see(self, kind: str, seed: Any, may_mix: bool = True) -> SeenSeed | None:
        """Decide about a seed for a `kind` of generator. `None` if it is not the model's."""
        if not (frames := _callers()):
            return None
        caller, users = frames
        site, purpose = _site(users), f"{kind} {spelling(seed)}"
        if self.mode is not SeedingMode.MIX or not may_mix:
            if seed is not None and self.mode is not SeedingMode.KEEP:
                self._watched[site, purpose] = None
            draws = Draws.watching()
            return SeenSeed(site, None, bool(draws and draws.provenance.varies(seed, users)))
        self._mixed[site, purpose] = None
        if seed is None:  # counted by function, so that one more call elsewhere shifts nothing
            self._unseeded = self._unseeded or Counter()
            purpose += f" {users.f_code.co_qualname} {caller.f_code.co_qualname}"
            self._unseeded[purpose] += 1
            purpose += f" {self._unseeded[purpose]}"
        return SeenSeed(site, derive(self._seed, purpose), varies=True)

    def see_state_read(self) -> str | None:
        """The site at which the model reads or copies a generator's state, if it is the model."""
        if not (frames := _callers(through_standard=True)):
            return None
        self._may_hold_state = True
        return _site(frames[1])

    def see_state_set(self, state: Any) -> SeenSeed | None:
        """As `see`, for a whole state. One that this replication has saved must replay as it is,
        so a state is only mixed if the model cannot have saved any.
        """
        seed = derive(0, spelling(state))
        is_known = any(purpose == f"state {seed}" for _, purpose in self._mixed)
        return self.see("state", seed, may_mix=is_known or not self._may_hold_state)

    def watch_final_state(self, site: str, state: Any) -> None:
        """Record part of a generator's state at the end, which shows a seed that was set unseen."""
        if self.mode is not SeedingMode.KEEP:
            self._watched[site, spelling(state)] = None

    def watch_use(self, is_used: Callable[[], bool]) -> None:
        """A model may seed NumPy generators with a default, and replace them before any draw."""
        if self.mode is SeedingMode.WATCH:
            self._uses.append(is_used)

    def notices(self) -> tuple[Notice, ...]:
        """What to say of the replication that has just ended."""
        if not (self._mixed or self._watched or self._certain):
            return ()
        mixed, constant = [site for site, _ in self._mixed], self._constant_sites()
        (mixed if self.mode is SeedingMode.MIX else constant)[:0] = self._certain
        lines = [site for site in constant if site != COMPILED]
        return (
            notices_of(_MIXED, mixed)
            + notices_of(_CONSTANT, lines, warning=True)
            + notices_of(
                _CONSTANT_IN_NUMBA, [it for it in constant if it == COMPILED], warning=True
            )
        )

    def _constant_sites(self) -> list[str]:
        """Where a seed has stayed the same although the replication's seed has changed."""
        if self._first_seed is None:
            self._first_seed, self._constants = self._seed, set(self._watched)
        if self._seed == self._first_seed:
            return []
        self._constants.intersection_update(self._watched)
        constants = [it for it in self._watched if it in self._constants]
        if constants and not (self._may_hold_state or any(is_used() for is_used in self._uses)):
            constants = [it for it in constants if not it[1].startswith("numpy ")]
        return [site for site, _ in constants]


_MIXED = (
    "The model seeds its own random numbers at {sites}. simroot mixes that with each replication's "
    "seed, so that replications differ. {keep} turns this off."
)
_CONSTANT = (
    "The model sets a constant seed at {sites}. Those draws are the same in every replication, so "
    "the interval does not cover them. Draw them from rng or streams, or seed them from seed."
)
COMPILED = "code that Numba compiled before the run"
_CONSTANT_IN_NUMBA = (
    "The model sets a constant seed in {sites}. Those draws are the same in every replication, so "
    "the interval does not cover them. Take that seed out, or give the model an argument called "
    "seed and pass it on."
)


def notices_of(
    text: str, sites: list[str], warning: bool = False, code: Code = Code.SEEDING
) -> tuple[Notice, ...]:
    """The notice that names `sites` in `text`, if there are any."""
    if not sites:
        return ()
    named = listed(list(dict.fromkeys(sites)), MOST_SITES)
    options = {"keep": option("keep_seeds", True), "plain": option("synchronize", False)}
    return (Notice(text.format(sites=named, **options), warning, code),)


def _site(frame: FrameType) -> str:
    return f"{os.path.basename(frame.f_code.co_filename)}:{frame.f_lineno}"


def _callers(through_standard: bool = False) -> tuple[FrameType, FrameType] | None:
    """The frame that set a seed, and the user's line that led to it.

    `None` if the seed is not the model's: Python names temporary files with a generator, and
    some libraries make one while they are imported.
    """
    caller: FrameType | None = sys._getframe(1)
    while caller and caller.f_globals.get("__name__") in _STAND_IN_MODULES:
        caller = caller.f_back
    if not caller or is_ours(filename := caller.f_code.co_filename):
        return None
    if is_standard(filename) and not through_standard:
        return None
    frame: FrameType | None = caller
    while frame and not is_ours(filename := frame.f_code.co_filename):
        if filename.startswith("<frozen importlib"):
            return None
        if not is_library(filename):
            return caller, frame
        frame = frame.f_back
    return (caller, caller) if frame else None  # the model is an installed package, or absent


def spelling(seed: Any) -> str:
    """A seed or a state as text that is the same in any process."""
    if isinstance(seed, SeedSequence):
        return f"{spelling(seed.entropy)} {[int(key) for key in seed.spawn_key]}"
    if isinstance(seed, dict):
        return " ".join(spelling(it) for _, it in sorted(seed.items()))
    if isinstance(seed, np.ndarray | np.generic | list | tuple):
        try:
            return repr(np.asarray(seed).tolist())
        except ValueError:  # its parts differ in length, as those of a state do
            return " ".join(map(spelling, seed))  # type: ignore[arg-type]
    return repr(seed)


def seed_within_replication() -> int | None:
    """A seed that follows from the replication in progress, for a model that calls a model."""
    return None if Seeding.current() is None else random.randint(1, LARGEST_SEED)
