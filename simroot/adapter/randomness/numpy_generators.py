"""Stand-ins for NumPy's generators, bit generators and seed sequences, and for `numpy.random`."""

from __future__ import annotations

import functools
import sys
from typing import Any

import numpy as np
from numpy.random import (
    MT19937,
    PCG64,
    PCG64DXSM,
    SFC64,
    BitGenerator,
    Generator,
    Philox,
    RandomState,
    SeedSequence,
    default_rng,
)

from simroot.adapter.libraries import is_ours
from simroot.adapter.randomness.draws import Draws, Source, Synchrony, note_unseen_draws
from simroot.adapter.randomness.seeding import Seeding, SeenSeed, spelling
from simroot.adapter.randomness.seeds import as_words
from simroot.adapter.randomness.watched import (
    GlobalGenerator,
    before_reading_state,
    see_seed,
    start_source,
    state_to_set,
    with_watched_draws,
)

REAL_NUMPY: RandomState = np.random.random.__self__  # type: ignore[attr-defined]
#: The real classes, by the name that a state gives.
BIT_GENERATORS: dict[str, Any] = {
    kind.__name__: kind for kind in (MT19937, PCG64, PCG64DXSM, Philox, SFC64)
}
#: `RandomState` and `numpy.random.seed` take no larger number.
_LARGEST_LEGACY_SEED = 2**32 - 1


class _LikeItsBase(type):
    """Makes `isinstance` and `issubclass` accept the original when a stand-in has its name."""

    def __instancecheck__(cls, instance: Any) -> bool:
        return cls.__subclasscheck__(type(instance))

    def __subclasscheck__(cls, subclass: type) -> bool:
        return type.__subclasscheck__(vars(cls).get("_original", cls), subclass)


def _seen_and_used(kind: str, seed: Any, convert: Any = as_words) -> tuple[SeenSeed | None, Any]:
    """What the replication makes of the model's `seed`, and what to pass on in its place."""
    if isinstance(seed, BitGenerator | Generator | RandomState):
        return None, seed
    if (seen := see_seed(kind, seed)) is None:
        return None, seed
    if kind.endswith("legacy") and seen.mixed is None:
        return seen, _within_legacy_range(seed)
    return seen, seen.or_mixed(seed, convert)


def _within_legacy_range(seed: Any) -> Any:
    """A seed such as `run_number * 3` is too large for `RandomState` when the number is ours."""
    parts = np.array(seed, object).flat if isinstance(seed, list | tuple | np.ndarray) else [seed]
    if any(isinstance(it, int | np.integer) and it > _LARGEST_LEGACY_SEED for it in parts):
        return SeedSequence(seed).generate_state(4)
    return seed


class MixedSeedSequence(SeedSequence, metaclass=_LikeItsBase):  # type: ignore[metaclass]
    """Stands in for `SeedSequence`."""

    _original = SeedSequence
    _varies = False

    def __init__(self, entropy: Any = None, **options: Any) -> None:
        seen, entropy = _seen_and_used("numpy", entropy, int)
        super().__init__(entropy, **options)
        self._varies = bool(seen and seen.varies)

    def generate_state(self, *args: Any, **keywords: Any) -> Any:
        words = super().generate_state(*args, **keywords)
        if self._varies and (draws := Draws.watching()):
            draws.provenance.note(words)
        elif (seeding := Seeding.current()) and not is_ours(sys._getframe(1).f_code.co_filename):
            seeding.watch_use(lambda: True)  # by something other than a generator that we see
        return words

    def __reduce__(self) -> Any:
        """A pickle names `numpy.random.SeedSequence`, whichever class has that name just now."""
        reduced: Any = super().__reduce__()
        make, (kind, *arguments), *state = reduced
        kind = np.random.SeedSequence if kind is MixedSeedSequence else kind
        return make, (kind, *arguments), *state


