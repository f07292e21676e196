"""Libraries that would take a model's random numbers out of our sight: joblib and SciPy."""

from __future__ import annotations

import functools
from contextlib import AbstractContextManager
from typing import Any

from simroot.adapter.isolation.patching import attribute_set
from simroot.adapter.randomness.draws import Draws
from simroot.adapter.randomness.numpy_generators import GLOBAL_NUMPY, REAL_NUMPY
from simroot.adapter.randomness.watched import is_bystander


def joblib_in_this_process(parallel: Any) -> AbstractContextManager[None]:
    """Run the model's own loops here. Their workers would lack its modules and our seeding."""
    original = parallel.Parallel.__call__

    @functools.wraps(original)
    def in_turn(self: Any, iterable: Any) -> Any:
        with attribute_set(self, "n_jobs", self.n_jobs if is_bystander() else 1):
            return original(self, iterable)

    return attribute_set(parallel.Parallel, "__call__", in_turn)


def scipy_on_watched_generator(infrastructure: Any) -> AbstractContextManager[None]:
    """Let `rvs` draw from the stand-in for `numpy.random`: a distribution holds the real one."""

    def get(distribution: Any) -> Any:
        own = vars(distribution)["_random_state"]
        return GLOBAL_NUMPY if own is REAL_NUMPY and Draws.watching() else own

    def put(distribution: Any, generator: Any) -> None:
        vars(distribution)["_random_state"] = REAL_NUMPY if generator is GLOBAL_NUMPY else generator

    return attribute_set(infrastructure.rv_generic, "_random_state", property(get, put))
