"""Time limits and progress while a model's file is loaded, before any replication has begun."""

from __future__ import annotations

import math
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from traceback import walk_stack
from types import FrameType

from simroot.adapter.libraries import is_library
from simroot.core.options import option
from simroot.display.text import printable
from simroot.errors import ModelError
from simroot.running.interruptions import alarm_is_free

#: Seconds between looks at what the file is doing.
LOOK_SECONDS = 0.25
#: The first report comes after this long, and each later one after twice the time so far.
FIRST_REPORT_SECONDS = 3.0


class _Overdue(KeyboardInterrupt):
    """Ends the loading. Like Ctrl-C, it passes through a model's `except Exception`."""


class _LoadingWatch:
    """Handles an alarm that keeps ringing, so a bare `except:` cannot silence it."""

    def __init__(self, deadline: float, timeout: float | None, progress: bool) -> None:
        self.error: Exception | None = None
        self._deadline, self._timeout = deadline, timeout or math.inf
        self._began = self._last_look = time.monotonic()
        self._own_seconds = 0.0
        self._report_at = FIRST_REPORT_SECONDS if progress else math.inf
        self._stream = sys.stderr

    def look(self, number: int, frame: FrameType | None) -> None:
        """Report the line that is running, or end it if it is over a limit."""
        now = time.monotonic()
        since, self._last_look = now - self._last_look, now
        line, imports_library = _model_line(frame)
        if not line:
            return
        # A library is imported once, however short the limit on each replication.
        self._own_seconds += 0 if imports_library else since
        where = f"The model was still loading after {now - self._began:.0f} s, at {line}"
        if now >= self._deadline:
            self.error = ValueError(f"{where}, when {option('max_time')} ran out. {_ADVICE}")
        elif self._own_seconds > self._timeout:
            self.error = ModelError(f"{where}, which is over {option('timeout')}. {_ADVICE}")
        if self.error:
            raise _Overdue
        if now - self._began >= self._report_at:
            self._report_at *= 2
            text = f"simroot: loading the model, {now - self._began:.0f} s so far, at {line}"
            print(printable(text, self._stream), file=self._stream, flush=True)


_ADVICE = (
    "Raise that limit, or if the model does not need that line, move it under `if __name__ == "
    '"__main__":`.'
)


def _model_line(frame: FrameType | None) -> tuple[str, bool]:
    """The statement of the model's file that is running, and whether it is importing a library."""
    found, imports_library = "", False
    for it, line in walk_stack(frame) if frame else ():
        file, top_level = it.f_code.co_filename, it.f_code.co_name == "<module>"
        if it.f_globals.get("__name__", "").startswith(_CALLERS):
            break
        if is_library(file) or file.startswith("<"):
            imports_library |= top_level
        else:
            found = f"{os.path.basename(file)}:{line}"
            if top_level:
                break
    return found, imports_library


#: Beyond these modules the stack belongs to the program that called simroot.
_CALLERS = ("simroot.study", "simroot.cli")


@contextmanager
def limited_loading(deadline: float, timeout: float | None, progress: bool) -> Iterator[None]:
    """End the block at the `deadline`, or once the model's own code has run for `timeout` seconds.

    This needs the alarm signal, which Windows lacks and only the main thread can use.
    """
    if not alarm_is_free() or threading.current_thread() is not threading.main_thread():
        yield
        return
    watch = _LoadingWatch(deadline, timeout, progress and sys.stderr is not None)
    usual = signal.signal(signal.SIGALRM, watch.look)
    signal.setitimer(signal.ITIMER_REAL, LOOK_SECONDS, LOOK_SECONDS)
    try:
        yield
    except _Overdue:
        pass
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, usual)
    if watch.error:
        raise watch.error
