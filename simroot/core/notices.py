"""What a replication has to tell the user."""

from __future__ import annotations

from typing import NamedTuple


class Notice(NamedTuple):
    """Something to say once a run. A warning also stays in the result."""

    text: str
    warning: bool
