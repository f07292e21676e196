"""Putting the stand-ins for generators in place, for a session and for one replication."""

from __future__ import annotations

import random
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from numpy.random import Generator, RandomState
from simpy import Process

from simroot.adapter.isolation.import_hooks import libraries_prepared
from simroot.adapter.isolation.patching import Namespace, StandIns, attribute_set
from simroot.adapter.randomness.draws import Draws, naming_processes
from simroot.adapter.randomness.numba_generators import numba_prepared, watch_numba
from simroot.adapter.randomness.numpy_bypasses import bypasses_watched
from simroot.adapter.randomness.numpy_generators import (
    GLOBAL_NUMPY,
    NUMPY_SEEDING,
    WatchedGenerator,
)
from simroot.adapter.randomness.other_libraries import (
    joblib_in_this_process,
    scipy_on_watched_generator,
)
from simroot.adapter.randomness.python_generators import GLOBAL_PYTHON, RANDOM_METHODS
from simroot.adapter.randomness.random_subclasses import subclasses_mixed
from simroot.adapter.randomness.seeding import Seeding
from simroot.adapter.randomness.watched import GlobalGenerator, drawing_methods

_GLOBALS = (GLOBAL_PYTHON, GLOBAL_NUMPY)
_LIBRARIES = {
    "numba": numba_prepared,
    "joblib.parallel": joblib_in_this_process,
    "scipy.stats._distn_infrastructure": scipy_on_watched_generator,
}
_NAMING = naming_processes(Process.__init__)

SEEDING_STAND_INS = StandIns(
    NUMPY_SEEDING | {getattr(random, it): getattr(GLOBAL_PYTHON, it) for it in RANDOM_METHODS}
)
DRAWING_STAND_INS = StandIns(
    {
        getattr(module, name): getattr(shared, name)
        for module, shared, kind in (
            (random, GLOBAL_PYTHON, random.Random),
            (np.random, GLOBAL_NUMPY, RandomState),
        )
        for name in drawing_methods(kind)
        if hasattr(module, name)
    }
    | dict.fromkeys([np.random.ranf, np.random.sample], GLOBAL_NUMPY.random_sample)
    | {Generator: WatchedGenerator}
)


@contextmanager
def seeds_intercepted(namespaces: Iterable[Namespace]) -> Iterator[None]:
    """Route every way of seeding through the `Seeding` of the replication in progress."""
    with ExitStack() as stack:
        stack.enter_context(SEEDING_STAND_INS.in_place(namespaces))
        for name, stand_in in RANDOM_METHODS.items():
            stack.enter_context(attribute_set(random.Random, name, stand_in))
        stack.enter_context(subclasses_mixed())
        stack.enter_context(bypasses_watched())
        stack.enter_context(libraries_prepared(_LIBRARIES))
        yield


@contextmanager
def draws_intercepted(watch: bool) -> Iterator[None]:
    """Route every draw through the `Draws` of the replication in progress.

    If there is no need to `watch` them, that is done only to keep other threads' draws apart.
    """
    with ExitStack() as stack:
        if watch or threading.active_count() > 1:
            stack.enter_context(DRAWING_STAND_INS.in_place([]))
        if watch:
            stack.enter_context(attribute_set(Process, "__init__", _NAMING))
        stack.enter_context(attribute_set(GlobalGenerator, "holder", threading.get_ident()))
        yield


@contextmanager
def replicating(seeding: Seeding, draws: Draws) -> Iterator[None]:
    """Make these the `Seeding` and `Draws` of the replication in progress."""
    outer = [(shared._source, shared._last_seed) for shared in _GLOBALS]
    seeding.start(draws.seed)
    draws.start()
    try:
        yield
        watch_numba(seeding, draws)
        draws.drew = draws.drew or any(shared.has_moved() for shared in _GLOBALS)
    finally:
        draws.stop()
        seeding.stop()
        for shared, before in zip(_GLOBALS, outer, strict=True):
            shared._source, shared._last_seed = before