def real_class_of(bits: BitGenerator) -> Any:
    """NumPy's own class, whose `state` can be read without passing for the model."""
    return next(it for it in BIT_GENERATORS.values() if isinstance(bits, it))


def identity_of(bits: BitGenerator) -> str:
    """The same for two new bit generators if they give the same numbers."""
    pool = getattr(bits.seed_seq, "pool", None)
    kind = real_class_of(bits)
    state = kind.state.__get__(bits)["state"] if pool is None else None
    return f"{kind.__name__} {spelling(state.get('key', state) if state else pool)}"


def _watch_new(bits: Any, seen: SeenSeed) -> None:
    """Watch the draws of a new bit generator or, if its seed may be a constant, its use."""
    start_source(bits, seen, identity_of(bits))
    if not seen.varies and (seeding := Seeding.current()):
        state = functools.partial(real_class_of(bits).state.__get__, bits)
        first = state()
        seeding.watch_use(
            lambda: (
                spelling(state()) != spelling(first)
                or getattr(bits.seed_seq, "n_children_spawned", 0) > 0
            )
        )


def _with_watched_state(original: Any) -> Any:
    """A subclass of a bit generator that sees the model read and set its state."""

    class Watched(original):
        _source: Source | None = None

        @property
        def state(self) -> Any:
            before_reading_state(self)
            return original.state.__get__(self)

        @state.setter
        def state(self, state: Any) -> None:
            state = state_to_set(self, state, lambda seed, _: original(as_words(seed)).state)
            original.state.__set__(self, state)

        def __reduce__(self) -> Any:
            make, arguments, state = super().__reduce__()
            return make, tuple(original if it is type(self) else it for it in arguments), state

    Watched.__name__ = Watched.__qualname__ = original.__name__  # a state names its class
    Watched.__module__ = "numpy.random"
    return Watched


WATCHED_BITS = {kind: _with_watched_state(kind) for kind in BIT_GENERATORS.values()}
WatchedPCG64 = WATCHED_BITS[PCG64]


def _with_mixed_seed(original: Any) -> type:
    """The stand-in for a class of bit generator."""

    def __init__(self: Any, seed: Any = None, *args: Any, **keywords: Any) -> None:
        keywords |= zip(("counter", "key"), args, strict=False)
        if keywords.get("key") is None:
            seen, seed = _seen_and_used("numpy", seed)
        else:  # Philox takes a key in place of a seed
            seen, keywords["key"] = _seen_and_used("key", keywords["key"], int)
        original.__init__(self, seed, **keywords)
        if seen:
            note_unseen_draws()  # the model may use its raw bits
            _watch_new(self, seen)

    body = {"__init__": __init__, "_original": original, "__module__": "numpy.random"}
    return _LikeItsBase(original.__name__, (WATCHED_BITS[original],), body)


@with_watched_draws(Generator)
class WatchedGenerator(Generator, metaclass=_LikeItsBase):
    """Stands in for `Generator`. Its source is that of its bit generator, if that has one."""

    _original = Generator

    def __init__(self, bit_generator: Any, source: Source | None = None) -> None:
        super().__init__(bit_generator)
        self._plain = self._unwatched = Generator(bit_generator)
        self._source = source or getattr(bit_generator, "_source", None)
        self._hides_state = source is not None

    @property
    def bit_generator(self) -> Any:
        if self._hides_state:  # we would not see what the model does with it
            before_reading_state(self)
        note_unseen_draws()
        return self._plain.bit_generator

    def spawn(self, n_children: int) -> list[Generator]:
        children, source, draws = self._plain.spawn(n_children), self._source, Draws.watching()
        if not (draws and source and source.draws is draws):
            return children
        # Named streams keep their numbers, and so do their children.
        level = Synchrony.NEVER if source.name else Synchrony.ALL
        watched: list[Generator] = []
        for child in children:
            bits: Any = child.bit_generator
            own = getattr(bits, "_source", None) or draws.source(identity_of(bits), level)
            if not self._hides_state:
                bits._source = own
            watched.append(WatchedGenerator(bits, own if self._hides_state else None))
        return watched

    def __reduce__(self) -> Any:
        before_reading_state(self)
        return self._plain.__reduce__()


