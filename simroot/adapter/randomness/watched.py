"""What the stand-ins for Python's and NumPy's generators have in common."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

from simroot.adapter.randomness.draws import Draws, Source, drawing_method, note_unseen_draws
from simroot.adapter.randomness.seeding import Seeding, SeenSeed

#: The public attributes of a generator that draw nothing.
_NO_DRAWS = {"VERSION", "bit_generator", "spawn", "seed"}

Class = TypeVar("Class", bound=type)


def drawing_methods(kind: type) -> list[str]:
    """The names of the methods that draw from this kind of generator."""
    public = [name for name in dir(kind) if not name.startswith("_")]
    return [name for name in public if name not in _NO_DRAWS and not name.endswith("state")]


def with_watched_draws(kind: type) -> Callable[[Class], Class]:
    """Give a subclass of `kind` drawing methods that go through its `_source`."""

    def decorate(cls: Class) -> Class:
        for name in drawing_methods(kind):
            setattr(cls, name, drawing_method(kind, name))
        cls.__name__, cls.__module__ = kind.__name__, kind.__module__  # as the model prints it
        return cls

    return decorate


def see_seed(kind: str, seed: Any) -> SeenSeed | None:
    """What the replication in progress makes of a seed. `None` if it is not the model's."""
    seeding = Seeding.current()
    return seeding.see(kind, seed) if seeding else None


def start_source(generator: Any, seen: SeenSeed, identity: str) -> None:
    """Watch a generator that the model has just seeded, if its draws are to be watched."""
    if old := getattr(generator, "_source", None):
        old.is_replaced = True
    generator._source = seen.source(identity)
    if generator._source is None and not isinstance(generator, GlobalGenerator):
        note_unseen_draws()


def before_reading_state(generator: Any) -> None:
    """The model may replay from here, which only the plain sequence can do."""
    seeding = Seeding.current()
    if seeding and (site := seeding.see_state_read()):
        _release(generator, site)


def state_to_set(generator: Any, state: Any, seeded_state: Callable[[int, Any], Any]) -> Any:
    """`state` itself, or if it is to be mixed, the `seeded_state` like it of the mixed seed."""
    seeding = Seeding.current()
    if not (seen := seeding and seeding.see_state_set(state)):
        return state
    _release(generator, seen.site)
    return seen.or_mixed(state, lambda seed: seeded_state(seed, state))


def _release(generator: Any, site: str) -> None:
    note_unseen_draws()
    if source := getattr(generator, "_source", None):
        source.release(site)


class GlobalGenerator:
    """Stands in for the generator behind the functions of `random` or of `numpy.random`.

    While a model holds the process, other threads draw from a spare one. Those of a Dask worker
    would otherwise take numbers out of the replication's sequence.
    """

    #: The thread that holds the process for any number of replications.
    holder: ClassVar[int | None] = None

    kind: str
    _source: Source | None
    _plain: Any
    _spare: Any
    _seed_plain: Callable[..., None]
    _last_seed: tuple[Any, ...] = ()

    @property
    def _unwatched(self) -> Any:
        return self._spare if is_bystander() else self._plain

    def reseed(self, *seed: Any) -> None:
        """Seed the real generator."""
        self._seed_plain(*seed)
        self._last_seed = seed

    def has_moved(self) -> bool:
        """Whether anything has drawn from it since `reseed`. It must then be seeded anew."""
        following = self._plain.random()
        self._seed_plain(*self._last_seed)
        return bool(following != self._plain.random())

    def _seed_for_model(self, seen: SeenSeed | None, identity: str, *seed: Any) -> None:
        if is_bystander():
            self._spare.seed(*seed)
        elif seen is None:
            self._seed_plain(*seed)
        else:
            if (draws := Draws.current()) and not draws.drew:
                draws.drew = self.has_moved()
            self.reseed(*seed)
            start_source(self, seen, identity)


def is_bystander() -> bool:
    """Whether this thread has nothing to do with a model that holds the process."""
    return GlobalGenerator.holder not in (None, threading.get_ident()) and not Draws.current()
