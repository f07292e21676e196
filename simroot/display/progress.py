"""Shows a run's progress where the user is: in a notebook, on a terminal or in a log."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from simroot.core.result_data import ResultData
from simroot.display.forecast import Forecast
from simroot.display.screens import Log, Notebook, Screen


class Progress:
    """Counts a run's replications, keeps its latest estimate, and redraws the screen when due."""

    def __init__(self, screen: Screen, forecast: Forecast) -> None:
        self._screen = screen
        self._forecast = forecast
        self._done = 0
        self._began = time.monotonic()
        self._due = self._began + screen.pause(0.0)

    def tick(self, replications: int = 1) -> None:
        """Count replications that have just finished."""
        self._done += replications
        if time.monotonic() >= self._due:
            self._draw()

    def update(self, result: ResultData) -> None:
        """Take the estimate that an iteration ended with."""
        self._forecast.latest = result
        self.tick(max(result.replications - self._done, 0))

    def notice(self, text: str) -> None:
        """Tell the user something, in a line that stays."""
        with suppress(OSError):
            self._screen.say(text)

    def _draw(self) -> None:
        seconds = time.monotonic() - self._began
        with suppress(OSError):  # a closed pipe or a full log must not cost the user the run
            self._screen.draw(self._forecast.standing(self._done, seconds))
        self._due = time.monotonic() + self._screen.pause(seconds)


@contextmanager
def open_progress(
    progress: bool | None,
    total: int | None = None,
    max_replications: int | None = None,
    max_time: float | None = None,
) -> Iterator[Progress]:
    """Show progress on the standard error of this moment, even if a model's is swapped later.

    `None` shows it on a terminal or in a notebook, `True` in a log as well, and `False` nowhere.
    `total` is for a run with a fixed number of replications; the limits cap the time left.
    """
    screen = _choose_screen(progress, sys.stderr)
    try:
        yield Progress(screen, Forecast(total, max_replications, max_time))
    finally:
        with suppress(OSError):
            screen.close()


def _choose_screen(progress: bool | None, stream: TextIO | None) -> Screen:
    if stream is None or progress is not None and not progress:
        return Screen(None)
    if _in_notebook():
        return Notebook(stream)
    if not (hasattr(stream, "isatty") and stream.isatty()):
        return Log(stream) if progress else Screen(stream)
    if os.environ.get("TERM") in ("dumb", "unknown"):  # it cannot move the cursor
        return Log(stream)
    from simroot.display.terminal import LiveScreen

    return LiveScreen(stream)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")
