"""What a run has to tell the user besides its answer."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple


class Code(Enum):
    """The kinds of notice that the program acts on. It never reads a notice's text."""

    OTHER = auto()
    #: The model sets seeds of its own.
    SEEDING = auto()
    #: A generator went back to its plain sequence, so its draws are not synchronised.
    UNSYNCHRONIZED = auto()
    #: Two generators with one seed had to be run again on their plain sequence, to agree.
    EQUAL_SEEDS = auto()
    #: A trial replication had an environment, but processed no event. The text says what to call.
    NO_EVENTS = auto()


class Notice(NamedTuple):
    """Something to say once in a run. A warning also stays in the result."""

    text: str
    warning: bool = False
    code: Code = Code.OTHER
