"""Who asks for a draw: a chain of calling lines, and a SimPy process.

Both are named without a path or an address, so that their keys are the same on every worker.
"""

from __future__ import annotations

import dis
import os
from functools import lru_cache
from types import CodeType, FrameType

from simroot.adapter.libraries import is_library, is_ours
from simroot.adapter.randomness.control_sums import SiteSums
from simroot.adapter.randomness.counter_based import chained, hashed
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

    __slots__ = (
        "_all",
        "callers",
        "code",
        "formula",
        "is_complete",
        "key",
        "lines",
        "name",
        "sums",
    )

    def __init__(self, name: str, formula: Formula | None) -> None:
        self.name, self.formula, self.key = name, formula, _key_of(name)
        #: Those in the user's own files, as file and number.
        self.lines: tuple[str, ...] = ()
        self.is_complete = False
        #: The longer sites, by the `id` of the calling code and the position in it.
        self._all: dict[tuple[int, int], CallSite] = {}
        #: The latest of those at each position, which is quicker to look up.
        self.callers: dict[int, CallSite] = {}
        self.sums: SiteSums | None = None
        #: That of the outermost frame. While we hold it, no other code takes its `id`.
        self.code: CodeType | None = None

    def called_from(self, frame: FrameType) -> CallSite:
        """The site that is one frame longer."""
        place = id(frame.f_code), frame.f_lasti
        site = self._all.get(place) or self._extended(frame)
        self._all[place] = self.callers[frame.f_lasti] = site
        return site

    def _extended(self, frame: FrameType) -> CallSite:
        code, site = frame.f_code, CallSite(self.name, self.formula)
        site.key, site.lines, site.code = self.key, self.lines, code
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if code.co_filename.startswith("<frozen importlib"):
            site.is_complete = True
            if not self.lines:  # a library draws as it is imported, which happens only once
                site.formula = None
        elif package in _CALLERS or is_ours(code.co_filename):
            site.is_complete = True
        elif self.code and frame.f_lasti in _returning_positions(code):
            # It only passes on a result, so a model keeps its numbers inside a thin wrapper.
            site.is_complete = frame.f_back is None
        else:
            # Counted from the top of its function, a line keeps its key when others are edited.
            top = 0 if code.co_name.startswith("<") else code.co_firstlineno
            site.key = chained(self.key, _key_of(f"{code.co_qualname} {frame.f_lineno - top}"))
            if not is_library(code.co_filename):
                site.lines += (f"{os.path.basename(code.co_filename)}:{frame.f_lineno}",)
            site.is_complete = len(site.lines) == MOST_LINES or frame.f_back is None
        return site

    @property
    def description(self) -> str:
        """Such as `expovariate at shop.py:12 from shop.py:30`."""
        if self.code is None:  # a named stream, which needs no lines to tell it from others
            return self.name
        where = " from ".join(self.lines) or f"a library's line {self.key:x}"
        return f"{self.name} at {where}"


@lru_cache(maxsize=1024)
def _returning_positions(code: CodeType) -> set[int]:
    """Where a frame may stand during a call whose result it returns as it is."""
    steps, positions = list(dis.get_instructions(code)), set[int]()
    for before, call, after in zip(steps, steps[1:], steps[2:], strict=False):
        if call.opname.startswith("CALL") and after.opname == "RETURN_VALUE":
            # Once Python 3.11 has optimised a call, it may make it one instruction earlier.
            first = before if before.opname == "PRECALL" else call
            positions.update(range(first.offset, after.offset))
    return positions


#: A SimPy process, or the model outside any process: its key, its code, and a counter for each
#: stream that it has drawn from and each function that it has started. A plain tuple is quickest.
Asker = tuple[int, CodeType | None, dict[int | str, int]]


def child_of(parent: Asker, code: CodeType | None) -> Asker:
    """A process is known by its parent, its function, and how many such the parent has started."""
    key, _, counters = parent
    name = code.co_qualname if code else ""
    counters[name] = part = (counters.get(name) or _key_of(name)) + 1
    return chained(key, part), code, {}
