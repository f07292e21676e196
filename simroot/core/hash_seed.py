"""Pins Python's hash seed, which decides the order in which a set of strings is visited."""

from __future__ import annotations

import os

VARIABLE = "PYTHONHASHSEED"


def is_pinned() -> bool:
    """Whether this process was started with a hash seed."""
    return os.environ.get(VARIABLE, "").isdecimal()


def pinned_environment() -> dict[str, str]:
    """The variable for a process that we start: the user's own hash seed, or else ours."""
    return {VARIABLE: os.environ[VARIABLE] if is_pinned() else "0"}
