"""Noticing a replication that sets a simulation up, but never runs it."""

from __future__ import annotations

import math
from typing import Any

from simroot.adapter.entry.events import environments
from simroot.adapter.entry.program import Invocation, Program
from simroot.core.notices import Code, Notice

#: The trial that precedes every study has this many replications. Later ones run unobserved.
MOST_WATCHED = 3


class EventWatch:
    """Runs a program's replications, and watches the first few if that is `wanted`."""

    def __init__(self, program: Program, wanted: bool) -> None:
        #: A notice with `Code.NO_EVENTS`, if the latest replication has earned it.
        self.notices: tuple[Notice, ...] = ()
        self._program = program
        self._left = MOST_WATCHED if wanted else 0

    def run(self, trial: Invocation) -> Any:
        """Run one replication, and give the object that holds its outputs."""
        program, self.notices = self._program, ()
        if not self._left:
            return program.run(trial)
        self._left -= 1
        with environments("__init__") as built, environments("step") as running:
            returned = program.run(trial)
        sources = program.sources
        built_on_import = sources.runs_on_import and sources.mention(b"Environment")
        has_own = len(built) > program.takes_env or built_on_import
        has_events = any(env.peek() < math.inf for env in built.values())
        if (has_own or has_events) and not running:
            self.notices = (Notice(program.what_to_call(), code=Code.NO_EVENTS),)
        return returned
