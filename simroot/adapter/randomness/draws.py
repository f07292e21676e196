"""The draws of one replication: synchronised across parameter values, and summed as controls.

A synchronised draw is a function of the seed of the model's generator, the call site, the SimPy
process, and how many draws that process has made there. No two draws share all four, so they are
independent, as they are in the model's own sequence.
"""

from __future__ import annotations

import math
import os
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from functools import update_wrapper
from threading import get_ident
from types import SimpleNamespace
from typing import Any, ClassVar

from simroot.adapter.randomness.call_sites import Asker, CallSite, child_of
from simroot.adapter.randomness.control_sums import SiteSums
from simroot.adapter.randomness.counter_based import counter_based, hashed, set_counter
from simroot.adapter.randomness.distributions import FORMULAS
from simroot.adapter.randomness.provenance import Provenance
from simroot.core.replication import Controls

#: The methods whose results a model may use as seeds.
_GIVE_SEEDS = frozenset(["getrandbits", "integers", "randint", "randrange"])
_NO_ENVIRONMENT = SimpleNamespace(_active_proc=None)


class Synchrony(IntEnum):
    """Which generators are synchronised. Each level takes in the one before it."""

    NONE = 0
    #: Those that simroot seeds: `rng`, kept generators, and `random` and `numpy.random` at first.
    SEEDED_BY_US = 1
    ALL = 2
    #: No replication reaches this level. It is that of named streams, which keep their numbers.
    NEVER = 3


class Draws:
    """All the generators of a replication. Only the thread that began it is synchronised."""

    #: That of the replication in progress. There is one at most, as it holds the process.
    running: ClassVar[Draws | None] = None

    def __init__(self, seed: int, synchrony: Synchrony, controls: bool) -> None:
        self.synchrony, self.gives_controls = synchrony, controls
        self.is_watching = bool(synchrony or controls)
        self.seed, self.provenance = seed, Provenance(seed)
        #: Whether a number was drawn, or may have been drawn unseen.
        self.drew = self.saw_numba_seed = False
        #: By `id`, each instance of a subclass of `Random` that has drawn, and whether it is mixed.
        self.subclass_instances: dict[int, tuple[object, bool]] = {}
        #: The lines that seeded a generator like one that had drawn already.
        self.repeated_seeds: list[str] = []
        #: Whether those earlier draws were synchronised, so that the two cannot agree.
        self.is_spoilt = False
        #: The lines at which a generator went back to its plain sequence.
        self.releases: dict[str, None] = {}
        self.thread: int | None = None
        #: That of the newest process.
        self.environment: Any = _NO_ENVIRONMENT
        self.outside_processes: Asker = (0, None, {})
        self.sites_with_sums: list[CallSite] = []
        self._trees: dict[str, dict[Any, CallSite]] = {}
        self._sources: dict[str, Source] = {}

    def start(self) -> None:
        """Begin the replication on this thread."""
        self.thread = get_ident()
        self._bystanders = set(threading.enumerate()) - {threading.current_thread()}
        self._outer, Draws.running = Draws.running, self

    def stop(self) -> None:
        """End the replication. A generator that outlives it is a plain one from here on."""
        Draws.running, self.thread, self.environment = self._outer, None, _NO_ENVIRONMENT
        self._sources.clear()
        self._bystanders.clear()

    @classmethod
    def current(cls) -> Draws | None:
        """That of the replication that runs on this thread, or during which the thread began."""
        running = cls.running
        if running and (
            running.thread == get_ident() or threading.current_thread() not in running._bystanders
        ):
            return running
        return None

    @classmethod
    def watching(cls) -> Draws | None:
        """That of the replication that began on this thread, if its draws are watched."""
        running = cls.running
        return (
            running if running and running.is_watching and running.thread == get_ident() else None
        )

    def source(self, identity: str, level: Synchrony, site: str = "", name: str = "") -> Source:
        """The source for a generator that has just been seeded at `site`.

        Generators with one `identity` give the same numbers. This one is synchronised if the
        replication's synchrony reaches `level`. A named stream has a `name`, which its controls
        go by in place of lines.
        """
        source = Source(self, hashed(identity), level <= self.synchrony, name)
        source.sites = self._trees.setdefault(name, {})
        twin = self._sources.get(identity)
        if twin and (twin.has_drawn or twin.is_released or not twin.is_replaced):
            if twin.has_drawn:
                self.repeated_seeds.append(site)
                self.is_spoilt |= twin.is_synchronized
            twin.release(site)
            source.release(site)
        else:
            self._sources[identity] = source
        return source

    def controls(self) -> Controls:
        """Each sum of standardised draws and its variance, by a name that holds on any worker."""
        sums: dict[str, tuple[float, float]] = {}
        for site in self.sites_with_sums:
            description = site.description
            for suffix, value, variance in site.sums.parts() if site.sums else ():
                if variance:
                    before = sums.get(description + suffix, (0.0, 0.0))
                    sums[description + suffix] = before[0] + float(value), before[1] + variance
        return {name: it for name, it in sorted(sums.items()) if math.isfinite(it[0])}


