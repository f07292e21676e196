"""Seeing whether a model builds SimPy environments, and whether they process events."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from simpy import Environment

from simroot.adapter.isolation.patching import attribute_set


@contextmanager
def before_each(method: str, observe: Callable[[Environment], object]) -> Iterator[None]:
    """Call `observe` whenever this thread calls that method of any environment."""
    original, threads = getattr(Environment, method), {threading.get_ident()}

    def observed(env: Environment, *args: Any, **keywords: Any) -> Any:
        if threading.get_ident() in threads:
            observe(env)
        return original(env, *args, **keywords)

    try:
        with attribute_set(Environment, method, observed):
            yield
    finally:
        threads.clear()  # a model that traces its events keeps what it found in `step`


@contextmanager
def environments(method: str) -> Iterator[dict[int, Environment]]:
    """Collect, by `id`, the environments that the block builds ("__init__") or runs ("step")."""
    seen: dict[int, Environment] = {}
    with before_each(method, lambda env: seen.setdefault(id(env), env)):
        yield seen
