"""Keeps Ctrl-C and the deadline from being lost in a bare `except:` or a `__del__`."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

from simroot.running.jobs import OutOfTime

#: A longer alarm overflows some platforms' timers; each chunk sets its own anyway.
LONGEST_ALARM_SECONDS = 1e7


class _Alarm(KeyboardInterrupt):
    """The deadline, inside a replication. Like Ctrl-C, it is no failure of the model."""


@contextmanager
def interruptible(deadline: float = math.inf) -> Iterator[Callable[[], None]]:
    """Let Ctrl-C and the deadline end the block, even if something in it swallows them.

    They are raised again at its end, or sooner by the function that it is given. A model that
    swallowed one has skipped some of its work, so what it returned must not be used.
    """
    interruptions: list[BaseException] = []

    def check() -> None:
        if interruptions:
            raise interruptions[0]

    def watch(number: int, handler: Callable[[int, FrameType | None], object]) -> None:
        def remember(number: int, frame: FrameType | None) -> None:
            try:
                handler(number, frame)
            except BaseException as interruption:
                interruptions.append(interruption)
                raise

        undo.callback(signal.signal, number, signal.signal(number, remember))

    def ring(number: int, frame: FrameType | None) -> None:
        raise _Alarm

    try:
        with ExitStack() as undo:
            if threading.current_thread() is threading.main_thread():
                if callable(on_ctrl_c := signal.getsignal(signal.SIGINT)):
                    watch(signal.SIGINT, on_ctrl_c)
                if deadline < math.inf and alarm_is_free():
                    watch(signal.SIGALRM, ring)
                    undo.callback(signal.setitimer, signal.ITIMER_REAL, 0)
                    if (left := deadline - time.monotonic()) <= 0:
                        raise OutOfTime
                    signal.setitimer(signal.ITIMER_REAL, min(left, LONGEST_ALARM_SECONDS))
            yield check
        check()
    except _Alarm:
        raise OutOfTime from None


def alarm_is_free() -> bool:
    """Whether the platform has an alarm signal (Windows has none) that nobody else uses."""
    return hasattr(signal, "SIGALRM") and signal.getsignal(signal.SIGALRM) is signal.SIG_DFL
