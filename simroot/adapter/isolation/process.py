"""Changes the process's streams, generators and plots while a model runs, and restores them."""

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
import simpy.rt

from simroot.adapter.isolation.file_guard import WRITES_INTERCEPTED
from simroot.adapter.isolation.patching import Namespace, StandIns, attribute_set
from simroot.adapter.randomness.interception import seeds_intercepted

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
    """Hold back what the model prints and logs, and let nothing wait for a person or the clock."""
    with ExitStack() as stack:
        stack.enter_context(_standard_output_discarded())
        stack.enter_context(attribute_set(sys, "stdout", PRINTED.stream))
        stack.enter_context(attribute_set(sys, "stdin", io.StringIO()))
        stack.enter_context(attribute_set(builtins, "input", _no_input))
        stack.enter_context(_logging_held_back())
        stack.enter_context(attribute_set(simpy.rt.RealtimeEnvironment, "step", _step_at_once))
        if plots:
            stack.enter_context(_plots_hidden(namespaces))
        yield


def _step_at_once(env: simpy.Environment) -> None:
    simpy.Environment.step(env)


@contextmanager
def _logging_held_back() -> Iterator[None]:
    """Catch the records that this thread logs to standard error. Log files are still written."""
    emit, thread = logging.StreamHandler.emit, threading.get_ident()

    def held_back(handler: logging.StreamHandler[Any], record: logging.LogRecord) -> None:
        if threading.get_ident() == thread and _is_standard_error(handler.stream):
            PRINTED.log(handler, record)
        else:
            emit(handler, record)

    with attribute_set(logging.StreamHandler, "emit", held_back):
        yield


def _is_standard_error(stream: Any) -> bool:
    """A handler keeps the object that it was made with, which may since have been replaced."""
    with suppress(AttributeError, OSError, ValueError):
        return stream is sys.stderr or stream.fileno() == 2
    return False


class _Stream(io.TextIOWrapper):
    def detach(self) -> Any:
        """Hand over the buffer, as for a change of encoding, but stay usable."""
        self.flush()
        return self.buffer


class _Printed(io.RawIOBase):
    """A model's standard output. There is only one, as a model may hold on to it for logging."""

    def __init__(self) -> None:
        self._kept: bytearray | None = None
        self._log: list[str] = []
        #: What was logged to standard error between the last `keep` and `take`.
        self.last_log = ""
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

    def log(self, handler: logging.Handler, record: logging.LogRecord) -> None:
        """Take a record in place of standard error."""
        if self._kept is not None:
            with suppress(Exception):  # logging never raises for a bad format
                self._log.append(handler.format(record) + "\n")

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
        self.last_log, self._log = "".join(self._log), []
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


class InputWanted(EOFError):
    """The model called `input`."""


def _no_input(prompt: object = "") -> str:
    raise InputWanted(
        f"The model called input({prompt!r}), but nobody can answer in each of its many runs."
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


@contextmanager
def figures_left_blank() -> Iterator[None]:
    """Save an empty picture for each figure, since drawing one can take far longer than the model.

    This is for a script, whose files are thrown away.
    """
    try:
        from matplotlib.backend_bases import FigureCanvasBase
        from matplotlib.figure import Figure
    except ImportError:
        yield
        return
    save = Figure.savefig

    def save_blank(figure: Figure, fname: Any, **options: Any) -> None:
        save(Figure(figsize=(1, 1)), fname, dpi=10, format=options.get("format"))

    with (
        attribute_set(Figure, "savefig", save_blank),
        attribute_set(Figure, "tight_layout", _do_nothing),
        attribute_set(FigureCanvasBase, "draw_idle", _do_nothing),
    ):
        yield


def _do_nothing(*args: Any, **keywords: Any) -> None:
    """Stands in for showing, drawing or laying out a plot."""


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
    """Undo a script's changes to standard output, `sys.argv` and the logging handlers."""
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