@functools.wraps(default_rng)
def _default_rng(seed: Any = None) -> Generator:
    seen, used = _seen_and_used("numpy", seed)
    if seen:
        used = WatchedPCG64(used)
        _watch_new(used, seen)
    if isinstance(used, BitGenerator) and Draws.watching():
        return WatchedGenerator(used)
    return default_rng(used)


def legacy_state_after(seed: int, state: Any) -> Any:
    """The state, of the same kind as `state`, of a `RandomState` that has this 128-bit seed."""
    kind = BIT_GENERATORS[state["bit_generator"] if isinstance(state, dict) else state[0]]
    return RandomState(kind(as_words(seed))).get_state(legacy=False)


@with_watched_draws(RandomState)
class WatchedRandomState(RandomState, metaclass=_LikeItsBase):
    """Stands in for `RandomState`."""

    _original = RandomState
    _source: Source | None = None
    _real: RandomState | None = None

    def __init__(self, seed: Any = None) -> None:
        seen, seed = _seen_and_used("legacy", seed)
        super().__init__(seed)
        if seen:
            start_source(self, seen, f"legacy {spelling(seed)}")
        elif isinstance(seed, BitGenerator):
            self._source = getattr(seed, "_source", None)

    @classmethod
    def around(cls, real: RandomState, source: Source | None) -> Any:
        """One that stands for `real`, which was made before the replication."""
        watched = cls.__new__(cls)
        RandomState.__init__(watched, real._bit_generator)
        watched._real, watched._source = real, source
        return watched

    @property
    def _plain(self) -> Any:
        return self._real or super()

    _unwatched = _plain

    def seed(self, seed: Any = None) -> None:
        seen, seed = _seen_and_used("legacy", seed)
        self._plain.seed(seed)
        if seen:
            start_source(self, seen, f"legacy {spelling(seed)}")

    def get_state(self, legacy: bool = True) -> Any:
        before_reading_state(self)
        return self._unwatched.get_state(legacy)

    def set_state(self, state: Any) -> None:
        self._unwatched.set_state(state_to_set(self, state, legacy_state_after))


class _GlobalRandomState(GlobalGenerator, WatchedRandomState):
    kind, _plain, _spare = "legacy", REAL_NUMPY, RandomState()
    _seed_plain = staticmethod(np.random.seed)

    def seed(self, seed: Any = None) -> None:
        seen, seed = _seen_and_used("global legacy", seed)
        self._seed_for_model(seen, f"legacy {spelling(seed)}", seed)

    def set_bit_generator(self, bitgen: Any) -> None:
        """The new one's seed has been seen, but not as that of this generator."""
        before_reading_state(self)
        _set_bit_generator(bitgen)


_set_bit_generator = np.random.set_bit_generator  # type: ignore[attr-defined]
GLOBAL_NUMPY: _GlobalRandomState = _GlobalRandomState.around(REAL_NUMPY, None)

#: The stand-ins through which every seed and state goes.
NUMPY_SEEDING = {
    np.random.seed: GLOBAL_NUMPY.seed,
    np.random.get_state: GLOBAL_NUMPY.get_state,
    np.random.set_state: GLOBAL_NUMPY.set_state,
    _set_bit_generator: GLOBAL_NUMPY.set_bit_generator,
    default_rng: _default_rng,
    RandomState: WatchedRandomState,
    SeedSequence: MixedSeedSequence,
    **{original: _with_mixed_seed(original) for original in BIT_GENERATORS.values()},
}
MixedSeedSequence.__name__ = MixedSeedSequence.__qualname__ = "SeedSequence"
MixedSeedSequence.__module__ = "numpy.random"
