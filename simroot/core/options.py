"""Names an option in a message as its reader would type it: in Python, or as a flag."""

from __future__ import annotations

import json
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

#: The arguments whose flag is not simply their own name with hyphens.
FLAGS = {
    "constraints": "--constraint",
    "executor": "--scheduler",
    "fixed": "--set",
    "outputs": "--output",
    "params": "--param",
    "targets": "--target",
}


@dataclass
class Reader:
    """Who reads this process's messages. A worker is told so along with the model."""

    types_flags: bool = False


READER = Reader()


@contextmanager
def on_command_line() -> Iterator[None]:
    """Word the messages that are made within the block for someone who types flags."""
    before, READER.types_flags = READER.types_flags, True
    try:
        yield
    finally:
        READER.types_flags = before


def worded(in_python: str, in_flags: str) -> str:
    """Whichever of two wordings suits the reader."""
    return in_flags if READER.types_flags else in_python


def argument(name: str) -> str:
    """An option as the subject of a sentence: `max_time`, or `--max-time`."""
    return worded(name, _flag(name))


def option(name: str, value: str | float | bool | None = None) -> str:
    """An option as something to type: `workers="auto"`, or `--workers auto`."""
    if value is None:
        return worded(f"{name}=", _flag(name))
    if value is True:
        return worded(f"{name}=True", _flag(name))
    if value is False:
        return worded(f"{name}=False", _flag(f"no_{name}"))
    in_flags = f"{_flag(name)} {shlex.quote(str(value))}"
    return worded(f"{name}={json.dumps(value, ensure_ascii=False)}", in_flags)


def _flag(name: str) -> str:
    return FLAGS.get(name, "--" + name.replace("_", "-"))