@dataclass(slots=True, eq=False)
class Source:
    """One generator, from its seeding until it is seeded again."""

    draws: Draws
    key: int
    is_synchronized: bool
    name: str
    #: The root of a tree of call sites for each method.
    sites: dict[Any, CallSite] = field(default_factory=dict)
    has_drawn: bool = False
    is_released: bool = False
    is_replaced: bool = False

    def release(self, site: str = "") -> None:
        """Go back to the plain sequence, and give no more controls, as its numbers may recur."""
        if site and self.is_synchronized and not self.is_released:
            self.draws.releases[site] = None
        self.is_released = self.draws.drew = True


def drawing_method(kind: type, name: str) -> Callable[..., Any]:
    """The method `name` of a watched generator, which has a `_source` and a `_plain` generator."""
    method = counter_based(kind, name)
    formula, gives_seeds, caller = FORMULAS[kind].get(name), name in _GIVE_SEEDS, sys._getframe

    def draw(self: Any, *args: Any, **keywords: Any) -> Any:
        # Written out in one piece, as it runs for every number that a model draws.
        source = self._source
        if source is None or source.is_released or (draws := source.draws).thread != get_ident():
            return getattr(self._unwatched, name)(*args, **keywords)
        source.has_drawn = draws.drew = True
        site = source.sites.get(draw)
        if site is None:
            site = source.sites[draw] = CallSite(source.name + name, formula)
        if not source.name:
            process = draws.environment._active_proc
            key, outermost, counters = getattr(process, "_simroot_asker", draws.outside_processes)
            frame: Any = caller(1)
            while True:
                code = frame.f_code
                known = site.callers.get(frame.f_lasti)
                site = known if known and known.code is code else site.called_from(frame)
                if code is outermost or site.is_complete:
                    break
                frame = frame.f_back

        if source.is_synchronized:
            stream = source.key ^ site.key
            counters[stream] = count = counters.get(stream, 0) + 1
            set_counter(source.key, site.key, key, count)
            value = method(*args, **keywords) if keywords else method(*args)
        else:
            self._source = None  # one method may call another, which is not a second draw
            try:
                plain = getattr(self._plain, name)
                value = plain(*args, **keywords) if keywords else plain(*args)
            finally:
                self._source = source

        if draws.gives_controls and site.formula:
            if site.sums is None:
                site.sums = SiteSums(site.formula)
                draws.sites_with_sums.append(site)
            site.sums.add(value, args, keywords)
        if gives_seeds:
            draws.provenance.note(value)
        return value

    return update_wrapper(draw, getattr(kind, name))


def naming_processes(original: Callable[..., None]) -> Callable[..., None]:
    """A stand-in for `simpy.Process.__init__` that gives each process its place in the family."""

    def __init__(self: Any, env: Any, generator: Any) -> None:
        original(self, env, generator)
        if (draws := Draws.running) and draws.thread == get_ident():
            draws.environment = env
            parent = getattr(env._active_proc, "_simroot_asker", draws.outside_processes)
            self._simroot_asker = child_of(parent, getattr(generator, "gi_code", None))

    return __init__


def note_unseen_draws() -> None:
    """Say that the model has a generator whose draws we do not see."""
    if draws := Draws.current():
        draws.drew = True


def _leave_child_process_plain() -> None:
    """A forked child has a copy of the counters, and would repeat its siblings' numbers."""
    if Draws.running:
        Draws.running.thread = None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_child_process_plain)
