"""What a model finds around it while it runs, and what is put back afterwards."""

from __future__ import annotations

import builtins
import io
import logging
import os
import random
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np

from simroot.adapter.isolation.file_guard import WRITES_INTERCEPTED
from simroot.adapter.isolation.patching import Namespace, StandIns, attribute_set
from simroot.adapter.randomness.seeding import seeds_intercepted
from simroot.core.options import option

#: A replication owns the global generators, so one thread at a time may run any.
_LOCK = threading.RLock()


@contextmanager
def exclusive(namespaces: list[Namespace]) -> Iterator[None]:
    """Hold the process's global generators, and hand them back as they were."""
    with _LOCK:
        python, numpy = random.getstate(), np.random.get_state(legacy=False)
        try:
            with seeds_intercepted(namespaces), WRITES_INTERCEPTED.in_place(namespaces):
                yield
        finally:
            random.setstate(python)
            np.random.set_state(numpy)


@contextmanager
def unattended(namespaces: Iterable[Namespace], plots: bool) -> Iterator[None]:
    """Nothing reaches standard output, and nothing waits for a person."""
    with ExitStack() as stack:
        stack.enter_context(_standard_output_discarded())
        stack.enter_context(attribute_set(sys, "stdout", PRINTED.stream))
        stack.enter_context(attribute_set(sys, "stdin", io.StringIO()))
        stack.enter_context(attribute_set(builtins, "input", _no_input))
        if plots:
            stack.enter_context(_plots_hidden(namespaces))
        yield


class _Stream(io.TextIOWrapper):
    def detach(self) -> Any:
        """Hand over the buffer, as for a change of encoding, but stay usable."""
        self.flush()
        return self.buffer


class _Printed(io.RawIOBase):
    """A model's standard output. There is only one, as a model may hold on to it for logging."""

    def __init__(self) -> None:
        self._kept: bytearray | None = None
        self.stream = _Stream(self, "utf-8", "replace", newline="\n")  # type: ignore[arg-type]

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        if self._kept is not None:
            self._kept += data
        return len(data)

    def fileno(self) -> int:
        return 1

    def close(self) -> None:
        """Stay open for the next replication."""

    def keep(self) -> None:
        """Keep what is printed from now on."""
        self.stream.flush()
        self._kept = bytearray()

    def take(self) -> str:
        """What was printed since `keep`, after which printing is discarded again."""
        with suppress(ValueError):  # the model may have put a stream of its own in front
            sys.stdout.flush()
        self.stream.flush()
        kept, self._kept = self._kept or b"", None
        return kept.decode(errors="replace")


PRINTED = _Printed()


@contextmanager
def _standard_output_discarded() -> Iterator[None]:
    """Also catch what bypasses `sys.stdout`: C code, child processes, an earlier log handler."""
    streams = [stream for stream in (sys.stdout, sys.__stdout__) if stream]

    def flush() -> None:
        for stream in streams:
            with suppress(OSError, ValueError):
                stream.flush()

    flush()
    try:
        saved = os.dup(1)
    except OSError:  # a windowed program has no standard output
        saved = None
    try:
        if saved is not None:
            with open(os.devnull, "wb", buffering=0) as null:
                os.dup2(null.fileno(), 1)
        yield
    finally:
        if saved is not None:
            flush()
            os.dup2(saved, 1)
            os.close(saved)


def _no_input(prompt: object = "") -> str:
    raise EOFError(
        f"The model called input({prompt!r}), but nobody can answer in each of its many runs. "
        f"Assign the answer to a top-level name, and give that a value with {option('fixed')}."
    )


@contextmanager
def _plots_hidden(namespaces: Iterable[Namespace]) -> Iterator[None]:
    try:
        from matplotlib import pyplot
    except ImportError:  # the model will say so itself, if it needs it
        yield
        return
    nothing = {pyplot.show: _do_nothing, pyplot.pause: _do_nothing}
    with (
        StandIns(nothing).in_own([vars(pyplot), *namespaces]),
        attribute_set(pyplot.Figure, "show", _do_nothing),
    ):
        yield


def _do_nothing(*args: Any, **keywords: Any) -> None:
    """Stands in for showing a plot."""


def open_figures() -> list[int]:
    """The numbers of matplotlib's open figures."""
    pyplot = sys.modules.get("matplotlib.pyplot")
    return pyplot.get_fignums() if pyplot else []


def close_figures(keep: list[int]) -> None:
    """Close those that a replication opened, which would otherwise fill the memory."""
    for number in open_figures():
        if number not in keep:
            sys.modules["matplotlib.pyplot"].close(number)


@contextmanager
def own_process() -> Iterator[None]:
    """Undo what a file does on the assumption that the process ends with it."""
    stdout, arguments = sys.stdout, sys.argv
    handlers = {logger: list(logger.handlers) for logger in _loggers() if logger.handlers}
    sys.argv = list(arguments)
    try:
        yield
    finally:
        with suppress(ValueError):
            sys.stdout.flush()
        sys.stdout, sys.argv = stdout, arguments
        for logger in _loggers():
            for handler in [it for it in logger.handlers if it not in handlers.get(logger, ())]:
                logger.removeHandler(handler)
                handler.close()


def _loggers() -> list[logging.Logger]:
    named = logging.root.manager.loggerDict.values()
    return [logging.root, *(it for it in named if isinstance(it, logging.Logger))]
