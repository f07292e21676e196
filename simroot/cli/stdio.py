"""Keeps standard output for the answer alone, whatever the model prints and however."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from simroot.display.text import printable

STDOUT, STDERR = 1, 2


@contextmanager
def private_stdout() -> Iterator[None]:
    """Move `sys.stdout` to a descriptor of its own, and send descriptor 1 to standard error.

    C libraries, subprocesses and workers all write to descriptor 1. It is never put back, because
    their buffers and the model's exit handlers are emptied after the answer has been printed.
    """
    for descriptor in range(STDERR + 1):
        _open_if_closed(descriptor)
    encoding = sys.stdout.encoding if sys.stdout else "utf-8"
    private = open(os.dup(STDOUT), "w", encoding=encoding, errors="backslashreplace")  # noqa: SIM115
    os.dup2(STDERR, STDOUT)
    sys.stdout = private
    try:
        yield
    finally:
        sys.stdout = sys.stderr
        with suppress(OSError):  # Each answer is flushed, so a failure has been reported already.
            private.close()


def say(text: str) -> None:
    """Write a message to standard error, with any control characters in it made visible."""
    if sys.stderr:
        print(printable(text, sys.stderr), file=sys.stderr, flush=True)


def _open_if_closed(descriptor: int) -> None:
    try:
        os.fstat(descriptor)
    except OSError:
        # A new file takes the lowest free descriptor, which is this one.
        os.set_inheritable(os.open(os.devnull, os.O_RDWR), True)
