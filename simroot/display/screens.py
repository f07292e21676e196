"""The places that show progress without a terminal: a notebook, a log, or nowhere."""

from __future__ import annotations

import html
import math
import sys
from typing import Any, TextIO

from simroot.display.forecast import ProgressSummary
from simroot.display.notebook import NO_FORMULAS
from simroot.display.text import printable


class Screen:
    """A place for progress. This one shows only notices, on the stream given."""

    def __init__(self, stream: TextIO | None) -> None:
        self.stream = stream

    def pause(self, seconds: float) -> float:
        """How long to wait for the next drawing, `seconds` into the run."""
        return math.inf

    def draw(self, standing: ProgressSummary) -> None:
        """Show where the run stands."""

    def say(self, text: str) -> None:
        """Show a line that stays."""
        if self.stream:
            print(printable(text, self.stream), file=self.stream, flush=True)

    def close(self) -> None:
        """Take away what was only of use during the run."""


class Log(Screen):
    """A plain line now and then."""

    #: Seconds between lines. A short run writes none, and a long one a line every five minutes.
    SHORTEST_PAUSE, LONGEST_PAUSE = 5.0, 300.0

    def pause(self, seconds: float) -> float:
        return min(max(seconds / 2, self.SHORTEST_PAUSE), self.LONGEST_PAUSE)

    def draw(self, standing: ProgressSummary) -> None:
        self.say(f"simroot: {standing}")


class Notebook(Screen):
    """One output of the cell, replaced in place. It needs no widgets."""

    #: Seconds between drawings, each of which is a message to the browser.
    PAUSE = 0.5

    def __init__(self, stream: TextIO | None) -> None:
        super().__init__(stream)
        self._handle: Any = None

    def pause(self, seconds: float) -> float:
        return self.PAUSE

    def draw(self, standing: ProgressSummary) -> None:
        value = "" if standing.share is None else f' value="{standing.share:.3f}"'
        words = html.escape(str(standing))
        page = f'<div class="{NO_FORMULAS}"><progress{value}></progress> {words}</div>'
        self._show({"text/html": page, "text/plain": str(standing)})

    def close(self) -> None:
        if self._handle:
            self._show({"text/html": "", "text/plain": ""})

    def _show(self, formats: dict[str, str]) -> None:
        if self._handle:
            self._handle.update(formats, raw=True)
        else:
            display = sys.modules["IPython.display"].display
            self._handle = display(formats, raw=True, display_id=True)
