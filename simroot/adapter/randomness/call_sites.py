"""Who asks for a draw: a chain of calling lines, and a SimPy process.

Both are named without a path or an address, so that their keys are the same on every worker.
"""

from __future__ import annotations

import os
from functools import lru_cache
from types import CodeType, FrameType

from simroot.adapter.libraries import is_library, is_ours
from simroot.adapter.randomness.control_sums import SiteSums
from simroot.adapter.randomness.counter_based import STEP, hashed, split_mix
from simroot.adapter.randomness.distributions import Formula

#: Enough of the user's lines to get from a distribution's `sample`, through helpers, to its use.
MOST_LINES = 5
#: A chain ends below these packages, which call the model and differ from one executor to another.
_CALLERS = ("simpy", "threading")

_key_of = lru_cache(maxsize=4096)(hashed)


class CallSite:
    """A method of a generator, and the lines that led to it, innermost first.

    The sites of one method form a tree, which grows by a level for each calling frame.
    """

    __slots__ = ("_code", "callers", "formula", "is_complete", "key", "lines", "name", "sums")

    def __init__(self, name: str, formula: Formula | None) -> None:
        self.name, self.formula, self.key = name, formula, _key_of(name)
        #: Those in the user's own files, as file and number.
        self.lines: tuple[str, ...] = ()
        self.is_complete = False
        #: By the `id` of the calling code and the position in it. Hashing code itself is slow.
        self.callers: dict[tuple[int, int], CallSite] = {}
        self.sums: SiteSums | None = None
        self._code: CodeType | None = None

    def called_from(self, frame: FrameType) -> CallSite:
        """Add the site that is one frame longer."""
        code, site = frame.f_code, CallSite(self.name, self.formula)
        self.callers[id(code), frame.f_lasti] = site
        site.key, site.lines = self.key, self.lines
        site._code = code  # so that no other code takes its `id`
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if code.co_filename.startswith("<frozen importlib"):
            site.is_complete = True
            if not self.lines:  # a library draws as it is imported, which happens only once
                site.formula = None
        elif package in _CALLERS or is_ours(code.co_filename):
            site.is_complete = True
        else:
            # Counted from the top of its function, a line keeps its key when others are edited.
            top = 0 if code.co_name.startswith("<") else code.co_firstlineno
            site.key = split_mix(self.key + _key_of(f"{code.co_qualname} {frame.f_lineno - top}"))
            if not is_library(code.co_filename):
                site.lines += (f"{os.path.basename(code.co_filename)}:{frame.f_lineno}",)
            site.is_complete = len(site.lines) == MOST_LINES or frame.f_back is None
        return site

    @property
    def description(self) -> str:
        """Such as `expovariate at shop.py:12 from shop.py:30`."""
        where = " from ".join(self.lines) or f"a library's line {self.key:x}"
        return f"{self.name} at {where}"


class Asker:
    """A SimPy process, or the model outside any process, with how far each of its streams has got.

    A process is known by its parent, its function, and how many such its parent has started.
    """

    __slots__ = ("_children", "code", "counters", "key")

    def __init__(self, key: int = 0, code: CodeType | None = None) -> None:
        self.key, self.code = key, code
        self.counters: dict[int, int] = {}
        self._children: dict[str, int] = {}

    def child(self, code: CodeType | None) -> Asker:
        """The next process that this one starts to run `code`."""
        name = code.co_qualname if code else ""
        counter = self._children.get(name) or self.key + _key_of(name)
        self._children[name] = counter = counter + STEP
        return Asker(split_mix(counter), code)
